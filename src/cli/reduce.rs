//! `loopsat reduce`: shrinks a program that is miscompiled.

use std::path::PathBuf;
use std::process::ExitCode;

use super::check::{Subject, Trial};
use super::{Outcome, output, terminal};
use crate::diagnostic::Diagnostic;
use crate::verify::{blame, reduce};

const EXAMPLES: &str = "\
The result is a case that `loopsat check` replays.

Example:
  loopsat reduce kernel.c --rules mine.rules --unchecked-rules -o small.c";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(flatten)]
    subject: Subject,
    /// Where the smaller case goes
    #[arg(short, long, value_name = "FILE", default_value = "-", help_heading = None::<&str>)]
    output: PathBuf,
    /// How many smaller programs to compile at most
    #[arg(long, value_name = "N", default_value_t = reduce::DEFAULT_ATTEMPTS, help_heading = None::<&str>)]
    attempts: usize,
}

pub fn run(args: Args) -> Outcome {
    let inputs = [&args.subject.input.file];
    output::check_distinct(&args.output, &inputs)?;
    let Trial { checker, case, verdict, .. } = args.subject.check()?;
    let Some(fault) = verdict.fault else {
        let message =
            format!("there is nothing to reduce: `{}` is right in all {} valid runs", case.function, verdict.valid);
        return Err(Diagnostic::error(message).into());
    };
    let (small, fault) = reduce::reduce(&checker, &case, &fault, args.attempts);
    let blame = blame::blame(&checker, &small, &fault);
    let replay = format!("replay: loopsat check FILE{}", args.subject.oracles.flags());
    output::write(&args.output, small.to_text(&[fault.to_string(), blame.to_string(), replay]), &inputs)?;
    let lines = |source: &str| source.trim_end().lines().count();
    terminal::note(format!(
        "reduced from {} lines to {}\n{fault}\n  {blame}\n",
        lines(&case.source),
        lines(&small.source)
    ));
    Ok(ExitCode::SUCCESS)
}
