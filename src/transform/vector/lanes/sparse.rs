//! Stores under a condition that AVX2 cannot mask. Writing the old value back would invent a store, so a small loop
//! goes through the lanes whose bits are set.

use super::Lanes;
use super::write::{Sparse, Values, Write};
use crate::cost::CostTable;
use crate::ir::{Edge, Layout, LoopMark, Op, Operand, Place, Role, Type};
use crate::transform::vector::body::Store;

/// As many as an integer has bits.
const MOST_LANES: u32 = 64;
/// What a lane is expected to take, when a quarter of them are stored.
const CYCLES_PER_LANE: f64 = 0.4;

impl Lanes<'_, '_> {
    pub(super) fn plan_sparse(&mut self, track: usize, store: Store, writes: &mut Vec<Write>) {
        let (ty, step) = (self.body.tracks[track].ty, self.step(track).expect("a store should have a constant step"));
        if !(16..=MOST_LANES).contains(&self.count) {
            return self.refuse("AVX2 cannot mask a store that is made under a condition");
        }
        let mut chosen = Operand::int(Type::I64, 0);
        for (index, mask) in (0..).zip(self.masks(store.mask, 8)) {
            let bits = self.op(Op::SignBits, &[mask]);
            let bits = self.cast(Op::ZExt, Type::I64, bits);
            let placed = self.op_with(Op::Shl, bits, index * 32);
            chosen = self.op(Op::Or, &[chosen, placed]);
        }
        let values = if self.body.graph.is_uniform(store.value) {
            Values::Uniform(self.uniform(store.value))
        } else {
            let slot = self.function.add_slot(Layout { size: (self.count * ty.bytes()).into(), align: 16 }, None);
            let start = self.before().address(Place::Slot(slot));
            for (index, value) in (0..).zip(self.value(store.value)) {
                let address = self.op_with(Op::Add, start, index * i64::from(self.type_of(value).bytes()));
                writes.push(Write::Plain { address, value });
            }
            Values::Spilled(ty, start)
        };
        self.blocks.inner_cycles += f64::from(self.count) * CYCLES_PER_LANE + CostTable::MISPREDICTION / 2.0;
        writes.push(Write::Sparse(Sparse { address: self.address(track, 0), step, chosen, values }));
    }

    pub(super) fn write_sparse(&mut self, sparse: &Sparse) {
        let [header, body, onward] = [(); 3].map(|()| self.function.add_block());
        let left = self.function.add_var(Type::I64, None);
        self.function.blocks[header].params.push(left);
        self.function.blocks[header].mark = Some(LoopMark { role: Role::Leftover, ..self.body.mark });
        let mut builder = self.inside();
        builder.jump(Edge { target: header, arguments: vec![sparse.chosen] });
        builder.block = header;
        let any = builder.op_with(Op::Ne, left.into(), 0);
        builder.branch(any, body, onward);

        builder.block = body;
        let lane = builder.op(Op::Ctz, &[left.into()]);
        let value = match sparse.values {
            Values::Uniform(value) => value,
            Values::Spilled(ty, start) => {
                let offset = builder.op_with(Op::Mul, lane, ty.bytes().into());
                let address = builder.op(Op::Add, &[start, offset]);
                builder.load(ty, address)
            }
        };
        let offset = builder.op_with(Op::Mul, lane, sparse.step);
        let address = builder.op(Op::Add, &[sparse.address, offset]);
        builder.store(address, value);
        let below = builder.op_with(Op::Add, left.into(), -1);
        let rest = builder.op(Op::And, &[left.into(), below]);
        builder.jump(Edge { target: header, arguments: vec![rest] });
        self.blocks.inside.push(onward);
    }
}
