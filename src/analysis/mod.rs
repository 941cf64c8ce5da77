//! Facts about a function.

mod cfg;
mod definitions;
mod dependence;
mod dominators;
mod evolution;
pub mod flow;
mod invariants;
mod loops;
mod poly;
mod trips;

pub use cfg::Cfg;
pub use definitions::{Definition, Definitions};
pub use dependence::{Dependence, Side};
pub use dominators::Dominators;
pub use evolution::{Evolution, NoWrap};
pub use invariants::Invariants;
pub use loops::{Carried, EdgeId, Loop, LoopId, Loops};
pub use poly::{Atom, Monomial, Poly};
pub use trips::{Test, Trips};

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
