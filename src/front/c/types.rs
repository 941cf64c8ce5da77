//! C's types, as x86-64 Linux lays them out.

use std::cell::OnceCell;
use std::fmt;
use std::rc::Rc;
use std::sync::Arc;

use crate::ir::{self, id};

/// No object is larger, so that sizes in bits cannot overflow.
pub const LARGEST_OBJECT: u64 = 1 << 56;

#[derive(Clone, Debug)]
pub struct Type {
    pub kind: Kind,
    pub qualifiers: Qualifiers,
    /// The alignment that a typedef gave it, or 0.
    pub aligned: u32,
}

#[derive(Clone, Debug)]
pub enum Kind {
    Void,
    Int(Int),
    Float,
    Double,
    Exotic(Exotic),
    Pointer(Rc<Type>),
    Array(Rc<Type>, Length),
    Function(Rc<Signature>),
    Record(Rc<Record>),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Qualifiers {
    pub constant: bool,
    pub volatile: bool,
    pub restrict: bool,
    pub atomic: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Rank {
    Bool,
    PlainChar,
    Char,
    Short,
    Int,
    Long,
    LongLong,
    Int128,
}

#[derive(Clone, Copy, Debug)]
pub struct Int {
    pub rank: Rank,
    pub signed: bool,
    /// Tells enumerations apart. It is 0 for other integers.
    pub enumeration: u32,
}

/// An arithmetic type that can be declared and copied, but not computed with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Exotic {
    pub name: &'static str,
    pub size: u16,
    pub align: u16,
}

impl Exotic {
    pub const LONG_DOUBLE: Exotic = Exotic { name: "long double", size: 16, align: 16 };
    pub const FLOAT128: Exotic = Exotic { name: "_Float128", size: 16, align: 16 };
    pub const FLOAT16: Exotic = Exotic { name: "_Float16", size: 2, align: 2 };
    pub const VECTOR: &str = "vector";
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Length {
    Fixed(u64),
    Unknown,
    /// The local that holds it.
    Variable(LocalId),
}

id!(LocalId => Local);

#[derive(Debug)]
pub struct Local {
    pub name: Option<Arc<str>>,
    pub ty: Type,
    pub align: u64,
    pub address_taken: bool,
}

#[derive(Debug)]
pub struct Signature {
    pub result: Type,
    pub params: Vec<Type>,
    pub variadic: bool,
    /// Calls convert their arguments to `params`.
    pub prototyped: bool,
}

/// A struct or a union. The parser keeps its members, so that types form no cycles.
#[derive(Debug)]
pub struct Record {
    pub index: usize,
    pub tag: Option<String>,
    pub is_union: bool,
    pub layout: OnceCell<RecordLayout>,
}

#[derive(Debug)]
pub struct RecordLayout {
    pub size: u64,
    pub align: u64,
    /// In order of offset, if the record is small. In a union they overlap.
    pub leaves: Vec<Leaf>,
}

/// A scalar inside an object. `ty` is `None` for an exotic one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Leaf {
    pub offset: u64,
    pub ty: Option<ir::Type>,
}

impl Qualifiers {
    pub const NONE: Qualifiers = Qualifiers { constant: false, volatile: false, restrict: false, atomic: false };

    pub fn union(self, other: Qualifiers) -> Qualifiers {
        Qualifiers {
            constant: self.constant || other.constant,
            volatile: self.volatile || other.volatile,
            restrict: self.restrict || other.restrict,
            atomic: self.atomic || other.atomic,
        }
    }
}

impl Type {
    pub const VOID: Type = Type::of(Kind::Void);
    pub const BOOL: Type = Type::int(Rank::Bool, false);
    pub const INT: Type = Type::int(Rank::Int, true);
    pub const UINT: Type = Type::int(Rank::Int, false);
    pub const LONG: Type = Type::int(Rank::Long, true);
    pub const ULONG: Type = Type::int(Rank::Long, false);
    pub const FLOAT: Type = Type::of(Kind::Float);
    pub const DOUBLE: Type = Type::of(Kind::Double);

    pub const fn of(kind: Kind) -> Type {
        Type { kind, qualifiers: Qualifiers::NONE, aligned: 0 }
    }

    pub const fn int(rank: Rank, signed: bool) -> Type {
        Type::of(Kind::Int(Int { rank, signed, enumeration: 0 }))
    }

    pub fn exotic(exotic: Exotic) -> Type {
        Type::of(Kind::Exotic(exotic))
    }

    pub fn complex(part: &Type) -> Type {
        let size = part.size().min(16) as u16;
        Type::exotic(Exotic { name: "_Complex", size: 2 * size, align: size.max(1) })
    }

    pub fn function(signature: Signature) -> Type {
        Type::of(Kind::Function(Rc::new(signature)))
    }

    pub fn pointer(self) -> Type {
        Type::of(Kind::Pointer(Rc::new(self)))
    }

    pub fn array(self, length: Length) -> Type {
        Type::of(Kind::Array(Rc::new(self), length))
    }

    /// Adds qualifiers. Those of an array belong to its elements.
    pub fn qualified(self, qualifiers: Qualifiers) -> Type {
        match &self.kind {
            _ if qualifiers == Qualifiers::NONE => self,
            Kind::Array(element, length) => {
                Type { kind: Kind::Array(Rc::new(Type::clone(element).qualified(qualifiers)), *length), ..self }
            }
            Kind::Function(_) => self,
            _ => Type { qualifiers: self.qualifiers.union(qualifiers), ..self },
        }
    }

    pub fn unqualified(&self) -> Type {
        Type::of(self.kind.clone())
    }

    pub fn as_int(&self) -> Option<Int> {
        if let Kind::Int(int) = self.kind { Some(int) } else { None }
    }

    pub fn as_record(&self) -> Option<&Rc<Record>> {
        if let Kind::Record(record) = &self.kind { Some(record) } else { None }
    }

    pub fn signature(&self) -> Option<&Rc<Signature>> {
        if let Kind::Function(signature) = &self.kind { Some(signature) } else { None }
    }

    pub fn pointee(&self) -> Option<&Type> {
        if let Kind::Pointer(pointee) = &self.kind { Some(pointee) } else { None }
    }

    /// What is left once all array dimensions are taken off.
    pub fn innermost(&self) -> &Type {
        if let Kind::Array(element, _) = &self.kind { element.innermost() } else { self }
    }

    pub fn is_void(&self) -> bool {
        matches!(self.kind, Kind::Void)
    }

    pub fn is_int(&self) -> bool {
        matches!(self.kind, Kind::Int(_))
    }

    pub fn is_bool(&self) -> bool {
        matches!(self.kind, Kind::Int(Int { rank: Rank::Bool, .. }))
    }

    pub fn is_wide(&self) -> bool {
        matches!(self.kind, Kind::Int(Int { rank: Rank::Int128, .. }))
    }

    pub fn is_signed(&self) -> bool {
        matches!(self.kind, Kind::Int(Int { signed: true, .. }))
    }

    pub fn is_float(&self) -> bool {
        matches!(self.kind, Kind::Float | Kind::Double)
    }

    pub fn is_exotic(&self) -> bool {
        matches!(self.kind, Kind::Exotic(_))
    }

    pub fn is_vector(&self) -> bool {
        matches!(self.kind, Kind::Exotic(Exotic { name: Exotic::VECTOR, .. }))
    }

    pub fn is_arithmetic(&self) -> bool {
        self.is_int() || self.is_float() || self.is_exotic()
    }

    pub fn is_pointer(&self) -> bool {
        matches!(self.kind, Kind::Pointer(_))
    }

    pub fn is_scalar(&self) -> bool {
        self.is_arithmetic() || self.is_pointer()
    }

    pub fn is_array(&self) -> bool {
        matches!(self.kind, Kind::Array(..))
    }

    pub fn is_function(&self) -> bool {
        matches!(self.kind, Kind::Function(_))
    }

    fn mentions_function(&self) -> bool {
        self.is_function() || self.innermost().pointee().is_some_and(Type::mentions_function)
    }

    pub fn is_aggregate(&self) -> bool {
        matches!(self.kind, Kind::Array(..) | Kind::Record(_))
    }

    /// Whether its size is known only at run time.
    pub fn is_variable(&self) -> bool {
        matches!(&self.kind, Kind::Array(element, length) if matches!(length, Length::Variable(_)) || element.is_variable())
    }

    pub fn is_complete(&self) -> bool {
        match &self.kind {
            Kind::Void | Kind::Function(_) | Kind::Array(_, Length::Unknown) => false,
            Kind::Record(record) => record.layout.get().is_some(),
            _ => true,
        }
    }

    /// The size in bytes, or 0 if it is not a known constant.
    pub fn size(&self) -> u64 {
        match &self.kind {
            Kind::Void | Kind::Function(_) => 1,
            Kind::Int(int) => [1, 1, 1, 2, 4, 8, 8, 16][int.rank as usize],
            Kind::Float => 4,
            Kind::Double | Kind::Pointer(_) => 8,
            Kind::Exotic(exotic) => exotic.size.into(),
            Kind::Array(element, Length::Fixed(length)) => element.size() * length,
            Kind::Array(..) => 0,
            Kind::Record(record) => record.layout.get().map_or(0, |layout| layout.size),
        }
    }

    pub fn align(&self) -> u64 {
        match &self.kind {
            _ if self.aligned != 0 => self.aligned.into(),
            Kind::Exotic(exotic) => exotic.align.into(),
            Kind::Array(element, _) => element.align(),
            Kind::Record(record) => record.layout.get().map_or(1, |layout| layout.align),
            _ => self.size(),
        }
    }

    /// The IR type that holds it, if one does.
    pub fn machine(&self) -> Option<ir::Type> {
        match self.kind {
            Kind::Int(_) | Kind::Pointer(_) => ir::Scalar::int(self.size() as u32 * 8).map(ir::Type::of),
            Kind::Float => Some(ir::Type::F32),
            Kind::Double => Some(ir::Type::F64),
            _ => None,
        }
    }

    /// Converts an integer to this type. The upper half of `unsigned __int128` comes out negative.
    pub fn wrap(&self, value: i128) -> i128 {
        let unused = 128 - 8 * self.size().clamp(1, 16);
        match self.kind {
            _ if self.is_bool() => (value != 0).into(),
            Kind::Int(Int { signed: true, .. }) => value << unused >> unused,
            _ => ((value as u128) << unused >> unused) as i128,
        }
    }

    /// The type after the integer promotions.
    pub fn promoted(&self) -> Type {
        match self.kind {
            Kind::Int(int) if int.rank < Rank::Int => Type::INT,
            Kind::Int(int) => Type::int(int.rank, int.signed),
            _ => self.unqualified(),
        }
    }

    /// The type in which it is passed where there is no prototype.
    pub fn promoted_argument(&self) -> Type {
        if matches!(self.kind, Kind::Float) { Type::DOUBLE } else { self.promoted() }
    }

    pub fn is_compatible(&self, other: &Type) -> bool {
        self.qualifiers == other.qualifiers && self.is_like(other)
    }

    /// Whether the two are compatible but for their own qualifiers.
    pub fn is_like(&self, other: &Type) -> bool {
        match (&self.kind, &other.kind) {
            (Kind::Void, Kind::Void) | (Kind::Float, Kind::Float) | (Kind::Double, Kind::Double) => true,
            (Kind::Int(a), Kind::Int(b)) => {
                let distinct = a.enumeration != b.enumeration && a.enumeration.min(b.enumeration) != 0;
                (a.rank, a.signed) == (b.rank, b.signed) && !distinct
            }
            (Kind::Exotic(a), Kind::Exotic(b)) => a == b,
            (Kind::Pointer(a), Kind::Pointer(b)) => a.is_compatible(b),
            (Kind::Array(_, Length::Fixed(a)), Kind::Array(_, Length::Fixed(b))) if a != b => false,
            (Kind::Array(a, _), Kind::Array(b, _)) => a.is_compatible(b),
            (Kind::Record(a), Kind::Record(b)) => a.index == b.index,
            (Kind::Function(a), Kind::Function(b)) => Rc::ptr_eq(a, b) || a.is_compatible(b),
            _ => false,
        }
    }
}

impl Signature {
    fn is_compatible(&self, other: &Signature) -> bool {
        let same_params = || {
            (self.variadic, self.params.len()) == (other.variadic, other.params.len())
                && self.params.iter().zip(&other.params).all(|(a, b)| a.is_like(b))
        };
        self.result.is_like(&other.result) && (!self.prototyped || !other.prototyped || same_params())
    }
}

/// Shows the parameter list.
impl fmt::Display for Signature {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        // Typedefs can make a type far longer than its source, so inner lists are left out.
        let shown = |ty: &Type| if ty.mentions_function() { "function pointer".to_owned() } else { ty.to_string() };
        let params: Vec<String> =
            self.params.iter().map(shown).chain(self.variadic.then(|| "...".to_owned())).collect();
        if params.is_empty() && self.prototyped { out.write_str("void") } else { out.write_str(&params.join(", ")) }
    }
}

impl fmt::Display for Type {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.qualifiers.constant && !self.is_pointer() {
            out.write_str("const ")?;
        }
        match &self.kind {
            Kind::Void => out.write_str("void"),
            Kind::Int(int) => {
                let names = ["_Bool", "char", "char", "short", "int", "long", "long long", "__int128"];
                let sign = match (int.rank, int.signed) {
                    (Rank::Char, true) => "signed ",
                    (Rank::Bool | Rank::PlainChar, _) | (_, true) => "",
                    _ => "unsigned ",
                };
                write!(out, "{sign}{}", names[int.rank as usize])
            }
            Kind::Float => out.write_str("float"),
            Kind::Double => out.write_str("double"),
            Kind::Exotic(exotic) => out.write_str(exotic.name),
            Kind::Pointer(pointee) => match &pointee.kind {
                Kind::Function(signature) => write!(out, "{} (*)({signature})", signature.result),
                Kind::Pointer(_) => write!(out, "{pointee}*"),
                _ => write!(out, "{pointee} *"),
            },
            Kind::Array(..) => {
                write!(out, "{}", self.innermost())?;
                let mut ty = self;
                while let Kind::Array(element, length) = &ty.kind {
                    if let Length::Fixed(length) = length { write!(out, "[{length}]") } else { out.write_str("[]") }?;
                    ty = element;
                }
                Ok(())
            }
            Kind::Function(signature) => write!(out, "{} ({signature})", signature.result),
            Kind::Record(record) => {
                let keyword = if record.is_union { "union" } else { "struct" };
                write!(out, "{keyword} {}", record.tag.as_deref().unwrap_or("<anonymous>"))
            }
        }
    }
}
