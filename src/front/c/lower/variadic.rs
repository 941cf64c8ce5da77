//! `va_arg`, on System V's `va_list`.

use super::abi::{self, FLOAT_REGISTERS, INTEGER_REGISTERS, Passing, Word};
use super::place::Place;
use super::state::{Lowering, Value};
use crate::front::c::types::Type;
use crate::ir::{self, Op, Operand};

// The offsets of a `va_list`'s pointers.
const STACK_AREA: u64 = 8;
const REGISTER_AREA: u64 = 16;

/// The saved registers of one class.
struct Class {
    is_float: bool,
    /// Where the `va_list` keeps the offset of the next one.
    field: u64,
    stride: i64,
    end: i64,
}

const CLASSES: [Class; 2] = [
    Class { is_float: false, field: 0, stride: 8, end: 8 * INTEGER_REGISTERS as i64 },
    Class { is_float: true, field: 4, stride: 16, end: (8 * INTEGER_REGISTERS + 16 * FLOAT_REGISTERS) as i64 },
];

impl Lowering<'_> {
    pub fn variadic_argument(&mut self, list: Operand, ty: &Type) -> Value {
        let Passing::Registers(words) = self.classify(ty) else { return self.stack_argument(list, ty) };
        let (on_stack, (join, result)) = (self.new_block(), self.join(ty));
        for class in &CLASSES {
            let needed = words.iter().filter(|word| word.ty.is_float() == class.is_float).count() as i64;
            if needed > 0 {
                let (used, next) = (self.load_at(ir::Type::I32, list, class.field, false), self.new_block());
                let fits = self.b.op_with(Op::Ule, used, class.end - needed * class.stride);
                self.b.branch(fits, next, on_stack);
                self.enter(next);
            }
        }
        let registers: Vec<Operand> = words.iter().map(|&word| self.saved_register(list, word)).collect();
        let value = self.unpack(&registers, &words, ty);
        self.jump_with(join, value);
        self.enter(on_stack);
        let value = self.stack_argument(list, ty);
        self.jump_with(join, value);
        self.enter(join);
        result
    }

    fn saved_register(&mut self, list: Operand, word: Word) -> Operand {
        let class = &CLASSES[usize::from(word.ty.is_float())];
        let used = self.load_at(ir::Type::I32, list, class.field, false);
        let next = self.b.op_with(Op::Add, used, class.stride);
        self.store_at(list, class.field, next, false);
        let (area, used) =
            (self.load_at(ir::Type::I64, list, REGISTER_AREA, false), self.b.resize(used, ir::Type::I64, false));
        let address = self.b.op(Op::Add, &[area, used]);
        self.b.load(word.ty, address)
    }

    fn stack_argument(&mut self, list: Operand, ty: &Type) -> Value {
        let layout = abi::stack_layout(ty);
        let mut address = self.load_at(ir::Type::I64, list, STACK_AREA, false);
        if layout.align > 8 {
            address = self.round_up(address, layout.align);
        }
        let next = self.offset(address, layout.size.next_multiple_of(8));
        self.store_at(list, STACK_AREA, next, false);
        self.read(Place::memory(address), ty)
    }

    pub fn round_up(&mut self, address: Operand, align: u64) -> Operand {
        let raised = self.offset(address, align - 1);
        self.b.op_with(Op::And, raised, -(align as i64))
    }
}
