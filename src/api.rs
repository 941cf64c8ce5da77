//! The supported interface of the library.

use std::fmt;
use std::path::Path;

use crate::diagnostic::Diagnostic;
use crate::front::{self, Language, Source, c};
use crate::pipeline::{self, Config, LoopReport, Report};
use crate::{threads, x64};

/// How source is read and optimized. The default optimizes, and keeps every bit of every result.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// `None` goes by the file's extension, or else by its contents.
    pub language: Option<Language>,
    /// Arguments for the C preprocessor, such as `-Iinclude` and `-DN=4`.
    pub preprocessor: Vec<String>,
    /// Signed arithmetic in C wraps.
    pub wrapv: bool,
    /// Floats may be reassociated and fused.
    pub fast_math: bool,
    /// Nothing is optimized.
    pub unoptimized: bool,
}

/// Why source could not be compiled or loaded. It displays as `file:line:column: cause`, where it has a place.
#[derive(Clone, Debug)]
pub struct Error(Diagnostic);

impl fmt::Display for Error {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(out)
    }
}

impl std::error::Error for Error {}

/// Compiles `source`. Its `name` appears in errors and reports, and says where `#include "..."` looks.
///
/// # Errors
/// If the source is not valid, uses what loopsat does not support, or is C and the system has no `cc`.
///
/// ```
/// let error = loopsat::compile("f.c", "int f(void) { return x; }", &Default::default()).unwrap_err();
/// assert!(error.to_string().starts_with("f.c:1:"));
/// ```
pub fn compile(name: impl AsRef<Path>, source: impl AsRef<[u8]>, options: &Options) -> Result<Program, Error> {
    let source = Source::new(name.as_ref().display().to_string(), source.as_ref()).map_err(Error)?;
    let language = options.language.unwrap_or_else(|| Language::of(&source));
    let mut reading = c::Options::default();
    reading.preprocessor.clone_from(&options.preprocessor);
    reading.wrapv = options.wrapv;
    let mut config = Config::default();
    (config.settings.fast_math, config.settings.contract) = (options.fast_math, options.fast_math);
    let work = || {
        let (mut module, warnings) = front::compile(&source, language, &reading)?;
        let report = if options.unoptimized { Report::default() } else { pipeline::optimize(&mut module, &config) };
        let code = x64::compile(&module, &x64::Options::default())?;
        Ok(Program { code, report, warnings: warnings.iter().map(Diagnostic::to_string).collect() })
    };
    threads::with_room(work).map_err(Error)
}

/// A compiled file.
pub struct Program {
    code: x64::Compiled,
    report: Report,
    warnings: Vec<String>,
}

impl Program {
    /// A relocatable ELF object, for the system's linker.
    pub fn object(&self) -> Vec<u8> {
        self.code.object()
    }

    /// The machine code, disassembled.
    pub fn assembly(&self) -> String {
        self.code.listing().to_string()
    }

    /// What became of each loop of the source.
    pub fn loops(&self) -> &[LoopReport] {
        &self.report.loops
    }

    /// The front end's warnings.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// Places the code in this process.
    ///
    /// # Errors
    /// If the processor lacks AVX2, or the program needs a symbol that the C library does not define.
    pub fn load(&self) -> Result<Loaded, Error> {
        self.code.load(&[]).map(Loaded).map_err(Error)
    }
}

impl fmt::Debug for Program {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Program").field("loops", &self.loops()).finish_non_exhaustive()
    }
}

/// A program in executable memory, which is unmapped when this is dropped.
pub struct Loaded(x64::Jit);

impl Loaded {
    /// The function `name`, if the program defines it, as a pointer of type `F`.
    ///
    /// # Safety
    /// `F` must be an `extern "C" fn` type that matches the function's declaration, and the pointer must not be called
    /// once `self` is dropped. The function runs unconfined.
    pub unsafe fn function<F: Copy>(&self, name: &str) -> Option<F> {
        const { assert!(size_of::<F>() == size_of::<*const u8>(), "F must be a function pointer") };
        // SAFETY: the sizes are equal, and the caller vouches for the type.
        self.0.address(name).map(|address| unsafe { std::mem::transmute_copy(&address) })
    }
}

impl fmt::Debug for Loaded {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Loaded").finish_non_exhaustive()
    }
}
