//! The arguments and results of a function, as they are written on the command line.

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;

use crate::diagnostic::Diagnostic;
use crate::ir::{Const, Function, Param, SourceType, Type};
use crate::tac;

pub enum Argument {
    Scalar(Const),
    /// What a pointer points to, before and after the call.
    Buffer {
        name: String,
        element: Type,
        original: Vec<u8>,
        bytes: Vec<u8>,
    },
}

impl Argument {
    /// What to pass, given a way to get the address of a buffer.
    pub fn value(&mut self, place: impl FnOnce(&mut [u8]) -> u64) -> Const {
        match self {
            Argument::Scalar(value) => *value,
            Argument::Buffer { bytes, .. } => Const::new(Type::I64, place(bytes)),
        }
    }

    /// Reads a buffer back from where it was placed.
    pub fn refresh<'a>(&mut self, read: impl FnOnce(usize) -> Option<&'a [u8]>) {
        if let Argument::Buffer { bytes, .. } = self
            && let Some(contents) = read(bytes.len())
        {
            bytes.copy_from_slice(contents);
        }
    }
}

/// A number for each scalar parameter, and a list such as `[1,2,3]` or else a string for each pointer.
pub fn parse(function: &Function, name: &str, texts: &[OsString]) -> Result<Vec<Argument>, Diagnostic> {
    let count = function.params.len();
    if texts.len() != count {
        let message =
            format!("`{name}` takes {count} argument{}, not {}", if count == 1 { "" } else { "s" }, texts.len());
        return Err(Diagnostic::error(message)
            .with_help("put them after `--`: numbers, and lists such as [1,2,3] for pointers"));
    }
    let parse_one = |(index, (param, text)): (usize, (&Param, &OsString))| {
        let label = function.vars[param.var].name.as_deref().map_or_else(|| (index + 1).to_string(), str::to_owned);
        argument(param.source, function.type_of(param.var), &label, text)
            .map_err(|problem| Diagnostic::error(format!("argument `{label}` of `{name}`: {problem}")))
    };
    function.params.iter().zip(texts).enumerate().map(parse_one).collect()
}

fn argument(source: SourceType, ty: Type, name: &str, text: &OsString) -> Result<Argument, String> {
    let written = text.to_string_lossy();
    let element = match source {
        SourceType::Plain => return number(&written, ty).map(Argument::Scalar),
        SourceType::Integer { bits, signed } => {
            let narrow = number(&written, crate::ir::Scalar::int(bits).map_or(ty, Type::of))?;
            return Ok(Argument::Scalar(if signed {
                Const::int(ty, narrow.signed())
            } else {
                Const::new(ty, narrow.bits)
            }));
        }
        SourceType::Pointer { element, .. } => element.unwrap_or(Type::I8),
        SourceType::ByValue(_) => return Err("a struct cannot be given here".to_owned()),
    };
    let bytes = match written.strip_prefix('[').and_then(|list| list.strip_suffix(']')) {
        Some(list) => {
            let items = list.split([',', ' ']).filter(|item| !item.is_empty());
            let values: Vec<Const> = items.map(|item| number(item, element)).collect::<Result<_, _>>()?;
            values
                .iter()
                .flat_map(|value| value.bits.to_le_bytes().into_iter().take(element.element().bytes() as usize))
                .collect()
        }
        None if element == Type::I8 => [text.as_bytes(), b"\0"].concat(),
        None => return Err(format!("expected a list of {element} such as [1,2,3], found `{written}`")),
    };
    Ok(Argument::Buffer { name: name.to_owned(), element: element.element(), original: bytes.clone(), bytes })
}

fn number(text: &str, ty: Type) -> Result<Const, String> {
    let text = match text {
        "true" => "1",
        "false" => "0",
        _ => text,
    };
    tac::literal(text, ty).ok_or_else(|| format!("`{text}` is not a value of type {ty}"))
}

/// A line with the results, and one for each buffer that changed.
pub fn show(results: &[Const], arguments: &[Argument]) -> String {
    let join = |values: &[Const]| values.iter().map(Const::to_string).collect::<Vec<_>>().join(", ");
    let mut text = if results.is_empty() { String::new() } else { join(results) + "\n" };
    for argument in arguments {
        if let Argument::Buffer { name, element, original, bytes } = argument
            && original != bytes
        {
            let value =
                |chunk: &[u8]| Const::new(*element, chunk.iter().rfold(0, |bits, &byte| bits << 8 | u64::from(byte)));
            text += &format!(
                "{name} = [{}]\n",
                join(&bytes.chunks(element.bytes() as usize).map(value).collect::<Vec<_>>())
            );
        }
    }
    text
}
