//! The tests that end a vector loop before a step in which some iteration would leave.
//!
//! They come in the source's order. Once no lane takes an exit, the first lane is sure to make the loads that follow
//! it, so their pages are mapped and they can be peeked at in their turn.

use super::Lanes;
use crate::ir::{Op, Operand, Type};
use crate::transform::vector::graph::{NodeId, int_type};

impl Lanes<'_, '_> {
    pub(super) fn test_exits(&mut self) {
        for exit in self.body.exits.clone() {
            let (leaving, bytes) = self.leaving_lanes(exit);
            let leaves = self.op_with(Op::Ne, leaving, 0);
            let (mut target, onward) = (self.blocks.after, self.function.add_block());
            self.passed += 1;
            // With nothing stored or carried, the iterations before the one that leaves can be skipped.

            let has_effects = self.body.stores().next().is_some() || !self.body.cycles.is_empty();
            if self.body.exits.len() == 1 && !has_effects && self.part_count(int_type(bytes * 8)) == 1 {
                let (done, after) = (self.progress.done, target);
                target = self.function.add_block();
                let mut builder = self.builder(target);
                let byte = builder.op(Op::Ctz, &[leaving]);
                let lane = builder.op_with(Op::LShr, byte, bytes.ilog2().into());
                let lane = builder.resize(lane, Type::I64, false);
                let skipped = builder.op(Op::Add, &[done.into(), lane]);
                builder.assign(done, skipped);
                builder.jump(after);
            }
            self.inside().branch(leaves, target, onward);
            self.blocks.inside.push(onward);
        }
    }

    /// A bit for each byte of the lanes in which a condition holds in any part, and how many bytes a lane has.
    fn leaving_lanes(&mut self, exit: NodeId) -> (Operand, u32) {
        let lowered = self.body.graph.lower(exit);
        let (condition, inverts) = self.cheapest(lowered);
        let element = int_type(self.mask_width(condition).unwrap_or(self.body.narrowest()));
        let masks = self.all_masks(condition, element.bits());
        let merged = self.combine(if inverts { Op::And } else { Op::Or }, &masks);
        let size = self.type_of(merged).bytes();
        if size < 16 {
            return (self.refused(Type::I32, "its exit tests too few lanes at once"), 1);
        }
        let bytes = self.regroup(merged, Type::I8);
        let bits = self.op(Op::SignBits, &[bytes]);
        (self.op_with(Op::Xor, bits, if inverts { (1 << size) - 1 } else { 0 }), element.bytes())
    }
}
