//! What every optimization is given: the user's settings, and a log of what was done.

use std::collections::BTreeSet;

use crate::cost::CostTable;
use crate::ir::{Loc, Symbol};

/// An optimization written in Rust, which can be disabled by its name or its family's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Technique {
    pub name: &'static str,
    pub family: &'static str,
    pub summary: &'static str,
}

#[derive(Clone, Debug, Default)]
pub struct Settings {
    /// Names of rules, techniques and families.
    pub disabled: BTreeSet<String>,
    /// Floats may be reassociated.
    pub fast_math: bool,
    /// A float multiplication and addition may be fused.
    pub contract: bool,
    pub costs: CostTable,
    /// Takes the loop plan of this rank, or the last that a nest has, in place of the cheapest.
    pub plan: usize,
}

impl Settings {
    pub fn allows(&self, name: &str, family: &str) -> bool {
        !self.disabled.contains(name) && !self.disabled.contains(family)
    }
}

/// Something to tell the user about the source loop at `loc`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Remark {
    pub loc: Loc,
    pub text: String,
    /// It says why the loop was left alone, not what was done.
    pub obstacle: bool,
}

#[derive(Clone, Debug, Default)]
pub struct Log {
    pub remarks: Vec<Remark>,
    /// The rules and techniques that changed something.
    pub fired: BTreeSet<String>,
}

/// The surroundings in which one function is optimized.
pub struct Context<'a> {
    pub settings: &'a Settings,
    pub symbols: &'a [Symbol],
    pub log: Log,
}

impl Context<'_> {
    pub fn allows(&self, technique: &Technique) -> bool {
        self.settings.allows(technique.name, technique.family)
    }

    /// Records that `technique` changed something.
    pub fn fired(&mut self, technique: &Technique) {
        self.log.fired.insert(technique.name.to_owned());
    }

    /// Records that `technique` changed the source loop at `loc`, and how.
    pub fn remark(&mut self, technique: &Technique, loc: Loc, text: impl Into<String>) {
        self.fired(technique);
        self.log.remarks.push(Remark { loc, text: text.into(), obstacle: false });
    }

    pub fn obstacle(&mut self, loc: Loc, text: impl Into<String>) {
        self.log.remarks.push(Remark { loc, text: text.into(), obstacle: true });
    }
}
