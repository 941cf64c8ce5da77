//! An equality-saturation superoptimizer for loops in C, for x86-64 Linux with AVX2.
//!
//! [`compile`] takes C, Bril or `.tac` source. The [`Program`] that it gives has an object file, a report on each loop,
//! and functions that can be called in this process.
//!
//! ```
//! let source = "void divide(int *a, int n, int d) { for (int i = 0; i < n; i++) a[i] /= d; }";
//! let program = loopsat::compile("divide.c", source, &loopsat::Options::default())?;
//! assert!(program.object().starts_with(b"\x7fELF"));
//! assert_eq!(program.loops()[0].function, "divide");
//!
//! let loaded = program.load()?;
//! // SAFETY: the type is that of the C function, and `loaded` outlives the call.
//! let divide: unsafe extern "C" fn(*mut i32, i32, i32) = unsafe { loaded.function("divide") }.unwrap();
//! let mut values = [70, -15, 6];
//! // SAFETY: the array has three elements.
//! unsafe { divide(values.as_mut_ptr(), 3, 7) };
//! assert_eq!(values, [10, -2, 0]);
//! # Ok::<(), loopsat::Error>(())
//! ```

mod analysis;
mod api;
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
mod front_half;
mod interp;
mod ir;
mod pipeline;
mod tac;
mod threads;
mod trans;
mod transform;
mod verify;
mod x64;

pub use api::{Error, Loaded, Options, Program, compile};
pub use front::Language;
pub use pipeline::LoopReport;

/// What the binary, the benchmarks and the fuzz targets need. It is not part of the supported interface.
#[doc(hidden)]
pub mod internal {
    pub use crate::bench::harness::{Input, Kernel, Stages};
    pub use crate::cli::main;
    pub use crate::front_half::FrontHalf;
    pub use crate::verify::targets;
}
