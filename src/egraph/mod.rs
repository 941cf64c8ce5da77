//! Equality saturation.

use crate::context::Context;
use crate::diagnostic::Diagnostic;
use crate::ir::Function;

#[derive(Clone, Default)]
pub struct RuleSet {}

impl RuleSet {
    /// Adds the rules in `source`, the contents of `file`.
    pub fn load(&mut self, _file: &str, _source: &str) -> Result<(), Diagnostic> {
        Ok(())
    }

    /// The name and family of each rule.
    pub fn names(&self) -> impl Iterator<Item = (&str, &str)> {
        std::iter::empty()
    }
}

pub fn optimize(_function: &mut Function, _rules: &RuleSet, _context: &mut Context) {}
