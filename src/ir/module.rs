//! A translation unit: its symbols, data and functions.

use super::{Function, id};

id!(SymbolId => Symbol);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Linkage {
    Internal,
    #[default]
    External,
    /// Another definition may take its place, and an undefined one may be null.
    Weak,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Visibility {
    #[default]
    Default,
    Hidden,
    Protected,
}

/// Eight bytes at `offset` that hold the address of `target`, plus `addend`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Relocation {
    pub offset: u64,
    pub target: SymbolId,
    pub addend: i64,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Data {
    pub size: u64,
    pub align: u64,
    /// The first bytes. The rest are zero.
    pub bytes: Vec<u8>,
    pub relocations: Vec<Relocation>,
    pub read_only: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum SymbolKind {
    /// Defined here if `Module::functions` has its body.
    Function,
    /// Defined here if it has contents.
    Data(Option<Data>),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Symbol {
    pub name: String,
    pub kind: SymbolKind,
    pub linkage: Linkage,
    pub visibility: Visibility,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Module {
    pub symbols: Vec<Symbol>,
    pub functions: Vec<Function>,
    /// The source files that locations refer to.
    pub files: Vec<String>,
}

impl Module {
    pub fn add_symbol(&mut self, name: impl Into<String>, kind: SymbolKind, linkage: Linkage) -> SymbolId {
        self.symbols.push(Symbol { name: name.into(), kind, linkage, visibility: Visibility::Default });
        SymbolId::new(self.symbols.len() - 1)
    }

    pub fn name_of(&self, function: &Function) -> &str {
        &self.symbols[function.symbol].name
    }

    pub fn function_named(&self, name: &str) -> Option<&Function> {
        self.functions.iter().find(|function| self.name_of(function) == name)
    }
}
