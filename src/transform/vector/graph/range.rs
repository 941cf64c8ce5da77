//! Bounds on integers. They rest on no promise of the source, so they hold in lanes that it would not compute.

use super::{Graph, Node, NodeId};
use crate::ir::{Op, Operand, Type};

/// The integers from `low` to `high`. A value is in it if it equals one of them modulo two to its width.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Range {
    pub low: i128,
    pub high: i128,
}

impl Range {
    /// All the numbers of this width.
    pub fn full(bits: u32, signed: bool) -> Range {
        let low = if signed { -1 << (bits - 1) } else { 0 };
        Range { low, high: low + (1 << bits) - 1 }
    }

    pub fn fits(self, bits: u32, signed: bool) -> bool {
        let full = Range::full(bits, signed);
        full.low <= self.low && self.high <= full.high
    }

    pub fn shifted(self, by: i128) -> Range {
        Range { low: self.low + by, high: self.high + by }
    }

    /// The range of a sum of `count` values.
    pub fn times(self, count: i128) -> Range {
        Range { low: self.low * count, high: self.high * count }
    }

    /// The numbers that the values stand for, when their low `bits` are read as signed or unsigned.
    fn read(self, bits: u32, signed: bool) -> Range {
        let full = Range::full(bits, signed);
        let moved = self.shifted(-((self.low - full.low) >> bits << bits));
        if moved.high <= full.high { moved } else { full }
    }

    pub fn hull(self, other: Range) -> Range {
        Range { low: self.low.min(other.low), high: self.high.max(other.high) }
    }

    fn size(self) -> i128 {
        self.high - self.low
    }

    fn magnitude(self) -> i128 {
        self.high.max(-self.low)
    }

    fn product(self, other: Range) -> Option<Range> {
        let corners = [self.low, self.high].map(|a| [other.low, other.high].map(|b| a.checked_mul(b)));
        let corners: Vec<i128> = corners.into_iter().flatten().collect::<Option<_>>()?;
        let range = Range { low: *corners.iter().min()?, high: *corners.iter().max()? };
        range.fits(100, true).then_some(range)
    }
}

impl Graph {
    /// The bounds of an integer, read as signed or unsigned.
    pub fn range(&self, id: NodeId, signed: bool) -> Range {
        self.facts[id.0 as usize].range.read(self.ty(id).bits(), signed)
    }

    /// Whether it is the signed or unsigned extension of its low `bits`.
    pub fn fits(&self, id: NodeId, bits: u32, signed: bool) -> bool {
        self.range(id, signed).fits(bits, signed)
    }

    /// The tighter of the two readings.
    pub fn tightest(&self, id: NodeId) -> Range {
        let (signed, unsigned) = (self.range(id, true), self.range(id, false));
        if unsigned.size() < signed.size() { unsigned } else { signed }
    }

    /// The operator that does the work of `op`, a comparison or an extremum, on the low `bits` of its operands.
    pub fn op_within(&self, op: Op, operands: &[NodeId], bits: u32) -> Option<Op> {
        use Op::*;
        let all_fit = |signed| operands.iter().all(|&id| self.fits(id, bits, signed));
        let is_natural = operands.iter().all(|&id| self.range(id, true).low >= 0);
        let kinds = [(Slt, Ult), (Sle, Ule), (SMin, UMin), (SMax, UMax), (Eq, Eq), (Ne, Ne)];
        let (signed, unsigned) = kinds.into_iter().find(|kind| kind.0 == op || kind.1 == op)?;
        match (all_fit(true), is_natural) {
            (true, true) => Some(signed),
            (true, false) => Some(op),
            (false, natural) => (natural && all_fit(false)).then_some(unsigned),
        }
    }

    /// The outcome of a comparison, if the ranges settle it.
    pub(super) fn decided(&self, op: Op, a: NodeId, b: NodeId) -> Option<bool> {
        let [a, b] = [a, b].map(|id| self.range(id, matches!(op, Op::Slt | Op::Sle)));
        let (holds, fails) = match op {
            Op::Slt | Op::Ult => (a.high < b.low, a.low >= b.high),
            Op::Sle | Op::Ule => (a.high <= b.low, a.low > b.high),
            _ => return (a.high < b.low || b.high < a.low).then_some(op == Op::Ne),
        };
        (holds || fails).then_some(holds)
    }

    /// The bounds of `a * w + b * (k - w)`, whose products cannot both be large.
    fn bound_blend(&self, first: NodeId, second: NodeId) -> Option<Range> {
        let pairs = |id| self.applied::<2>(Op::Mul, id).into_iter().flat_map(|[x, y]| [[x, y], [y, x]]);
        pairs(first).flat_map(|left| pairs(second).map(move |right| (left, right))).find_map(
            |([a, weight], [b, rest])| {
                let [whole, taken] = self.applied(Op::Sub, rest)?;
                let (whole, bits) = (self.constant(whole)?.bits, self.ty(a).bits());
                let high = self.range(a, false).high.max(self.range(b, false).high).checked_mul(whole.into())?;
                (taken == weight && self.range(weight, false).high <= whole.into() && high < 1 << bits)
                    .then_some(Range { low: 0, high })
            },
        )
    }

    /// The bounds of a maximum less one of its operands or their minimum, which is never negative.
    fn bound_ordered_difference(&self, most: NodeId, other: NodeId) -> Option<Range> {
        let (op @ (Op::SMax | Op::UMax), &[a, b]) = self.operation(most)? else { return None };
        let signed = op == Op::SMax;
        let is_below =
            other == a || other == b || self.applied(if signed { Op::SMin } else { Op::UMin }, other) == Some([a, b]);
        is_below.then(|| Range { low: 0, high: self.range(most, signed).high - self.range(other, signed).low })
    }

    /// Works out the range of a new node.
    pub(super) fn bound(&self, id: NodeId) -> Range {
        let ty = self.ty(id);
        let found = match &self[id] {
            Node::Invariant(Operand::Const(it)) => Some(Range { low: it.signed().into(), high: it.signed().into() }),
            Node::Op(op, operands) if ty.is_int() && ty != Type::I1 => self.bound_operation(*op, operands, ty.bits()),
            Node::Packed(members) => members.iter().map(|&member| self.tightest(member)).reduce(Range::hull),
            _ => None,
        };
        found.unwrap_or(Range::full(ty.bits(), false))
    }

    fn bound_operation(&self, op: Op, operands: &[NodeId], bits: u32) -> Option<Range> {
        use Op::*;
        let (left, right) = (operands[usize::from(op == Select)], operands[operands.len() - 1]);
        let [a, b] = match op {
            SExt | AShr | SMin | SMax | Abs | SDiv | SRem => [left, right].map(|id| self.range(id, true)),
            Add | Sub | Mul | Neg | Not | Shl | Trunc | Select => [left, right].map(|id| self.tightest(id)),
            _ => [left, right].map(|id| self.range(id, false)),
        };
        let amount = self.constant(right).map(|amount| amount.bits % u64::from(bits));
        let (low, high) = match op {
            ZExt | SExt | Trunc => (a.low, a.high),
            Add if let Some(blend) = self.bound_blend(left, right).or_else(|| self.bound_blend(right, left)) => {
                return Some(blend);
            }
            Add => (a.low + b.low, a.high + b.high),
            Sub if let Some(difference) = self.bound_ordered_difference(left, right) => return Some(difference),
            Sub => (a.low - b.high, a.high - b.low),
            Neg => (-a.high, -a.low),
            Not => (-1 - a.high, -1 - a.low),
            Mul if left == right => (0, a.product(a)?.high),
            Mul => return a.product(b),
            Shl => return a.product(Range { low: 1 << amount?, high: 1 << amount? }),
            LShr | AShr => amount.map_or((a.low.min(0), a.high.max(0)), |by| (a.low >> by, a.high >> by)),
            And => (0, a.high.min(b.high)),
            Or | Xor => (0, ((a.high.max(b.high) + 1) as u128).next_power_of_two() as i128 - 1),
            SMin | UMin => (a.low.min(b.low), a.high.min(b.high)),
            SMax | UMax => (a.low.max(b.low), a.high.max(b.high)),
            Select | UAvg => (a.low.min(b.low), a.high.max(b.high)),
            Abs => (0, a.magnitude()),
            SDiv | UDiv if b.low > 0 => ((a.low / b.low).min(0), (a.high / b.low).max(0)),
            UDiv => (0, a.high),
            SRem | URem => (a.low.max(-b.magnitude() + 1).min(0), a.high.min(b.magnitude() - 1).max(0)),
            Popcnt | Clz | Ctz => (0, bits.into()),
            _ => return None,
        };
        Some(Range { low, high })
    }
}
