//! An equality-saturation superoptimizer for loops.
#![allow(dead_code, unused_imports)]

mod analysis;
mod bench;
mod bril;
mod cli;
mod context;
mod cost;
mod diagnostic;
mod egraph;
mod explore;
mod facts;
mod front;
mod interp;
mod ir;
mod pipeline;
mod tac;
mod threads;
mod trans;
mod transform;
mod verify;
mod x64;

/// What the binary, the benchmarks and the fuzz targets need. It is not part of the supported interface.
#[doc(hidden)]
pub mod internal {
    pub use crate::bench::harness::{Input, Kernel, Stages};
    pub use crate::cli::main;
    pub use crate::verify::targets;
}
