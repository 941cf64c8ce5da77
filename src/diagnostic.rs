//! What is said about bad input: the cause, and the place with its source line.

use std::fmt;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Severity {
    Warning,
    Error,
}

/// A position in a file. Lines and columns count from 1.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Position {
    pub file: String,
    pub line: u32,
    pub column: u32,
    /// The line itself, where it could be read.
    pub text: Option<String>,
}

impl Position {
    /// The byte `offset` of `source`, the contents of `file`.
    pub(crate) fn of_offset(file: &str, source: &str, offset: usize) -> Position {
        let before = &source[..source.floor_char_boundary(offset)];
        let start = before.rfind('\n').map_or(0, |newline| newline + 1);
        Position {
            file: file.to_owned(),
            line: before.matches('\n').count() as u32 + 1,
            column: before[start..].chars().count() as u32 + 1,
            text: source[start..].lines().next().map(str::to_owned),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Diagnostic {
    pub severity: Severity,
    pub message: String,
    pub position: Option<Box<Position>>,
    /// What to do about it.
    pub help: Option<String>,
}

impl Diagnostic {
    pub fn error(message: impl Into<String>) -> Diagnostic {
        Diagnostic { severity: Severity::Error, message: message.into(), position: None, help: None }
    }

    pub fn warning(message: impl Into<String>) -> Diagnostic {
        Diagnostic { severity: Severity::Warning, ..Diagnostic::error(message) }
    }

    /// There is no `kind` of thing called `name`. The help names the nearest of those `known`, and ends with `advice`.
    pub fn unknown<'a>(kind: &str, name: &str, known: impl IntoIterator<Item = &'a str>, advice: &str) -> Diagnostic {
        let is_near = |other: &&str| {
            let is_part = name.len().min(other.len()) > 2 && (other.contains(name) || name.contains(other));
            is_part || 3 * edits(name, other) <= name.len().max(3) + 2
        };
        let nearest = known.into_iter().filter(is_near).min_by_key(|other| edits(name, other));
        let guess = nearest.map(|other| format!("did you mean `{other}`? ")).unwrap_or_default();
        Diagnostic::error(format!("there is no {kind} `{name}`")).with_help(guess + advice)
    }

    pub fn at(self, position: Position) -> Diagnostic {
        Diagnostic { position: Some(Box::new(position)), ..self }
    }

    /// Points at the byte `offset` of `source`, the contents of `file`.
    pub fn at_offset(self, file: &str, source: &str, offset: usize) -> Diagnostic {
        self.at(Position::of_offset(file, source, offset))
    }

    pub fn with_help(self, help: impl Into<String>) -> Diagnostic {
        Diagnostic { help: Some(help.into()), ..self }
    }
}

/// How many bytes have to be inserted, removed or replaced to turn one word into the other.
fn edits(from: &str, to: &str) -> usize {
    let mut row: Vec<usize> = (0..=to.len()).collect();
    for (index, a) in from.bytes().enumerate() {
        let mut diagonal = std::mem::replace(&mut row[0], index + 1);
        for (at, b) in to.bytes().enumerate() {
            let fewest = (diagonal + usize::from(a != b)).min(row[at].min(row[at + 1]) + 1);
            diagonal = std::mem::replace(&mut row[at + 1], fewest);
        }
    }
    row[to.len()]
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(position) = &self.position {
            write!(out, "{}:{}:{}: ", position.file, position.line, position.column)?;
        }
        out.write_str(&self.message)?;
        self.help.iter().try_for_each(|help| write!(out, " ({help})"))
    }
}

impl std::error::Error for Diagnostic {}
