//! The state of lowering one function, with its entry and its returns.

use rustc_hash::FxHashMap;
use smallvec::{SmallVec, smallvec};

use super::Program;
use super::abi::{self, Passing, Registers};
use super::place::{Place, Storage};
use crate::analysis::Cfg;
use crate::front::c::ast::{Body, GlobalId, LocalId};
use crate::front::c::layout;
use crate::front::c::problem::{Problem, Result};
use crate::front::c::types::Type;
use crate::ir::{self, BlockId, Builder, Const, Function, Inlining, Kind, Loc, Op, Operand};
use crate::ir::{Param, SourceType, Terminator, Var};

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
    result: &'a Type,
    /// Where the caller wants a result that is returned in memory.
    result_address: Option<Var>,
    /// Each is an error if its block can be reached.
    problems: Vec<(BlockId, Problem)>,
}

pub fn lower(program: &Program, id: GlobalId, body: &Body) -> Result<Function> {
    let global = &program.unit.globals[id];
    let signature = global.ty.signature().expect("it has a body");
    let mut function = Function::new(program.symbol(id), global.loc);
    function.variadic = signature.variadic;
    function.inlining = if body.calls_setjmp { Inlining::Never } else { global.inlining };
    let mut lowering = Lowering {
        program,
        body,
        b: Builder::new(&mut function, BlockId::ENTRY, global.loc),
        locals: FxHashMap::default(),
        labels: vec![None; body.labels.len()],
        dispatch: None,
        cold: false,
        update: [Value::Void; 2],
        result: &signature.result,
        result_address: None,
        problems: Vec::new(),
    };
    lowering.entry();
    body.statements.iter().for_each(|statement| lowering.statement(statement));
    lowering.b.loc = body.end;
    lowering.ret(None);

    let problems = lowering.problems;
    let reachable = remove_unreachable(&mut function);
    problems.into_iter().find(|(block, _)| reachable[block.index()]).map_or(Ok(function), |(_, problem)| Err(problem))
}

/// Says which of the blocks were kept.
fn remove_unreachable(function: &mut Function) -> Vec<bool> {
    let mut reachable = vec![false; function.blocks.len()];
    let mut numbers = vec![BlockId::ENTRY; function.blocks.len()];
    let cfg = Cfg::new(function);
    for (position, block) in cfg.order().iter().enumerate() {
        (reachable[block.index()], numbers[block.index()]) = (true, BlockId::new(position));
    }
    function.blocks = cfg.order().iter().map(|&block| std::mem::take(&mut function.blocks[block])).collect();
    for edge in function.blocks.iter_mut().flat_map(|block| &mut block.terminator.edges) {
        edge.target = numbers[edge.target.index()];
    }
    reachable
}

fn source_type(ty: &Type) -> SourceType {
    match (ty.pointee(), ty.as_int()) {
        (Some(pointee), _) => {
            let leaves = layout::leaves(pointee.innermost());
            let element = leaves.first().and_then(|first| first.ty);
            let element = element.filter(|_| leaves.iter().all(|leaf| leaf.ty == element));
            SourceType::Pointer { element, restrict: ty.qualifiers.restrict }
        }
        (_, Some(int)) if ty.size() < 4 || (!int.signed && !ty.is_wide()) => {
            SourceType::Integer { bits: if ty.is_bool() { 1 } else { ty.size() as u32 * 8 }, signed: int.signed }
        }
        _ => SourceType::Plain,
    }
}

impl Lowering<'_> {
    fn param(&mut self, ty: ir::Type, name: Option<std::sync::Arc<str>>, source: SourceType) -> Var {
        let var = self.b.function.add_var(ty, name);
        self.b.function.params.push(Param { var, source });
        var
    }

    fn entry(&mut self) {
        let mut registers = Registers::default();
        match self.classify(self.result) {
            Passing::Registers(words) => self.b.function.returns = words.iter().map(|word| word.ty).collect(),
            Passing::Memory => {
                let source = source_type(&self.result.clone().pointer());
                self.result_address = Some(self.param(ir::Type::I64, Some("result".into()), source));
                self.b.function.returns = vec![ir::Type::I64];
                registers.take_address();
            }
        }
        for &id in &self.body.params {
            let local = &self.program.unit.locals[id];
            let (ty, name) = (&local.ty, || local.name.clone());
            let value = match registers.assign(self.classify(ty), ty) {
                Passing::Memory => {
                    let address = self.param(ir::Type::I64, name(), SourceType::ByValue(abi::stack_layout(ty)));
                    if !ty.is_wide() && local.align <= abi::stack_layout(ty).align {
                        self.locals.insert(id, Storage::Indirect { address, saved_stack: address });
                        continue;
                    }
                    self.read(Place::memory(address.into()), ty)
                }
                Passing::Registers(words) => {
                    let vars: Vec<Var> =
                        words.iter().map(|word| self.param(word.ty, name(), source_type(ty))).collect();
                    if ty.machine().is_some_and(|machine| machine == words[0].ty) && self.fits_variable(id) {
                        self.locals.insert(id, Storage::Variable(vars[0]));
                        continue;
                    }
                    self.unpack(&vars.into_iter().map(Operand::Var).collect::<Vec<_>>(), &words, ty)
                }
            };
            let place = self.local(id);
            self.write(place, ty, value);
        }
    }

    /// Returns `value`. Without one, the result is zero.
    pub fn ret(&mut self, value: Option<Value>) {
        let values = match (self.result_address, self.classify(self.result), value) {
            (Some(address), _, _) => {
                if let Some(value) = value {
                    self.write(Place::memory(address.into()), self.result, value);
                }
                vec![address.into()]
            }
            (None, Passing::Registers(words), Some(value)) => self.pack(value, &words, self.result),
            _ => self.b.function.returns.iter().map(|&ty| Const::new(ty, 0).into()).collect(),
        };
        self.finish(Terminator::ret(&values, self.b.loc));
    }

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
