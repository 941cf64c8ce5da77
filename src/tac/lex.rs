//! Splits one line into tokens.

use super::{At, Error};

#[derive(Clone, Debug, PartialEq)]
pub enum Token<'s> {
    Word(&'s str),
    Number(&'s str),
    /// `@name` or `@"name"`.
    Global(String),
    Text(Vec<u8>),
    Mark(&'static str),
}

const MARKS: [&str; 12] = ["...", "->", "(", ")", "{", "}", ",", ":", "=", "!", "+", "-"];

pub fn continues_word(c: char) -> bool {
    c.is_alphanumeric() || matches!(c, '_' | '.' | '$' | '%')
}

pub fn starts_word(c: char) -> bool {
    continues_word(c) && !c.is_ascii_digit() && c != '.'
}

/// The tokens of line `number`, and the place where they end.
pub fn tokens(line: &str, number: u32) -> Result<(Vec<(Token<'_>, At)>, At), Error> {
    let (mut tokens, mut rest, mut at) = (Vec::new(), line, At { line: number, column: 1 });
    while let Some(first) = rest.chars().next() {
        if first == '#' || rest.starts_with("//") {
            break;
        }
        let length = if first.is_whitespace() {
            first.len_utf8()
        } else {
            let (token, length) = token(rest, first).map_err(|message| at.error(message))?;
            tokens.push((token, at));
            length
        };
        at.column += rest[..length].chars().count() as u32;
        rest = &rest[length..];
    }
    Ok((tokens, at))
}

fn token(text: &str, first: char) -> Result<(Token<'_>, usize), String> {
    let word_end = |from: usize| text[from..].find(|c| !continues_word(c)).map_or(text.len(), |end| from + end);
    let unsigned = text.strip_prefix('-').unwrap_or(text);
    if unsigned.starts_with(|c: char| c.is_ascii_digit()) || (first == '-' && &text[..word_end(1)] == "-inf") {
        let mut end = word_end(1);
        let exponent = text[..end].ends_with(['e', 'E']) && !unsigned.starts_with("0x");
        if exponent && text[end..].starts_with(['+', '-']) {
            end = word_end(end + 1);
        }
        return Ok((Token::Number(&text[..end]), end));
    }
    match first {
        '"' => quoted(text).map(|(bytes, length)| (Token::Text(bytes), length)),
        '@' if text[1..].starts_with('"') => {
            let (bytes, length) = quoted(&text[1..])?;
            match String::from_utf8(bytes) {
                Ok(name) if !name.is_empty() && !name.contains('\0') => Ok((Token::Global(name), length + 1)),
                _ => Err("a symbol's name must be UTF-8 text without NUL".to_owned()),
            }
        }
        '@' if word_end(1) > 1 => Ok((Token::Global(text[1..word_end(1)].to_owned()), word_end(1))),
        _ if starts_word(first) => match &text[..word_end(0)] {
            number @ ("inf" | "nan") => Ok((Token::Number(number), number.len())),
            word => Ok((Token::Word(word), word.len())),
        },
        _ => match MARKS.into_iter().find(|mark| text.starts_with(mark)) {
            Some(mark) => Ok((Token::Mark(mark), mark.len())),
            None => Err(format!("unexpected character {first:?}")),
        },
    }
}

/// The bytes of the string that `text` starts with, and its length in the source.
fn quoted(text: &str) -> Result<(Vec<u8>, usize), String> {
    let (source, mut bytes, mut at) = (text.as_bytes(), Vec::new(), 1);
    loop {
        let (byte, length) = match source[at..] {
            [] => return Err("this string does not end".to_owned()),
            [b'"', ..] => return Ok((bytes, at + 1)),
            [b'\\', b'n', ..] => (b'\n', 2),
            [b'\\', b't', ..] => (b'\t', 2),
            [b'\\', b'0', ..] => (0, 2),
            [b'\\', byte @ (b'\\' | b'"'), ..] => (byte, 2),
            [b'\\', b'x', high, low, ..] if high.is_ascii_hexdigit() && low.is_ascii_hexdigit() => {
                (u8::from_str_radix(&text[at + 2..at + 4], 16).expect("two hex digits"), 4)
            }
            [b'\\', ..] => return Err(r#"unknown escape; the escapes are \n \t \0 \\ \" and \xHH"#.to_owned()),
            [byte, ..] => (byte, 1),
        };
        bytes.push(byte);
        at += length;
    }
}

/// Writes `bytes` as a string token.
pub fn quote(bytes: &[u8]) -> String {
    let mut text = String::from('"');
    for &byte in bytes {
        match byte {
            b'\n' => text += "\\n",
            b'\t' => text += "\\t",
            0 => text += "\\0",
            b'\\' | b'"' => text.extend(['\\', byte.into()]),
            b' '..=b'~' => text.push(byte.into()),
            _ => text += &format!("\\x{byte:02x}"),
        }
    }
    text + "\""
}
