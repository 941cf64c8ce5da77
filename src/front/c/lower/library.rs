//! The C library's functions that become instructions.

use super::pieces::chunks;
use super::state::{Lowering, Value};
use crate::front::c::ast::GlobalId;
use crate::front::c::types::Type;
use crate::ir::{self, Const, Op, Operand};

/// The longest `memcpy` or `memset` that is written out.
const SMALL: u64 = 64;

impl Lowering<'_> {
    /// The value of a call, if the callee is such a function and is given what it should be.
    pub fn library(&mut self, callee: GlobalId, operands: &[Operand], result: &Type) -> Option<Value> {
        let global = &self.program.unit.globals[callee];
        let is_standard = !self.program.options.no_builtin && !global.internal && !super::is_defined(global);
        let ty = result.machine().filter(|_| global.builtin || is_standard)?;
        let types: Vec<ir::Type> = operands.iter().map(|&operand| self.b.type_of(operand)).collect();
        let name = global.name.as_str();
        let value = match (name, &types[..]) {
            ("memcpy" | "memmove" | "memset", &[ir::Type::I64, source, ir::Type::I64]) if ty == ir::Type::I64 => {
                let size = operands[2].constant().map(|size| size.bits).filter(|&size| size <= SMALL)?;
                match (name, source) {
                    ("memset", ir::Type::I32) => self.fill(operands[0], operands[1], size),
                    ("memcpy" | "memmove", ir::Type::I64) => {
                        self.copy_pieces(operands[0], operands[1], &chunks(0, size).collect::<Vec<_>>(), false);
                    }
                    _ => return None,
                }
                operands[0]
            }
            _ if types.iter().any(|&operand| operand != ty) => return None,
            ("abs", [ir::Type::I32]) | ("labs" | "llabs" | "imaxabs", [ir::Type::I64]) => {
                self.compute(Op::Abs, ty, operands, !self.program.options.wrapv)
            }
            _ if ty == ir::Type::F32 => self.maths(name.strip_suffix('f')?, operands, ty)?,
            _ if ty == ir::Type::F64 => self.maths(name, operands, ty)?,
            _ => return None,
        };
        Some(Value::Scalar(value))
    }

    fn fill(&mut self, address: Operand, byte: Operand, size: u64) {
        let byte = self.b.op_with(Op::And, byte, 0xff);
        let byte = self.b.resize(byte, ir::Type::I64, false);
        let pattern = self.b.op_with(Op::Mul, byte, 0x0101_0101_0101_0101);
        for (offset, ty) in chunks(0, size) {
            let value = self.b.resize(pattern, ty, false);
            self.store_at(address, offset, value, false);
        }
    }

    fn maths(&mut self, name: &str, operands: &[Operand], ty: ir::Type) -> Option<Operand> {
        let op = match (name, operands) {
            ("fabs", [_]) => Op::FAbs,
            ("sqrt", [_]) => Op::FSqrt,
            ("floor", [_]) => Op::FFloor,
            ("ceil", [_]) => Op::FCeil,
            ("trunc", [_]) => Op::FTrunc,
            ("fma", [_, _, _]) => Op::Fma,
            ("copysign", &[magnitude, sign]) => return Some(self.copy_sign(magnitude, sign, ty)),
            ("fmin" | "fmax", &[a, b]) => {
                return Some(self.extreme(if name == "fmin" { Op::FMin } else { Op::FMax }, a, b));
            }
            ("round", &[value]) => {
                // Adding a whole half would carry the float just below a half up to 1.
                let almost_half = Const::new(ty, Const::float(ty, 0.5).bits - 1);
                let nudge = self.copy_sign(almost_half.into(), value, ty);
                let nudged = self.b.op(Op::FAdd, &[value, nudge]);
                return Some(self.b.op(Op::FTrunc, &[nudged]));
            }
            _ => return None,
        };
        Some(self.b.op(op, operands))
    }

    fn copy_sign(&mut self, magnitude: Operand, sign: Operand, ty: ir::Type) -> Operand {
        let sign_bit = 1 << (ty.bits() - 1);
        let parts = [(magnitude, !sign_bit), (sign, sign_bit)].map(|(float, mask)| {
            let bits = self.b.cast(Op::Bitcast, ty.as_int(), float);
            self.b.op_with(Op::And, bits, mask)
        });
        let bits = self.b.op(Op::Or, &parts);
        self.b.cast(Op::Bitcast, ty, bits)
    }

    /// `op` gives its second operand if either is a NaN, and C wants the one that is a number.
    fn extreme(&mut self, op: Op, a: Operand, b: Operand) -> Operand {
        let (a, b) = if a.constant().is_some() { (b, a) } else { (a, b) };
        let (plain, is_nan) = (self.b.op(op, &[a, b]), self.b.op(Op::FNe, &[b, b]));
        self.b.op(Op::Select, &[is_nan, a, plain])
    }
}
