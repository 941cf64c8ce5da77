//! `loopsat bench`: times a function unoptimized, optimized, and as other compilers compile it.

use std::process::ExitCode;
use std::time::Duration;

use serde::Serialize;
use serde_json::json;

use super::input::{Input, Optimization};
use super::{Failure, Outcome, check, output};
use crate::bench::{Contender, Contest, Spread};
use crate::diagnostic::Diagnostic;
use crate::front::Language;
use crate::ir::{Function, Linkage, Param};
use crate::verify::arguments::{self, Request};
use crate::verify::case::{Argument, Case, Run};

const EXAMPLES: &str = "\
Examples:
  loopsat bench kernel.c                            time it with and without optimization
  loopsat bench kernel.c --against gcc,clang        and as those compile it at -O3
  loopsat bench sum.c --arg n=100 --buffer a=100    choose an argument, and a buffer's length";

const ROUNDS: usize = 21;

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(flatten)]
    input: Input,
    /// Also time the code from these C compilers, at -O3 for x86-64-v3
    #[arg(long, value_name = "COMPILER", value_delimiter = ',', help_heading = None::<&str>)]
    against: Vec<String>,
    /// How long to measure
    #[arg(long, value_name = "SECONDS", default_value = "1", value_parser = seconds, help_heading = None::<&str>)]
    time: Duration,
    /// Print JSON
    #[arg(long, help_heading = None::<&str>)]
    json: bool,
    /// The value for a parameter that seems to be a count; it is halved until --max-steps suffice
    #[arg(long, value_name = "N", default_value_t = 4096, help_heading = "Arguments")]
    #[arg(value_parser = clap::value_parser!(i64).range(0..=1 << 20))]
    size: i64,
    /// Give a parameter this value
    #[arg(long = "arg", value_name = "NAME=VALUE", value_parser = check::value, help_heading = "Arguments")]
    values: Vec<(String, Argument)>,
    /// Give a pointer this many elements [default: as many as the call touches]
    #[arg(long = "buffer", value_name = "NAME=LENGTH", value_parser = check::length, help_heading = "Arguments")]
    lengths: Vec<(String, usize)>,
    /// Choose other arguments
    #[arg(long, value_name = "N", default_value_t = 0, help_heading = "Arguments")]
    seed: u64,
    /// The most instructions that the source may take, when it is interpreted for its results
    #[arg(long, value_name = "N", default_value_t = 10_000_000, help_heading = "Arguments")]
    max_steps: u64,
    #[command(flatten)]
    optimization: Optimization,
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds =
        text.strip_suffix('s').unwrap_or(text).parse().ok().filter(|seconds| (0.001..=120.0).contains(seconds));
    seconds.map(Duration::from_secs_f64).ok_or("expected between 0.001 and 120 seconds")
}

#[derive(Serialize)]
struct Row<'a> {
    compiler: &'a str,
    nanoseconds: Spread,
    /// Its time over that of the optimized code, round by round.
    ratio: Spread,
}

pub fn run(args: Args) -> Outcome {
    let mut program = args.input.load()?;
    if !args.against.is_empty() && program.language != Language::C {
        return Err(Failure::Usage(Diagnostic::error("--against needs a C file")));
    }
    let symbol = args.input.one_function(&program)?.symbol;
    program.module.symbols[symbol].linkage = Linkage::External;
    let (module, name) = (&program.module, &program.module.symbols[symbol].name);
    let function = program.function_named(name)?;

    let mut optimized = module.clone();
    args.optimization.apply(&mut optimized)?;
    let mut contenders =
        vec![Contender::own("loopsat", &optimized, name)?, Contender::own("loopsat -O0", module, name)?];
    let mut case = Case::new(&program.source.name, program.source.text(), program.language, name);
    (case.options, case.fast_math) = (args.input.c_options(), args.optimization.fast_math);
    for compiler in &args.against {
        contenders.push(Contender::peer(compiler, &case, function)?);
    }

    let Args { size, seed, values, lengths, max_steps: steps, .. } = args;
    let run =
        arguments::typical(module, function, &Request { size, seed, values, lengths, steps }).map_err(|error| {
            let help =
                error.help.clone().unwrap_or("choose them with --arg, --buffer, --size or --max-steps".to_owned());
            program.quote(error).with_help(help)
        })?;
    let contest = Contest { module, function, run: &run, contenders: &contenders };
    contest.compare(steps, case.fast_math)?;
    let times = contest.time(ROUNDS, args.time)?;
    let rows = contenders.iter().zip(&times).map(|(contender, own)| Row {
        compiler: &contender.name,
        nanoseconds: Spread::of(own.iter().map(|seconds| seconds * 1e9)),
        ratio: Spread::of(own.iter().zip(&times[0]).map(|(own, optimized)| own / optimized)),
    });
    let (rows, arguments): (Vec<Row>, _) = (rows.collect(), describe(function, &run));
    output::print(if args.json {
        format!("{:#}\n", json!({ "function": name, "arguments": arguments, "rounds": ROUNDS, "times": rows }))
    } else {
        format!("{name}({}): the results agree\n{}", arguments.join(", "), table(&rows))
    })?;
    Ok(ExitCode::SUCCESS)
}

fn describe(function: &Function, run: &Run) -> Vec<String> {
    let one = |(param, argument): (&Param, &Argument)| {
        let value = match *argument {
            Argument::Int(value) => value.to_string(),
            Argument::Float(value) => format!("{value:.4}"),
            Argument::Pointer { buffer, .. } => {
                format!("{}[{}]", run.buffers[buffer].element, run.buffers[buffer].items().count())
            }
        };
        function.vars[param.var].name.as_ref().map_or(value.clone(), |name| format!("{name}={value}"))
    };
    function.params.iter().zip(&run.arguments).map(one).collect()
}

fn table(rows: &[Row]) -> String {
    let width = rows.iter().map(|row| row.compiler.len()).max().unwrap_or(0);
    let (unit, scale) = [("ms", 1e6), ("us", 1e3)]
        .into_iter()
        .find(|&(_, scale)| rows[0].nanoseconds.median >= scale)
        .unwrap_or(("ns", 1.0));
    let mut text =
        format!("  {:width$}  {:>13}  {:>10}  middle half of {ROUNDS} rounds\n", "", "time per call", "relative");
    for (index, Row { compiler, nanoseconds, ratio }) in rows.iter().enumerate() {
        let range = if index == 0 {
            format!("{:.2} to {:.2} {unit}", nanoseconds.low / scale, nanoseconds.high / scale)
        } else {
            format!("{:.2}x to {:.2}x", ratio.low, ratio.high)
        };
        text += &format!(
            "  {compiler:width$}  {:10.2} {unit}  {:9.2}x  {range}\n",
            nanoseconds.median / scale,
            ratio.median
        );
    }
    text
}
