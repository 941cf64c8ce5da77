//! The values of numbers, characters and strings.

use super::ast::{Expr, ExprKind};
use super::problem::{Result, fail};
use super::quoted;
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

/// What is between a token's quotes, in code units of `width` bytes.
pub fn units(token: &Token, width: u64) -> Result<Vec<u32>> {
    quoted::units(token.bytes, width, token.loc)
}
