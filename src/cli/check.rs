//! `loopsat check`: looks for a miscompile of the user's own function, or replays a saved case.

use std::process::ExitCode;

use serde_json::json;

use super::input::{Input, Optimization, Program};
use super::{Failure, Outcome, output};
use crate::diagnostic::Diagnostic;
use crate::front::Language;
use crate::ir::Module;
use crate::verify::arguments::{self, Request};
use crate::verify::blame;
use crate::verify::case::{self, Argument, Case};
use crate::verify::check::{Checker, DEFAULT_STEPS, Verdict};

const EXAMPLES: &str = "\
Examples:
  loopsat check kernel.c                         compare it, optimized, with the interpreted source
  loopsat check kernel.c --against gcc           ask gcc about the source too
  loopsat check sum.c --arg n=64 --buffer a=64   fix an argument, and a buffer's length
  loopsat check findings/seed-7.c                replay a finding";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(flatten)]
    subject: Subject,
    /// Print JSON
    #[arg(long, help_heading = None::<&str>)]
    json: bool,
}

/// What a case is compared with.
#[derive(clap::Args)]
pub struct Oracles {
    /// Also compare with this C compiler's unoptimized code
    #[arg(long, value_name = "COMPILER", help_heading = "Comparison")]
    against: Option<String>,
    /// Run no machine code of loopsat's: only interpret the optimized IR
    #[arg(long, help_heading = "Comparison")]
    interp: bool,
    /// Drop a run whose source takes more instructions than this
    #[arg(long, value_name = "N", default_value_t = DEFAULT_STEPS, help_heading = "Comparison")]
    max_steps: u64,
    #[command(flatten)]
    optimization: Optimization,
}

impl Oracles {
    pub fn checker(&self) -> Result<Checker, Failure> {
        let (optimize, against) = (!self.optimization.is_off(), self.against.clone());
        Ok(Checker {
            config: self.optimization.config()?,
            optimize,
            native: !self.interp,
            against,
            steps: self.max_steps,
        })
    }

    /// The flags that a saved case needs to show its fault again.
    pub fn flags(&self) -> String {
        let Optimization { rules, unchecked_rules, disable, fast_math, .. } = &self.optimization;
        let switches = [
            (self.optimization.is_off(), " -O0"),
            (*unchecked_rules, " --unchecked-rules"),
            (*fast_math, " --fast-math"),
        ];
        let mut flags: String = switches.into_iter().filter_map(|(on, flag)| on.then_some(flag)).collect();
        flags.extend(self.against.iter().map(|compiler| format!(" --against {compiler}")));
        flags.extend(rules.iter().map(|path| format!(" --rules {}", path.display())));
        flags.extend(disable.iter().map(|name| format!(" --disable {name}")));
        flags
    }
}

/// A function and how to call it.
#[derive(clap::Args)]
pub struct Subject {
    #[command(flatten)]
    pub input: Input,
    /// How many sets of arguments to try
    #[arg(long, value_name = "N", default_value_t = 48, help_heading = "Arguments")]
    runs: usize,
    /// The largest value for a parameter that seems to be a count
    #[arg(long, value_name = "N", default_value_t = 100, help_heading = "Arguments")]
    #[arg(value_parser = clap::value_parser!(i64).range(0..=1 << 20))]
    size: i64,
    /// Give a parameter this value in every run
    #[arg(long = "arg", value_name = "NAME=VALUE", value_parser = value, help_heading = "Arguments")]
    values: Vec<(String, Argument)>,
    /// Give a pointer this many elements [default: as many as a run touches]
    #[arg(long = "buffer", value_name = "NAME=LENGTH", value_parser = length, help_heading = "Arguments")]
    lengths: Vec<(String, usize)>,
    /// Choose other arguments
    #[arg(long, value_name = "N", default_value_t = 0, help_heading = "Arguments")]
    seed: u64,
    #[command(flatten)]
    pub oracles: Oracles,
}

pub fn value(text: &str) -> Result<(String, Argument), &'static str> {
    let pair = text.split_once('=').and_then(|(name, value)| Some((name.to_owned(), case::number(value)?)));
    pair.ok_or("expected a name and a number, such as `n=64`")
}

pub fn length(text: &str) -> Result<(String, usize), &'static str> {
    let pair = text.split_once('=').and_then(|(name, length)| Some((name.to_owned(), length.parse().ok()?)));
    pair.filter(|&(_, length)| length <= 1 << 24).ok_or("expected a name and a length up to 16777216, such as `a=64`")
}

/// A checked case.
pub struct Trial {
    pub checker: Checker,
    pub case: Case,
    pub verdict: Verdict,
    /// How many runs were asked for.
    pub tried: usize,
}

impl Subject {
    /// Checks the saved case in the file, or else its function on generated arguments. No valid run is an error.
    pub fn check(&self) -> Result<Trial, Failure> {
        let checker = self.oracles.checker()?;
        let program = self.input.load()?;
        if checker.against.is_some() && program.language != Language::C {
            return Err(Failure::Usage(Diagnostic::error("--against needs a C file")));
        }
        let (name, text) = (&program.source.name, program.source.text());
        let saved = Case::parse(name, &text, program.language)?;
        let mut case = match saved {
            Some(case) => case,
            None => Case::new(name, text, program.language, program.module.name_of(self.input.one_function(&program)?)),
        };
        case.options.preprocessor = self.input.c_options().preprocessor;
        case.options.wrapv |= self.input.wrapv;
        let module = case.compile()?;
        let tried = if case.runs.is_empty() { self.runs } else { case.runs.len() };
        if case.runs.is_empty() {
            self.add_runs(&mut case, &module, &program)?;
        }
        let verdict = checker.check(&case, &module)?;
        if verdict.valid == 0 && verdict.fault.is_none() {
            return Err(Diagnostic::error(format!("{name} has no valid run: the source is undefined in each")).into());
        }
        Ok(Trial { checker, case, verdict, tried })
    }

    fn add_runs(&self, case: &mut Case, module: &Module, program: &Program) -> Result<(), Diagnostic> {
        let (values, lengths) = (self.values.clone(), self.lengths.clone());
        let request = Request { size: self.size, seed: self.seed, values, lengths, steps: self.oracles.max_steps };
        let function = case.function_in(module)?;
        let found = arguments::varied(module, function, &request, self.runs)?;
        if found.runs.is_empty() {
            let error = program.quote(arguments::no_valid_run(module, function, found.dropped.as_ref()));
            return Err(
                error.with_help("nothing was checked; guide the search with --arg, --buffer, --size or --max-steps")
            );
        }
        case.runs = found.runs;
        Ok(())
    }
}

pub fn run(args: Args) -> Outcome {
    let Trial { checker, case, verdict, tried } = args.subject.check()?;
    let Verdict { valid, fault, .. } = &verdict;
    let blame = fault.as_ref().map(|fault| blame::blame(&checker, &case, fault));
    let arguments = fault.as_ref().and_then(|fault| fault.run).map(|run| case.runs[run].to_string());
    let function = &case.function;
    let mut text = format!("{function}: {valid} of {tried} runs were valid");
    match fault.as_ref().zip(blame.as_ref()) {
        _ if args.json => {
            let report = json!({
                "function": function, "runs": tried, "valid": valid, "fault": fault, "arguments": arguments, "blame": blame
            });
            text = format!("{report:#}\n");
        }
        Some((fault, blame)) => {
            text += &format!("\n{fault}\n");
            text.extend(arguments.map(|arguments| format!("  in {function}({arguments})\n")));
            text += &format!("  {blame}\n  `loopsat reduce`, with the same arguments, shrinks it\n");
        }
        None => text += ", and no difference was found\n",
    }
    output::print(text)?;
    Ok(if fault.is_some() { ExitCode::FAILURE } else { ExitCode::SUCCESS })
}
