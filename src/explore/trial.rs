//! Runs versions of a function: against the interpreted source, and against the clock.

use std::collections::BTreeMap;
use std::time::Duration;

use super::state::body;
use crate::bench::{Contender, Contest, Spread};
use crate::diagnostic::Diagnostic;
use crate::ir::{Linkage, Module, SymbolId};
use crate::verify::arguments::{self, Request};
use crate::verify::case::Run;
use crate::verify::check::{Fault, Original};

/// A check is made between two prompts, so it is a smaller one than `loopsat check` makes.
const RUNS: usize = 12;
const STEPS: u64 = 200_000;
const TIMED_SIZE: i64 = 4096;
const TIMED_STEPS: u64 = 10_000_000;
const ROUNDS: usize = 15;
const TIME_EACH: Duration = Duration::from_millis(200);

pub struct Trials {
    /// The module as the front end gave it.
    original: Module,
    approximate: bool,
    runs: BTreeMap<SymbolId, Vec<Run>>,
}

fn exported(mut module: Module, function: SymbolId) -> Module {
    module.symbols[function].linkage = Linkage::External;
    module
}

impl Trials {
    pub fn new(original: Module, approximate: bool) -> Trials {
        Trials { original, approximate, runs: BTreeMap::new() }
    }

    /// Holds `function` in `changed` to the source, interpreted and, if `native`, as machine code too.
    /// Gives the number of runs in which they agree, which is 0 if no arguments were found for it.
    pub fn check(&mut self, changed: Module, function: SymbolId, native: bool) -> Result<usize, Diagnostic> {
        if !self.runs.contains_key(&function) {
            let request = Request { steps: STEPS, ..Request::default() };
            let found = arguments::varied(&self.original, body(&self.original, function), &request, RUNS);
            self.runs.insert(function, found.map(|found| found.runs).unwrap_or_default());
        }
        let (name, runs, changed) =
            (&self.original.symbols[function].name, &self.runs[&function], exported(changed, function));
        let original = Original::new(&self.original, name, runs, STEPS).approximate(self.approximate);
        let refuse = |fault: Fault| {
            let call = fault.run.map(|run| format!(", in {name}({})", runs[run])).unwrap_or_default();
            Diagnostic::error(format!("it differs from the source: {}{call}", fault.message))
        };
        original.interpret(&changed).map_err(refuse)?;
        if native {
            original.execute(&changed)?.map_err(refuse)?;
        }
        Ok(original.valid_runs())
    }

    /// The seconds that a call of `function` takes in each of the `versions`.
    pub fn time(&self, versions: Vec<(String, Module)>, function: SymbolId) -> Result<Vec<Spread>, Diagnostic> {
        let (module, source) = (&self.original, body(&self.original, function));
        let run = arguments::typical(
            module,
            source,
            &Request { size: TIMED_SIZE, steps: TIMED_STEPS, ..Request::default() },
        )?;
        let contender = |(name, version): (String, Module)| {
            Contender::own(&name, &exported(version, function), module.name_of(source))
        };
        let contenders = versions.into_iter().map(contender).collect::<Result<Vec<_>, _>>()?;
        let contest = Contest { module, function: source, run: &run, contenders: &contenders };
        contest.compare(TIMED_STEPS, self.approximate)?;
        Ok(contest.time(ROUNDS, TIME_EACH * contenders.len() as u32)?.into_iter().map(Spread::of).collect())
    }
}
