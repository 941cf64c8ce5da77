//! Rules that are written in Rust have no equation. They are checked on generated programs in which they fire.

use rayon::prelude::*;

use super::check::Checker;
use super::rules::Verdict;
use super::{blame, campaign, generate};
use crate::diagnostic::Diagnostic;
use crate::pipeline::Config;

const FAMILIES: [&str; 4] = ["trip-counts", "wrapping-counters", "derived-counters", "statements"];

/// A verdict for each of the built-in rules `names`, from the same `programs` programs.
pub fn check(names: &[&str], programs: u64) -> Result<Vec<Verdict>, Diagnostic> {
    let checker = Checker { native: false, ..Checker::new(Config::default()) };
    let families: Vec<_> = generate::families().filter(|family| FAMILIES.contains(&family.name)).collect();
    let seeds = (0..if names.is_empty() { 0 } else { programs }).into_par_iter();
    let checked =
        seeds.map(|seed| campaign::check_draft(&checker, campaign::draft(seed, &families, &checker.config.rules)));
    let checked = checked.collect::<Result<Vec<_>, _>>()?;
    let verdict = |name: &&str| {
        let mut instances = 0;
        for (seed, (case, verdict)) in
            checked.iter().enumerate().filter(|(_, (_, verdict))| verdict.fired.contains(*name))
        {
            match &verdict.fault {
                None => instances += u64::from(verdict.valid > 0),
                Some(fault) if blame::blame(&checker, case, fault).rules.iter().any(|rule| rule == name) => {
                    let command = format!("loopsat fuzz --family {} --seed {seed} --cases 1", FAMILIES.join(","));
                    return Verdict::Refuted { counterexample: format!("`{command}`, where {fault}") };
                }
                Some(_) => {}
            }
        }
        if instances == 0 { Verdict::Untested } else { Verdict::Tested { instances } }
    };
    Ok(names.iter().map(verdict).collect())
}
