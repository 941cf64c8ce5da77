//! Equality saturation.

pub mod rules;

pub use rules::RuleSet;

use crate::context::Context;
use crate::ir::Function;

pub fn optimize(_function: &mut Function, _rules: &RuleSet, _context: &mut Context) {}
