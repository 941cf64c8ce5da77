//! `loopsat analyze`: shows what the analyses know about a file, before any optimization.

use std::process::ExitCode;

use clap::ValueEnum;
use serde_json::{Value, json};

use super::input::Input;
use super::{Failure, Outcome, output};
use crate::diagnostic::Diagnostic;
use crate::facts::{self, Detail, Table, Topic};
use crate::ir::{Function, Linkage, Module};
use crate::trans::{Formula, Subject};

const EXAMPLES: &str = "\
Examples:
  loopsat analyze kernel.c                              every table
  loopsat analyze kernel.c --show induction,trips       just these
  loopsat analyze kernel.c --show live --statements     a row for each statement
  loopsat analyze kernel.c --dot | dot -Tsvg > cfg.svg  the control-flow graph
  loopsat analyze kernel.c --where 'def(?x) and not EX E(not def(?x) U use(?x))'";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(flatten)]
    input: Input,
    /// Show only these analyses
    #[arg(long, value_name = "ANALYSIS", value_delimiter = ',', help_heading = "Output")]
    show: Vec<Topic>,
    /// List the statements at which a temporal formula holds
    #[arg(long = "where", value_name = "FORMULA", conflicts_with = "dot", help_heading = "Output")]
    formula: Option<String>,
    /// Give dataflow facts for each statement, and not for each block
    #[arg(long, help_heading = "Output")]
    statements: bool,
    /// Include the variables that the source does not name
    #[arg(long, help_heading = "Output")]
    temporaries: bool,
    /// Give the tables as JSON
    #[arg(long, help_heading = "Output")]
    json: bool,
    /// Draw the blocks, the dominators or the loops for Graphviz
    #[arg(long, conflicts_with = "json", help_heading = "Output")]
    dot: bool,
}

pub fn run(args: Args) -> Outcome {
    let formula = args.formula.as_deref().map(Formula::parse).transpose().map_err(Failure::Usage)?;
    let program = args.input.load()?;
    let module = &program.module;
    // What headers define is shown only when it is asked for by name.
    let is_shown = |function: &&Function| match &args.input.function {
        Some(name) => module.name_of(function) == name,
        None => {
            module.symbols[function.symbol].linkage != Linkage::Internal || !file_of(module, function).ends_with(".h")
        }
    };
    let functions: Vec<&Function> = module.functions.iter().filter(is_shown).collect();
    if args.dot {
        output::print(args.graphs(module, &functions)?)?;
        return Ok(ExitCode::SUCCESS);
    }
    let analyze = |&function| Ok((function, args.tables(module, function, formula.as_ref())?));
    let analyzed = functions.iter().map(analyze).collect::<Result<Vec<_>, Diagnostic>>()?;
    output::print(match () {
        () if args.json => format!("{:#}\n", as_json(module, &analyzed)),
        () if analyzed.is_empty() => format!("{}: no functions\n", program.source.name),
        () => as_text(module, &analyzed),
    })?;
    Ok(ExitCode::SUCCESS)
}

impl Args {
    fn tables(
        &self,
        module: &Module,
        function: &Function,
        formula: Option<&Formula>,
    ) -> Result<Vec<Table>, Diagnostic> {
        let topics = if self.show.is_empty() && formula.is_none() { Topic::value_variants() } else { &self.show };
        let detail = Detail { statements: self.statements, temporaries: self.temporaries };
        let mut tables = facts::tables(function, &module.symbols, topics, detail);
        if let Some(formula) = formula {
            let subject = Subject::new(function.clone());
            tables.push(facts::matches(&subject, &module.symbols, &subject.holds(formula)?));
        }
        Ok(tables)
    }

    fn graphs(&self, module: &Module, functions: &[&Function]) -> Result<String, Failure> {
        let topics = if self.show.is_empty() { &[Topic::Blocks][..] } else { &self.show };
        let graphs =
            functions.iter().flat_map(|it| topics.iter().map(|&topic| facts::graph(it, &module.symbols, topic)));
        graphs.collect::<Option<String>>().ok_or_else(|| {
            let refusal = Diagnostic::error("that analysis has no graph");
            Failure::Usage(refusal.with_help("--dot draws `blocks`, `dominators` and `loops`"))
        })
    }
}

fn file_of<'m>(module: &'m Module, function: &Function) -> &'m str {
    module.files.get(function.loc.file as usize).map_or("", String::as_str)
}

fn as_text(module: &Module, analyzed: &[(&Function, Vec<Table>)]) -> String {
    let mut parts = Vec::new();
    for (function, tables) in analyzed {
        parts.push(format!(
            "{}:{}: function {}\n",
            file_of(module, function),
            function.loc.line,
            module.name_of(function)
        ));
        parts.extend(tables.iter().map(Table::to_string));
    }
    parts.join("\n")
}

fn as_json(module: &Module, analyzed: &[(&Function, Vec<Table>)]) -> Value {
    let describe = |(function, tables): &(&Function, Vec<Table>)| {
        let mut entry =
            json!({ "name": module.name_of(function), "file": file_of(module, function), "line": function.loc.line });
        tables.iter().for_each(|table| entry[table.name] = table.json());
        entry
    };
    json!({ "functions": analyzed.iter().map(describe).collect::<Value>() })
}
