//! The arguments that commands share: which program to read, and how to optimize it.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use super::{Failure, terminal};
use crate::context::Settings;
use crate::diagnostic::Diagnostic;
use crate::front::{self, Language, Source, c};
use crate::ir::{Function, Linkage, Module};
use crate::pipeline::{self, Config, Report};

/// A source file.
#[derive(clap::Args, Clone, Debug)]
pub struct Input {
    /// A C, Bril or .tac file, or - for the standard input
    #[arg(value_hint = clap::ValueHint::FilePath)]
    pub file: PathBuf,
    /// Work on this function
    #[arg(long, value_name = "NAME")]
    pub function: Option<String>,
    /// Search this directory for C headers
    #[arg(short = 'I', value_name = "DIR", help_heading = "Input")]
    pub include: Vec<PathBuf>,
    /// Define a C macro
    #[arg(short = 'D', value_name = "NAME[=VALUE]", help_heading = "Input")]
    pub define: Vec<String>,
    /// Let signed arithmetic in C wrap
    #[arg(long, help_heading = "Input")]
    pub wrapv: bool,
    /// The file's language [default: by its extension, or else its contents]
    #[arg(short = 'x', long, help_heading = "Input")]
    pub language: Option<Language>,
}

/// A source file, translated to IR.
pub struct Program {
    pub source: Source,
    pub language: Language,
    pub module: Module,
}

impl Input {
    pub fn c_options(&self) -> c::Options {
        let includes = self.include.iter().flat_map(|directory| ["-I".to_owned(), directory.display().to_string()]);
        let defines = self.define.iter().flat_map(|definition| ["-D".to_owned(), definition.clone()]);
        let mut options = c::Options::default();
        options.preprocessor.extend(includes.chain(defines));
        options.wrapv = self.wrapv;
        options
    }

    /// Reads the file, shows its warnings, and exports `--function`.
    pub fn load(&self) -> Result<Program, Diagnostic> {
        let source = Source::read(&self.file)?;
        let language = self.language.unwrap_or_else(|| Language::of(&source));
        let (module, warnings) = front::compile(&source, language, &self.c_options())?;
        warnings.iter().for_each(terminal::report);
        let mut program = Program { source, language, module };
        if let Some(name) = &self.function {
            // The optimizer is free to drop or to specialize an internal function.
            let symbol = program.function_named(name)?.symbol;
            let linkage = &mut program.module.symbols[symbol].linkage;
            if *linkage == Linkage::Internal {
                *linkage = Linkage::External;
            }
        }
        Ok(program)
    }

    /// Whether `--function` is absent or is `name`.
    pub fn selects(&self, name: &str) -> bool {
        self.function.as_deref().is_none_or(|chosen| chosen == name)
    }

    /// For a command that needs one function: `--function`, or the only one that the file exports besides `main`.
    pub fn one_function<'p>(&self, program: &'p Program) -> Result<&'p Function, Diagnostic> {
        if let Some(name) = &self.function {
            return program.function_named(name);
        }
        let module = &program.module;
        let is_kernel = |function: &&Function| {
            module.symbols[function.symbol].linkage != Linkage::Internal && module.name_of(function) != "main"
        };
        match module.functions.iter().filter(is_kernel).collect::<Vec<_>>()[..] {
            [only] => Ok(only),
            [] if module.functions.len() == 1 => Ok(&module.functions[0]),
            _ => Err(Diagnostic::error("say which function to use with --function").with_help(program.definitions())),
        }
    }
}

impl Program {
    pub fn function_named(&self, name: &str) -> Result<&Function, Diagnostic> {
        self.module.function_named(name).ok_or_else(|| {
            Diagnostic::error(format!("{} defines no function `{name}`", self.source.name))
                .with_help(self.definitions())
        })
    }

    /// Adds the source line to a diagnostic that has only a position.
    pub fn quote(&self, mut diagnostic: Diagnostic) -> Diagnostic {
        if let Some(position) = diagnostic.position.as_mut().filter(|position| position.text.is_none()) {
            let path = Path::new(&position.file);
            let text = if position.file == self.source.name {
                Some(self.source.text())
            } else {
                path.is_file().then(|| Source::read(path).ok()).flatten().map(|header| header.text())
            };
            position.text = text.and_then(|text| Some(text.lines().nth(position.line as usize - 1)?.to_owned()));
        }
        diagnostic
    }

    fn definitions(&self) -> String {
        const SHOWN: usize = 12;
        let written = self.module.functions.iter().filter(|function| function.loc.line != 0);
        let names: Vec<&str> = written.map(|function| self.module.name_of(function)).collect();
        match names.len() {
            0 => "it defines no functions".to_owned(),
            1..=SHOWN => format!("it defines {}", names.join(", ")),
            count => format!("it defines {} and {} more", names[..SHOWN].join(", "), count - SHOWN),
        }
    }
}

/// How to optimize.
#[derive(clap::Args, Clone, Debug, Default)]
pub struct Optimization {
    /// -O0 turns optimization off; the other levels are all the default
    #[arg(short = 'O', value_name = "LEVEL", value_parser = ["0", "1", "2", "3"], hide_possible_values = true)]
    #[arg(overrides_with = "level", help_heading = "Optimization")]
    pub level: Option<String>,
    /// Add the rewrite rules in this file, after testing them
    #[arg(long, value_name = "FILE", help_heading = "Optimization")]
    pub rules: Vec<PathBuf>,
    /// Do not test the rules given with --rules
    #[arg(long, help_heading = "Optimization")]
    pub unchecked_rules: bool,
    /// Turn off a rule or a family; `loopsat rules list` names them
    #[arg(long, value_name = "RULE_OR_FAMILY", value_delimiter = ',', help_heading = "Optimization")]
    pub disable: Vec<String>,
    /// Let floats be reassociated and fused, which changes results
    #[arg(long, help_heading = "Optimization")]
    pub fast_math: bool,
}

impl Optimization {
    pub fn is_off(&self) -> bool {
        self.level.as_deref() == Some("0")
    }

    pub fn settings(&self) -> Settings {
        let disabled = self.disable.iter().cloned().collect();
        Settings { disabled, fast_math: self.fast_math, contract: self.fast_math, ..Settings::default() }
    }

    /// The settings and the rules. It refuses a wrong rule, and a name that nothing has.
    pub fn config(&self) -> Result<Config, Failure> {
        let mut config = Config { settings: self.settings(), ..Config::default() };
        let mut added = Vec::new();
        for path in &self.rules {
            let source = Source::read(path)?;
            added.extend(config.rules.load(&source.name, &source.text())?);
        }
        for rule in added.iter().filter(|_| !self.unchecked_rules) {
            crate::verify::rules::admit(rule)?.iter().for_each(terminal::report);
        }
        check_disabled(&config).map_err(Failure::Usage)?;
        Ok(config)
    }

    /// Optimizes `module`, unless `-O0` is given.
    pub fn apply(&self, module: &mut Module) -> Result<Report, Failure> {
        let config = self.config()?;
        Ok(if self.is_off() { Report::default() } else { pipeline::optimize(module, &config) })
    }
}

/// Refuses to disable what does not exist, and suggests what may have been meant.
fn check_disabled(config: &Config) -> Result<(), Diagnostic> {
    let known: BTreeSet<&str> = config.names().flat_map(|(name, family)| [name, family]).collect();
    let unknown = config.settings.disabled.iter().find(|name| !known.contains(name.as_str()));
    unknown.map_or(Ok(()), |name| {
        Err(Diagnostic::unknown("rule or family", name, known, "`loopsat rules list` names them"))
    })
}
