//! The stack frame. From the top: the return address, saved registers, locals, spills and outgoing arguments.

use regalloc2::PReg;

use super::abi::STACK_ALIGN;
use super::allocate::SPILL_UNIT;
use super::form;
use super::mir::{Area, Base, Function, Inst, Mem, Reg, Rm};
use super::registers::{RBP, RSP};
use crate::ir::Type;

/// A function that calls nothing may use this much below the stack pointer.
const RED_ZONE: u64 = 128;
/// Leaves room for displacements within an object.
const LARGEST: u64 = (1 << 31) - (1 << 25);

/// What an instruction of the prologue or epilogue means to an unwinder.
#[derive(Clone, Copy, Debug)]
pub enum Unwind {
    /// The stack pointer is now this far below where it was before the call.
    Depth(u64),
    /// `Depth`, and this register is on top of the stack.
    Pushed(PReg, u64),
    /// `rbp` now marks the frame.
    FramePointer,
    /// An epilogue starts.
    Remember,
    /// It has returned, and the code that follows has the whole frame.
    Restore,
}

pub struct Frame {
    /// With a frame pointer, `rbp` is the first.
    saved: Vec<PReg>,
    pointer: bool,
    /// The alignment that outgoing arguments need.
    align: u64,
    /// These are distances down from the first incoming argument.
    locals: u64,
    spills: u64,
    bottom: u64,
    outgoing: u64,
}

fn wide(form: form::Form) -> Inst {
    Inst::new(form.sized(64))
}

impl Frame {
    /// `None` if displacements cannot span it.
    pub fn new(function: &Function) -> Option<Frame> {
        let needs = function.needs;
        let pointer = needs.frame_pointer();
        let saved: Vec<PReg> = pointer.then_some(RBP).into_iter().chain(function.saved_registers()).collect();
        let pushed = 8 * (saved.len() as u64 + 1);
        let below = |top: u64, size: u64| if size == 0 { top } else { (top + size).next_multiple_of(STACK_ALIGN) };
        let locals = below(pushed, needs.locals);
        let spills = below(locals, needs.spills);
        let align = needs.outgoing_align.max(STACK_ALIGN);
        let outgoing = needs.outgoing.checked_next_multiple_of(align).filter(|&size| size < LARGEST)?;
        let leaf = !needs.calls && !pointer && spills - pushed <= RED_ZONE;
        let bottom = if leaf { pushed } else { (spills + outgoing).next_multiple_of(STACK_ALIGN) };
        let frame = Frame { saved, pointer, align, locals, spills, bottom, outgoing };
        (bottom.saturating_add(needs.incoming) < LARGEST).then_some(frame)
    }

    fn pushed(&self) -> u64 {
        8 * (self.saved.len() as u64 + 1)
    }

    /// The same operand in terms of registers.
    pub fn resolve(&self, rm: Rm) -> Rm {
        let mem = match rm {
            Rm::Mem(mem) => mem,
            Rm::Reg(reg) => match reg.home.as_stack() {
                Some(slot) => Mem::new(Base::Frame(Area::Spills), (slot.index() as u32 * SPILL_UNIT) as i32),
                None => return rm,
            },
        };
        let Base::Frame(area) = mem.base else { return rm };
        let down =
            |depth: u64| if self.pointer { (RBP, 16 - depth as i32) } else { (RSP, self.bottom as i32 - depth as i32) };
        let (base, offset) = match area {
            Area::Incoming => down(0),
            Area::Locals => down(self.locals),
            Area::Spills => down(self.spills),
            Area::Dynamic => (RSP, self.outgoing as i32),
            Area::Outgoing => (RSP, 0),
        };
        Mem { base: Base::Reg(Reg::physical(base)), ..mem.offset(offset) }.into()
    }

    pub fn prologue(&self) -> Vec<(Inst, Option<Unwind>)> {
        let (stack, mut code) = (Reg::physical(RSP), Vec::new());
        for (&register, depth) in self.saved.iter().zip((16..).step_by(8)) {
            code.push((Inst::new(form::PUSH).rm(Reg::physical(register)), Some(Unwind::Pushed(register, depth))));
            if self.pointer && register == RBP {
                code.push((Inst::load(Type::I64, Reg::physical(RBP), stack), Some(Unwind::FramePointer)));
            }
        }
        if self.bottom > self.pushed() {
            let grow = wide(form::SUB.immediate).rm(stack).immediate((self.bottom - self.pushed()) as i64);
            code.push((grow, (!self.pointer).then_some(Unwind::Depth(self.bottom))));
        }
        if self.align > STACK_ALIGN {
            code.push((wide(form::AND.immediate).rm(stack).immediate(-(self.align as i64)), None));
        }
        code
    }

    /// Up to the return itself.
    pub fn epilogue(&self) -> Vec<(Inst, Option<Unwind>)> {
        let (stack, mut code) = (Reg::physical(RSP), Vec::new());
        if self.pointer {
            let last_saved = Mem::new(Base::Reg(Reg::physical(RBP)), 16 - self.pushed() as i32);
            code.push((wide(form::LEA).reg(stack).rm(last_saved), None));
        } else if self.bottom > self.pushed() {
            let shrink = wide(form::ADD.immediate).rm(stack).immediate((self.bottom - self.pushed()) as i64);
            code.push((shrink, Some(Unwind::Depth(self.pushed()))));
        }
        for (index, &register) in self.saved.iter().enumerate().rev() {
            let unwind = (!self.pointer || index == 0).then_some(Unwind::Depth(8 * (index as u64 + 1)));
            code.push((Inst::new(form::POP).rm(Reg::physical(register)), unwind));
        }
        code
    }
}
