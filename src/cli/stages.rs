//! Hidden flags for those who work on the optimizer: a look at the IR between its stages.

use super::terminal;
use crate::analysis::Structure;
use crate::diagnostic::Diagnostic;
use crate::ir::{Function, Module, verify};
use crate::pipeline::{self, Config, Report};
use crate::tac;

#[derive(clap::Args)]
pub struct Inspection {
    /// Verify the IR after each stage
    #[arg(long, hide = true)]
    verify: bool,
    /// Show on the standard error each function that this stage changes; `all` shows every stage
    #[arg(long, value_name = "STAGE", value_delimiter = ',', hide = true)]
    after: Vec<String>,
}

impl Inspection {
    pub fn optimize(&self, module: &mut Module, config: &Config) -> Result<Report, Diagnostic> {
        if !self.verify && self.after.is_empty() {
            return Ok(pipeline::optimize(module, config));
        }
        let invalid = |stage: &str, problem| Diagnostic::error(format!("the IR is invalid after {stage}: {problem}"));
        verify::module(module).map_err(|problem| invalid("the front end", problem))?;
        let (mut seen, mut outcome) = (Vec::new(), Ok(()));
        let report = pipeline::optimize_observed(module, config, &mut |stage, module| {
            seen.resize(module.functions.len(), None);
            for (function, seen) in module.functions.iter().zip(&mut seen) {
                if seen.as_ref() == Some(function) || outcome.is_err() {
                    continue;
                }
                *seen = Some(function.clone());
                outcome = check(function, module).map_err(|problem| invalid(stage, problem));
                if outcome.is_err() || self.after.iter().any(|wanted| wanted == stage || wanted == "all") {
                    terminal::note(format!("# after {stage}\n{}\n", tac::print_function(function, &module.symbols)));
                }
            }
        });
        outcome.map(|()| report)
    }
}

fn check(function: &Function, module: &Module) -> Result<(), verify::Invalid> {
    verify::function(function, &module.symbols)?;
    let structure = Structure::new(function);
    verify::single_assignment(function, |a, b| structure.dominators.dominates(a, b))
}
