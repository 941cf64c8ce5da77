//! An e-graph that keeps each term where its operands exist.

use std::sync::Arc;

use egg::{EGraph, Id};
use smallvec::SmallVec;

use super::facts::{Classes, FactFinder, home_of};
use super::known::Known;
use super::node::{Label, Node, Point};
use crate::analysis::{LoopId, Structure};
use crate::ir::{Const, Op, Operand, Type, Var, simplified};

#[derive(Clone)]
pub struct Graph {
    pub classes: Classes,
    /// The root of each right side that a rule added, with the rule's name.
    pub derived: Vec<(Id, Arc<str>)>,
    /// How many ids only spell a known node anew, for explanations. They do not count against the budget.
    spellings: usize,
}

impl Graph {
    pub fn new(structure: Arc<Structure>, explain: bool) -> Graph {
        let classes = EGraph::new(FactFinder { structure });
        let classes = if explain { classes.with_explanations_enabled() } else { classes };
        Graph { classes, derived: Vec::new(), spellings: 0 }
    }

    pub fn structure(&self) -> &Structure {
        &self.classes.analysis.structure
    }

    pub fn find(&self, id: Id) -> Id {
        self.classes.find(id)
    }

    pub fn nodes(&self, id: Id) -> &[Node] {
        &self.classes[id].nodes
    }

    /// The node that `id` was made for, with its operands as the graph knows them now.
    pub fn node_of(&self, id: Id) -> Node {
        let mut node = self.classes.id_to_node(id).clone();
        node.operands.iter_mut().for_each(|operand| *operand = self.find(*operand));
        node
    }

    /// How many nodes were ever added.
    pub fn size(&self) -> usize {
        self.classes.nodes().len() - self.spellings
    }

    pub fn known(&self, id: Id) -> Known {
        self.classes[id].data.known
    }

    pub fn type_of(&self, id: Id) -> Type {
        self.known(id).ty
    }

    pub fn constant(&self, id: Id) -> Option<Const> {
        self.known(id).constant()
    }

    pub fn home(&self, id: Id) -> Point {
        self.classes[id].data.home
    }

    /// The innermost loop in which the class changes.
    pub fn level(&self, id: Id) -> Option<LoopId> {
        self.structure().loops.innermost(self.home(id).block)
    }

    /// Whether the class can be computed in front of the loop.
    pub fn is_invariant(&self, id: Id, natural: LoopId) -> bool {
        let Structure { dominators, loops, .. } = self.structure();
        dominators.dominates(self.home(id).block, loops[natural].preheader())
    }

    /// Adds a node, unless its operands never exist together. Commutative operands keep the order first seen.
    pub fn add(&mut self, label: Label, ty: Type, operands: &[Id]) -> Option<Id> {
        let mut node = Node::new(label, ty, operands);
        home_of(&self.classes, &node)?;
        if let (&[a, b], true) = (operands, label.op().is_some_and(Op::is_commutative)) {
            let swapped = Node::new(label, ty, &[b, a]);
            if self.classes.lookup(swapped.clone()).is_some() {
                node = swapped;
            }
        }
        let is_respelled = self.classes.are_explanations_enabled() && self.classes.lookup(node.clone()).is_some();
        let (before, id) = (self.size(), self.classes.add_uncanonical(node));
        self.spellings += if is_respelled { self.size() - before } else { 0 };
        Some(id)
    }

    pub fn add_constant(&mut self, constant: Const) -> Id {
        self.classes.add_uncanonical(Node::constant(constant))
    }

    /// Adds an operation that cannot trap, of the type of its first operand.
    pub fn add_op(&mut self, op: Op, operands: &[Id]) -> Option<Id> {
        self.add_plainly(op, self.type_of(operands[0]), operands, None)
    }

    /// Like `add_pinned`, but without the detour through `x + 0` or `2 * 3` that would take a round to undo.
    pub fn add_plainly(&mut self, op: Op, ty: Type, operands: &[Id], pin: Option<Point>) -> Option<Id> {
        let stand_in = |(index, &id): (usize, &Id)| self.constant(id).map_or(Var::new(index).into(), Operand::Const);
        let stand_ins: SmallVec<[Operand; 3]> = operands.iter().enumerate().map(stand_in).collect();
        match simplified(op, ty, &stand_ins) {
            Some(Operand::Var(index)) => Some(operands[index.index()]),
            Some(Operand::Const(constant)) => Some(self.add_constant(constant)),
            None => self.add_pinned(op, ty, operands, pin),
        }
    }

    /// Adds any operation. A division that may trap needs `pin`, a point from which on it is known not to.
    pub fn add_pinned(&mut self, op: Op, ty: Type, operands: &[Id], pin: Option<Point>) -> Option<Id> {
        let may_trap = op.is_division() && !self.known(operands[1]).is_safe_divisor(op);
        self.add(if may_trap { Label::Division(op, pin?) } else { Label::Op(op) }, ty, operands)
    }

    /// Records that `rule` makes two terms equal, and says whether that is news.
    ///
    /// One of them has to be available wherever the other is, so that a single term can serve all uses of the class.
    pub fn equate(&mut self, from: Id, to: Id, rule: &Arc<str>) -> bool {
        let comparable = self.home(from).later(self.home(to), &self.structure().dominators).is_some();
        let merged = comparable && self.classes.union_trusted(from, to, &**rule);
        if merged {
            self.derived.push((to, rule.clone()));
        }
        merged
    }
}
