//! Rules that write a linear combination another way.

use egg::Id;

use super::Work;
use super::sum::{Sum, Sums, add_scaled};
use crate::analysis::LoopId;
use crate::egraph::graph::Graph;
use crate::ir::{Const, Op, Type};

/// How many of a loop's counters the others are written in.
const MOST_COUNTERS: usize = 4;

/// The integer classes, with their sums. The shallow ones are worked out first, so that no recursion goes deep.
fn sums(work: &Work) -> (Sums, Vec<(Id, Sum)>) {
    let graph = &*work.graph;
    let integers =
        || work.classes.iter().copied().filter(|&id| graph.type_of(id).is_int() && graph.type_of(id) != Type::I1);
    let mut by_height: Vec<Id> = integers().collect();
    by_height.sort_by_key(|&id| graph.classes[id].data.height);
    let mut sums = Sums::default();
    by_height.into_iter().for_each(|id| drop(sums.of(graph, id)));
    let all = integers().map(|id| (id, sums.of(graph, id))).collect();
    (sums, all)
}

pub fn regroup(work: &mut Work) -> usize {
    let mut added = 0;
    for (class, sum) in sums(work).1 {
        added += work.equate(class, |graph| sum.build(graph, true));
        if sum.len() > 2 && sum.constant() != 0 {
            added += work.equate(class, |graph| sum.build(graph, false));
        }
    }
    added
}

/// Writes each induction variable of an innermost loop as `invariant + factor * counter + constant`.
pub fn share_counter(work: &mut Work) -> usize {
    let (mut sums, all) = sums(work);
    let loops = &work.graph.structure().loops;
    let counters: Vec<Vec<Sum>> = loops
        .ids()
        .map(|id| if loops[id].children.is_empty() { counters_of(work, &mut sums, id) } else { Vec::new() })
        .collect();
    let mut added = 0;
    for (class, sum) in all.into_iter().filter(|(_, sum)| !sum.ty.is_vector()) {
        let Some(id) = work.graph.level(class) else { continue };
        for counter in counters[id.index()].iter().filter(|counter| counter.ty == sum.ty) {
            if let Some(factor @ (-1 | 1 | 2 | 4 | 8)) = sum.step(id).ratio(&counter.step(id)) {
                added += work.equate(class, |graph| in_terms_of(graph, &sum, counter, factor));
            }
        }
    }
    added
}

/// The source's counters, each as it is and starting from 0.
fn counters_of(work: &Work, sums: &mut Sums, id: LoopId) -> Vec<Sum> {
    let mut counters: Vec<Sum> = Vec::new();
    for &class in &work.skeleton.loops[id.index()].counters {
        let sum = sums.of(work.graph, class);
        let stepping = sum.only(|product| product.counter == Some(id));
        let is_twin = |other: &Sum| other.without_constant() == sum.without_constant();
        if stepping.len() > 0 && !counters.iter().any(is_twin) {
            counters.push(sum.clone());
        }
        if stepping.len() > 0 && !counters.contains(&stepping) {
            counters.push(stepping);
        }
    }
    counters.sort_by_key(|counter| counter.ty != Type::I64);
    counters.truncate(MOST_COUNTERS);
    counters
}

fn in_terms_of(graph: &mut Graph, sum: &Sum, counter: &Sum, factor: i64) -> Option<Id> {
    let rest = sum.plus(-factor, counter);
    let (base, index) = (rest.without_constant().build(graph, true)?, counter.build(graph, true)?);
    let indexed = add_scaled(graph, base, index, factor)?;
    let offset = graph.add_constant(Const::int(sum.ty, rest.constant()));
    if rest.constant() == 0 { Some(indexed) } else { graph.add_op(Op::Add, &[indexed, offset]) }
}
