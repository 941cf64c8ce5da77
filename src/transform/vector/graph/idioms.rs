//! Rewrites that bring in the instructions which C cannot name. Each holds because of a range, and crosses widths.

use super::{Graph, NodeId, Range, int_type};
use crate::ir::{Const, Op, Type};

impl Graph {
    /// A better node that equals this operation.
    pub(super) fn idiom(&mut self, op: Op, ty: Type, operands: &[NodeId]) -> Option<NodeId> {
        use Op::*;
        match (op, operands) {
            (Abs, &[difference]) => self.absolute_difference(difference),
            (Sub, &[most, other]) => self.ordered_difference(most, other),
            (SMin | SMax | UMin, &[value, bound]) => self.saturation(op, value, bound),
            (LShr | AShr, &[sum, one]) if self.is(one, 1) => self.average(sum),
            (LShr | AShr, &[product, amount]) => self.high_product(op, product, amount),
            (SDiv | UDiv | SRem | URem, &[a, b]) => self.division(op, a, b),
            (Eq | Ne | Slt | Sle | Ult | Ule, &[a, b]) => self.comparison_with_invariant(op, [a, b]),
            (ZExt | SExt, &[narrow]) => self.extension_in_place(narrow, ty, op == SExt),
            (SIToFP, &[integer]) if self.ty(integer) == Type::I64 => self.conversion(integer, ty),
            (FPTrunc, &[double]) => self.single_precision(double),
            (FAdd | FSub, &[a, b]) if self.narrowing.fuses => self.fused(op, a, b),
            _ => None,
        }
    }

    /// The operands in `bits`, if they fit and are computed no wider.
    fn narrowed<const N: usize>(&mut self, operands: [NodeId; N], bits: u32, signed: bool) -> Option<[NodeId; N]> {
        let mut suits = |id| bits < self.ty(id).bits() && self.fits(id, bits, signed) && self.width(id, bits) <= bits;
        operands.into_iter().all(&mut suits).then(|| operands.map(|id| self.resize(id, int_type(bits), signed)))
    }

    /// The same in bytes or else words, unsigned or else signed. Also says whether they are signed.
    fn narrowest(&mut self, operands: [NodeId; 2]) -> Option<([NodeId; 2], bool)> {
        let kinds = [(8, false), (8, true), (16, false), (16, true)];
        kinds.into_iter().find_map(|(bits, signed)| Some((self.narrowed(operands, bits, signed)?, signed)))
    }

    /// The low bits of a wide value are extended where they are, without being packed first.
    fn extension_in_place(&mut self, narrow: NodeId, ty: Type, signed: bool) -> Option<NodeId> {
        let ([wide], from) = (self.applied(Op::Trunc, narrow)?, self.ty(narrow));
        let bits = self.width(wide, from.bits());
        if bits <= from.bits() || (signed && bits == 64) {
            return None;
        }
        let (wide, spare) = (self.resize(wide, int_type(bits), signed), i64::from(bits - from.bits()));
        let extended = if signed {
            let raised = self.op_with(Op::Shl, wide, spare);
            self.op_with(Op::AShr, raised, spare)
        } else {
            self.op_with(Op::And, wide, from.mask() as i64)
        };
        Some(self.resize(extended, ty, signed))
    }

    /// `|a - b| = max(a, b) - min(a, b)`, which needs no extra bit.
    fn absolute_difference(&mut self, difference: NodeId) -> Option<NodeId> {
        let (operands, signed) = self.narrowest(self.applied(Op::Sub, difference)?)?;
        let ends = if signed { [Op::SMax, Op::SMin] } else { [Op::UMax, Op::UMin] }.map(|op| self.op(op, &operands));
        let narrow = self.op(Op::Sub, &ends);
        Some(self.resize(narrow, self.ty(difference), false))
    }

    /// `max(a, b) - min(a, b)` and `max(a, b) - b`, which are never negative.
    fn ordered_difference(&mut self, most: NodeId, other: NodeId) -> Option<NodeId> {
        let ([a, b], least) = match self.operation(most)? {
            (Op::SMax, &[a, b]) => ([a, b], Op::SMin),
            (Op::UMax, &[a, b]) => ([a, b], Op::UMin),
            _ => return None,
        };
        let (_, signed) = self.narrowest([a, b]).filter(|found| !found.1 || least == Op::SMin)?;
        if self.applied(least, other) == Some([a, b]) {
            let difference = self.op(Op::Sub, &[a, b]);
            return self.absolute_difference(difference);
        }
        let ordered = [[a, b], [b, a]].into_iter().find(|pair| pair[1] == other && !signed)?;
        let (operands, _) = self.narrowest(ordered)?;
        let narrow = self.op(Op::USubSat, &operands);
        Some(self.resize(narrow, self.ty(most), false))
    }

    /// A sum or a difference of narrow values, clamped to their range.
    fn saturation(&mut self, op: Op, value: NodeId, bound: NodeId) -> Option<NodeId> {
        let (mut inner, mut limits) = (value, Range::full(64, true));
        let mut clamp = Some((op, self.constant(bound)?));
        while let Some((op, bound)) = clamp {
            match op {
                Op::SMax => limits.low = limits.low.max(bound.signed().into()),
                Op::UMin if self.range(inner, true).low < 0 || bound.signed() < 0 => return None,
                _ => limits.high = limits.high.min(bound.signed().into()),
            }
            clamp = match self.operation(inner) {
                Some((op @ (Op::SMin | Op::SMax), &[next, bound])) if let Some(bound) = self.constant(bound) => {
                    inner = next;
                    Some((op, bound))
                }
                _ => None,
            };
        }
        let (op @ (Op::Add | Op::Sub), &[a, b]) = self.operation(inner)? else { return None };
        let (operands, signed) = self.narrowest([a, b])?;
        let (full, reach) = (Range::full(self.ty(operands[0]).bits(), signed), self.range(inner, true));
        let clamped = |limits: Range| (limits.low.max(reach.low), limits.high.min(reach.high));
        if clamped(limits) != clamped(full) || reach.low > full.high || reach.high < full.low {
            return None;
        }
        let saturating = match (op, signed) {
            (Op::Add, true) => Op::SAddSat,
            (Op::Add, false) => Op::UAddSat,
            (_, true) => Op::SSubSat,
            (_, false) => Op::USubSat,
        };
        let narrow = self.op(saturating, &operands);
        Some(self.resize(narrow, self.ty(value), signed))
    }

    /// `(a + b + 1) >> 1`, and `(a + b) >> 1`, which is one less when the sum is odd.
    fn average(&mut self, sum: NodeId) -> Option<NodeId> {
        let [left, right] = self.applied(Op::Add, sum)?;
        let rounded = [[left, right], [right, left]].into_iter().find_map(|[pair, third]| {
            let [a, b] = self.applied(Op::Add, pair)?;
            if self.is(third, 1) { Some([a, b]) } else { self.is(b, 1).then_some([a, third]) }
        });
        let (operands, false) = self.narrowest(rounded.unwrap_or([left, right]))? else { return None };
        let mut narrow = self.op(Op::UAvg, &operands);
        if rounded.is_none() {
            let differing = self.op(Op::Xor, &operands);
            let is_odd = self.op_with(Op::And, differing, 1);
            narrow = self.op(Op::Sub, &[narrow, is_odd]);
        }
        Some(self.resize(narrow, self.ty(sum), false))
    }

    /// The product of two words, shifted right by at least their width.
    fn high_product(&mut self, shift: Op, product: NodeId, amount: NodeId) -> Option<NodeId> {
        let rest = self.constant(amount)?.bits.checked_sub(16).filter(|&rest| rest < 16)?;
        let (factors, ty) = (self.applied::<2>(Op::Mul, product)?, self.ty(product));
        let is_natural = self.range(product, true).low >= 0;
        let signed = [false, true].into_iter().find(|&signed| {
            (signed == (shift == Op::AShr) || is_natural)
                && ty.bits() >= 32
                && self.narrowed(factors, 16, signed).is_some()
        })?;
        let operands = self.narrowed(factors, 16, signed)?;
        let high = self.op(if signed { Op::SMulH } else { Op::UMulH }, &operands);
        let shifted = self.op_with(if signed { Op::AShr } else { Op::LShr }, high, rest as i64);
        Some(self.resize(shifted, ty, signed))
    }

    /// A power of two divides a natural number by a shift, and a divisor that varies does so exactly in floats.
    fn division(&mut self, op: Op, a: NodeId, b: NodeId) -> Option<NodeId> {
        let (ty, signed) = (self.ty(a), matches!(op, Op::SDiv | Op::SRem));
        let is_quotient = matches!(op, Op::SDiv | Op::UDiv);
        if self.is_uniform(b) {
            let divisor = self.constant(b)?.signed();
            let shifts = divisor > 0 && divisor.count_ones() == 1 && self.range(a, signed).low >= 0;
            let (op, with) = if is_quotient {
                (Op::LShr, divisor.trailing_zeros().into())
            } else {
                (Op::And, divisor.wrapping_sub(1))
            };
            return shifts.then(|| self.op_with(op, a, with));
        }
        let all_fit = |bits| [a, b].into_iter().all(|id| self.range(id, signed).fits(bits, true));
        // The quotient is never within a rounding of an integer that it does not equal.
        let float = [(24, Type::F32), (32, Type::F64)].into_iter().find(|&(bits, _)| all_fit(bits))?.1;
        let operands = [a, b].map(|id| {
            let integer = self.resize(id, Type::I32, signed);
            self.compute(Op::SIToFP, float, &[integer])
        });
        let ratio = self.op(Op::FDiv, &operands);
        let quotient = self.compute(Op::FPToSI, Type::I32, &[ratio]);
        // Only the most negative number over -1 leaves the range, and a wider type has to hold that.
        (ty.bits() <= 32 || self.range(a, signed).low > i32::MIN.into()).then_some(())?;
        let quotient = self.resize(quotient, ty, true);
        let multiple = self.op(Op::Mul, &[quotient, b]);
        Some(if is_quotient { quotient } else { self.op(Op::Sub, &[a, multiple]) })
    }

    /// Compares a narrow value with a wide invariant in the narrow type. If the invariant is out of that range, the
    /// answer is the same for all lanes, and is patched in.
    fn comparison_with_invariant(&mut self, op: Op, operands: [NodeId; 2]) -> Option<NodeId> {
        let side = operands.iter().position(|&id| self.is_uniform(id))?;
        let (invariant, value) = (operands[side], operands[1 - side]);
        let reads_signed = !matches!(op, Op::Ult | Op::Ule);
        let kinds = [(8, false), (8, true), (16, false), (16, true), (32, false), (32, true)];
        let (bits, signed) = kinds
            .into_iter()
            .find(|&(bits, signed)| (reads_signed || !signed) && self.narrowed([value], bits, signed).is_some())?;
        if self.op_within(op, &operands, bits).is_some() {
            return None;
        }
        let limits = Range::full(bits, signed);
        let capped = self.op_with(if reads_signed { Op::SMin } else { Op::UMin }, invariant, limits.high as i64);
        let clamped = self.op_with(Op::SMax, capped, limits.low as i64);
        let mut compare =
            |invariant, value| self.op(op, &if side == 0 { [invariant, value] } else { [value, invariant] });
        let within = compare(clamped, value);
        // The clamped invariant is as good a sample of the narrow range as any.
        let outside = compare(invariant, clamped);
        let holds_for_equals = matches!(op, Op::Eq | Op::Sle | Op::Ule);
        Some(self.op(if holds_for_equals { Op::And } else { Op::Or }, &[within, outside]))
    }

    /// AVX2 converts only signed 32-bit integers.
    fn conversion(&mut self, integer: NodeId, ty: Type) -> Option<NodeId> {
        let narrow = self.resize(integer, Type::I32, true);
        if self.fits(integer, 32, true) {
            return Some(self.compute(Op::SIToFP, ty, &[narrow]));
        }
        self.fits(integer, 32, false).then_some(())?;
        let biased = self.op_with(Op::Xor, narrow, i32::MIN.into());
        let terms =
            [self.compute(Op::SIToFP, Type::F64, &[biased]), self.literal(Const::float(Type::F64, 2147483648.0))];
        let exact = self.op(Op::FAdd, &terms);
        Some(if ty == Type::F64 { exact } else { self.compute(Op::FPTrunc, ty, &[exact]) })
    }

    /// One operation on floats, done in doubles and rounded again, gives what it would in floats.
    fn single_precision(&mut self, double: NodeId) -> Option<NodeId> {
        use Op::*;
        let (op @ (FAdd | FSub | FMul | FDiv | FSqrt | FAbs | FNeg | FFloor | FCeil | FTrunc), mut operands) =
            self.open_operation(double)?
        else {
            return None;
        };
        for operand in &mut operands {
            *operand = match self.constant(*operand).map(Const::as_float) {
                Some(value) if f64::from(value as f32) == value => self.literal(Const::float(Type::F32, value)),
                _ => self.applied::<1>(FPExt, *operand)?[0],
            };
        }
        Some(self.op(op, &operands))
    }

    fn fused(&mut self, op: Op, a: NodeId, b: NodeId) -> Option<NodeId> {
        let factors = |id| self.applied::<2>(Op::FMul, id).filter(|_| !self.is_uniform(id));
        let (mut operands, negated) = match (factors(a), factors(b)) {
            (_, Some([x, y])) => ([x, y, a], 1),
            (Some([x, y]), _) => ([x, y, b], 2),
            _ => return None,
        };
        if op == Op::FSub {
            operands[negated] = self.op(Op::FNeg, &[operands[negated]]);
        }
        Some(self.op(Op::Fma, &operands))
    }
}
