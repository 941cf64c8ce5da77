//! Integers whose bits are simple functions of unknown input bits, and the operators on them.

use crate::ir::{Const, Op, Type, eval};

/// A set of input bits, by their numbers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Set([u128; 2]);

impl Set {
    pub const CAPACITY: u32 = 256;

    pub fn of(members: impl IntoIterator<Item = u32>) -> Set {
        let mut set = Set::default();
        members.into_iter().filter(|&it| it < Set::CAPACITY).for_each(|it| set.0[it as usize / 128] |= 1 << (it % 128));
        set
    }

    pub fn len(self) -> u32 {
        self.0[0].count_ones() + self.0[1].count_ones()
    }

    pub fn contains(self, member: u32) -> bool {
        self.0[member as usize / 128] >> (member % 128) & 1 == 1
    }

    /// In rising order.
    pub fn members(self) -> impl Iterator<Item = u32> {
        (0..Set::CAPACITY).filter(move |&member| self.contains(member))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Bit {
    /// The exclusive or of some input bits and a constant.
    Sum(Set, bool),
    /// Whether any of two or more input bits is set, or with `true` whether none is.
    Any(Set, bool),
    Unknown,
}

/// From the lowest bit up.
pub type Word = Vec<Bit>;

impl Bit {
    pub const ZERO: Bit = Bit::Sum(Set([0; 2]), false);
    pub const ONE: Bit = Bit::Sum(Set([0; 2]), true);

    pub fn constant(self) -> Option<bool> {
        if let Bit::Sum(Set([0, 0]), value) = self { Some(value) } else { None }
    }

    /// Reads it as `Any`, which a lone input bit also is.
    pub fn as_any(self) -> Option<(Set, bool)> {
        match self {
            Bit::Sum(set, negated) if set.len() == 1 => Some((set, negated)),
            Bit::Any(set, negated) => Some((set, negated)),
            _ => None,
        }
    }

    pub fn negated_if(self, negate: bool) -> Bit {
        match self {
            Bit::Sum(set, negated) => Bit::Sum(set, negated != negate),
            Bit::Any(set, negated) => Bit::Any(set, negated != negate),
            Bit::Unknown => Bit::Unknown,
        }
    }

    pub fn xor(self, other: Bit) -> Bit {
        match (self, other) {
            (Bit::Sum(Set(a), x), Bit::Sum(Set(b), y)) => Bit::Sum(Set([a[0] ^ b[0], a[1] ^ b[1]]), x != y),
            (bit, Bit::Sum(Set([0, 0]), negate)) | (Bit::Sum(Set([0, 0]), negate), bit) => bit.negated_if(negate),
            _ => Bit::Unknown,
        }
    }

    fn or(self, other: Bit) -> Bit {
        match (self, other) {
            (Bit::ONE, _) | (_, Bit::ONE) => Bit::ONE,
            (Bit::ZERO, bit) | (bit, Bit::ZERO) => bit,
            _ if self == other => self,
            _ => match (self.as_any(), other.as_any()) {
                (Some((Set(a), false)), Some((Set(b), false))) => Bit::Any(Set([a[0] | b[0], a[1] | b[1]]), false),
                _ => Bit::Unknown,
            },
        }
    }

    pub fn and(self, other: Bit) -> Bit {
        self.negated_if(true).or(other.negated_if(true)).negated_if(true)
    }
}

pub fn word_of(constant: Const) -> Word {
    (0..constant.ty.bits()).map(|at| Bit::ZERO.negated_if(constant.bits >> at & 1 == 1)).collect()
}

pub fn value_of(word: &[Bit]) -> Option<u64> {
    word.iter().rev().try_fold(0, |value, bit| Some(value << 1 | u64::from(bit.constant()?)))
}

pub fn is_linear(word: &[Bit]) -> bool {
    word.iter().all(|bit| matches!(bit, Bit::Sum(..)))
}

/// A shift or a rotation. An amount beyond the width shifts everything out.
pub fn shifted(op: Op, word: &[Bit], amount: usize) -> Word {
    let width = word.len();
    let bit = |at: usize| match op {
        Op::Shl => at.checked_sub(amount).map_or(Bit::ZERO, |from| word[from]),
        Op::LShr => word.get(at + amount).copied().unwrap_or(Bit::ZERO),
        Op::AShr => word[(at + amount).min(width - 1)],
        _ => word[(at + width - amount % width) % width],
    };
    (0..width).map(bit).collect()
}

/// An operator on integer scalars of the given `types`.
pub fn apply(op: Op, operands: &[Word], types: &[Type], result: Type) -> Word {
    by_cases(op, operands, types, result)
        .or_else(|| bitwise(op, operands, result.bits() as usize))
        .unwrap_or_else(|| vec![Bit::Unknown; result.bits() as usize])
}

/// Tries both values of the one bit that the operands depend on. This sees every way to make a mask of a bit.
fn by_cases(op: Op, operands: &[Word], types: &[Type], result: Type) -> Option<Word> {
    let pivot = operands.iter().flatten().copied().find(|bit| bit.constant().is_none());
    if pivot == Some(Bit::Unknown) {
        return None;
    }
    let case = |truth: bool| {
        let decide = |bit: Bit| match pivot {
            Some(pivot) if bit == pivot => Some(truth),
            Some(pivot) if bit == pivot.negated_if(true) => Some(!truth),
            _ => bit.constant(),
        };
        let constant = |(word, &ty): (&Word, &Type)| {
            Some(Const::new(
                ty,
                word.iter().rev().try_fold(0, |value, &bit| Some(value << 1 | u64::from(decide(bit)?)))?,
            ))
        };
        eval::fold(op, &operands.iter().zip(types).map(constant).collect::<Option<Vec<_>>>()?, result)
    };
    let (off, on) = (word_of(case(false)?), word_of(case(true)?));
    Some(off.into_iter().zip(on).map(|(off, on)| off.xor(off.xor(on).and(pivot.unwrap_or(Bit::ZERO)))).collect())
}

fn bitwise(op: Op, operands: &[Word], width: usize) -> Option<Word> {
    let (a, b) = (&operands[0], &operands[operands.len() - 1]);
    let pairs = || a.iter().copied().zip(b.iter().copied());
    let sign = a[a.len() - 1];
    let exponent = value_of(b).filter(|value| value.is_power_of_two()).map(|value| value.ilog2() as usize);
    let is_natural = sign == Bit::ZERO && b[b.len() - 1] == Bit::ZERO;
    let resized = |word: &[Bit], filler: Bit| (0..width).map(|at| word.get(at).copied().unwrap_or(filler)).collect();
    Some(match op {
        Op::Xor => pairs().map(|(a, b)| a.xor(b)).collect(),
        Op::And => pairs().map(|(a, b)| a.and(b)).collect(),
        Op::Or => pairs().map(|(a, b)| a.or(b)).collect(),
        Op::Not => a.iter().map(|bit| bit.negated_if(true)).collect(),
        Op::Add if a == b && is_linear(a) => shifted(Op::Shl, a, 1),
        Op::Add if pairs().all(|(a, b)| a == Bit::ZERO || b == Bit::ZERO) => pairs().map(|(a, b)| a.xor(b)).collect(),
        Op::Shl | Op::LShr | Op::AShr | Op::RotL => shifted(op, a, (value_of(b)? % width as u64) as usize),
        Op::Mul => shifted(Op::Shl, a, exponent?),
        Op::UDiv | Op::SDiv if op == Op::UDiv || is_natural => shifted(Op::LShr, a, exponent?),
        Op::URem | Op::SRem if op == Op::URem || is_natural => resized(&a[..exponent?], Bit::ZERO),
        Op::ZExt | Op::Trunc => resized(a, Bit::ZERO),
        Op::SExt => resized(a, sign),
        Op::Bswap => a.chunks(8).rev().flatten().copied().collect(),
        Op::Select => match a[0].constant() {
            Some(holds) => operands[if holds { 1 } else { 2 }].clone(),
            None => operands[1].iter().zip(b).map(|(&then, &other)| other.xor(then.xor(other).and(a[0]))).collect(),
        },
        Op::Eq | Op::Ne => vec![pairs().fold(Bit::ZERO, |any, (a, b)| any.or(a.xor(b))).negated_if(op == Op::Eq)],
        Op::Ult | Op::Ule | Op::Slt | Op::Sle => {
            let (signed, strict) = (matches!(op, Op::Slt | Op::Sle), matches!(op, Op::Slt | Op::Ult));
            vec![match value_of(a) {
                Some(bound) => exceeds(b, bound, signed, strict)?,
                None => exceeds(a, value_of(b)?, signed, !strict)?.negated_if(true),
            }]
        }
        _ => return None,
    })
}

/// Whether `word` is above `bound`, or unless `strict` equal to it.
fn exceeds(word: &[Bit], bound: u64, signed: bool, strict: bool) -> Option<Bit> {
    let (width, sign) = (word.len(), word[word.len() - 1]);
    let is_negative = signed && bound >> (width - 1) == 1;
    let least = i128::from(bound) - (i128::from(is_negative) << width) + i128::from(strict);
    match least {
        0 if signed => Some(sign.negated_if(true)),
        _ if signed && sign != Bit::ZERO => None,
        ..=0 => Some(Bit::ONE),
        _ if least.count_ones() == 1 => {
            Some(word[least.ilog2() as usize..].iter().fold(Bit::ZERO, |any, &bit| any.or(bit)))
        }
        _ => None,
    }
}
