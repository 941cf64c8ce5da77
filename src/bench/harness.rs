//! What the programs in `benches` need of the compiler.

use std::path::Path;
use std::time::Duration;

use super::timing::Stopwatch;
use super::{Contender, Contest};
use crate::context::{Context, Log};
use crate::diagnostic::Diagnostic;
use crate::front::{self, Language, Source, c};
use crate::ir::{Function, Module, Type};
use crate::pipeline::{self, Config};
use crate::verify::case::{Argument, Buffer, Case, Run};
use crate::{egraph, x64};

/// Enough for every kernel that takes less than a few milliseconds.
const STEPS: u64 = 1 << 30;

/// An argument of a kernel.
pub enum Input {
    Int(i64),
    Float(f64),
    /// A pointer to these bytes.
    Bytes(Vec<u8>),
}

/// A C function that is named after its file, compiled by loopsat and by others, with arguments to time it on.
pub struct Kernel {
    contenders: Vec<Contender>,
    stopwatch: Stopwatch,
    estimate: Option<f64>,
}

impl Kernel {
    /// Compiles the kernel, and checks that every version gives the interpreter's results.
    pub fn new(path: &Path, inputs: Vec<Input>, compilers: &[&str]) -> Result<Kernel, Diagnostic> {
        let (source, name) = (Source::read(path)?, path.file_stem().unwrap_or_default().to_string_lossy());
        let case = Case::new(&source.name, source.text(), Language::C, &*name);
        let (module, mut run) = (case.compile()?, Run::default());
        for input in inputs {
            run.arguments.push(match input {
                Input::Int(value) => Argument::Int(value),
                Input::Float(value) => Argument::Float(value),
                Input::Bytes(bytes) => {
                    run.buffers.push(Buffer { element: Type::I8, bytes });
                    Argument::Pointer { buffer: run.buffers.len() - 1, offset: 0 }
                }
            });
        }
        let (function, mut optimized) = (case.function_in(&module)?, module.clone());
        let report = pipeline::optimize(&mut optimized, &Config::default());
        let mut contenders = vec![Contender::own("loopsat", &optimized, &name)?];
        for compiler in compilers {
            contenders.push(Contender::peer(compiler, &case, function)?);
        }
        Contest { module: &module, function, run: &run, contenders: &contenders }.compare(STEPS, false)?;
        let estimate = report.loops.iter().rfind(|found| found.function == name).and_then(|found| found.cycles_after);
        Ok(Kernel { contenders, stopwatch: Stopwatch::new(function, &run)?, estimate })
    }

    /// How long `calls` calls take. Compiler 0 is loopsat, and the others follow.
    pub fn time(&mut self, compiler: usize, calls: u64) -> Duration {
        // SAFETY: `new` has seen this code give the right results for these arguments.
        unsafe { self.stopwatch.time(self.contenders[compiler].entry, calls) }
    }

    /// The cycles that the cost model expects for an iteration of the last loop, if one remains of it.
    pub fn estimate(&self) -> Option<f64> {
        self.estimate
    }
}

/// A C file as it enters each stage of the compiler.
pub struct Stages {
    source: Source,
    config: Config,
    /// What each stage but the last gives.
    modules: Vec<Module>,
}

impl Stages {
    pub const NAMES: [&str; 6] = ["front", "inline", "shape", "egraph", "finish", "x64"];

    pub fn new(path: &Path) -> Result<Stages, Diagnostic> {
        let mut stages = Stages { source: Source::read(path)?, config: Config::default(), modules: Vec::new() };
        for stage in 0..Stages::NAMES.len() - 1 {
            stages.modules.push(stages.apply(stage)?);
        }
        Ok(stages)
    }

    /// Runs one of `NAMES` on a copy of its input, and returns the size of the IR after it.
    pub fn run(&self, stage: usize) -> Result<usize, Diagnostic> {
        Ok(self.apply(stage)?.functions.iter().map(Function::size).sum())
    }

    fn apply(&self, stage: usize) -> Result<Module, Diagnostic> {
        let Some(mut module) = stage.checked_sub(1).map(|last| self.modules[last].clone()) else {
            return Ok(front::compile(&self.source, Language::C, &c::Options::default())?.0);
        };
        let mut each = |work: &dyn Fn(&mut Function, &mut Context)| {
            let mut context =
                Context { settings: &self.config.settings, symbols: &module.symbols, log: Log::default() };
            module.functions.iter_mut().for_each(|function| work(function, &mut context));
        };
        match Stages::NAMES[stage] {
            "shape" => each(&|function, context| pipeline::shape(function, context, &mut |_, _| {})),
            "egraph" => each(&|function, context| egraph::optimize(function, &self.config.rules, context)),
            "finish" => each(&|function, context| pipeline::finish(function, context, &mut |_, _| {})),
            "inline" => drop(pipeline::inline(&mut module, &self.config)),
            _ => drop(x64::compile(&module, &x64::Options::default())?.object()),
        }
        Ok(module)
    }
}
