//! Constant expressions. Each function gives `None` where its operands are not constants or the result is undefined.

use std::cmp::Ordering;

use super::ast::{BinaryOp, Comparison, Expr, ExprKind, GlobalId};
use super::types::{Kind, Type};
use crate::ir::{Const, Op, eval};

/// Rounds to the precision of `ty`. For the four operations, rounding twice this way is exact.
fn float(value: f64, ty: &Type) -> ExprKind {
    ExprKind::Float(if matches!(ty.kind, Kind::Float) { (value as f32).into() } else { value })
}

pub fn convert(expr: &Expr, to: &Type) -> Option<ExprKind> {
    let signed = expr.ty.is_signed();
    Some(match (&expr.kind, &to.kind) {
        (&ExprKind::Int(value), Kind::Int(_) | Kind::Pointer(_)) => ExprKind::Int(to.wrap(value)),
        (&ExprKind::Int(value), Kind::Float) => {
            ExprKind::Float(if signed { value as f32 } else { value as u128 as f32 }.into())
        }
        (&ExprKind::Int(value), Kind::Double) => {
            ExprKind::Float(if signed { value as f64 } else { value as u128 as f64 })
        }
        // This takes `long double` constants too, since that is how <float.h> spells `DBL_MAX`.
        (&ExprKind::Float(value), Kind::Float | Kind::Double) => float(value, to),
        (&ExprKind::Float(value), Kind::Int(_)) if expr.ty.is_float() => {
            let unused = 128 - 8 * to.size();
            ExprKind::Int(match to.is_signed() {
                _ if to.is_bool() => (value != 0.0).into(),
                true => (value as i128).clamp(i128::MIN >> unused, i128::MAX >> unused),
                false => (value as u128).min(u128::MAX >> unused) as i128,
            })
        }
        _ => return None,
    })
}

pub fn binary(op: BinaryOp, left: &Expr, right: &Expr) -> Option<ExprKind> {
    let ty = &left.ty;
    match (&left.kind, &right.kind) {
        (&ExprKind::Int(a), &ExprKind::Int(b)) => Some(ExprKind::Int(ty.wrap(integer(op, a, b, ty)?))),
        (&ExprKind::Float(a), &ExprKind::Float(b)) => {
            let value = match op {
                BinaryOp::Add => a + b,
                BinaryOp::Sub => a - b,
                BinaryOp::Mul => a * b,
                _ => a / b,
            };
            Some(float(value, ty))
        }
        _ => None,
    }
}

fn integer(op: BinaryOp, a: i128, b: i128, ty: &Type) -> Option<i128> {
    let signed = ty.is_signed();
    Some(match op {
        BinaryOp::Add => a.wrapping_add(b),
        BinaryOp::Sub => a.wrapping_sub(b),
        BinaryOp::Mul => a.wrapping_mul(b),
        BinaryOp::Div if signed => a.checked_div(b)?,
        BinaryOp::Div => (a as u128).checked_div(b as u128)? as i128,
        BinaryOp::Rem if signed => a.checked_rem(b)?,
        BinaryOp::Rem => (a as u128).checked_rem(b as u128)? as i128,
        BinaryOp::And => a & b,
        BinaryOp::Or => a | b,
        BinaryOp::Xor => a ^ b,
        BinaryOp::Shl | BinaryOp::Shr if b < 0 => return None,
        // As gcc folds them, shifts by the width or more push every bit out.
        BinaryOp::Shl => a.unbounded_shl(b.min(128) as u32),
        BinaryOp::Shr if signed => a >> b.min(127),
        BinaryOp::Shr => (a as u128).unbounded_shr(b.min(128) as u32) as i128,
    })
}

pub fn compare(comparison: Comparison, left: &Expr, right: &Expr) -> Option<bool> {
    let order = match (&left.kind, &right.kind) {
        (ExprKind::Int(a), ExprKind::Int(b)) if left.ty.is_signed() => Some(a.cmp(b)),
        (&ExprKind::Int(a), &ExprKind::Int(b)) => Some((a as u128).cmp(&(b as u128))),
        (ExprKind::Float(a), ExprKind::Float(b)) => a.partial_cmp(b),
        _ => Some(distance(left, right)?.cmp(&0)),
    };
    Some(match comparison {
        Comparison::Eq => order.is_some_and(Ordering::is_eq),
        Comparison::Ne => order.is_none_or(Ordering::is_ne),
        Comparison::Lt => order.is_some_and(Ordering::is_lt),
        Comparison::Le => order.is_some_and(Ordering::is_le),
        Comparison::Gt => order.is_some_and(Ordering::is_gt),
        Comparison::Ge => order.is_some_and(Ordering::is_ge),
    })
}

/// An address that is known when the program is linked: so many bytes past a global, or past 0.
pub type Address = (Option<GlobalId>, i64);

pub fn address(expr: &Expr) -> Option<Address> {
    let moved = |op, base, bytes: i128| {
        let (global, offset) = address(base)?;
        Some((global, integer(op, offset.into(), bytes, &Type::LONG)? as i64))
    };
    match &expr.kind {
        _ if expr.ty.size() != 8 || expr.ty.is_float() => None,
        &ExprKind::Int(value) => Some((None, value as i64)),
        ExprKind::Address(place) => place_address(place),
        ExprKind::Convert(inner) => address(inner),
        ExprKind::Offset(op, operands) => {
            moved(*op, &operands[0], operands[1].as_int()?.wrapping_mul(operands[2].as_int()?))
        }
        ExprKind::Binary(op @ (BinaryOp::Add | BinaryOp::Sub), operands) => match operands[0].as_int() {
            Some(bytes) if *op == BinaryOp::Add => moved(*op, &operands[1], bytes),
            _ => moved(*op, &operands[0], operands[1].as_int()?),
        },
        _ => None,
    }
}

pub fn place_address(place: &Expr) -> Option<Address> {
    match &place.kind {
        ExprKind::Global(global) => Some((Some(*global), 0)),
        ExprKind::Deref(pointer) => address(pointer),
        ExprKind::Member(record, offset, None) => {
            place_address(record).map(|(global, start)| (global, start.wrapping_add(*offset as i64)))
        }
        _ => None,
    }
}

/// The bytes from `right` to `left`, where both are constant addresses in one object.
pub fn distance(left: &Expr, right: &Expr) -> Option<i64> {
    let ((second, from), (first, to)) = (address(right).filter(|(global, _)| global.is_some())?, address(left)?);
    (first == second).then(|| to.wrapping_sub(from))
}

/// Applies a unary operator of the IR.
pub fn operation(op: Op, operand: &Expr, ty: &Type) -> Option<ExprKind> {
    let operand = match operand.kind {
        ExprKind::Int(value) => Const::new(operand.ty.machine()?, value as u64),
        ExprKind::Float(value) => Const::float(operand.ty.machine()?, value),
        _ => return None,
    };
    let result = eval::fold(op, &[operand], ty.machine()?)?;
    Some(if ty.is_float() { ExprKind::Float(result.as_float()) } else { ExprKind::Int(ty.wrap(result.bits.into())) })
}
