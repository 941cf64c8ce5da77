//! C's arithmetic types, and their literals.

use std::fmt;

use crate::ir::{Const, Scalar, Type};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CType {
    pub ir: Type,
    pub signed: bool,
}

impl CType {
    pub const I8: CType = CType { ir: Type::I8, signed: true };
    pub const U8: CType = CType { ir: Type::I8, signed: false };
    pub const I16: CType = CType { ir: Type::I16, signed: true };
    pub const U16: CType = CType { ir: Type::I16, signed: false };
    pub const I32: CType = CType { ir: Type::I32, signed: true };
    pub const U32: CType = CType { ir: Type::I32, signed: false };
    pub const I64: CType = CType { ir: Type::I64, signed: true };
    pub const U64: CType = CType { ir: Type::I64, signed: false };
    pub const F32: CType = CType { ir: Type::F32, signed: true };
    pub const F64: CType = CType { ir: Type::F64, signed: true };

    pub fn bits(self) -> u32 {
        self.ir.bits()
    }

    pub fn is_float(self) -> bool {
        self.ir.is_float()
    }

    /// The unsigned type of an integer's width.
    pub fn unsigned(self) -> CType {
        CType { signed: self.is_float(), ..self }
    }

    /// After the integer promotions.
    pub fn promoted(self) -> CType {
        if self.bits() < 32 { CType::I32 } else { self }
    }

    /// What the usual arithmetic conversions give.
    pub fn common(self, other: CType) -> CType {
        let rank = |ty: &CType| (ty.is_float(), ty.bits(), !ty.signed);
        std::cmp::max_by_key(self.promoted(), other.promoted(), rank)
    }

    /// The integer that `bits` stand for in this type.
    pub fn value(self, bits: u64) -> i128 {
        let constant = Const::new(self.ir, bits);
        if self.signed { constant.signed().into() } else { constant.bits.into() }
    }

    /// A literal of the promoted type, with the value of `bits`.
    pub fn literal(self, bits: u64) -> String {
        let suffix = match self.promoted() {
            CType::U32 => "u",
            CType::I64 => "l",
            CType::U64 => "ul",
            CType::F32 => "f",
            _ => "",
        };
        let text = if self.is_float() {
            match Const::new(self.ir, bits) {
                value if value.as_float().is_nan() => return format!("(0.0{suffix} / 0.0{suffix})"),
                value if value.as_float().is_infinite() => {
                    return format!("({:?}{suffix} / 0.0{suffix})", value.as_float().signum());
                }
                value => format!("{value}{suffix}"),
            }
        } else {
            match self.value(bits) {
                value if self.bits() >= 32 && value == -1 << (self.bits() - 1) => format!("{}{suffix} - 1", value + 1),
                value => format!("{value}{suffix}"),
            }
        };
        if text.starts_with('-') { format!("({text})") } else { text }
    }
}

impl fmt::Display for CType {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match (self.ir.scalar, self.signed) {
            (Scalar::I1, _) => "_Bool",
            (Scalar::I8, true) => "signed char",
            (Scalar::I8, false) => "unsigned char",
            (Scalar::I16, true) => "short",
            (Scalar::I16, false) => "unsigned short",
            (Scalar::I32, true) => "int",
            (Scalar::I32, false) => "unsigned",
            (Scalar::I64, true) => "long",
            (Scalar::I64, false) => "unsigned long",
            (Scalar::F32, _) => "float",
            (Scalar::F64, _) => "double",
        })
    }
}
