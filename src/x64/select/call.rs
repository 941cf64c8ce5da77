//! Parameters, calls, returns and variadic arguments.

use regalloc2::{PReg, VReg};

use super::Selector;
use crate::ir::{self, Call, Const, Operand, SourceType, Type, Var};
use crate::x64::abi::{self, Arguments, FLOAT_ARGUMENTS, INTEGER_ARGUMENTS, Location};
use crate::x64::form;
use crate::x64::mir::{Action, Area, Base, Inst, Mem, Reg};
use crate::x64::registers::{RAX, RCX, RDI, RSI, xmm};

/// Larger arguments are copied by `rep movsb`.
const LARGEST_UNROLLED_COPY: u64 = 256;
/// The float registers start here in the save area of a `va_list`, 16 bytes apart.
const SAVED_FLOATS: usize = 8 * INTEGER_ARGUMENTS.len();

/// What a function that reads its variadic arguments needs to know.
#[derive(Clone, Copy)]
pub(super) struct Variadic {
    named: Arguments,
    /// Where the argument registers are saved.
    area: Mem,
}

fn frame(area: Area, offset: u64) -> Mem {
    Mem::new(Base::Frame(area), offset as i32)
}

impl Selector<'_> {
    pub(super) fn entry(&mut self) {
        let mut entry = Inst::from(Action::Entry);
        let mut arguments = Arguments::default();
        for param in &self.function.params {
            let (ty, location) = (self.type_of(param.var), arguments.param(self.type_of(param.var), param.source));
            if self.wanted[param.var.index()].is_none() {
                continue;
            }
            let to = self.receiver(param.var);
            match (location, param.source) {
                (Location::Register(register), _) => entry.implicit.push(Reg::write_to(to, register)),
                (Location::Stack(offset), SourceType::ByValue(_)) => {
                    self.unary(form::LEA.sized(64), to, frame(Area::Incoming, offset), 0);
                }
                (Location::Stack(offset), _) => {
                    self.emit(Inst::load(ty, Reg::write(to), frame(Area::Incoming, offset)))
                }
            }
            self.received(param.var, to);
        }
        self.out.needs.incoming = arguments.stack;
        if let Some(Variadic { named, area }) = self.variadic {
            let integers =
                (named.integers..INTEGER_ARGUMENTS.len()).map(|at| (Type::I64, INTEGER_ARGUMENTS[at], 8 * at));
            let floats = (named.floats..FLOAT_ARGUMENTS).map(|at| (Type::F64, xmm(at), SAVED_FLOATS + 16 * at));
            for (ty, register, offset) in integers.chain(floats) {
                let value = self.temporary(ty);
                entry.implicit.push(Reg::write_to(value, register));
                self.emit(Inst::store(ty, area.offset(offset as i32), Reg::read(value)));
            }
        }
        self.code.insert(0, entry);
    }

    /// The register in which other code hands over `var`.
    fn receiver(&mut self, var: Var) -> VReg {
        if self.type_of(var) == Type::I1 { self.temporary(Type::I1) } else { self.vreg(var) }
    }

    /// Other code may leave anything above the one bit of an `i1`.
    fn received(&mut self, var: Var, receiver: VReg) {
        if receiver != self.vreg(var) {
            let mask = Inst::new(form::AND.immediate).implicit(Reg::read(receiver)).immediate(1);
            self.emit(mask.rm(Reg::overwrite(self.vreg(var))));
        }
    }

    pub(super) fn leave(&mut self, values: &[Operand]) {
        let registers = abi::results(values.iter().map(|&value| self.type_of(value)));
        let values =
            values.iter().zip(registers).map(|(&value, register)| Reg::read_from(self.disposable(value), register));
        let implicit = values.collect();
        self.emit(Inst { implicit, ..Action::Return.into() });
    }

    pub(super) fn call(&mut self, call: &Call, inst: &ir::Inst) {
        let (values, target) = inst.operands.split_at(inst.operands.len() - usize::from(call.callee.is_none()));
        let mut arguments = Arguments::default();
        let mut in_registers: Vec<(Operand, PReg)> = Vec::new();
        for (position, &value) in values.iter().enumerate() {
            if let Some(&(_, layout)) = call.by_value.iter().find(|&&(at, _)| at == position) {
                self.copy(frame(Area::Outgoing, arguments.object(layout)), value, layout.size);
                continue;
            }
            match arguments.value(self.type_of(value)) {
                Location::Register(register) => in_registers.push((value, register)),
                Location::Stack(offset) => {
                    let store = self.store(frame(Area::Outgoing, offset), value);
                    self.emit(store);
                }
            }
        }
        if call.variadic {
            in_registers.push((Operand::int(Type::I32, arguments.floats as i64), RAX));
        }
        self.out.needs.calls = true;
        self.out.needs.outgoing = self.out.needs.outgoing.max(arguments.stack);

        let mut selected = Inst::from(Action::Call(call.callee));
        selected.rm = target.first().map(|&target| self.source(target, 8));
        for (value, register) in in_registers {
            selected.implicit.push(Reg::read_from(self.disposable(value), register));
        }
        let receivers: Vec<VReg> = inst.results.iter().map(|&result| self.receiver(result)).collect();
        let registers = abi::results(inst.results.iter().map(|&result| self.type_of(result)));
        selected
            .implicit
            .extend(receivers.iter().zip(registers).map(|(&value, register)| Reg::write_to(value, register)));
        self.emit(selected);
        inst.results.iter().zip(receivers).for_each(|(&result, receiver)| self.received(result, receiver));
    }

    fn copy(&mut self, to: Mem, from: Operand, size: u64) {
        if size > LARGEST_UNROLLED_COPY {
            let destination = self.temporary(Type::I64);
            self.unary(form::LEA.sized(64), destination, to, 0);
            let inputs = [destination, self.value(from), self.materialize(Const::new(Type::I64, size))];
            let mut copy = Inst::new(form::REP_MOVSB);
            for (input, register) in inputs.into_iter().zip([RDI, RSI, RCX]) {
                copy.implicit
                    .extend([Reg::read_from(input, register), Reg::write_to(self.temporary(Type::I64), register)]);
            }
            return self.emit(copy);
        }
        // Pieces no larger than the likely stores to the object can be forwarded from them.
        let from = Mem::new(Base::Reg(self.read(from)), 0);
        let mut done = 0;
        for ty in [Type::I64, Type::I32, Type::I16, Type::I8] {
            while size as i32 - done >= ty.bytes() as i32 {
                let piece = self.temporary(ty);
                self.emit(Inst::load(ty, Reg::write(piece), from.offset(done)));
                self.emit(Inst::store(ty, to.offset(done), Reg::read(piece)));
                done += ty.bytes() as i32;
            }
        }
    }

    pub(super) fn reserve_variadic(&mut self) {
        let mut named = Arguments::default();
        for param in &self.function.params {
            named.param(self.type_of(param.var), param.source);
        }
        let offset = self.reserve((SAVED_FLOATS + 16 * FLOAT_ARGUMENTS) as u64, 16);
        self.variadic = Some(Variadic { named, area: Mem::new(Base::Frame(Area::Locals), offset) });
    }

    pub(super) fn start_variadic(&mut self, list: Operand) {
        let Variadic { named, area } = self.variadic.expect("the area is reserved");
        let list = Mem::new(Base::Reg(self.read(list)), 0);
        for (field, used) in [(0, 8 * named.integers), (4, SAVED_FLOATS + 16 * named.floats)] {
            self.emit(Inst::new(form::MOV.immediate).rm(list.offset(field)).immediate(used as i64));
        }
        for (field, place) in [(8, frame(Area::Incoming, named.stack)), (16, area)] {
            let address = self.temporary(Type::I64);
            self.unary(form::LEA.sized(64), address, place, 0);
            self.emit(Inst::store(Type::I64, list.offset(field), Reg::read(address)));
        }
    }
}
