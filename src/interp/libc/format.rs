//! `printf` formats. Each directive is checked here and then written by the system's C library, to the same digits.

use std::ffi::{CString, c_char, c_int};
use std::slice::Iter;

use super::{Machine, Reason};
use crate::ir::{Const, Type};

const WIDTH_LIMIT: u64 = 1 << 20;

/// Where the values to be printed come from.
pub enum Source<'a> {
    Direct(Iter<'a, Const>),
    /// The address of a `va_list`.
    List(u64),
}

enum Argument {
    Integer(u64),
    Float(f64),
    Text(CString),
}

impl Machine<'_> {
    pub(super) fn format(&mut self, mut format: &[u8], mut source: Source) -> Result<Vec<u8>, Reason> {
        let mut text = Vec::new();
        loop {
            text.extend(take_while(&mut format, |byte| byte != b'%'));
            match format {
                [] => return Ok(text),
                [_, b'%', rest @ ..] => {
                    text.push(b'%');
                    format = rest;
                }
                [_, rest @ ..] => {
                    format = rest;
                    text.extend(self.directive(&mut format, &mut source)?);
                }
            }
        }
    }

    fn next_argument(&mut self, source: &mut Source, ty: Type) -> Result<u64, Reason> {
        match source {
            Source::List(list) => self.next_variadic(*list, ty),
            Source::Direct(values) => match values.next() {
                Some(value) if value.ty.is_float() == ty.is_float() => Ok(value.bits),
                Some(value) => {
                    Err(Reason::Undefined(format!("a format asks for an {ty} and is given an {}", value.ty)))
                }
                None => Err(Reason::Undefined("a format has too few arguments".to_owned())),
            },
        }
    }

    /// A width or a precision.
    fn amount(&mut self, format: &mut &[u8], source: &mut Source) -> Result<i64, Reason> {
        let amount = if let Some(rest) = format.strip_prefix(b"*") {
            *format = rest;
            (self.next_argument(source, Type::I32)? as i32).into()
        } else {
            let digits = take_while(format, |byte| byte.is_ascii_digit()).iter();
            digits.fold(0i64, |amount, digit| amount.saturating_mul(10).saturating_add((digit - b'0').into()))
        };
        if amount.unsigned_abs() > WIDTH_LIMIT {
            Err(Reason::Unsupported("a field this wide".to_owned()))
        } else {
            Ok(amount)
        }
    }

    fn directive(&mut self, format: &mut &[u8], source: &mut Source) -> Result<Vec<u8>, Reason> {
        let flags = String::from_utf8_lossy(take_while(format, |byte| b"-+ #0'".contains(&byte)));
        let width = self.amount(format, source)?;
        let dotted = !take_while(format, |byte| byte == b'.').is_empty();
        let precision = if dotted { self.amount(format, source)? } else { -1 };
        let length = take_while(format, |byte| b"hlLqjzt".contains(&byte));
        let Some((&conversion, rest)) = format.split_first() else {
            return Err(Reason::Undefined("a format ends inside a directive".to_owned()));
        };
        *format = rest;
        let (length, argument) = match (conversion, length) {
            (b'd' | b'i' | b'u' | b'o' | b'x' | b'X', _) | (b'c' | b'p', []) => {
                let length = match length {
                    b"" => "",
                    b"h" => "h",
                    b"hh" => "hh",
                    _ => "l",
                };
                (length, Argument::Integer(self.next_argument(source, Type::I64)?))
            }
            (b'f' | b'F' | b'e' | b'E' | b'g' | b'G' | b'a' | b'A', b"" | b"l") => {
                ("", Argument::Float(f64::from_bits(self.next_argument(source, Type::F64)?)))
            }
            (b's', []) => {
                let address = self.next_argument(source, Type::I64)?;
                let bytes = self.memory.scan(address, precision.try_into().unwrap_or(u64::MAX), |byte| byte == 0)?;
                ("", Argument::Text(CString::new(bytes).expect("the scan stops at a NUL")))
            }
            _ => {
                return Err(Reason::Unsupported(format!(
                    "`%{}{}` in a format",
                    length.escape_ascii(),
                    conversion.escape_ascii()
                )));
            }
        };
        let directive = CString::new(format!("%{flags}*.*{length}{}", char::from(conversion))).expect("it has no NUL");
        let (width, precision) = (width as c_int, precision as c_int);
        let write = |buffer: &mut [u8]| {
            let (start, size, directive) = (buffer.as_mut_ptr().cast::<c_char>(), buffer.len(), directive.as_ptr());
            // SAFETY: at most `size` bytes are written. The directive was built above, and takes a width, a precision
            // and one value of the class that is passed; only `%s` follows a pointer, and it is given a C string.
            let length = unsafe {
                match &argument {
                    Argument::Integer(bits) => libc::snprintf(start, size, directive, width, precision, *bits),
                    Argument::Float(value) => libc::snprintf(start, size, directive, width, precision, *value),
                    Argument::Text(text) => libc::snprintf(start, size, directive, width, precision, text.as_ptr()),
                }
            };
            length.max(0) as usize
        };
        let mut text = vec![0; write(&mut []) + 1];
        let length = write(&mut text);
        text.truncate(length);
        Ok(text)
    }
}

fn take_while<'a>(bytes: &mut &'a [u8], keep: impl Fn(u8) -> bool) -> &'a [u8] {
    let (taken, rest) = bytes.split_at(bytes.iter().position(|&byte| !keep(byte)).unwrap_or(bytes.len()));
    *bytes = rest;
    taken
}
