//! Rules that give a counted exit another test.

use egg::Id;

use super::Work;
use super::sum::add_scaled;
use crate::egraph::graph::Graph;
use crate::egraph::node::Label;
use crate::egraph::skeleton::CountedExit;
use crate::ir::{Const, Op, Type};

/// How many induction variables are tried for each exit.
const MOST_TESTS: usize = 24;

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
    let graph = &*work.graph;
    let mut recurrences: Vec<Vec<(Id, Id, Const)>> = vec![Vec::new(); work.skeleton.loops.len()];
    for &class in work.classes.iter().filter(|&&class| graph.type_of(class) == Type::I64) {
        for node in graph.nodes(class) {
            let Label::Rec(id) = node.label else { continue };
            // One that is a constant away from another would only be the same test.
            let is_offset = |initial: Id| {
                let sums = graph.nodes(initial).iter().flat_map(|node| node.either_way(Op::Add));
                let is_step = |[base, offset]: [Id; 2]| {
                    graph.constant(offset).is_some()
                        && graph.classes[base].data.height < graph.classes[initial].data.height
                };
                graph.constant(initial).map_or_else(|| sums.clone().any(is_step), |constant| constant.bits != 0)
            };
            if let Some(step) = graph.constant(node.operands[1]).filter(|_| !is_offset(node.operands[0])) {
                recurrences[id.index()].push((class, node.operands[0], step));
            }
        }
    }
    let mut added = 0;
    for exit in &work.skeleton.exits {
        let is_latch = work.graph.structure().loops[exit.natural].latch() == exit.point.block;
        let distinct = |(_, _, step): &&(Id, Id, Const)| step.bits.trailing_zeros() + exit.trip_bits <= u64::BITS;
        for &(class, initial, step) in recurrences[exit.natural.index()].iter().filter(distinct).take(MOST_TESTS) {
            added += work.equate(exit.condition, |graph| {
                let mut sides = [class, add_scaled(graph, initial, exit.trips, step.signed())?];
                if is_latch {
                    let step = graph.add_constant(step);
                    sides = [graph.add_op(Op::Add, &[sides[0], step])?, graph.add_op(Op::Add, &[sides[1], step])?];
                }
                condition(graph, exit, Op::Ne, sides)
            });
        }
    }
    added
}
