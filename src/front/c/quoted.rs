//! The escape sequences and encodings of characters and strings.

use super::problem::{Problem, Result};
use crate::ir::Loc;

/// What is between the quotes, in code units of `width` bytes.
pub fn units(written: &[u8], width: u64, loc: Loc) -> Result<Vec<u32>> {
    let opening = written.iter().position(|byte| matches!(byte, b'"' | b'\'')).unwrap_or(0);
    let mut rest = &written[opening + 1..written.len() - 1];
    let mut units = Vec::with_capacity(rest.len());
    let invalid = || Problem::new(loc, "invalid escape sequence");
    while let [first, after @ ..] = rest {
        rest = match (first, after) {
            (b'\\', [b'0'..=b'7', ..]) => {
                let (value, length) = digits(after, 8, 3).ok_or_else(invalid)?;
                units.push(value);
                &after[length..]
            }
            (b'\\', [b'x', after @ ..]) => {
                let (value, length) = digits(after, 16, usize::MAX).ok_or_else(invalid)?;
                units.push(value);
                &after[length..]
            }
            (b'\\', [letter @ (b'u' | b'U'), after @ ..]) => {
                let (value, length) = digits(after, 16, if *letter == b'u' { 4 } else { 8 }).ok_or_else(invalid)?;
                encode(char::from_u32(value).ok_or_else(invalid)?, width, &mut units);
                &after[length..]
            }
            (b'\\', [letter, after @ ..]) => {
                let known = b"abefnrtvE".iter().position(|known| known == letter);
                units.push(known.map_or(*letter, |index| b"\x07\x08\x1b\x0c\n\r\t\x0b\x1b"[index]).into());
                after
            }
            _ if width == 1 => {
                units.push((*first).into());
                after
            }
            _ => {
                let decoded = rest[..rest.len().min(4)].utf8_chunks().next().and_then(|run| run.valid().chars().next());
                encode(decoded.unwrap_or(char::from(*first)), width, &mut units);
                &rest[decoded.map_or(1, char::len_utf8)..]
            }
        };
    }
    Ok(units)
}

/// The value and the count of the digits that open `text`.
fn digits(text: &[u8], radix: u32, most: usize) -> Option<(u32, usize)> {
    let digits = text.iter().take(most).map_while(|&byte| char::from(byte).to_digit(radix));
    let (value, count) = digits.fold((0u32, 0), |(value, count), digit| (value.wrapping_mul(radix) | digit, count + 1));
    (count > 0).then_some((value, count))
}

fn encode(letter: char, width: u64, units: &mut Vec<u32>) {
    match width {
        1 => units.extend(letter.encode_utf8(&mut [0; 4]).bytes().map(u32::from)),
        2 => units.extend(letter.encode_utf16(&mut [0; 2]).iter().copied().map(u32::from)),
        _ => units.push(letter.into()),
    }
}
