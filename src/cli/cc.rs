//! `loopsat cc`.

use std::ffi::OsString;

use super::Outcome;
use crate::diagnostic::Diagnostic;

#[derive(clap::Args)]
pub struct Args {
    /// Flags and files, as for gcc
    #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
    arguments: Vec<OsString>,
}

pub fn run(_args: Args) -> Outcome {
    Err(Diagnostic::error("`loopsat cc` is not written yet").into())
}
