//! `loopsat rules`: lists the rewrites and the other optimizations, or checks that the rewrites are true.

use std::path::PathBuf;
use std::process::ExitCode;

use indicatif::ProgressBar;
use rayon::prelude::*;
use serde::Serialize;
use serde_json::json;

use super::{Failure, Outcome, output, terminal};
use crate::diagnostic::Diagnostic;
use crate::egraph::RuleSet;
use crate::egraph::rules::Rule;
use crate::front::Source;
use crate::transform;
use crate::verify::computed;
use crate::verify::rules::{self, Solver, Verdict};

const EXAMPLES: &str = "\
Examples:
  loopsat rules list --only strength   one family of built-in rules
  loopsat rules verify                 prove the built-in rules
  loopsat rules verify mine.rules      prove your own";

/// How many programs the rules that are written in Rust meet, at an effort of 1.
const PROGRAMS: u64 = 30;

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// List the rules, and the other optimizations that --disable can name
    List(Selection),
    /// Test each rule, and prove it if z3 is on the path
    Verify(Verification),
}

#[derive(clap::Args)]
struct Selection {
    /// Rules files [default: the built-in rules]
    #[arg(value_name = "FILE", value_hint = clap::ValueHint::FilePath)]
    files: Vec<PathBuf>,
    /// Only these rules or families
    #[arg(long, value_name = "RULE_OR_FAMILY", value_delimiter = ',')]
    only: Vec<String>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[derive(clap::Args)]
struct Verification {
    #[command(flatten)]
    selection: Selection,
    /// Only test, even if z3 is there
    #[arg(long)]
    no_solver: bool,
    /// Work this many times as hard before settling for less than a proof
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u64).range(1..=1000))]
    effort: u64,
    /// Fail unless this share of the declarative rules is proved: at every width, or for fast-math over the reals
    #[arg(long, value_name = "PERCENT", value_parser = clap::value_parser!(u8).range(0..=100), conflicts_with = "no_solver")]
    require_proved: Option<u8>,
}

pub fn run(args: Args) -> Outcome {
    match args.action {
        Action::List(selection) => list(&selection),
        Action::Verify(verification) => verify(&verification),
    }
}

impl Selection {
    fn load(&self) -> Result<RuleSet, Diagnostic> {
        let mut rules = if self.files.is_empty() { RuleSet::default() } else { RuleSet::empty() };
        for path in &self.files {
            let source = Source::read(path)?;
            rules.load(&source.name, &source.text())?;
        }
        Ok(rules)
    }

    /// Keeps what `--only` names, and refuses a name that nothing has.
    fn narrow<T>(&self, items: &mut Vec<T>, names: impl Fn(&T) -> [&str; 2]) -> Result<(), Failure> {
        if let Some(unknown) =
            self.only.iter().find(|name| !items.iter().any(|item| names(item).contains(&name.as_str())))
        {
            return Err(Failure::Usage(Diagnostic::error(format!("there is no rule or family `{unknown}`"))));
        }
        items.retain(|item| self.only.is_empty() || self.only.iter().any(|name| names(item).contains(&name.as_str())));
        Ok(())
    }
}

#[derive(Serialize)]
struct Entry<'a> {
    name: &'a str,
    family: &'a str,
    /// `rule`, `computed` or `technique`.
    kind: &'static str,
    text: String,
}

fn entry(rule: &Rule) -> Entry<'_> {
    // Its text is `(rule NAME ...)`.
    let words: Vec<&str> = rule.text.trim_start_matches('(').split_whitespace().skip(2).collect();
    let (kind, text) = match words.join(" ").strip_suffix(')') {
        Some(body) if rule.equation.is_some() => ("rule", body.to_owned()),
        _ => ("computed", format!("written in Rust; see {}:{}", rule.position.file, rule.position.line)),
    };
    Entry { name: &rule.name, family: &rule.family, kind, text }
}

fn list(selection: &Selection) -> Outcome {
    let rules = selection.load()?;
    let mut entries: Vec<Entry> = rules.rules().iter().map(|rule| entry(rule)).collect();
    for technique in transform::techniques().filter(|_| selection.files.is_empty()) {
        let text = technique.summary.to_owned();
        entries.push(Entry { name: technique.name, family: technique.family, kind: "technique", text });
    }
    selection.narrow(&mut entries, |entry| [entry.name, entry.family])?;
    entries.sort_by_key(|entry| entry.family);
    let rows = entries.iter().map(|entry| (entry.family, entry.name, entry.text.clone()));
    output::print(if selection.json { format!("{:#}\n", json!(entries)) } else { table(rows.collect()) })?;
    Ok(ExitCode::SUCCESS)
}

/// Rows of a name and a text, under a heading for each family.
fn table(rows: Vec<(&str, &str, String)>) -> String {
    let width = rows.iter().map(|(_, name, _)| name.chars().count()).max().unwrap_or(0).min(40);
    let mut table = String::new();
    for family in rows.chunk_by(|a, b| a.0 == b.0) {
        table += &format!("{}\n", family[0].0);
        table.extend(family.iter().map(|(_, name, text)| format!("  {name:width$}  {text}\n")));
    }
    table
}

#[derive(Serialize)]
struct Checked<'a> {
    name: &'a str,
    family: &'a str,
    declarative: bool,
    #[serde(flatten)]
    verdict: Verdict,
}

fn verify(args: &Verification) -> Outcome {
    let set = args.selection.load()?;
    let mut chosen: Vec<&Rule> = set.rules().iter().map(|rule| &**rule).collect();
    args.selection.narrow(&mut chosen, |rule| [&rule.name, &rule.family])?;
    if chosen.is_empty() {
        return Err(Diagnostic::error("there are no rules to verify").into());
    }
    let checked = check(&chosen, args)?;
    let count = |wanted: fn(&Verdict) -> bool| checked.iter().filter(|rule| wanted(&rule.verdict)).count();
    let (proved, refuted) =
        (count(|verdict| *verdict == Verdict::Proved), count(|verdict| matches!(verdict, Verdict::Refuted { .. })));
    let counts = [
        (proved, "proved"),
        (count(|verdict| *verdict == Verdict::ProvedOverReals), "proved over the reals"),
        (count(|verdict| matches!(verdict, Verdict::ProvedUpTo { .. })), "proved up to some width"),
        (count(|verdict| matches!(verdict, Verdict::Tested { .. })), "tested only"),
        (count(|verdict| *verdict == Verdict::Untested), "untested"),
        (refuted, "refuted"),
    ];
    let parts: Vec<String> =
        counts.iter().filter(|(count, _)| *count > 0).map(|(count, what)| format!("{count} {what}")).collect();
    let rows = checked.iter().map(|rule| (rule.family, rule.name, rule.verdict.to_string()));
    output::print(if args.selection.json {
        format!("{:#}\n", json!(checked))
    } else {
        format!("{}{}\n", table(rows.collect()), parts.join(", "))
    })?;
    let declarative = checked.iter().filter(|rule| rule.declarative).count();
    let proved = count(|verdict| matches!(verdict, Verdict::Proved | Verdict::ProvedOverReals));
    if let Some(percent) = args.require_proved.filter(|&percent| 100 * proved < usize::from(percent) * declarative) {
        return Err(Diagnostic::error(format!(
            "{proved} of {declarative} declarative rules are proved, which is under {percent}%"
        ))
        .into());
    }
    Ok(if refuted > 0 { ExitCode::FAILURE } else { ExitCode::SUCCESS })
}

fn check<'r>(chosen: &[&'r Rule], args: &Verification) -> Result<Vec<Checked<'r>>, Diagnostic> {
    // Each rule gets a solver of its own, so that no verdict depends on what was asked before.
    let solver = || if args.no_solver { Ok(None) } else { Solver::start(Solver::USUAL_LIMIT * args.effort) };
    if !args.no_solver && solver()?.is_none() {
        let warning = Diagnostic::warning("z3 is not on the path, so the rules are only tested");
        terminal::report(&warning.with_help("install z3 to have them proved, or pass --no-solver"));
    }
    let computed: Vec<&str> =
        chosen.iter().filter(|rule| rule.equation.is_none()).map(|rule| rule.name.as_str()).collect();
    let bar = ProgressBar::new(chosen.len() as u64);
    let verdicts = computed::check(&computed, PROGRAMS * args.effort)?;
    let checked = chosen.par_iter().with_max_len(1).map(|rule| {
        let verdict = match &rule.equation {
            Some(equation) => rules::verify(equation, solver()?.as_mut())?,
            None => verdicts[computed.iter().take_while(|&&name| name != rule.name).count()].clone(),
        };
        bar.inc(1);
        Ok(Checked { name: &rule.name, family: &rule.family, declarative: rule.equation.is_some(), verdict })
    });
    let checked = checked.collect();
    bar.finish_and_clear();
    checked
}
