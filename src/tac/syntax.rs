//! A file as it is written, before names and types are resolved.

use super::At;
use crate::ir::{Const, Exit, Inlining, Kind, Layout, Linkage, Loc, Role, Scalar, SourceType, Type, Visibility};

pub struct Unit<'s> {
    /// The files that stated locations refer to.
    pub files: Vec<String>,
    pub items: Vec<Item<'s>>,
}

pub struct Item<'s> {
    pub name: String,
    pub linkage: Linkage,
    pub visibility: Visibility,
    pub kind: ItemKind<'s>,
    pub at: At,
}

pub enum ItemKind<'s> {
    Function(Option<Body<'s>>),
    Data(Option<Contents>),
}

#[derive(Default)]
pub struct Contents {
    pub size: u64,
    pub align: u64,
    pub read_only: bool,
    pub bytes: Vec<u8>,
    /// The offset, target and addend of each address.
    pub addresses: Vec<(u64, String, i64)>,
}

#[derive(Default)]
pub struct Body<'s> {
    pub params: Vec<(Binding<'s>, SourceType)>,
    pub returns: Vec<Type>,
    pub variadic: bool,
    pub inlining: Inlining,
    pub vars: Vec<Binding<'s>>,
    pub slots: Vec<(Name<'s>, Layout)>,
    pub tables: Vec<(Name<'s>, Vec<u8>)>,
    pub blocks: Vec<Block<'s>>,
    pub origin: Origin,
}

/// Where something is written, and the source location that it states.
#[derive(Clone, Copy, Default)]
pub struct Origin {
    pub at: At,
    pub stated: Option<Loc>,
}

#[derive(Clone, Copy)]
pub struct Name<'s> {
    pub text: &'s str,
    pub at: At,
}

/// A variable that is being assigned.
#[derive(Clone, Copy)]
pub struct Binding<'s> {
    pub name: Name<'s>,
    pub ty: Option<Type>,
}

#[derive(Default)]
pub struct Block<'s> {
    pub label: Option<Name<'s>>,
    pub params: Vec<Binding<'s>>,
    pub mark: Option<(Role, u32, bool)>,
    pub cold: bool,
    pub statements: Vec<Statement<'s>>,
    /// Without one, control falls into the next block.
    pub ending: Option<Ending<'s>>,
    pub origin: Origin,
}

pub struct Statement<'s> {
    /// A callee or a place in it is filled in from `target`.
    pub kind: Kind,
    pub target: Option<Target<'s>>,
    pub results: Vec<Binding<'s>>,
    pub operands: Vec<Value<'s>>,
    pub origin: Origin,
}

pub enum Target<'s> {
    Global(String),
    Local(Name<'s>),
}

pub struct Ending<'s> {
    /// The cases of a switch are filled in from `cases`.
    pub exit: Exit,
    pub operands: Vec<Value<'s>>,
    pub cases: Vec<Literal<'s>>,
    pub edges: Vec<(Name<'s>, Vec<Value<'s>>)>,
    pub origin: Origin,
}

#[derive(Clone, Copy)]
pub enum Value<'s> {
    Var(Name<'s>),
    Literal(Literal<'s>),
}

#[derive(Clone, Copy)]
pub struct Literal<'s> {
    pub text: &'s str,
    pub ty: Option<Type>,
    pub at: At,
}

impl Literal<'_> {
    /// Its stated type, else the expected one, else `i64` or `f64` by its spelling.
    pub fn type_given(self, expected: Option<Type>) -> Type {
        self.ty.or(expected).unwrap_or(if integer(self.text).is_some() { Type::I64 } else { Type::F64 })
    }

    pub fn value(self, expected: Option<Type>) -> Result<Const, super::Error> {
        let ty = self.type_given(expected);
        let text = self.text;
        let bits = match ty.scalar {
            // Hexadecimal gives a float's bits, which keeps the payload of a NaN.
            Scalar::F32 if !text.starts_with("0x") => text.parse().ok().map(|value: f32| value.to_bits().into()),
            Scalar::F64 if !text.starts_with("0x") => text.parse().ok().map(f64::to_bits),
            _ => {
                let range = -(1i128 << (ty.bits() - 1))..=ty.mask().into();
                integer(text).filter(|value| range.contains(value)).map(|value| value as u64)
            }
        };
        let bits = bits.ok_or_else(|| self.at.error(format!("`{text}` is not a value of type {ty}")))?;
        Ok(Const::new(ty, bits))
    }
}

pub fn integer(text: &str) -> Option<i128> {
    let (sign, digits) = text.strip_prefix('-').map_or((1, text), |digits| (-1, digits));
    let magnitude = digits.strip_prefix("0x").map_or_else(|| digits.parse(), |hex| i128::from_str_radix(hex, 16));
    Some(sign * magnitude.ok()?)
}
