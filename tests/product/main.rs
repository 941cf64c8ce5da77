//! Tests of the `loopsat` binary as its users meet it. They share one crate, because each crate costs a link.

#[path = "../common/mod.rs"]
mod common;

mod analyze;
mod bench;
mod bril;
mod c;
mod cc;
mod cli;
mod docs;
mod explain;
mod explore;
mod hunting;
mod imports;
mod objects;
mod proofs;
mod spellings;
mod tac;
