//! Expressions: as values, as truth values, and as branches.

use super::state::{Lowering, Value, long};
use crate::front::c::ast::{BinaryOp, Builtin, Comparison, Expr, ExprKind, Update};
use crate::front::c::types::Type;
use crate::ir::{self, BlockId, Const, Edge, Kind, Op, Operand, Terminator};

/// What decides whether `expr` is zero, with the hints and widening conversions around it taken off.
fn essence(expr: &Expr) -> &Expr {
    match &expr.kind {
        ExprKind::Builtin(Builtin::Expect(_), operands) => essence(&operands[0]),
        ExprKind::Convert(inner) if keeps_truth(&inner.ty, &expr.ty) => essence(inner),
        _ => expr,
    }
}

fn keeps_truth(from: &Type, to: &Type) -> bool {
    to.is_bool() || (from.is_int() && to.is_int() && from.size() <= to.size())
}

/// Whether `__builtin_expect` says that `test` usually holds.
pub fn expectation(test: &Expr) -> Option<bool> {
    match &test.kind {
        ExprKind::Builtin(Builtin::Expect(likely), _) => Some(*likely),
        ExprKind::Convert(inner) => expectation(inner),
        ExprKind::Not(inner) => expectation(inner).map(|likely| !likely),
        ExprKind::Compare(comparison @ (Comparison::Eq | Comparison::Ne), operands) => {
            let expected = expectation(&operands[0]).filter(|_| operands[1].as_int() == Some(0))?;
            Some(expected == (*comparison == Comparison::Ne))
        }
        ExprKind::And(operands) | ExprKind::Or(operands) => {
            let decisive = matches!(test.kind, ExprKind::Or(_));
            let [left, right] = operands.each_ref().map(expectation);
            if left == Some(decisive) || right == Some(decisive) { Some(decisive) } else { left.and(right) }
        }
        _ => None,
    }
}

impl Lowering<'_> {
    pub fn scalar(&mut self, expr: &Expr) -> Operand {
        self.value(expr).operand()
    }

    pub fn value(&mut self, expr: &Expr) -> Value {
        let outer = std::mem::replace(&mut self.b.loc, expr.loc);
        let value = self.evaluate(expr);
        self.b.loc = outer;
        value
    }

    /// Evaluates `expr` only for its effects.
    pub fn effects(&mut self, expr: &Expr) {
        match &expr.kind {
            ExprKind::Update(update) => self.at(expr.loc, |this| this.update(update, false)),
            _ => self.value(expr),
        };
    }

    fn evaluate(&mut self, expr: &Expr) -> Value {
        let ty = &expr.ty;
        match &expr.kind {
            &ExprKind::Int(value) => match ty.machine() {
                Some(machine) => Value::Scalar(Operand::int(machine, value as i64)),
                None => Value::Wide([long(value as i64), long((value >> 64) as i64)]),
            },
            &ExprKind::Float(value) => {
                if ty.is_exotic() {
                    self.unsupported(format!("a `{ty}` constant"));
                    return Value::zero(ty);
                }
                Value::build(ty, |machine| Const::float(machine, value).into())
            }
            ExprKind::Read(place) => {
                let found = self.place(place);
                self.read(found, &place.ty)
            }
            ExprKind::Address(place) => Value::Scalar(self.address(place)),
            ExprKind::Convert(inner) => self.conversion(inner, ty),
            ExprKind::Narrow(inner, width) => {
                let value = self.scalar(inner);
                self.extend_bits(value, *width, ty)
            }
            ExprKind::Negate(inner) | ExprKind::Complement(inner) => {
                let value = self.value(inner);
                self.unary(matches!(expr.kind, ExprKind::Negate(_)), value, ty)
            }
            ExprKind::Binary(op, operands) => self.binary(*op, operands, ty),
            ExprKind::Not(_) | ExprKind::Compare(..) | ExprKind::And(_) | ExprKind::Or(_) => {
                let holds = self.truth(expr);
                Value::Scalar(self.b.resize(holds, ir::Type::I32, false))
            }
            ExprKind::Offset(op, operands) => Value::Scalar(self.pointer_offset(*op, operands)),
            ExprKind::Conditional(operands) => self.conditional(operands, ty),
            ExprKind::Comma(operands) => {
                self.effects(&operands[0]);
                self.value(&operands[1])
            }
            ExprKind::Assign(operands) => self.assignment(operands),
            ExprKind::Update(update) => self.update(update, update.yields_old),
            ExprKind::Old => self.update[0],
            ExprKind::Operand => self.update[1],
            ExprKind::Call(callee, arguments) => self.call(callee, arguments, ty),
            ExprKind::Builtin(builtin, arguments) => self.builtin(*builtin, arguments, ty),
            ExprKind::Block(statements, last, array) => {
                statements.iter().for_each(|statement| self.statement(statement));
                let value = self.value(last);
                array.inspect(|&array| self.release(array));
                self.snapshot(value)
            }
            ExprKind::Unsupported(construct) => {
                self.unsupported(construct);
                Value::zero(ty)
            }
            ExprKind::Local(_)
            | ExprKind::Global(_)
            | ExprKind::Deref(_)
            | ExprKind::Member(..)
            | ExprKind::Literal(..) => {
                unreachable!("the parser makes every read explicit")
            }
        }
    }

    /// Whether overflow in `ty` is undefined.
    fn is_strict(&self, ty: &Type) -> bool {
        ty.is_signed() && !self.program.options.wrapv
    }

    fn unary(&mut self, negates: bool, value: Value, ty: &Type) -> Value {
        match value {
            Value::Wide(halves) if negates => Value::Wide(self.wide_negate(halves)),
            Value::Wide(halves) => Value::Wide(halves.map(|half| self.b.op(Op::Not, &[half]))),
            _ => {
                let op = if ty.is_float() {
                    Op::FNeg
                } else if negates {
                    Op::Neg
                } else {
                    Op::Not
                };
                let strict = negates && self.is_strict(ty);
                Value::build(ty, |machine| self.compute(op, machine, &[value.operand()], strict))
            }
        }
    }

    fn binary(&mut self, op: BinaryOp, operands: &[Expr; 2], ty: &Type) -> Value {
        let (left, right) = (self.value(&operands[0]), self.value(&operands[1]));
        let Some(machine) = ty.machine() else { return self.wide_binary(op, operands, left, right) };
        let (left, mut right) = (left.operand(), right.operands()[0]);
        let by_kind = |float, signed, unsigned| {
            if ty.is_float() {
                float
            } else if ty.is_signed() {
                signed
            } else {
                unsigned
            }
        };
        let strict = match op {
            BinaryOp::Add | BinaryOp::Sub | BinaryOp::Mul => self.is_strict(ty),
            BinaryOp::Shl | BinaryOp::Shr => {
                right = self.b.resize(right, machine, false);
                right.constant().is_none_or(|amount| amount.bits >= machine.bits().into())
            }
            _ => false,
        };
        let op = match op {
            BinaryOp::Add => by_kind(Op::FAdd, Op::Add, Op::Add),
            BinaryOp::Sub => by_kind(Op::FSub, Op::Sub, Op::Sub),
            BinaryOp::Mul => by_kind(Op::FMul, Op::Mul, Op::Mul),
            BinaryOp::Div => by_kind(Op::FDiv, Op::SDiv, Op::UDiv),
            BinaryOp::Rem if ty.is_signed() => Op::SRem,
            BinaryOp::Rem => Op::URem,
            BinaryOp::And => Op::And,
            BinaryOp::Or => Op::Or,
            BinaryOp::Xor => Op::Xor,
            BinaryOp::Shl => Op::Shl,
            BinaryOp::Shr if ty.is_signed() => Op::AShr,
            BinaryOp::Shr => Op::LShr,
        };
        Value::Scalar(self.compute(op, machine, &[left, right], strict))
    }

    fn pointer_offset(&mut self, op: BinaryOp, operands: &[Expr; 3]) -> Operand {
        let [pointer, index, stride] = operands.each_ref().map(|operand| self.scalar(operand));
        let strict = self.is_strict(&Type::LONG);
        let bytes = self.compute(Op::Mul, ir::Type::I64, &[index, stride], strict);
        self.compute(if op == BinaryOp::Add { Op::Add } else { Op::Sub }, ir::Type::I64, &[pointer, bytes], strict)
    }

    fn assignment(&mut self, [target, source]: &[Expr; 2]) -> Value {
        // The order is unspecified, and this is gcc's: it shows when a call changes what the target depends on.
        let (place, value) = if matches!(source.kind, ExprKind::Call(..)) {
            (self.place(target), self.value(source))
        } else {
            let value = self.value(source);
            (self.place(target), value)
        };
        self.write(place, &target.ty, value)
    }

    fn update(&mut self, Update { target, operand, formula, .. }: &Update, yields_old: bool) -> Value {
        let operand = self.value(operand);
        let place = self.place(target);
        let old = self.read(place, &target.ty);
        let kept = yields_old.then(|| self.snapshot(old));
        self.update = [old, operand];
        let new = self.value(formula);
        let new = self.write(place, &target.ty, new);
        kept.unwrap_or(new)
    }

    /// A block whose parameters make up a value of type `ty`.
    pub fn join(&mut self, ty: &Type) -> (BlockId, Value) {
        let block = self.new_block();
        let value = Value::build(ty, |ty| {
            let param = self.b.function.add_var(ty, None);
            self.b.function.blocks[block].params.push(param);
            param.into()
        });
        (block, value)
    }

    pub fn jump_with(&mut self, target: BlockId, value: Value) {
        self.b.jump(Edge { target, arguments: value.operands().to_vec() });
    }

    fn conditional(&mut self, [test, then, otherwise]: &[Expr; 3], ty: &Type) -> Value {
        let (blocks, (join, result)) = ([self.new_block(), self.new_block()], self.join(ty));
        self.branch(test, blocks[0], blocks[1]);
        let (outer, expected) = (self.cold, expectation(test));
        for (block, arm, taken) in [(blocks[0], then, true), (blocks[1], otherwise, false)] {
            self.cold = outer || expected == Some(!taken);
            self.enter(block);
            let value = self.value(arm);
            self.jump_with(join, value);
        }
        self.cold = outer;
        self.enter(join);
        result
    }

    /// Ends the block with a jump to `then` if `test` holds, and else to `otherwise`.
    pub fn branch(&mut self, test: &Expr, then: BlockId, otherwise: BlockId) {
        let test = essence(test);
        match &test.kind {
            ExprKind::Not(inner) => self.branch(inner, otherwise, then),
            ExprKind::And(operands) | ExprKind::Or(operands) => {
                let second = self.new_block();
                match test.kind {
                    ExprKind::And(_) => self.branch(&operands[0], second, otherwise),
                    _ => self.branch(&operands[0], then, second),
                }
                self.enter(second);
                self.branch(&operands[1], then, otherwise);
            }
            _ => self.at(test.loc, |this| match this.truth(test) {
                Operand::Const(holds) => this.b.jump(if holds.bits != 0 { then } else { otherwise }),
                holds => this.b.branch(holds, then, otherwise),
            }),
        }
    }

    /// Whether `test` is not zero, as an `i1`.
    pub fn truth(&mut self, test: &Expr) -> Operand {
        let test = essence(test);
        self.at(test.loc, |this| match &test.kind {
            ExprKind::Compare(comparison, operands) => {
                let [left, right] = operands.each_ref().map(|operand| this.value(operand));
                this.compare(*comparison, left, right, &operands[0].ty)
            }
            ExprKind::Not(inner) => match &essence(inner).kind {
                ExprKind::Not(twice) => this.truth(twice),
                ExprKind::Compare(..) | ExprKind::And(_) | ExprKind::Or(_) => {
                    let holds = this.truth(inner);
                    this.b.op(Op::Not, &[holds])
                }
                _ => this.compare_with_zero(Comparison::Eq, essence(inner)),
            },
            ExprKind::And(operands) | ExprKind::Or(operands) => {
                this.logical(matches!(test.kind, ExprKind::Or(_)), operands)
            }
            _ => this.compare_with_zero(Comparison::Ne, test),
        })
    }

    fn logical(&mut self, decisive: bool, [left, right]: &[Expr; 2]) -> Operand {
        let [decided, second, join] = [(); 3].map(|()| self.new_block());
        let result = self.b.function.add_var(ir::Type::I1, None);
        self.b.function.blocks[join].params.push(result);
        if decisive {
            self.branch(left, decided, second)
        } else {
            self.branch(left, second, decided)
        }
        self.enter(decided);
        self.jump_with(join, Value::Scalar(Operand::int(ir::Type::I1, decisive.into())));
        self.enter(second);
        let holds = self.truth(right);
        self.jump_with(join, Value::Scalar(holds));
        self.enter(join);
        result.into()
    }

    fn compare_with_zero(&mut self, comparison: Comparison, expr: &Expr) -> Operand {
        let value = self.value(expr);
        self.compare(comparison, value, Value::zero(&expr.ty), &expr.ty)
    }

    fn compare(&mut self, comparison: Comparison, left: Value, right: Value, ty: &Type) -> Operand {
        let (float, signed, unsigned) = match comparison {
            Comparison::Gt => return self.compare(Comparison::Lt, right, left, ty),
            Comparison::Ge => return self.compare(Comparison::Le, right, left, ty),
            Comparison::Eq => (Op::FEq, Op::Eq, Op::Eq),
            Comparison::Ne => (Op::FNe, Op::Ne, Op::Ne),
            Comparison::Lt => (Op::FLt, Op::Slt, Op::Ult),
            Comparison::Le => (Op::FLe, Op::Sle, Op::Ule),
        };
        let op = if ty.is_float() {
            float
        } else if ty.is_signed() {
            signed
        } else {
            unsigned
        };
        match (left, right) {
            (Value::Wide(left), Value::Wide(right)) => self.wide_compare(op, unsigned, left, right),
            _ => self.b.op(op, &[left.operand(), right.operand()]),
        }
    }

    fn builtin(&mut self, builtin: Builtin, arguments: &[Expr], ty: &Type) -> Value {
        let operands: Vec<Operand> = arguments.iter().map(|argument| self.scalar(argument)).collect();
        match builtin {
            Builtin::Op(op) => return Value::build(ty, |machine| self.b.compute(op, machine, &operands)),
            Builtin::Expect(_) => return Value::Scalar(operands[0]),
            Builtin::Alloca => return Value::Scalar(self.b.value(Kind::Alloca, ir::Type::I64, &operands)),
            Builtin::VaArg => return self.variadic_argument(operands[0], ty),
            Builtin::Prefetch => self.b.effect(Kind::Prefetch, &operands),
            Builtin::VaStart => self.b.effect(Kind::VaStart, &operands),
            Builtin::Unreachable => self.finish(Terminator { loc: self.b.loc, ..Terminator::default() }),
        }
        Value::Void
    }
}
