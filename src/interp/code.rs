//! A function decoded for running: one list of steps, in which every operand is a register of the frame.

use std::cell::Cell;

use rustc_hash::FxHashMap;

use super::memory::{Memory, Origin};
use crate::ir::verify::mnemonic;
use crate::ir::{self, Exit, Function, Inst, Kind, Loc, Op, Operand, Place, Shape, Terminator, Type, Var};

/// An offset into a frame, in 64-bit words.
pub type Register = usize;

pub struct Code<'m> {
    pub function: &'m Function,
    pub steps: Vec<Step<'m>>,
    /// What a new frame holds: zeros, then the constants.
    pub frame: Vec<u64>,
    /// The address of slot `k` is in register `k`, and the variables follow.
    registers: Vec<Register>,
}

pub struct Step<'m> {
    pub action: Action<'m>,
    pub name: &'static str,
    pub loc: Loc,
    pub count: Cell<u64>,
}

pub enum Action<'m> {
    Move {
        to: Register,
        from: Register,
    },
    /// `from` is the type of the last operand.
    Scalar {
        op: Op,
        strict: bool,
        from: Type,
        result: Type,
        to: Register,
        operands: [Register; 3],
    },
    Load {
        to: Register,
        address: Register,
        size: u64,
    },
    Store {
        address: Register,
        value: Register,
        size: u64,
    },
    Call(&'m ir::Call, &'m Inst),
    /// Anything rarer, which is run from the IR.
    Other(&'m Inst),
    Jump(Edge),
    Branch(Register, Box<[Edge; 2]>),
    Switch(Register, Box<(FxHashMap<u64, Edge>, Edge)>),
    Return(&'m [Operand]),
    Unreachable,
}

pub struct Edge {
    pub step: usize,
    /// Each destination with its source. They happen all at once.
    pub moves: Box<[(Register, Register)]>,
}

/// How many registers a value takes.
pub fn words(ty: Type) -> usize {
    ty.bytes().div_ceil(8) as usize
}

impl<'m> Code<'m> {
    /// `symbols` has the address of each symbol.
    pub fn new(function: &'m Function, symbols: &[u64], memory: &mut Memory) -> Code<'m> {
        let mut size = function.slots.len();
        let registers = function.vars.iter().map(|var| reserve(&mut size, words(var.ty))).collect();
        let mut steps = 0;
        let starts = function.blocks.iter().map(|block| reserve(&mut steps, block.insts.len() + 1)).collect();
        let tables = function.tables.iter().map(|table| {
            let address = memory.insert(table.bytes.clone(), 0, Origin::Table);
            memory.protect(address);
            address
        });
        let code = Code { function, steps: Vec::with_capacity(steps), frame: vec![0; size], registers };
        let mut decoder = Decoder { code, symbols, tables: tables.collect(), starts, constants: FxHashMap::default() };
        for block in &function.blocks {
            for inst in &block.insts {
                let action = decoder.inst(inst);
                decoder.push(action, mnemonic(&inst.kind), inst.loc);
            }
            let (action, name) = decoder.terminator(&block.terminator);
            decoder.push(action, name, block.terminator.loc);
        }
        decoder.code
    }

    pub fn register(&self, var: Var) -> Register {
        self.registers[var.index()]
    }
}

fn reserve(used: &mut usize, count: usize) -> usize {
    std::mem::replace(used, *used + count)
}

struct Decoder<'m, 'a> {
    code: Code<'m>,
    symbols: &'a [u64],
    tables: Vec<u64>,
    /// The first step of each block.
    starts: Vec<usize>,
    constants: FxHashMap<u64, Register>,
}

impl<'m> Decoder<'m, '_> {
    fn push(&mut self, action: Action<'m>, name: &'static str, loc: Loc) {
        self.code.steps.push(Step { action, name, loc, count: Cell::new(0) });
    }

    fn constant(&mut self, bits: u64) -> Register {
        *self.constants.entry(bits).or_insert_with(|| {
            self.code.frame.push(bits);
            self.code.frame.len() - 1
        })
    }

    /// The register with word `index` of an operand.
    fn word(&mut self, operand: Operand, index: usize) -> Register {
        match operand {
            Operand::Var(var) => self.code.register(var) + index,
            Operand::Const(constant) => {
                let bytes = ir::eval::Value::from(constant).bytes;
                self.constant(u64::from_le_bytes(bytes.as_chunks().0[index]))
            }
        }
    }

    fn inst(&mut self, inst: &'m Inst) -> Action<'m> {
        let function = self.code.function;
        if let Kind::Call(call) = &inst.kind {
            return Action::Call(call, inst);
        }
        let result = inst.results.first().map_or(Type::I64, |&var| function.type_of(var));
        let from = inst.operands.last().map_or(Type::I64, |&operand| function.type_of(operand));
        if result.is_vector()
            || from.is_vector()
            || matches!(inst.op(), Some(op) if op != Op::Bitcast && op.shape() == Shape::Across)
        {
            return Action::Other(inst);
        }
        let to = inst.results.first().map_or(0, |&var| self.code.register(var));
        let mut operands = [0; 3];
        for (index, register) in operands.iter_mut().enumerate() {
            *register = self.word(inst.operands.get(index).copied().unwrap_or(Operand::int(Type::I64, 0)), 0);
        }
        match inst.kind {
            Kind::Compute { op: Op::Copy, .. } => Action::Move { to, from: operands[0] },
            Kind::Compute { op, strict } => Action::Scalar { op, strict, from, result, to, operands },
            Kind::Address(Place::Slot(slot)) => Action::Move { to, from: slot.index() },
            Kind::Address(Place::Symbol(symbol)) => {
                Action::Move { to, from: self.constant(self.symbols[symbol.index()]) }
            }
            Kind::Address(Place::Table(table)) => Action::Move { to, from: self.constant(self.tables[table.index()]) },
            Kind::Load { .. } => Action::Load { to, address: operands[0], size: result.bytes().into() },
            Kind::Store { .. } => Action::Store { address: operands[0], value: operands[1], size: from.bytes().into() },
            _ => Action::Other(inst),
        }
    }

    fn edge(&mut self, edge: &ir::Edge) -> Edge {
        let (function, mut moves) = (self.code.function, Vec::new());
        for (&param, &argument) in function.blocks[edge.target].params.iter().zip(&edge.arguments) {
            for index in 0..words(function.type_of(param)) {
                moves.push((self.code.register(param) + index, self.word(argument, index)));
            }
        }
        Edge { step: self.starts[edge.target.index()], moves: moves.into() }
    }

    fn terminator(&mut self, terminator: &'m Terminator) -> (Action<'m>, &'static str) {
        let Terminator { exit, operands, edges, .. } = terminator;
        match exit {
            Exit::Jump => (Action::Jump(self.edge(&edges[0])), "jump"),
            Exit::Branch => {
                let edges = [self.edge(&edges[0]), self.edge(&edges[1])];
                (Action::Branch(self.word(operands[0], 0), Box::new(edges)), "branch")
            }
            Exit::Switch(cases) => {
                let table = cases.iter().zip(edges).map(|(&case, edge)| (case, self.edge(edge))).collect();
                let otherwise = self.edge(&edges[cases.len()]);
                (Action::Switch(self.word(operands[0], 0), Box::new((table, otherwise))), "switch")
            }
            Exit::Return => (Action::Return(operands), "return"),
            Exit::Unreachable => (Action::Unreachable, "unreachable"),
        }
    }
}
