//! Types and constants. Signedness belongs to operators, and an address is an `i64`.

use std::fmt;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Scalar {
    /// A truth value. It is never loaded, stored or put in a vector.
    I1,
    I8,
    I16,
    I32,
    I64,
    F32,
    F64,
}

impl Scalar {
    const NAMES: [(Scalar, &str); 7] = [
        (Scalar::I1, "i1"),
        (Scalar::I8, "i8"),
        (Scalar::I16, "i16"),
        (Scalar::I32, "i32"),
        (Scalar::I64, "i64"),
        (Scalar::F32, "f32"),
        (Scalar::F64, "f64"),
    ];

    pub const fn bits(self) -> u32 {
        match self {
            Scalar::I1 => 1,
            Scalar::I8 => 8,
            Scalar::I16 => 16,
            Scalar::I32 | Scalar::F32 => 32,
            Scalar::I64 | Scalar::F64 => 64,
        }
    }

    pub fn int(bits: u32) -> Option<Scalar> {
        [Scalar::I1, Scalar::I8, Scalar::I16, Scalar::I32, Scalar::I64].into_iter().find(|int| int.bits() == bits)
    }
}

/// A scalar, or a vector of 32, 64, 128 or 256 bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Type {
    pub scalar: Scalar,
    pub lanes: u8,
}

impl Type {
    pub const I1: Type = Type::of(Scalar::I1);
    pub const I8: Type = Type::of(Scalar::I8);
    pub const I16: Type = Type::of(Scalar::I16);
    pub const I32: Type = Type::of(Scalar::I32);
    pub const I64: Type = Type::of(Scalar::I64);
    pub const F32: Type = Type::of(Scalar::F32);
    pub const F64: Type = Type::of(Scalar::F64);

    pub const fn of(scalar: Scalar) -> Type {
        Type { scalar, lanes: 1 }
    }

    pub fn with_lanes(self, lanes: u32) -> Type {
        Type { lanes: lanes as u8, ..self }
    }

    pub fn with_scalar(self, scalar: Scalar) -> Type {
        Type { scalar, ..self }
    }

    /// The type of one lane.
    pub fn element(self) -> Type {
        Type::of(self.scalar)
    }

    /// The width of one lane, in bits.
    pub fn bits(self) -> u32 {
        self.scalar.bits()
    }

    /// The size of the whole value.
    pub fn bytes(self) -> u32 {
        self.bits().div_ceil(8) * u32::from(self.lanes)
    }

    /// All the bits of one lane.
    pub fn mask(self) -> u64 {
        u64::MAX >> (64 - self.bits())
    }

    pub fn is_float(self) -> bool {
        matches!(self.scalar, Scalar::F32 | Scalar::F64)
    }

    pub fn is_int(self) -> bool {
        !self.is_float()
    }

    pub fn is_vector(self) -> bool {
        self.lanes > 1
    }

    pub fn is_valid(self) -> bool {
        self.lanes == 1 || (self.lanes > 1 && self.scalar != Scalar::I1 && matches!(self.bytes(), 4 | 8 | 16 | 32))
    }

    /// The integer type of the same shape.
    pub fn as_int(self) -> Type {
        match self.scalar {
            Scalar::F32 => self.with_scalar(Scalar::I32),
            Scalar::F64 => self.with_scalar(Scalar::I64),
            _ => self,
        }
    }

    /// What comparing two values of this type gives: `i1`, or a mask whose lanes are 0 or -1.
    pub fn condition(self) -> Type {
        if self.is_vector() { self.as_int() } else { Type::I1 }
    }

    /// Reads a name such as `i32` or `f64x4`.
    pub fn named(name: &str) -> Option<Type> {
        let (scalar, lanes) = name.split_once('x').unwrap_or((name, "1"));
        let (scalar, _) = Scalar::NAMES.into_iter().find(|&(_, known)| known == scalar)?;
        Some(Type { scalar, lanes: lanes.parse().ok()? }).filter(|ty| ty.is_valid())
    }
}

impl fmt::Display for Type {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(Scalar::NAMES[self.scalar as usize].1)?;
        if self.is_vector() { write!(out, "x{}", self.lanes) } else { Ok(()) }
    }
}

/// A constant. One of vector type has `bits` in every lane.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Const {
    pub ty: Type,
    /// Zero above the lane's width.
    pub bits: u64,
}

impl Const {
    pub fn new(ty: Type, bits: u64) -> Const {
        Const { ty, bits: bits & ty.mask() }
    }

    pub fn int(ty: Type, value: i64) -> Const {
        Const::new(ty, value as u64)
    }

    pub fn float(ty: Type, value: f64) -> Const {
        Const::new(ty, if ty.scalar == Scalar::F32 { (value as f32).to_bits().into() } else { value.to_bits() })
    }

    pub fn signed(self) -> i64 {
        let unused = 64 - self.ty.bits();
        (self.bits << unused) as i64 >> unused
    }

    pub fn as_float(self) -> f64 {
        if self.ty.scalar == Scalar::F32 { f32::from_bits(self.bits as u32).into() } else { f64::from_bits(self.bits) }
    }
}

impl fmt::Display for Const {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.ty.scalar {
            Scalar::I1 => write!(out, "{}", self.bits),
            Scalar::F32 => write!(out, "{:?}", f32::from_bits(self.bits as u32)),
            Scalar::F64 => write!(out, "{:?}", self.as_float()),
            _ => write!(out, "{}", self.signed()),
        }
    }
}
