//! The language of terms.
//!
//! A term is a function of the latest value of each variable of the skeleton, and of how far each loop has got.

use egg::{Id, Language};
use smallvec::SmallVec;

use crate::analysis::{Dominators, LoopId};
use crate::ir::{BlockId, Const, Op, Place, Type, Var};

/// The moment in a block when its first `index` instructions have run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Point {
    pub block: BlockId,
    pub index: usize,
}

impl Point {
    pub const ENTRY: Point = Point::start(BlockId::ENTRY);

    pub const fn start(block: BlockId) -> Point {
        Point { block, index: 0 }
    }

    /// Whether every path to `other` passes it.
    pub fn dominates(self, other: Point, dominators: &Dominators) -> bool {
        if self.block == other.block {
            self.index <= other.index
        } else {
            dominators.dominates(self.block, other.block)
        }
    }

    /// The one that the other dominates, if there is such.
    pub fn later(self, other: Point, dominators: &Dominators) -> Option<Point> {
        if self.dominates(other, dominators) { Some(other) } else { other.dominates(self, dominators).then_some(self) }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Label {
    /// These bits in every lane.
    Const(u64),
    /// A value out of the skeleton: a parameter, or the result of a load or a call.
    Var(Var),
    Address(Place),
    /// An operation that cannot trap.
    Op(Op),
    /// A division that may trap, and so runs no earlier than the source runs it.
    Division(Op, Point),
    /// `[initial, step]`: an induction variable.
    Rec(LoopId),
    /// `[value]`, out of a loop that has ended at the point.
    Exit(LoopId, Point),
    /// `[value]`, once the point is passed. An equality that holds only from there on is one between such terms,
    /// which leaves the classes of their operands apart.
    At(Point),
}

impl Label {
    pub fn op(self) -> Option<Op> {
        if let Label::Op(op) | Label::Division(op, _) = self { Some(op) } else { None }
    }

    /// The point before which it has no meaning.
    pub fn pin(self) -> Option<Point> {
        if let Label::Division(_, point) | Label::Exit(_, point) | Label::At(point) = self { Some(point) } else { None }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Node {
    pub label: Label,
    pub ty: Type,
    pub operands: SmallVec<[Id; 4]>,
}

impl Node {
    pub fn new(label: Label, ty: Type, operands: &[Id]) -> Node {
        Node { label, ty, operands: operands.into() }
    }

    pub fn constant(constant: Const) -> Node {
        Node::new(Label::Const(constant.bits), constant.ty, &[])
    }

    /// Its two operands, if it applies `op`.
    pub fn binary(&self, op: Op) -> Option<[Id; 2]> {
        (self.label == Label::Op(op)).then(|| [self.operands[0], self.operands[1]])
    }

    /// The same, in both orders.
    pub fn either_way(&self, op: Op) -> impl Iterator<Item = [Id; 2]> + Clone + use<> {
        self.binary(op).into_iter().flat_map(|[a, b]| [[a, b], [b, a]])
    }
}

impl Language for Node {
    type Discriminant = Option<Op>;

    fn discriminant(&self) -> Option<Op> {
        self.label.op()
    }

    fn matches(&self, other: &Node) -> bool {
        self.label == other.label && self.ty == other.ty
    }

    fn children(&self) -> &[Id] {
        &self.operands
    }

    fn children_mut(&mut self) -> &mut [Id] {
        &mut self.operands
    }
}
