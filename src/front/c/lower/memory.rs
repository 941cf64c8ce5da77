//! Copying, clearing and initializing objects. Small ones go by loads and stores, and large ones by libc.

use super::pieces::{Piece, chunks, pieces};
use super::place::Place;
use super::state::{Lowering, Value, long};
use crate::front::c::ast::{Item, LocalId};
use crate::front::c::types::Type;
use crate::ir::{self, Const, Kind, Layout, Op, Operand};

/// The most bytes that are copied or cleared without a call.
pub const INLINE_BYTES: u64 = 128;

impl Lowering<'_> {
    pub fn offset(&mut self, address: Operand, offset: u64) -> Operand {
        self.b.op_with(Op::Add, address, offset as i64)
    }

    pub fn load_at(&mut self, ty: ir::Type, address: Operand, offset: u64, volatile: bool) -> Operand {
        let address = self.offset(address, offset);
        self.b.value(Kind::Load { volatile }, ty, &[address])
    }

    pub fn store_at(&mut self, address: Operand, offset: u64, value: Operand, volatile: bool) {
        let address = self.offset(address, offset);
        self.b.effect(Kind::Store { volatile }, &[address, value]);
    }

    /// The address of new room for a `ty`.
    pub fn scratch(&mut self, ty: &Type) -> Operand {
        let slot = self.b.function.add_slot(Layout { size: ty.size(), align: ty.align() }, None);
        self.b.address(ir::Place::Slot(slot))
    }

    pub fn copy(&mut self, to: Operand, from: Operand, ty: &Type, volatile: bool) {
        if ty.size() <= INLINE_BYTES {
            return self.copy_pieces(to, from, &pieces(ty), volatile);
        }
        if volatile {
            return self.copy_volatile(to, from, ty.size());
        }
        self.helper("memcpy", &[to, from, long(ty.size() as i64)], &[ir::Type::I64]);
    }

    /// Loads everything before it stores anything, so the two may overlap.
    pub fn copy_pieces(&mut self, to: Operand, from: Operand, pieces: &[Piece], volatile: bool) {
        let values: Vec<Operand> =
            pieces.iter().map(|&(offset, ty)| self.load_at(ty, from, offset, volatile)).collect();
        pieces.iter().zip(values).for_each(|(&(offset, _), value)| self.store_at(to, offset, value, volatile));
    }

    /// A loop, because a call of `memcpy` could be optimized away.
    fn copy_volatile(&mut self, to: Operand, from: Operand, size: u64) {
        let (whole, done) = (size / 8 * 8, self.b.function.add_var(ir::Type::I64, None));
        let (header, after) = (self.new_block(), self.new_block());
        self.b.assign(done, long(0));
        self.fall_into(header);
        let [target, source] = [to, from].map(|base| self.b.op(Op::Add, &[base, done.into()]));
        self.copy_pieces(target, source, &[(0, ir::Type::I64)], true);
        let next = self.offset(done.into(), 8);
        self.b.assign(done, next);
        let more = self.b.op_with(Op::Ult, next, whole as i64);
        self.b.branch(more, header, after);
        self.enter(after);
        self.copy_pieces(to, from, &chunks(whole, size).collect::<Vec<_>>(), true);
    }

    /// Gives a local its initial value. What `items` leave out is zero.
    pub fn initialize(&mut self, local: LocalId, items: &[Item]) {
        let ty = &self.program.unit.locals[local].ty;
        if !ty.is_aggregate() && !ty.is_exotic() {
            let value = items.first().map_or(Value::zero(ty), |item| self.value(&item.value));
            let place = self.local(local);
            self.write(place, ty, value);
            return;
        }
        let place = self.local(local);
        let Place::Memory { address, volatile, .. } = place else { unreachable!("objects are in memory") };
        self.clear_around(address, ty, items, volatile);
        for Item { offset, bits, value: expr } in items {
            let value = self.value(expr);
            let address = self.offset(address, *offset);
            self.write(Place::Memory { address, bits: *bits, volatile }, &expr.ty, value);
        }
    }

    /// Clears at least the bytes of an object that `items` do not fill.
    fn clear_around(&mut self, address: Operand, ty: &Type, items: &[Item], volatile: bool) {
        let (mut gaps, mut end) = (Vec::new(), 0);
        let filled = items.iter().filter(|item| item.bits.is_none()).map(|item| (item.offset, item.value.ty.size()));
        for (offset, size) in filled.chain([(ty.size(), 0)]) {
            gaps.extend((end < offset).then_some((end, offset)));
            end = offset + size;
        }
        let cleared: Vec<Piece> = if ty.size() <= INLINE_BYTES {
            let is_open = |&(offset, ty): &Piece| {
                gaps.iter().any(|&(start, end)| start < offset + u64::from(ty.bytes()) && offset < end)
            };
            pieces(ty).into_iter().filter(is_open).collect()
        } else if gaps.iter().map(|(start, end)| end - start).sum::<u64>() <= INLINE_BYTES {
            gaps.into_iter().flat_map(|(start, end)| chunks(start, end)).collect()
        } else {
            let arguments = [address, Operand::int(ir::Type::I32, 0), long(ty.size() as i64)];
            self.helper("memset", &arguments, &[ir::Type::I64]);
            return;
        };
        cleared.into_iter().for_each(|(offset, ty)| self.store_at(address, offset, Const::new(ty, 0).into(), volatile));
    }
}
