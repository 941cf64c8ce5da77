//! Instructions and terminators. Each keeps its operands in one list, so that a pass can rewrite any of them alike.

use smallvec::{SmallVec, smallvec};

use super::{BlockId, Const, Op, SlotId, SymbolId, TableId, Type, Var};

/// A place in the source. Line 0 means none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Loc {
    /// An index into `Module::files`.
    pub file: u32,
    pub line: u32,
    pub column: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Operand {
    Var(Var),
    Const(Const),
}

impl Operand {
    pub fn int(ty: Type, value: i64) -> Operand {
        Operand::Const(Const::int(ty, value))
    }

    pub fn var(self) -> Option<Var> {
        if let Operand::Var(var) = self { Some(var) } else { None }
    }

    pub fn constant(self) -> Option<Const> {
        if let Operand::Const(constant) = self { Some(constant) } else { None }
    }
}

impl From<Var> for Operand {
    fn from(var: Var) -> Operand {
        Operand::Var(var)
    }
}

impl From<Const> for Operand {
    fn from(constant: Const) -> Operand {
        Operand::Const(constant)
    }
}

/// Something with an address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Place {
    Symbol(SymbolId),
    Slot(SlotId),
    Table(TableId),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Layout {
    pub size: u64,
    pub align: u64,
}

/// How a call passes its arguments.
///
/// Scalars take the System V registers of their class in order and then the stack, and so do up to two results of
/// each class. The front end splits structs and `__int128`, and widens narrow integers to `i32`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Call {
    /// `None` calls the address in the last operand.
    pub callee: Option<SymbolId>,
    /// Arguments, by position, that are the address of an object to be copied onto the stack.
    pub by_value: Vec<(usize, Layout)>,
    /// The callee may be variadic.
    pub variadic: bool,
}

/// What an instruction does. Memory needs no alignment.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Kind {
    /// `strict` is the source's promise that `eval::in_range` holds: breaking it is undefined. It has to be
    /// dropped when the instruction is moved to where the source might not run it.
    Compute {
        op: Op,
        strict: bool,
    },
    Address(Place),
    /// `[address]`
    Load {
        volatile: bool,
    },
    /// `[address, value]`
    Store {
        volatile: bool,
    },
    /// `[address, mask]`, in lanes of 32 or 64 bits. A lane that is off is not read, and gives 0.
    MaskedLoad,
    /// `[address, value, mask]`
    MaskedStore,
    /// `[address]`: loads a vector that may run off its object. It must lie in one 4096-byte page, which
    /// holds a byte of that object. The bytes outside the object are arbitrary.
    Peek,
    /// `[address]`
    Prefetch,
    Call(Box<Call>),
    /// `[size]`: memory aligned to 16 bytes, which lasts until the return or a `StackRestore`.
    Alloca,
    StackSave,
    /// `[saved]`
    StackRestore,
    /// `[address]`: fills in a System V `va_list`.
    VaStart,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Inst {
    pub kind: Kind,
    pub results: SmallVec<[Var; 2]>,
    pub operands: SmallVec<[Operand; 2]>,
    pub loc: Loc,
}

impl Inst {
    pub fn new(kind: Kind, results: &[Var], operands: &[Operand], loc: Loc) -> Inst {
        Inst { kind, results: results.into(), operands: operands.into(), loc }
    }

    pub fn compute(op: Op, result: Var, operands: &[Operand], loc: Loc) -> Inst {
        Inst::new(Kind::Compute { op, strict: false }, &[result], operands, loc)
    }

    pub fn op(&self) -> Option<Op> {
        if let Kind::Compute { op, .. } = self.kind { Some(op) } else { None }
    }

    pub fn is_strict(&self) -> bool {
        matches!(self.kind, Kind::Compute { strict: true, .. })
    }

    /// Drops the promise that the operands are in range.
    pub fn relax(&mut self) {
        if let Kind::Compute { strict, .. } = &mut self.kind {
            *strict = false;
        }
    }

    /// Whether it has to run even if nothing uses its results.
    pub fn has_effect(&self) -> bool {
        !matches!(
            self.kind,
            Kind::Compute { .. } | Kind::Address(_) | Kind::Load { volatile: false } | Kind::MaskedLoad | Kind::Peek
        )
    }

    /// Whether, once relaxed, it may run where the source would not run it.
    pub fn can_speculate(&self) -> bool {
        match self.kind {
            Kind::Compute { op, .. } if op.is_division() => {
                self.operands[1].constant().is_some_and(|divisor| !matches!(divisor.signed(), 0 | -1))
            }
            Kind::Compute { .. } | Kind::Address(_) => true,
            _ => false,
        }
    }
}

/// A jump to `target`, whose parameters take `arguments` all at once.
#[derive(Clone, Debug, PartialEq)]
pub struct Edge {
    pub target: BlockId,
    pub arguments: Vec<Operand>,
}

impl From<BlockId> for Edge {
    fn from(target: BlockId) -> Edge {
        Edge { target, arguments: Vec::new() }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Exit {
    Jump,
    /// Takes edge 0 if its `i1` operand holds, else edge 1.
    Branch,
    /// Takes edge `k` if its operand has the bits of case `k`, else the last edge.
    Switch(Vec<u64>),
    Return,
    /// Getting here is undefined.
    #[default]
    Unreachable,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Terminator {
    pub exit: Exit,
    pub operands: SmallVec<[Operand; 1]>,
    pub edges: SmallVec<[Edge; 2]>,
    pub loc: Loc,
}

impl Terminator {
    pub fn jump(edge: impl Into<Edge>, loc: Loc) -> Terminator {
        Terminator { exit: Exit::Jump, operands: smallvec![], edges: smallvec![edge.into()], loc }
    }

    pub fn branch(condition: Operand, then: impl Into<Edge>, otherwise: impl Into<Edge>, loc: Loc) -> Terminator {
        let edges = smallvec![then.into(), otherwise.into()];
        Terminator { exit: Exit::Branch, operands: smallvec![condition], edges, loc }
    }

    pub fn ret(values: &[Operand], loc: Loc) -> Terminator {
        Terminator { exit: Exit::Return, operands: values.into(), edges: smallvec![], loc }
    }

    pub fn targets(&self) -> impl DoubleEndedIterator<Item = BlockId> + '_ {
        self.edges.iter().map(|edge| edge.target)
    }

    /// Its operands and the arguments of its edges.
    pub fn uses(&self) -> impl Iterator<Item = Operand> + '_ {
        self.operands.iter().chain(self.edges.iter().flat_map(|edge| &edge.arguments)).copied()
    }

    pub fn uses_mut(&mut self) -> impl Iterator<Item = &mut Operand> {
        self.operands.iter_mut().chain(self.edges.iter_mut().flat_map(|edge| &mut edge.arguments))
    }
}
