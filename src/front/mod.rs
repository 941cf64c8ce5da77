//! Source text to IR.

pub mod bril;
pub mod c;
pub mod text;

use std::path::Path;

pub use text::Source;

use crate::diagnostic::Diagnostic;
use crate::ir::Module;
use crate::tac;

/// A language that loopsat reads.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
#[non_exhaustive]
pub enum Language {
    /// C11, through the system's preprocessor
    C,
    /// Bril, as text or JSON
    Bril,
    /// The text form of loopsat's IR
    Tac,
}

impl Language {
    /// Goes by the file's extension, or else by how its code starts.
    pub(crate) fn of(source: &Source) -> Language {
        let extension = Path::new(&source.name).extension().map(|extension| extension.to_ascii_lowercase());
        match extension.as_ref().and_then(|extension| extension.to_str()) {
            Some("c" | "h" | "i") => return Language::C,
            Some("bril" | "json") => return Language::Bril,
            Some("tac") => return Language::Tac,
            _ => {}
        }
        let text = source.text();
        let mut code = text.lines().map(str::trim).filter(|line| !line.starts_with('#') && !line.starts_with("//"));
        let first = code.find(|line| !line.is_empty()).unwrap_or_default();
        match first.split_whitespace().collect::<Vec<_>>()[..] {
            _ if first.starts_with(['{', '@']) => Language::Bril,
            ["tac", version, ..] if version.parse::<u32>().is_ok() => Language::Tac,
            ref words
                if words
                    .windows(2)
                    .any(|pair| matches!(pair[0], "func" | "data" | "const") && pair[1].starts_with('@')) =>
            {
                Language::Tac
            }
            _ => Language::C,
        }
    }
}

/// Translates `source` to IR. Warnings come with the module.
pub fn compile(
    source: &Source,
    language: Language,
    options: &c::Options,
) -> Result<(Module, Vec<Diagnostic>), Diagnostic> {
    match language {
        Language::C => c::compile(&source.name, &source.bytes, options),
        Language::Bril => Ok((bril::compile(&source.name, &source.text())?, Vec::new())),
        Language::Tac => Ok((tac::parse(&source.name, &source.text())?, Vec::new())),
    }
}
