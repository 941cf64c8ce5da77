//! The lanes of each node. Parts are made on demand, one at a time, which keeps few registers live.

use smallvec::SmallVec;

use super::Lanes;
use crate::analysis::Poly;
use crate::ir::{Kind, Op, Operand, Type};
use crate::transform::vector::graph::{Node, NodeId, int_type};

impl Lanes<'_, '_> {
    /// The parts of a node that is not a condition.
    pub fn value(&mut self, node: NodeId) -> Vec<Operand> {
        (0..self.part_count(self.body.graph.ty(node))).map(|index| self.value_part(node, index)).collect()
    }

    pub fn value_part(&mut self, node: NodeId, index: u32) -> Operand {
        let lowered = self.body.graph.lower(node);
        self.part(lowered, index)
    }

    /// The parts of a condition, as masks with lanes of this width.
    pub fn masks(&mut self, condition: NodeId, bits: u32) -> Vec<Operand> {
        let lowered = self.body.graph.lower(condition);
        (0..self.part_count(int_type(bits))).map(|index| self.mask(lowered, bits, index)).collect()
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
        let times = |lanes: &mut Self, count: u32| {
            let distance = lanes.invariant(&step.scaled(count.into()));
            let distance = lanes.before().resize(distance, element, true);
            lanes.splat(distance)
        };
        if index > 0 {
            let terms = [self.part(node, 0), times(self, index * u32::from(ty.lanes))];
            return self.op(Op::Add, &terms);
        }
        let origin = self.affine(self.blocks.before, start, step, self.first);
        let origin = self.before().resize(origin, element, true);
        let offsets = match step.as_constant() {
            Some(step) => self.constants(ty, |lane| step.wrapping_mul(lane as i64) as u64),
            None => {
                let factors = [self.constants(ty, |lane| lane as u64), times(self, 1)];
                self.before().op(Op::Mul, &factors)
            }
        };
        let terms = [self.splat(origin), offsets];
        let initial = self.before().op(Op::Add, &terms);
        let terms = [self.state(initial), times(self, self.count)];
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

    /// A blend takes two or three times as long as the logic that a plain arm allows.
    fn select(&mut self, condition: NodeId, [a, b]: [NodeId; 2], ty: Type, index: u32) -> Operand {
        let mask = self.mask(condition, ty.bits(), index);
        let parts = [a, b].map(|arm| self.part(arm, index));
        let is_all = |side: usize, bits: u64| parts[side].constant().is_some_and(|it| it.bits == bits & ty.mask());
        let Some((side, op)) = [(1, 0, Op::And), (0, !0, Op::Or), (0, 0, Op::And), (1, !0, Op::Or)]
            .into_iter()
            .find_map(|(side, bits, op)| is_all(side, bits).then_some((side, op)))
        else {
            return self.op(Op::Select, &[mask, parts[0], parts[1]]);
        };
        let mask = if (side == 1) == (op == Op::And) { mask } else { self.op(Op::Not, &[mask]) };
        let other = self.cast(Op::Bitcast, ty.as_int(), parts[1 - side]);
        let result = self.op(op, &[mask, other]);
        self.cast(Op::Bitcast, ty, result)
    }

    /// The width in which a lowered condition is cheapest, or `None` if it is the same in all lanes.
    pub(super) fn mask_width(&self, condition: NodeId) -> Option<u32> {
        let graph = &self.body.graph;
        let (mut work, mut seen, mut widest) = (vec![condition], Vec::new(), None);
        while let Some(node) = work.pop() {
            if graph.ty(node) != Type::I1 {
                widest = widest.max(Some(graph.ty(node).bits()));
            } else if !graph.is_uniform(node) && !seen.contains(&node) {
                seen.push(node);
                work.extend(graph.children(node));
            }
        }
        widest
    }

    /// One part of a lowered condition, in lanes of `bits`.
    pub(super) fn mask(&mut self, condition: NodeId, bits: u32, index: u32) -> Operand {
        let element = int_type(bits);
        // The sign extension of a condition is its mask, and gives it a place among the parts.
        let key = self.body.graph.add(Node::Op(Op::SExt, [condition][..].into()), element);
        if let Some(&known) = self.parts.get(&(key, index)) {
            return known;
        }
        let part = match (self.mask_width(condition), self.body.graph[condition].clone()) {
            (Some(natural), _) if natural != bits => {
                self.resize_mask(int_type(natural), element, index, &mut |lanes, index| {
                    lanes.mask(condition, natural, index)
                })
            }
            (Some(_), Node::Op(op, operands)) => {
                let mut side =
                    |&it: &NodeId| if op.is_comparison() { self.part(it, index) } else { self.mask(it, bits, index) };
                let parts: SmallVec<[Operand; 2]> = operands.iter().map(&mut side).collect();
                self.op(op, &parts)
            }
            _ => {
                let scalar = self.uniform(key);
                self.splat(scalar)
            }
        };
        self.parts.insert((key, index), part);
        part
    }
}
