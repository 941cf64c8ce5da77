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
use super::lanes::Strategy;
use crate::context::Context;

/// Looks for a strategy, given the cycles that have none yet. It is asked again until it finds none.
pub type Recognizer = fn(&mut Body, &[Cycle], &Context) -> Option<Box<dyn Strategy>>;

/// Those that are tried before the recurrences.
pub const PLAIN: &[Recognizer] = &[reduction::recognize, choice::recognize];
/// Those that take what is left.
pub const LAST_RESORTS: &[Recognizer] = &[previous::recognize, serial::recognize];
