//! Strategies for carried values that are more than plain reductions, for polynomials and for modular products.

mod accumulate;
mod affine;
mod differences;
mod leap;
mod remainders;
mod scan;

use super::strategies::Recognizer;
use crate::context::Technique;

pub const TECHNIQUES: &[Technique] =
    &[accumulate::TECHNIQUE, leap::TECHNIQUE, scan::TECHNIQUE, differences::TECHNIQUE, remainders::TECHNIQUE];

/// Tried before the plain reductions, which would take the outer one of a sum of sums.
pub const FIRST: &[Recognizer] = &[accumulate::recognize];
pub const RECOGNIZERS: &[Recognizer] =
    &[leap::recognize, scan::recognize, differences::recognize, remainders::recognize];

/// The iterations that earn back the powers of a matrix and the weighing of lanes.
const BREAK_EVEN: u32 = 24;
