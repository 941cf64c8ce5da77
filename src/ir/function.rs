//! Functions, with their variables, blocks and stack slots.

use std::sync::Arc;

use super::{Inst, Layout, Loc, Operand, SymbolId, Terminator, Type, id};

id!(Var => Variable);
id!(BlockId => Block);
id!(SlotId => Slot);
id!(TableId => Table);

/// Reading a variable before it is assigned gives an arbitrary value.
#[derive(Clone, Debug, PartialEq)]
pub struct Variable {
    pub ty: Type,
    /// What the source calls it. Names need not be distinct, and temporaries have none.
    pub name: Option<Arc<str>>,
}

/// Memory in the stack frame.
#[derive(Clone, Debug, PartialEq)]
pub struct Slot {
    pub name: Option<Arc<str>>,
    pub layout: Layout,
}

/// Read-only bytes that an optimization derived, aligned to 32.
#[derive(Clone, Debug, PartialEq)]
pub struct Table {
    pub bytes: Vec<u8>,
}

/// What the source declared a parameter to be.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum SourceType {
    /// A signed integer or a float, as wide as its variable.
    #[default]
    Plain,
    /// An integer of this many bits, extended to the width of its variable.
    Integer { bits: u32, signed: bool },
    /// `element` is the scalar that the pointee is made of, if there is just one.
    Pointer { element: Option<Type>, restrict: bool },
    /// An object passed on the stack. The variable holds its address.
    ByValue(Layout),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Param {
    pub var: Var,
    pub source: SourceType,
}

/// Why a loop exists.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Role {
    /// It does the bulk of a source loop's work.
    #[default]
    Main,
    /// It runs only a few iterations, so set-up in front of it does not pay.
    Leftover,
    /// It takes the runs that are too short for a faster version, which may still be dozens of iterations.
    Short,
    /// It is worth no further copies: it runs when a run-time test fails, or its function has too many other loops.
    Fallback,
}

/// Ties a loop to the source loop that it came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LoopMark {
    pub loc: Loc,
    pub role: Role,
    /// How many iterations of the source loop one of its own stands for.
    pub iterations: u32,
    /// In one run of the loop, a store shares no byte with another access, unless their addresses differ by a constant.
    pub apart: bool,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Block {
    pub label: Option<Arc<str>>,
    pub params: Vec<Var>,
    pub insts: Vec<Inst>,
    pub terminator: Terminator,
    /// Set on the header of a loop.
    pub mark: Option<LoopMark>,
    /// The source or a transform expects it to run rarely.
    pub cold: bool,
}

impl Block {
    /// Every operand that it reads.
    pub fn uses(&self) -> impl Iterator<Item = Operand> + '_ {
        self.insts.iter().flat_map(|inst| inst.operands.iter().copied()).chain(self.terminator.uses())
    }

    pub fn uses_mut(&mut self) -> impl Iterator<Item = &mut Operand> {
        self.insts.iter_mut().flat_map(|inst| &mut inst.operands).chain(self.terminator.uses_mut())
    }

    /// Every variable that it assigns.
    pub fn definitions(&self) -> impl Iterator<Item = Var> + '_ {
        self.params.iter().chain(self.insts.iter().flat_map(|inst| &inst.results)).copied()
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Inlining {
    Never,
    #[default]
    Allowed,
    /// Declared `inline`.
    Wanted,
    Always,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Function {
    pub symbol: SymbolId,
    pub params: Vec<Param>,
    pub returns: Vec<Type>,
    pub variadic: bool,
    pub inlining: Inlining,
    pub vars: Vec<Variable>,
    /// The first is the entry. It has no parameters, and nothing jumps to it.
    pub blocks: Vec<Block>,
    pub slots: Vec<Slot>,
    pub tables: Vec<Table>,
    pub loc: Loc,
}

impl BlockId {
    pub const ENTRY: BlockId = BlockId(0);
}

impl Function {
    /// A function with an empty entry block.
    pub fn new(symbol: SymbolId, loc: Loc) -> Function {
        Function {
            symbol,
            params: Vec::new(),
            returns: Vec::new(),
            variadic: false,
            inlining: Inlining::default(),
            vars: Vec::new(),
            blocks: vec![Block::default()],
            slots: Vec::new(),
            tables: Vec::new(),
            loc,
        }
    }

    pub fn add_var(&mut self, ty: Type, name: Option<Arc<str>>) -> Var {
        self.vars.push(Variable { ty, name });
        Var::new(self.vars.len() - 1)
    }

    /// A new variable with the type and name of `var`.
    pub fn add_var_like(&mut self, var: Var) -> Var {
        let Variable { ty, name } = self.vars[var].clone();
        self.add_var(ty, name)
    }

    pub fn add_block(&mut self) -> BlockId {
        self.blocks.push(Block::default());
        BlockId::new(self.blocks.len() - 1)
    }

    pub fn add_slot(&mut self, layout: Layout, name: Option<Arc<str>>) -> SlotId {
        self.slots.push(Slot { name, layout });
        SlotId::new(self.slots.len() - 1)
    }

    pub fn add_table(&mut self, bytes: Vec<u8>) -> TableId {
        self.tables.push(Table { bytes });
        TableId::new(self.tables.len() - 1)
    }

    pub fn block_ids(&self) -> impl DoubleEndedIterator<Item = BlockId> + use<> {
        (0..self.blocks.len()).map(BlockId::new)
    }

    pub fn type_of(&self, operand: impl Into<Operand>) -> Type {
        match operand.into() {
            Operand::Var(var) => self.vars[var].ty,
            Operand::Const(constant) => constant.ty,
        }
    }

    /// Keeps the blocks of `order`, which no edge leaves, and numbers them by their places in it.
    pub fn reorder_blocks(&mut self, order: &[BlockId]) {
        let mut numbers = vec![BlockId::ENTRY; self.blocks.len()];
        for (position, block) in order.iter().enumerate() {
            numbers[block.index()] = BlockId::new(position);
        }
        self.blocks = order.iter().map(|&block| std::mem::take(&mut self.blocks[block])).collect();
        for edge in self.blocks.iter_mut().flat_map(|block| &mut block.terminator.edges) {
            edge.target = numbers[edge.target.index()];
        }
    }

    /// How often each variable is read.
    pub fn use_counts(&self) -> Vec<u32> {
        let mut uses = vec![0; self.vars.len()];
        self.blocks.iter().flat_map(Block::uses).filter_map(Operand::var).for_each(|var| uses[var.index()] += 1);
        uses
    }

    /// How many instructions and terminators it has.
    pub fn size(&self) -> usize {
        self.blocks.iter().map(|block| block.insts.len() + 1).sum()
    }
}
