//! The edges between blocks, and an order to visit them in.

use smallvec::SmallVec;

use crate::ir::{BlockId, Function};

pub struct Cfg {
    successors: Vec<SmallVec<[BlockId; 2]>>,
    predecessors: Vec<SmallVec<[BlockId; 2]>>,
    order: Vec<BlockId>,
}

impl Cfg {
    pub fn new(function: &Function) -> Cfg {
        let successors: Vec<SmallVec<[BlockId; 2]>> =
            function.blocks.iter().map(|block| block.terminator.targets().collect()).collect();
        let order = reverse_postorder(&successors);
        let mut predecessors = vec![SmallVec::new(); successors.len()];
        for &block in &order {
            for successor in &successors[block.index()] {
                predecessors[successor.index()].push(block);
            }
        }
        Cfg { successors, predecessors, order }
    }

    /// The number of blocks, reachable or not.
    pub fn block_count(&self) -> usize {
        self.successors.len()
    }

    /// One for each edge, in the terminator's order.
    pub fn successors(&self, block: BlockId) -> &[BlockId] {
        &self.successors[block.index()]
    }

    /// One for each edge from a reachable block.
    pub fn predecessors(&self, block: BlockId) -> &[BlockId] {
        &self.predecessors[block.index()]
    }

    pub fn is_reachable(&self, block: BlockId) -> bool {
        block == BlockId::ENTRY || !self.predecessors(block).is_empty()
    }

    /// The reachable blocks in reverse postorder, so each comes after its dominators.
    pub fn order(&self) -> &[BlockId] {
        &self.order
    }
}

/// Takes the last edge first, which keeps structured code in its source order.
fn reverse_postorder(successors: &[SmallVec<[BlockId; 2]>]) -> Vec<BlockId> {
    let mut seen = vec![false; successors.len()];
    let mut order = Vec::new();
    let mut stack = vec![(BlockId::ENTRY, successors[0].iter())];
    seen[0] = true;
    while let Some((block, edges)) = stack.last_mut() {
        match edges.rfind(|target| !seen[target.index()]) {
            Some(&target) => {
                seen[target.index()] = true;
                stack.push((target, successors[target.index()].iter()));
            }
            None => {
                order.push(*block);
                stack.pop();
            }
        }
    }
    order.reverse();
    order
}
