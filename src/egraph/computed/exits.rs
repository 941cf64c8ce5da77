//! Rules that give a counted exit another test.

use egg::Id;

use super::Work;
use super::sum::{Sum, add_scaled};
use crate::egraph::graph::Graph;
use crate::egraph::node::Label;
use crate::egraph::skeleton::CountedExit;
use crate::ir::{Const, Op, Type};

/// How many induction variables are tried for each exit.
const MOST_TESTS: usize = 8;

/// The exit's condition, given the comparison on which the loop goes on.
fn condition(graph: &mut Graph, exit: &CountedExit, op: Op, [left, right]: [Id; 2]) -> Option<Id> {
    let (op, operands) = if exit.stays_if_true { (op, [left, right]) } else { (op.opposite()?, [right, left]) };
    let comparison = graph.add(Label::Op(op), Type::I1, &operands)?;
    graph.add(Label::At(exit.point), Type::I1, &[comparison])
}

pub fn widen_test(work: &mut Work) -> usize {
    let exits = &work.skeleton.exits;
    let widen = |exit: &CountedExit| {
        work.equate(exit.condition, |graph| exit.widened.and_then(|(op, sides)| condition(graph, exit, op, sides)))
    };
    exits.iter().map(widen).sum()
}

/// Goes on while `initial + step * k` differs from `initial + step * trips`.
///
/// Unlike an ordering, that holds for steps of either sign and when the values wrap, provided that
/// `step * (trips - k)` is 0 only for `k = trips`.
pub fn replace_test(work: &mut Work) -> usize {
    let mut counters: Vec<Vec<(Sum, i64)>> = vec![Vec::new(); work.skeleton.loops.len()];
    for (class, sum) in work.classes.iter().filter(|(_, sum)| sum.ty == Type::I64) {
        let Some(id) = work.graph.level(*class) else { continue };
        let is_recurrence = work.graph.nodes(*class).iter().any(|node| node.label == Label::Rec(id));
        let step = sum.step(id);
        // One that is a constant away from another would only be the same test.
        let counter = (sum.without_constant(), step.constant());
        if is_recurrence && step.len() == 1 && step.constant() != 0 && !counters[id.index()].contains(&counter) {
            counters[id.index()].push(counter);
        }
    }
    let mut added = 0;
    for exit in &work.skeleton.exits {
        let id = exit.natural;
        let is_latch = work.graph.structure().loops[id].latch() == exit.point.block;
        let distinct = |(_, step): &&(Sum, i64)| step.trailing_zeros() + exit.trip_bits <= u64::BITS;
        for (counter, step) in counters[id.index()].iter().filter(distinct).take(MOST_TESTS) {
            added += work.equate(exit.condition, |graph| {
                let initial = counter.only(|product| product.counter != Some(id)).build(graph, true)?;
                let initial = Some(initial).filter(|&initial| graph.is_invariant(initial, id))?;
                let mut sides = [counter.build(graph, true)?, add_scaled(graph, initial, exit.trips, *step)?];
                if is_latch {
                    let step = graph.add_constant(Const::int(Type::I64, *step));
                    sides = [graph.add_op(Op::Add, &[sides[0], step])?, graph.add_op(Op::Add, &[sides[1], step])?];
                }
                condition(graph, exit, Op::Ne, sides)
            });
        }
    }
    added
}
