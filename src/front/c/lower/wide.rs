//! `__int128` arithmetic on pairs of `i64`, the lower half first.

use super::state::{Lowering, Value, long};
use crate::front::c::ast::{BinaryOp, Expr, ExprKind};
use crate::front::c::types::{Rank, Type};
use crate::ir::{self, Op, Operand};

type Pair = [Operand; 2];

/// Whether `expr` is plainly the sign extension of its lower half.
fn is_sign_extended(expr: &Expr) -> bool {
    match &expr.kind {
        ExprKind::Int(value) => i64::try_from(*value).is_ok(),
        ExprKind::Convert(inner) => inner.ty.is_int() && inner.ty.size() + u64::from(!inner.ty.is_signed()) <= 8,
        _ => false,
    }
}

impl Lowering<'_> {
    pub fn wide_binary(&mut self, op: BinaryOp, operands: &[Expr; 2], left: Value, right: Value) -> Value {
        let Value::Wide(a) = left else { unreachable!("the result has the type of the left operand") };
        let signed = operands[0].ty.is_signed();
        let amount = self.b.resize(right.operands()[0], ir::Type::I64, false);
        let b = if let Value::Wide(b) = right { b } else { [amount, long(0)] };
        let mut bitwise = |op| [0, 1].map(|half| self.b.op(op, &[a[half], b[half]]));
        Value::Wide(match op {
            BinaryOp::And => bitwise(Op::And),
            BinaryOp::Or => bitwise(Op::Or),
            BinaryOp::Xor => bitwise(Op::Xor),
            BinaryOp::Add => self.wide_add(a, b),
            BinaryOp::Sub => self.wide_subtract(a, b),
            BinaryOp::Mul if operands.iter().all(is_sign_extended) => {
                [Op::Mul, Op::SMulH].map(|op| self.b.op(op, &[a[0], b[0]]))
            }
            BinaryOp::Mul => self.wide_multiply(a, b),
            BinaryOp::Shl => self.wide_shift(Op::Shl, a, amount),
            BinaryOp::Shr => self.wide_shift(if signed { Op::AShr } else { Op::LShr }, a, amount),
            BinaryOp::Div | BinaryOp::Rem if signed && (b[1] == long(0) || is_sign_extended(&operands[1])) => {
                self.signed_divide(op, a, b)
            }
            BinaryOp::Div | BinaryOp::Rem if b[1] == long(0) => self.unsigned_divide(op, a, b[0]),
            BinaryOp::Div | BinaryOp::Rem => {
                let name = format!(
                    "__{}{}ti3",
                    if signed { "" } else { "u" },
                    if op == BinaryOp::Div { "div" } else { "mod" }
                );
                let halves = self.helper(&name, &[a, b].concat(), &[ir::Type::I64; 2]);
                [halves[0], halves[1]]
            }
        })
    }

    /// 1 if `a < b` unsigned, else 0.
    fn below(&mut self, a: Operand, b: Operand) -> Operand {
        let holds = self.b.op(Op::Ult, &[a, b]);
        self.b.resize(holds, ir::Type::I64, false)
    }

    fn wide_add(&mut self, a: Pair, b: Pair) -> Pair {
        let [low, high] = [0, 1].map(|half| self.b.op(Op::Add, &[a[half], b[half]]));
        let carry = self.below(low, b[0]);
        [low, self.b.op(Op::Add, &[high, carry])]
    }

    fn wide_subtract(&mut self, a: Pair, b: Pair) -> Pair {
        let [low, high] = [0, 1].map(|half| self.b.op(Op::Sub, &[a[half], b[half]]));
        let borrow = self.below(a[0], b[0]);
        [low, self.b.op(Op::Sub, &[high, borrow])]
    }

    pub fn wide_negate(&mut self, a: Pair) -> Pair {
        self.wide_subtract([long(0); 2], a)
    }

    fn wide_multiply(&mut self, a: Pair, b: Pair) -> Pair {
        let [low, mut high] = [Op::Mul, Op::UMulH].map(|op| self.b.op(op, &[a[0], b[0]]));
        for factors in [[a[0], b[1]], [a[1], b[0]]].into_iter().filter(|factors| !factors.contains(&long(0))) {
            let cross = self.b.op(Op::Mul, &factors);
            high = self.b.op(Op::Add, &[high, cross]);
        }
        [low, high]
    }

    fn wide_shift(&mut self, op: Op, [low, high]: Pair, amount: Operand) -> Pair {
        // Bits leave the half `from` and enter the half `to`.
        let (from, to, along, against) =
            if op == Op::Shl { (low, high, Op::Shl, Op::LShr) } else { (high, low, Op::LShr, Op::Shl) };
        let is_far = self.b.op_with(Op::And, amount, 64);
        let is_far = self.b.op_with(Op::Ne, is_far, 0);
        let amount = self.b.op_with(Op::And, amount, 63);
        let moved = self.b.op(op, &[from, amount]);
        let fill = if op == Op::AShr { self.b.op_with(op, from, 63) } else { long(0) };
        let near = if is_far == Operand::int(ir::Type::I1, 1) {
            moved
        } else {
            let (stayed, crossed) = (self.b.op(along, &[to, amount]), self.crossing(against, from, amount));
            self.b.op(Op::Or, &[stayed, crossed])
        };
        let [from, to] = [[fill, moved], [moved, near]].map(|[far, near]| self.b.op(Op::Select, &[is_far, far, near]));
        if op == Op::Shl { [from, to] } else { [to, from] }
    }

    /// Shifts by `64 - amount`, which gives 0 when `amount` is 0.
    fn crossing(&mut self, op: Op, value: Operand, amount: Operand) -> Operand {
        match amount.constant().map(|amount| amount.signed()) {
            Some(0) => long(0),
            Some(amount) => self.b.op_with(op, value, 64 - amount),
            None => {
                let (once, rest) = (self.b.op_with(op, value, 1), self.b.op_with(Op::Xor, amount, 63));
                self.b.op(op, &[once, rest])
            }
        }
    }

    /// `upper` compares the upper halves, and `lower` is its unsigned form.
    pub fn wide_compare(&mut self, upper: Op, lower: Op, a: Pair, b: Pair) -> Operand {
        let (low, high) = (self.b.op(lower, &[a[0], b[0]]), self.b.op(upper, &[a[1], b[1]]));
        if let Op::Eq | Op::Ne = upper {
            let join = if upper == Op::Eq { Op::And } else { Op::Or };
            return if a[0] == b[0] { high } else { self.b.op(join, &[low, high]) };
        }
        let (tied, apart) = (self.b.op(Op::Eq, &[a[1], b[1]]), self.b.op(Op::Ne, &[a[1], b[1]]));
        let (low, high) = (self.b.op(Op::And, &[tied, low]), self.b.op(Op::And, &[apart, high]));
        self.b.op(Op::Or, &[low, high])
    }

    /// Negates `a` if `sign` is -1, and keeps it if `sign` is 0.
    fn with_sign(&mut self, a: Pair, sign: Operand) -> Pair {
        if sign == long(0) {
            return a;
        }
        let flipped = a.map(|half| self.b.op(Op::Xor, &[half, sign]));
        self.wide_subtract(flipped, [sign; 2])
    }

    /// Divides by a number whose upper half is only its sign.
    fn signed_divide(&mut self, op: BinaryOp, a: Pair, b: Pair) -> Pair {
        let sign = self.b.op_with(Op::AShr, a[1], 63);
        let (dividend, [divisor, _]) = (self.with_sign(a, sign), self.with_sign(b, b[1]));
        let result = self.unsigned_divide(op, dividend, divisor);
        let sign = if op == BinaryOp::Div { self.b.op(Op::Xor, &[sign, b[1]]) } else { sign };
        self.with_sign(result, sign)
    }

    fn unsigned_divide(&mut self, op: BinaryOp, [low, high]: Pair, divisor: Operand) -> Pair {
        if high == long(0) {
            return [self.b.op(if op == BinaryOp::Div { Op::UDiv } else { Op::URem }, &[low, divisor]), high];
        }
        // A product of two residues never needs this first step. A divisor of 0 always takes it, and traps.
        let (reduce, (join, reduced)) = (self.new_block(), self.join(&Type::int(Rank::Int128, false)));
        let fits = self.b.op(Op::Ult, &[high, divisor]);
        self.b.branch(fits, ir::Edge { target: join, arguments: vec![long(0), high] }, reduce);
        self.enter(reduce);
        let upper = if op == BinaryOp::Div { self.b.op(Op::UDiv, &[high, divisor]) } else { long(0) };
        let rest = self.b.op(Op::URem, &[high, divisor]);
        self.jump_with(join, Value::Wide([upper, rest]));
        self.enter(join);
        let reduced = reduced.operands();
        let [quotient, remainder] = self.divide_two_by_one([low, reduced[1]], divisor);
        if op == BinaryOp::Div { [quotient, reduced[0]] } else { [remainder, long(0)] }
    }

    /// The quotient and remainder where the upper half is below `divisor`, by Möller and Granlund's method.
    /// Its one division depends only on `divisor`, so it can leave a loop.
    fn divide_two_by_one(&mut self, [low, high]: Pair, divisor: Operand) -> Pair {
        let shift = self.b.op(Op::Clz, &[divisor]);
        let shift = self.b.op_with(Op::And, shift, 63);
        let divisor = self.b.op(Op::Shl, &[divisor, shift]);
        let negated = self.b.op(Op::Neg, &[divisor]);
        // (2^128 - 1) / divisor - 2^64. For 2^63 the fraction is 0, and the answer is all ones.
        let fraction = self.b.op(Op::Fraction, &[negated, divisor]);
        let is_power = self.b.op_with(Op::Eq, divisor, i64::MIN);
        let reciprocal = self.b.op(Op::Select, &[is_power, long(-1), fraction]);

        let (raised, crossed) = (self.b.op(Op::Shl, &[high, shift]), self.crossing(Op::LShr, low, shift));
        let [low, high] = [self.b.op(Op::Shl, &[low, shift]), self.b.op(Op::Or, &[raised, crossed])];
        let product = self.wide_multiply([reciprocal, long(0)], [high, long(0)]);
        let above = self.b.op_with(Op::Add, high, 1);
        let [fraction, estimate] = self.wide_add(product, [low, above]);
        let taken = self.b.op(Op::Mul, &[estimate, divisor]);
        let remainder = self.b.op(Op::Sub, &[low, taken]);

        // The estimate may be one too large, and after that correction one too small.
        let (too_large, restored) =
            (self.b.op(Op::Ult, &[fraction, remainder]), self.b.op(Op::Add, &[remainder, divisor]));
        let remainder = self.b.op(Op::Select, &[too_large, restored, remainder]);
        let (too_small, lowered) =
            (self.b.op(Op::Ule, &[divisor, remainder]), self.b.op(Op::Sub, &[remainder, divisor]));
        let remainder = self.b.op(Op::Select, &[too_small, lowered, remainder]);
        let [down, up] = [too_large, too_small].map(|holds| self.b.resize(holds, ir::Type::I64, false));
        let quotient = self.b.op(Op::Sub, &[estimate, down]);
        [self.b.op(Op::Add, &[quotient, up]), self.b.op(Op::LShr, &[remainder, shift])]
    }
}
