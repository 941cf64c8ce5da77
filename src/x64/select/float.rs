//! Float arithmetic and conversions, on scalars and vectors alike.

use regalloc2::VReg;

use super::Selector;
use crate::ir::{Const, Op, Operand, Scalar, Type, Var};
use crate::x64::form::{self, Form};
use crate::x64::mir::{Inst, Reg};

/// How much memory an instruction on `ty` reads: a scalar, or a whole register.
pub(super) fn span(ty: Type) -> u32 {
    if ty.is_vector() { ty.bytes().max(16) } else { ty.bytes() }
}

impl Selector<'_> {
    pub(super) fn float(&mut self, op: Op, result: Var, operands: &[Operand]) {
        let (ty, to) = (self.type_of(result), self.vreg(result));
        let (a, b) = (operands[0], operands[operands.len() - 1]);
        let from = self.type_of(a);
        let sign = 1 << (ty.bits() - 1);
        match op {
            Op::FAdd => self.lanewise(form::VADDPS.float(ty), op, to, a, b),
            Op::FSub => self.lanewise(form::VSUBPS.float(ty), op, to, a, b),
            Op::FMul => self.lanewise(form::VMULPS.float(ty), op, to, a, b),
            Op::FDiv => self.lanewise(form::VDIVPS.float(ty), op, to, a, b),
            Op::FMin => self.lanewise(form::VMINPS.float(ty), op, to, a, b),
            Op::FMax => self.lanewise(form::VMAXPS.float(ty), op, to, a, b),
            Op::FEq | Op::FNe | Op::FLt | Op::FLe => self.float_mask(op, to, a, b),
            Op::FNeg => self.with_mask(form::VXORPS, result, a, sign),
            Op::FAbs => self.with_mask(form::VANDPS, result, a, !sign),
            Op::Fma => self.fused(result, a, operands[1], b),
            Op::FFloor | Op::FCeil | Op::FTrunc => {
                const QUIET: i64 = 8;
                let mode = if op == Op::FFloor { 1 } else { 2 + i64::from(op == Op::FTrunc) };
                let form = if ty.scalar == Scalar::F32 { form::VROUNDPS } else { form::VROUNDPD };
                let source = self.source(a, ty.bytes().max(16));
                self.unary(form.at(ty), to, source, QUIET | mode);
            }
            Op::FSqrt => self.convert(form::VSQRTPS.float(ty), to, a, span(ty)),
            Op::FPExt => self.convert(form::VCVTPS2PD.float(from).at(ty), to, a, from.bytes()),
            Op::FPTrunc => self.convert(form::VCVTPS2PD.float(from), to, a, from.bytes()),
            Op::SIToFP if ty.is_vector() && ty.bits() == 32 => self.convert(form::VCVTDQ2PS.at(ty), to, a, span(ty)),
            Op::SIToFP if ty.is_vector() => self.convert(form::VCVTDQ2PD.at(ty), to, a, from.bytes()),
            Op::SIToFP => {
                // The instruction merges into a register, and must not wait for one.
                let (zero, source) = (self.read(Const::new(ty, 0).into()), self.source(a, from.bytes()));
                self.binary(form::VCVTSI2SS.float(ty).holding(from), to, zero, source, 0);
            }
            Op::FPToSI => {
                let form = match from.bits() {
                    _ if !from.is_vector() => form::VCVTTSS2SI.float(from).holding(ty),
                    32 => form::VCVTTPS2DQ.at(from),
                    _ => form::VCVTTPD2DQ.at(from),
                };
                let source = self.source(a, span(from));
                self.unary(form, to, source, 0);
            }
            _ => unreachable!("{op:?} is not a float operator"),
        }
    }

    /// `result = op(a, b)` in the vector registers.
    pub(super) fn lanewise(&mut self, form: Form, op: Op, result: VReg, a: Operand, b: Operand) {
        let bytes = span(self.type_of(a));
        let (a, b) = if op.is_commutative() { self.commute(a, b, bytes) } else { (a, b) };
        let (a, b) = (self.read(a), self.source(b, bytes));
        self.binary(form, result, a, b, 0);
    }

    /// An instruction with one source, of `bytes`. A scalar one merges into its source, which it waits for anyway.
    fn convert(&mut self, form: Form, result: VReg, operand: Operand, bytes: u32) {
        if self.type_of(operand).is_vector() {
            let source = self.source(operand, bytes);
            self.unary(form, result, source, 0);
        } else {
            let source = self.read(operand);
            self.binary(form, result, source, source, 0);
        }
    }

    pub(super) fn float_mask(&mut self, op: Op, mask: VReg, a: Operand, b: Operand) {
        let ty = self.type_of(a);
        let (predicate, reversed) = match op {
            Op::FEq => (0, 0),
            Op::FLt => (1, 14),
            Op::FLe => (2, 13),
            _ => (4, 4),
        };
        let (first, second) = self.commute(a, b, span(ty));
        let (left, right) = (self.read(first), self.source(second, span(ty)));
        self.binary(form::VCMPPS.float(ty), mask, left, right, if first == a { predicate } else { reversed });
    }

    fn with_mask(&mut self, form: Form, result: Var, operand: Operand, bits: u64) {
        let ty = self.type_of(result);
        let bytes = ty.bytes().max(16);
        let mask = Const::new(ty.with_lanes(bytes * 8 / ty.bits()), bits);
        let (value, mask) = (self.read(operand), self.source(mask.into(), bytes));
        self.binary(form.at(ty), self.vreg(result), value, mask, 0);
    }

    fn fused(&mut self, result: Var, a: Operand, b: Operand, addend: Operand) {
        let ty = self.type_of(result);
        let [(a, minus_a), (b, minus_b), (addend, minus_addend)] =
            [a, b, addend].map(|operand| match self.sole(operand) {
                Some((Op::FNeg, &[inner])) => (inner, true),
                _ => (operand, false),
            });
        let loads = |operand| self.movable_load(operand, span(ty)).is_some();
        let (a, b) = self.commute(a, b, span(ty));
        let (form, overwritten, middle, last) =
            if (loads(addend), self.reluctance(addend)) <= (loads(a), self.reluctance(a)) {
                (form::VFMADD231PS, addend, a, b)
            } else if loads(b) {
                (form::VFMADD132PS, a, addend, b)
            } else {
                (form::VFMADD213PS, a, b, addend)
            };
        let inst = Inst::new(form.fused(ty, minus_a != minus_b, minus_addend))
            .implicit(Reg::read(self.disposable(overwritten)));
        let inst = inst.reg(Reg::overwrite(self.vreg(result))).vvvv(self.read(middle)).rm(self.source(last, span(ty)));
        self.emit(inst);
    }

    /// A `bitcast` from one class of registers to the other.
    pub(super) fn cross(&mut self, result: Var, operand: Operand) {
        let (ty, to) = (self.type_of(result), self.vreg(result));
        let inst = if let Some(address) = self.movable_load(operand, ty.bytes()) {
            Inst::load(ty, Reg::write(to), self.address(address))
        } else if ty.is_vector() || ty.is_float() {
            Inst::new(form::VMOVD_IN.sized(8 * ty.bytes())).reg(Reg::write(to)).rm(self.read(operand))
        } else {
            Inst::new(form::VMOVD_OUT.sized(ty.bits())).reg(self.read(operand)).rm(Reg::write(to))
        };
        self.emit(inst);
    }
}
