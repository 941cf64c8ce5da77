//! Instruction selection.
//!
//! It goes backward through the function. An instruction takes in what it can of those that feed it, and asks for the
//! rest in registers. A pure instruction whose register nothing has asked for is left out.

mod address;
mod call;
mod condition;
mod constant;
mod float;
mod integer;
mod memory;
mod survey;
mod vector;

use regalloc2::{RegClass, VReg};

use super::form::{self, Form};
use super::mir::{self, Action, Anchor, Base, Inst, Mem, Reg, Rm};
use super::nesting::Nesting;
use super::registers::class_of;
use crate::analysis::{Definition, Definitions};
use crate::ir::{self, BlockId, Exit, Function, Kind, Loc, Op, Operand, Terminator, Type, Var};
use constant::Constants;
use survey::Survey;

/// Selects the instructions of a legalized function. `direct` tells which symbols lie at a known distance from it.
pub fn select(function: &Function, nesting: &Nesting, direct: &[bool]) -> mir::Function {
    let registers = function.vars.iter().map(|variable| variable.ty).collect();
    let mut selector = Selector {
        function,
        nesting,
        direct,
        definitions: Definitions::new(function),
        survey: Survey::new(function, nesting),
        constants: Constants::default(),
        slots: Vec::new(),
        variadic: None,
        wanted: vec![None; function.vars.len()],
        block: BlockId::ENTRY,
        stretch: 0,
        web: None,
        loc: function.loc,
        code: Vec::new(),
        out: mir::Function { registers, ..mir::Function::default() },
    };
    selector.reserve_locals();
    selector.prepare_constants();
    let mut blocks: Vec<mir::Block> = nesting.order.iter().rev().map(|&block| selector.block(block)).collect();
    blocks.reverse();
    mir::Function { blocks, ..selector.out }
}

struct Selector<'a> {
    function: &'a Function,
    nesting: &'a Nesting,
    direct: &'a [bool],
    definitions: Definitions,
    survey: Survey,
    constants: Constants,
    /// Where each slot lies among the locals.
    slots: Vec<i32>,
    variadic: Option<call::Variadic>,
    /// For each variable that later code reads from its register, the nearest block that does.
    wanted: Vec<Option<BlockId>>,
    block: BlockId,
    stretch: u32,
    /// That of the result of the current IR instruction.
    web: Option<Var>,
    loc: Loc,
    /// What the current IR instruction has become so far.
    code: Vec<Inst>,
    out: mir::Function,
}

impl<'a> Selector<'a> {
    fn block(&mut self, id: BlockId) -> mir::Block {
        let source = &self.function.blocks[id];
        (self.block, self.stretch, self.loc) = (id, self.survey.last_stretch[id.index()], source.terminator.loc);
        let params = source.params.iter().map(|&param| self.vreg(param)).collect();
        let mut block = mir::Block {
            frameless: false,
            position: self.nesting.position(id),
            params,
            cold: self.nesting.is_cold(id),
            ..mir::Block::default()
        };
        self.code = self.constants.take_hoisted(id);
        self.terminator(&source.terminator, &mut block);
        block.insts.extend(self.code.drain(..).rev());
        for inst in source.insts.iter().rev() {
            self.stretch -= u32::from(self.survey.ends_stretch(inst));
            if inst.has_effect() || self.wanted[inst.results[0].index()].is_some() {
                self.loc = inst.loc;
                self.web = inst.results.first().and_then(|&result| self.survey[result].web);
                self.inst(inst);
                block.insts.extend(self.code.drain(..).rev());
            }
        }
        if id == BlockId::ENTRY {
            self.loc = self.function.loc;
            self.entry();
            block.insts.extend(self.code.drain(..).rev());
        }
        block.insts.reverse();
        block
    }

    fn inst(&mut self, inst: &'a ir::Inst) {
        match inst.kind {
            Kind::Compute { op, .. } => {
                let (result, operands) = (inst.results[0], &inst.operands[..]);
                let types = [self.type_of(result), self.type_of(operands[0])];
                if op == Op::Bitcast {
                    self.cross(result, operands[0]);
                } else if types[0] == Type::I1 && op.is_comparison() {
                    self.truth(result, op, operands);
                } else if types.iter().any(|ty| ty.is_float()) && op.shape() != ir::Shape::Across && op != Op::Select {
                    self.float(op, result, operands);
                } else if types.iter().any(|ty| ty.is_vector()) {
                    self.vector(op, result, operands);
                } else if op == Op::Select {
                    self.choose(result, operands);
                } else {
                    self.integer(op, result, operands);
                }
            }
            Kind::Call(ref call) => self.call(call, inst),
            Kind::VaStart => self.start_variadic(inst.operands[0]),
            _ => self.memory(inst),
        }
    }

    fn terminator(&mut self, terminator: &Terminator, block: &mut mir::Block) {
        block.successors = terminator.targets().map(|target| self.nesting.position(target)).collect();
        match terminator.exit {
            Exit::Jump => {
                let edge = &terminator.edges[0];
                let pairs = self.function.blocks[edge.target].params.iter().zip(&edge.arguments);
                block.arguments = pairs.map(|(&param, &argument)| self.argument(param, argument)).collect();
                self.emit(Action::Jump.into());
            }
            Exit::Branch => {
                let cond = self.condition(terminator.operands[0]);
                self.emit(Action::Branch(cond).into());
            }
            Exit::Switch(_) => {
                self.dispatch(terminator.operands[0], block.successors.clone());
                block.successors.sort_unstable();
                block.successors.dedup();
            }
            Exit::Return => self.leave(&terminator.operands),
            Exit::Unreachable => self.emit(Action::Trap.into()),
        }
    }

    fn argument(&mut self, param: Var, argument: Operand) -> VReg {
        let (ty, value) = (self.type_of(param), self.disposable(argument));
        if class_of(ty) == RegClass::Int && self.survey.significant(argument) > self.survey[param].significant {
            let clean = self.temporary(ty);
            self.emit(Inst::load(ty, Reg::write(clean), Reg::read(value)));
            return clean;
        }
        value
    }

    /// Each entry of the table is the distance from the table to its block.
    fn dispatch(&mut self, index: Operand, targets: Vec<usize>) {
        let number = self.out.jump_tables.len();
        self.out.jump_tables.push(targets);
        let locate = |selector: &mut Self| {
            let table = selector.temporary(Type::I64);
            selector.unary(form::LEA.sized(64), table, Mem::new(Base::Anchor(Anchor::JumpTable(number)), 0), 0);
            table
        };
        let table = self.before_loop(RegClass::Int, locate).unwrap_or_else(|| locate(self));
        let [distance, target] = [(); 2].map(|()| self.temporary(Type::I64));
        let at = |index, scale| Mem { base: Base::Reg(Reg::read(table)), index: Some((index, scale)), displacement: 0 };
        let entry = at(self.read(index), 4);
        self.emit(Inst::new(form::MOVSXD).reg(Reg::write(distance)).rm(entry));
        self.unary(form::LEA.sized(64), target, at(Reg::read(distance), 1), 0);
        self.emit(Inst::from(Action::Dispatch).rm(Reg::read(target)));
    }

    fn emit(&mut self, inst: Inst) {
        self.code.push(Inst { loc: self.loc, ..inst });
    }

    /// `result = form(source)`
    fn unary(&mut self, form: Form, result: VReg, source: impl Into<Rm>, immediate: i64) {
        self.emit(Inst::new(form).reg(Reg::write(result)).rm(source).immediate(immediate));
    }

    /// `result = form(left, right)`, in a form with three operands.
    fn binary(&mut self, form: Form, result: VReg, left: Reg, right: impl Into<Rm>, immediate: i64) {
        self.emit(Inst::new(form).reg(Reg::write(result)).vvvv(left).rm(right).immediate(immediate));
    }

    fn type_of(&self, operand: impl Into<Operand>) -> Type {
        self.function.type_of(operand)
    }

    fn vreg(&self, var: Var) -> VReg {
        VReg::new(var.index(), class_of(self.type_of(var)))
    }

    fn temporary(&mut self, ty: Type) -> VReg {
        self.out.registers.push(ty);
        VReg::new(self.out.registers.len() - 1, class_of(ty))
    }

    /// The register that holds `operand`.
    fn value(&mut self, operand: Operand) -> VReg {
        self.literal(operand).and_then(|value| self.hoisted(value)).unwrap_or_else(|| self.disposable(operand))
    }

    /// The same, for a use that would need a copy of a shared constant.
    fn disposable(&mut self, operand: Operand) -> VReg {
        if let Some(value) = self.literal(operand) {
            return self.materialize(value);
        }
        let var = self.survey.root(operand).var().expect("a constant is a literal");
        self.wanted[var.index()] = Some(self.block);
        self.vreg(var)
    }

    fn read(&mut self, operand: Operand) -> Reg {
        Reg::read(self.value(operand))
    }

    /// `operand` for an instruction that can read `bytes` of it from memory.
    fn source(&mut self, operand: Operand, bytes: u32) -> Rm {
        if let Some(address) = self.movable_load(operand, bytes) {
            return self.address(address).into();
        }
        if let Some(pooled) = self.pooled(operand, bytes) {
            return pooled.into();
        }
        let value = self.value(operand);
        // A value that the loop does not change can be read from its spill slot.
        let settled = self.nesting.loop_of(self.block).is_none() || self.is_invariant(operand);
        if settled && self.type_of(operand).bytes() >= bytes { Reg::read_anywhere(value) } else { Reg::read(value) }
            .into()
    }

    /// The address, if `operand` is a load of at least `bytes` that the current instruction can do itself.
    fn movable_load(&self, operand: Operand, bytes: u32) -> Option<Operand> {
        let (facts, inst) = (&self.survey[operand.var()?], self.definitions.inst(self.function, operand)?);
        if inst.op() == Some(Op::Bitcast) && facts.uses == 1 && facts.alias.is_some() {
            return self.movable_load(inst.operands[0], bytes);
        }
        let plain = matches!(inst.kind, Kind::Load { volatile: false } | Kind::Peek);
        let fits = plain && facts.uses == 1 && facts.stretch == self.stretch && self.type_of(operand).bytes() >= bytes;
        fits.then(|| inst.operands[0])
    }

    fn operation(&self, operand: Operand) -> Option<(Op, &'a [Operand])> {
        self.definitions.operation(self.function, operand)
    }

    /// The operation behind `operand`, if taking it into the current instruction does away with it.
    fn sole(&self, operand: Operand) -> Option<(Op, &'a [Operand])> {
        let var = operand.var()?;
        let alone = self.survey[var].uses == 1 && self.survey[var].partner.is_none();
        self.operation(operand).filter(|_| alone && self.definitions.block(var) == self.block)
    }

    fn is_invariant(&self, operand: Operand) -> bool {
        let Some(var) = self.survey.root(operand).var() else { return true };
        let enclosing = self.nesting.loop_of(self.block);
        enclosing.is_some_and(|enclosing| !self.nesting.holds(enclosing, self.definitions.block(var)))
    }

    /// Lower for an operand that is better overwritten: one that dies here, and best one that goes round a loop.
    fn reluctance(&self, operand: Operand) -> (bool, bool, u8) {
        let Some(var) = self.survey.root(operand).var() else { return (true, true, u8::MAX) };
        // The result takes the place of a value of its web, so other readers of that are probably on other paths.
        let replaced = self.web.is_some() && self.survey[var].web == self.web;
        let lives_on = self.wanted[var.index()].is_some_and(|reader| reader == self.block || !replaced);
        (lives_on || self.is_invariant(operand), !replaced, self.survey[var].distance)
    }

    /// Orders the operands of a commutative instruction, which may overwrite the first and read the second from memory.
    fn commute(&self, a: Operand, b: Operand, bytes: u32) -> (Operand, Operand) {
        let rank =
            |operand| (self.movable_load(operand, bytes).is_some(), self.is_literal(operand), self.reluctance(operand));
        let constant = |operand: Operand| operand.constant().is_some();
        let immediate = class_of(self.type_of(a)) == RegClass::Int && constant(a) != constant(b);
        if if immediate { constant(a) } else { rank(b) < rank(a) } { (b, a) } else { (a, b) }
    }

    /// Whether `first` is defined before `second`, in the same block.
    fn precedes(&self, first: Var, second: Var) -> bool {
        let index = |var| if let Definition::Inst { index, .. } = self.definitions.of(var) { index } else { 0 };
        index(first) < index(second)
    }
}
