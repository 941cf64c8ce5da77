//! The dominator tree.

use std::ops::Range;

use smallvec::SmallVec;

use super::Cfg;
use crate::ir::BlockId;

pub struct Dominators {
    parent: Vec<Option<BlockId>>,
    children: Vec<SmallVec<[BlockId; 2]>>,
    preorder: Vec<BlockId>,
    /// The positions in `preorder` of each block's subtree. Empty for an unreachable block.
    subtree: Vec<Range<usize>>,
}

impl Dominators {
    pub fn new(cfg: &Cfg) -> Dominators {
        let count = cfg.block_count();
        let parent = parents(cfg);
        let mut children = vec![SmallVec::<[BlockId; 2]>::new(); count];
        for &block in cfg.order() {
            if let Some(dominator) = parent[block.index()] {
                children[dominator.index()].push(block);
            }
        }

        let mut preorder = Vec::with_capacity(count);
        let mut stack = vec![BlockId::ENTRY];
        while let Some(block) = stack.pop() {
            preorder.push(block);
            stack.extend(children[block.index()].iter().rev());
        }
        let mut subtree = vec![0..0; count];
        for (position, block) in preorder.iter().enumerate().rev() {
            let end = children[block.index()].last().map_or(position + 1, |child| subtree[child.index()].end);
            subtree[block.index()] = position..end;
        }
        Dominators { parent, children, preorder, subtree }
    }

    /// The immediate dominator.
    pub fn parent(&self, block: BlockId) -> Option<BlockId> {
        self.parent[block.index()]
    }

    /// In reverse postorder.
    pub fn children(&self, block: BlockId) -> &[BlockId] {
        &self.children[block.index()]
    }

    /// The reachable blocks, each subtree in one piece.
    pub fn preorder(&self) -> &[BlockId] {
        &self.preorder
    }

    /// Whether every path to `block` passes `dominator`. A reachable block dominates itself.
    pub fn dominates(&self, dominator: BlockId, block: BlockId) -> bool {
        let inner = &self.subtree[block.index()];
        !inner.is_empty() && self.subtree[dominator.index()].contains(&inner.start)
    }

    /// `block` and its dominators, from the nearest up to the entry.
    pub fn ancestors(&self, block: BlockId) -> impl Iterator<Item = BlockId> + '_ {
        std::iter::successors(Some(block), |&block| self.parent(block))
    }

    /// The nearest block that dominates both.
    pub fn common(&self, a: BlockId, b: BlockId) -> BlockId {
        let (first, last) = if self.subtree[a.index()].start < self.subtree[b.index()].start { (a, b) } else { (b, a) };
        self.ancestors(first).find(|&ancestor| self.dominates(ancestor, last)).unwrap_or(BlockId::ENTRY)
    }

    /// For each block, the joins at which its dominance ends.
    pub fn frontiers(&self, cfg: &Cfg) -> Vec<Vec<BlockId>> {
        let mut frontiers = vec![Vec::new(); cfg.block_count()];
        for &join in cfg.order() {
            for &predecessor in cfg.predecessors(join) {
                for block in self.ancestors(predecessor).take_while(|&block| Some(block) != self.parent(join)) {
                    if frontiers[block.index()].last() == Some(&join) {
                        break;
                    }
                    frontiers[block.index()].push(join);
                }
            }
        }
        frontiers
    }
}

/// Cooper, Harvey and Kennedy's iteration. petgraph has it too, but on hash maps, which took a seventh of the time to
/// compile a large function.
fn parents(cfg: &Cfg) -> Vec<Option<BlockId>> {
    const UNKNOWN: usize = usize::MAX;
    let order = cfg.order();
    let mut ranks = vec![UNKNOWN; cfg.block_count()];
    order.iter().enumerate().for_each(|(rank, block)| ranks[block.index()] = rank);
    // From the rank of a block in the order to that of its parent.
    let mut above = vec![UNKNOWN; order.len()];
    above[0] = 0;
    let mut changed = true;
    while std::mem::take(&mut changed) {
        for (rank, &block) in order.iter().enumerate().skip(1) {
            let meet = |mut a: usize, mut b: usize| {
                while a != b {
                    (a, b) = (a.min(b), above[a.max(b)]);
                }
                a
            };
            // With the latest first, a chain of branches to one block is climbed once.
            let predecessors = cfg.predecessors(block).iter().rev().map(|from| ranks[from.index()]);
            let parent = predecessors.filter(|&from| above[from] != UNKNOWN).reduce(meet).unwrap_or(UNKNOWN);
            changed |= std::mem::replace(&mut above[rank], parent) != parent;
        }
    }
    ranks.into_iter().map(|rank| (rank != 0 && rank != UNKNOWN).then(|| order[above[rank]])).collect()
}
