//! Applies rules in rounds, within a budget that counts nodes and never seconds.

use std::collections::BTreeMap;
use std::sync::Arc;

use egg::Id;
use smallvec::SmallVec;

use super::agenda::{Agenda, heat};
use super::computed;
use super::facts::Class;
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
/// Past this size, the source's nodes earn little more than their own place.
const LARGE_SOURCE: usize = 20_000;
/// A sum is worked out again after a change this near it.
const COMPUTED_REACH: usize = 2;

/// How many equalities each rule added.
pub type Applications = BTreeMap<Arc<str>, usize>;

pub fn node_budget(skeleton: &Skeleton) -> usize {
    let size = skeleton.source_size;
    ALLOWANCE + GROWTH * size.min(LARGE_SOURCE) + size.saturating_sub(LARGE_SOURCE) * 5 / 4
}

/// What one round leaves for the next.
#[derive(Clone)]
pub struct Saturation {
    /// Rules apply to these classes and to what they are made of.
    pub wanted: Vec<Id>,
    /// The rules of the last round. With other rules, all classes are looked at anew.
    rules: Vec<Arc<str>>,
    for_equations: Agenda,
    for_computed: Agenda,
}

impl Saturation {
    pub fn new(graph: &Graph, skeleton: &Skeleton) -> Saturation {
        let mut wanted: Vec<Id> = skeleton.all_roots().map(|(_, root)| root.class).collect();
        wanted.sort_by_cached_key(|&class| heat(graph, skeleton, class));
        Saturation { wanted, rules: Vec::new(), for_equations: Agenda::default(), for_computed: Agenda::default() }
    }

    /// Applies each of `rules` wherever it matches now. The hottest terms come first, in case the budget runs out.
    pub fn round(&mut self, graph: &mut Graph, skeleton: &Skeleton, rules: &[&Rule]) -> Applications {
        if !self.rules.iter().map(|name| &**name).eq(rules.iter().map(|rule| &rule.name)) {
            self.rules = rules.iter().map(|rule| rule.name.as_str().into()).collect();
            (self.for_equations, self.for_computed) = Default::default();
        }
        let (named, budget) = (self.rules.iter().zip(rules), node_budget(skeleton));
        let equations: Vec<(&Arc<str>, &Equation)> =
            named.clone().filter_map(|(name, rule)| Some((name, rule.equation.as_ref()?))).collect();
        let reach = equations.iter().map(|(_, equation)| equation.left.depth()).max().unwrap_or(0);
        let classes = self.for_equations.next(graph, skeleton, &self.wanted, reach);
        let mut applications = Applications::new();
        for (index, found) in search(graph, &equations, &classes, budget) {
            let (name, equation) = equations[index];
            if graph.size() < budget && found.apply(graph, skeleton, equation, name) == Some(true) {
                *applications.entry(name.clone()).or_default() += 1;
            }
        }
        graph.classes.rebuild();

        let classes = self.for_computed.next(graph, skeleton, &self.wanted, COMPUTED_REACH);
        let mut work = computed::Work::new(graph, skeleton, classes, budget);
        for (name, _) in named.filter(|(_, rule)| rule.equation.is_none()) {
            applications.extend(Some((name.clone(), work.apply(name))).filter(|&(_, added)| added > 0));
        }
        graph.classes.rebuild();
        applications
    }
}

/// The matches, each with the index of its equation.
fn search(graph: &Graph, equations: &[(&Arc<str>, &Equation)], classes: &[Id], budget: usize) -> Vec<(usize, Match)> {
    let slot =
        |head: Head| if let Head::Op(op) = head { op as usize } else { Op::ALL.len() + usize::from(head == Head::Rec) };
    let mut by_head = vec![Vec::new(); Op::ALL.len() + 2];
    equations.iter().enumerate().for_each(|(index, (_, equation))| by_head[slot(equation.left.head)].push(index));
    let candidates = |node: &Node| matcher::head_of(node.label).map_or(&[][..], |head| &by_head[slot(head)]);

    let (mut matches, mut found) = (Vec::new(), Vec::new());
    for &class in classes {
        for node in graph.nodes(class) {
            let operands: SmallVec<[&Class; 3]> =
                node.operands.iter().map(|&operand| &graph.classes[operand]).collect();
            for &index in
                candidates(node).iter().filter(|&&index| matcher::may_match(equations[index].1, node, &operands))
            {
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
