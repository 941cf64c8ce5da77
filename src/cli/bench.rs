//! `loopsat bench`.

use super::Outcome;
use super::input::{Input, Optimization};
use crate::diagnostic::Diagnostic;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    input: Input,
    #[command(flatten)]
    optimization: Optimization,
}

pub fn run(args: Args) -> Outcome {
    let _program = args.input.load()?;
    Err(Diagnostic::error("`loopsat bench` is not written yet").into())
}
