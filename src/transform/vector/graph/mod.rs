//! One iteration of a loop as a graph of scalar expressions, without branches. Equal expressions are one node.
//!
//! `range` bounds each integer, `choose` names the selections that are really minima and maxima, and `narrow` and
//! `idioms` rewrite an expression into the one that is cheapest in vectors.

mod choose;
mod idioms;
mod narrow;
mod range;

use indexmap::IndexSet;
use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};
use smallvec::SmallVec;

pub use range::Range;

use crate::analysis::Poly;
use crate::ir::{Const, Op, Operand, Scalar, Type, Var, eval};

/// A node comes after those that it is made of.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct NodeId(u32);

pub type Operands = SmallVec<[NodeId; 3]>;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Node {
    /// A constant, or a variable from outside the loop.
    Invariant(Operand),
    /// `start + step * counter`
    Induction {
        start: Poly,
        step: Poly,
    },
    /// Any other value that goes round the loop, as it is when the iteration starts.
    Carried(Var),
    /// What one of the body's `tracks` holds before the iteration's stores. It is only read where `mask` holds.
    Load {
        track: usize,
        mask: NodeId,
    },
    /// A load from any other address, which `poly` also describes.
    Gather {
        address: NodeId,
        poly: Poly,
    },
    Op(Op, Operands),
    /// Its members in turn, as they would lie in an array of structures. It has that many lanes for each iteration.
    Packed(Vec<NodeId>),
}

struct Facts {
    uniform: bool,
    range: Range,
}

pub struct Graph {
    nodes: IndexSet<(Node, Type), FxBuildHasher>,
    facts: Vec<Facts>,
    narrowing: narrow::Narrowing,
}

impl std::ops::Index<NodeId> for Graph {
    type Output = Node;

    fn index(&self, id: NodeId) -> &Node {
        &self.nodes[id.0 as usize].0
    }
}

/// The integer type of this width.
pub fn int_type(bits: u32) -> Type {
    Type::of(Scalar::int(bits).expect("the width should be that of a type"))
}

impl Graph {
    pub const FALSE: NodeId = NodeId(0);
    pub const TRUE: NodeId = NodeId(1);

    pub fn new() -> Graph {
        let mut graph = Graph { nodes: IndexSet::default(), facts: Vec::new(), narrowing: Default::default() };
        graph.int(Type::I1, 0);
        graph.int(Type::I1, 1);
        graph
    }

    /// Adds a node as it is.
    pub fn add(&mut self, node: Node, ty: Type) -> NodeId {
        let (index, is_new) = self.nodes.insert_full((node, ty));
        let id = NodeId(index as u32);
        if is_new {
            let uniform = match &self[id] {
                Node::Op(_, operands) => operands.iter().all(|&operand| self.is_uniform(operand)),
                node => matches!(node, Node::Invariant(_)),
            };
            self.facts.push(Facts { uniform, range: self.bound(id) });
        }
        id
    }

    pub fn ty(&self, id: NodeId) -> Type {
        self.nodes[id.0 as usize].1
    }

    /// Whether it is the same in every iteration.
    pub fn is_uniform(&self, id: NodeId) -> bool {
        self.facts[id.0 as usize].uniform
    }

    pub fn constant(&self, id: NodeId) -> Option<Const> {
        if let Node::Invariant(operand) = self[id] { operand.constant() } else { None }
    }

    /// Whether it is this constant integer.
    pub fn is(&self, id: NodeId, value: i64) -> bool {
        self.constant(id).is_some_and(|constant| constant == Const::int(constant.ty, value))
    }

    pub fn operation(&self, id: NodeId) -> Option<(Op, &[NodeId])> {
        if let Node::Op(op, operands) = &self[id] { Some((*op, operands)) } else { None }
    }

    /// The operands, if it is an application of `op`.
    pub fn applied<const N: usize>(&self, op: Op, id: NodeId) -> Option<[NodeId; N]> {
        self.operation(id).filter(|found| found.0 == op)?.1.try_into().ok()
    }

    pub fn children(&self, id: NodeId) -> &[NodeId] {
        match &self[id] {
            Node::Op(_, operands) => operands,
            Node::Packed(members) => members,
            Node::Load { mask: child, .. } | Node::Gather { address: child, .. } => std::slice::from_ref(child),
            _ => &[],
        }
    }

    /// The roots and all that they are made of, each after its children.
    pub fn reachable(&self, roots: impl IntoIterator<Item = NodeId>) -> Vec<NodeId> {
        let (mut work, mut seen) = (Vec::from_iter(roots), FxHashSet::default());
        while let Some(id) = work.pop() {
            if seen.insert(id) {
                work.extend(self.children(id));
            }
        }
        let mut found = Vec::from_iter(seen);
        found.sort_unstable();
        found
    }

    pub fn depends_on(&self, id: NodeId, other: NodeId) -> bool {
        id >= other && self.reachable([id]).contains(&other)
    }

    /// Whether it, or something that it is made of, passes `test`.
    pub fn contains(&self, id: NodeId, test: impl Fn(&Node) -> bool) -> bool {
        self.reachable([id]).into_iter().any(|part| test(&self[part]))
    }

    /// The width of the narrowest number that has lanes of its own on the way to `id`.
    pub fn narrowest_within(&self, id: NodeId) -> u32 {
        let varying = self.reachable([id]).into_iter().filter(|&part| !self.is_uniform(part));
        varying.map(|part| self.ty(part).bits()).filter(|&bits| bits > 1).fold(self.ty(id).bits(), u32::min)
    }

    /// Rebuilds what the roots are made of with some nodes replaced, and adds each to `replaced`.
    pub fn substitute(&mut self, roots: impl IntoIterator<Item = NodeId>, replaced: &mut FxHashMap<NodeId, NodeId>) {
        for id in self.reachable(roots) {
            let ty = self.ty(id);
            let new = match self[id].clone() {
                _ if replaced.contains_key(&id) => continue,
                Node::Op(op, operands) => {
                    self.compute(op, ty, &operands.iter().map(|it| replaced[it]).collect::<Operands>())
                }
                Node::Load { track, mask } => self.add(Node::Load { track, mask: replaced[&mask] }, ty),
                Node::Gather { address, poly } => self.add(Node::Gather { address: replaced[&address], poly }, ty),
                _ => id,
            };
            replaced.insert(id, new);
        }
    }

    /// The opposite of a condition, if AVX2 computes that with fewer instructions.
    pub fn cheaper_opposite(&mut self, condition: NodeId) -> Option<NodeId> {
        self.opposite_within(condition, 4).filter(|_| !self.is_uniform(condition))
    }

    fn opposite_within(&mut self, condition: NodeId, depth: u32) -> Option<NodeId> {
        match self.operation(condition)? {
            (Op::Ne | Op::Sle | Op::Ult | Op::Not, _) => Some(self.op(Op::Not, &[condition])),
            (op @ (Op::And | Op::Or), &[a, b]) if depth > 0 => {
                let sides = [a, b].map(|side| self.opposite_within(side, depth - 1));
                // An `and` can negate one of its sides for nothing.
                let sides = match (op, sides) {
                    (_, [Some(a), Some(b)]) => [a, b],
                    (Op::Or, [Some(a), None]) => [a, self.op(Op::Not, &[b])],
                    (Op::Or, [None, Some(b)]) => [self.op(Op::Not, &[a]), b],
                    _ => return None,
                };
                Some(self.op(if op == Op::And { Op::Or } else { Op::And }, &sides))
            }
            _ => None,
        }
    }

    pub fn literal(&mut self, constant: Const) -> NodeId {
        self.add(Node::Invariant(constant.into()), constant.ty)
    }

    pub fn int(&mut self, ty: Type, value: i64) -> NodeId {
        self.literal(Const::int(ty, value))
    }

    /// Applies an operator whose operands determine its type.
    pub fn op(&mut self, op: Op, operands: &[NodeId]) -> NodeId {
        let types: SmallVec<[Type; 3]> = operands.iter().map(|&operand| self.ty(operand)).collect();
        let ty = op.result_type(&types).unwrap_or_else(|| panic!("{op:?} does not take {types:?}"));
        self.compute(op, ty, operands)
    }

    /// Applies a binary operator to `left` and an integer of its type.
    pub fn op_with(&mut self, op: Op, left: NodeId, right: i64) -> NodeId {
        let right = self.int(self.ty(left), right);
        self.op(op, &[left, right])
    }

    /// Truncates or extends an integer to `ty`.
    pub fn resize(&mut self, id: NodeId, ty: Type, signed: bool) -> NodeId {
        match ty.bits().cmp(&self.ty(id).bits()) {
            std::cmp::Ordering::Less => self.compute(Op::Trunc, ty, &[id]),
            std::cmp::Ordering::Equal => id,
            std::cmp::Ordering::Greater => self.compute(if signed { Op::SExt } else { Op::ZExt }, ty, &[id]),
        }
    }

    /// Applies any operator. A constant operand goes to the right if it can.
    pub fn compute(&mut self, op: Op, ty: Type, operands: &[NodeId]) -> NodeId {
        let mut operands = Operands::from(operands);
        if op.is_commutative() {
            operands.sort_by_key(|&id| (self.constant(id).is_some(), self.is_uniform(id), id));
        }
        let constants: Option<SmallVec<[Const; 3]>> = operands.iter().map(|&id| self.constant(id)).collect();
        if let Some(folded) = constants.and_then(|constants| eval::fold(op, &constants, ty)) {
            return self.literal(folded);
        }
        self.simplify(op, ty, &operands).unwrap_or_else(|| self.add(Node::Op(op, operands), ty))
    }

    fn simplify(&mut self, op: Op, ty: Type, operands: &[NodeId]) -> Option<NodeId> {
        use Op::*;
        Some(match (op, operands) {
            (Copy, &[a]) => a,
            (Trunc | ZExt | SExt, &[a]) => self.simplify_cast(op, ty, a)?,
            (Not, &[a]) => match self.operation(a)? {
                (Not, &[inner]) => inner,
                (inner, &[left, right]) => self.op(inner.opposite()?, &[right, left]),
                _ => return None,
            },
            (Add | Sub | Or | Xor | Shl | LShr | AShr, &[a, b]) if self.is(b, 0) => a,
            (Mul | And, &[_, b]) if self.is(b, 0) => b,
            (Mul, &[a, b]) if self.is(b, 1) => a,
            (And, &[a, b]) if self.is(b, -1) || a == b => a,
            (Or, &[a, b]) if self.is(b, -1) || a == b => b,
            (Eq | Ne, &[a, b]) if self.ty(a) == Type::I1 => {
                let differ = self.op(Xor, &[a, b]);
                if op == Ne { differ } else { self.op(Not, &[differ]) }
            }
            (Eq | Ne, &[a, b])
                if self.is(b, 0)
                    && let Some(truth) = self.truth(a) =>
            {
                if op == Ne {
                    truth
                } else {
                    self.op(Not, &[truth])
                }
            }
            (Eq | Ne | Slt | Sle | Ult | Ule, &[a, b]) => self.int(Type::I1, self.decided(op, a, b)?.into()),
            (And, &[a, b]) if self.is(b, 1) && self.fits(a, 1, false) => a,
            (Or, &[a, b]) if self.is(b, 1) && self.fits(a, 1, false) => b,
            (And | Or | Xor, &[a, b]) => {
                let combined = self.op(op, &[self.truth(a)?, self.truth(b)?]);
                self.resize(combined, ty, false)
            }
            (Select, &[condition, a, b]) => self.simplify_select(condition, a, b)?,
            _ => return None,
        })
    }

    /// The condition behind an integer that is 0 or 1.
    pub fn truth(&self, id: NodeId) -> Option<NodeId> {
        self.applied(Op::ZExt, id).map(|[inner]| inner).filter(|&inner| self.ty(inner) == Type::I1)
    }

    fn simplify_cast(&mut self, op: Op, ty: Type, source: NodeId) -> Option<NodeId> {
        use Op::*;
        if ty == Type::I1 {
            let lowest = self.op_with(And, source, 1);
            return Some(self.op_with(Ne, lowest, 0));
        }
        let bits = self.ty(source).bits();
        Some(match (op, self.operation(source)?) {
            (Trunc, (inner @ (Trunc | ZExt | SExt), &[a])) => self.resize(a, ty, inner == SExt),
            (ZExt | SExt, (ZExt, &[a])) => self.resize(a, ty, false),
            (SExt, (SExt, &[a])) => self.resize(a, ty, true),
            (ZExt | SExt, (Trunc, &[a])) if self.fits(a, bits, op == SExt) => self.resize(a, ty, op == SExt),
            (Trunc, (inner @ (SMin | SMax | UMin | UMax), &[a, b])) => {
                let is_extension = |id| matches!(self.operation(id), Some((ZExt | SExt, _)));
                let narrow =
                    self.op_within(inner, &[a, b], ty.bits()).filter(|_| is_extension(a) || is_extension(b))?;
                let operands = [a, b].map(|operand| self.resize(operand, ty, false));
                self.op(narrow, &operands)
            }
            _ => return None,
        })
    }

    fn simplify_select(&mut self, condition: NodeId, a: NodeId, b: NodeId) -> Option<NodeId> {
        let ty = self.ty(a);
        let flag = |id| self.truth(id).or((0..2).find(|&bit| ty.is_int() && self.is(id, bit.into())).map(NodeId));
        let flags = flag(a).zip(flag(b)).map(<[NodeId; 2]>::from);
        Some(match self.applied(Op::Not, condition) {
            _ if a == b || condition == Graph::TRUE => a,
            _ if condition == Graph::FALSE => b,
            _ if ty == Type::I1 => {
                let otherwise = self.op(Op::Not, &[condition]);
                let sides = [self.op(Op::And, &[condition, a]), self.op(Op::And, &[otherwise, b])];
                self.op(Op::Or, &sides)
            }
            _ if let Some([a, b]) = flags => {
                let chosen = self.op(Op::Select, &[condition, a, b]);
                self.resize(chosen, ty, false)
            }
            Some([opposite]) => self.op(Op::Select, &[opposite, b, a]),
            None => return None,
        })
    }
}
