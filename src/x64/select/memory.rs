//! Loads, stores, addresses and the stack.

use super::Selector;
use super::constant::immediate;
use super::integer::alu;
use crate::ir::{self, Const, Kind, Op, Operand, Place, Type};
use crate::x64::abi::STACK_ALIGN;
use crate::x64::form;
use crate::x64::mir::{Anchor, Area, Base, Inst, Mem, Reg};
use crate::x64::registers::{RSP, class_of};

/// The operations in `base + (index << scale) + offset`.
const ADDRESS_DEPTH: u32 = 3;

impl Selector<'_> {
    /// Gives each slot its place, the small ones first so that their displacements are short.
    pub(super) fn reserve_locals(&mut self) {
        let slots = &self.function.slots;
        let mut used = vec![false; slots.len()];
        for inst in self.function.blocks.iter().flat_map(|block| &block.insts) {
            match inst.kind {
                Kind::Address(Place::Slot(slot)) => used[slot.index()] |= self.survey[inst.results[0]].uses > 0,
                Kind::VaStart if self.variadic.is_none() => self.reserve_variadic(),
                Kind::Call(ref call) => {
                    let align = call.by_value.iter().map(|(_, layout)| layout.align).max();
                    self.out.needs.outgoing_align = self.out.needs.outgoing_align.max(align.unwrap_or(0));
                }
                _ => {}
            }
        }
        let mut order: Vec<usize> = (0..slots.len()).filter(|&index| used[index]).collect();
        order.sort_by_key(|&index| slots[index].layout.size);
        self.slots = vec![0; slots.len()];
        for index in order {
            let layout = slots[index].layout;
            self.slots[index] =
                self.reserve(layout.size, if layout.size >= STACK_ALIGN { STACK_ALIGN } else { layout.align });
        }
    }

    /// A frame that is too large for these offsets is refused later.
    pub(super) fn reserve(&mut self, size: u64, align: u64) -> i32 {
        let offset = self.out.needs.locals.next_multiple_of(align.min(STACK_ALIGN));
        self.out.needs.locals = offset + size.clamp(1, u32::MAX.into());
        offset as i32
    }

    pub(super) fn memory(&mut self, inst: &ir::Inst) {
        let operands = &inst.operands[..];
        let result = inst.results.first().map(|&result| (self.type_of(result), Reg::write(self.vreg(result))));
        let (wide, stack) = (|form: form::Form| Inst::new(form.sized(64)), Reg::physical(RSP));
        let selected = match (&inst.kind, result) {
            (&Kind::Address(Place::Symbol(symbol)), Some((ty, to))) if !self.direct[symbol.index()] => {
                Inst::load(ty, to, Mem::new(Base::Anchor(Anchor::Got(symbol)), 0))
            }
            (&Kind::Address(place), Some((_, to))) => wide(form::LEA).reg(to).rm(self.place(place)),
            (Kind::Load { .. } | Kind::Peek, Some((ty, to))) => Inst::load(ty, to, self.address(operands[0])),
            (&Kind::Store { volatile }, _) => {
                let modified = if volatile { None } else { self.modify(operands[0], operands[1]) };
                modified.unwrap_or_else(|| {
                    let address = self.address(operands[0]);
                    self.store(address, operands[1])
                })
            }
            (Kind::MaskedLoad, Some((ty, to))) => {
                let load = Inst::new(form::VPMASKMOV.at(ty).sized(ty.bits())).reg(to);
                load.vvvv(self.memory_mask(operands[1])).rm(self.address(operands[0]))
            }
            (Kind::MaskedStore, _) => {
                let ty = self.type_of(operands[1]);
                let store = Inst::new(form::VPMASKMOV_STORE.at(ty).sized(ty.bits())).reg(self.read(operands[1]));
                store.vvvv(self.memory_mask(operands[2])).rm(self.address(operands[0]))
            }
            (Kind::Prefetch, _) => Inst::new(form::PREFETCH).rm(self.address(operands[0])),
            (Kind::Alloca, Some((_, to))) => {
                self.out.needs.alloca = true;
                let align = self.out.needs.outgoing_align.max(STACK_ALIGN) as i64;
                let size = self.read(operands[0]);
                self.emit(wide(form::SUB.from_memory).reg(stack).rm(size));
                self.emit(wide(form::AND.immediate).rm(stack).immediate(-align));
                wide(form::LEA).reg(to).rm(Mem::new(Base::Frame(Area::Dynamic), 0))
            }
            (Kind::StackSave, Some((ty, to))) => Inst::load(ty, to, stack),
            (Kind::StackRestore, _) => Inst::load(Type::I64, stack, self.read(operands[0])),
            _ => unreachable!("{inst:?} does not work on memory"),
        };
        self.emit(selected);
    }

    pub(super) fn store(&mut self, to: Mem, value: Operand) -> Inst {
        let ty = self.type_of(value);
        let bits = value.constant().filter(|_| !ty.is_vector()).map(|constant| Const::new(ty.as_int(), constant.bits));
        match (bits.and_then(|bits| immediate(bits.into())), self.sole(value)) {
            (Some(bits), _) => Inst::new(form::MOV.immediate.sized(ty.bits())).rm(to).immediate(bits),
            (_, Some((Op::Bitcast, &[same]))) if self.type_of(same).bytes() == ty.bytes() => self.store(to, same),
            (_, Some((Op::HighHalf, &[whole]))) if ty.bytes() == 16 => {
                Inst::new(form::VEXTRACTI128).reg(self.read(whole)).rm(to).immediate(1)
            }
            _ => Inst::store(ty, to, self.read(value)),
        }
    }

    /// One instruction that loads, operates and stores, if `value` is made from what `address` holds.
    fn modify(&mut self, address: Operand, value: Operand) -> Option<Inst> {
        let ty = self.type_of(value);
        let (op, &[a, b]) = self.sole(value).filter(|_| class_of(ty) == class_of(Type::I64))? else { return None };
        let forms = alu(op)?;
        let is_old = |operand| {
            self.movable_load(operand, ty.bytes()).is_some_and(|from| self.is_same(from, address, ADDRESS_DEPTH))
        };
        let other = if is_old(a) { b } else { (op != Op::Sub && is_old(b)).then_some(a)? };
        let inst = match immediate(other) {
            Some(value) => Inst::new(forms.immediate.sized(ty.bits())).immediate(value),
            None => Inst::new(forms.to_memory.sized(ty.bits())).reg(self.read(other)),
        };
        Some(inst.rm(self.address(address)))
    }

    /// Whether two values are computed alike. Each access has its own copy of what folds into its address.
    fn is_same(&self, a: Operand, b: Operand, depth: u32) -> bool {
        match (self.operation(a), self.operation(b)) {
            _ if a == b => true,
            (Some((op @ (Op::Add | Op::Shl | Op::Mul), left)), Some((other, right))) if op == other && depth > 0 => {
                left.iter().zip(right).all(|(&a, &b)| self.is_same(a, b, depth - 1))
            }
            _ => false,
        }
    }

    /// A mask with nothing above its lanes.
    fn memory_mask(&mut self, mask: Operand) -> Reg {
        let (ty, value) = (self.type_of(mask), self.read(mask));
        if ty.bytes() >= 16 {
            return value;
        }
        let cleared = self.temporary(ty.with_lanes(4));
        self.unary(form::VMOVQ, cleared, value, 0);
        Reg::read(cleared)
    }
}
