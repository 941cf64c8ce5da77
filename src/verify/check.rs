//! The differential check. The interpreter's run of the original is the truth, and everything else is held to it.

use std::collections::BTreeSet;
use std::fmt;

use serde::Serialize;

use super::case::{Case, Run};
use super::native::{self, Difference};
use super::observe::Expected;
use super::outside::Library;
use super::panics;
use crate::diagnostic::Diagnostic;
use crate::front::Language;
use crate::ir::{self, Module};
use crate::pipeline::{self, Config};
use crate::{transform, x64};

/// How long the original may run, unless a checker says otherwise.
pub const DEFAULT_STEPS: u64 = 2_000_000;

/// The part of loopsat that went wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Symptom {
    /// A generated program was refused, or its translation panicked.
    Refused,
    /// The other compiler disagrees about the original.
    Disputed,
    OptimizerPanic,
    InvalidIr,
    WrongIr,
    BackEndFailure,
    WrongCode,
    /// The compiler itself does not finish.
    Stuck,
}

#[derive(Clone, Debug, Serialize)]
pub struct Fault {
    pub symptom: Symptom,
    /// The run of the case that shows it.
    pub run: Option<usize>,
    pub message: String,
}

impl Fault {
    pub fn new(symptom: Symptom, message: impl ToString) -> Fault {
        Fault { symptom, run: None, message: message.to_string() }
    }

    fn of_run(symptom: Symptom, Difference { run, message }: Difference) -> Fault {
        Fault { symptom, run: Some(run), message }
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let subject = match self.symptom {
            Symptom::Refused => "the front end fails",
            Symptom::Disputed => "the other compiler's code differs",
            Symptom::OptimizerPanic => "the optimizer fails",
            Symptom::InvalidIr => "the optimized IR is invalid",
            Symptom::WrongIr => "the optimized IR is wrong",
            Symptom::BackEndFailure => "the back end fails",
            Symptom::WrongCode => "the machine code is wrong",
            Symptom::Stuck => "loopsat does not finish",
        };
        write!(out, "{subject}: {}", self.message)
    }
}

/// What is done to a case.
#[derive(Clone)]
pub struct Checker {
    pub config: Config,
    /// Without it, only the back end is on trial.
    pub optimize: bool,
    pub native: bool,
    /// A C compiler.
    pub against: Option<String>,
    pub steps: u64,
}

#[derive(Debug, Default)]
pub struct Verdict {
    /// For how many runs the original is defined.
    pub valid: usize,
    pub fired: BTreeSet<String>,
    pub fault: Option<Fault>,
}

/// The original of a case, with what it does in each run for which it is defined.
pub struct Original<'c> {
    pub module: &'c Module,
    name: &'c str,
    expected: Vec<Expected<'c>>,
    /// The position of each of those among all the runs.
    positions: Vec<usize>,
}

impl<'c> Original<'c> {
    /// A run counts if it is defined and takes at most `steps`. None does if there is no function `name`.
    pub fn new(module: &'c Module, name: &'c str, runs: &'c [Run], steps: u64) -> Original<'c> {
        let expect = |(index, run)| Some((index, Expected::of(module, module.function_named(name)?, run, steps).ok()?));
        let (positions, expected) = runs.iter().enumerate().filter_map(expect).unzip();
        Original { module, name, expected, positions }
    }

    /// Lets floats differ a little, as they may under fast-math.
    pub fn approximate(mut self, approximate: bool) -> Original<'c> {
        self.expected.iter_mut().for_each(|expected| expected.approximate = approximate);
        self
    }

    pub fn valid_runs(&self) -> usize {
        self.expected.len()
    }

    /// Verifies and interprets another version of the module.
    pub fn interpret(&self, changed: &Module) -> Result<(), Fault> {
        ir::verify::module(changed).map_err(|invalid| Fault::new(Symptom::InvalidIr, invalid))?;
        let function =
            changed.function_named(self.name).ok_or(Fault::new(Symptom::InvalidIr, "the function is gone"))?;
        for (expected, &run) in self.expected.iter().zip(&self.positions) {
            let outcome = panics::catch(|| expected.interpret(changed, function)).flatten();
            outcome.map_err(|message| Fault::of_run(Symptom::WrongIr, Difference { run, message }))?;
        }
        Ok(())
    }

    /// Compiles a version of the module that is in canonical form, and runs its machine code in a child process.
    /// The outer error is a failure of the system.
    pub fn execute(&self, changed: &Module) -> Result<Result<(), Fault>, Diagnostic> {
        let load = || x64::compile(changed, &x64::Options::default())?.load(&[]);
        match panics::catch(|| load().map_err(|error| error.to_string())).flatten() {
            Ok(jit) => self.run_natively(&jit, Symptom::WrongCode),
            Err(message) => Ok(Err(Fault::new(Symptom::BackEndFailure, message))),
        }
    }

    fn run_natively(&self, code: &dyn native::Executable, symptom: Symptom) -> Result<Result<(), Fault>, Diagnostic> {
        let Some(function) = self.module.function_named(self.name) else { return Ok(Ok(())) };
        let difference = native::compare(code, self.module, function, &self.expected)
            .map_err(|error| Diagnostic::error(format!("cannot run a child process: {error}")))?;
        let fault = |found: Difference| Fault::of_run(symptom, Difference { run: self.positions[found.run], ..found });
        Ok(difference.map(fault).map_or(Ok(()), Err))
    }
}

impl Checker {
    pub fn new(config: Config) -> Checker {
        Checker { config, optimize: true, native: true, against: None, steps: DEFAULT_STEPS }
    }

    /// The configuration under which `case` is optimized.
    pub fn config_for(&self, case: &Case) -> Config {
        let mut config = self.config.clone();
        config.settings.fast_math |= case.fast_math;
        config.settings.contract |= case.fast_math;
        config.settings.plan = config.settings.plan.max(case.plan);
        config
    }

    pub fn original<'c>(&self, case: &'c Case, module: &'c Module) -> Original<'c> {
        let approximate = case.fast_math || self.config.settings.fast_math;
        Original::new(module, &case.function, &case.runs, self.steps).approximate(approximate)
    }

    /// Checks a case, whose translation is `module`. An error is a failure of the system or of the other compiler.
    pub fn check(&self, case: &Case, module: &Module) -> Result<Verdict, Diagnostic> {
        if let Err(invalid) = ir::verify::module(module) {
            return Ok(Verdict { fault: Some(Fault::new(Symptom::Refused, invalid)), ..Verdict::default() });
        }
        let original = self.original(case, module);
        let mut verdict = Verdict { valid: original.valid_runs(), ..Verdict::default() };
        if let Some(compiler) = self.against.as_ref().filter(|_| case.language == Language::C) {
            let library = Library::build(compiler, &["-O0"], case, case.function_in(module)?)?;
            verdict.fault = original.run_natively(&library, Symptom::Disputed)?.err();
        }
        if verdict.fault.is_some() {
            return Ok(verdict);
        }
        verdict.fault = match self.optimized(case, &original, &mut verdict.fired) {
            Ok(changed) if self.native => original.execute(&changed)?.err(),
            outcome => outcome.err(),
        };
        Ok(verdict)
    }

    /// The module for the back end, if the interpreter finds it right.
    fn optimized(&self, case: &Case, original: &Original, fired: &mut BTreeSet<String>) -> Result<Module, Fault> {
        let mut module = original.module.clone();
        let outcome = panics::catch(|| {
            if self.optimize {
                *fired = pipeline::optimize(&mut module, &self.config_for(case)).fired;
            } else {
                module.functions.iter_mut().for_each(transform::canonicalize);
            }
        });
        outcome.map_err(|message| Fault::new(Symptom::OptimizerPanic, message))?;
        original.interpret(&module).map(|()| module)
    }

    /// The fault that a case shows, if it compiles and can be checked.
    pub fn fault_in(&self, case: &Case) -> Option<Fault> {
        match panics::catch(|| case.compile()) {
            Ok(module) => self.check(case, &module.ok()?).ok()?.fault,
            Err(message) => Some(Fault::new(Symptom::Refused, message)),
        }
    }
}
