//! What is wrong with a program.

use crate::ir::Loc;

pub type Result<T> = std::result::Result<T, Problem>;

#[derive(Clone, Debug)]
pub struct Problem {
    pub loc: Loc,
    pub message: String,
    /// The program may be valid, so this matters only if emitted code meets it.
    pub unsupported: bool,
}

impl Problem {
    pub fn new(loc: Loc, message: impl Into<String>) -> Problem {
        Problem { loc, message: message.into(), unsupported: false }
    }

    pub fn unsupported(loc: Loc, construct: impl std::fmt::Display) -> Problem {
        Problem { loc, message: format!("{construct} is not supported"), unsupported: true }
    }
}

pub fn fail<T>(loc: Loc, message: impl Into<String>) -> Result<T> {
    Err(Problem::new(loc, message))
}

/// Reads UTF-8, or else Latin-1.
pub fn shown(bytes: &[u8]) -> String {
    str::from_utf8(bytes).map_or_else(|_| bytes.iter().copied().map(char::from).collect(), str::to_owned)
}
