//! `loopsat fuzz`.

use super::Outcome;
use crate::diagnostic::Diagnostic;

#[derive(clap::Args)]
pub struct Args {}

pub fn run(_args: Args) -> Outcome {
    Err(Diagnostic::error("`loopsat fuzz` is not written yet").into())
}
