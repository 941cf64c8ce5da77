//! The run-time test that a loop's moving accesses keep clear of its fixed ones.

use super::plan::Plan;
use crate::analysis::{Evolution, Poly, Trips};
use crate::ir::{Builder, Function, Op, Operand, Type};

const MOST_PAIRS: usize = 12;
/// With no more iterations than this, and steps below 2^20, no distance wraps.
const LONGEST_RUN: i64 = 1 << 40;
/// Fewer iterations do not pay for the test.
const SHORTEST_RUN: u64 = 8;

/// A fixed access, and the first of a row of others.
#[derive(PartialEq)]
struct Pair {
    fixed: Operand,
    fixed_bytes: i64,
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
            let (fixed_bytes, bytes) = (conflict.fixed.ty.bytes().into(), conflict.other.ty.bytes().into());
            let pair = Pair { fixed: conflict.fixed.address, fixed_bytes, start, step, bytes };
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
            let end = builder.op_with(Op::Add, pair.fixed, pair.fixed_bytes - 1);
            let distance = builder.op(Op::Sub, &[end, lowest]);
            let window = builder.op(Op::Add, &[travel, Operand::int(Type::I64, pair.bytes + pair.fixed_bytes - 1)]);
            let clear = builder.op(Op::Ule, &[window, distance]);
            apart = builder.op(Op::And, &[apart, clear]);
        }
        apart
    }
}
