//! Bril, with its memory, float, char and bitcast extensions.
//!
//! `text` and `json` read and write `syntax`. `lower` checks types and makes IR, and `entry` gives it a C `main`.

mod cells;
mod entry;
pub mod json;
mod lower;
pub mod signatures;
pub mod syntax;
pub mod text;

pub use cells::CELL_BYTES;
pub use lower::{Lowered, Target, lower};

use crate::diagnostic::{Diagnostic, Position};
use crate::ir::{Loc, Module};
use syntax::Program;

/// A fault in a program.
#[derive(Debug)]
pub struct Error {
    pub message: String,
    pub loc: Loc,
}

fn fail<T>(loc: Loc, message: impl Into<String>) -> Result<T, Error> {
    Err(Error { message: message.into(), loc })
}

/// A program, and the text that its locations refer to.
pub struct Unit {
    pub program: Program,
    pub is_json: bool,
    file: String,
    text: String,
}

impl Unit {
    /// Reads `source`, the contents of `file`, in either form.
    pub fn read(file: &str, source: &str) -> Result<Unit, Diagnostic> {
        if !source.trim_start().starts_with('{') {
            let program = text::parse(source).map_err(|error| point(error, file, source))?;
            return Ok(Unit { program, is_json: false, file: file.to_owned(), text: source.to_owned() });
        }
        let mut program = json::parse(file, source)?;
        text::locate(&mut program);
        Ok(Unit { text: text::print(&program), program, is_json: true, file: format!("{file} as text") })
    }

    pub fn lower(&self, target: Target) -> Result<Lowered, Diagnostic> {
        let mut lowered = lower(&self.program, target).map_err(|error| point(error, &self.file, &self.text))?;
        lowered.module.files = vec![self.file.clone()];
        Ok(lowered)
    }
}

fn point(Error { message, loc }: Error, file: &str, source: &str) -> Diagnostic {
    let text = source.lines().nth((loc.line as usize).wrapping_sub(1)).map(str::to_owned);
    Diagnostic::error(message).at(Position { file: file.to_owned(), line: loc.line, column: loc.column, text })
}

/// Translates `source`, the contents of `file`, to a module that needs only the C library.
pub fn compile(file: &str, source: &str) -> Result<Module, Diagnostic> {
    Ok(Unit::read(file, source)?.lower(Target::Machine)?.module)
}
