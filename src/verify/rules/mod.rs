//! Whether rewrite rules are true.
//!
//! At each of its types, a rule becomes a few `claim`s about scalars. `test` evaluates them with the interpreter's
//! operators, and `prove` gives them to a `solver` as `smt`. Only a counterexample that evaluates as one refutes.

mod claim;
mod prove;
mod scaling;
mod smt;
mod solver;
mod test;

use std::fmt;

use serde::Serialize;

pub use solver::Solver;
pub use test::witness;

use self::claim::{Claim, Instance};
use self::prove::Proof;
use self::test::Effort;
use crate::diagnostic::Diagnostic;
use crate::egraph::rules::{Equation, Rule};

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(tag = "verdict", rename_all = "kebab-case")]
pub enum Verdict {
    /// At every type at which it applies.
    Proved,
    /// It waits for a flag that allows other rounding.
    ProvedOverReals,
    /// Where no type is wider than this. It is tested at the others.
    ProvedUpTo {
        width: u32,
    },
    /// On this many values that meet its conditions, or programs in which it fired.
    Tested {
        instances: u64,
    },
    /// Nothing was found that meets its conditions.
    Untested,
    Refuted {
        counterexample: String,
    },
}

impl fmt::Display for Verdict {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Verdict::Proved => out.write_str("proved"),
            Verdict::ProvedOverReals => out.write_str("proved over the real numbers"),
            Verdict::ProvedUpTo { width } => write!(out, "proved up to {width} bits, tested above"),
            Verdict::Tested { instances } => write!(out, "tested only, on {instances} instances"),
            Verdict::Untested => out.write_str("untested: no instance was found that meets its conditions"),
            Verdict::Refuted { counterexample } => write!(out, "refuted; counterexample: {counterexample}"),
        }
    }
}

/// Tests a rule and, given a solver, tries to prove it.
pub fn verify(equation: &Equation, solver: Option<&mut Solver>) -> Result<Verdict, Diagnostic> {
    let mut instances = Instance::all(equation);
    let (mut proved_width, effort) = (None, if solver.is_some() { Effort::DOGGED } else { Effort::THOROUGH });
    if let Some(solver) = solver {
        if let refuted @ Verdict::Refuted { .. } = test_all(&instances, Effort::GLANCE) {
            return Ok(refuted);
        }
        instances.sort_by_key(Instance::width);
        let mut proof = Proof::Found;
        for alike in instances.chunk_by(|a, b| a.width() == b.width()) {
            proof = Proof::all(alike.iter().map(|instance| prove::prove(instance, solver)))?;
            let Proof::Found = proof else { break };
            proved_width = Some(alike[0].width());
        }
        match proof {
            Proof::Found if instances.iter().any(|instance| instance.first.inexact) => {
                return Ok(Verdict::ProvedOverReals);
            }
            Proof::Found => return Ok(Verdict::Proved),
            Proof::Refuted(counterexample) => return Ok(Verdict::Refuted { counterexample }),
            Proof::Unknown => {}
        }
    }
    Ok(match (test_all(&instances, effort), proved_width) {
        (Verdict::Tested { .. }, Some(width)) => Verdict::ProvedUpTo { width },
        (verdict, _) => verdict,
    })
}

/// The test that a user's rule gets when it is loaded. It gives a warning if it could not test anything.
pub fn admit(rule: &Rule) -> Result<Option<Diagnostic>, Diagnostic> {
    let Some(equation) = &rule.equation else { return Ok(None) };
    let place = |diagnostic: Diagnostic| diagnostic.at(rule.position.clone());
    match test_all(&Instance::all(equation), Effort::THOROUGH) {
        Verdict::Refuted { counterexample } => {
            let error =
                Diagnostic::error(format!("the rule `{}` is wrong; counterexample: {counterexample}", rule.name));
            Err(place(error)
                .with_help("correct it, or give it a condition with :if; --unchecked-rules skips this test"))
        }
        Verdict::Untested => {
            let warning =
                Diagnostic::warning(format!("no values were found that meet the conditions of `{}`", rule.name));
            Ok(Some(place(warning).with_help("it is used untested; `loopsat rules verify` may prove it")))
        }
        _ => Ok(None),
    }
}

fn test_all(instances: &[Instance], effort: Effort) -> Verdict {
    let claims = instances.iter().flat_map(Instance::testable);
    match claims.map(|claim: &Claim| test::test(claim, effort)).sum() {
        Ok(0) => Verdict::Untested,
        Ok(instances) => Verdict::Tested { instances },
        Err(counterexample) => Verdict::Refuted { counterexample },
    }
}
