//! What is known of a value without running it: some of its bits, and a range. Of a vector, it holds in each lane.

use smallvec::SmallVec;

use crate::ir::{Const, Op, Type, eval};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Known {
    pub ty: Type,
    pub zeros: u64,
    pub ones: u64,
    /// The bounds of its bits read as a signed number, inclusive.
    pub low: i64,
    pub high: i64,
}

impl From<Const> for Known {
    fn from(constant: Const) -> Known {
        let Const { ty, bits } = constant;
        Known { ty, zeros: !bits & ty.mask(), ones: bits, low: constant.signed(), high: constant.signed() }
    }
}

impl Known {
    pub fn nothing(ty: Type) -> Known {
        let high = (ty.mask() >> 1) as i64;
        Known { ty, zeros: 0, ones: 0, low: !high, high }
    }

    pub fn constant(&self) -> Option<Const> {
        (self.low == self.high).then(|| Const::int(self.ty, self.low))
    }

    /// Whether a comparison surely holds.
    pub fn is_true(&self) -> bool {
        self.zeros == 0 && self.ones == self.ty.mask()
    }

    /// Whether dividing by it cannot trap.
    pub fn is_safe_divisor(&self, op: Op) -> bool {
        let excludes = |value: i64| self.meet(Const::int(self.ty, value).into()).is_none();
        excludes(0) && (matches!(op, Op::UDiv | Op::URem) || excludes(-1))
    }

    /// Its bounds as an unsigned number.
    pub fn unsigned(&self) -> (u64, u64) {
        let mask = self.ty.mask();
        if (self.low < 0) == (self.high < 0) {
            (self.low as u64 & mask, self.high as u64 & mask)
        } else {
            (self.ones, !self.zeros & mask)
        }
    }

    /// All that the two say of one value; `None` if they contradict each other.
    pub fn meet(self, other: Known) -> Option<Known> {
        let (ty, sign) = (self.ty, 1 << (self.ty.bits() - 1));
        let (mut zeros, mut ones) = (self.zeros | other.zeros, self.ones | other.ones);
        let low = self.low.max(other.low).max(Const::new(ty, ones | (sign & !zeros)).signed());
        let high = self.high.min(other.high).min(Const::new(ty, !zeros & (!sign | ones)).signed());
        let shared = !u64::MAX.checked_shr((low ^ high).leading_zeros()).unwrap_or(0) & ty.mask();
        zeros |= !low as u64 & shared;
        ones |= low as u64 & shared;
        (low <= high && zeros & ones == 0).then_some(Known { ty, zeros, ones, low, high })
    }

    /// What is known of the result of `op`, where it does not trap.
    pub fn of(op: Op, operands: &[Known], ty: Type) -> Known {
        let constants: Option<SmallVec<[Const; 3]>> = operands.iter().map(Known::constant).collect();
        if let Some(folded) = constants.and_then(|constants| eval::fold(op, &constants, ty)) {
            return folded.into();
        }
        let nothing = Known::nothing(ty);
        match *operands {
            [a, ..] if matches!(op, Op::Splat | Op::Lane | Op::LowHalf | Op::HighHalf) => Known { ty, ..a },
            [_, a, b] if op == Op::Select => Known {
                ty,
                zeros: a.zeros & b.zeros,
                ones: a.ones & b.ones,
                low: a.low.min(b.low),
                high: a.high.max(b.high),
            },
            [a, b] if op.is_comparison() => match compare(op, a, b) {
                Some(holds) => Const::int(ty, -i64::from(holds)).into(),
                None => nothing.within(-1, 0),
            },
            [a] => nothing.unary(op, a),
            [a, b] => nothing.bitwise(op, a, b).arithmetic(op, a, b),
            _ => nothing,
        }
    }

    /// What is known of an induction variable: the low bits that no step changes.
    pub fn of_recurrence(initial: Known, step: Known) -> Known {
        let fixed = low_mask(step.zeros.trailing_ones());
        Known::nothing(initial.ty).with_bits(initial.zeros & fixed, initial.ones & fixed)
    }

    fn with_bits(self, zeros: u64, ones: u64) -> Known {
        let mask = self.ty.mask();
        self.meet(Known { zeros: zeros & mask, ones: ones & mask, ..self }).unwrap_or(self)
    }

    /// Adds bounds on the value over the integers, which say nothing if it may have wrapped.
    fn within(self, low: impl Into<i128>, high: impl Into<i128>) -> Known {
        let (low, high, all) = (low.into(), high.into(), Known::nothing(self.ty));
        let fits = low >= all.low.into() && high <= all.high.into();
        self.meet(Known { low: low as i64, high: high as i64, ..self }).filter(|_| fits).unwrap_or(self)
    }

    fn unary(self, op: Op, a: Known) -> Known {
        let (least, most) = a.unsigned();
        let (low, high) = (i128::from(a.low), i128::from(a.high));
        match op {
            Op::Not => self.with_bits(a.ones, a.zeros).within(!high, !low),
            Op::Neg => self.with_bits(low_mask(a.zeros.trailing_ones()), 0).within(-high, -low),
            Op::Abs => self.within(0, high.max(-low)),
            Op::Popcnt | Op::Clz | Op::Ctz => self.within(0, a.ty.bits()),
            Op::ZExt => self.with_bits(a.zeros, a.ones).within(least, most),
            Op::SExt | Op::Trunc => self.with_bits(a.zeros, a.ones).within(low, high),
            _ => self,
        }
    }

    fn bitwise(self, op: Op, a: Known, b: Known) -> Known {
        let amount = b.constant().map(|amount| (amount.bits % u64::from(self.ty.bits())) as u32);
        let (a_zeros, b_zeros) = (a.zeros.trailing_ones(), b.zeros.trailing_ones());
        let signed = |bits: u64| Const::new(self.ty, bits).signed();
        match (op, amount) {
            (Op::And, _) => self.with_bits(a.zeros | b.zeros, a.ones & b.ones),
            (Op::Or, _) => self.with_bits(a.zeros & b.zeros, a.ones | b.ones),
            (Op::Xor, _) => {
                self.with_bits((a.zeros & b.zeros) | (a.ones & b.ones), (a.zeros & b.ones) | (a.ones & b.zeros))
            }
            (Op::Shl, Some(by)) => self.with_bits(a.zeros << by | low_mask(by), a.ones << by),
            (Op::LShr, Some(by)) => self.with_bits(a.zeros >> by | !(self.ty.mask() >> by), a.ones >> by),
            (Op::AShr, Some(by)) => self.with_bits((signed(a.zeros) >> by) as u64, (signed(a.ones) >> by) as u64),
            (Op::Add | Op::Sub, _) => self.with_bits(low_mask(a_zeros.min(b_zeros)), 0),
            (Op::Mul, _) => self.with_bits(low_mask(a_zeros + b_zeros), 0),
            _ => self,
        }
    }

    fn arithmetic(self, op: Op, a: Known, b: Known) -> Known {
        let [a_low, a_high, b_low, b_high] = [a.low, a.high, b.low, b.high].map(i128::from);
        let ((a_least, a_most), (b_least, b_most)) = (a.unsigned(), b.unsigned());
        let amount = b.constant().map(|amount| (amount.bits % u64::from(self.ty.bits())) as u32);
        match (op, amount) {
            (Op::Add, _) => self.within(a_low + b_low, a_high + b_high),
            (Op::Sub, _) => self.within(a_low - b_high, a_high - b_low),
            (Op::Mul, _) => {
                let mut corners = [a_low * b_low, a_low * b_high, a_high * b_low, a_high * b_high];
                corners.sort_unstable();
                self.within(corners[0], corners[3])
            }
            (Op::UMulH, _) => self.within(0, ((u128::from(a_most) * u128::from(b_most)) >> self.ty.bits()) as u64),
            (Op::UDiv, _) => self.within(0, a_most / b_least.max(1)),
            (Op::URem, _) => self.within(0, a_most.min(b_most.saturating_sub(1))),
            (Op::SDiv, _) if b_low > 0 => self.within(a_low.min(0) / b_low, a_high.max(0) / b_low),
            (Op::SRem, _) => {
                let most = b_high.max(-b_low) - 1;
                self.within(a_low.clamp(-most.max(0), 0), a_high.clamp(0, most.max(0)))
            }
            (Op::Shl, Some(by)) => self.within(a_low << by, a_high << by),
            (Op::AShr, Some(by)) => self.within(a_low >> by, a_high >> by),
            (Op::LShr, _) => self.within(0, a_most >> amount.unwrap_or(0)),
            (Op::And, _) => self.within(0, a_most.min(b_most)),
            (Op::SMin, _) => self.within(a_low.min(b_low), a_high.min(b_high)),
            (Op::SMax, _) => self.within(a_low.max(b_low), a_high.max(b_high)),
            (Op::UMin, _) => self.within(a_least.min(b_least), a_most.min(b_most)),
            (Op::UMax, _) => self.within(a_least.max(b_least), a_most.max(b_most)),
            _ => self,
        }
    }
}

/// The outcome of an integer comparison, if it is always the same.
fn compare(op: Op, a: Known, b: Known) -> Option<bool> {
    let holds = |op: Op, a: Known, b: Known| match op {
        Op::Ne => a.meet(b).is_none(),
        Op::Slt => a.high < b.low,
        Op::Sle => a.high <= b.low,
        Op::Ult => a.unsigned().1 < b.unsigned().0,
        Op::Ule => a.unsigned().1 <= b.unsigned().0,
        _ => false,
    };
    if holds(op, a, b) { Some(true) } else { holds(op.opposite()?, b, a).then_some(false) }
}

fn low_mask(count: u32) -> u64 {
    !u64::MAX.checked_shl(count).unwrap_or(0)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    /// A value, and something true of it.
    fn sample(ty: Type, [bits, shift, told, below, above]: [u64; 5]) -> (Const, Known) {
        let value = Const::int(ty, bits as i64 >> (shift % 64));
        let slack = |amount: u64| i128::from(amount >> (amount % 64));
        let signed = i128::from(value.signed());
        let known = Known::nothing(ty).with_bits(!value.bits & told << (told % 64), value.bits & told << (told % 64));
        (value, known.within(signed - slack(below), signed + slack(above)))
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 400, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn what_is_known_of_a_result_is_true(seeds: [[u64; 5]; 2], exact: bool) {
            let types = [Type::I1, Type::I8, Type::I32, Type::I64];
            for (from, ty) in types.into_iter().flat_map(|from| types.map(|ty| (from, ty))) {
                let [a, mut b] = seeds.map(|seed| sample(from, seed));
                if exact {
                    b.1 = b.0.into();
                }
                for (&op, count) in Op::ALL.iter().flat_map(|op| [(op, 1), (op, 2)]) {
                    let fits = op.accepts(&[from; 2][..count], ty);
                    if let Some(result) = fits.then(|| eval::fold(op, &[a.0, b.0][..count], ty)).flatten() {
                        let known = Known::of(op, &[a.1, b.1][..count], ty);
                        prop_assert!(known.meet(result.into()).is_some(), "{op:?} {a:?} {b:?} gave {known:?}");
                    }
                }
            }
        }
    }
}
