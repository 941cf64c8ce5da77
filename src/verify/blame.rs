//! Traces a fault to the stage that brought it in, and to the rules without which it goes away.

use std::collections::BTreeSet;
use std::fmt;

use serde::Serialize;

use super::case::Case;
use super::check::{Checker, Fault, Symptom};
use super::panics;
use crate::ir::Module;
use crate::pipeline;

#[derive(Clone, Debug, Serialize)]
pub struct Blame {
    pub stage: String,
    /// Disabling any one of these rules or techniques cures the case.
    pub rules: Vec<String>,
}

impl fmt::Display for Blame {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "stage: {}", self.stage)?;
        if self.rules.is_empty() { Ok(()) } else { write!(out, "; cured by disabling: {}", self.rules.join(", ")) }
    }
}

/// The first stage after which `case` is wrong.
pub fn stage(checker: &Checker, case: &Case, fault: &Fault) -> String {
    let module = match (fault.symptom, panics::catch(|| case.compile())) {
        (Symptom::BackEndFailure | Symptom::WrongCode, _) => return "x64".to_owned(),
        (Symptom::Stuck, _) => return "unknown".to_owned(),
        (Symptom::OptimizerPanic | Symptom::InvalidIr | Symptom::WrongIr, Ok(Ok(module))) => module,
        _ => return "front".to_owned(),
    };
    if !checker.optimize {
        return "canonicalize".to_owned();
    }
    let original = checker.original(case, &module);
    let (mut last, mut guilty) = ("front".to_owned(), None);
    let mut observe = |stage: &str, changed: &Module| {
        if guilty.is_none() && original.interpret(changed).is_err() {
            guilty = Some(stage.to_owned());
        }
        stage.clone_into(&mut last);
    };
    // A panic ends the search, and the stage that it is in has not been announced.
    let _ = panics::catch(|| pipeline::optimize_observed(&mut module.clone(), &checker.config_for(case), &mut observe));
    guilty.unwrap_or_else(|| format!("after {last}"))
}

pub fn blame(checker: &Checker, case: &Case, fault: &Fault) -> Blame {
    let stage = stage(checker, case, fault);
    if !matches!(fault.symptom, Symptom::InvalidIr | Symptom::WrongIr) {
        return Blame { stage, rules: Vec::new() };
    }
    let fired = case.compile().and_then(|module| checker.check(case, &module)).unwrap_or_default().fired;
    let rewrites: BTreeSet<&str> = checker.config.rules.names().map(|(name, _)| name).collect();
    let cures = |name: &String| {
        let mut without = Checker { native: false, against: None, ..checker.clone() };
        without.config.settings.disabled.insert(name.clone());
        without.fault_in(case).is_none()
    };
    // What ran in other stages only set the scene.
    let suspects = fired.into_iter().filter(|name| rewrites.contains(name.as_str()) == (stage == "egraph"));
    Blame { rules: suspects.filter(cures).collect(), stage }
}
