//! `loopsat rules`.

use super::Outcome;
use crate::diagnostic::Diagnostic;

#[derive(clap::Args)]
pub struct Args {}

pub fn run(_args: Args) -> Outcome {
    Err(Diagnostic::error("`loopsat rules` is not written yet").into())
}
