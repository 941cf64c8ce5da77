//! Small edits that many transforms make.

use rustc_hash::FxHashMap;

use crate::analysis::EdgeId;
use crate::ir::{BlockId, Function, Operand, Role, Terminator, Var};

/// Copies `blocks`, and returns the copy of each. Edges among them go to the copies, and other edges stay.
///
/// Variables are not renamed, so code after the region sees the values of whichever version ran.
pub fn clone_blocks(function: &mut Function, blocks: &[BlockId]) -> FxHashMap<BlockId, BlockId> {
    let first = function.blocks.len();
    let copies: FxHashMap<BlockId, BlockId> = blocks.iter().copied().zip((first..).map(BlockId::new)).collect();
    for &block in blocks {
        let mut copy = function.blocks[block].clone();
        for edge in &mut copy.terminator.edges {
            edge.target = copies.get(&edge.target).copied().unwrap_or(edge.target);
        }
        function.blocks.push(copy);
    }
    copies
}

/// Puts an empty block on an edge. The arguments move to the jump that leaves it.
pub fn split_edge(function: &mut Function, edge: EdgeId) -> BlockId {
    let middle = function.add_block();
    let onward = std::mem::replace(edge.get_mut(function), middle.into());
    function.blocks[middle].cold = function.blocks[onward.target].cold;
    function.blocks[middle].terminator = Terminator::jump(onward, function.blocks[edge.from].terminator.loc);
    middle
}

/// Gives `role` to the main and the short loops whose headers are among `blocks`.
pub fn set_role(function: &mut Function, blocks: impl IntoIterator<Item = BlockId>, role: Role) {
    for block in blocks {
        if let Some(mark) =
            function.blocks[block].mark.as_mut().filter(|mark| matches!(mark.role, Role::Main | Role::Short))
        {
            mark.role = role;
        }
    }
}

/// Variables that are to be replaced. A replacement may be replaced in its turn.
#[derive(Default)]
pub struct Substitution(FxHashMap<Var, Operand>);

impl Substitution {
    pub fn insert(&mut self, var: Var, replacement: Operand) {
        self.0.insert(var, self.resolve(replacement));
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn resolve(&self, mut operand: Operand) -> Operand {
        while let Some(&next) = operand.var().and_then(|var| self.0.get(&var)).filter(|&&next| next != operand) {
            operand = next;
        }
        operand
    }

    pub fn apply(&self, function: &mut Function) {
        if self.is_empty() {
            return;
        }
        for operand in function.blocks.iter_mut().flat_map(|block| block.uses_mut()) {
            *operand = self.resolve(*operand);
        }
    }
}

/// Removes the block parameters that `keep` rejects, with their arguments.
pub fn retain_params(function: &mut Function, keep: impl Fn(Var) -> bool) {
    let kept: Vec<Vec<bool>> =
        function.blocks.iter().map(|block| block.params.iter().map(|&param| keep(param)).collect()).collect();
    for block in &mut function.blocks {
        block.params.retain(|&param| keep(param));
        for edge in &mut block.terminator.edges {
            let mut kept = kept[edge.target.index()].iter();
            edge.arguments.retain(|_| kept.next() == Some(&true));
        }
    }
}
