//! `loopsat cc`: compiles C behind gcc's flags, and links through the system's `cc`.

mod flags;
mod warnings;

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};

use self::flags::{Flags, Goal, Item};
use super::{Failure, Outcome, output, terminal};
use crate::diagnostic::{Diagnostic, Severity};
use crate::front::{Source, c};
use crate::ir::Module;
use crate::pipeline::{self, Config};
use crate::x64;

const VERSION: &str = concat!("loopsat cc ", env!("CARGO_PKG_VERSION"), "\nTarget: x86_64-linux-gnu (x86-64-v3)\n");

const HELP: &str = "\
Compile and link with gcc's flags

Usage: loopsat cc [FLAGS] FILES...

  -c, -E, -fsyntax-only          stop before linking, after preprocessing, or after checking
  -o FILE                        name the output
  -O0                            do not optimize; every other level is the default
  -I -D -U -include -std= -MD -MF ...    as for gcc's preprocessor
  -l -L -shared -static -Wl, ...         as for gcc's linker
  -w, -Wno-NAME, -Werror         hide warnings, or make them errors
  -fPIC, -fvisibility=           compile for a shared library
  -fwrapv                        let signed arithmetic wrap
  -ffast-math, -ffp-contract=fast        let floats be reassociated and fused, or only fused
  --rules FILE, --disable NAME   add or turn off rewrites

A flag that would change the program's meaning and is not supported is an error.

Examples:
  loopsat cc -c kernel.c
  loopsat cc main.c kernel.o -lm -o program
  make CC=\"loopsat cc\"
";

#[derive(clap::Args)]
pub struct Args {
    /// Flags and files, as for gcc
    #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
    arguments: Vec<String>,
}

pub fn run(args: Args) -> Outcome {
    let flags = Flags::parse(with_response_files(args.arguments)?).map_err(Failure::Usage)?;
    match flags.query.as_deref() {
        Some("--version") => return Ok(output::print(VERSION).map(|()| ExitCode::SUCCESS)?),
        Some("--help") => return Ok(output::print(HELP).map(|()| ExitCode::SUCCESS)?),
        Some(query) => return system_cc([query.into()]),
        None if flags.verbose => terminal::note(VERSION),
        None => {}
    }
    let mut config = flags.optimization.config()?;
    config.settings.contract = flags.contract.unwrap_or(config.settings.contract);
    Driver { flags, config }.run()
}

/// Replaces each `@FILE` by the words in it.
fn with_response_files(arguments: Vec<String>) -> Result<Vec<String>, Diagnostic> {
    let mut words = Vec::new();
    for argument in arguments {
        let Some(path) = argument.strip_prefix('@') else {
            words.push(argument);
            continue;
        };
        let text = Source::read(Path::new(path))?.text();
        let (mut letters, mut word, mut quote) = (text.chars(), None::<String>, None);
        while let Some(letter) = letters.next() {
            match letter {
                '\\' => word.get_or_insert_default().extend(letters.next()),
                '"' | '\'' if quote.is_none_or(|open| open == letter) => quote = quote.xor(Some(letter)),
                _ if letter.is_whitespace() && quote.is_none() => words.extend(word.take()),
                _ => word.get_or_insert_default().push(letter),
            }
        }
        words.extend(word);
    }
    Ok(words)
}

fn system_cc(arguments: impl IntoIterator<Item = OsString>) -> Outcome {
    let status = Command::new("cc").args(arguments).status().map_err(|error| {
        Diagnostic::error(format!("cannot run the system's `cc`: {error}"))
            .with_help("install gcc or clang, so that `cc` is on the PATH")
    })?;
    Ok(if status.success() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

struct Driver {
    flags: Flags,
    config: Config,
}

impl Driver {
    fn sources(&self) -> impl Iterator<Item = (&Path, bool)> {
        self.flags.items.iter().filter_map(|item| match item {
            Item::Source { path, preprocessed } => Some((path.as_path(), *preprocessed)),
            _ => None,
        })
    }

    fn inputs(&self) -> Vec<&Path> {
        let files = self.flags.items.iter().filter_map(|item| match item {
            Item::Source { path, .. } | Item::File(path) => Some(path),
            Item::LinkerFlag(_) => None,
        });
        files.chain(&self.flags.optimization.rules).map(PathBuf::as_path).collect()
    }

    fn run(&self) -> Outcome {
        let Flags { goal, output, items, .. } = &self.flags;
        let is_library =
            |item: &Item| matches!(item, Item::LinkerFlag(flag) if flag == "-l" || flag.starts_with("-Wl,"));
        let has_objects = items.iter().any(|item| matches!(item, Item::File(_)) || is_library(item));
        match self.sources().count() {
            0 if *goal == Goal::Link && has_objects => {}
            0 if self.flags.verbose => return Ok(ExitCode::SUCCESS),
            0 => return Err(Failure::Usage(Diagnostic::error("no input files").with_help("see `loopsat cc --help`"))),
            2.. if output.is_some() && *goal != Goal::Link => {
                return Err(Failure::Usage(Diagnostic::error(
                    "with -c or -E, -o can name the output of only one file",
                )));
            }
            _ => {}
        }
        for path in output.iter().chain(&self.flags.dependency_file) {
            output::check_distinct(path, &self.inputs())?;
        }
        for flag in &self.flags.unmet {
            let warning = Diagnostic::warning(format!("`{flag}` has no effect: loopsat adds no hardening"));
            self.flags.warnings.judge(warning.clone()).inspect(|_| terminal::report(&warning));
        }
        for (path, preprocessed) in self.sources() {
            match goal {
                Goal::Preprocess => self.preprocess(path)?,
                Goal::Check => drop(self.translate(path, preprocessed)?),
                Goal::Compile => self.compile(path, preprocessed, &self.product(path))?,
                Goal::Link => break,
            }
        }
        if *goal == Goal::Link { self.link() } else { Ok(ExitCode::SUCCESS) }
    }

    /// What `source` goes into: the output, or else the object named after it.
    fn product(&self, source: &Path) -> PathBuf {
        let named_after = || Path::new(source.file_name().unwrap_or_default()).with_extension("o");
        self.flags.output.clone().unwrap_or_else(named_after)
    }

    /// The options for one source. The preprocessor cannot work out the names for `-MD` itself.
    fn options(&self, source: &Path) -> c::Options {
        let (mut options, product) = (self.flags.c.clone(), self.product(source));
        let usual = self.flags.dependencies.then(|| product.with_extension("d"));
        options.dependency_file = self.flags.dependency_file.clone().or(usual);
        if self.flags.dependencies && !self.flags.has_dependency_target && self.flags.goal != Goal::Preprocess {
            options.preprocessor.extend(["-MQ".to_owned(), product.display().to_string()]);
        }
        options
    }

    fn show(&self, warnings: Vec<Diagnostic>) -> Result<(), Diagnostic> {
        for warning in warnings.into_iter().filter_map(|warning| self.flags.warnings.judge(warning)) {
            if warning.severity == Severity::Error {
                return Err(warning);
            }
            terminal::report(&warning);
        }
        Ok(())
    }

    fn preprocess(&self, path: &Path) -> Result<(), Diagnostic> {
        let source = Source::read(path)?;
        let (text, warnings) = c::preprocess(&source.name, &source.bytes, &self.options(path))?;
        self.show(warnings)?;
        output::write(self.flags.output.as_deref().unwrap_or(Path::new("-")), text, &self.inputs())
    }

    fn translate(&self, path: &Path, preprocessed: bool) -> Result<Module, Diagnostic> {
        let (source, options) = (Source::read(path)?, self.options(path));
        let (module, warnings) = match preprocessed {
            true => c::compile_preprocessed(&source.name, &source.bytes, &options)?,
            false => c::compile(&source.name, &source.bytes, &options)?,
        };
        self.show(warnings).map(|()| module)
    }

    fn compile(&self, path: &Path, preprocessed: bool, object: &Path) -> Result<(), Diagnostic> {
        let mut module = self.translate(path, preprocessed)?;
        if !self.flags.optimization.is_off() {
            pipeline::optimize(&mut module, &self.config);
        }
        let bytes = x64::compile(&module, &x64::Options { pic: self.flags.pic })?.object();
        let mut inputs = self.inputs();
        inputs.extend(module.files.iter().map(Path::new));
        output::write(object, bytes, &inputs)
    }

    fn link(&self) -> Outcome {
        let failed = |error| Diagnostic::error(format!("cannot make a temporary directory: {error}"));
        let folder = tempfile::tempdir().map_err(failed)?;
        let mut arguments: Vec<OsString> = Vec::new();
        for (position, item) in self.flags.items.iter().enumerate() {
            arguments.push(match item {
                Item::Source { path, preprocessed } => {
                    let stem = path.file_stem().unwrap_or_default().display();
                    let object = folder.path().join(format!("{position}-{stem}.o"));
                    self.compile(path, *preprocessed, &object)?;
                    object.into()
                }
                Item::File(path) => path.into(),
                Item::LinkerFlag(flag) => flag.into(),
            });
        }
        arguments.extend(self.flags.output.iter().flat_map(|output| ["-o".into(), output.into()]));
        system_cc(arguments)
    }
}
