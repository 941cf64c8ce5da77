//! What the optimizer did, loop by loop.

use std::collections::{BTreeMap, BTreeSet};

use serde::Serialize;

use crate::analysis::Structure;
use crate::context::Log;
use crate::cost::{CostTable, Estimate};
use crate::ir::{Function, Loc, Module, Role};

#[derive(Clone, Debug, Default, Serialize)]
pub struct Report {
    pub loops: Vec<LoopReport>,
    /// The rules and techniques that changed something.
    pub fired: BTreeSet<String>,
}

/// The fate of one source loop.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct LoopReport {
    /// The function that holds it, after inlining.
    pub function: String,
    /// The file in which it is written.
    pub file: String,
    /// The line on which it starts.
    pub line: u32,
    /// What was done to it, a phrase for each change.
    pub done: Vec<String>,
    /// Why more was not done.
    pub obstacles: Vec<String>,
    /// Estimated cycles for an iteration, inner loops aside.
    pub cycles_before: f64,
    /// `None` if no loop remains of it.
    pub cycles_after: Option<f64>,
}

/// The cycles for an iteration of each source loop, in the fastest of its main versions. Needs canonical form.
pub fn cycles_by_loop(function: &Function, costs: &CostTable) -> BTreeMap<Loc, f64> {
    let structure = Structure::new(function);
    let mut versions: BTreeMap<Loc, (bool, f64)> = BTreeMap::new();
    for id in structure.loops.ids() {
        let mark = structure.loops[id].mark(function);
        let cycles = Estimate::of_finished_loop(function, &structure, id, costs).cycles() / f64::from(mark.iterations);
        let version = (mark.role != Role::Main, cycles);
        let best = versions.entry(mark.loc).or_insert(version);
        if version < *best {
            *best = version;
        }
    }
    versions.into_iter().map(|(loc, (_, cycles))| (loc, cycles)).collect()
}

/// What is known of a function's loops once it is optimized.
pub struct Outcome {
    pub before: BTreeMap<Loc, f64>,
    pub after: BTreeMap<Loc, f64>,
    pub log: Log,
}

impl Report {
    pub fn add(&mut self, module: &Module, function: &Function, outcome: Outcome) {
        let mut texts: BTreeMap<(Loc, bool), Vec<String>> = BTreeMap::new();
        for remark in outcome.log.remarks {
            let said = texts.entry((remark.loc, remark.obstacle)).or_default();
            if !said.contains(&remark.text) {
                said.push(remark.text);
            }
        }
        self.loops.extend(outcome.before.into_iter().map(|(loc, cycles_before)| LoopReport {
            function: module.name_of(function).to_owned(),
            file: module.files.get(loc.file as usize).cloned().unwrap_or_default(),
            line: loc.line,
            done: texts.remove(&(loc, false)).unwrap_or_default(),
            obstacles: texts.remove(&(loc, true)).unwrap_or_default(),
            cycles_before,
            cycles_after: outcome.after.get(&loc).copied(),
        }));
        self.fired.extend(outcome.log.fired);
    }
}
