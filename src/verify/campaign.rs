//! The check of many generated cases, on several threads.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use arbitrary::Unstructured;
use serde::Serialize;

use super::blame::{self, Blame};
use super::case::Case;
use super::check::{Checker, Fault, Symptom, Verdict};
use super::generate::{self, Draft, Family};
use super::sketch::Limits;
use super::{panics, reduce};
use crate::diagnostic::Diagnostic;
use crate::egraph::RuleSet;
use crate::threads::STACK_BYTES;

const LIMITS: Limits = Limits { steps: 400_000, elements: 8192 };
/// A case that takes this long will not end.
const STUCK_AFTER: Duration = Duration::from_secs(180);

pub struct Campaign {
    pub checker: Checker,
    pub families: Vec<&'static Family>,
    pub jobs: usize,
    pub time: Option<Duration>,
    /// It stops once it has this many.
    pub findings: usize,
    /// For the reducer.
    pub attempts: usize,
}

/// A fault, with the smallest case that was found to show it.
pub struct Finding {
    pub seed: u64,
    pub family: &'static str,
    pub case: Case,
    pub fault: Fault,
    pub blame: Blame,
}

#[derive(Debug, Default, Serialize)]
pub struct Tally {
    pub cases: u64,
    pub runs: u64,
    /// Cases without a run for which the original is defined, by family.
    pub undefined: BTreeMap<&'static str, u64>,
    /// Cases with a fault. Those that look like an earlier one are not reported.
    pub failed: u64,
    /// In how many cases each rule and technique fired.
    pub fired: BTreeMap<String, u64>,
}

/// Sizes the buffers of a generated case, and checks it.
pub fn check_draft(checker: &Checker, draft: Draft) -> Result<(Case, Verdict), Diagnostic> {
    let mut case = draft.case;
    let module = match panics::catch(|| case.compile().map_err(|error| error.to_string())).flatten() {
        Ok(module) => module,
        Err(message) => {
            return Ok((case, Verdict { fault: Some(Fault::new(Symptom::Refused, message)), ..Verdict::default() }));
        }
    };
    if crate::ir::verify::module(&module).is_ok() {
        let function = case.function_in(&module)?;
        case.runs = draft.sketches.iter().filter_map(|sketch| sketch.settle(&module, function, LIMITS).ok()).collect();
    }
    checker.check(&case, &module).map(|verdict| (case, verdict))
}

pub fn draft(seed: u64, families: &[&'static Family], rules: &RuleSet) -> Draft {
    generate::generate(Unstructured::new(&generate::choices(seed)), families, rules)
}

type Seeds = Box<dyn Iterator<Item = u64> + Send>;

enum Event {
    Checked(&'static str, Verdict),
    Found(Box<Finding>),
    Broken(Diagnostic),
}

/// What the threads share.
struct Board {
    seeds: Seeds,
    /// The seeds being checked, and since when.
    busy: BTreeMap<u64, Instant>,
    /// What tells each finding from the others.
    known: BTreeSet<(Symptom, String)>,
}

impl Campaign {
    /// Checks the case of each seed. `report` hears of each case, and of each finding once it is reduced.
    pub fn run(
        self,
        seeds: Seeds,
        mut report: impl FnMut(&Tally, Option<Finding>) -> Result<(), Diagnostic>,
    ) -> Result<Tally, Diagnostic> {
        let (time, started) = (self.time, Instant::now());
        let seeds = Box::new(seeds.take_while(move |_| time.is_none_or(|time| started.elapsed() < time)));
        let board = Arc::new(Mutex::new(Board { seeds, busy: BTreeMap::new(), known: BTreeSet::new() }));
        let campaign = Arc::new(self);
        let (sender, events) = mpsc::channel();
        // A pool for each job keeps the optimizer's own parallel work on the job's thread. The jobs are not joined,
        // so that one that is stuck can be left behind.
        for sender in vec![sender; campaign.jobs] {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(1).stack_size(STACK_BYTES).build();
            let (campaign, board) = (Arc::clone(&campaign), Arc::clone(&board));
            pool.map_err(|error| Diagnostic::error(format!("cannot start a thread: {error}")))?
                .spawn(move || campaign.work(&board, &|event| sender.send(event).is_ok()));
        }
        let mut tally = Tally::default();
        loop {
            match events.recv_timeout(Duration::from_secs(1)) {
                Ok(Event::Checked(family, verdict)) => {
                    tally.add(family, verdict);
                    report(&tally, None)?;
                }
                Ok(Event::Found(finding)) => report(&tally, Some(*finding))?,
                Ok(Event::Broken(error)) => return Err(error),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return Ok(tally),
            }
            let stuck =
                lock(&board).busy.iter().find(|(_, since)| since.elapsed() > STUCK_AFTER).map(|(&seed, _)| seed);
            if let Some(seed) = stuck {
                tally.failed += 1;
                return report(&tally, Some(campaign.stuck(seed))).map(|()| tally);
            }
        }
    }

    fn work(&self, board: &Mutex<Board>, send: &dyn Fn(Event) -> bool) {
        while let Some(seed) = self.next_seed(board) {
            let draft = draft(seed, &self.families, &self.checker.config.rules);
            let family = draft.family;
            let outcome = check_draft(&self.checker, draft);
            lock(board).busy.remove(&seed);
            let (case, verdict) = match outcome {
                Ok(checked) => checked,
                Err(error) => {
                    send(Event::Broken(error));
                    return;
                }
            };
            let fault = verdict.fault.clone();
            if !send(Event::Checked(family, verdict)) {
                return;
            }
            if let Some(fault) = fault.filter(|fault| self.is_new(board, &case, fault)) {
                let (case, fault) = reduce::reduce(&self.checker, &case, &fault, self.attempts);
                let blame = blame::blame(&self.checker, &case, &fault);
                send(Event::Found(Box::new(Finding { seed, family, case, fault, blame })));
            }
        }
    }

    fn next_seed(&self, board: &Mutex<Board>) -> Option<u64> {
        let mut board = lock(board);
        let seed = if board.known.len() < self.findings { board.seeds.next()? } else { return None };
        board.busy.insert(seed, Instant::now());
        Some(seed)
    }

    /// Faults are told apart by their stage, and failures also by what they say, figures aside.
    fn is_new(&self, board: &Mutex<Board>, case: &Case, fault: &Fault) -> bool {
        let detail = match fault.run {
            Some(_) => blame::stage(&self.checker, case, fault),
            None => fault.message.chars().filter(char::is_ascii_alphabetic).take(60).collect(),
        };
        let mut board = lock(board);
        board.known.len() < self.findings && board.known.insert((fault.symptom, detail))
    }

    fn stuck(&self, seed: u64) -> Finding {
        let Draft { family, case, .. } = draft(seed, &self.families, &self.checker.config.rules);
        let fault = Fault::new(Symptom::Stuck, format!("this case has taken {} s", STUCK_AFTER.as_secs()));
        Finding { seed, family, case, fault, blame: Blame { stage: "unknown".to_owned(), rules: Vec::new() } }
    }
}

fn lock(board: &Mutex<Board>) -> std::sync::MutexGuard<'_, Board> {
    board.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}

impl Tally {
    fn add(&mut self, family: &'static str, verdict: Verdict) {
        self.cases += 1;
        self.runs += verdict.valid as u64;
        self.failed += u64::from(verdict.fault.is_some());
        if verdict.valid == 0 && verdict.fault.is_none() {
            *self.undefined.entry(family).or_default() += 1;
        }
        verdict.fired.into_iter().for_each(|name| *self.fired.entry(name).or_default() += 1);
    }
}
