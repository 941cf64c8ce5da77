//! Random expressions. A bound on each one's magnitude tells when signed arithmetic is safe.

use std::fmt;

use super::{CType, Kernel};
use crate::ir::Const;
use crate::verify::random::Values;

/// C text that can stand as an operand. It prints as that text.
#[derive(Clone, Debug)]
pub struct Expr {
    pub text: String,
    pub ty: CType,
    /// An integer's absolute value is below two to this power.
    pub magnitude: u32,
}

impl Expr {
    /// One that may have any value of its type.
    pub fn new(text: impl Into<String>, ty: CType) -> Expr {
        Expr { text: text.into(), ty, magnitude: ty.bits() }
    }

    pub fn holding(text: impl Into<String>, ty: CType, values: Values) -> Expr {
        let (low, high) = match values {
            Values::Small => (-99, 99),
            Values::Between(low, high) => (low, high),
            Values::Count(most) => (0, most),
            _ => return Expr::new(text, ty),
        };
        let magnitude = 64 - low.unsigned_abs().max(high.unsigned_abs()).leading_zeros();
        Expr { text: text.into(), ty: CType { signed: low < 0, ..ty }, magnitude }.retyped(ty)
    }

    pub fn literal(ty: CType, bits: u64) -> Expr {
        let magnitude = 128 - ty.value(bits).unsigned_abs().leading_zeros();
        Expr { text: ty.literal(bits), ty: ty.promoted(), magnitude }
    }

    pub fn int(value: i64) -> Expr {
        Expr::literal(CType::I32, value as u64)
    }

    /// The same text, once C has converted it to `ty`.
    fn retyped(self, ty: CType) -> Expr {
        let survives = !self.ty.is_float() && self.magnitude < ty.bits() && (ty.signed || !self.ty.signed);
        Expr { magnitude: if survives { self.magnitude } else { ty.bits() }, ty, ..self }
    }

    /// Converted to `ty`. A float that no integer can hold becomes 0.
    pub fn cast(&self, ty: CType) -> Expr {
        if self.ty == ty {
            return self.clone();
        }
        if self.ty.is_float() && !ty.is_float() {
            let whole = if ty.bits() == 64 { CType::I64 } else { CType::I32 };
            return Expr::new(format!("({self} > -1e9f && {self} < 1e9f ? ({whole}){self} : 0)"), whole).cast(ty);
        }
        Expr { text: format!("({ty}){self}"), ..self.clone() }.retyped(ty)
    }

    fn promoted(&self) -> Expr {
        self.clone().retyped(self.ty.promoted())
    }
}

impl fmt::Display for Expr {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.text)
    }
}

pub const COMPARISONS: [&str; 6] = ["<", "<=", ">", ">=", "==", "!="];

impl Kernel<'_> {
    /// A literal that `ty` can hold, often an extreme one.
    pub fn constant(&mut self, ty: CType) -> Expr {
        let bits = match self.between(0, 2) {
            0 if ty.is_float() => Const::float(ty.ir, self.pick(&[1.0, 0.0, -0.0, 2.0, -1.0, 0.5, 0.25, 3.0])).bits,
            0 => self.between(0, 12) as u64,
            _ => self.random().value(ty.ir),
        };
        Expr::literal(ty, bits)
    }

    /// A literal of the integer type `ty` that is safe to divide by.
    pub fn divisor(&mut self, ty: CType) -> Expr {
        let bits = if self.chance(50) {
            self.random().value(ty.ir)
        } else {
            self.pick(&[2, 3, 4, 5, 7, 8, 10, 16, 100, 255, 641])
        };
        Expr::literal(ty, if matches!(ty.value(bits), 0 | -1) { 6 } else { bits })
    }

    /// `a operator b` for one of `+ - * & | ^`, done in unsigned arithmetic if it might overflow.
    pub fn binary(&mut self, a: &Expr, operator: &str, b: &Expr) -> Expr {
        let ty = a.ty.common(b.ty);
        let (x, y) = (a.clone().retyped(ty).magnitude, b.clone().retyped(ty).magnitude);
        let magnitude = match operator {
            "*" => x + y,
            "-" if !ty.signed => ty.bits(),
            _ => x.max(y) + 1,
        };
        if ty.signed && !ty.is_float() && magnitude >= ty.bits() && !self.wrapv && "+-*".contains(operator) {
            return Expr::new(format!("({ty})({} {operator} {b})", a.cast(ty.unsigned())), ty);
        }
        Expr { text: format!("({a} {operator} {b})"), ty, magnitude: magnitude.min(ty.bits()) }
    }

    /// An expression of type `ty` over `leaves`, with up to `depth` levels of operators.
    pub fn expression(&mut self, ty: CType, leaves: &[Expr], depth: u32) -> Expr {
        // A detour gives a vector loop lanes of a width that it neither loads nor stores.
        let working = if self.chance(15) { self.any_type() } else { ty };
        self.operand(working, leaves, depth).cast(working).cast(ty)
    }

    /// A comparison, or a few joined.
    pub fn condition(&mut self, leaves: &[Expr], depth: u32) -> Expr {
        let ty = self.pick(leaves).ty;
        let a = self.operand(ty, leaves, depth);
        let text = match self.between(0, 11) {
            0..=3 => format!("({a} {} {})", self.pick(&COMPARISONS), self.operand(ty, leaves, depth)),
            4..=6 => format!("({a} {} {})", self.pick(&COMPARISONS), self.constant(ty)),
            7 if !ty.is_float() => format!("(({a} & {}) != 0)", 1 << self.between(0, 7)),
            8 => format!("!{}", self.condition(leaves, depth.saturating_sub(1))),
            9 | 10 => {
                let first = format!("({a} {} {})", self.pick(&COMPARISONS), self.operand(ty, leaves, 0));
                format!("({first} {} {})", self.pick(&["&&", "||", "&", "|", "^"]), self.condition(leaves, 0))
            }
            _ => format!("({a} {} 0)", self.pick(&COMPARISONS)),
        };
        Expr { text, ty: CType::I32, magnitude: 1 }
    }

    /// An expression that is a float exactly if `ty` is, and mostly of that type.
    fn operand(&mut self, ty: CType, leaves: &[Expr], depth: u32) -> Expr {
        if depth == 0 || !self.chance(88) {
            return self.leaf(ty, leaves);
        }
        let a = self.operand(ty, leaves, depth - 1);
        let b = match self.between(0, 9) {
            0..=3 => self.constant(ty),
            4 if a.text.len() < 40 => a.clone(),
            _ => self.operand(ty, leaves, depth - 1),
        };
        match self.between(0, 19) {
            0..=8 => {
                let operators: &[&str] =
                    if ty.is_float() { &["+", "-", "*"] } else { &["+", "-", "*", "+", "&", "|", "^"] };
                let operator = self.pick(operators);
                if self.chance(25) { self.binary(&b, operator, &a) } else { self.binary(&a, operator, &b) }
            }
            9 => choice(&format!("{a} {} {b}", self.pick(&COMPARISONS[..4])), &a, &b),
            10 => choice(&self.condition(leaves, depth / 2).text, &a, &b),
            11 => {
                let (first, second) = self.pick(&[("+", "-"), ("-", "+"), ("*", "+"), ("+", "*"), ("-", "-")]);
                let (inner, again) = (self.binary(&a, first, &b), self.pick(&[a, b]));
                self.binary(&inner, second, &again)
            }
            _ if ty.is_float() => self.float_operation(&a, &b),
            12 => self.condition(leaves, depth - 1),
            13 => a.cast(self.int_type()),
            14 if self.scalar_operators => self.bit_count(&a),
            15 | 16 if self.scalar_operators => self.division(&a.promoted(), &b),
            _ => self.integer_operation(&a.promoted(), &b),
        }
    }

    fn leaf(&mut self, ty: CType, leaves: &[Expr]) -> Expr {
        let alike: Vec<&Expr> = leaves.iter().filter(|leaf| leaf.ty.is_float() == ty.is_float()).collect();
        if alike.is_empty() || self.chance(6) {
            return self.pick(leaves).cast(ty);
        }
        let leaf = self.pick(&alike);
        if self.chance(40) { leaf.cast(ty) } else { leaf.clone() }
    }

    fn float_operation(&mut self, a: &Expr, b: &Expr) -> Expr {
        let suffix = if a.ty == CType::F32 { "f" } else { "" };
        match self.between(0, 6) {
            0..=2 => Expr::new(format!("({a} / {b})"), a.ty.common(b.ty)),
            3 => Expr::new(format!("(-{a})"), a.ty),
            4 => a.cast(self.float_type()),
            _ => Expr::new(
                format!("__builtin_{}{suffix}({a})", self.pick(&["fabs", "sqrt", "fabs", "floor", "ceil", "trunc"])),
                a.ty,
            ),
        }
    }

    fn integer_operation(&mut self, a: &Expr, b: &Expr) -> Expr {
        let width = i64::from(a.ty.bits());
        let amount =
            if self.chance(60) { self.between(1, 8) } else { self.pick(&[width - 1, 16, 24, width / 2, width - 8]) };
        let unsigned = a.cast(a.ty.unsigned());
        match self.between(0, 9) {
            0..=2 => Expr { text: format!("({a} >> {amount})"), ..a.clone() },
            3 | 4 => Expr::new(format!("({unsigned} << {amount})"), unsigned.ty),
            5 => Expr::new(format!("({unsigned} << {amount} | {unsigned} >> {})", width - amount), unsigned.ty),
            6 => Expr::new(format!("(~{a})"), a.ty),
            7 => {
                let negated = self.binary(&Expr::int(0), "-", a);
                if self.chance(50) { negated } else { choice(&format!("{a} < 0"), &negated, a) }
            }
            8 if self.scalar_operators => Expr::new(format!("({unsigned} << ({b} & {}))", width - 1), unsigned.ty),
            _ => Expr { text: format!("({a} >> ({b} & {}))", self.pick(&[7, width - 1])), ..a.clone() },
        }
    }

    fn division(&mut self, a: &Expr, b: &Expr) -> Expr {
        let (operator, b) = (self.pick(&["/", "%"]), b.cast(a.ty));
        let text = match self.between(0, 5) {
            0..=3 => format!("({a} {operator} {})", self.divisor(a.ty)),
            4 => format!("({a} {operator} (({b} & {}) + 1))", self.pick(&[7, 255, 65535])),
            _ => format!("({b} == 0 || {b} == -1 ? {a} : {a} {operator} {b})"),
        };
        Expr { text, ..a.clone() }
    }

    fn bit_count(&mut self, a: &Expr) -> Expr {
        let (ty, suffix) = if a.ty.bits() == 64 { (CType::U64, "l") } else { (CType::U32, "") };
        let a = a.cast(ty);
        let text = match self.pick(&["popcount", "clz", "ctz", "bswap"]) {
            "bswap" => return Expr::new(format!("__builtin_bswap{}({a})", ty.bits()), ty),
            "popcount" => format!("__builtin_popcount{suffix}({a})"),
            name => format!("({a} ? __builtin_{name}{suffix}({a}) : {})", ty.bits()),
        };
        Expr { text, ty: CType::I32, magnitude: 7 }
    }
}

fn choice(condition: &str, a: &Expr, b: &Expr) -> Expr {
    let ty = a.ty.common(b.ty);
    let magnitude = a.clone().retyped(ty).magnitude.max(b.clone().retyped(ty).magnitude);
    Expr { text: format!("({condition} ? {a} : {b})"), ty, magnitude }
}
