//! The System V calling convention.

use regalloc2::{PReg, PRegSet, RegClass};

use super::registers::{RAX, RBP, RCX, RDI, RDX, RSI, RSP, class_of, gpr, xmm};
use crate::ir::{Layout, SourceType, Type};

/// The stack pointer is aligned to this at a call.
pub const STACK_ALIGN: u64 = 16;
pub const INTEGER_ARGUMENTS: [PReg; 6] = [RDI, RSI, RDX, RCX, gpr(8), gpr(9)];
pub const FLOAT_ARGUMENTS: usize = 8;
pub const CALLEE_SAVED: [PReg; 6] = [gpr(3), RBP, gpr(12), gpr(13), gpr(14), gpr(15)];

pub fn caller_saved() -> PRegSet {
    (0..16).map(gpr).filter(|reg| *reg != RSP && !CALLEE_SAVED.contains(reg)).chain((0..16).map(xmm)).collect()
}

#[derive(Clone, Copy, Debug)]
pub enum Location {
    Register(PReg),
    /// An offset from the first argument on the stack.
    Stack(u64),
}

/// Hands out the places of a call's arguments in turn.
#[derive(Clone, Copy, Debug, Default)]
pub struct Arguments {
    pub integers: usize,
    pub floats: usize,
    pub stack: u64,
}

impl Arguments {
    pub fn value(&mut self, ty: Type) -> Location {
        match class_of(ty) {
            RegClass::Int if self.integers < INTEGER_ARGUMENTS.len() => {
                self.integers += 1;
                Location::Register(INTEGER_ARGUMENTS[self.integers - 1])
            }
            RegClass::Float if self.floats < FLOAT_ARGUMENTS => {
                self.floats += 1;
                Location::Register(xmm(self.floats - 1))
            }
            _ => Location::Stack(self.object(Layout { size: ty.bytes().into(), align: ty.bytes().into() })),
        }
    }

    pub fn param(&mut self, ty: Type, source: SourceType) -> Location {
        if let SourceType::ByValue(layout) = source { Location::Stack(self.object(layout)) } else { self.value(ty) }
    }

    /// The offset of an object that is passed on the stack.
    pub fn object(&mut self, layout: Layout) -> u64 {
        let offset = self.stack.next_multiple_of(layout.align.max(8));
        self.stack = offset + layout.size.min(u32::MAX.into()).next_multiple_of(8);
        offset
    }
}

/// The registers that return these values.
pub fn results(types: impl IntoIterator<Item = Type>) -> Vec<PReg> {
    let mut free = [[RAX, RDX].into_iter(), [xmm(0), xmm(1)].into_iter()];
    types.into_iter().map(|ty| free[class_of(ty) as usize].next().expect("a class has at most two results")).collect()
}
