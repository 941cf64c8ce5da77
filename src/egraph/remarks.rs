//! Tells the user what the e-graph did to each loop.

use std::collections::{BTreeMap, BTreeSet};

use rustc_hash::FxHashMap;

use super::extract::{Extraction, Recipe};
use super::graph::Graph;
use super::node::{Label, Node};
use super::skeleton::{Skeleton, floats};
use crate::analysis::LoopId;
use crate::context::{Log, Remark};
use crate::ir::{Inst, Role};

pub fn record(graph: &Graph, skeleton: &Skeleton, extraction: &Extraction, log: &mut Log) {
    let fired: BTreeSet<&str> = graph.derived.iter().map(|(_, rule)| &**rule).collect();
    log.fired.extend(fired.into_iter().map(str::to_owned));
    let (function, loops) = (&skeleton.function, &graph.structure().loops);
    let mut used = rules_used(graph, skeleton, extraction);
    for id in loops.ids().filter(|&id| loops[id].mark(function).role == Role::Main) {
        let mut say =
            |text: String| log.remarks.push(Remark { loc: loops[id].mark(function).loc, text, obstacle: false });
        let own = loops[id].blocks.iter().filter(|&&block| loops.innermost(block) == Some(id));
        let is_hoisted = |inst: &Inst| {
            let class = skeleton.value(inst.results[0]).filter(|&class| graph.constant(class).is_none());
            inst.op().is_some() && class.is_some_and(|class| graph.is_invariant(class, id))
        };
        if own.flat_map(|&block| &function.blocks[block].insts).any(|inst| floats(inst) && is_hoisted(inst)) {
            say("invariants hoisted".to_owned());
        }
        if let Some(rules) = used.remove(&id) {
            say(format!("rewritten by {}", Vec::from_iter(rules).join(", ")));
        }
    }
}

/// For each loop, the rules that first gave the nodes chosen for it.
fn rules_used<'g>(
    graph: &'g Graph,
    skeleton: &Skeleton,
    extraction: &Extraction,
) -> BTreeMap<LoopId, BTreeSet<&'g str>> {
    let new = graph.derived.iter().rev().filter(|(id, _)| usize::from(*id) >= skeleton.source_size);
    let authors: FxHashMap<Node, &str> = new.map(|(id, rule)| (graph.node_of(*id), &**rule)).collect();
    let mut used: BTreeMap<LoopId, BTreeSet<&str>> = BTreeMap::new();
    for &item in &extraction.live {
        let Recipe::Node(node) = &extraction.way(item).recipe else { continue };
        let level = extraction.menu.items[item].level.filter(|_| !matches!(node.label, Label::Const(_)));
        if let Some((id, rule)) = level.zip(authors.get(node)) {
            used.entry(id).or_default().insert(rule);
        }
    }
    used
}
