//! Ways to take a carried value through the lanes.

mod choice;
mod previous;
mod reduction;
mod serial;
mod sums;

pub use choice::TECHNIQUE as CHOICE;
pub use previous::TECHNIQUE as PREVIOUS;
pub use reduction::{TECHNIQUE as REDUCTION, sole_term};
pub use serial::TECHNIQUE as SERIAL;

use super::body::{Body, Cycle};
use super::graph::NodeId;
use super::lanes::Lanes;
use crate::context::{Context, Technique};
use crate::ir::Var;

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

    /// Writes its share of one vector loop. It is called once, at the latest when a node that it supplies is needed.
    fn emit(&self, lanes: &mut Lanes);
}

/// Looks for a strategy, given the cycles that have none yet. It is asked again until it finds none.
pub type Recognizer = fn(&mut Body, &[Cycle], &Context) -> Option<Box<dyn Strategy>>;

/// Those that are tried before the recurrences.
pub const PLAIN: &[Recognizer] = &[reduction::recognize, choice::recognize];
/// Those that take what is left.
pub const LAST_RESORTS: &[Recognizer] = &[previous::recognize, serial::recognize];
