//! `loopsat opt`: optimizes a file, writes it in some form, and says what changed in each loop.

use std::io::{self, IsTerminal};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use super::input::{Input, Optimization, Program};
use super::{Failure, Outcome, output, stages, terminal};
use crate::bril::{self, Optimized};
use crate::context::{Context, Log};
use crate::diagnostic::Diagnostic;
use crate::front::Language;
use crate::front::bril::{Unit, json, text};
use crate::ir::{Function, Module};
use crate::pipeline::{self, Config, LoopReport, Report};
use crate::{explore, tac, transform, x64};

const EXAMPLES: &str = "\
Examples:
  loopsat opt kernel.c                   say what changes in each loop
  loopsat opt kernel.c -o kernel.o       also write an object file
  loopsat opt kernel.c --emit asm        show the machine code
  bril2json < a.bril | loopsat opt - --emit bril | brili";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(flatten)]
    input: Input,
    #[command(flatten)]
    optimization: Optimization,
    /// Write to this file, or to the standard output for -
    #[arg(short, long, value_name = "OUT", help_heading = "Output")]
    output: Option<PathBuf>,
    /// What to write [default: by the extension of OUT, or else obj]
    #[arg(long, value_name = "FORM", help_heading = "Output")]
    emit: Option<Form>,
    /// Put a source location on each line of --emit ir
    #[arg(long, help_heading = "Output")]
    locations: bool,
    /// Give the report as JSON
    #[arg(long, help_heading = "Output")]
    json: bool,
    /// Give no report
    #[arg(short, long, conflicts_with = "json", help_heading = "Output")]
    quiet: bool,
    #[command(flatten)]
    inspection: stages::Inspection,
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Form {
    /// An ELF object
    Obj,
    /// A listing of the machine code
    Asm,
    /// The IR, as .tac
    Ir,
    /// The terms that the e-graph starts from
    Terms,
    /// Bril, from Bril
    Bril,
}

impl Form {
    fn of(path: &Path) -> Form {
        match path.extension().and_then(|extension| extension.to_str()) {
            Some("s" | "asm") => Form::Asm,
            Some("tac" | "ir") => Form::Ir,
            Some("bril" | "json") => Form::Bril,
            _ => Form::Obj,
        }
    }
}

impl Args {
    /// What to write and where, if anything but the report is wanted.
    fn destination(&self) -> Result<Option<(Form, PathBuf)>, Failure> {
        let standard = Path::new("-");
        let (form, path) = match (self.emit, &self.output) {
            (None, None) => return Ok(None),
            (form, Some(path)) => (form.unwrap_or_else(|| Form::of(path)), path.clone()),
            (Some(Form::Obj), None) if self.input.file != standard => {
                (Form::Obj, Path::new(self.input.file.file_name().unwrap_or_default()).with_extension("o"))
            }
            (Some(form), None) => (form, standard.to_owned()),
        };
        if form == Form::Obj && path == standard && io::stdout().is_terminal() {
            let refusal = Diagnostic::error("an object file is not written to a terminal");
            return Err(Failure::Usage(refusal.with_help("name a file with -o, or use --emit asm")));
        }
        output::check_distinct(&path, &self.inputs())?;
        Ok(Some((form, path)))
    }

    fn inputs(&self) -> Vec<&Path> {
        self.optimization.rules.iter().chain([&self.input.file]).map(PathBuf::as_path).collect()
    }

    fn render(&self, form: Form, program: &Program) -> Result<Vec<u8>, Diagnostic> {
        let compile = |module: &Module| x64::compile(module, &x64::Options::default());
        let mut shown = program.module.clone();
        shown.functions.retain(|function| self.input.selects(program.module.name_of(function)));
        let text = match form {
            Form::Obj => return Ok(compile(&program.module)?.object()),
            Form::Asm => {
                let mut listing = compile(&program.module)?.listing();
                listing.lines.retain(|line| self.input.selects(&shown.symbols[line.function].name));
                listing.to_string()
            }
            Form::Ir if self.locations => tac::print_located(&shown),
            Form::Ir => tac::print(&shown),
            Form::Terms | Form::Bril => unreachable!("these do not come from the optimized module"),
        };
        Ok(text.into_bytes())
    }

    /// What the e-graph starts from, or under `-O0` the terms of the source itself.
    fn terms(&self, module: &mut Module, config: &Config) -> String {
        let is_on = !self.optimization.is_off();
        if is_on {
            pipeline::inline(module, config);
        }
        let terms = |function: &Function| {
            let mut function = function.clone();
            transform::canonicalize(&mut function);
            if is_on {
                let mut context = Context { settings: &config.settings, symbols: &module.symbols, log: Log::default() };
                pipeline::shape(&mut function, &mut context, &mut |_, _| {});
            }
            explore::print_terms(&function, &module.symbols)
        };
        let shown = module.functions.iter().filter(|function| self.input.selects(module.name_of(function)));
        shown.map(terms).collect::<Vec<_>>().join("\n")
    }

    /// Bril for `path`: JSON or text as its extension says, or else as the input is.
    fn rewrite_bril(&self, program: &Program, config: &Config, path: &Path) -> Result<(Report, Vec<u8>), Failure> {
        if program.language != Language::Bril {
            let refusal = Diagnostic::error("only a Bril program can be written as Bril");
            return Err(Failure::Usage(refusal.with_help("--emit ir shows the IR of any program")));
        }
        let unit = Unit::read(&program.source.name, &program.source.text())?;
        let Optimized { program, report, warnings } = if self.optimization.is_off() {
            Optimized { program: unit.program.clone(), report: Report::default(), warnings: Vec::new() }
        } else {
            bril::optimize(&unit, config)?
        };
        warnings.iter().for_each(terminal::report);
        let as_json = path.extension().map_or(unit.is_json, |extension| extension == "json");
        Ok((report, if as_json { json::print(program) } else { text::print(&program) }.into_bytes()))
    }
}

pub fn run(args: Args) -> Outcome {
    let (destination, config) = (args.destination()?, args.optimization.config()?);
    let mut program = args.input.load()?;
    let (mut report, bytes) = match &destination {
        Some((Form::Bril, path)) => args.rewrite_bril(&program, &config, path)?,
        Some((Form::Terms, _)) => (Report::default(), args.terms(&mut program.module, &config).into_bytes()),
        _ => {
            let is_on = !args.optimization.is_off();
            let report =
                if is_on { args.inspection.optimize(&mut program.module, &config)? } else { Report::default() };
            let bytes = destination.as_ref().map(|&(form, _)| args.render(form, &program)).transpose()?;
            (report, bytes.unwrap_or_default())
        }
    };
    report.loops.retain(|entry| args.input.selects(&entry.function));

    if let Some((_, path)) = &destination {
        let mut inputs = args.inputs();
        inputs.extend(program.module.files.iter().map(Path::new));
        output::write(path, bytes, &inputs)?;
    }
    let text = match () {
        () if args.json => serde_json::to_string_pretty(&report).expect("a report is plain data") + "\n",
        () if args.quiet || (report.loops.is_empty() && destination.is_some()) => String::new(),
        () if args.optimization.is_off() => format!("{}: not optimized\n", program.source.name),
        () if report.loops.is_empty() => format!("{}: no loops\n", program.source.name),
        () => report.loops.iter().map(describe).collect(),
    };
    match destination {
        Some((_, path)) if path == Path::new("-") => terminal::note(text),
        _ => output::print(text)?,
    }
    Ok(ExitCode::SUCCESS)
}

fn describe(entry: &LoopReport) -> String {
    let LoopReport { file, line, function, cycles_before, .. } = entry;
    let mut text = format!("{file}:{line}: loop in {function}\n");
    text.extend(entry.done.iter().map(|done| format!("    {done}\n")));
    text.extend(entry.obstacles.iter().map(|obstacle| format!("    note: {obstacle}\n")));
    let after = entry.cycles_after.map_or("no loop".to_owned(), |cycles| format!("{cycles:.2}"));
    text + &format!("    estimated cycles per iteration: {cycles_before:.2} -> {after}\n")
}
