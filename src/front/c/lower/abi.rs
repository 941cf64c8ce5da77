//! How System V passes each type: in which registers, or in memory.

use smallvec::{SmallVec, smallvec};

use super::pieces::pieces;
use super::state::{Lowering, Value};
use crate::front::c::layout;
use crate::front::c::types::Type;
use crate::ir::{self, Const, Layout, Op, Operand};

pub const INTEGER_REGISTERS: usize = 6;
pub const FLOAT_REGISTERS: usize = 8;

/// The part of a value that one register holds.
#[derive(Clone, Copy)]
pub struct Word {
    pub offset: u64,
    pub ty: ir::Type,
}

pub enum Passing {
    Registers(SmallVec<[Word; 2]>),
    Memory,
}

/// How many registers of each class the arguments so far have taken.
#[derive(Default)]
pub struct Registers {
    integers: usize,
    floats: usize,
}

impl Registers {
    pub fn take_address(&mut self) {
        self.integers += 1;
    }

    /// An object goes to memory whole if the registers left cannot hold it. The back end places scalars.
    pub fn assign(&mut self, passing: Passing, ty: &Type) -> Passing {
        let Passing::Registers(words) = &passing else { return passing };
        let floats = words.iter().filter(|word| word.ty.is_float()).count();
        let (integers, floats) = (self.integers + words.len() - floats, self.floats + floats);
        if integers <= INTEGER_REGISTERS && floats <= FLOAT_REGISTERS {
            (self.integers, self.floats) = (integers, floats);
        } else if ty.machine().is_none() {
            return Passing::Memory;
        }
        passing
    }
}

pub fn stack_layout(ty: &Type) -> Layout {
    Layout { size: ty.size(), align: ty.unqualified().align().max(8) }
}

impl Lowering<'_> {
    pub fn classify(&mut self, ty: &Type) -> Passing {
        if let Some(machine) = ty.machine() {
            let ty = if machine.bits() < 32 { ir::Type::I32 } else { machine };
            return Passing::Registers(smallvec![Word { offset: 0, ty }]);
        }
        let leaves = if ty.is_void() { Vec::new() } else { layout::leaves(ty) };
        if ty.is_exotic() || (ty.size() <= 16 && leaves.iter().any(|leaf| leaf.ty.is_none())) {
            self.unsupported(format!("passing or returning `{}`", ty.unqualified()));
            return Passing::Memory;
        }
        let scalars = || leaves.iter().filter_map(|leaf| Some((leaf.offset, leaf.ty?)));
        if ty.size() > 16 || scalars().any(|(offset, ty)| offset % u64::from(ty.bytes()) != 0) {
            return Passing::Memory;
        }
        let word = |offset: u64| {
            let inside = scalars().filter(|scalar| scalar.0 / 8 == offset / 8);
            let ty = match inside.map(|(_, ty)| ty.is_float()).min()? {
                false => ir::Type::I64,
                true if ty.size() - offset == 4 => ir::Type::F32,
                true => ir::Type::F64,
            };
            Some(Word { offset, ty })
        };
        Passing::Registers([0, 8].into_iter().filter_map(word).collect())
    }

    /// The contents of the registers that pass `value`.
    pub fn pack(&mut self, value: Value, words: &[Word], ty: &Type) -> Vec<Operand> {
        match value {
            Value::Scalar(operand) if ty.is_int() => vec![self.b.resize(operand, words[0].ty, ty.is_signed())],
            Value::Object(address) => words.iter().map(|&word| self.load_word(address, word, ty)).collect(),
            _ => value.operands().to_vec(),
        }
    }

    /// The value that arrives in `registers`.
    pub fn unpack(&mut self, registers: &[Operand], words: &[Word], ty: &Type) -> Value {
        match ty.machine() {
            Some(machine) => Value::Scalar(self.b.cast(Op::Trunc, machine, registers[0])),
            None if ty.is_void() => Value::Void,
            None if ty.is_wide() => Value::Wide([registers[0], registers[1]]),
            None => {
                let address = self.scratch(ty);
                registers.iter().zip(words).for_each(|(&register, &word)| self.store_word(address, register, word, ty));
                Value::Object(address)
            }
        }
    }

    // Words go member by member, so that a struct that is passed about can still be split into variables.

    fn load_word(&mut self, address: Operand, word: Word, ty: &Type) -> Operand {
        let mut bits = Operand::Const(Const::new(word.ty.as_int(), 0));
        for (offset, piece) in pieces_in(word, ty) {
            let value = self.load_at(piece, address, word.offset + offset, false);
            if piece == word.ty {
                return value;
            }
            let value = self.b.cast(Op::Bitcast, piece.as_int(), value);
            let value = self.b.resize(value, word.ty.as_int(), false);
            let value = self.b.op_with(Op::Shl, value, offset as i64 * 8);
            bits = self.b.op(Op::Or, &[bits, value]);
        }
        self.b.cast(Op::Bitcast, word.ty, bits)
    }

    fn store_word(&mut self, address: Operand, register: Operand, word: Word, ty: &Type) {
        for (offset, piece) in pieces_in(word, ty) {
            let mut value = register;
            if piece != word.ty {
                value = self.b.cast(Op::Bitcast, word.ty.as_int(), value);
                value = self.b.op_with(Op::LShr, value, offset as i64 * 8);
                value = self.b.resize(value, piece.as_int(), false);
                value = self.b.cast(Op::Bitcast, piece, value);
            }
            self.store_at(address, word.offset + offset, value, false);
        }
    }
}

/// The pieces of `ty` that lie in `word`, by their offsets there.
fn pieces_in(word: Word, ty: &Type) -> impl Iterator<Item = (u64, ir::Type)> + use<> {
    let inside = pieces(ty).into_iter().filter(move |(offset, _)| offset / 8 == word.offset / 8);
    inside.map(|(offset, piece)| (offset % 8, piece))
}
