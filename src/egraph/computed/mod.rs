//! The rules that have to compute their right sides.

mod exits;
mod regroup;
mod sum;

use std::sync::Arc;

use egg::Id;

use super::graph::Graph;
use super::skeleton::Skeleton;
use crate::ir::Type;
use sum::{Sum, Sums};

/// Also applied while terms are built, where the promises of single instructions are still at hand.
pub const WIDEN_COUNTER: &str = "widen-counter";

/// One round of the computed rules.
pub struct Work<'a> {
    graph: &'a mut Graph,
    skeleton: &'a Skeleton,
    rule: Arc<str>,
    /// The integer classes to look at, in order.
    classes: Vec<(Id, Sum)>,
    sums: Sums,
    /// The size at which the graph stops growing.
    budget: usize,
}

impl<'a> Work<'a> {
    pub fn new(graph: &'a mut Graph, skeleton: &'a Skeleton, mut classes: Vec<Id>, budget: usize) -> Work<'a> {
        classes.retain(|&id| graph.type_of(id).is_int() && graph.type_of(id) != Type::I1);
        // The shallow ones are worked out first, so that no recursion goes deep.
        let mut by_height = classes.clone();
        by_height.sort_by_cached_key(|&id| graph.classes[id].data.height);
        let mut sums = Sums::default();
        by_height.into_iter().for_each(|id| drop(sums.of(graph, id)));
        let classes = classes.into_iter().map(|id| (id, sums.of(graph, id))).collect();
        Work { graph, skeleton, rule: "".into(), classes, sums, budget }
    }

    /// Says how many equalities it added.
    pub fn apply(&mut self, rule: &Arc<str>) -> usize {
        self.rule = rule.clone();
        match &**rule {
            "regroup" => regroup::regroup(self),
            "share-counter" => regroup::share_counter(self),
            "replace-test" => exits::replace_test(self),
            WIDEN_COUNTER => exits::widen_test(self),
            other => unreachable!("the rule `{other}` is named in a built-in file, but not written"),
        }
    }

    /// Makes the term that `right` builds equal to `left`, and counts 1 if that is news.
    fn equate(&mut self, left: Id, right: impl FnOnce(&mut Graph) -> Option<Id>) -> usize {
        let right = if self.graph.size() < self.budget { right(self.graph) } else { None };
        right.is_some_and(|right| self.graph.equate(left, right, &self.rule)).into()
    }
}
