//! The run-time tests that a loop's moving accesses keep clear of its fixed ones.

use super::plan::Plan;
use crate::analysis::flow::Access;
use crate::analysis::{Atom, Evolution, LoopId, Poly, Trips};
use crate::ir::{BlockId, Builder, Function, Op, Operand};

const MOST_PAIRS: usize = 12;
/// With no more iterations than this, and steps below 2^20, no distance wraps.
const LONGEST_RUN: i64 = 1 << 40;
/// Fewer iterations do not pay for the test.
const SHORTEST_RUN: u64 = 8;

/// A fixed access, and the first of a row of others.
#[derive(PartialEq)]
struct Pair {
    fixed: Access,
    start: Poly,
    step: i64,
    bytes: i64,
}

pub struct OverlapTest {
    trips: Trips,
    pairs: Vec<Pair>,
    /// The iteration in which the loop's test fails reaches none of the accesses.
    tests_first: bool,
}

impl OverlapTest {
    /// `evolution` is that of `trial`, the function as it would be with the plan's loads moved.
    pub fn new(plan: &Plan, trial: &Function, evolution: &Evolution) -> Option<OverlapTest> {
        let trips = evolution.trips(trial, plan.id).into_iter().find(|trips| trips.certain)?;
        let mut pairs = Vec::new();
        for conflict in &plan.conflicts {
            let (start, step) =
                evolution.affine(&evolution.wrapped(conflict.other.address, conflict.block), plan.id)?;
            let step = step.as_constant().filter(|step| step.unsigned_abs() < 1 << 20)?;
            let pair = Pair { fixed: conflict.fixed, start, step, bytes: conflict.other.ty.bytes().into() };
            if !pairs.contains(&pair) {
                pairs.push(pair);
            }
        }
        let pays = pairs.len() <= MOST_PAIRS && trips.constant().is_none_or(|count| count >= SHORTEST_RUN);
        let (test, dominators) = (trips.test.exit.from, &evolution.structure.dominators);
        let tests_first = plan.conflicts.iter().all(|it| it.block != test && dominators.dominates(test, it.block));
        pays.then_some(OverlapTest { trips, pairs, tests_first })
    }

    /// Computes whether all pairs are apart.
    pub fn emit(&self, evolution: &Evolution, builder: &mut Builder) -> Operand {
        let count = self.trips.emit(evolution, builder);
        let mut apart = builder.op_with(Op::Ult, count, LONGEST_RUN);
        let last = builder.op_with(Op::Sub, count, self.tests_first.into());
        for pair in &self.pairs {
            let start = evolution.emit(builder, &pair.start, self.trips.id, &[]);
            let travel = builder.op_with(Op::Mul, last, pair.step.abs());
            let lowest = if pair.step < 0 { builder.op(Op::Sub, &[start, travel]) } else { start };
            let clear = is_clear(builder, pair.fixed, lowest, travel, pair.bytes);
            apart = builder.op(Op::And, &[apart, clear]);
        }
        apart
    }
}

/// Whether `fixed` misses each value of this many `bytes` that starts at most `travel` above `lowest`.
fn is_clear(builder: &mut Builder, fixed: Access, lowest: Operand, travel: Operand, bytes: i64) -> Operand {
    let spill = i64::from(fixed.ty.bytes()) - 1;
    let end = builder.op_with(Op::Add, fixed.address, spill);
    let distance = builder.op(Op::Sub, &[end, lowest]);
    let window = builder.op_with(Op::Add, travel, bytes + spill);
    builder.op(Op::Ule, &[window, distance])
}

/// The addresses that an access takes in a rectangular nest.
pub struct Sweep {
    nest: LoopId,
    start: Poly,
    /// Each loop that moves it, with its step.
    axes: Vec<(Trips, Poly)>,
    bytes: i64,
}

impl Sweep {
    /// With counts and steps below this, the travels of four axes add up without wrapping.
    const LIMIT: i64 = 1 << 30;
    const MOST_AXES: usize = 4;

    /// For an access in `block`. Each loop around it must have one exit, at its header.
    pub fn new(
        access: Access,
        block: BlockId,
        nest: LoopId,
        function: &Function,
        evolution: &Evolution,
    ) -> Option<Sweep> {
        let loops = &evolution.structure.loops;
        let (mut start, mut axes) = (evolution.wrapped(access.address, block), Vec::new());
        for id in loops.around(block).take_while(|&id| loops.encloses(nest, id)) {
            let step;
            (start, step) = start.linear_in(Atom::Counter(id))?;
            if !step.is_zero() {
                let trips =
                    evolution.sole_trips(function, id).filter(|it| it.certain && it.is_invariant(evolution, nest))?;
                axes.push((trips, step));
            }
        }
        let is_known =
            axes.iter().map(|axis| &axis.1).chain([&start]).all(|poly| evolution.is_invariant_poly(poly, nest));
        (is_known && axes.len() <= Sweep::MOST_AXES && loops.headed_by(block).is_none()).then(|| Sweep {
            nest,
            start,
            axes,
            bytes: access.ty.bytes().into(),
        })
    }

    /// Computes whether its first address misses `fixed`.
    pub fn first_misses(&self, fixed: Access, evolution: &Evolution, builder: &mut Builder) -> Operand {
        let start = evolution.emit(builder, &self.start, self.nest, &[]);
        is_clear(builder, fixed, start, Operand::int(builder.type_of(start), 0), self.bytes)
    }

    /// Computes whether all of them do.
    pub fn misses(&self, fixed: Access, evolution: &Evolution, builder: &mut Builder) -> Operand {
        let mut lowest = evolution.emit(builder, &self.start, self.nest, &[]);
        let [mut travel, mut sizes] = [Operand::int(builder.type_of(lowest), 0); 2];
        for (trips, step) in &self.axes {
            let count = trips.emit_before(evolution, builder, self.nest, &[]);
            let step = evolution.emit(builder, step, self.nest, &[]);
            let (last, stride) = (builder.op_with(Op::Sub, count, 1), builder.op(Op::Abs, &[step]));
            let (distance, length) = (builder.op(Op::Mul, &[last, step]), builder.op(Op::Mul, &[last, stride]));
            let (fall, size) = (builder.op_with(Op::SMin, distance, 0), builder.op(Op::Or, &[last, stride]));
            lowest = builder.op(Op::Add, &[lowest, fall]);
            travel = builder.op(Op::Add, &[travel, length]);
            sizes = builder.op(Op::Or, &[sizes, size]);
        }
        let (fits, clear) =
            (builder.op_with(Op::Ult, sizes, Sweep::LIMIT), is_clear(builder, fixed, lowest, travel, self.bytes));
        builder.op(Op::And, &[fits, clear])
    }
}
