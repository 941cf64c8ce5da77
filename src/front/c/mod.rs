//! C11, with the GNU forms that real code uses.
//!
//! The system's preprocessor makes text, `token` splits it, `parse` builds the typed tree of `ast`, and `lower`
//! turns the part of that tree that the program can reach into IR.

mod ast;
mod data;
mod fold;
mod layout;
mod literal;
mod lower;
mod operator;
mod parse;
mod preprocess;
mod problem;
mod quoted;
mod reporter;
mod token;
mod types;

use std::path::PathBuf;

pub use preprocess::preprocess;

use crate::diagnostic::{Diagnostic, Severity};
use crate::ir::{Module, Visibility};

/// How C source is read.
#[derive(Clone, Debug, Default)]
pub struct Options {
    /// Arguments for the system's `cc -E`, such as `-Iinclude` and `-DN=4`.
    pub preprocessor: Vec<String>,
    /// Where the preprocessor writes the rule that `-MD` and the like ask for.
    pub dependency_file: Option<PathBuf>,
    /// Signed arithmetic wraps.
    pub wrapv: bool,
    /// Plain `char` is unsigned.
    pub unsigned_char: bool,
    /// Calls to `memcpy`, `sqrt` and the like stay calls.
    pub no_builtin: bool,
    /// `inline` and `extern inline` swap meanings, as before C99.
    pub gnu89_inline: bool,
    /// Keywords that the chosen standard leaves free for use as names.
    pub free_words: Vec<&'static str>,
    /// Of definitions that state none.
    pub visibility: Visibility,
}

/// A module, and the warnings about its source.
pub type Compiled = (Module, Vec<Diagnostic>);

/// Preprocesses and compiles `source`, the contents of the file `name`.
pub fn compile(name: &str, source: impl AsRef<[u8]>, options: &Options) -> Result<Compiled, Diagnostic> {
    let source = source.as_ref();
    let (text, mut warnings) = preprocess(name, source, options)?;
    let read = |file: &str| if file == name { Some(source.to_vec()) } else { preprocess::read_regular(file) };
    let (module, more) = translate(name, &text, options, &read)?;
    warnings.extend(more);
    Ok((module, warnings))
}

/// Compiles text that needs no preprocessing. It starts no other program and reads no file.
pub fn compile_preprocessed(name: &str, text: &[u8], options: &Options) -> Result<Compiled, Diagnostic> {
    translate(name, text, options, &|file| (file == name).then(|| text.to_vec()))
}

/// The parser's limits assume the stack of `threads::with_room`.
fn translate(name: &str, text: &[u8], options: &Options, read: reporter::Reader) -> Result<Compiled, Diagnostic> {
    let (source, failure) = token::split(name, text, options);
    let mut reporter = reporter::Reporter::new(&source, read);
    let translated = failure.map_or_else(|| parse::unit(&source, options), Err).and_then(|(unit, warnings)| {
        let module = lower::module(unit, source.files.clone(), options)?;
        Ok((module, warnings))
    });
    let (module, warnings) = translated.map_err(|problem| reporter.describe(problem, Severity::Error))?;
    Ok((module, warnings.into_iter().map(|warning| reporter.describe(warning, Severity::Warning)).collect()))
}
