//! An equality-saturation superoptimizer for loops.
#![allow(dead_code, unused_imports)]

mod analysis;
mod cli;
mod context;
mod cost;
mod diagnostic;
mod egraph;
mod explore;
mod front;
mod interp;
mod ir;
mod tac;
mod trans;
mod transform;
mod verify;
mod x64;
