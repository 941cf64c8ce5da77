//! What goes to the standard error: diagnostics with their source line, in colour on a terminal.

use std::io::{self, IsTerminal, Write};

use codespan_reporting::diagnostic::{Diagnostic as Report, Label};
use codespan_reporting::files::{Error, Files};
use codespan_reporting::term::termcolor::Buffer;
use codespan_reporting::term::{self, Config};

use crate::diagnostic::{Diagnostic, Position, Severity};

/// A longer source line is not shown.
const LONGEST_LINE: usize = 400;

/// Whether to write colour to `stream`.
pub fn has_colour(stream: &impl IsTerminal) -> bool {
    let set = |name| std::env::var_os(name).filter(|value| !value.is_empty());
    let forced = set("CLICOLOR_FORCE").is_some_and(|value| value != "0");
    set("NO_COLOR").is_none() && (forced || (stream.is_terminal() && set("TERM").is_none_or(|term| term != "dumb")))
}

/// Writes `text` to the standard error. If that is closed, there is nowhere to say so.
pub fn note(text: impl AsRef<[u8]>) {
    let _ = io::stderr().write_all(text.as_ref());
}

/// Shows an error or a warning.
pub fn report(diagnostic: &Diagnostic) {
    let mut report = if diagnostic.severity == Severity::Error { Report::error() } else { Report::warning() };
    report.notes.extend(diagnostic.help.iter().map(|help| format!("help: {help}")));
    report.message = diagnostic.message.clone();
    let position = diagnostic.position.as_deref();
    let line = Line { position, text: position.and_then(|at| at.text.as_deref()).unwrap_or_default() };
    match position {
        Some(at) if at.text.is_some() && line.text.len() <= LONGEST_LINE => {
            report.labels.push(Label::primary((), line.word_at(at.column)));
        }
        Some(at) => report.message = format!("{}:{}:{}: {}", at.file, at.line, at.column, diagnostic.message),
        None => {}
    }
    let mut buffer = if has_colour(&io::stderr()) { Buffer::ansi() } else { Buffer::no_color() };
    match term::emit_to_write_style(&mut buffer, &Config::default(), &line, &report) {
        Ok(()) => note([buffer.as_slice().trim_ascii_end(), b"\n"].concat()),
        Err(_) => note(format!("{diagnostic}\n")),
    }
}

/// A file of which one line is known.
struct Line<'a> {
    position: Option<&'a Position>,
    text: &'a str,
}

impl Line<'_> {
    /// The bytes of the word or single character at `column`.
    fn word_at(&self, column: u32) -> std::ops::Range<usize> {
        let start =
            self.text.char_indices().nth(column.saturating_sub(1) as usize).map_or(self.text.len(), |(at, _)| at);
        let word = self.text[start..].chars().take_while(|&c| c.is_alphanumeric() || c == '_');
        start..start + word.map(char::len_utf8).sum::<usize>()
    }
}

impl<'a> Files<'a> for Line<'a> {
    type FileId = ();
    type Name = &'a str;
    type Source = &'a str;

    fn name(&'a self, (): ()) -> Result<&'a str, Error> {
        self.position.map(|at| at.file.as_str()).ok_or(Error::FileMissing)
    }

    fn source(&'a self, (): ()) -> Result<&'a str, Error> {
        Ok(self.text)
    }

    fn line_index(&'a self, (): (), _byte: usize) -> Result<usize, Error> {
        Ok(0)
    }

    fn line_number(&'a self, (): (), _index: usize) -> Result<usize, Error> {
        self.position.map(|at| at.line as usize).ok_or(Error::FileMissing)
    }

    fn line_range(&'a self, (): (), _index: usize) -> Result<std::ops::Range<usize>, Error> {
        Ok(0..self.text.len())
    }
}
