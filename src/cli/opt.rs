//! `loopsat opt`.

use std::process::ExitCode;

use super::input::{Input, Optimization};
use super::{Outcome, output};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    input: Input,
    #[command(flatten)]
    optimization: Optimization,
    #[arg(long)]
    emit: Option<String>,
}

pub fn run(args: Args) -> Outcome {
    output::print(crate::tac::print(&args.input.load()?.module))?;
    Ok(ExitCode::SUCCESS)
}
