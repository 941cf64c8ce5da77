//! Recurrences on bits. Each technique runs the loop on symbolic bits, and reads off what it computes.

mod linear;
mod machine;
mod map;
mod scan;
mod walk;
mod word;

pub use linear::{JUMP, SLICES, TABLES, jump, slice, tabulate};
pub use scan::{SCAN, scan};
