//! Rules that write a linear combination another way.

use egg::Id;
use rustc_hash::FxHashMap;

use super::Work;
use super::sum::{Sum, add_scaled};
use crate::analysis::LoopId;
use crate::egraph::graph::Graph;
use crate::ir::{Const, Op, Type};

/// How many of a loop's counters the others are written in.
const MOST_COUNTERS: usize = 4;

pub fn regroup(work: &mut Work) -> usize {
    let mut added = 0;
    for (class, sum) in work.classes.clone() {
        added += work.equate(class, |graph| sum.build(graph, true));
        if sum.len() > 2 && sum.constant() != 0 && work.graph.level(class).is_some() {
            added += work.equate(class, |graph| sum.build(graph, false));
        }
    }
    added
}

/// Writes each induction variable of an innermost loop as `invariant + factor * counter + constant`.
pub fn share_counter(work: &mut Work) -> usize {
    let mut counters: FxHashMap<LoopId, Vec<Sum>> = FxHashMap::default();
    let mut added = 0;
    for (class, sum) in work.classes.clone().into_iter().filter(|(_, sum)| !sum.ty.is_vector()) {
        let Some(id) = work.graph.level(class).filter(|&id| work.graph.structure().loops[id].children.is_empty())
        else {
            continue;
        };
        for counter in
            counters.entry(id).or_insert_with(|| counters_of(work, id)).iter().filter(|counter| counter.ty == sum.ty)
        {
            if let Some(factor @ (-1 | 1 | 2 | 4 | 8)) = sum.step(id).ratio(&counter.step(id)) {
                added += work.equate(class, |graph| in_terms_of(graph, &sum, counter, factor));
            }
        }
    }
    added
}

/// The source's counters, each as it is and starting from 0.
fn counters_of(work: &mut Work, id: LoopId) -> Vec<Sum> {
    let mut counters: Vec<Sum> = Vec::new();
    for &class in &work.skeleton.loops[id.index()].counters {
        let sum = work.sums.of(work.graph, class);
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
    graph.add_op(Op::Add, &[indexed, offset])
}
