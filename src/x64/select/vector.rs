//! Integer vector operations, and those that move lanes. A short vector has arbitrary bytes above it in its register.

use regalloc2::VReg;

use super::Selector;
use super::float::span;
use crate::ir::eval::Value;
use crate::ir::{Const, Op, Operand, Scalar, Type, Var};
use crate::x64::form::{self, Form};
use crate::x64::mir::{Inst, Reg, Rm};

/// The instruction for a binary operator on operands of type `ty`.
fn binary_form(op: Op, ty: Type) -> Form {
    let family = match op {
        Op::And => return form::VPAND.at(ty),
        Op::Or => return form::VPOR.at(ty),
        Op::Xor => return form::VPXOR.at(ty),
        Op::Shuffle => return form::VPSHUFB.at(ty),
        Op::SumAbsDiff => return form::VPSADBW.at(ty),
        Op::UMulLow => return form::VPMULUDQ.at(ty),
        Op::SMulLow => return form::VPMULDQ.at(ty),
        Op::Add => form::VPADD,
        Op::Sub => form::VPSUB,
        Op::Mul => form::VPMULL,
        Op::SMulH => form::VPMULH,
        Op::UMulH => form::VPMULHU,
        Op::MulAddPairs => form::VPMADD,
        Op::SMin => form::VPMINS,
        Op::SMax => form::VPMAXS,
        Op::UMin => form::VPMINU,
        Op::UMax => form::VPMAXU,
        Op::SAddSat => form::VPADDS,
        Op::UAddSat => form::VPADDUS,
        Op::SSubSat => form::VPSUBS,
        Op::USubSat => form::VPSUBUS,
        Op::UAvg => form::VPAVG,
        Op::Eq => form::VPCMPEQ,
        Op::ZipLow => form::VPUNPCKL,
        Op::ZipHigh => form::VPUNPCKH,
        Op::PackSigned => form::VPACKSS,
        Op::PackUnsigned => form::VPACKUS,
        Op::Shl => form::VPSLLV,
        Op::LShr => form::VPSRLV,
        Op::AShr => form::VPSRAV,
        _ => unreachable!("legalization removes {op:?} on {ty}"),
    };
    family.of(ty)
}

impl Selector<'_> {
    pub(super) fn vector(&mut self, op: Op, result: Var, operands: &[Operand]) {
        let (ty, to) = (self.type_of(result), self.vreg(result));
        let (a, b) = (operands[0], operands[operands.len() - 1]);
        let from = self.type_of(a);
        match (op, b.constant()) {
            (Op::Select, _) => self.select_lanes(result, a, operands[1], b),
            (Op::And, _) => match (self.operation(a), self.operation(b)) {
                (Some((Op::Not, &[inverted])), _) => self.lanewise(form::VPANDN.at(ty), Op::Not, to, inverted, b),
                (_, Some((Op::Not, &[inverted]))) => self.lanewise(form::VPANDN.at(ty), Op::Not, to, inverted, a),
                _ => self.lanewise(form::VPAND.at(ty), op, to, a, b),
            },
            (Op::Not, _) => self.lanewise(form::VPXOR.at(ty), Op::Xor, to, a, Operand::int(ty, -1)),
            (Op::Slt, _) => self.lanewise(form::VPCMPGT.of(ty), op, to, b, a),
            (Op::Shl, Some(Const { bits: 1, .. })) => {
                let value = self.read(a);
                self.binary(form::VPADD.of(ty), to, value, value, 0);
            }
            (Op::Shl, Some(amount)) => self.shift_by(form::VPSLL.of(ty), to, a, amount.signed()),
            (Op::LShr, Some(amount)) => self.shift_by(form::VPSRL.of(ty), to, a, amount.signed()),
            (Op::AShr, Some(amount)) => self.shift_by(form::VPSRA.of(ty), to, a, amount.signed()),
            (Op::Abs, _) => {
                let source = self.source(a, span(ty));
                self.unary(form::VPABS.of(ty), to, source, 0);
            }
            (Op::ZExt | Op::SExt, _) => {
                let families = [
                    [form::VPMOVZXB, form::VPMOVZXW, form::VPMOVZXD],
                    [form::VPMOVSXB, form::VPMOVSXW, form::VPMOVSXD],
                ];
                let source = self.source(a, span(ty) * from.bits() / ty.bits());
                self.unary(
                    families[usize::from(op == Op::SExt)][from.bits().ilog2() as usize - 3].of(ty),
                    to,
                    source,
                    0,
                );
            }
            (Op::SignBits, _) => {
                let source = self.read(a);
                self.unary(form::VMOVMSK.of(from), to, source, 0);
            }
            (Op::Permute, _) => self.lanewise(form::VPERMD, op, to, b, a),
            (Op::Splat, _) => {
                let source = match self.movable_load(a, from.bytes()) {
                    Some(address) => Rm::from(self.address(address)),
                    None => Reg::read(self.in_lowest_lane(a)).into(),
                };
                self.unary(form::VPBROADCAST.of(ty), to, source, 0);
            }
            (Op::Vector, _) => self.gather(result, operands),
            (Op::Lane, Some(index)) => self.lane(result, a, index.signed()),
            (Op::HighHalf, _) => self.high_half(result, a),
            (Op::Concat, _) if ty.bytes() == 32 => {
                let (low, high) = (self.read(a), self.source(b, 16));
                self.binary(form::VINSERTI128, to, low, high, 1);
            }
            (Op::Concat, Some(high)) if ty.bytes() == 16 && high.bits == 0 => {
                let low = self.source(a, 8);
                self.unary(form::VMOVQ, to, low, 0);
            }
            (Op::Concat, _) => {
                let halves = if ty.bytes() == 16 { Type::I64 } else { Type::I32 };
                self.lanewise(form::VPUNPCKL.of(halves), op, to, a, b);
            }
            _ => self.lanewise(binary_form(op, from), op, to, a, b),
        }
    }

    fn shift_by(&mut self, form: Form, result: VReg, value: Operand, amount: i64) {
        let value = self.read(value);
        self.emit(Inst::new(form).vvvv(Reg::write(result)).rm(value).immediate(amount));
    }

    fn select_lanes(&mut self, result: Var, mask: Operand, then: Operand, otherwise: Operand) {
        let ty = self.type_of(result);
        if let Some((Op::Not, &[inverted])) = self.operation(mask) {
            return self.select_lanes(result, inverted, otherwise, then);
        }
        if let Some(Value { bytes, .. }) = self.literal(mask).filter(|_| ty.bits() >= 32) {
            let chosen = bytes.chunks(4).enumerate().map(|(index, lane)| i64::from(lane[0] != 0) << index).sum();
            let (otherwise, then) = (self.read(otherwise), self.source(then, span(ty)));
            return self.binary(form::VPBLENDD.at(ty), self.vreg(result), otherwise, then, chosen);
        }
        let mask = self.value(mask);
        self.blend(result, mask, then, otherwise);
    }

    pub(super) fn blend(&mut self, result: Var, mask: VReg, then: Operand, otherwise: Operand) {
        let (ty, to, mask) = (self.type_of(result), self.vreg(result), Reg::read(mask));
        let is = |operand: Operand, value| operand.constant().is_some_and(|constant| constant.signed() == value);
        let (form, other) = match () {
            () if is(otherwise, 0) => (form::VPAND, then),
            () if is(then, 0) => (form::VPANDN, otherwise),
            () if is(then, -1) => (form::VPOR, otherwise),
            () => {
                let inst = Inst::new(form::VBLENDV.of(ty)).reg(Reg::write(to)).vvvv(self.read(otherwise));
                let inst = inst.rm(self.source(then, ty.bytes().max(16)));
                return self.emit(Inst { mask: Some(mask), ..inst });
            }
        };
        let other = self.source(other, ty.bytes().max(16));
        self.binary(form.at(ty), to, mask, other, 0);
    }

    fn in_lowest_lane(&mut self, scalar: Operand) -> VReg {
        let ty = self.type_of(scalar);
        if ty.is_float() {
            return self.value(scalar);
        }
        let vector = self.temporary(Type::F64);
        let source = self.source(scalar, ty.bytes().max(4));
        self.unary(form::VMOVD_IN.holding(ty), vector, source, 0);
        vector
    }

    /// A vector of at most 16 bytes, not all of them constant.
    fn gather(&mut self, result: Var, lanes: &[Operand]) {
        let (ty, to) = (self.type_of(result), self.vreg(result));
        // The zeros that come with the first lane, or with a start from zero, need no insertion.
        let zero = Operand::from(Const::new(ty.element(), 0));
        let cleared = ty.is_int() && ty.bits() >= 32;
        let mut vector = self.in_lowest_lane(lanes[0]);
        let last = lanes.iter().rposition(|&lane| !cleared || lane != zero).unwrap_or(0).max(1);
        for (index, &lane) in lanes.iter().enumerate().take(last + 1).skip(1) {
            let (form, position, bytes) = match ty.scalar {
                Scalar::F32 => (form::VINSERTPS, index << 4, 4),
                Scalar::F64 => (form::VPUNPCKL.of(ty), 0, 16),
                Scalar::I8 => (form::VPINSRB, index, 1),
                Scalar::I16 => (form::VPINSRW, index, 2),
                _ => (form::VPINSRD.sized(ty.bits()), index, ty.element().bytes()),
            };
            let (source, next) = (self.source(lane, bytes), if index == last { to } else { self.temporary(ty) });
            self.binary(form, next, Reg::read(vector), source, position as i64);
            vector = next;
        }
    }

    /// A lane of the lower 16 bytes.
    fn lane(&mut self, result: Var, vector: Operand, index: i64) {
        let (ty, to, vector) = (self.type_of(result), self.vreg(result), self.read(vector));
        let form = match ty.scalar {
            Scalar::F32 => return self.unary(form::VPSHUFD, to, vector, index),
            Scalar::F64 => return self.binary(form::VPUNPCKH.of(ty), to, vector, vector, 0),
            Scalar::I8 => form::VPEXTRB,
            Scalar::I16 => form::VPEXTRW,
            _ if index == 0 => form::VMOVD_OUT.sized(ty.bits()),
            _ => form::VPEXTRD.sized(ty.bits()),
        };
        self.emit(Inst::new(form).reg(vector).rm(Reg::write(to)).immediate(index));
    }

    fn high_half(&mut self, result: Var, vector: Operand) {
        let (ty, to) = (self.type_of(result), self.vreg(result));
        if let Some(address) = self.movable_load(vector, 2 * ty.bytes()) {
            let address = self.address(address).offset(ty.bytes() as i32);
            self.emit(Inst::load(ty, Reg::write(to), address));
        } else if ty.bytes() == 16 {
            let vector = self.read(vector);
            self.emit(Inst::new(form::VEXTRACTI128).reg(vector).rm(Reg::write(to)).immediate(1));
        } else {
            self.shift_by(form::VPSRLDQ, to, vector, ty.bytes().into());
        }
    }
}
