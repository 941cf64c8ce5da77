//! What the C library's best-known functions do to memory.

use crate::ir::{Function, Inst, Kind, Linkage, Symbol, Type};

/// A kind of library function. None keeps a copy of a pointer that it is given.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Library {
    /// Touches no memory, `errno` aside.
    Maths,
    /// Reads through its arguments and returns a number.
    Inspect,
    /// Writes through its first argument, which it returns, and may read through the second.
    Fill,
    Allocate,
    Free,
    /// Does not return.
    Stop,
    /// May return twice.
    Resume,
}

const MATHS: &[&str] = &[
    "acos", "asin", "atan", "atan2", "cbrt", "ceil", "copysign", "cos", "cosh", "erf", "exp", "exp2", "expm1", "fabs",
    "floor", "fmax", "fmin", "fmod", "hypot", "log", "log10", "log1p", "log2", "pow", "round", "sin", "sinh", "sqrt",
    "tan", "tanh", "trunc",
];

impl Library {
    /// The kind of function that `inst` calls, if its name and signature are those of a known one.
    pub fn called_by(inst: &Inst, function: &Function, symbols: &[Symbol]) -> Option<Library> {
        let Kind::Call(call) = &inst.kind else { return None };
        let callee = &symbols[call.callee?.index()];
        if callee.linkage != Linkage::External || call.callee == Some(function.symbol) {
            return None;
        }
        let name = callee.name.as_str();
        let count = inst.operands.len();
        let types = || inst.operands.iter().map(|&operand| function.type_of(operand));
        let takes_address = types().next() == Some(Type::I64);
        let is_maths = || MATHS.contains(&name) || name.strip_suffix('f').is_some_and(|name| MATHS.contains(&name));
        Some(match (name, count) {
            ("strlen", 1) | ("strcmp", 2) | ("strncmp" | "memcmp", 3) if takes_address => Library::Inspect,
            ("memcpy" | "memmove" | "memset", 3) if takes_address => Library::Fill,
            ("malloc", 1) | ("calloc" | "aligned_alloc", 2) if takes_address => Library::Allocate,
            ("free", 1) if takes_address => Library::Free,
            ("abort", 0) | ("exit" | "_exit" | "_Exit", 1) | ("__assert_fail", 4) => Library::Stop,
            ("setjmp" | "_setjmp" | "sigsetjmp" | "__sigsetjmp" | "vfork" | "getcontext", _) => Library::Resume,
            (_, 1 | 2) if types().all(Type::is_float) && inst.results.len() == 1 && is_maths() => Library::Maths,
            _ => return None,
        })
    }
}
