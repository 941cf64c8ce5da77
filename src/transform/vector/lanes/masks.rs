//! Conditions, as masks whose lanes are 0 or -1. One is computed in the width of what it compares, and then resized.

use smallvec::SmallVec;

use super::Lanes;
use crate::ir::{Op, Operand, Type};
use crate::transform::vector::graph::{Node, NodeId, int_type};

impl Lanes<'_, '_> {
    /// The parts of a condition, as masks with lanes of this width.
    pub fn masks(&mut self, condition: NodeId, bits: u32) -> Vec<Operand> {
        let lowered = self.body.graph.lower(condition);
        self.all_masks(lowered, bits)
    }

    /// Those of the condition or of its opposite, whichever is cheaper, and whether it is the opposite.
    pub fn cheapest_masks(&mut self, condition: NodeId, bits: u32) -> (Vec<Operand>, bool) {
        let lowered = self.body.graph.lower(condition);
        let (condition, inverted) = self.cheapest(lowered);
        (self.all_masks(condition, bits), inverted)
    }

    pub(super) fn cheapest(&mut self, lowered: NodeId) -> (NodeId, bool) {
        self.body.graph.cheaper_opposite(lowered).map_or((lowered, false), |opposite| (opposite, true))
    }

    pub(super) fn all_masks(&mut self, lowered: NodeId, bits: u32) -> Vec<Operand> {
        (0..self.part_count(int_type(bits))).map(|index| self.mask(lowered, bits, index)).collect()
    }

    /// A blend takes two or three times as long as the logic that a plain arm allows.
    pub(super) fn select(&mut self, condition: NodeId, [a, b]: [NodeId; 2], ty: Type, index: u32) -> Operand {
        // There is no `or` that negates a side.
        let (condition, inverted) =
            if self.body.graph.is(a, -1) { (condition, false) } else { self.cheapest(condition) };
        let mask = self.mask(condition, ty.bits(), index);
        let parts = if inverted { [b, a] } else { [a, b] }.map(|arm| self.part(arm, index));
        let is_all = |side: usize, bits: u64| parts[side].constant().is_some_and(|it| it.bits == bits & ty.mask());
        let plain_arms = [(1, 0, Op::And), (0, !0, Op::Or), (0, 0, Op::And), (1, !0, Op::Or)];
        let Some((side, _, op)) = plain_arms.into_iter().find(|&(side, bits, _)| is_all(side, bits)) else {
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
                let side =
                    |&it: &NodeId| if op.is_comparison() { self.part(it, index) } else { self.mask(it, bits, index) };
                let parts: SmallVec<[Operand; 2]> = operands.iter().map(side).collect();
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
