//! `loopsat fuzz`: looks for miscompiles of generated programs.

use std::collections::BTreeSet;
use std::num::{NonZeroU64, NonZeroUsize};
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::{Duration, Instant};

use clap::builder::PossibleValuesParser;
use indicatif::{ProgressBar, ProgressStyle};
use serde_json::json;

use super::check::Oracles;
use super::{Outcome, output, terminal};
use crate::diagnostic::Diagnostic;
use crate::verify::campaign::{self, Campaign, Finding, Tally};
use crate::verify::generate::{self, Family};
use crate::verify::{case, reduce};

const EXAMPLES: &str = "\
Examples:
  loopsat fuzz --time 5m                     check programs for five minutes
  loopsat fuzz --cases 100000 --shard 2/8    do an eighth of a long run
  loopsat fuzz --family maps --against gcc   one kind of program, with an outside oracle
  loopsat fuzz --seed 41 --cases 1 --show    print the program of one seed";

const DEFAULT_CASES: u64 = 1000;
/// How often progress is noted where there is no terminal for a bar.
const NOTE_EVERY: Duration = Duration::from_secs(30);

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The seed of the first case; the others count up from it
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// How many cases to check, over all shards [default: 1000]
    #[arg(long, value_name = "N")]
    cases: Option<NonZeroU64>,
    /// Go on for this long instead, such as 90s, 10m or 2h
    #[arg(long, value_name = "T", value_parser = duration, conflicts_with = "cases")]
    time: Option<Duration>,
    /// How many cases to check at once [default: one for each processor]
    #[arg(short, long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    jobs: Option<u16>,
    /// Check only every Nth case, starting with the Ith; I counts from 1
    #[arg(long, value_name = "I/N", value_parser = shard, default_value = "1/1")]
    shard: (usize, usize),
    /// Where findings are saved
    #[arg(long, value_name = "DIR", default_value = "findings")]
    out: PathBuf,
    /// Generate only these kinds of program
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    #[arg(value_parser = PossibleValuesParser::new(generate::families().map(|family| family.name)))]
    family: Vec<String>,
    /// Stop after this many different findings
    #[arg(long, value_name = "N", default_value = "5")]
    findings: NonZeroUsize,
    /// How many smaller programs to compile for each finding
    #[arg(long, value_name = "N", default_value_t = reduce::DEFAULT_ATTEMPTS)]
    attempts: usize,
    /// Print the programs instead of checking them
    #[arg(long, conflicts_with_all = ["time", "json"])]
    show: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    oracles: Oracles,
}

fn duration(text: &str) -> Result<Duration, &'static str> {
    let units = [("s", 1.0), ("m", 60.0), ("h", 3600.0), ("", 1.0)];
    let seconds =
        units.iter().find_map(|(unit, seconds)| Some(text.strip_suffix(unit)?.parse::<f64>().ok()? * seconds));
    let duration = seconds.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    duration.filter(|duration| !duration.is_zero()).ok_or("expected a time such as 90s, 10m or 2h")
}

fn shard(text: &str) -> Result<(usize, usize), &'static str> {
    let pair = text.split_once('/').and_then(|(index, count)| Some((index.parse().ok()?, count.parse().ok()?)));
    pair.filter(|&(index, count)| (1..=count).contains(&index)).ok_or("expected I/N, with I from 1 to N")
}

pub fn run(args: Args) -> Outcome {
    let chosen = |family: &&Family| args.family.is_empty() || args.family.iter().any(|name| name == family.name);
    let families: Vec<&Family> = generate::families().filter(chosen).collect();
    let cases = if args.time.is_some() { u64::MAX } else { args.cases.map_or(DEFAULT_CASES, NonZeroU64::get) };
    let (first, (index, shards)) = (args.seed, args.shard);
    let mut seeds = (index as u64 - 1..cases).step_by(shards).map(move |offset| first.wrapping_add(offset));
    let checker = args.oracles.checker()?;
    if args.show {
        seeds.try_for_each(|seed| {
            let draft = campaign::draft(seed, &families, &checker.config.rules);
            let comment = case::comment_sign(draft.case.language);
            output::print(format!("{comment} seed {seed}, family {}\n{}\n", draft.family, draft.case.source))
        })?;
        return Ok(ExitCode::SUCCESS);
    }
    let enabled = checker
        .config
        .names()
        .filter(|(name, family)| checker.optimize && checker.config.settings.allows(name, family));
    let mut never: BTreeSet<String> = enabled.map(|(name, _)| name.to_owned()).collect();
    let jobs = args.jobs.map_or_else(|| std::thread::available_parallelism().map_or(1, usize::from), usize::from);
    let campaign =
        Campaign { checker, families, jobs, time: args.time, findings: args.findings.get(), attempts: args.attempts };

    let mut progress = Progress::new(args.time.is_none().then(|| seeds.size_hint().0 as u64));
    let mut saved = Vec::new();
    let tally = campaign.run(Box::new(seeds), |tally, finding| {
        progress.show(tally);
        if let Some(finding) = finding {
            saved.push(progress.bar.suspend(|| save(&args, &finding))?);
        }
        Ok(())
    });
    progress.bar.finish_and_clear();
    let tally = tally?;
    never.retain(|name| !tally.fired.contains_key(name));
    output::print(if args.json {
        let mut report = json!(tally);
        (report["never_fired"], report["findings"]) = (json!(never), json!(saved));
        format!("{report:#}\n")
    } else {
        summary(&tally, &never, progress.started.elapsed())
    })?;
    Ok(if tally.failed > 0 { ExitCode::FAILURE } else { ExitCode::SUCCESS })
}

/// Writes a finding to its file, announces it, and gives its part of the JSON report.
fn save(args: &Args, Finding { seed, family, case, fault, blame }: &Finding) -> Result<serde_json::Value, Diagnostic> {
    std::fs::create_dir_all(&args.out)
        .map_err(|error| Diagnostic::error(format!("cannot make the directory {}: {error}", args.out.display())))?;
    let path = args.out.join(format!("seed-{seed}.{}", case.extension()));
    let replay = format!("replay: loopsat check {}{}", path.display(), args.oracles.flags());
    let notes = [format!("seed {seed}, family {family}"), fault.to_string(), blame.to_string(), replay];
    output::write(&path, case.to_text(&notes), &[] as &[PathBuf])?;
    if !args.json {
        output::print(notes.join("\n  ") + "\n")?;
    }
    Ok(json!({ "seed": seed, "family": family, "file": path.display().to_string(), "fault": fault, "blame": blame }))
}

fn summary(tally: &Tally, never: &BTreeSet<String>, took: Duration) -> String {
    let fired = tally.fired.iter().map(|(name, cases)| format!("{name}:{cases}"));
    let undefined = tally.undefined.iter().map(|(family, cases)| format!("{family}:{cases}"));
    let verdict = if tally.failed == 0 { "no finding".to_owned() } else { format!("{} failed", tally.failed) };
    [
        paragraph("fired, in this many cases", fired),
        paragraph("never fired", never.iter().cloned()),
        paragraph("cases with no valid run", undefined),
        format!("{} cases, {} valid runs, {:.1} s: {verdict}\n", tally.cases, tally.runs, took.as_secs_f64()),
    ]
    .concat()
}

/// A heading over wrapped words, or nothing if there are none.
fn paragraph(heading: &str, words: impl Iterator<Item = String>) -> String {
    const WIDTH: usize = 100;
    let mut lines: Vec<String> = Vec::new();
    for word in words {
        match lines.last_mut() {
            Some(line) if line.len() + word.len() < WIDTH => line.extend([" ", &word]),
            _ => lines.push(format!("  {word}")),
        }
    }
    if lines.is_empty() { String::new() } else { format!("{heading}:\n{}\n", lines.join("\n")) }
}

struct Progress {
    bar: ProgressBar,
    started: Instant,
    noted: Instant,
}

impl Progress {
    fn new(cases: Option<u64>) -> Progress {
        let (bar, template) = match cases {
            Some(cases) => (ProgressBar::new(cases), "{bar:30} {pos}/{len} cases, {msg}, {eta} left"),
            None => (ProgressBar::no_length(), "{spinner} {pos} cases in {elapsed}, {msg}"),
        };
        bar.set_style(ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar()));
        Progress { bar, started: Instant::now(), noted: Instant::now() }
    }

    fn show(&mut self, tally: &Tally) {
        self.bar.set_position(tally.cases);
        self.bar.set_message(format!("{} failed", tally.failed));
        if self.bar.is_hidden() && self.noted.elapsed() >= NOTE_EVERY {
            self.noted = Instant::now();
            terminal::note(format!("{} cases so far, {} failed\n", tally.cases, tally.failed));
        }
    }
}
