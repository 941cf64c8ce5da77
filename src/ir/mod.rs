//! The one intermediate representation: typed three-address code in a control-flow graph.
//!
//! A variable may be assigned many times, and a block may take parameters. Front ends use the first freedom, and
//! optimizations read the *single-assignment form*, which uses only the second. A transform is free to leave that
//! form, say by copying blocks without renaming, because `transform::ssa::rebuild` restores it.

mod builder;
pub mod eval;
mod function;
mod inst;
mod module;
mod op;
mod types;
pub mod verify;

pub use builder::{Builder, simplified};
pub use function::{Block, BlockId, Function, LoopMark, Param, Role, SlotId, SourceType, TableId, Var};
pub use function::{Inlining, Variable};
pub use inst::{Call, Edge, Exit, Inst, Kind, Layout, Loc, Operand, Place, Terminator};
pub use module::{Data, Linkage, Module, Relocation, Symbol, SymbolId, SymbolKind, Visibility};
pub use op::{Op, Shape};
pub use types::{Const, Scalar, Type};

/// Defines an index type, and indexing of a `Vec` of `$item` by it.
macro_rules! id {
    ($(#[$doc:meta])* $name:ident => $item:ty) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
        pub struct $name(pub u32);

        impl $name {
            pub fn new(index: usize) -> Self {
                Self(index as u32)
            }

            pub fn index(self) -> usize {
                self.0 as usize
            }
        }

        impl std::ops::Index<$name> for Vec<$item> {
            type Output = $item;

            fn index(&self, id: $name) -> &$item {
                &self[id.index()]
            }
        }

        impl std::ops::IndexMut<$name> for Vec<$item> {
            fn index_mut(&mut self, id: $name) -> &mut $item {
                &mut self[id.index()]
            }
        }
    };
}
pub(crate) use id;
