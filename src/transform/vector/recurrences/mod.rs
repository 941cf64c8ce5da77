//! Strategies for carried values that are more than plain reductions.

use super::strategies::Recognizer;

pub const RECOGNIZERS: &[Recognizer] = &[];
