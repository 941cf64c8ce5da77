//! Comparisons in the flags, and what reads them: `setcc`, `cmov` and additions with carry.

use regalloc2::VReg;

use super::Selector;
use super::constant::immediate;
use crate::ir::{Const, Op, Operand, Shape, Type, Var};
use crate::x64::form::{self, Cond};
use crate::x64::mir::{Action, Inst, Reg, Rm};

impl<'a> Selector<'a> {
    /// Sets the flags from an `i1`, and returns the condition under which it holds.
    pub(super) fn condition(&mut self, operand: Operand) -> Cond {
        let alone = operand.var().is_some_and(|var| self.survey[var].uses == 1);
        match self.repeatable(operand) {
            Some((op, &[a, b])) if op.is_comparison() => self.compare(op, a, b, alone),
            Some((Op::Xor, &[inner, Operand::Const(Const { bits: 1, .. })])) => self.condition(inner).negated(),
            Some((Op::Trunc, &[wide])) => self.test(wide, Operand::int(self.type_of(wide), 1), alone),
            Some((Op::And, &[a, b])) if alone => self.test(a, b, false),
            _ => self.test(operand, operand, false),
        }
    }

    /// The operation behind an `i1`, if doing it here is better than keeping its result in a register.
    pub(super) fn repeatable(&self, operand: Operand) -> Option<(Op, &'a [Operand])> {
        let (var, (op, operands)) = (operand.var()?, self.operation(operand)?);
        let home = self.definitions.block(var);
        let cheap = self.survey[var].uses == 1 || operands.iter().any(|operand| operand.constant().is_some());
        let same_loop = self.nesting.loop_index(home) == self.nesting.loop_index(self.block);
        (home == self.block || (cheap && same_loop)).then_some((op, operands))
    }

    /// A comparison that is `alone` is made just once, so it may take in a load.
    fn compare(&mut self, op: Op, a: Operand, b: Operand, alone: bool) -> Cond {
        if op.shape() == Shape::FloatCompare {
            return self.compare_floats(op, a, b, alone);
        }
        let cond = match op {
            Op::Eq => Cond::EQUAL,
            Op::Ne => Cond::NOT_EQUAL,
            Op::Slt => Cond::LESS,
            Op::Sle => Cond::LESS_EQUAL,
            Op::Ult => Cond::BELOW,
            _ => Cond::BELOW_EQUAL,
        };
        let (a, b, cond) = self.narrowed(a, b, cond).unwrap_or((a, b, cond));
        let bytes = self.type_of(a).bytes();
        let loads = |operand| alone && self.movable_load(operand, bytes).is_some();
        let swap = a.constant().is_some() || (b.constant().is_none() && loads(a) && !loads(b));
        let (a, b, cond) = if swap { (b, a, cond.swapped()) } else { (a, b, cond) };
        let bits = self.compared_bits(a, b, cond);
        match (immediate(b), self.sole(a)) {
            (Some(0), Some((Op::And, &[x, y]))) if alone && cond.is_equality() => {
                self.test(x, y, true);
            }
            (Some(0), _) if !loads(a) => {
                let value = self.read(a);
                self.emit(Inst::from(Action::Idiom(form::TEST.sized(bits))).reg(value));
                return cond.against_zero();
            }
            (Some(value), _) => {
                let bits = if loads(a) { 8 * bytes } else { bits };
                let a = self.compared(a, alone && bits == 8 * bytes);
                self.emit(Inst::new(form::CMP.immediate.sized(bits)).rm(a).immediate(value));
            }
            (None, _) => {
                let bits = if loads(b) { 8 * bytes } else { bits };
                let (a, b) = (self.read(a), self.compared(b, alone && bits == 8 * bytes));
                self.emit(Inst::new(form::CMP.from_memory.sized(bits)).reg(a).rm(b));
            }
        }
        cond
    }

    /// The same comparison of two bytes, if it is one of their extensions.
    fn narrowed(&self, a: Operand, b: Operand, cond: Cond) -> Option<(Operand, Operand, Cond)> {
        let extension = [a, b].into_iter().find_map(|operand| self.sole(operand)).map(|(op, _)| op)?;
        let byte = |operand: Operand| match (operand, self.operation(operand)) {
            (Operand::Const(wide), _) => {
                let fits = if extension == Op::ZExt { wide.bits < 256 } else { i8::try_from(wide.signed()).is_ok() };
                fits.then(|| Const::new(Type::I8, wide.bits).into())
            }
            (_, Some((op, &[inner]))) if op == extension && self.type_of(inner) == Type::I8 => {
                // The byte must not stay alive beside its extension, nor be loaded twice.
                let shared =
                    self.survey.root(operand) == self.survey.root(inner) && self.movable_load(inner, 1).is_none();
                (shared || self.sole(operand).is_some()).then_some(inner)
            }
            _ => None,
        };
        match extension {
            Op::ZExt => Some((byte(a)?, byte(b)?, cond.unsigned())),
            Op::SExt => Some((byte(a)?, byte(b)?, cond)),
            _ => None,
        }
    }

    /// Whole registers are compared where their upper bits allow.
    fn compared_bits(&self, a: Operand, b: Operand, cond: Cond) -> u32 {
        let bits = self.type_of(a).bits();
        let clean = self.survey.significant(a) <= bits && immediate(b).is_some_and(|value| value >= 0);
        if bits == 1 || (bits == 16 && clean && !cond.is_signed()) { 32 } else { bits }
    }

    fn compared(&mut self, operand: Operand, alone: bool) -> Rm {
        if alone { self.source(operand, self.type_of(operand).bytes()) } else { self.read(operand).into() }
    }

    /// Sets the flags from `a & b`, and returns the condition that it is not zero.
    fn test(&mut self, a: Operand, b: Operand, alone: bool) -> Cond {
        let ty = self.type_of(a);
        let (a, b) = if a.constant().is_some() { (b, a) } else { (a, b) };
        let bits = if ty == Type::I1 { 32 } else { ty.bits() };
        let inst = match immediate(b) {
            Some(mask) => {
                let bits = if (0..=255).contains(&mask) { 8 } else { bits };
                Inst::new(form::TEST_IMMEDIATE.sized(bits)).rm(self.compared(a, alone)).immediate(mask)
            }
            None if a == b => Inst::from(Action::Idiom(form::TEST.sized(bits))).reg(self.read(a)),
            None => Inst::new(form::TEST.sized(bits)).reg(self.read(b)).rm(self.compared(a, alone)),
        };
        self.emit(inst);
        Cond::NOT_EQUAL
    }

    fn compare_floats(&mut self, op: Op, a: Operand, b: Operand, alone: bool) -> Cond {
        let ty = self.type_of(a);
        if matches!(op, Op::FEq | Op::FNe) {
            // In the flags these would take two conditions, one for NaN.
            let (mask, bits) = (self.temporary(ty), self.temporary(Type::I32));
            self.float_mask(op, mask, a, b);
            self.emit(Inst::new(form::VMOVD_OUT).reg(Reg::read(mask)).rm(Reg::write(bits)));
            self.emit(Inst::from(Action::Idiom(form::TEST)).reg(Reg::read(bits)));
            return Cond::NOT_EQUAL;
        }
        let (b, a) = (self.read(b), self.compared(a, alone));
        self.emit(Inst::new(if ty == Type::F32 { form::VUCOMISS } else { form::VUCOMISD }).reg(b).rm(a));
        if op == Op::FLt { Cond::ABOVE } else { Cond::ABOVE_EQUAL }
    }

    /// A comparison as 0 or 1. Clearing the register first spares `setcc` a wait for its last value.
    pub(super) fn truth(&mut self, result: Var, op: Op, operands: &[Operand]) {
        let zero = self.materialize(Const::new(Type::I32, 0));
        let cond = self.compare(op, operands[0], operands[1], true);
        self.emit(Inst::new(form::SETCC.when(cond)).implicit(Reg::read(zero)).rm(Reg::overwrite(self.vreg(result))));
    }

    /// A scalar `select`.
    pub(super) fn choose(&mut self, result: Var, operands: &[Operand]) {
        let &[condition, then, otherwise] = operands else { unreachable!("select has three operands") };
        let ty = self.type_of(result);
        if ty.is_float() {
            let mask = self.scalar_mask(condition, ty);
            return self.blend(result, mask, then, otherwise);
        }
        let rank = |operand| (self.movable_load(operand, ty.bytes().max(4)).is_some(), self.reluctance(operand));
        let negate = rank(then) < rank(otherwise);
        let (moved, kept) = if negate { (otherwise, then) } else { (then, otherwise) };
        let (kept, moved) = (self.disposable(kept), self.source(moved, ty.bytes().max(4)));
        let cond = self.condition(condition);
        let cmov = form::CMOV.when(if negate { cond.negated() } else { cond }).holding(ty);
        self.emit(Inst::new(cmov).implicit(Reg::read(kept)).reg(Reg::overwrite(self.vreg(result))).rm(moved));
    }

    /// An `i1` as a mask over a float of type `ty`.
    fn scalar_mask(&mut self, condition: Operand, ty: Type) -> VReg {
        let mask = self.temporary(ty);
        match self.repeatable(condition) {
            Some((op, &[a, b])) if op.shape() == Shape::FloatCompare && self.type_of(a) == ty => {
                self.float_mask(op, mask, a, b);
            }
            _ => {
                let (bit, ones) = (self.read(condition), self.temporary(Type::I64));
                self.emit(Inst::new(form::NEG.sized(64)).implicit(bit).rm(Reg::overwrite(ones)));
                self.unary(form::VMOVD_IN.sized(64), mask, Reg::read(ones), 0);
            }
        }
        mask
    }

    /// Adds or subtracts the truth of an unsigned `<` as a carry, if `bit` is that.
    pub(super) fn carry(&mut self, op: Op, result: Var, value: Operand, bit: Operand) -> Option<()> {
        let (Op::ZExt, &[truth]) = self.sole(bit)? else { return None };
        let (Op::Ult, &[a, b]) = self.sole(truth)? else { return None };
        let bits = self.type_of(a).bits();
        let (value, addend) = match self.sole(value) {
            Some((inner, &[x, y])) if inner == op && y.var().is_some() => (x, Some(y)),
            _ => (value, None),
        };
        let (value, addend) = (self.disposable(value), addend.map(|addend| self.read(addend)));
        let compare = match immediate(b) {
            Some(limit) => Inst::new(form::CMP.immediate.sized(bits)).rm(self.read(a)).immediate(limit),
            None => Inst::new(form::CMP.from_memory.sized(bits)).reg(self.read(a)).rm(self.source(b, bits / 8)),
        };
        self.emit(compare);
        let (alu, ty) = (if op == Op::Add { form::ADC } else { form::SBB }, self.type_of(result));
        let sum = Reg::overwrite(self.vreg(result));
        let inst = match addend {
            Some(addend) => Inst::new(alu.from_memory.holding(ty)).reg(sum).rm(addend),
            None => Inst::new(alu.immediate.holding(ty)).rm(sum),
        };
        self.emit(inst.implicit(Reg::read(value)));
        Some(())
    }
}
