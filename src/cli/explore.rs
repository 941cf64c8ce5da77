//! `loopsat explore`: a prompt for trying other rewrites, which also reads a script.

use std::cell::RefCell;
use std::io::{self, IsTerminal};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use rustyline::completion::{Completer, FilenameCompleter};
use rustyline::error::ReadlineError;
use rustyline::history::DefaultHistory;
use rustyline::validate::{ValidationContext, ValidationResult, Validator};
use rustyline::{CompletionType, Config, Editor};

use super::input::{Input, Optimization};
use super::{Failure, Outcome, output, terminal};
use crate::diagnostic::Diagnostic;
use crate::explore::{self, Reply, Session};
use crate::front::Source;

const EXAMPLES: &str = "\
At the prompt, `help` lists the commands. `check` and `time` run the function unconfined.

Examples:
  loopsat explore kernel.c                     start at the hottest loop
  echo 'best 3' | loopsat explore kernel.c     read commands from the standard input";

const PROMPT: &str = "> ";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(flatten)]
    subject: Subject,
}

/// What is explored or explained.
#[derive(clap::Args)]
pub struct Subject {
    #[command(flatten)]
    input: Input,
    #[command(flatten)]
    optimization: Optimization,
}

impl Subject {
    /// A session, and the files that it must not write over. `-O0` starts it with everything turned off.
    pub fn open(&self) -> Result<(Session, Vec<PathBuf>), Failure> {
        let (mut config, program) = (self.optimization.config()?, self.input.load()?);
        if self.optimization.is_off() {
            config.settings.disabled = config.names().map(|(name, _)| name.to_owned()).collect();
        }
        let named = self.optimization.rules.iter().chain([&self.input.file]).cloned();
        let inputs = named.chain(program.module.files.iter().map(PathBuf::from)).collect();
        Ok((Session::new(program.source, program.module, config, self.input.function.clone())?, inputs))
    }
}

pub fn run(Args { subject }: Args) -> Outcome {
    if subject.input.file == Path::new("-") {
        return Err(Failure::Usage(Diagnostic::error("the standard input is for commands, so name a file to explore")));
    }
    let (session, inputs) = subject.open()?;
    let shell = Shell { session: RefCell::new(session), inputs };
    if io::stdin().is_terminal() { converse(&shell) } else { replay(&shell) }
}

struct Shell {
    session: RefCell<Session>,
    inputs: Vec<PathBuf>,
}

impl Shell {
    /// Carries out a line and shows what comes of it. Says whether all went well.
    fn obey(&self, line: &str) -> bool {
        let deliver = |Reply { text, file }| {
            file.iter().try_for_each(|(path, bytes)| output::write(path, bytes, &self.inputs))?;
            output::print(text)
        };
        explore::run(&mut self.session.borrow_mut(), line).and_then(deliver).inspect_err(terminal::report).is_ok()
    }
}

fn is_blank(line: &str) -> bool {
    line.is_empty() || line.starts_with(['#', ';'])
}

fn is_farewell(line: &str) -> bool {
    matches!(line, "quit" | "exit")
}

/// A rule goes on until its brackets close.
fn is_unfinished(text: &str) -> bool {
    text.trim_start_matches([' ', '(']).starts_with("rule") && text.matches('(').count() > text.matches(')').count()
}

/// Shows each command before its answer. A mistake does not end the script, but makes its status 1.
fn replay(shell: &Shell) -> Outcome {
    let script = Source::read(Path::new("-"))?.text();
    let (mut lines, mut status) = (script.lines().map(str::trim).filter(|line| !is_blank(line)), ExitCode::SUCCESS);
    while let Some(mut command) = lines.next().filter(|line| !is_farewell(line)).map(str::to_owned) {
        while let Some(more) = is_unfinished(&command).then(|| lines.next()).flatten() {
            command.extend(["\n  ", more]);
        }
        output::print(format!("{PROMPT}{command}\n"))?;
        if !shell.obey(&command) {
            status = ExitCode::FAILURE;
        }
    }
    Ok(status)
}

fn converse(shell: &Shell) -> Outcome {
    let broken = |error: ReadlineError| Diagnostic::error(format!("cannot use the terminal: {error}"));
    let config = Config::builder().auto_add_history(true).completion_type(CompletionType::List).build();
    let mut editor = Editor::<&Shell, DefaultHistory>::with_config(config).map_err(broken)?;
    editor.set_helper(Some(shell));
    output::print(format!("{}\nTry `best`, `why` or `help`.\n", shell.session.borrow().place()))?;
    loop {
        match editor.readline(PROMPT) {
            Ok(line) if is_farewell(line.trim()) => return Ok(ExitCode::SUCCESS),
            Ok(lines) if lines.trim_start_matches([' ', '(']).starts_with("rule ") => _ = shell.obey(lines.trim()),
            // Several lines come at once when they are pasted.
            Ok(lines) => {
                lines.lines().map(str::trim).filter(|line| !is_blank(line)).for_each(|line| _ = shell.obey(line))
            }
            Err(ReadlineError::Interrupted) => {}
            Err(ReadlineError::Eof) => return Ok(ExitCode::SUCCESS),
            Err(error) => return Err(broken(error).into()),
        }
    }
}

impl Completer for &Shell {
    type Candidate = String;

    fn complete(&self, line: &str, position: usize, _: &rustyline::Context) -> rustyline::Result<(usize, Vec<String>)> {
        let start = line[..position].rfind(' ').map_or(0, |space| space + 1);
        let Some(mut words) = explore::completions(&self.session.borrow(), &line[..start]) else {
            let (start, files) = FilenameCompleter::new().complete_path(line, position)?;
            return Ok((start, files.into_iter().map(|file| file.replacement).collect()));
        };
        words.retain(|word| word.starts_with(&line[start..position]));
        words.dedup();
        Ok((start, words))
    }
}

impl Validator for &Shell {
    fn validate(&self, context: &mut ValidationContext) -> rustyline::Result<ValidationResult> {
        Ok(if is_unfinished(context.input()) { ValidationResult::Incomplete } else { ValidationResult::Valid(None) })
    }
}

impl rustyline::hint::Hinter for &Shell {
    type Hint = String;
}

impl rustyline::highlight::Highlighter for &Shell {}

impl rustyline::Helper for &Shell {}
