//! The stages, in order.

mod report;

use rayon::prelude::*;

pub use report::{LoopReport, Report};
use report::{Outcome, cycles_by_loop};

use crate::context::{Context, Log, Settings};
use crate::egraph::{self, RuleSet};
use crate::ir::{Function, Module, Role};
use crate::transform::{self, Stage, canonicalize, classic, nest, recurrence, short_runs, vector};

/// The stages that make faster versions of loops.
const LOOP_TRANSFORMS: &[&[Stage]] = &[
    recurrence::STAGES,
    classic::UNROLLING_STAGES,
    nest::STAGES,
    classic::MIDDLE_STAGES,
    recurrence::MIDDLE_STAGES,
    vector::STAGES,
    recurrence::LATE_STAGES,
];

#[derive(Clone, Default)]
pub struct Config {
    pub settings: Settings,
    pub rules: RuleSet,
}

impl Config {
    /// The name and family of everything that can be disabled.
    pub fn names(&self) -> impl Iterator<Item = (&str, &str)> {
        let techniques =
            transform::techniques().map(|technique| -> (&str, &str) { (technique.name, technique.family) });
        techniques.chain(self.rules.names())
    }
}

/// Told the name of each stage that changed a function, and the function after it.
pub type Observer<'a> = &'a mut dyn FnMut(&'static str, &Function);

/// Optimizes the functions in parallel, and leaves them in canonical form.
pub fn optimize(module: &mut Module, config: &Config) -> Report {
    let mut report = inline(module, config);
    let Module { functions, symbols, .. } = module;
    let context = || Context { settings: &config.settings, symbols, log: Log::default() };
    let outcomes: Vec<Outcome> = functions
        .par_iter_mut()
        .map(|function| optimize_function(function, config, context(), &mut |_, _| {}))
        .collect();
    for (function, outcome) in module.functions.iter().zip(outcomes) {
        report.add(module, function, outcome);
    }
    report
}

/// Optimizes one function at a time, and shows `observe` the whole module after each stage that changed it.
pub fn optimize_observed(module: &mut Module, config: &Config, observe: &mut dyn FnMut(&str, &Module)) -> Report {
    let mut report = inline(module, config);
    observe("inline", module);
    let symbols = module.symbols.clone();
    for index in 0..module.functions.len() {
        let mut function = module.functions[index].clone();
        let context = Context { settings: &config.settings, symbols: &symbols, log: Log::default() };
        let outcome = optimize_function(&mut function, config, context, &mut |stage, function| {
            module.functions[index] = function.clone();
            observe(stage, module);
        });
        report.add(module, &function, outcome);
        module.functions[index] = function;
    }
    report
}

/// The one stage that works on the whole module.
pub fn inline(module: &mut Module, config: &Config) -> Report {
    let mut log = Log::default();
    module.functions.par_iter_mut().for_each(canonicalize);
    classic::inline(module, &config.settings, &mut log);
    module.functions.par_iter_mut().for_each(canonicalize);
    Report { loops: Vec::new(), fired: log.fired }
}

fn optimize_function(function: &mut Function, config: &Config, mut context: Context, observe: Observer) -> Outcome {
    let before = cycles_by_loop(function, &config.settings.costs);
    shape(function, &mut context, observe);
    egraph::optimize(function, &config.rules, &mut context);
    finish(function, &mut context, observe);
    Outcome { before, after: cycles_by_loop(function, &config.settings.costs), log: context.log }
}

/// Takes a function from inlining to the e-graph.
pub fn shape(function: &mut Function, context: &mut Context, observe: Observer) {
    settle("tidy", function, context, observe);
    if classic::gives_up(function, context) {
        return run(classic::BARE_STAGES, function, context, observe);
    }
    run(classic::EARLY_STAGES, function, context, observe);
    if function.blocks.iter().any(|block| block.mark.is_some_and(|mark| mark.role == Role::Main)) {
        let plain = short_runs::is_kernel(function).then(|| function.clone());
        LOOP_TRANSFORMS.iter().for_each(|stages| run(stages, function, context, observe));
        if plain.is_some_and(|plain| short_runs::graft(function, plain, context)) {
            settle("short-runs", function, context, observe);
        }
    }
    run(classic::LATE_STAGES, function, context, observe);
}

/// Takes a function from the e-graph to the back end.
pub fn finish(function: &mut Function, context: &mut Context, observe: Observer) {
    settle("egraph", function, context, observe);
    run(classic::FINAL_STAGES, function, context, observe);
}

fn run(stages: &[Stage], function: &mut Function, context: &mut Context, observe: Observer) {
    for stage in stages {
        if (stage.run)(function, context) {
            settle(stage.name, function, context, observe);
        }
    }
}

/// Restores canonical form after `stage`, and cleans up.
fn settle(stage: &'static str, function: &mut Function, context: &mut Context, observe: Observer) {
    canonicalize(function);
    observe(stage, function);
    if classic::tidy(function, context) {
        canonicalize(function);
        observe("tidy", function);
    }
}
