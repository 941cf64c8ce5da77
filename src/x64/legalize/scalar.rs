//! Expansions of scalar operations, and those that serve vectors as well.

use super::Legalizer;
use crate::ir::{Op, Operand, Type};

impl Legalizer<'_> {
    pub(super) fn expand_scalar(&mut self, op: Op, ty: Type, operands: &[Operand]) -> Option<Operand> {
        use Op::*;
        let (a, b) = (operands[0], operands[operands.len() - 1]);
        let bits = i64::from(self.type_of(b).bits());
        let narrow = bits < 32;
        let wide = if narrow { Type::I32 } else { Type::I64 };
        let widened = match op {
            Not if ty == Type::I1 => return Some(self.with(Xor, a, 1)),
            SExt if bits == 1 => {
                let bit = self.compute(ZExt, ty, &[a]);
                return Some(self.op(Neg, &[bit]));
            }
            Bswap if bits == 8 => return Some(a),
            RotL if narrow => return Some(self.rotate_by_shifts(a, b)),
            Fraction => return Some(self.fraction(a, b)),
            SDiv | SRem | UDiv | URem if narrow => {
                let operands = [a, b].map(|operand| self.extend(operand, wide, matches!(op, SDiv | SRem)));
                self.op(op, &operands)
            }
            SMulH | UMulH if bits < 64 => {
                let operands = [a, b].map(|operand| self.extend(operand, wide, op == SMulH));
                let product = self.op(Mul, &operands);
                self.with(LShr, product, bits)
            }
            Shl | LShr | AShr if narrow => {
                let value = if op == Shl { self.view(a, wide) } else { self.extend(a, wide, op == AShr) };
                let amount = self.with(And, b, bits - 1);
                let amount = self.extend(amount, wide, false);
                self.op(op, &[value, amount])
            }
            Popcnt | Clz | Ctz | Bswap if narrow => {
                let value = self.extend(a, wide, false);
                let value = if op == Ctz { self.with(Or, value, 1 << bits) } else { value };
                let result = self.op(op, &[value]);
                match op {
                    Clz => self.with(Sub, result, 32 - bits),
                    Bswap => self.with(LShr, result, 16),
                    _ => result,
                }
            }
            _ => return self.expand_arithmetic(op, a, b),
        };
        Some(self.compute(Trunc, ty, &[widened]))
    }

    /// Minima, saturating sums and the like, through plainer operations of the same type.
    pub(super) fn expand_arithmetic(&mut self, op: Op, a: Operand, b: Operand) -> Option<Operand> {
        use Op::*;
        let ty = self.type_of(a);
        Some(match op {
            SMin | SMax | UMin | UMax => {
                let less = self.op(if matches!(op, SMin | SMax) { Slt } else { Ult }, &[a, b]);
                self.op(Select, &if matches!(op, SMin | UMin) { [less, a, b] } else { [less, b, a] })
            }
            Abs => {
                let negated = self.op(Neg, &[a]);
                let positive = self.with(Slt, negated, 0);
                self.op(Select, &[positive, a, negated])
            }
            UAddSat => {
                let room = self.op(Not, &[a]);
                let addend = self.op(UMin, &[b, room]);
                self.op(Add, &[a, addend])
            }
            USubSat => {
                let greater = self.op(UMax, &[a, b]);
                self.op(Sub, &[greater, b])
            }
            SAddSat | SSubSat => {
                let wrapped = self.op(if op == SAddSat { Add } else { Sub }, &[a, b]);
                let changed = self.op(Xor, &[wrapped, a]);
                let unlike = self.op(Xor, &[if op == SAddSat { wrapped } else { a }, b]);
                let both = self.op(And, &[changed, unlike]);
                let overflowed = self.with(Slt, both, 0);
                let sign = self.with(AShr, a, i64::from(ty.bits()) - 1);
                let limit = self.with(Xor, sign, (ty.mask() >> 1) as i64);
                self.op(Select, &[overflowed, limit, wrapped])
            }
            UAvg => {
                let (either, differing) = (self.op(Or, &[a, b]), self.op(Xor, &[a, b]));
                let half = self.with(LShr, differing, 1);
                self.op(Sub, &[either, half])
            }
            _ => return None,
        })
    }

    pub(super) fn rotate_by_shifts(&mut self, value: Operand, amount: Operand) -> Operand {
        let rest = match self.uniform(amount) {
            Some(scalar) => {
                let negated = self.op(Op::Neg, &[scalar]);
                self.compute(Op::Splat, self.type_of(amount), &[negated])
            }
            None => self.op(Op::Neg, &[amount]),
        };
        let halves = [self.op(Op::Shl, &[value, amount]), self.op(Op::LShr, &[value, rest])];
        self.op(Op::Or, &halves)
    }

    /// `0 / 1` stands in for a quotient that would overflow.
    fn fraction(&mut self, a: Operand, b: Operand) -> Operand {
        let ty = self.type_of(a);
        let proper = self.op(Op::Ult, &[a, b]);
        let high = self.op(Op::Select, &[proper, a, Operand::int(ty, 0)]);
        let divisor = self.op(Op::Select, &[proper, b, Operand::int(ty, 1)]);
        if ty.bits() >= 32 {
            return self.native(Op::Fraction, ty, &[high, divisor]);
        }
        let [high, divisor] = [high, divisor].map(|operand| self.extend(operand, Type::I32, false));
        let dividend = self.with(Op::Shl, high, ty.bits().into());
        let quotient = self.op(Op::UDiv, &[dividend, divisor]);
        self.compute(Op::Trunc, ty, &[quotient])
    }

    pub(super) fn extend(&mut self, operand: Operand, ty: Type, signed: bool) -> Operand {
        self.compute(if signed { Op::SExt } else { Op::ZExt }, ty, &[operand])
    }
}
