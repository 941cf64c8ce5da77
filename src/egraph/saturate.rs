//! Applies rules in rounds, within a budget that counts nodes and never seconds.

use std::collections::BTreeMap;
use std::sync::Arc;

use egg::Id;

use super::computed;
use super::graph::Graph;
use super::matcher::{self, Match};
use super::node::Node;
use super::rules::{Equation, Head, Rule};
use super::skeleton::Skeleton;
use crate::ir::Op;

pub const MOST_ROUNDS: usize = 8;
/// The graph may grow to a fixed allowance, plus so many nodes for each of the source's.
const ALLOWANCE: usize = 3000;
const GROWTH: usize = 5;

/// How many equalities each rule added.
pub type Applications = BTreeMap<Arc<str>, usize>;

pub fn node_budget(skeleton: &Skeleton) -> usize {
    ALLOWANCE + GROWTH * skeleton.source_size
}

/// Applies each of `rules` wherever it matches now. The hottest terms come first, in case the budget runs out.
pub fn round(graph: &mut Graph, skeleton: &Skeleton, rules: &[&Rule]) -> Applications {
    let budget = node_budget(skeleton);
    let equations: Vec<(Arc<str>, &Equation)> =
        rules.iter().filter_map(|rule| Some((rule.name.as_str().into(), rule.equation.as_ref()?))).collect();
    let classes = hottest_first(graph, skeleton);
    let mut applications = Applications::new();
    for (index, found) in search(graph, &equations, &classes, budget) {
        let (name, equation) = &equations[index];
        if graph.size() < budget && found.apply(graph, skeleton, equation, name) == Some(true) {
            *applications.entry(name.clone()).or_default() += 1;
        }
    }
    graph.classes.rebuild();
    for rule in rules.iter().filter(|rule| rule.equation.is_none()) {
        let name: Arc<str> = rule.name.as_str().into();
        let classes = hottest_first(graph, skeleton);
        let added = computed::apply(&mut computed::Work { graph, skeleton, rule: &name, classes: &classes, budget });
        if added > 0 {
            applications.insert(name, added);
            graph.classes.rebuild();
        }
    }
    applications
}

/// The classes that are not constant.
fn hottest_first(graph: &Graph, skeleton: &Skeleton) -> Vec<Id> {
    let open = graph.classes.classes().filter(|class| class.data.known.constant().is_none());
    let heat = |id: Id| graph.level(id).map_or(0, |natural| skeleton.loops[natural.index()].frequency as u64);
    let mut classes: Vec<(u64, Id)> = open.map(|class| (!heat(class.id), class.id)).collect();
    classes.sort_unstable();
    classes.into_iter().map(|(_, id)| id).collect()
}

/// The matches, each with the index of its equation.
fn search(graph: &Graph, equations: &[(Arc<str>, &Equation)], classes: &[Id], budget: usize) -> Vec<(usize, Match)> {
    let slot =
        |head: Head| if let Head::Op(op) = head { op as usize } else { Op::ALL.len() + usize::from(head == Head::Rec) };
    let mut by_head = vec![Vec::new(); Op::ALL.len() + 2];
    equations.iter().enumerate().for_each(|(index, (_, equation))| by_head[slot(equation.left.head)].push(index));
    let candidates = |node: &Node| matcher::head_of(node.label).map_or(&[][..], |head| &by_head[slot(head)]);

    let (mut matches, mut found) = (Vec::new(), Vec::new());
    for &class in classes {
        for node in graph.nodes(class) {
            for &index in candidates(node) {
                matcher::search(graph, equations[index].1, class, node, &mut found);
                matches.extend(found.drain(..).map(|found| (index, found)));
            }
        }
        if matches.len() > 2 * budget {
            break;
        }
    }
    matches
}
