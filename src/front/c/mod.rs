//! C11, with the GNU forms that real code uses.

use crate::diagnostic::Diagnostic;
use crate::ir::Module;

/// How C source is read.
#[derive(Clone, Debug, Default)]
pub struct Options {
    /// Arguments for the system's `cc -E`, such as `-Iinclude` and `-DN=4`.
    pub preprocessor: Vec<String>,
    /// Signed arithmetic wraps.
    pub wrapv: bool,
}

/// Preprocesses and compiles `source`, the decoded contents of the file `name`. Warnings come with the module.
pub fn compile(name: &str, source: &str, options: &Options) -> Result<(Module, Vec<Diagnostic>), Diagnostic> {
    compile_preprocessed(name, source.as_bytes(), options)
}

/// Compiles text that needs no preprocessing. It starts no other program.
pub fn compile_preprocessed(
    _name: &str,
    _text: &[u8],
    _options: &Options,
) -> Result<(Module, Vec<Diagnostic>), Diagnostic> {
    Err(Diagnostic::error("the C front end is not written yet"))
}
