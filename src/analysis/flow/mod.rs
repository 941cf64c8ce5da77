//! Dataflow: one worklist solver, the four textbook problems that run on it, and alias queries.
//!
//! All of them accept any valid function, in single-assignment form or not.

mod aliases;
mod available;
mod library;
mod liveness;
mod objects;
mod points_to;
mod reaching;
#[cfg(test)]
pub mod sample;
mod set;
mod solver;
mod storage;
#[cfg(test)]
mod tests;

pub use aliases::{Access, Aliases, Position};
pub use available::{Available, Expression};
pub use library::Library;
pub use liveness::Liveness;
pub use objects::{Object, Objects};
pub use points_to::PointsTo;
pub use reaching::{Definition, Reaching, Source};
pub use set::Set;
pub use solver::{Direction, Point, Problem, Solution};
pub use storage::{Effects, Storage};
