//! The facts that egg keeps for each class.

use std::sync::Arc;

use egg::{Analysis, DidMerge, EClass, EGraph, Id};
use smallvec::SmallVec;

use super::known::Known;
use super::node::{Label, Node, Point};
use crate::analysis::{Definition, Structure};
use crate::ir::Const;

/// The name that explanations give to constant folding.
const FOLD: &str = "fold";
/// Heights are not told apart above this, or each shortcut in a long chain would have to travel to its end.
const TALLEST: u32 = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Facts {
    pub known: Known,
    /// The first point at which a term of the class can be computed. It is invariant in the loops that lie after it.
    pub home: Point,
    /// That of its shallowest term, up to `TALLEST`.
    pub height: u32,
}

#[derive(Clone)]
pub struct FactFinder {
    pub structure: Arc<Structure>,
}

pub type Class = EClass<Node, Facts>;
pub type Classes = EGraph<Node, FactFinder>;

/// The first point at which a node can be computed; `None` if its operands never exist together.
pub fn home_of(classes: &Classes, node: &Node) -> Option<Point> {
    let Structure { dominators, loops, definitions, .. } = &*classes.analysis.structure;
    let home = |operand: &Id| classes[*operand].data.home;
    let own = match node.label {
        Label::Var(var) => match definitions.of(var) {
            Definition::Entry => Point::ENTRY,
            Definition::Param { block, .. } => Point::start(block),
            Definition::Inst { block, index } => Point { block, index: index + 1 },
        },
        Label::Rec(id) => {
            let start = Point::start(loops[id].header);
            let ready = node.operands.iter().all(|operand| home(operand).dominates(start, dominators));
            return (ready && home(&node.operands[0]) != start).then_some(start);
        }
        label => label.pin().unwrap_or(Point::ENTRY),
    };
    node.operands.iter().map(home).try_fold(own, |latest, home| latest.later(home, dominators))
}

impl Analysis<Node> for FactFinder {
    type Data = Facts;

    fn make(classes: &mut Classes, node: &Node, _: Id) -> Facts {
        let facts = node.operands.iter().map(|&operand| &classes[operand].data);
        let operands: SmallVec<[Known; 3]> = facts.clone().map(|facts| facts.known).collect();
        let known = match node.label {
            Label::Const(bits) => Const::new(node.ty, bits).into(),
            Label::Var(_) | Label::Address(_) => Known::nothing(node.ty),
            Label::Op(op) | Label::Division(op, _) => Known::of(op, &operands, node.ty),
            Label::Rec(_) => Known::of_recurrence(operands[0], operands[1]),
            Label::Exit(..) | Label::At(_) => operands[0],
        };
        let home = home_of(classes, node).expect("only nodes with a home are added, and homes only move earlier");
        Facts { known, home, height: facts.map(|facts| facts.height + 1).max().unwrap_or(0).min(TALLEST) }
    }

    fn merge(&mut self, ours: &mut Facts, theirs: Facts) -> DidMerge {
        let before = *ours;
        // Facts contradict each other only in code that cannot run.
        ours.known = ours.known.meet(theirs.known).unwrap_or(ours.known);
        ours.height = ours.height.min(theirs.height);
        let dominators = &self.structure.dominators;
        ours.home = match ours.home.later(theirs.home, dominators) {
            Some(later) if later == ours.home => theirs.home,
            Some(_) => ours.home,
            // Congruent nodes whose operands have both moved up. Their true home follows when egg remakes them.
            None => Point { block: dominators.common(ours.home.block, theirs.home.block), index: usize::MAX },
        };
        DidMerge(*ours != before, *ours != theirs)
    }

    fn modify(classes: &mut Classes, id: Id) {
        let facts = classes[id].data;
        if let Some(constant) = facts.known.constant().filter(|_| facts.height > 0) {
            let folded = classes.add_uncanonical(Node::constant(constant));
            classes.union_trusted(id, folded, FOLD);
        }
    }
}
