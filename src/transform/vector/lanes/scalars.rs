//! Nodes as scalars: the invariants, and the value that a node has in one iteration.

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::Lanes;
use crate::analysis::Poly;
use crate::ir::{BlockId, Builder, Kind, Op, Operand, Type};
use crate::transform::vector::graph::{Graph, Node, NodeId, int_type};

impl Lanes<'_, '_> {
    /// An invariant polynomial, as an `i64` in front of the loop.
    pub fn invariant(&mut self, poly: &Poly) -> Operand {
        if let Some(&known) = self.polys.get(poly) {
            return known;
        }
        let mut builder = Builder::new(self.function, self.blocks.before, self.body.mark.loc);
        let value = self.body.evolution.emit(&mut builder, poly, self.body.id, &self.progress.counters);
        self.polys.insert(poly.clone(), value);
        value
    }

    /// A node in front of the loop. Carried values are as they are there; it must read no track and no induction.
    pub fn uniform(&mut self, node: NodeId) -> Operand {
        let mut known = std::mem::take(&mut self.uniforms);
        let value = self.scalar(self.blocks.before, node, self.first, &mut known);
        self.uniforms = known;
        value
    }

    /// Behind the loop, what a node was in the iteration of the source loop that has this number.
    pub fn recomputed(&mut self, node: NodeId, iteration: Operand) -> Operand {
        self.scalar(self.blocks.after, node, iteration, &mut FxHashMap::default())
    }

    /// A node in one lane of the step, computed in scalars from those that are `known`.
    pub fn in_lane(&mut self, node: NodeId, lane: u32, known: &mut FxHashMap<NodeId, Operand>) -> Operand {
        let started = self.op(Op::Add, &[self.first, self.counter]);
        let iteration = self.op_with(Op::Add, started, self.mirror.map_or(lane, |last| last - lane).into());
        self.scalar(self.current_block(), node, iteration, known)
    }

    /// One lane of a node, taken out of its vector.
    pub fn extract(&mut self, node: NodeId, lane: u32) -> Operand {
        let ty = self.body.graph.ty(node);
        if ty == Type::I1 {
            let bits = self.body.graph.width(node, 1).max(self.body.narrowest());
            let mask = self.body.graph.resize(node, int_type(bits), true);
            let bit = self.extract(mask, lane);
            return self.op_with(Op::Ne, bit, 0);
        }
        let held = u32::from(self.register(ty).lanes);
        let part = self.value_part(node, lane / held);
        self.op(Op::Lane, &[part, Operand::int(Type::I32, (lane % held).into())])
    }

    /// `start + step * iteration`
    pub(super) fn affine(&mut self, block: BlockId, start: &Poly, step: &Poly, iteration: Operand) -> Operand {
        let (start, step) = (self.invariant(start), self.invariant(step));
        if step == Operand::int(Type::I64, 0) {
            return start;
        }
        let travel = self.once(block, Kind::Compute { op: Op::Mul, strict: false }, Type::I64, &[iteration, step]);
        self.once(block, Kind::Compute { op: Op::Add, strict: false }, Type::I64, &[start, travel])
    }

    fn scalar(
        &mut self,
        block: BlockId,
        node: NodeId,
        iteration: Operand,
        known: &mut FxHashMap<NodeId, Operand>,
    ) -> Operand {
        if let Some(&value) = known.get(&node) {
            return value;
        }
        let ty = self.body.graph.ty(node);
        let load = Kind::Load { volatile: false };
        let value = match self.body.graph[node].clone() {
            _ if block != self.blocks.before && self.body.graph.is_uniform(node) => self.uniform(node),
            Node::Invariant(operand) => {
                let (evolution, id) = (self.body.evolution, self.body.id);
                evolution.hoist(&mut self.before(), operand, id)
            }
            Node::Carried(var) => self.initial(var),
            Node::Induction { start, step } => {
                let wide = self.affine(block, &start, &step, iteration);
                self.builder(block).resize(wide, ty, true)
            }
            Node::Load { track, mask: Graph::TRUE } => {
                let stream = self.body.tracks[track].stream.clone();
                let address = self.affine(block, &stream.start, &stream.step, iteration);
                self.once(block, load, ty, &[address])
            }
            Node::Packed(_) => unreachable!("only stores pack values, and in vectors"),
            Node::Load { .. } => self.refused(ty, "a load under a condition is needed outside a vector"),
            Node::Gather { address, .. } => {
                let address = self.scalar(block, address, iteration, known);
                self.once(block, load, ty, &[address])
            }
            Node::Op(op, operands) => {
                let operands: SmallVec<[Operand; 3]> =
                    operands.iter().map(|&operand| self.scalar(block, operand, iteration, known)).collect();
                self.once(block, Kind::Compute { op, strict: false }, ty, &operands)
            }
        };
        known.insert(node, value);
        value
    }
}
