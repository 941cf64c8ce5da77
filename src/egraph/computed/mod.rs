//! The rules that have to compute their right sides.

mod exits;
mod regroup;
mod sum;

use std::sync::Arc;

use egg::Id;

use super::graph::Graph;
use super::skeleton::Skeleton;

/// Also applied while terms are built, where the promises of single instructions are still at hand.
pub const WIDEN_COUNTER: &str = "widen-counter";

/// One round of one rule.
pub struct Work<'a> {
    pub graph: &'a mut Graph,
    pub skeleton: &'a Skeleton,
    pub rule: &'a Arc<str>,
    /// Those to look at, in order.
    pub classes: &'a [Id],
    /// The size at which the graph stops growing.
    pub budget: usize,
}

impl Work<'_> {
    /// Makes the term that `right` builds equal to `left`, and counts 1 if that is news.
    fn equate(&mut self, left: Id, right: impl FnOnce(&mut Graph) -> Option<Id>) -> usize {
        let right = if self.graph.size() < self.budget { right(self.graph) } else { None };
        right.is_some_and(|right| self.graph.equate(left, right, self.rule)).into()
    }
}

/// Says how many equalities it added.
pub fn apply(work: &mut Work) -> usize {
    match &**work.rule {
        "regroup" => regroup::regroup(work),
        "share-counter" => regroup::share_counter(work),
        "replace-test" => exits::replace_test(work),
        WIDEN_COUNTER => exits::widen_test(work),
        other => unreachable!("the rule `{other}` is named in a built-in file, but not written"),
    }
}
