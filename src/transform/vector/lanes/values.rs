//! The lanes of each node. Parts are made on demand, one at a time, which keeps few registers live.

use smallvec::SmallVec;

use super::Lanes;
use crate::analysis::Poly;
use crate::ir::{Kind, Op, Operand, Type};
use crate::transform::vector::graph::{Node, NodeId};

impl Lanes<'_, '_> {
    /// The parts of a node that is not a condition.
    pub fn value(&mut self, node: NodeId) -> Vec<Operand> {
        (0..self.part_count(self.body.graph.ty(node))).map(|index| self.value_part(node, index)).collect()
    }

    pub fn value_part(&mut self, node: NodeId, index: u32) -> Operand {
        let lowered = self.body.graph.lower(node);
        self.part(lowered, index)
    }

    /// Gives the parts of a node that the calling strategy supplies.
    pub fn define(&mut self, node: NodeId, parts: impl IntoIterator<Item = Operand>) {
        self.parts.extend((0..).map(|index| (node, index)).zip(parts));
    }

    /// A scalar from in front of the loop, in each lane of a part.
    pub fn splat(&mut self, scalar: Operand) -> Operand {
        let ty = self.register(self.type_of(scalar));
        self.once(self.blocks.before, Kind::Compute { op: Op::Splat, strict: false }, ty, &[scalar])
    }

    /// One part of a node that is already lowered.
    pub(super) fn part(&mut self, node: NodeId, index: u32) -> Operand {
        if !self.parts.contains_key(&(node, index))
            && let Some(supplier) = self.strategies.iter().position(|strategy| strategy.supplies().contains(&node))
        {
            self.start_strategy(supplier);
        }
        if let Some(&known) = self.parts.get(&(node, index)) {
            return known;
        }
        let element = self.body.graph.ty(node);
        let ty = self.register(element);
        let part = match self.body.graph[node].clone() {
            _ if self.body.graph.is_uniform(node) => {
                let scalar = self.uniform(node);
                self.splat(scalar)
            }
            Node::Induction { start, step } => self.induction(node, &start, &step, index),
            Node::Load { track, mask } => self.load(track, mask, index),
            Node::Gather { address, .. } => self.gather(address, ty, index),
            Node::Packed(members) => self.packed(&members, ty, index),
            Node::Op(op, operands) => self.operation(op, ty, &operands, index),
            Node::Carried(_) | Node::Invariant(_) => {
                self.refused(ty, "each iteration needs a value from the one before")
            }
        };
        self.parts.insert((node, index), part);
        part
    }

    fn induction(&mut self, node: NodeId, start: &Poly, step: &Poly, index: u32) -> Operand {
        let element = self.body.graph.ty(node);
        let ty = self.register(element);
        let start = &(start + &step.scaled(self.mirror.unwrap_or(0).into()));
        let direction = if self.mirror.is_some() { -1 } else { 1 };
        let times = |lanes: &mut Self, count: i64| {
            let distance = lanes.invariant(&step.scaled(count));
            let distance = lanes.before().resize(distance, element, true);
            lanes.splat(distance)
        };
        if index > 0 {
            let terms = [self.part(node, 0), times(self, direction * i64::from(index * u32::from(ty.lanes)))];
            return self.op(Op::Add, &terms);
        }
        let origin = self.affine(self.blocks.before, start, step, self.first);
        let origin = self.before().resize(origin, element, true);
        let offsets = match step.as_constant() {
            Some(step) => self.constants(ty, |lane| step.wrapping_mul(direction * lane as i64) as u64),
            None => {
                let factors = [self.constants(ty, |lane| lane as u64), times(self, direction)];
                self.before().op(Op::Mul, &factors)
            }
        };
        let terms = [self.splat(origin), offsets];
        let initial = self.before().op(Op::Add, &terms);
        let terms = [self.state(initial), times(self, self.count.into())];
        let next = self.op(Op::Add, &terms);
        self.update(terms[0], next);
        terms[0]
    }

    fn operation(&mut self, op: Op, ty: Type, operands: &[NodeId], index: u32) -> Operand {
        let graph = &self.body.graph;
        let from = graph.ty(operands[0]);
        match (op, operands) {
            (Op::Select, &[condition, a, b]) => self.select(condition, [a, b], ty, index),
            (Op::ZExt | Op::SExt, &[condition]) if from == Type::I1 => {
                let mask = self.mask(condition, ty.bits(), index);
                if op == Op::ZExt { self.op(Op::Neg, &[mask]) } else { mask }
            }
            (_, &[source]) if op.states_type() => self.convert(op, ty, source, index),
            (Op::Mul, &[a, b]) if ty.bits() == 64 && ty.bytes() >= 16 => {
                let all_fit = |signed| graph.fits(a, 32, signed) && graph.fits(b, 32, signed);
                let op = if all_fit(false) {
                    Op::UMulLow
                } else if all_fit(true) {
                    Op::SMulLow
                } else {
                    op
                };
                let factors = [a, b].map(|factor| self.part(factor, index));
                self.op(op, &factors)
            }
            (Op::Shl | Op::LShr | Op::AShr | Op::RotL, &[_, amount]) if ty.bits() < 32 && !graph.is_uniform(amount) => {
                self.refused(ty, "AVX2 cannot shift narrow lanes by amounts that differ")
            }
            _ => {
                let parts: SmallVec<[Operand; 3]> = operands.iter().map(|&operand| self.part(operand, index)).collect();
                self.op(op, &parts)
            }
        }
    }
}
