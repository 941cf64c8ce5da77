//! What stays in the control-flow graph while pure values float in the e-graph, and how the two are tied together.

use egg::Id;

use super::node::Point;
use crate::analysis::LoopId;
use crate::ir::{BlockId, Exit, Function, Inst, Kind, Op, Var};

/// Whether an instruction becomes a term. The others keep their places.
pub fn floats(inst: &Inst) -> bool {
    matches!(inst.kind, Kind::Compute { .. } | Kind::Address(_))
}

/// A term that the skeleton reads.
#[derive(Clone, Copy, Debug)]
pub struct Root {
    pub class: Id,
    /// For the address of a load or a store, where an addressing mode does part of the work: a constant that is
    /// added to the class. Accesses a constant apart share one class, which keeps the graph small.
    pub offset: Option<i32>,
}

/// An exit whose loop is sure to go round `trips` times before it is taken, unless another exit is taken first.
#[derive(Clone, Debug)]
pub struct CountedExit {
    pub natural: LoopId,
    /// Just before the branch.
    pub point: Point,
    /// The branch's operand, as a term that is pinned at `point`.
    pub condition: Id,
    /// The loop goes on if the condition holds.
    pub stays_if_true: bool,
    /// An unsigned `i64`.
    pub trips: Id,
    /// `trips` is below 2 to the power of this.
    pub trip_bits: u32,
    /// The comparison on which the loop goes on, in 64 bits, if the source makes it in fewer.
    pub widened: Option<(Op, [Id; 2])>,
}

#[derive(Clone, Debug, Default)]
pub struct LoopTerms {
    /// How often it goes round, if it has a single exit.
    pub trips: Option<Id>,
    /// The induction variables that the source steps or tests.
    pub counters: Vec<Id>,
    /// How often its body is expected to run, for each run of the function.
    pub frequency: f64,
}

pub struct Skeleton {
    /// The source function, less the parameters that became induction variables. Its floating instructions only
    /// mark where the source computed their values.
    pub function: Function,
    /// For each block, a root for each operand of the instructions that stay and then of the terminator.
    pub roots: Vec<Vec<Root>>,
    /// The term of each variable that the source assigns.
    pub values: Vec<Option<Id>>,
    /// The parameters that became induction variables, and whether each was stepped by a `strict` addition.
    pub counters: Vec<(Var, bool)>,
    pub loops: Vec<LoopTerms>,
    pub exits: Vec<CountedExit>,
    /// The e-graph's nodes before this one stand for the source.
    pub source_size: usize,
}

impl Skeleton {
    pub fn value(&self, var: Var) -> Option<Id> {
        self.values[var.index()]
    }

    /// The position among a block's roots of its terminator's operand.
    pub fn condition_index(&self, block: BlockId) -> Option<usize> {
        let terminator = &self.function.blocks[block].terminator;
        (terminator.exit == Exit::Branch).then(|| self.roots[block.index()].len() - terminator.uses().count())
    }

    /// What a block branches on.
    pub fn condition(&self, block: BlockId) -> Option<Id> {
        Some(self.roots[block.index()][self.condition_index(block)?].class)
    }

    pub fn all_roots(&self) -> impl Iterator<Item = (BlockId, Root)> + '_ {
        self.function.block_ids().flat_map(|block| self.roots[block.index()].iter().map(move |&root| (block, root)))
    }
}
