//! Trip counts: how often a loop's test lets it go on.

use super::{Atom, Carried, EdgeId, Evolution, LoopId, Poly, Structure};
use crate::ir::{Builder, Const, Exit, Function, Op, Operand, Type};

/// A comparison of integers that each iteration makes once. The loop goes on while `left op right`.
#[derive(Clone, Copy, Debug)]
pub struct Test {
    pub exit: EdgeId,
    pub op: Op,
    pub left: Operand,
    pub right: Operand,
}

impl Test {
    pub fn of_loop(function: &Function, structure: &Structure, id: LoopId) -> Vec<Test> {
        structure.loops[id].exits.iter().filter_map(|&exit| Test::of_exit(function, structure, id, exit)).collect()
    }

    pub fn of_exit(function: &Function, structure: &Structure, id: LoopId, exit: EdgeId) -> Option<Test> {
        let Structure { loops, dominators, definitions, .. } = structure;
        let terminator = &function.blocks[exit.from].terminator;
        let always = loops.innermost(exit.from) == Some(id) && dominators.dominates(exit.from, loops[id].latch());
        if !always || terminator.exit != Exit::Branch {
            return None;
        }
        let (mut condition, mut goes_on) = (terminator.operands[0], exit.index == 1);
        while let Some((Op::Not, &[inner])) = definitions.operation(function, condition) {
            (condition, goes_on) = (inner, !goes_on);
        }
        let (op, &[left, right]) = definitions.operation(function, condition)? else { return None };
        let opposite = op.opposite().filter(|_| function.type_of(left) != Type::I1)?;
        Some(if goes_on {
            Test { exit, op, left, right }
        } else {
            Test { exit, op: opposite, left: right, right: left }
        })
    }
}

/// A test that lets its loop go on at least `count` times, which is also how often the back edge is then taken.
///
/// The count is the number of steps of size `step` that `from` takes to close on `to`.
#[derive(Clone, Debug)]
pub struct Trips {
    pub test: Test,
    pub id: LoopId,
    pub ty: Type,
    /// The two sides in the first iteration, the lower one first.
    pub from: Poly,
    pub to: Poly,
    pub step: Poly,
    /// The test fails as soon as it has passed `count` times. Otherwise the count is only a lower bound, since a
    /// counter may wrap or step over its bound.
    pub certain: bool,
    /// `from` and `to` are the true values of the two sides, and not just right in their low bits.
    pub exact: bool,
}

impl Evolution<'_> {
    /// The counts of those exits of a loop that have one.
    pub fn trips(&self, function: &Function, id: LoopId) -> Vec<Trips> {
        Test::of_loop(function, self.structure, id)
            .into_iter()
            .filter_map(|test| self.count(function, test, id))
            .collect()
    }

    /// The count of a loop that has a single exit.
    pub fn sole_trips(&self, function: &Function, id: LoopId) -> Option<Trips> {
        if self.structure.loops[id].exits.len() == 1 { self.trips(function, id).pop() } else { None }
    }

    fn count(&self, function: &Function, test: Test, id: LoopId) -> Option<Trips> {
        let (at, ty) = (test.exit.from, function.type_of(test.left));
        let signed = matches!(test.op, Op::Slt | Op::Sle | Op::Ne);
        let sides =
            |poly: &dyn Fn(Operand) -> Poly| self.affine(&poly(test.left), id).zip(self.affine(&poly(test.right), id));
        let extended = sides(&|side| self.extended(side, signed, at));
        let exact = extended.is_some();
        let ((mut from, rise), (mut to, other_rise)) = extended.or_else(|| sides(&|side| self.wrapped(side, at)))?;
        let narrowed = |poly: Poly| poly.as_constant().map_or(poly, |value| Const::int(ty, value).signed().into());
        let (rise, other_rise) = (narrowed(rise), narrowed(other_rise));
        let mut step = narrowed(&rise - &other_rise);
        let one_moves = rise.is_zero() || other_rise.is_zero();

        let certain = match test.op {
            Op::Ne => {
                let mut size = step.as_constant().filter(|&size| size != 0 && size != i64::MIN)?;
                if size < 0 {
                    (from, to, size, step) = (to, from, -size, -&step);
                }
                size.count_ones() == 1 && (&to - &from).divided(size).is_some()
            }
            Op::Eq => return None,
            _ => {
                let converge =
                    rise.as_constant().zip(other_rise.as_constant()).is_some_and(|(up, down)| up > 0 && down < 0);
                if step.as_constant().is_some_and(|size| size <= 0) || !(one_moves || converge) {
                    return None;
                }
                let steady = |side: Operand, rise: &Poly| rise.is_zero() || self.never_wraps(side, signed, at);
                let unwrapping = steady(test.left, &rise) && steady(test.right, &other_rise);
                let bound = if rise.is_zero() { test.left } else { test.right }.constant();
                let room = |size: i64| match (test.op, bound) {
                    (Op::Slt | Op::Ult, _) if size == 1 => true,
                    (_, Some(bound)) => has_room(bound, signed, if rise.is_zero() { -size } else { size }),
                    _ => false,
                };
                step.as_constant().is_some_and(|size| unwrapping || (one_moves && room(size)))
            }
        };
        Some(Trips { test, id, ty, from, to, step, certain, exact })
    }
}

/// Whether `bound + step` stays within the range of its type.
fn has_room(bound: Const, signed: bool, step: i64) -> bool {
    let mask = i128::from(bound.ty.mask());
    let (value, lowest) = if signed { (bound.signed().into(), -(mask >> 1) - 1) } else { (i128::from(bound.bits), 0) };
    (lowest..=lowest + mask).contains(&(value + i128::from(step)))
}

impl Trips {
    fn inclusive(&self) -> bool {
        matches!(self.test.op, Op::Sle | Op::Ule)
    }

    /// The count, if it is a constant.
    pub fn constant(&self) -> Option<u64> {
        let [from, to] = [&self.from, &self.to].map(|side| Some(Const::int(self.ty, side.as_constant()?)));
        let step = self.step.as_constant()? as u64;
        if self.test.op == Op::Ne {
            return Some(Const::int(self.ty, (&self.to - &self.from).as_constant()?).bits / step);
        }
        let signed = matches!(self.test.op, Op::Slt | Op::Sle);
        let distance = match from.zip(to) {
            Some((from, to)) if signed => i128::from(to.signed()) - i128::from(from.signed()),
            Some((from, to)) => i128::from(to.bits) - i128::from(from.bits),
            None if self.exact && self.ty.bits() < 64 => (&self.to - &self.from).as_constant()?.into(),
            None => return None,
        };
        u64::try_from(((distance + i128::from(self.inclusive())).max(0) as u128).div_ceil(step.into())).ok()
    }

    /// For a certain count in steps of one: a polynomial whose value is the count whenever that is not zero.
    ///
    /// If `ty` is narrower than 64 bits, it is at most zero otherwise.
    pub fn as_poly(&self) -> Option<Poly> {
        let plain = self.certain && self.exact && self.step.as_constant() == Some(1);
        let wraps = self.test.op == Op::Ne && self.ty.bits() < 64;
        (plain && !wraps).then(|| &(&self.to - &self.from) + &i64::from(self.inclusive()).into())
    }

    /// Whether the count is the same in each iteration of `outer`.
    pub fn is_invariant(&self, evolution: &Evolution, outer: LoopId) -> bool {
        [&self.from, &self.to, &self.step].into_iter().all(|poly| evolution.is_invariant_poly(poly, outer))
    }

    /// Computes the count, an unsigned `i64`, in front of its loop.
    pub fn emit(&self, evolution: &Evolution, builder: &mut Builder) -> Operand {
        self.emit_before(evolution, builder, self.id, &[])
    }

    /// Computes the count in front of `outer`, with `counters` as in `Invariants::emit`.
    pub fn emit_before(
        &self,
        evolution: &Evolution,
        builder: &mut Builder,
        outer: LoopId,
        counters: &[(LoopId, Operand)],
    ) -> Operand {
        if let Some(count) = self.constant() {
            return Const::new(Type::I64, count).into();
        }
        let [from, to, step] = [&self.from, &self.to, &self.step].map(|poly| {
            let wide = evolution.emit(builder, poly, outer, counters);
            builder.resize(wide, self.ty, true)
        });
        let difference = builder.op(Op::Sub, &[to, from]);
        let distance = builder.resize(difference, Type::I64, false);
        let size = builder.resize(step, Type::I64, true);
        if self.test.op == Op::Ne {
            return builder.op(Op::UDiv, &[distance, size]);
        }
        let zero = Operand::int(Type::I64, 0);
        let enters = builder.op(self.test.op, &[from, to]);
        let closes = builder.op(Op::Slt, &[zero, size]);
        let counts = builder.op(Op::And, &[enters, closes]);
        let divisor = builder.op_with(Op::SMax, size, 1);
        let count = if !self.inclusive() && self.step.as_constant() == Some(1) {
            distance
        } else {
            let last = builder.op_with(Op::Sub, distance, i64::from(!self.inclusive()));
            let steps = builder.op(Op::UDiv, &[last, divisor]);
            builder.op_with(Op::Add, steps, 1)
        };
        builder.op(Op::Select, &[counts, count, zero])
    }
}

impl Evolution<'_> {
    /// Computes, in front of the loop, what an induction variable is after `count` iterations. `None` if it is not one.
    pub fn emit_advanced(
        &self,
        builder: &mut Builder,
        carried: Carried,
        id: LoopId,
        count: Operand,
    ) -> Option<Operand> {
        let (_, step) = self.affine(&self.wrapped(carried.var, self.structure.loops[id].header), id)?;
        let distance = self.emit(builder, &(&step * &Atom::Counter(id).into()), id, &[(id, count)]);
        let distance = builder.resize(distance, builder.type_of(carried.initial), true);
        Some(builder.op(Op::Add, &[carried.initial, distance]))
    }
}
