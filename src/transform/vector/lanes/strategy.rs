//! What a vector loop asks of those who take its carried values through the lanes.

use super::Lanes;
use crate::context::Technique;
use crate::ir::Var;
use crate::transform::vector::graph::NodeId;

/// Carries some of a loop's cycles, or computes some of its nodes in a way of its own.
pub trait Strategy {
    fn technique(&self) -> &'static Technique;

    /// What it does, for the report.
    fn describe(&self) -> String;

    /// The variables of the cycles that it takes. It must `leave` each.
    fn carries(&self) -> Vec<Var>;

    /// The nodes that it will `define`. Narrowing does not look into them.
    fn supplies(&self) -> Vec<NodeId> {
        Vec::new()
    }

    /// The fewest iterations that pay for what it does in front of a vector loop and behind it.
    fn least_iterations(&self) -> u32 {
        0
    }

    /// Whether it gives the same result with the lanes in any order.
    fn is_unordered(&self) -> bool {
        false
    }

    /// Writes its share of one vector loop. It is called once, at the latest when a node that it supplies is needed.
    fn emit(&self, lanes: &mut Lanes);
}
