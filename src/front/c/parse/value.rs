//! From places to values and back: reads, addresses, members, assignments and calls.

use super::Parser;
use crate::front::c::ast::{BinaryOp, Expr, ExprKind, LocalId, Update};
use crate::front::c::data;
use crate::front::c::operator::{self, convert};
use crate::front::c::problem::{Result, fail};
use crate::front::c::types::{Kind, Type};
use crate::ir::Loc;

impl Parser<'_> {
    /// Runs a rule for an expression whose value is wanted.
    pub fn operand(&mut self, rule: impl FnOnce(&mut Self) -> Result<Expr>) -> Result<Expr> {
        let expr = rule(self)?;
        self.value(expr)
    }

    /// Reads a place. Arrays and functions become pointers.
    pub fn value(&mut self, expr: Expr) -> Result<Expr> {
        let (ty, loc) = (expr.ty.unqualified(), expr.loc);
        match &ty.kind {
            _ if !expr.is_place() => Ok(expr),
            Kind::Array(element, _) => Ok(Expr { ty: Type::clone(element).pointer(), ..self.address_of(expr, loc)? }),
            Kind::Function(_) => self.address_of(expr, loc),
            Kind::Void => Ok(convert(self.address_of(expr, loc)?, &ty)),
            _ if !ty.is_complete() => fail(loc, format!("`{ty}` is not defined here")),
            _ => {
                let kind = data::number_in(&self.unit, &expr).unwrap_or_else(|| ExprKind::Read(Box::new(expr)));
                Ok(Expr::new(kind, ty, loc))
            }
        }
    }

    pub fn address_of(&mut self, place: Expr, loc: Loc) -> Result<Expr> {
        let ty = place.ty.clone().pointer();
        match place.kind {
            ExprKind::Deref(pointer) => return Ok(Expr { ty, ..*pointer }),
            ExprKind::Member(_, _, Some(_)) => return fail(loc, "a bit-field has no address"),
            ExprKind::Local(local) | ExprKind::Literal(local, _) => self.unit.locals[local].address_taken = true,
            ExprKind::Member(..) | ExprKind::Global(_) => {}
            ExprKind::Unsupported(_) => return Ok(Expr { ty, ..place }),
            _ => return fail(loc, "this expression has no address"),
        }
        Ok(match crate::front::c::fold::place_address(&place) {
            Some((None, address)) => Expr::int(address.into(), ty, loc),
            _ => Expr::new(ExprKind::Address(Box::new(place)), ty, loc),
        })
    }

    pub fn local(&self, local: LocalId, loc: Loc) -> Expr {
        Expr::new(ExprKind::Local(local), self.unit.locals[local].ty.clone(), loc)
    }

    pub fn read(&self, local: LocalId, loc: Loc) -> Expr {
        let place = self.local(local, loc);
        let ty = place.ty.unqualified();
        Expr::new(ExprKind::Read(Box::new(place)), ty, loc)
    }

    /// A new local, and the expression that assigns `value` to it.
    pub fn temporary(&mut self, name: &str, value: Expr) -> (Expr, LocalId) {
        let (ty, loc) = (value.ty.unqualified(), value.loc);
        let local = self.unit.add_local(Some(name), ty.clone());
        (Expr::new(ExprKind::Assign(Box::new([self.local(local, loc), value])), ty, loc), local)
    }

    pub fn member_of(&mut self, mut record: Expr, name: &str, loc: Loc) -> Result<Expr> {
        loop {
            let (_, member) = self.member_position(&record.ty, name, loc)?;
            let ty = member.ty.clone().qualified(record.ty.qualifiers);
            record = Expr::new(ExprKind::Member(Box::new(record), member.offset, member.bits), ty, loc);
            if member.name.is_some() {
                return Ok(record);
            }
        }
    }

    /// Converts a value as assignment does.
    pub fn assigned(&mut self, value: Expr, to: &Type) -> Result<Expr> {
        let (from, loc) = (&value.ty, value.loc);
        if !operator::is_convertible(from, to) || to.is_void() {
            return fail(loc, format!("expected `{}`, found `{from}`", to.unqualified()));
        }
        let suspect = match (from.pointee(), to.pointee()) {
            (Some(a), Some(b)) => {
                let differ_in_sign = a.is_int() && b.is_int() && a.size() == b.size();
                !(a.is_void() || b.is_void() || differ_in_sign || a.is_like(b) || a.is_array())
            }
            (Some(_), None) => !to.is_bool(),
            (None, Some(_)) => !operator::is_null(&value),
            (None, None) => false,
        };
        if suspect {
            let name =
                if from.is_pointer() && to.is_pointer() { "incompatible-pointer-types" } else { "int-conversion" };
            self.warn(loc, name, format!("`{from}` becomes `{}` without a cast", to.unqualified()));
        }
        Ok(convert(value, to))
    }

    fn check_assignable(&mut self, target: &Expr, loc: Loc) -> Result<()> {
        self.usage.effects += 1;
        match &target.ty {
            _ if matches!(target.kind, ExprKind::Unsupported(_)) => Ok(()),
            ty if !target.is_place() || ty.is_array() || !ty.is_complete() => fail(loc, "this cannot be assigned to"),
            ty if ty.qualifiers.constant => fail(loc, "this is `const`, so it cannot be assigned to"),
            _ => Ok(()),
        }
    }

    pub fn assign(&mut self, target: Expr, value: Expr, loc: Loc) -> Result<Expr> {
        self.check_assignable(&target, loc)?;
        let (ty, value) = (target.ty.unqualified(), self.assigned(value, &target.ty)?);
        Ok(Expr::new(ExprKind::Assign(Box::new([target, value])), ty, loc))
    }

    /// `target op= operand`
    pub fn update(&mut self, op: BinaryOp, target: Expr, operand: Expr, yields_old: bool, loc: Loc) -> Result<Expr> {
        self.check_assignable(&target, loc)?;
        let ty = target.ty.unqualified();
        let old = convert(Expr::new(ExprKind::Old, ty.clone(), loc), &operator::promoted_type(&target));
        let operand = operator::promote(operand);
        let stand_in = operand.as_int().map_or(ExprKind::Operand, ExprKind::Int);
        let formula = operator::binary(op, old, Expr::new(stand_in, operand.ty.clone(), loc), loc)?;
        let formula = self.assigned(formula, &ty)?;
        Ok(Expr::new(ExprKind::Update(Box::new(Update { target, operand, formula, yields_old })), ty, loc))
    }

    pub fn call(&mut self, callee: Expr, arguments: Vec<Expr>) -> Result<Expr> {
        let loc = callee.loc;
        let Some(signature) = callee.ty.pointee().and_then(Type::signature).cloned() else {
            return fail(loc, format!("a value of type `{}` cannot be called", callee.ty));
        };
        let (wanted, given) = (signature.params.len(), arguments.len());
        if signature.prototyped && (given < wanted || (given > wanted && !signature.variadic)) {
            let (least, plural) =
                (if signature.variadic { "at least " } else { "" }, if wanted == 1 { "" } else { "s" });
            return fail(loc, format!("this function takes {least}{wanted} argument{plural}, not {given}"));
        }
        if !signature.result.is_complete() && !signature.result.is_void() {
            return fail(loc, format!("this function returns the incomplete type `{}`", signature.result));
        }
        if let ExprKind::Address(place) = &callee.kind
            && let ExprKind::Global(global) = place.kind
        {
            self.function.body.calls_setjmp |= self.unit.globals[global].returns_twice;
        }
        self.usage.effects += 1;
        let mut converted = Vec::with_capacity(given);
        for (position, argument) in arguments.into_iter().enumerate() {
            let transparent = |ty: &Type| ty.as_record().is_some_and(|record| self.records[record.index].transparent);
            let ty = match signature.params.get(position) {
                Some(ty) if transparent(ty) && argument.ty.is_scalar() => Type::VOID.pointer(),
                Some(ty) => ty.clone(),
                None => operator::promoted_type(&argument).promoted_argument(),
            };
            converted.push(self.assigned(argument, &ty)?);
        }
        Ok(Expr::new(ExprKind::Call(Box::new(callee), converted), signature.result.clone(), loc))
    }
}
