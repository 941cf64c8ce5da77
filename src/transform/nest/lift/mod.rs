//! From the IR to a tree: first the outline of the control flow, then the arrays, then the statements.

mod arrays;
mod assumptions;
mod branches;
mod indices;
mod outline;
mod pieces;
mod running;
mod statements;

pub use assumptions::{Guard, Span};

use super::tree::{Access, Counters, Node};
use crate::analysis::flow::Aliases;
use crate::analysis::{Atom, Evolution, LoopId, Trips};
use crate::ir::{Function, Symbol, Var};

/// Why a loop is not the root of a nest, in words for the user.
pub type Refusal = String;

/// The function that a nest is lifted from.
#[derive(Clone, Copy)]
pub struct Source<'a> {
    pub function: &'a Function,
    pub evolution: &'a Evolution<'a>,
    pub aliases: &'a Aliases,
    pub symbols: &'a [Symbol],
}

pub struct Nest {
    pub root: LoopId,
    /// It means what the source does if `guard` holds.
    pub body: Vec<Node>,
    pub guard: Guard,
    /// What the source calls each array and scalar.
    pub names: Vec<String>,
    /// The parameters that stand for trip counts.
    pub counts: Vec<(Atom, Trips)>,
    /// The variables that are used after the nest, and the scalars that hold them.
    pub results: Vec<(Var, Access)>,
}

pub fn lift(source: Source, root: LoopId, counters: &mut Counters) -> Result<Nest, Refusal> {
    let (outline, mut indices) = outline::trace(source, root, counters)?;
    let mut arrays = arrays::Arrays::new(source, &outline.references, &mut indices.assumptions)?;
    let guard = indices.assumptions.into_guard(source.function, std::mem::take(&mut arrays.apart))?;
    let (body, results, names) = statements::build(source.function, &outline, arrays);
    Ok(Nest { root, body, guard, names, counts: indices.counts, results })
}
