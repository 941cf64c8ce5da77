//! The values of numbers, characters and strings.

use super::ast::{Expr, ExprKind};
use super::problem::{Problem, Result, fail};
use super::token::Token;
use super::types::{Exotic, Kind, Rank, Type};

pub fn number(token: &Token) -> Result<Expr> {
    let text = token.text.to_ascii_lowercase();
    let (radix, digits) = match text.split_at_checked(2) {
        Some(("0x", digits)) => (16, digits),
        Some(("0b", digits)) => (2, digits),
        _ => (10, text.as_str()),
    };
    if text.ends_with(['i', 'j']) || text.ends_with("if") || text.ends_with("il") {
        return Ok(Expr::unsupported("an imaginary constant", Type::complex(&Type::DOUBLE), token.loc));
    }
    let value = if digits.contains(['.', if radix == 16 { 'p' } else { 'e' }]) {
        float(digits, radix)
    } else {
        integer(digits, if radix == 10 && digits.starts_with('0') { 8 } else { radix })
    };
    match value {
        Some((kind, ty)) => Ok(Expr::new(kind, ty, token.loc)),
        None => fail(token.loc, format!("`{}` is not a valid number, or is too large", token.text)),
    }
}

fn integer(text: &str, radix: u32) -> Option<(ExprKind, Type)> {
    let (digits, suffix) = text.split_at(text.find(['u', 'l']).unwrap_or(text.len()));
    let value = i128::from(u64::from_str_radix(digits, radix).ok()?);
    let unsigned = suffix.contains('u');
    let least = match suffix {
        "" | "u" => Rank::Int,
        "l" | "ul" | "lu" => Rank::Long,
        "ll" | "ull" | "llu" => Rank::LongLong,
        _ => return None,
    };
    let ty = [Rank::Int, Rank::Long, Rank::LongLong, Rank::Int128]
        .into_iter()
        .filter(|&rank| rank >= least)
        .flat_map(|rank| [Type::int(rank, true), Type::int(rank, false)])
        .filter(|ty| if ty.is_signed() { !unsigned } else { unsigned || radix != 10 })
        .find(|ty| ty.wrap(value) == value)?;
    Some((ExprKind::Int(value), ty))
}

fn float(text: &str, radix: u32) -> Option<(ExprKind, Type)> {
    let after_digits = if radix == 16 { text.find('p')? } else { 0 };
    let suffix = text[after_digits..].find(['f', 'l', 'q', 'w', 'd']).map_or(text.len(), |at| after_digits + at);
    let (digits, suffix) = text.split_at(suffix);
    let ty = match suffix {
        "" | "d" | "f64" | "f32x" => Type::DOUBLE,
        "f" | "f32" => Type::FLOAT,
        "l" | "w" | "f64x" => Type::exotic(Exotic::LONG_DOUBLE),
        "q" | "f128" => Type::exotic(Exotic::FLOAT128),
        "f16" => Type::exotic(Exotic::FLOAT16),
        _ => return None,
    };
    let value = match (radix, &ty.kind) {
        (10, Kind::Float) => digits.parse::<f32>().ok()?.into(),
        (10, _) => digits.parse().ok()?,
        (16, Kind::Float) => (hex_float(digits, 24, -149)? as f32).into(),
        (16, _) => hex_float(digits, 53, -1074)?,
        _ => return None,
    };
    Some((ExprKind::Float(value), ty))
}

/// Rounds to `precision` bits, none of them below `2^lowest`.
fn hex_float(text: &str, precision: i64, lowest: i64) -> Option<f64> {
    let (digits, exponent) = text.split_once('p')?;
    let (whole, fraction) = digits.split_once('.').unwrap_or((digits, ""));
    let mut exponent = i64::from(exponent.parse::<i32>().ok()?) - 4 * fraction.len() as i64;
    let mut mantissa = 0u128;
    for digit in whole.chars().chain(fraction.chars()) {
        let digit = u128::from(digit.to_digit(16)?);
        if mantissa >> 96 == 0 {
            mantissa = mantissa << 4 | digit;
        } else {
            mantissa |= u128::from(digit != 0);
            exponent += 4;
        }
    }
    let dropped = (128 - i64::from(mantissa.leading_zeros()) - precision).max(lowest - exponent).max(0);
    if dropped > 0 {
        let shift = dropped.min(127);
        mantissa = (mantissa + (1 << (shift - 1)) - 1 + (mantissa >> shift & 1)) >> shift;
    }
    // Two steps, because the whole power of two may be out of range.
    let exponent = (exponent + dropped).min(2000) as i32;
    Some(mantissa as f64 * 2f64.powi(exponent / 2) * 2f64.powi(exponent - exponent / 2))
}

/// The type of the characters of a quoted token, if its prefix makes them wide.
pub fn wide_type(token: &Token) -> Option<Type> {
    match token.bytes {
        [b'L', ..] => Some(Type::INT),
        [b'U', ..] => Some(Type::UINT),
        [b'u', b'"' | b'\'', ..] => Some(Type::int(Rank::Short, false)),
        _ => None,
    }
}

pub fn character(token: &Token, plain_char: &Type) -> Result<Expr> {
    let wide = wide_type(token);
    let (value, ty) = match (&units(token, wide.as_ref().map_or(1, Type::size))?[..], wide) {
        ([], _) => return fail(token.loc, "a character constant cannot be empty"),
        (&[.., last], Some(ty)) => (last.into(), ty),
        (&[only], None) => (plain_char.wrap(only.into()), Type::INT),
        (several, None) => (several.iter().fold(0, |value, &unit| value << 8 | i128::from(unit & 0xff)), Type::INT),
    };
    Ok(Expr::int(value, ty, token.loc))
}

/// What is between the quotes, in code units of `width` bytes.
pub fn units(token: &Token, width: u64) -> Result<Vec<u32>> {
    let opening = token.bytes.iter().position(|byte| matches!(byte, b'"' | b'\'')).unwrap_or(0);
    let mut rest = &token.bytes[opening + 1..token.bytes.len() - 1];
    let mut units = Vec::with_capacity(rest.len());
    let invalid = || Problem::new(token.loc, "invalid escape sequence");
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
