//! Conversions between scalar types.

use super::state::{Lowering, Value, long};
use crate::front::c::ast::Expr;
use crate::front::c::types::Type;
use crate::ir::{self, Const, Op, Operand};

impl Lowering<'_> {
    pub fn conversion(&mut self, expr: &Expr, to: &Type) -> Value {
        if to.is_void() {
            self.effects(expr);
            return Value::Void;
        }
        if to.is_bool() {
            let holds = self.truth(expr);
            return Value::Scalar(self.b.resize(holds, ir::Type::I8, false));
        }
        let (from, value) = (&expr.ty, self.value(expr));
        let Some(machine) = to.machine() else { return Value::Wide(self.widen(value, from, to)) };
        Value::Scalar(match (from.is_float(), to.is_float()) {
            (false, false) => self.b.resize(value.operands()[0], machine, from.is_signed()),
            (true, true) => {
                self.b.cast(if to.size() > from.size() { Op::FPExt } else { Op::FPTrunc }, machine, value.operand())
            }
            (true, false) => self.float_to_int(value.operand(), machine, to.is_signed()),
            (false, true) if from.is_wide() => {
                let name = format!("__float{}ti{}", if from.is_signed() { "" } else { "un" }, float_mode(to));
                self.helper(&name, &value.operands(), &[machine])[0]
            }
            (false, true) => self.int_to_float(value.operand(), machine, from.is_signed()),
        })
    }

    fn widen(&mut self, value: Value, from: &Type, to: &Type) -> [Operand; 2] {
        match value {
            Value::Wide(halves) => halves,
            _ if from.is_float() => {
                let name = format!("__fix{}{}ti", if to.is_signed() { "" } else { "uns" }, float_mode(from));
                let halves = self.helper(&name, &[value.operand()], &[ir::Type::I64; 2]);
                [halves[0], halves[1]]
            }
            _ => {
                let low = self.b.resize(value.operand(), ir::Type::I64, from.is_signed());
                [low, if from.is_signed() { self.b.op_with(Op::AShr, low, 63) } else { long(0) }]
            }
        }
    }

    fn int_to_float(&mut self, value: Operand, to: ir::Type, signed: bool) -> Operand {
        let bits = self.b.type_of(value).bits();
        if signed || bits < 64 {
            let holder = if bits + u32::from(!signed) <= 32 { ir::Type::I32 } else { ir::Type::I64 };
            let value = self.b.resize(value, holder, signed);
            return self.b.cast(Op::SIToFP, to, value);
        }
        // Past 2^63, half the value is converted. Its last bit is kept, so that it rounds the same way.
        let is_large = self.b.op_with(Op::Slt, value, 0);
        let (half, last) = (self.b.op_with(Op::LShr, value, 1), self.b.op_with(Op::And, value, 1));
        let half = self.b.op(Op::Or, &[half, last]);
        let chosen = self.b.op(Op::Select, &[is_large, half, value]);
        let converted = self.b.cast(Op::SIToFP, to, chosen);
        let doubled = self.b.op(Op::FAdd, &[converted, converted]);
        self.b.op(Op::Select, &[is_large, doubled, converted])
    }

    fn float_to_int(&mut self, value: Operand, to: ir::Type, signed: bool) -> Operand {
        if signed || to.bits() < 64 {
            let holder = if to.bits() + u32::from(!signed) <= 32 { ir::Type::I32 } else { ir::Type::I64 };
            let converted = self.compute(Op::FPToSI, holder, &[value], true);
            return self.b.resize(converted, to, signed);
        }
        let limit = Const::float(self.b.type_of(value), 2f64.powi(63)).into();
        let (is_large, excess) = (self.b.op(Op::FLe, &[limit, value]), self.b.op(Op::FSub, &[value, limit]));
        let [small, excess] = [value, excess].map(|float| self.b.cast(Op::FPToSI, to, float));
        let large = self.b.op_with(Op::Xor, excess, i64::MIN);
        self.b.op(Op::Select, &[is_large, large, small])
    }
}

/// What libgcc calls a float type.
fn float_mode(ty: &Type) -> &'static str {
    if ty.size() == 4 { "sf" } else { "df" }
}
