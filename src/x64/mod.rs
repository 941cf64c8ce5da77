//! The back end: x86-64-v3 machine code, as an ELF object, a listing or code in memory.

use std::fmt;

use crate::diagnostic::Diagnostic;
use crate::ir::{BlockId, Const, Loc, LoopMark, Module, SymbolId};

#[derive(Clone, Copy, Debug, Default)]
pub struct Options {
    /// The object may go into a shared library, where other definitions can take the place of its own.
    pub pic: bool,
}

/// The machine code and data of a module.
pub struct Compiled {}

/// Compiles a module whose functions are in canonical form.
pub fn compile(_module: &Module, _options: &Options) -> Result<Compiled, Diagnostic> {
    Err(Diagnostic::error("the back end is not written yet"))
}

impl Compiled {
    /// A relocatable ELF object.
    pub fn object(&self) -> Vec<u8> {
        unimplemented!()
    }

    pub fn listing(&self) -> Listing {
        unimplemented!()
    }

    /// Places the code in this process. Undefined symbols are sought in `imports`, then in the C library.
    pub fn load(&self, _imports: &[(&str, *const u8)]) -> Result<Jit, Diagnostic> {
        unimplemented!()
    }
}

/// Disassembled code. It prints with the names of functions and labels.
pub struct Listing {
    pub lines: Vec<Line>,
}

/// One instruction.
#[derive(Clone, Debug)]
pub struct Line {
    pub function: SymbolId,
    /// The block that it came from, or that the edge it lies on leaves.
    pub block: BlockId,
    pub loc: Loc,
    /// The mark of the innermost loop around it.
    pub mark: Option<LoopMark>,
    /// How many loops are around it.
    pub depth: u32,
    /// The name of the function or jump target that starts here.
    pub label: Option<String>,
    pub text: String,
}

impl fmt::Display for Listing {
    fn fmt(&self, _out: &mut fmt::Formatter<'_>) -> fmt::Result {
        unimplemented!()
    }
}

/// A module in executable memory.
pub struct Jit {}

impl Jit {
    /// Where a function or object that the module defines lies.
    pub fn address(&self, _name: &str) -> Option<*const u8> {
        unimplemented!()
    }

    /// Calls a function with scalar arguments of its parameters' types.
    ///
    /// # Safety
    /// The function runs in this process, so it must be defined for these arguments.
    pub unsafe fn call(&self, _name: &str, _arguments: &[Const]) -> Result<Vec<Const>, Diagnostic> {
        unimplemented!()
    }
}
