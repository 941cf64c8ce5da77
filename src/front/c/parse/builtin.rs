//! gcc's `__builtin_` forms. Most are written here in terms of ordinary C.

use super::Parser;
use crate::front::c::ast::{BinaryOp, Builtin, Comparison, Expr, ExprKind, LocalId};
use crate::front::c::fold;
use crate::front::c::operator::{self, arithmetic, compare, convert, dereference, logical};
use crate::front::c::problem::{Problem, Result, fail};
use crate::front::c::types::{Exotic, Kind, Rank, Type};
use crate::ir::{Loc, Op};

fn primitive(builtin: Builtin, arguments: Vec<Expr>, ty: Type, loc: Loc) -> Expr {
    Expr::new(ExprKind::Builtin(builtin, arguments), ty, loc)
}

/// Applies an operator of the IR.
fn apply(op: Op, operand: Expr, ty: Type) -> Expr {
    let loc = operand.loc;
    match fold::operation(op, &operand, &ty) {
        Some(kind) => Expr::new(kind, ty, loc),
        None => primitive(Builtin::Op(op), vec![operand], ty, loc),
    }
}

fn exactly<const N: usize>(arguments: Vec<Expr>, loc: Loc) -> Result<[Expr; N]> {
    let given = arguments.len();
    arguments.try_into().or_else(|_| fail(loc, format!("this builtin takes {N} arguments, not {given}")))
}

/// Splits `clzll` into `clz` and its operand's rank.
fn split_rank(name: &str) -> (&str, Rank) {
    let suffixes = [("ll", Rank::LongLong), ("l", Rank::Long)];
    let split = suffixes.into_iter().find_map(|(suffix, rank)| Some((name.strip_suffix(suffix)?, rank)));
    split.unwrap_or((name, Rank::Int))
}

impl Parser<'_> {
    /// A call of `__builtin_name`, from its `(`.
    pub fn builtin(&mut self, name: &str, loc: Loc) -> Result<Expr> {
        match name {
            "va_arg" => self.with_lengths(|parser| parser.parenthesized(Self::va_arg)),
            "offsetof" => self.parenthesized(Self::offset_of),
            "choose_expr" => self.parenthesized(Self::choice),
            "types_compatible_p" => self.parenthesized(|parser| {
                let first = parser.type_name()?;
                parser.expect(",")?;
                Ok(Expr::int(first.is_like(&parser.type_name()?).into(), Type::INT, loc))
            }),
            _ if name.starts_with("ia32_") => Err(Problem::unsupported(loc, "a vector intrinsic")),
            "convertvector" | "shuffle" | "shufflevector" => Err(Problem::unsupported(loc, "a vector type")),
            _ => {
                self.expect("(")?;
                let arguments = self.arguments()?;
                self.builtin_call(name, arguments, loc)
            }
        }
    }

    fn builtin_call(&mut self, name: &str, mut arguments: Vec<Expr>, loc: Loc) -> Result<Expr> {
        let pointer = Type::VOID.pointer();
        // What follows the arguments that matter is a hint.
        match name {
            "prefetch" | "assume_aligned" | "va_start" => arguments.truncate(1),
            "expect_with_probability" => arguments.truncate(2),
            _ => {}
        }
        let mut only = |parser: &mut Self, ty: &Type| {
            let [argument] = exactly(std::mem::take(&mut arguments), loc)?;
            parser.assigned(argument, ty)
        };
        Ok(match name {
            "alloca" => {
                self.function.body.calls_alloca = true;
                primitive(Builtin::Alloca, vec![only(self, &Type::ULONG)?], pointer, loc)
            }
            "prefetch" => primitive(Builtin::Prefetch, vec![only(self, &pointer)?], Type::VOID, loc),
            "assume_aligned" => only(self, &pointer)?,
            "unreachable" => primitive(Builtin::Unreachable, Vec::new(), Type::VOID, loc),
            "trap" => {
                let abort = self.operand(|parser| parser.undeclared_function("__builtin_abort", loc))?;
                self.call(abort, Vec::new())?
            }
            "va_start" if !self.function.ty.as_ref().and_then(Type::signature).is_some_and(|it| it.variadic) => {
                return fail(loc, "`va_start` is in a function that has no `...`");
            }
            "va_start" => primitive(Builtin::VaStart, vec![only(self, &pointer)?], Type::VOID, loc),
            "va_end" => convert(only(self, &pointer)?, &Type::VOID),
            "va_copy" => {
                let [to, from] = exactly(arguments, loc)?;
                let from = self.value(dereference(from, loc)?)?;
                convert(self.assign(dereference(to, loc)?, from, loc)?, &Type::VOID)
            }
            "expect" | "expect_with_probability" => {
                let [value, expected] = exactly(arguments, loc)?;
                let value = self.assigned(value, &Type::LONG)?;
                match (value.truth(), expected.truth()) {
                    (_, None) => expected.then(value),
                    (Some(_), _) => value,
                    (None, Some(likely)) => primitive(Builtin::Expect(likely), vec![value], Type::LONG, loc),
                }
            }
            "tgmath" => self.generic_maths(arguments, loc)?,
            "constant_p" => {
                let [value] = exactly(arguments, loc)?;
                Expr::int(matches!(value.kind, ExprKind::Int(_) | ExprKind::Float(_)).into(), Type::INT, loc)
            }
            "object_size" | "dynamic_object_size" => {
                let [_, kind] = exactly(arguments, loc)?;
                Expr::int(if matches!(kind.as_int(), Some(2 | 3)) { 0 } else { -1 }, Type::ULONG, loc)
            }
            "bswap16" | "bswap32" | "bswap64" => {
                let ranks = [("16", Rank::Short), ("32", Rank::Int)];
                let rank = ranks.into_iter().find(|(bits, _)| name.ends_with(bits)).map_or(Rank::Long, |it| it.1);
                apply(Op::Bswap, only(self, &Type::int(rank, false))?, Type::int(rank, false))
            }
            _ if matches!(split_rank(name).0, "clz" | "ctz" | "popcount" | "parity" | "ffs" | "clrsb") => {
                let (name, rank) = split_rank(name);
                let operand = only(self, &Type::int(rank, false))?;
                self.bit_count(name, operand, loc)?
            }
            _ if name.contains("_overflow") => self.overflow(name, exactly(arguments, loc)?, loc)?,
            _ => self.float_builtin(name, arguments, loc)?,
        })
    }

    /// Builds an expression that may use each of `values` many times, through the function that it is given.
    fn sharing<const N: usize>(
        &mut self,
        values: [Expr; N],
        build: impl FnOnce(&dyn Fn(usize) -> Expr) -> Result<Expr>,
    ) -> Result<Expr> {
        enum Shared {
            Int(i128),
            Float(f64),
            Local(LocalId),
        }
        let mut assignments = Vec::new();
        let shared = values.map(|value| {
            let (ty, loc) = (value.ty.clone(), value.loc);
            let shared = match value.kind {
                ExprKind::Int(value) => Shared::Int(value),
                ExprKind::Float(value) => Shared::Float(value),
                _ => {
                    let (assignment, local) = self.temporary("argument", value);
                    assignments.push(assignment);
                    Shared::Local(local)
                }
            };
            (shared, ty, loc)
        });
        let built = build(&|index| match shared[index] {
            (Shared::Int(value), ref ty, loc) => Expr::int(value, ty.clone(), loc),
            (Shared::Float(value), ref ty, loc) => Expr::new(ExprKind::Float(value), ty.clone(), loc),
            (Shared::Local(local), _, loc) => self.read(local, loc),
        })?;
        Ok(assignments.into_iter().rev().fold(built, |rest, assignment| assignment.then(rest)))
    }

    fn bit_count(&mut self, name: &str, operand: Expr, loc: Loc) -> Result<Expr> {
        let ty = operand.ty.clone();
        let count = |op, operand| convert(apply(op, operand, ty.clone()), &Type::INT);
        let int = |value| Expr::int(value, Type::INT, loc);
        match name {
            "clz" => Ok(count(Op::Clz, operand)),
            "ctz" => Ok(count(Op::Ctz, operand)),
            "popcount" => Ok(count(Op::Popcnt, operand)),
            "parity" => Ok(arithmetic(BinaryOp::And, count(Op::Popcnt, operand), int(1), loc)),
            "ffs" => self.sharing([operand], |x| {
                operator::conditional(x(0), arithmetic(BinaryOp::Add, count(Op::Ctz, x(0)), int(1), loc), int(0), loc)
            }),
            _ => self.sharing([operand], |x| {
                let signed = if ty.size() == 8 { Type::LONG } else { Type::INT };
                let sign = arithmetic(BinaryOp::Shr, convert(x(0), &signed), int(ty.size() as i128 * 8 - 1), loc);
                let differing = arithmetic(BinaryOp::Xor, x(0), convert(sign, &ty), loc);
                Ok(arithmetic(BinaryOp::Sub, count(Op::Clz, differing), int(1), loc))
            }),
        }
    }

    /// `add_overflow`, `umull_overflow`, `sub_overflow_p` and the like compute in twice the width, and see if that fits.
    fn overflow(&mut self, name: &str, [mut a, mut b, result]: [Expr; 3], loc: Loc) -> Result<Expr> {
        let stores = !name.ends_with("_p");
        let stem = name.trim_end_matches("_p").trim_end_matches("_overflow");
        let parsed = [("add", BinaryOp::Add), ("sub", BinaryOp::Sub), ("mul", BinaryOp::Mul)];
        let parsed = parsed.into_iter().find_map(|(word, op)| Some((op, stem.split_once(word)?)));
        let Some((op, (sign @ ("" | "s" | "u"), length @ ("" | "l" | "ll")))) = parsed else {
            return Err(Problem::unsupported(loc, format!("`__builtin_{name}`")));
        };
        if !sign.is_empty() {
            let ty = Type::int(split_rank(length).1, sign == "s");
            (a, b) = (self.assigned(a, &ty)?, self.assigned(b, &ty)?);
        }
        let ty = if stores { result.ty.pointee() } else { Some(&result.ty) }.map_or(Type::VOID, Type::unqualified);
        if [&a.ty, &b.ty, &ty].iter().any(|ty| !ty.is_int()) {
            return fail(loc, "this builtin takes two integers and a place for an integer");
        }
        let double = match a.ty.size().max(b.ty.size()).max(ty.size()) {
            ..=4 => Type::ULONG,
            8 => Type::int(Rank::Int128, false),
            _ => return Err(Problem::unsupported(loc, "an overflow check on `__int128`")),
        };
        let exact = arithmetic(op, convert(a, &double), convert(b, &double), loc);
        self.sharing([exact], |exact| {
            let mut kept = convert(exact(0), &ty);
            if stores {
                kept = Expr::new(ExprKind::Assign(Box::new([dereference(result, loc)?, kept])), ty, loc);
            }
            Ok(convert(compare(Comparison::Ne, convert(kept, &double), exact(0), loc)?, &Type::BOOL))
        })
    }

    fn float_builtin(&mut self, name: &str, arguments: Vec<Expr>, loc: Loc) -> Result<Expr> {
        let constants = [("inf", f64::INFINITY), ("huge_val", f64::INFINITY), ("nan", f64::NAN)];
        let types = [("", Type::DOUBLE), ("f", Type::FLOAT), ("l", Type::exotic(Exotic::LONG_DOUBLE))];
        for (stem, value) in constants {
            if let Some((_, ty)) = types.iter().find(|(suffix, _)| name.strip_prefix(stem) == Some(suffix)) {
                return Ok(Expr::new(ExprKind::Float(value), ty.clone(), loc));
            }
        }
        let comparison = match name {
            "isless" => Comparison::Lt,
            "islessequal" => Comparison::Le,
            "isgreater" => Comparison::Gt,
            "isgreaterequal" => Comparison::Ge,
            "islessgreater" | "isunordered" => {
                let test = |comparison, x: Expr, y: Expr| compare(comparison, x, y, loc);
                return self.sharing(exactly::<2>(arguments, loc)?, |x| match name {
                    "isunordered" => {
                        logical(true, test(Comparison::Ne, x(0), x(0))?, test(Comparison::Ne, x(1), x(1))?, loc)
                    }
                    _ => logical(true, test(Comparison::Lt, x(0), x(1))?, test(Comparison::Gt, x(0), x(1))?, loc),
                });
            }
            _ => return self.classification(name, arguments, loc),
        };
        let [left, right] = exactly(arguments, loc)?;
        compare(comparison, left, right, loc)
    }

    fn classification(&mut self, name: &str, mut arguments: Vec<Expr>, loc: Loc) -> Result<Expr> {
        const KNOWN: &str = "isnan isnanf isinf isinff isinf_sign isfinite isnormal signbit signbitf fpclassify";
        if !KNOWN.split(' ').any(|known| known == name) {
            return Err(Problem::unsupported(loc, format!("`__builtin_{name}`")));
        }
        let Some(value) = arguments.pop().filter(|value| value.ty.is_float() || value.ty.is_exotic()) else {
            return fail(loc, "this builtin takes a floating-point number");
        };
        let ty = value.ty.clone();
        let (least_normal, bits) = match ty.kind {
            Kind::Float => (f32::MIN_POSITIVE.into(), Type::INT),
            Kind::Double => (f64::MIN_POSITIVE, Type::LONG),
            _ => return Ok(convert(convert(value, &Type::BOOL), &Type::INT)),
        };
        self.sharing([value], |x| {
            use Comparison::*;
            let int = |value| Expr::int(value, Type::INT, loc);
            let size = |comparison, bound| {
                let bound = Expr::new(ExprKind::Float(bound), ty.clone(), loc);
                compare(comparison, apply(Op::FAbs, x(0), ty.clone()), bound, loc)
            };
            let negative = || compare(Lt, apply(Op::Bitcast, x(0), bits.clone()), int(0), loc);
            let choose = |test: Result<Expr>, then, otherwise| operator::conditional(test?, then, otherwise, loc);
            match name {
                "isnan" | "isnanf" => compare(Ne, x(0), x(0), loc),
                "isfinite" => size(Lt, f64::INFINITY),
                "isnormal" => logical(false, size(Lt, f64::INFINITY)?, size(Ge, least_normal)?, loc),
                "signbit" | "signbitf" => negative(),
                "fpclassify" => {
                    let [nan, infinite, normal, subnormal, zero] = exactly(arguments, loc)?;
                    let finite = choose(size(Ge, least_normal), normal, choose(size(Eq, 0.0), zero, subnormal)?)?;
                    choose(compare(Ne, x(0), x(0), loc), nan, choose(size(Eq, f64::INFINITY), infinite, finite)?)
                }
                _ => choose(size(Eq, f64::INFINITY), choose(negative(), int(-1), int(1))?, int(0)),
            }
        })
    }

    /// `assignment "," type-name`
    fn va_arg(&mut self) -> Result<Expr> {
        let list = self.operand(Self::assignment)?;
        self.expect(",")?;
        let (loc, ty) = (self.loc(), self.type_name()?.unqualified());
        if list.ty.pointee().and_then(Type::as_record).is_none_or(|record| record.index != 0) {
            return fail(list.loc, format!("expected a `va_list`, found `{}`", list.ty));
        }
        if !ty.is_complete() || ty.is_array() {
            return fail(loc, format!("no argument has the type `{ty}`"));
        }
        // A `float` arrives as a `double`, and here `_Float32` is no type of its own.
        if ty.is_like(&Type::FLOAT) {
            return Err(Problem::unsupported(loc, "`va_arg` of `float` or `_Float32`"));
        }
        self.usage.effects += 1;
        Ok(primitive(Builtin::VaArg, vec![list], ty, loc))
    }

    /// `type-name "," name ("." name | "[" expression "]")*`
    fn offset_of(&mut self) -> Result<Expr> {
        let (loc, ty) = (self.loc(), self.type_name()?);
        self.expect(",")?;
        let (object, name) = (dereference(Expr::int(0, ty.pointer(), loc), loc)?, self.name()?);
        let member = self.member_of(object, name, loc).and_then(|member| self.postfix(member))?;
        Ok(convert(self.address_of(member, loc)?, &Type::ULONG))
    }

    /// `constant "," assignment "," assignment`
    fn choice(&mut self) -> Result<Expr> {
        let holds = self.integer_constant()? != 0;
        self.expect(",")?;
        let first = self.assignment()?;
        self.expect(",")?;
        let second = self.assignment()?;
        Ok(if holds { first } else { second })
    }
}
