//! The typing rules of C's operators. Operands here are values, never places.

use std::cmp::Ordering;

use super::ast::{BinaryOp, Comparison, Expr, ExprKind};
use super::fold;
use super::problem::{Problem, Result, fail};
use super::types::{Kind, Length, Type};
use crate::ir::Loc;

/// Converts between scalar types, or to `void`.
pub fn convert(expr: Expr, to: &Type) -> Expr {
    let (ty, loc) = (to.unqualified(), expr.loc);
    if (expr.ty.is_like(to) && expr.bit_width().is_none()) || (expr.ty.is_pointer() && to.is_pointer()) {
        return Expr { ty, ..expr };
    }
    let kind = fold::convert(&expr, to).unwrap_or_else(|| match expr.kind {
        ExprKind::Unsupported(_) => expr.kind,
        _ if !to.is_void() && expr.ty.is_exotic() => exotic_use(&expr.ty),
        _ if to.is_exotic() => exotic_use(to),
        _ => ExprKind::Convert(Box::new(expr)),
    });
    Expr::new(kind, ty, loc)
}

fn exotic_use(ty: &Type) -> ExprKind {
    ExprKind::Unsupported(format!("`{}` arithmetic", ty.unqualified()))
}

pub fn is_convertible(from: &Type, to: &Type) -> bool {
    let addresses = |ty: &Type| ty.is_pointer() || ty.is_int() || ty.is_vector();
    (from.is_arithmetic() && to.is_arithmetic()) || (addresses(from) && addresses(to)) || from.is_like(to)
}

/// The type that `expr` has after the integer promotions.
pub fn promoted_type(expr: &Expr) -> Type {
    match expr.bit_width() {
        Some(..32) => Type::INT,
        Some(32) if expr.ty.is_signed() => Type::INT,
        Some(32) => Type::UINT,
        _ => expr.ty.promoted(),
    }
}

pub fn promote(expr: Expr) -> Expr {
    let ty = promoted_type(&expr);
    convert(expr, &ty)
}

/// How many bits `expr` has after the integer promotions.
fn precision(expr: &Expr) -> u64 {
    expr.bit_width().filter(|&width| width > 32).map_or(promoted_type(expr).size() * 8, u64::from)
}

/// Reduces `expr` to `precision` bits, where its type has more.
fn narrow(expr: Expr, precision: u64) -> Expr {
    let (ty, loc) = (expr.ty.clone(), expr.loc);
    if !ty.is_int() || ty.size() != 8 || precision >= 64 {
        return expr;
    }
    Expr::new(ExprKind::Narrow(Box::new(expr), precision as u8), ty, loc)
}

/// Brings both operands to `ty`, their common type.
fn balance(left: Expr, right: Expr, ty: &Type) -> [Expr; 2] {
    let precision = precision(&left).max(precision(&right));
    [left, right].map(|operand| narrow(convert(operand, ty), precision))
}

/// The usual arithmetic conversions.
pub fn common_type(left: &Expr, right: &Expr) -> Type {
    let (a, b) = (promoted_type(left), promoted_type(right));
    let (Some(x), Some(y)) = (a.as_int(), b.as_int()) else {
        let order = |ty: &Type| (ty.is_exotic(), ty.is_float(), ty.size());
        return if order(&a) >= order(&b) { a } else { b };
    };
    let signed = match precision(left).cmp(&precision(right)) {
        Ordering::Less => y.signed,
        Ordering::Equal => x.signed && y.signed,
        Ordering::Greater => x.signed,
    };
    Type::int(x.rank.max(y.rank), signed)
}

fn mismatch<T>(left: &Expr, right: &Expr, loc: Loc) -> Result<T> {
    fail(loc, format!("this operator cannot take `{}` and `{}`", left.ty, right.ty))
}

pub fn binary(op: BinaryOp, left: Expr, right: Expr, loc: Loc) -> Result<Expr> {
    use BinaryOp::*;
    match (op, &left.ty.kind, &right.ty.kind) {
        (Add | Sub, Kind::Pointer(_), Kind::Int(_)) => return offset(op, left, right, loc),
        (Add, Kind::Int(_), Kind::Pointer(_)) => return offset(op, right, left, loc),
        (Sub, Kind::Pointer(_), Kind::Pointer(_)) => return difference(left, right, loc),
        _ => {}
    }
    let fits = |ty: &Type| ty.is_int() || ty.is_vector() || (ty.is_arithmetic() && matches!(op, Add | Sub | Mul | Div));
    if !fits(&left.ty) || !fits(&right.ty) {
        return mismatch(&left, &right, loc);
    }
    let ty = common_type(&left, &right);
    if ty.is_exotic() {
        return Ok(Expr::new(exotic_use(&ty), ty, loc));
    }
    let (precision, [left, right]) = match op {
        Shl | Shr => (precision(&left), [left, right].map(promote)),
        _ => (precision(&left).max(precision(&right)), balance(left, right, &ty)),
    };
    Ok(narrow(arithmetic(op, left, right, loc), precision))
}

/// Applies `op` to operands that are already converted.
pub fn arithmetic(op: BinaryOp, left: Expr, right: Expr, loc: Loc) -> Expr {
    let ty = left.ty.clone();
    let kind = fold::binary(op, &left, &right).unwrap_or_else(|| ExprKind::Binary(op, Box::new([left, right])));
    Expr::new(kind, ty, loc)
}

/// The size of `ty` as a `long`, whose multiplications are known not to overflow.
pub fn size_of(ty: &Type, loc: Loc) -> Result<Expr> {
    match &ty.kind {
        Kind::Array(element, length) if ty.is_variable() && ty.is_complete() => {
            let length = match *length {
                Length::Variable(local) => {
                    let place = Expr::new(ExprKind::Local(local), Type::LONG, loc);
                    Expr::new(ExprKind::Read(Box::new(place)), Type::LONG, loc)
                }
                Length::Fixed(length) => Expr::int(length.into(), Type::LONG, loc),
                Length::Unknown => unreachable!("the type is complete"),
            };
            Ok(arithmetic(BinaryOp::Mul, length, size_of(element, loc)?, loc))
        }
        _ if ty.is_aggregate() && !ty.is_complete() => fail(loc, format!("the size of `{ty}` is not known")),
        _ => Ok(Expr::int(ty.size().into(), Type::LONG, loc)),
    }
}

fn stride(pointer: &Expr, loc: Loc) -> Result<Expr> {
    size_of(pointer.ty.pointee().unwrap_or(&Type::VOID), loc)
}

fn offset(op: BinaryOp, pointer: Expr, index: Expr, loc: Loc) -> Result<Expr> {
    let (ty, stride) = (pointer.ty.clone(), stride(&pointer, loc)?);
    let is_number = pointer.as_int().is_some();
    let sum = Expr::new(ExprKind::Offset(op, Box::new([pointer, convert(index, &Type::LONG), stride])), ty, loc);
    Ok(match is_number.then(|| fold::address(&sum)) {
        Some(Some((None, address))) => Expr::int(address.into(), sum.ty, loc),
        _ => sum,
    })
}

fn difference(left: Expr, right: Expr, loc: Loc) -> Result<Expr> {
    let stride = stride(&left, loc)?;
    let bytes = match fold::distance(&left, &right) {
        Some(bytes) => Expr::int(bytes.into(), Type::LONG, loc),
        None => arithmetic(BinaryOp::Sub, convert(left, &Type::LONG), convert(right, &Type::LONG), loc),
    };
    // The division is exact, so a shift needs no rounding.
    Ok(match stride.as_int().filter(|size| size.count_ones() == 1) {
        Some(size) => arithmetic(BinaryOp::Shr, bytes, Expr::int(size.ilog2().into(), Type::INT, loc), loc),
        None => arithmetic(BinaryOp::Div, bytes, stride, loc),
    })
}

pub fn compare(comparison: Comparison, left: Expr, right: Expr, loc: Loc) -> Result<Expr> {
    let ty = match (&left.ty, &right.ty) {
        (a, b) if a.is_arithmetic() && b.is_arithmetic() => common_type(&left, &right),
        (pointer, other) | (other, pointer) if pointer.is_pointer() && is_convertible(other, pointer) => {
            pointer.clone()
        }
        _ => return mismatch(&left, &right, loc),
    };
    if ty.is_exotic() {
        return Ok(Expr::new(exotic_use(&ty), Type::INT, loc));
    }
    let [left, right] = balance(left, right, &ty);
    Ok(match fold::compare(comparison, &left, &right) {
        Some(holds) => Expr::int(holds.into(), Type::INT, loc),
        None => Expr::new(ExprKind::Compare(comparison, Box::new([left, right])), Type::INT, loc),
    })
}

/// Checks that `expr` can be tested.
pub fn condition(expr: Expr) -> Result<Expr> {
    match &expr.ty {
        ty if ty.is_exotic() => Ok(convert(expr, &Type::INT)),
        ty if ty.is_scalar() => Ok(expr),
        ty => fail(expr.loc, format!("a value of type `{ty}` cannot be tested")),
    }
}

pub fn not(operand: Expr, loc: Loc) -> Result<Expr> {
    let operand = condition(operand)?;
    Ok(match operand.truth() {
        Some(holds) => Expr::int((!holds).into(), Type::INT, loc),
        None => Expr::new(ExprKind::Not(Box::new(operand)), Type::INT, loc),
    })
}

/// `left || right` if `decisive` is true, and `left && right` if it is false.
pub fn logical(decisive: bool, left: Expr, right: Expr, loc: Loc) -> Result<Expr> {
    let (left, right) = (condition(left)?, condition(right)?);
    let kind = match (left.truth(), right.truth()) {
        (Some(first), _) if first == decisive => ExprKind::Int(first.into()),
        (Some(_), Some(second)) => ExprKind::Int(second.into()),
        _ if decisive => ExprKind::Or(Box::new([left, right])),
        _ => ExprKind::And(Box::new([left, right])),
    };
    Ok(Expr::new(kind, Type::INT, loc))
}

/// Applies `+`, `-` or `~`.
pub fn unary(sign: &str, operand: Expr, loc: Loc) -> Result<Expr> {
    if !operand.ty.is_arithmetic() || (sign == "~" && operand.ty.is_float()) {
        return fail(loc, format!("`{sign}` cannot take `{}`", operand.ty));
    }
    let (precision, operand) = (precision(&operand), promote(operand));
    let ty = operand.ty.clone();
    let kind = match (sign, &operand.kind) {
        ("+", _) => operand.kind,
        ("-", ExprKind::Float(value)) => ExprKind::Float(-value),
        _ if ty.is_exotic() => exotic_use(&ty),
        ("-", ExprKind::Int(value)) => ExprKind::Int(ty.wrap(value.wrapping_neg())),
        ("-", _) => ExprKind::Negate(Box::new(operand)),
        (_, ExprKind::Int(value)) => ExprKind::Int(ty.wrap(!value)),
        _ => ExprKind::Complement(Box::new(operand)),
    };
    Ok(narrow(Expr::new(kind, ty, loc), precision))
}

pub fn is_null(expr: &Expr) -> bool {
    expr.as_int() == Some(0) && expr.ty.pointee().is_none_or(|pointee| pointee.is_compatible(&Type::VOID))
}

pub fn conditional(test: Expr, then: Expr, otherwise: Expr, loc: Loc) -> Result<Expr> {
    let ty = match (&then.ty.kind, &otherwise.ty.kind) {
        (Kind::Void, _) | (_, Kind::Void) => Type::VOID,
        (Kind::Pointer(_), _) if is_null(&otherwise) || otherwise.ty.is_int() => then.ty.clone(),
        (_, Kind::Pointer(_)) if is_null(&then) || then.ty.is_int() => otherwise.ty.clone(),
        (Kind::Pointer(a), Kind::Pointer(b)) => {
            let pointee = if a.is_like(b) { Type::clone(if a.is_complete() { a } else { b }) } else { Type::VOID };
            pointee.qualified(a.qualifiers.union(b.qualifiers)).pointer()
        }
        _ if then.ty.is_arithmetic() && otherwise.ty.is_arithmetic() => common_type(&then, &otherwise),
        _ if then.ty.is_like(&otherwise.ty) => then.ty.clone(),
        _ => return mismatch(&then, &otherwise, loc),
    };
    let (test, then, otherwise) = (condition(test)?, convert(then, &ty), convert(otherwise, &ty));
    Ok(match test.truth() {
        Some(true) => then,
        Some(false) => otherwise,
        None => Expr::new(ExprKind::Conditional(Box::new([test, then, otherwise])), ty, loc),
    })
}

pub fn dereference(pointer: Expr, loc: Loc) -> Result<Expr> {
    match pointer.ty.pointee().cloned() {
        Some(ty) => Ok(Expr::new(ExprKind::Deref(Box::new(pointer)), ty, loc)),
        None if pointer.ty.is_vector() => Err(Problem::unsupported(loc, "a vector type")),
        None => fail(loc, format!("a pointer is needed here, not `{}`", pointer.ty)),
    }
}
