//! Facts about a function.

mod cfg;
mod definitions;
mod dominators;
pub mod flow;
mod loops;

pub use cfg::Cfg;
pub use definitions::{Definition, Definitions};
pub use dominators::Dominators;
pub use loops::{Carried, EdgeId, Loop, LoopId, Loops};

use crate::ir::Function;

/// The shape of a function. It stays usable while blocks are added, but knows nothing of them.
pub struct Structure {
    pub cfg: Cfg,
    pub dominators: Dominators,
    pub loops: Loops,
    pub definitions: Definitions,
}

impl Structure {
    pub fn new(function: &Function) -> Structure {
        let cfg = Cfg::new(function);
        let dominators = Dominators::new(&cfg);
        let loops = Loops::new(&cfg, &dominators);
        Structure { cfg, dominators, loops, definitions: Definitions::new(function) }
    }
}
