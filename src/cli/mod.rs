//! The command line. Each subcommand is a module with its `Args` and its `run`.

mod analyze;
mod bench;
mod cc;
mod check;
mod explain;
mod explore;
mod fuzz;
mod input;
mod opt;
mod output;
mod reduce;
mod rules;
mod run;
mod stages;
mod terminal;
mod values;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use crate::diagnostic::Diagnostic;

const EXAMPLES: &str = "\
Examples:
  loopsat opt kernel.c -o kernel.o       optimize, and say what changed in each loop
  loopsat run program.c -- 100           run main with the argument 100
  loopsat bench kernel.c --against gcc   time a function
  make CC=\"loopsat cc\"                   build a project";

/// An equality-saturation superoptimizer for loops in C
#[derive(Parser)]
#[command(name = "loopsat", version, after_help = EXAMPLES)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Optimize a file, and say what changed in each loop
    Opt(opt::Args),
    /// Compile and link with gcc's flags
    #[command(disable_help_flag = true)]
    Cc(cc::Args),
    /// Run a program, as machine code or interpreted
    Run(run::Args),
    /// Time a function: unoptimized, optimized, and as other compilers compile it
    Bench(bench::Args),
    /// Show what the analyses know about a file
    Analyze(analyze::Args),
    /// Say why each loop got its form, and what else was considered
    Explain(explain::Args),
    /// Try other rewrites at a prompt
    Explore(explore::Args),
    /// Look for a miscompile of a function, with generated arguments
    Check(check::Args),
    /// Look for miscompiles of generated programs
    Fuzz(fuzz::Args),
    /// Shrink a program that is miscompiled
    Reduce(reduce::Args),
    /// List the rewrite rules, or prove them
    Rules(rules::Args),
    /// Print a completion script for a shell
    #[command(after_help = "Example:\n  source <(loopsat completions bash)")]
    Completions { shell: clap_complete::Shell },
}

/// Why a command gave up.
#[derive(Debug)]
enum Failure {
    /// Bad input: exit status 1.
    Input(Diagnostic),
    /// A bad command line: exit status 2.
    Usage(Diagnostic),
}

impl From<Diagnostic> for Failure {
    fn from(diagnostic: Diagnostic) -> Failure {
        Failure::Input(diagnostic)
    }
}

type Outcome = Result<ExitCode, Failure>;

/// Runs the command that the process's arguments give.
pub fn main() -> ExitCode {
    let command = Cli::parse().command;
    let (diagnostic, status) = match crate::threads::with_room(|| dispatch(command)) {
        Ok(status) => return status,
        Err(Failure::Input(diagnostic)) => (diagnostic, 1),
        Err(Failure::Usage(diagnostic)) => (diagnostic, 2),
    };
    terminal::report(&diagnostic);
    ExitCode::from(status)
}

fn dispatch(command: Command) -> Outcome {
    match command {
        Command::Opt(args) => opt::run(args),
        Command::Cc(args) => cc::run(args),
        Command::Run(args) => run::run(args),
        Command::Bench(args) => bench::run(args),
        Command::Analyze(args) => analyze::run(args),
        Command::Explain(args) => explain::run(args),
        Command::Explore(args) => explore::run(args),
        Command::Check(args) => check::run(args),
        Command::Fuzz(args) => fuzz::run(args),
        Command::Reduce(args) => reduce::run(args),
        Command::Rules(args) => rules::run(args),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "loopsat", &mut script);
            output::print(script)?;
            Ok(ExitCode::SUCCESS)
        }
    }
}
