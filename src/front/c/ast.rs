//! The typed tree that the parser builds. Every conversion in it is explicit, and constants are already folded.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::layout::Bits;
use super::problem::Problem;
use super::types::Type;
pub use super::types::{Local, LocalId};
use crate::ir::{Data, Inlining, Loc, Op, Visibility, id};

id!(GlobalId => Global);
id!(LabelId => Label);

#[derive(Debug)]
pub struct Expr {
    pub kind: ExprKind,
    pub ty: Type,
    pub loc: Loc,
}

#[derive(Debug)]
pub enum ExprKind {
    /// Of an integer or pointer type, and within its range.
    Int(i128),
    Float(f64),

    // These five name a place. Only `Read`, `Address`, `Member` and assignments take one as an operand.
    Local(LocalId),
    Global(GlobalId),
    Deref(Box<Expr>),
    Member(Box<Expr>, u64, Option<Bits>),
    /// A compound literal inside a function.
    Literal(LocalId, Initializer),

    Read(Box<Expr>),
    Address(Box<Expr>),
    Convert(Box<Expr>),
    /// The result of arithmetic on a bit-field wider than `int`, which gcc does in this many bits.
    Narrow(Box<Expr>, u8),
    Negate(Box<Expr>),
    Complement(Box<Expr>),
    Not(Box<Expr>),
    /// The operands have the type of the result, but for the amount of a shift.
    Binary(BinaryOp, Box<[Expr; 2]>),
    Compare(Comparison, Box<[Expr; 2]>),
    And(Box<[Expr; 2]>),
    Or(Box<[Expr; 2]>),
    /// `[pointer, index, stride]`, where the operator is `Add` or `Sub`.
    Offset(BinaryOp, Box<[Expr; 3]>),
    Conditional(Box<[Expr; 3]>),
    Comma(Box<[Expr; 2]>),
    Assign(Box<[Expr; 2]>),
    Update(Box<Update>),
    /// In the formula of an `Update`, what its target held.
    Old,
    /// In the formula of an `Update`, its operand.
    Operand,
    Call(Box<Expr>, Vec<Expr>),
    Builtin(Builtin, Vec<Expr>),
    /// A statement expression: its statements, its value, and the variable-length array to release after.
    Block(Vec<Stmt>, Box<Expr>, Option<LocalId>),
    /// Names a construct that is an error if the program can reach it.
    Unsupported(String),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BinaryOp {
    Add,
    Sub,
    Mul,
    Div,
    Rem,
    And,
    Or,
    Xor,
    Shl,
    Shr,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Comparison {
    Eq,
    Ne,
    Lt,
    Le,
    Gt,
    Ge,
}

/// A compound assignment, an increment or a decrement.
#[derive(Debug)]
pub struct Update {
    pub target: Expr,
    pub operand: Expr,
    /// The new value, in terms of `Old` and `Operand`.
    pub formula: Expr,
    pub yields_old: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Builtin {
    Op(Op),
    /// Its operand, which is expected to be true, or false.
    Expect(bool),
    Alloca,
    Prefetch,
    Unreachable,
    VaStart,
    VaArg,
}

/// The parts of an object that are given a value, in order of offset. The rest is zero.
pub type Initializer = Vec<Item>;

#[derive(Debug)]
pub struct Item {
    pub offset: u64,
    pub bits: Option<Bits>,
    pub value: Expr,
}

#[derive(Debug)]
pub enum Stmt {
    Expr(Expr),
    Block(Vec<Stmt>),
    Initialize(LocalId, Initializer, Loc),
    /// Makes room for a variable-length array of this many bytes.
    Allocate(LocalId, Expr),
    /// Frees a variable-length array and all later ones.
    Release(LocalId),
    /// A chain of `if` and `else if`, and its last `else`.
    If(Vec<(Expr, Stmt)>, Option<Box<Stmt>>),
    Loop(Box<Loop>),
    /// Jumps to the label of the case that has this value, or else to the last label.
    Switch(Expr, Vec<(u64, LabelId)>, LabelId),
    Label(LabelId),
    /// Holds the variable-length arrays that are in scope at the jump.
    Goto(LabelId, Vec<LocalId>, Loc),
    /// `goto *address`. The address of a label is its position in `Body::addressed`, counted from 1.
    ComputedGoto(Expr),
    Return(Option<Expr>, Loc),
}

#[derive(Debug)]
pub struct Loop {
    pub test: Expr,
    pub tests_first: bool,
    pub body: Stmt,
    pub step: Option<Expr>,
    pub next: LabelId,
    pub done: LabelId,
    pub loc: Loc,
}

#[derive(Debug, Default)]
pub struct Label {
    pub name: Option<Arc<str>>,
    /// The variable-length arrays in scope there.
    pub arrays: Vec<LocalId>,
    pub defined: bool,
    pub used: bool,
    pub loc: Loc,
}

#[derive(Debug, Default)]
pub struct Body {
    pub params: Vec<LocalId>,
    pub statements: Vec<Stmt>,
    pub labels: Vec<Label>,
    pub addressed: Vec<LabelId>,
    pub calls_setjmp: bool,
    pub calls_alloca: bool,
    pub end: Loc,
}

#[derive(Debug, Default)]
pub enum Definition {
    #[default]
    Elsewhere,
    /// Zero, unless an initializer follows.
    Tentative,
    /// The targets of its relocations are `GlobalId`s.
    Data(Data),
    Function(Box<Body>),
}

/// A function, or an object of static duration.
#[derive(Debug)]
pub struct Global {
    /// What the linker calls it.
    pub name: String,
    pub ty: Type,
    pub loc: Loc,
    pub definition: Definition,
    pub internal: bool,
    pub weak: bool,
    /// It is emitted even if nothing refers to it.
    pub used: bool,
    pub visibility: Option<Visibility>,
    pub align: u64,
    pub inlining: Inlining,
    pub noreturn: bool,
    pub returns_twice: bool,
    /// Some declaration makes its definition an external one, and not only one for inlining.
    pub exported: bool,
    /// Its definition is GNU's `extern inline`, which a later one may replace.
    pub replaceable: bool,
    /// It is a string or a compound literal.
    pub literal: bool,
    /// It is a library function that was named with `__builtin_`.
    pub builtin: bool,
    /// The internal function that holds a definition meant only for inlining.
    pub inline_copy: Option<GlobalId>,
    /// Why it cannot be emitted or referred to.
    pub problem: Option<Problem>,
}

impl Global {
    /// Its name without the suffix that makes a private one unique.
    pub fn source_name(&self) -> &str {
        self.name.split('.').next().unwrap_or_default()
    }
}

#[derive(Debug, Default)]
pub struct Unit {
    pub globals: Vec<Global>,
    pub locals: Vec<Local>,
    /// The globals that have linkage, by their names in the source.
    pub linked: FxHashMap<String, GlobalId>,
    /// The functions with bodies, in the order of the source.
    pub functions: Vec<GlobalId>,
}

impl Unit {
    pub fn add_global(&mut self, name: String, ty: Type, internal: bool, loc: Loc) -> GlobalId {
        self.globals.push(Global {
            name,
            ty,
            loc,
            definition: Definition::Elsewhere,
            internal,
            weak: false,
            used: false,
            visibility: None,
            align: 0,
            inlining: Inlining::Allowed,
            noreturn: false,
            returns_twice: false,
            exported: false,
            replaceable: false,
            literal: false,
            builtin: false,
            inline_copy: None,
            problem: None,
        });
        GlobalId::new(self.globals.len() - 1)
    }

    /// Adds a global without linkage, under a name that no source can spell.
    pub fn add_private(&mut self, stem: &str, ty: Type, loc: Loc) -> GlobalId {
        self.add_global(format!("{stem}.{}", self.globals.len()), ty, true, loc)
    }

    pub fn add_local(&mut self, name: Option<&str>, ty: Type) -> LocalId {
        self.locals.push(Local { name: name.map(Arc::from), align: ty.align(), ty, address_taken: false });
        LocalId::new(self.locals.len() - 1)
    }
}

impl Expr {
    pub fn new(kind: ExprKind, ty: Type, loc: Loc) -> Expr {
        Expr { kind, ty, loc }
    }

    pub fn int(value: i128, ty: Type, loc: Loc) -> Expr {
        Expr::new(ExprKind::Int(ty.wrap(value)), ty, loc)
    }

    /// An expression of type `void` that does nothing.
    pub fn nothing(loc: Loc) -> Expr {
        Expr::new(ExprKind::Convert(Box::new(Expr::int(0, Type::INT, loc))), Type::VOID, loc)
    }

    pub fn unsupported(construct: impl Into<String>, ty: Type, loc: Loc) -> Expr {
        Expr::new(ExprKind::Unsupported(construct.into()), ty, loc)
    }

    /// Evaluates `self` for its effects, and then `next`.
    pub fn then(self, next: Expr) -> Expr {
        let (ty, loc) = (next.ty.clone(), next.loc);
        Expr::new(ExprKind::Comma(Box::new([self, next])), ty, loc)
    }

    pub fn as_int(&self) -> Option<i128> {
        if let ExprKind::Int(value) = self.kind { Some(value) } else { None }
    }

    /// Whether it holds, if it is a constant.
    pub fn truth(&self) -> Option<bool> {
        match self.kind {
            ExprKind::Int(value) => Some(value != 0),
            ExprKind::Float(value) if self.ty.is_float() => Some(value != 0.0),
            _ => None,
        }
    }

    pub fn is_place(&self) -> bool {
        use ExprKind::*;
        matches!(self.kind, Local(_) | Global(_) | Deref(_) | Member(..) | Literal(..))
    }

    /// The width of the bit-field that gives it its type.
    pub fn bit_width(&self) -> Option<u8> {
        match &self.kind {
            ExprKind::Member(_, _, bits) => bits.map(|bits| bits.width),
            ExprKind::Narrow(_, width) => Some(*width),
            ExprKind::Read(place) => place.bit_width(),
            ExprKind::Assign(operands) => operands[0].bit_width(),
            ExprKind::Comma(operands) => operands[1].bit_width(),
            ExprKind::Update(update) => update.target.bit_width(),
            _ => None,
        }
    }
}
