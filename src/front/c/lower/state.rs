//! The state of lowering one function, and the values that pass between its parts.

use rustc_hash::FxHashMap;
use smallvec::{SmallVec, smallvec};

use super::Program;
use crate::front::c::ast::{Body, LocalId};
use crate::front::c::problem::Problem;
use crate::front::c::types::Type;
use crate::ir::{self, BlockId, Builder, Const, Kind, Loc, Op, Operand, SlotId, Terminator, Var};

/// What an expression gives.
#[derive(Clone, Copy)]
pub enum Value {
    Void,
    Scalar(Operand),
    /// The lower and upper halves of an `__int128`.
    Wide([Operand; 2]),
    /// The address of a struct, a union or an exotic number.
    Object(Operand),
}

impl Value {
    /// Its one operand. Typing has ruled out the other cases.
    pub fn operand(self) -> Operand {
        match self {
            Value::Scalar(operand) | Value::Object(operand) => operand,
            Value::Void | Value::Wide(_) => unreachable!("the value is a scalar or an object"),
        }
    }

    pub fn operands(self) -> SmallVec<[Operand; 2]> {
        match self {
            Value::Void => smallvec![],
            Value::Scalar(operand) | Value::Object(operand) => smallvec![operand],
            Value::Wide(halves) => halves.into(),
        }
    }

    /// A value of type `ty`, from operands that `make` gives for each IR type in it.
    pub fn build(ty: &Type, mut make: impl FnMut(ir::Type) -> Operand) -> Value {
        match ty.machine() {
            Some(machine) => Value::Scalar(make(machine)),
            None if ty.is_void() => Value::Void,
            None if ty.is_wide() => Value::Wide([make(ir::Type::I64), make(ir::Type::I64)]),
            None => Value::Object(make(ir::Type::I64)),
        }
    }

    pub fn zero(ty: &Type) -> Value {
        Value::build(ty, |ty| Const::new(ty, 0).into())
    }
}

pub fn long(value: i64) -> Operand {
    Operand::int(ir::Type::I64, value)
}

/// Where a local lives.
#[derive(Clone, Copy)]
pub enum Storage {
    Variable(Var),
    Pair([Var; 2]),
    Slot(SlotId),
    /// A variable-length array, or a parameter that was passed on the stack.
    Indirect {
        address: Var,
        saved_stack: Var,
    },
}

pub struct Lowering<'a> {
    pub program: &'a Program<'a>,
    pub body: &'a Body,
    pub b: Builder<'a>,
    pub locals: FxHashMap<LocalId, Storage>,
    pub labels: Vec<Option<BlockId>>,
    /// Where every computed `goto` goes first.
    pub dispatch: Option<BlockId>,
    /// The source expects the code being lowered to run rarely.
    pub cold: bool,
    /// What `Old` and `Operand` stand for.
    pub update: [Value; 2],
    pub result: &'a Type,
    /// Where the caller wants a result that is returned in memory.
    pub result_address: Option<Var>,
    /// Each is an error if its block can be reached.
    pub problems: Vec<(BlockId, Problem)>,
}

impl Lowering<'_> {
    pub fn new_block(&mut self) -> BlockId {
        self.b.function.add_block()
    }

    /// Goes on in `block`.
    pub fn enter(&mut self, block: BlockId) {
        self.b.block = block;
        self.b.function.blocks[block].cold = self.cold;
    }

    pub fn fall_into(&mut self, block: BlockId) {
        self.b.jump(block);
        self.enter(block);
    }

    /// Ends the block. What follows is unreachable, up to the next label.
    pub fn finish(&mut self, terminator: Terminator) {
        self.b.function.blocks[self.b.block].terminator = terminator;
        self.b.block = self.new_block();
    }

    pub fn problem(&mut self, problem: Problem) {
        self.problems.push((self.b.block, problem));
    }

    pub fn unsupported(&mut self, construct: impl std::fmt::Display) {
        self.problem(Problem::unsupported(self.b.loc, construct));
    }

    /// Applies an operator that states its type. If `strict`, the source promises that the operands are in range.
    pub fn compute(&mut self, op: Op, ty: ir::Type, operands: &[Operand], strict: bool) -> Operand {
        ir::simplified(op, ty, operands).unwrap_or_else(|| self.b.value(Kind::Compute { op, strict }, ty, operands))
    }

    /// Keeps a value from changing when a variable that it names is assigned.
    pub fn snapshot(&mut self, value: Value) -> Value {
        let mut copy = |operand: Operand| match operand {
            Operand::Var(var) if self.b.function.vars[var].name.is_some() => {
                self.compute(Op::Copy, self.b.type_of(operand), &[operand], false)
            }
            _ => operand,
        };
        match value {
            Value::Void => value,
            Value::Scalar(operand) => Value::Scalar(copy(operand)),
            Value::Object(operand) => Value::Object(copy(operand)),
            Value::Wide(halves) => Value::Wide(halves.map(copy)),
        }
    }

    /// Runs `work` with the instructions that it emits placed at `loc`.
    pub fn at<T>(&mut self, loc: Loc, work: impl FnOnce(&mut Self) -> T) -> T {
        let outer = std::mem::replace(&mut self.b.loc, loc);
        let result = work(self);
        self.b.loc = outer;
        result
    }
}
