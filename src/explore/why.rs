//! Turns egg's explanations into a chain of named rewrites.
//!
//! An explanation is a graph that shares its parts. Flattening it, as egg can, may take exponential room, so each step
//! is shown once, at the subterm that it changes.

use std::rc::Rc;

use egg::{TreeExplanation, TreeTerm};
use indexmap::IndexSet;
use rustc_hash::FxHashSet;
use serde::Serialize;

use super::notation::{Notation, Phrase};
use crate::egraph::{Label, Node};

/// How deep the terms of a step are shown, and how many steps.
const DEPTH: usize = 5;
const MOST_STEPS: usize = 40;

#[derive(Clone, PartialEq, Eq, Hash, Serialize)]
pub struct Step {
    pub rule: String,
    /// The rule is used from right to left.
    pub backward: bool,
    pub from: String,
    pub to: String,
}

pub fn steps(proofs: &[TreeExplanation<Node>], notation: &Notation) -> Vec<Step> {
    let mut walker = Walker { notation, seen: FxHashSet::default(), steps: IndexSet::new() };
    proofs.iter().for_each(|proof| walker.walk(proof));
    walker.steps.into_iter().collect()
}

/// A line for each step.
pub fn describe(steps: &[Step]) -> String {
    let name = |step: &Step| if step.backward { format!("{}, reversed", step.rule) } else { step.rule.clone() };
    let (shown, rest) = steps.split_at(steps.len().min(MOST_STEPS));
    let width = shown.iter().map(|step| name(step).len()).max().unwrap_or(0);
    let mut text: String =
        shown.iter().map(|step| format!("  {:width$}  {}  =>  {}\n", name(step), step.from, step.to)).collect();
    if !rest.is_empty() {
        let rules: IndexSet<&str> = rest.iter().map(|step| step.rule.as_str()).collect();
        text += &format!("  and {} more steps, by {}\n", rest.len(), Vec::from_iter(rules).join(", "));
    }
    text
}

struct Walker<'a> {
    notation: &'a Notation<'a>,
    seen: FxHashSet<*const TreeTerm<Node>>,
    steps: IndexSet<Step>,
}

impl Walker<'_> {
    fn walk(&mut self, proof: &TreeExplanation<Node>) {
        for (index, term) in proof.iter().enumerate() {
            if let Some((rule, previous)) = term.forward_rule.or(term.backward_rule).zip(index.checked_sub(1)) {
                let (from, to) =
                    (self.phrase(&proof[previous], true, DEPTH).text, self.phrase(term, false, DEPTH).text);
                if from != to {
                    self.steps.insert(Step { rule: rule.to_string(), backward: term.forward_rule.is_none(), from, to });
                }
            }
            if self.seen.insert(Rc::as_ptr(term)) {
                term.child_proofs.iter().for_each(|proof| self.walk(proof));
            }
        }
    }

    /// The term as it is before the rewrites of its operands, or `after` them.
    fn phrase(&self, term: &TreeTerm<Node>, after: bool, depth: usize) -> Phrase {
        self.notation.cut_off(&term.node, depth).unwrap_or_else(|| {
            let operands =
                term.child_proofs.iter().filter_map(|proof| if after { proof.last() } else { proof.first() });
            let depth = depth - usize::from(!matches!(term.node.label, Label::At(_)));
            let operands: Vec<Phrase> = operands.map(|operand| self.phrase(operand, after, depth)).collect();
            self.notation.phrase(&term.node, &operands)
        })
    }
}
