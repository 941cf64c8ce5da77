//! Tests and flags that move along the bits of an input, a place or more in each iteration.

use super::machine::Input;
use super::word::{Bit, Set, Word};
use crate::ir::{Builder, Const, Op, Operand, Type};

/// Bit number `at` of an input, and in each later iteration its neighbour.
#[derive(Clone, Copy)]
pub struct Walk {
    pub input: usize,
    pub at: u32,
    pub rises: bool,
}

/// When an exit lets the loop go on.
pub enum Condition {
    Always,
    /// While none of the bits is set, or if `inverted` while the one bit is.
    Until {
        walks: Vec<Walk>,
        inverted: bool,
    },
    /// While any is set of the `length` bits from `walk` on. Each iteration drops `stride` of them.
    WhileAny {
        walk: Walk,
        length: u32,
        stride: u32,
    },
}

impl Walk {
    fn from(member: u32, rises: bool, inputs: &[Input]) -> Option<Walk> {
        let input = inputs.iter().rposition(|input| input.first <= member)?;
        Some(Walk { input, at: member - inputs[input].first, rises })
    }

    /// The number of the input bit that it is at after so many steps.
    fn member(self, steps: u32, inputs: &[Input]) -> Option<u32> {
        let at = if self.rises { self.at + steps } else { self.at.checked_sub(steps)? };
        (at < inputs[self.input].ty.bits()).then_some(inputs[self.input].first + at)
    }

    /// The input as a `ty`, shifted so that the walk starts at one end.
    pub fn aligned(self, builder: &mut Builder, values: &[Operand], ty: Type, inverted: bool) -> Operand {
        let value = builder.resize(values[self.input], ty, false);
        let value = if inverted { builder.op(Op::Not, &[value]) } else { value };
        let (op, amount) = if self.rises { (Op::LShr, self.at) } else { (Op::Shl, ty.bits() - 1 - self.at) };
        builder.op_with(op, value, amount.into())
    }

    /// The first `length` bits of an aligned value.
    pub fn mask(self, ty: Type, length: u32) -> Operand {
        let low = ((1u128 << length) - 1) as u64 & ty.mask();
        Const::new(ty, if self.rises { low } else { low.reverse_bits() >> (64 - ty.bits()) }).into()
    }
}

impl Condition {
    /// The reading of the first tests that foretells the most of them, and how many.
    pub fn of(tests: &[Bit], inputs: &[Input]) -> Option<(Condition, usize)> {
        let mut readings = vec![Condition::Always];
        if let Some((set, negated)) = tests.first()?.as_any() {
            let stride = tests.get(1).and_then(|next| set.len().checked_sub(next.as_any()?.0.len())).unwrap_or(0);
            for rises in [true, false] {
                let walks: Vec<Walk> = set.members().map(|it| Walk::from(it, rises, inputs)).collect::<Option<_>>()?;
                if !negated && stride > 0 {
                    let walk = walks[if rises { 0 } else { walks.len() - 1 }];
                    readings.push(Condition::WhileAny { walk, length: set.len(), stride });
                } else if negated || walks.len() == 1 {
                    readings.push(Condition::Until { walks, inverted: !negated });
                }
            }
        }
        let foretold = |reading: &Condition| {
            (0..).zip(tests).take_while(|&(at, &test)| reading.foretells(at, test, inputs)).count()
        };
        readings
            .into_iter()
            .map(|reading| (foretold(&reading), reading))
            .max_by_key(|it| it.0)
            .map(|(count, it)| (it, count))
    }

    fn foretells(&self, iteration: u32, test: Bit, inputs: &[Input]) -> bool {
        let (members, negated): (Option<Vec<u32>>, bool) = match *self {
            Condition::Always => return test == Bit::ONE,
            Condition::Until { ref walks, inverted } => {
                (walks.iter().map(|it| it.member(iteration, inputs)).collect(), !inverted)
            }
            Condition::WhileAny { walk, length, stride } => {
                ((iteration * stride..length).map(|steps| walk.member(steps, inputs)).collect(), false)
            }
        };
        members.is_some_and(|members| test.as_any() == Some((Set::of(members), negated)))
    }

    /// How often it lets the loop go on, but at most `most`.
    pub fn emit(&self, builder: &mut Builder, values: &[Operand], ty: Type, most: u32) -> Operand {
        match *self {
            Condition::Always => Operand::int(ty, most.into()),
            Condition::Until { ref walks, inverted } => {
                let reach = walks[0].mask(ty, most);
                let beyond = builder.op(Op::Not, &[reach]);
                let stops = walks.iter().fold(beyond, |stops, walk| {
                    let bits = walk.aligned(builder, values, ty, inverted);
                    builder.op(Op::Or, &[stops, bits])
                });
                builder.op(if walks[0].rises { Op::Ctz } else { Op::Clz }, &[stops])
            }
            Condition::WhileAny { walk, length, stride } => {
                let bits = walk.aligned(builder, values, ty, false);
                let bits = builder.op(Op::And, &[bits, walk.mask(ty, length)]);
                let unused = builder.op(if walk.rises { Op::Clz } else { Op::Ctz }, &[bits]);
                let padded = builder.op(Op::Sub, &[Operand::int(ty, (ty.bits() + stride - 1).into()), unused]);
                let count = builder.op_with(Op::UDiv, padded, stride.into());
                if length.div_ceil(stride) > most { builder.op_with(Op::UMin, count, most.into()) } else { count }
            }
        }
    }
}

/// Sees flags that are 0 or 1, and each the next bit of an input or its inverse.
pub fn flag_walk(flags: &[Word], inputs: &[Input]) -> Option<(Walk, bool)> {
    let (set, negated) = flags[0][0].as_any()?;
    let first = set.members().next()?;
    let follows = |walk: &Walk| {
        (0..).zip(flags).all(|(steps, flag)| {
            let bit = walk.member(steps, inputs).map(|member| Bit::Sum(Set::of([member]), negated));
            Some(flag[0]) == bit && flag[1..].iter().all(|&bit| bit == Bit::ZERO)
        })
    };
    Some(([true, false].into_iter().filter_map(|rises| Walk::from(first, rises, inputs)).find(follows)?, negated))
}
