//! What changes the shape of the control-flow graph.

mod canonical;
pub mod classic;
pub mod edit;
pub mod nest;
pub mod overlap;
pub mod pack;
pub mod recurrence;
pub mod short_runs;
pub mod ssa;
pub mod vector;

pub use canonical::canonicalize;

use crate::context::{Context, Technique};
use crate::ir::Function;

/// A step of the pipeline.
#[derive(Clone, Copy)]
pub struct Stage {
    pub name: &'static str,
    /// Takes a function in canonical form, may leave it in any valid form, and says whether it changed it.
    pub run: fn(&mut Function, &mut Context) -> bool,
}

pub fn techniques() -> impl Iterator<Item = &'static Technique> {
    [
        classic::TECHNIQUES,
        recurrence::TECHNIQUES,
        nest::TECHNIQUES,
        vector::TECHNIQUES,
        &[pack::TECHNIQUE, short_runs::TECHNIQUE],
        vector::recurrences::TECHNIQUES,
    ]
    .into_iter()
    .flatten()
}
