//! The common part of the C library, working on the interpreter's memory so that its accesses are checked too.

mod ctype;
mod format;
mod maths;
mod stdio;
mod stdlib;
mod string;

use rustc_hash::FxHashMap;
use smallvec::smallvec;

use super::calls::Values;
use super::memory::{Memory, Origin};
use super::{Machine, Reason};
use crate::ir::{Const, Type};

/// What the library remembers between calls.
pub struct Library {
    pub streams: stdio::Streams,
    pub exit_handlers: Vec<u64>,
    random: Option<stdlib::Random>,
    /// How many comparison functions are running.
    callbacks: usize,
    /// The library's own objects, such as `errno`, once they are asked for.
    statics: FxHashMap<&'static str, u64>,
}

impl Library {
    pub fn new(memory: &mut Memory) -> Library {
        Library {
            streams: stdio::Streams::new(memory),
            exit_handlers: Vec::new(),
            random: None,
            callbacks: 0,
            statics: FxHashMap::default(),
        }
    }

    /// The address of a global that the library defines.
    pub fn object(&self, name: &str, memory: &mut Memory) -> Option<u64> {
        let handle = self.streams.handle(name)?;
        Some(memory.insert(handle.to_le_bytes().to_vec(), 0, Origin::Buffer))
    }
}

/// The arguments of a call, by register class.
struct Arguments<'a> {
    name: &'a str,
    values: &'a [Const],
}

impl Arguments<'_> {
    fn nth(&self, float: bool, index: usize) -> Result<Const, Reason> {
        let found = self.values.iter().filter(|value| value.ty.is_float() == float).nth(index);
        found.copied().ok_or_else(|| Reason::Undefined(format!("`{}` is called with too few arguments", self.name)))
    }

    /// The first `N` integers or addresses.
    fn ints<const N: usize>(&self) -> Result<[u64; N], Reason> {
        let mut ints = [0; N];
        for (index, int) in ints.iter_mut().enumerate() {
            *int = self.nth(false, index)?.bits;
        }
        Ok(ints)
    }

    fn int(&self) -> Result<u64, Reason> {
        self.ints().map(|[int]| int)
    }
}

/// The results of a function, or `None` if the module that was asked does not have it.
type Reply = Result<Option<Values>, Reason>;

fn int(value: impl TryInto<i64>) -> Reply {
    word(value.try_into().unwrap_or(-1) as u64)
}

fn word(bits: u64) -> Reply {
    Ok(Some(smallvec![Const::new(Type::I64, bits)]))
}

fn nothing() -> Reply {
    Ok(Some(Values::new()))
}

impl Machine<'_> {
    pub(super) fn call_library(&mut self, name: &str, values: &[Const]) -> Result<Values, Reason> {
        let arguments = Arguments { name, values };
        let headers = [
            Self::string_function,
            Self::ctype_function,
            Self::stdio_function,
            Self::stdlib_function,
            Self::maths_function,
        ];
        for header in headers {
            if let Some(results) = header(self, &arguments)? {
                return Ok(results);
            }
        }
        Err(Reason::Unsupported(format!("the external function `{name}`")))
    }
}
