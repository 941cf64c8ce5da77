//! Runs a loop on symbolic bits, an iteration at a time. Branches other than its exits must turn out constant.

use rustc_hash::FxHashMap;

use super::word::{Bit, Set, Word, apply, is_linear, value_of, word_of};
use crate::analysis::{Atom, EdgeId, Evolution, LoopId, Poly};
use crate::ir::{Builder, Op};
use crate::ir::{Const, Data, Exit, Function, Inst, Kind, Linkage, Operand, Place, Symbol, SymbolKind, Type, Var};

/// How many instructions one machine may run.
const FUEL: u32 = 6000;
/// The widest index of a constant table that is checked for being linear.
const WIDEST_INDEX: usize = 8;

/// An unknown integer, whose bits have the numbers from `first` up.
pub struct Input {
    pub source: Source,
    pub ty: Type,
    pub first: u32,
    /// Whether it can be had in front of the loop, for all iterations.
    pub is_fixed: bool,
}

#[derive(PartialEq)]
pub enum Source {
    /// An invariant, or a carried variable at the start of the run.
    Value(Var),
    /// The memory at an address, which is written in the counter at the start of the run.
    Memory(Poly),
    /// One less than the input of this index, but at least 0. With `true`, that input is signed.
    Predecessor(usize, bool),
}

pub struct Machine<'a> {
    function: &'a Function,
    evolution: &'a Evolution<'a>,
    symbols: &'a [Symbol],
    id: LoopId,
    values: FxHashMap<Var, Word>,
    pub inputs: Vec<Input>,
    /// Takes the top bit of each input for zero.
    pub assumes_nonnegative: bool,
    iterations: i64,
    /// Whether the source is sure to get as far as the run has.
    is_sure: bool,
    fuel: u32,
}

impl<'a> Machine<'a> {
    /// The carried variables start as inputs, unless they are `set`.
    pub fn new(function: &'a Function, evolution: &'a Evolution<'a>, symbols: &'a [Symbol], id: LoopId) -> Machine<'a> {
        let (values, inputs) = Default::default();
        Machine {
            function,
            evolution,
            symbols,
            id,
            values,
            inputs,
            assumes_nonnegative: false,
            iterations: 0,
            is_sure: true,
            fuel: FUEL,
        }
    }

    pub fn set(&mut self, var: Var, word: Word) {
        self.values.insert(var, word);
    }

    pub fn forget(&mut self, var: Var) {
        self.set(var, vec![Bit::Unknown; self.function.type_of(var).bits() as usize]);
    }

    pub fn value(&mut self, operand: impl Into<Operand>) -> Word {
        let var = match operand.into() {
            Operand::Const(constant) => return word_of(constant),
            Operand::Var(var) => var,
        };
        if let Some(word) = self.values.get(&var) {
            return word.clone();
        }
        let ty = self.function.type_of(var);
        match self.evolution.structure.definitions.operation(self.function, var.into()) {
            Some((Op::ZExt, &[narrow])) => apply(Op::ZExt, &[self.value(narrow)], &[self.function.type_of(narrow)], ty),
            _ => self.input(Source::Value(var), ty),
        }
    }

    fn input(&mut self, source: Source, ty: Type) -> Word {
        let known = self.inputs.iter().find(|input| input.source == source && input.ty == ty).map(|input| input.first);
        let first = known.unwrap_or(self.inputs.last().map_or(0, |last| last.first + last.ty.bits()));
        if first + ty.bits() > Set::CAPACITY || !is_integer(ty) {
            return vec![Bit::Unknown; ty.bits() as usize];
        }
        if known.is_none() {
            let is_fixed = match &source {
                Source::Memory(address) => self.is_sure && !address.mentions(Atom::Counter(self.id)),
                _ => true,
            };
            self.inputs.push(Input { source, ty, first, is_fixed });
        }
        let is_sign = |at: u32| self.assumes_nonnegative && at > 0 && at == ty.bits() - 1;
        (0..ty.bits()).map(|at| if is_sign(at) { Bit::ZERO } else { Bit::Sum(Set::of([first + at]), false) }).collect()
    }

    /// Runs one iteration, and returns for each exit that it meets whether the loop goes on there. If the last of these
    /// is zero, the carried variables have stayed as they were.
    pub fn iterate(&mut self) -> Option<Vec<Bit>> {
        let (function, natural) = (self.function, &self.evolution.structure.loops[self.id]);
        let (mut block, mut tests) = (natural.header, Vec::new());
        loop {
            self.fuel = self.fuel.checked_sub(function.blocks[block].insts.len() as u32 + 1)?;
            function.blocks[block].insts.iter().try_for_each(|inst| self.execute(inst))?;
            let terminator = &function.blocks[block].terminator;
            let index = match terminator.exit {
                Exit::Jump => 0,
                Exit::Branch => {
                    let condition = self.value(terminator.operands[0])[0];
                    match (0..2).find(|&index| natural.exits.contains(&EdgeId { from: block, index })) {
                        Some(exit) => {
                            tests.push(condition.negated_if(exit == 0));
                            self.is_sure &= tests.last() == Some(&Bit::ONE);
                            if tests.last() == Some(&Bit::ZERO) {
                                return Some(tests);
                            }
                            1 - exit
                        }
                        None => usize::from(!condition.constant()?),
                    }
                }
                _ => return None,
            };
            let edge = &terminator.edges[index];
            let arguments: Vec<Word> = edge.arguments.iter().map(|&argument| self.value(argument)).collect();
            block = edge.target;
            self.values.extend(function.blocks[block].params.iter().copied().zip(arguments));
            if block == natural.header {
                self.iterations += 1;
                return Some(tests);
            }
        }
    }

    fn execute(&mut self, inst: &Inst) -> Option<()> {
        let &[result] = &inst.results[..] else { return None };
        let ty = self.function.type_of(result);
        let types: Vec<Type> = inst.operands.iter().map(|&operand| self.function.type_of(operand)).collect();
        let word = match inst.kind {
            _ if !is_integer(ty) || !types.iter().all(|&ty| is_integer(ty)) => None,
            Kind::Compute { .. } if self.is_address(result) => None,
            Kind::Compute { op, .. } => {
                let operands: Vec<Word> = inst.operands.iter().map(|&operand| self.value(operand)).collect();
                self.compare_with_power(op, inst, &operands).or_else(|| Some(apply(op, &operands, &types, ty)))
            }
            Kind::Load { volatile: false } => self.load(inst.operands[0], result),
            _ => None,
        };
        match word {
            Some(word) => self.set(result, word),
            None => self.forget(result),
        }
        Some(())
    }

    /// Reads `2^k < x`, where `k` grows with the iterations, as `2^k <= x - 1`: a test of the high bits of `x - 1`.
    fn compare_with_power(&mut self, op: Op, inst: &Inst, operands: &[Word]) -> Option<Word> {
        let (side, signed) = match op {
            Op::Ult | Op::Slt => (0, op == Op::Slt),
            Op::Ule | Op::Sle => (1, op == Op::Sle),
            _ => return None,
        };
        let power =
            value_of(&operands[side]).filter(|it| it.is_power_of_two() && inst.operands[side].var().is_some())?;
        let (bound, ty) = (&operands[1 - side], self.function.type_of(inst.operands[0]));
        let is_bound = |input: &Input| {
            (0..).zip(bound).all(|(at, &bit)| bit == if at < input.ty.bits() { input.bit(at) } else { Bit::ZERO })
        };
        let index = self.inputs.iter().position(|input| input.ty.bits() <= ty.bits() && is_bound(input))?;
        let narrow = self.inputs[index].ty;
        if narrow == Type::I1 || (signed && power > ty.mask() >> 1) {
            return None;
        }
        let mut below = self.input(Source::Predecessor(index, signed && narrow == ty), narrow);
        if signed && narrow == ty {
            below[ty.bits() as usize - 1] = Bit::ZERO;
        }
        below.resize(bound.len(), Bit::ZERO);
        let holds = apply(Op::Ule, &[operands[side].clone(), below], &[ty; 2], Type::I1)[0];
        Some(vec![holds.negated_if(side == 1)])
    }

    /// Addresses are read as polynomials, and their bases need not use up inputs.
    fn is_address(&self, var: Var) -> bool {
        let block = &self.function.blocks[self.evolution.structure.definitions.block(var)];
        block.insts.iter().any(|inst| matches!(inst.kind, Kind::Load { .. }) && inst.operands[0] == var.into())
    }

    fn load(&mut self, address: Operand, result: Var) -> Option<Word> {
        let ty = self.function.type_of(result);
        let address = self.evolution.wrapped(address, self.evolution.structure.definitions.block(result));
        match self.evolution.affine(&address, self.id) {
            Some((_, step)) => Some(self.input(Source::Memory(&address + &step.scaled(self.iterations)), ty)),
            None => self.look_up(&address, ty),
        }
    }

    /// Reads a constant table, if its entries are linear in the bits of the index.
    fn look_up(&mut self, address: &Poly, ty: Type) -> Option<Word> {
        let (base, data) = address.atoms().find_map(|atom| Some((atom, self.constant_data(atom.var()?)?)))?;
        let offset = address - &base.into();
        let index = offset.atoms().next()?;
        let (start, stride) = offset.linear_in(index)?;
        let (start, stride) =
            (usize::try_from(start.as_constant()?).ok()?, usize::try_from(stride.as_constant()?).ok()?);
        let mut bits = self.value(index.var()?);
        let is_natural = matches!(index, Atom::Unsigned(_)) || bits.last() == Some(&Bit::ZERO);
        bits.truncate(bits.iter().rposition(|&bit| bit != Bit::ZERO)? + 1);
        if !is_natural || bits.len() > WIDEST_INDEX || !is_linear(&bits) {
            return None;
        }
        let entry = |index: usize| {
            let first = stride.checked_mul(index)?.checked_add(start)?;
            let bytes = first..first.checked_add(ty.bytes() as usize).filter(|&end| end as u64 <= data.size)?;
            Some(bytes.rev().fold(0, |value, at| value << 8 | u64::from(data.bytes.get(at).copied().unwrap_or(0))))
        };
        let entries: Vec<u64> = (0..1 << bits.len()).map(entry).collect::<Option<_>>()?;
        let is_sum = |at: usize| entries[at] == entries[at & (at - 1)] ^ entries[1 << at.trailing_zeros()] ^ entries[0];
        let add_column = |word: Word, (at, &bit): (usize, &Bit)| {
            let column = word_of(Const::new(ty, entries[1 << at] ^ entries[0]));
            word.into_iter().zip(column).map(|(sum, present)| sum.xor(present.and(bit))).collect()
        };
        (1..entries.len())
            .all(is_sum)
            .then(|| bits.iter().enumerate().fold(word_of(Const::new(ty, entries[0])), add_column))
    }

    fn constant_data(&self, address: Var) -> Option<&'a Data> {
        let inst = self.evolution.structure.definitions.inst(self.function, address.into())?;
        let Kind::Address(Place::Symbol(symbol)) = inst.kind else { return None };
        let Symbol { kind: SymbolKind::Data(Some(data)), linkage, .. } = &self.symbols[symbol.index()] else {
            return None;
        };
        (data.read_only && data.relocations.is_empty() && *linkage != Linkage::Weak).then_some(data)
    }
}

impl Input {
    fn bit(&self, at: u32) -> Bit {
        Bit::Sum(Set::of([self.first + at]), false)
    }
}

/// The values of the inputs, for a run that starts after `done` iterations.
pub fn emit_inputs(
    builder: &mut Builder,
    inputs: &[Input],
    evolution: &Evolution,
    id: LoopId,
    done: Operand,
) -> Vec<Operand> {
    let mut values = Vec::new();
    for input in inputs {
        values.push(match input.source {
            Source::Value(var) => evolution.hoist(builder, var.into(), id),
            Source::Memory(ref address) => {
                let address = evolution.emit(builder, address, id, &[(id, done)]);
                builder.load(input.ty, address)
            }
            Source::Predecessor(index, signed) => {
                let positive = builder.op_with(if signed { Op::SMax } else { Op::UMax }, values[index], 1);
                builder.op_with(Op::Sub, positive, 1)
            }
        });
    }
    values
}

fn is_integer(ty: Type) -> bool {
    ty.is_int() && !ty.is_vector()
}
