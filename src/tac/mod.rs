//! The text form of the IR, described in `docs/tac.md`.
//!
//! `parse` reads lines of tokens into `syntax`, and `resolve` turns names into indices and works out types.

mod infer;
mod lex;
mod names;
mod parse;
mod print;
mod resolve;
mod syntax;

pub use names::Names;
pub use print::{Printer, print, print_function, print_located};

use crate::diagnostic::Diagnostic;
use crate::ir::{Const, Loc, Module, Type};

/// The version of the text form, which a file may state in a first line `tac 1`.
const VERSION: u64 = 1;

/// Reads and verifies `source`, the contents of `file`.
pub fn parse(file: &str, source: &str) -> Result<Module, Diagnostic> {
    parse::unit(source).and_then(|unit| resolve::module(&unit, file)).map_err(|error| {
        let Error { message, at } = error;
        if at.line == 0 {
            Diagnostic::error(format!("{file}: {message}"))
        } else {
            at.point(Diagnostic::error(message), file, source)
        }
    })
}

/// Reads a constant of type `ty`, spelt as an operand is.
pub fn literal(text: &str, ty: Type) -> Option<Const> {
    syntax::Literal { text, ty: None, at: At::default() }.value(Some(ty)).ok()
}

/// A place in the text being read.
#[derive(Clone, Copy, Debug, Default)]
struct At {
    line: u32,
    column: u32,
}

impl At {
    fn error(self, message: impl Into<String>) -> Error {
        Error { message: message.into(), at: self }
    }

    fn in_file(self, file: u32) -> Loc {
        Loc { file, line: self.line, column: self.column }
    }

    fn point(self, diagnostic: Diagnostic, file: &str, source: &str) -> Diagnostic {
        let text = source.lines().nth(self.line as usize - 1).map(str::to_owned);
        diagnostic.at(crate::diagnostic::Position { file: file.to_owned(), line: self.line, column: self.column, text })
    }
}

struct Error {
    message: String,
    at: At,
}
