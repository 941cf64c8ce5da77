//! The bytes of objects with static duration.

use super::ast::{Definition, Expr, ExprKind, Global, Item, Unit};
use super::fold;
use super::layout::Bits;
use super::problem::{Problem, Result, fail};
use super::types::{Kind, Type};
use crate::ir::{Data, Relocation, SymbolId};

/// How far into an object a value other than zero may lie.
const LARGEST_IMAGE: u64 = 1 << 30;

pub fn zeroed(ty: &Type) -> Data {
    let qualifiers = ty.innermost().qualifiers;
    let read_only = qualifiers.constant && !qualifiers.volatile;
    Data { size: ty.size(), align: ty.align(), bytes: Vec::new(), relocations: Vec::new(), read_only }
}

/// Evaluates an initializer. A flexible array member makes the object larger than its type.
pub fn image(unit: &Unit, ty: &Type, items: &[Item]) -> Result<Data> {
    let mut data = zeroed(ty);
    for Item { offset, bits, value } in items {
        let size = bits.map_or(value.ty.size(), Bits::bytes);
        data.size = data.size.max(offset + size);
        if offset + size > LARGEST_IMAGE {
            return fail(value.loc, "an initialized object may not be larger than 1 GiB");
        }
        match (&value.kind, bits) {
            (&ExprKind::Int(value), Some(bits)) => write_bits(&mut data, *offset, *bits, value),
            (ExprKind::Int(value), None) => write(&mut data, *offset, &value.to_le_bytes()[..size as usize]),
            (&ExprKind::Float(number), _) => match value.ty.kind {
                Kind::Float => write(&mut data, *offset, &(number as f32).to_le_bytes()),
                Kind::Double => write(&mut data, *offset, &number.to_le_bytes()),
                _ => return Err(Problem::unsupported(value.loc, format!("a `{}` constant", value.ty))),
            },
            (ExprKind::Unsupported(construct), _) => return Err(Problem::unsupported(value.loc, construct)),
            _ => {
                let written = bits.is_none().then(|| write_indirect(unit, &mut data, *offset, value)).flatten();
                written.ok_or_else(|| Problem::new(value.loc, "this initializer is not a constant"))?;
            }
        }
    }
    data.bytes.truncate(data.bytes.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1));
    Ok(data)
}

fn write(data: &mut Data, offset: u64, bytes: &[u8]) {
    let end = offset as usize + bytes.len();
    data.bytes.resize(data.bytes.len().max(end), 0);
    data.bytes[offset as usize..end].copy_from_slice(bytes);
}

fn write_bits(data: &mut Data, offset: u64, bits: Bits, value: i128) {
    for bit in 0..usize::from(bits.width) {
        let position = offset as usize * 8 + usize::from(bits.shift) + bit;
        data.bytes.resize(data.bytes.len().max(position / 8 + 1), 0);
        data.bytes[position / 8] |= ((value >> bit & 1) as u8) << (position % 8);
    }
}

/// Writes an address, or a copy of a constant object.
fn write_indirect(unit: &Unit, data: &mut Data, offset: u64, value: &Expr) -> Option<()> {
    if let ExprKind::Read(place) = &value.kind {
        let (source, start) = constant_part(unit, place)?;
        let range = start..start + value.ty.size();
        let known = |at: u64| (at as usize).min(source.bytes.len());
        write(data, offset, &source.bytes[known(range.start)..known(range.end)]);
        let inside = source.relocations.iter().filter(|relocation| range.contains(&relocation.offset));
        data.relocations.extend(inside.map(|old| Relocation { offset: old.offset - start + offset, ..old.clone() }));
        return Some(());
    }
    match fold::address(value)? {
        (Some(global), addend) => data.relocations.push(Relocation { offset, target: SymbolId(global.0), addend }),
        (None, address) => write(data, offset, &address.to_le_bytes()),
    }
    Some(())
}

/// The contents of the unchanging global that holds `place`, and its offset there.
fn constant_part<'u>(unit: &'u Unit, place: &Expr) -> Option<(&'u Data, u64)> {
    let (global, offset) = fold::place_address(place)?;
    let Global { definition: Definition::Data(data), weak: false, .. } = &unit.globals[global?] else { return None };
    let offset = u64::try_from(offset).ok()?;
    let is_literal = matches!(place.kind, ExprKind::Global(_)) && unit.globals[global?].literal;
    ((data.read_only || is_literal) && offset + place.ty.size() <= data.size).then_some((data, offset))
}

/// The number in `place`, if it is part of a constant object.
pub fn number_in(unit: &Unit, place: &Expr) -> Option<ExprKind> {
    let is_number = (place.ty.is_int() || place.ty.is_float()) && !place.ty.qualifiers.volatile;
    let (data, offset) = is_number.then(|| constant_part(unit, place))??;
    if !data.read_only || !data.relocations.is_empty() {
        return None;
    }
    let byte = |index: usize| data.bytes.get(offset as usize + index).copied().unwrap_or(0);
    let bits = i128::from_le_bytes(std::array::from_fn(byte));
    Some(match place.ty.kind {
        Kind::Float => ExprKind::Float(f32::from_bits(bits as u32).into()),
        Kind::Double => ExprKind::Float(f64::from_bits(bits as u64)),
        _ => ExprKind::Int(place.ty.wrap(bits)),
    })
}
