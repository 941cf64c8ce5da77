//! Scalar integer operations. Those on fewer than 32 bits work on 32, and leave arbitrary bits above their own.

use super::Selector;
use super::constant::immediate;
use crate::ir::{Const, Op, Operand, Type, Var};
use crate::x64::form::{self, Alu, Form};
use crate::x64::mir::{Inst, Reg};
use crate::x64::registers::{RAX, RCX, RDX};

pub(super) fn alu(op: Op) -> Option<Alu> {
    Some(match op {
        Op::Add => form::ADD,
        Op::Sub => form::SUB,
        Op::And => form::AND,
        Op::Or => form::OR,
        Op::Xor => form::XOR,
        _ => return None,
    })
}

impl Selector<'_> {
    pub(super) fn integer(&mut self, op: Op, result: Var, operands: &[Operand]) {
        let (ty, to) = (self.type_of(result), self.vreg(result));
        let (a, b) = (operands[0], operands[operands.len() - 1]);
        if let Some(first) = self.survey[result].partner.filter(|&partner| self.precedes(partner, result)) {
            self.wanted[first.index()] = Some(self.block);
            return;
        }
        match op {
            Op::Add | Op::Sub => self.sum(op, result, a, b),
            Op::And => self.and(result, a, b),
            Op::Or | Op::Xor => self.two_address(op, result, a, b),
            Op::Mul if self.survey[result].partner.is_none() => self.multiply(result, a, b),
            Op::Mul | Op::UMulH | Op::SMulH => self.multiply_wide(op, result, a, b),
            Op::SDiv | Op::SRem | Op::UDiv | Op::URem | Op::Fraction => self.divide(op, result, a, b),
            Op::Shl | Op::LShr | Op::AShr | Op::RotL => self.shift(op, result, a, b),
            Op::Neg => self.in_place(form::NEG, result, a, 0),
            Op::Not => self.in_place(form::NOT, result, a, 0),
            Op::Bswap => self.in_place(form::BSWAP, result, a, 0),
            Op::Popcnt => self.map(form::POPCNT, result, a, 0),
            Op::Clz => self.map(form::LZCNT, result, a, 0),
            Op::Ctz => self.map(form::TZCNT, result, a, 0),
            Op::Trunc => self.in_place(form::AND.immediate, result, a, 1),
            Op::ZExt => self.zero_extend(result, a, self.type_of(a)),
            Op::SExt => {
                let bytes = self.type_of(a).bytes();
                let form = [form::MOVSX_BYTE, form::MOVSX_WORD, form::MOVSXD][bytes.ilog2() as usize];
                let source = self.source(a, bytes);
                self.unary(form.holding(ty), to, source, 0);
            }
            _ => unreachable!("legalization removes {op:?}"),
        }
    }

    /// The size of the register that holds `var`, in bytes.
    fn width(&self, var: Var) -> u32 {
        self.type_of(var).bytes().max(4)
    }

    /// An instruction that overwrites its one register operand.
    fn in_place(&mut self, form: Form, result: Var, operand: Operand, immediate: i64) {
        let inst = Inst::new(form.holding(self.type_of(result))).implicit(Reg::read(self.disposable(operand)));
        self.emit(inst.rm(Reg::overwrite(self.vreg(result))).immediate(immediate));
    }

    /// An instruction with a source and a separate destination.
    fn map(&mut self, form: Form, result: Var, operand: Operand, immediate: i64) {
        let source = self.source(operand, self.width(result));
        self.unary(form.holding(self.type_of(result)), self.vreg(result), source, immediate);
    }

    /// An instruction that overwrites `a`.
    fn combine(&mut self, form: Form, result: Var, a: Operand, b: Operand) {
        let (a, b) = (self.disposable(a), self.source(b, self.width(result)));
        let inst = Inst::new(form.holding(self.type_of(result))).implicit(Reg::read(a));
        self.emit(inst.reg(Reg::overwrite(self.vreg(result))).rm(b));
    }

    fn zero_extend(&mut self, result: Var, operand: Operand, from: Type) {
        let source = self.source(operand, from.bytes());
        self.emit(Inst::load(from, Reg::write(self.vreg(result)), source));
    }

    fn two_address(&mut self, op: Op, result: Var, a: Operand, b: Operand) {
        let forms = alu(op).expect("it has two-address forms");
        let (a, b) = if op == Op::Sub { (a, b) } else { self.commute(a, b, self.width(result)) };
        // A narrow mask must not set the bits above it.
        let narrow = b.constant().filter(|constant| constant.ty.bits() < 32).map(|constant| constant.bits as i64);
        match narrow.or(immediate(b)) {
            Some(value) => self.in_place(forms.immediate, result, a, value),
            None => self.combine(forms.from_memory, result, a, b),
        }
    }

    /// `lea` needs no copy of an operand that lives on. It becomes `add` later where that is shorter.
    fn lea(&mut self, op: Op, result: Var, a: Operand, b: Operand) -> Option<()> {
        let sum = self.effective(op, &[a, b])?;
        self.unary(form::LEA.holding(self.type_of(result)), self.vreg(result), sum, 0);
        Some(())
    }

    fn sum(&mut self, op: Op, result: Var, a: Operand, b: Operand) {
        let carried =
            self.carry(op, result, a, b).is_some() || (op == Op::Add && self.carry(op, result, b, a).is_some());
        if carried {
            return;
        }
        // Unlike `lea`, `add` can read a load or a spilled invariant from memory.
        let loads = |operand: Operand, other: Operand| {
            let invariant = operand.var().is_some() && self.is_invariant(operand) && self.sole(other).is_none();
            let in_memory = invariant || self.movable_load(operand, self.width(result)).is_some();
            in_memory && other.var().is_some() && !self.reluctance(other).0
        };
        if loads(a, b) || loads(b, a) || self.lea(op, result, a, b).is_none() {
            self.two_address(op, result, a, b);
        }
    }

    fn and(&mut self, result: Var, a: Operand, b: Operand) {
        let (ty, to) = (self.type_of(result), self.vreg(result));
        for (value, mask) in [(a, b), (b, a)] {
            let low =
                [Type::I8, Type::I16, Type::I32].into_iter().find(|low| mask == Const::new(ty, low.mask()).into());
            if let Some(low) = low.filter(|low| low.bits() < ty.bits()) {
                return self.zero_extend(result, value, low);
            }
            let lowest_bit = match self.sole(mask) {
                Some((Op::Not, &[inverted])) if value.var().is_some() => {
                    let (inverted, value) = (self.read(inverted), self.source(value, self.width(result)));
                    return self.binary(form::ANDN.holding(ty), to, inverted, value, 0);
                }
                Some((Op::Add, &[x, step])) if x == value && immediate(step) == Some(-1) => form::BLSR,
                Some((Op::Sub, &[x, step])) if x == value && immediate(step) == Some(1) => form::BLSR,
                Some((Op::Neg, &[x])) if x == value => form::BLSI,
                _ => continue,
            };
            let value = self.read(value);
            return self.emit(Inst::new(lowest_bit.holding(ty)).vvvv(Reg::write(to)).rm(value));
        }
        self.two_address(Op::And, result, a, b);
    }

    fn multiply(&mut self, result: Var, a: Operand, b: Operand) {
        let (a, b) = self.commute(a, b, self.width(result));
        match (b.constant(), immediate(b)) {
            (Some(factor), _) if factor.bits.is_power_of_two() => {
                self.shift(Op::Shl, result, a, Operand::int(factor.ty, factor.bits.ilog2().into()));
            }
            (_, Some(3 | 5 | 9)) => self.lea(Op::Mul, result, a, b).expect("the factor is one more than a scale"),
            (_, Some(factor)) => self.map(form::IMUL_IMMEDIATE, result, a, factor),
            _ => self.combine(form::IMUL, result, a, b),
        }
    }

    /// The registers of `result` and of the other half that its instruction gives.
    fn halves(&mut self, result: Var, is_upper: bool) -> [regalloc2::VReg; 2] {
        let other = match self.survey[result].partner {
            Some(partner) => self.vreg(partner),
            None => self.temporary(self.type_of(result)),
        };
        if is_upper { [other, self.vreg(result)] } else { [self.vreg(result), other] }
    }

    fn multiply_wide(&mut self, op: Op, result: Var, a: Operand, b: Operand) {
        let partner = self.survey[result].partner.and_then(|partner| self.operation(partner.into()));
        let signed = op == Op::SMulH || matches!(partner, Some((Op::SMulH, _)));
        let [low, high] = self.halves(result, op != Op::Mul);
        let (a, b) = self.commute(a, b, 8);
        let (a, b) = (self.value(a), self.source(b, 8));
        let inst = if signed {
            let inst = Inst::new(form::IMUL_WIDE.sized(64)).implicit(Reg::read_from(a, RAX));
            inst.implicit(Reg::write_to(low, RAX)).implicit(Reg::write_to(high, RDX))
        } else {
            Inst::new(form::MULX.sized(64)).implicit(Reg::read_from(a, RDX)).reg(Reg::write(high)).vvvv(Reg::write(low))
        };
        self.emit(inst.rm(b));
    }

    fn divide(&mut self, op: Op, result: Var, a: Operand, b: Operand) {
        let ty = self.type_of(result);
        let signed = matches!(op, Op::SDiv | Op::SRem);
        let [quotient, remainder] = self.halves(result, matches!(op, Op::SRem | Op::URem));
        let (dividend, divisor) = (self.disposable(a), self.source(b, ty.bytes()));
        let extension = if signed { self.temporary(ty) } else { self.materialize(Const::new(ty, 0)) };
        if signed {
            let extend = Inst::new(form::CDQ.holding(ty)).implicit(Reg::read_from(dividend, RAX));
            self.emit(extend.implicit(Reg::write_to(extension, RDX)));
        }
        let (low, high) = if op == Op::Fraction { (extension, dividend) } else { (dividend, extension) };
        let mut inst = Inst::new(if signed { form::IDIV } else { form::DIV }.holding(ty)).rm(divisor);
        inst.implicit.extend([Reg::read_from(low, RAX), Reg::read_from(high, RDX)]);
        inst.implicit.extend([Reg::write_to(quotient, RAX), Reg::write_to(remainder, RDX)]);
        self.emit(inst);
    }

    fn shift(&mut self, op: Op, result: Var, value: Operand, amount: Operand) {
        let (ty, to) = (self.type_of(result), self.vreg(result));
        let last = u64::from(ty.bits().max(32) - 1);
        if let Some(bits) = amount.constant().map(|amount| (amount.bits & last) as i64) {
            return match op {
                Op::RotL => self.map(form::RORX, result, value, -bits & last as i64),
                Op::Shl if bits == 1 || (matches!(bits, 2 | 3) && self.reluctance(value).0) => {
                    self.lea(op, result, value, Operand::int(ty, bits)).expect("the amount is that of a scale");
                }
                Op::Shl => self.in_place(form::SHL, result, value, bits),
                Op::LShr => self.in_place(form::SHR, result, value, bits),
                _ => self.in_place(form::SAR, result, value, bits),
            };
        }
        let amount = self.value(self.unmasked(amount, last));
        let form = match op {
            Op::Shl => form::SHLX,
            Op::LShr => form::SHRX,
            Op::AShr => form::SARX,
            _ => {
                let rotate = Inst::new(form::ROL_CL.holding(ty)).implicit(self.read(value));
                return self.emit(rotate.implicit(Reg::read_from(amount, RCX)).rm(Reg::overwrite(to)));
            }
        };
        let value = self.source(value, ty.bytes());
        self.binary(form.holding(ty), to, Reg::read(amount), value, 0);
    }

    /// The amount of a shift, without the operations that leave its bits under `last` as they are.
    fn unmasked(&self, amount: Operand, last: u64) -> Operand {
        match self.sole(amount) {
            Some((Op::And, &[inner, Operand::Const(mask)])) if mask.bits & last == last => self.unmasked(inner, last),
            Some((Op::ZExt | Op::SExt | Op::Trunc, &[inner])) => self.unmasked(inner, last),
            _ => amount,
        }
    }
}
