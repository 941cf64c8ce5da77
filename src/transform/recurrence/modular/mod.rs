//! Recurrences under a modulus, such as `r = r * b % m` and Adler's checksum.

mod leap;
mod skip;
mod sums;
mod term;

pub use leap::{TECHNIQUE as LEAPS, leap};
pub use skip::{TECHNIQUE as STEPS, skip};
pub use sums::{TECHNIQUE as SUMS, subtract};
