//! `loopsat explain`: says why each loop got its form, and what else was considered.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use super::explore::Subject;
use super::{Outcome, output};
use crate::explore::{self, Account};

const EXAMPLES: &str = "\
Examples:
  loopsat explain kernel.c                       the chosen form, its rules, and the alternatives
  loopsat explain kernel.c --html kernel.html    the same as a page
  loopsat explain kernel.c --dot - | dot -Tsvg   the whole e-graph";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(flatten)]
    subject: Subject,
    /// How many forms of each loop to list
    #[arg(long, value_name = "N", default_value_t = 5, help_heading = "Output")]
    #[arg(value_parser = clap::value_parser!(u8).range(1..=50))]
    forms: u8,
    /// Give the account as JSON
    #[arg(long, help_heading = "Output")]
    json: bool,
    /// Write it as one self-contained page instead
    #[arg(long, value_name = "OUT", help_heading = "Output")]
    html: Option<PathBuf>,
    /// Write the e-graph of the hottest loop's function, for Graphviz
    #[arg(long, value_name = "OUT", help_heading = "Output")]
    dot: Option<PathBuf>,
    /// Write that e-graph in the JSON of egraph-serialize
    #[arg(long, value_name = "OUT", help_heading = "Output")]
    egraph_json: Option<PathBuf>,
}

pub fn run(args: Args) -> Outcome {
    let (session, inputs) = args.subject.open()?;
    let account = Account::new(session, args.forms.into());
    let write = |path: &Path, text: String| output::write(path, text, &inputs);
    args.html.iter().try_for_each(|path| write(path, explore::html(&account)?))?;
    args.dot.iter().try_for_each(|path| write(path, account.dot()))?;
    args.egraph_json.iter().try_for_each(|path| write(path, account.serialized()))?;
    if args.json {
        output::print(serde_json::to_string_pretty(&account).expect("an account is plain data") + "\n")?;
    } else if [args.html, args.dot, args.egraph_json].iter().all(Option::is_none) {
        output::print(account.to_string())?;
    }
    Ok(ExitCode::SUCCESS)
}
