//! An order of the blocks in which each comes after its dominators and each loop is in one piece.

use std::ops::Range;

use crate::analysis::{Cfg, Dominators, LoopId, Loops};
use crate::ir::{BlockId, Exit, Function, LoopMark, Role};

pub struct Loop {
    /// Its positions in the order. The first is the header's.
    pub span: Range<usize>,
    /// The last block on every way into it.
    pub before: BlockId,
    pub mark: LoopMark,
    pub depth: u32,
    pub innermost: bool,
}

impl Loop {
    /// A guess at how often its own blocks run, if every main loop makes so many `trips`.
    pub fn frequency(&self, trips: f64) -> f64 {
        trips.powi(self.depth.min(8) as i32) * if self.mark.role == Role::Main { 1.0 } else { 2.0 / trips }
    }
}

pub struct Nesting {
    /// The reachable blocks.
    pub order: Vec<BlockId>,
    /// Each after the loops that contain it.
    pub loops: Vec<Loop>,
    positions: Vec<usize>,
    enclosing: Vec<Option<usize>>,
    cold: Vec<bool>,
}

impl Nesting {
    pub fn new(function: &Function) -> Nesting {
        let cfg = Cfg::new(function);
        let dominators = Dominators::new(&cfg);
        let forest = Loops::new(&cfg, &dominators);
        let order = contiguous_order(&cfg, &forest);
        let mut positions = vec![usize::MAX; function.blocks.len()];
        for (position, block) in order.iter().enumerate() {
            positions[block.index()] = position;
        }
        let describe = |id: LoopId| {
            let natural = &forest[id];
            let start = positions[natural.header.index()];
            Loop {
                span: start..start + natural.blocks.len(),
                before: dominators.parent(natural.header).expect("the entry heads no loop"),
                mark: natural.mark(function),
                depth: natural.depth,
                innermost: natural.children.is_empty(),
            }
        };
        let loops = forest.ids().map(describe).collect();
        let enclosing = function.block_ids().map(|block| forest.innermost(block).map(LoopId::index)).collect();
        Nesting { order, loops, positions, enclosing, cold: cold_blocks(function, &cfg) }
    }

    pub fn position(&self, block: BlockId) -> usize {
        self.positions[block.index()]
    }

    /// The index in `loops` of the innermost loop around `block`.
    pub fn loop_index(&self, block: BlockId) -> Option<usize> {
        self.enclosing[block.index()]
    }

    pub fn loop_of(&self, block: BlockId) -> Option<&Loop> {
        self.loop_index(block).map(|index| &self.loops[index])
    }

    /// Whether the block at `position` heads a loop.
    pub fn is_header(&self, position: usize) -> bool {
        self.loop_of(self.order[position]).is_some_and(|enclosing| enclosing.span.start == position)
    }

    pub fn holds(&self, enclosing: &Loop, block: BlockId) -> bool {
        enclosing.span.contains(&self.position(block))
    }

    pub fn is_cold(&self, block: BlockId) -> bool {
        self.cold[block.index()]
    }
}

/// Reverse postorder, with all of a loop moved up to its header.
fn contiguous_order(cfg: &Cfg, forest: &Loops) -> Vec<BlockId> {
    let mut placed = vec![false; cfg.block_count()];
    let mut order = Vec::with_capacity(cfg.order().len());
    let mut stack = vec![cfg.order().iter()];
    while let Some(blocks) = stack.last_mut() {
        let Some(&block) = blocks.find(|block| !placed[block.index()]) else {
            stack.pop();
            continue;
        };
        placed[block.index()] = true;
        order.push(block);
        stack.extend(forest.headed_by(block).map(|id| forest[id].blocks.iter()));
    }
    order
}

/// The blocks that are marked or cannot go on, the edges to those, and what only they lead to, up to the next loop.
fn cold_blocks(function: &Function, cfg: &Cfg) -> Vec<bool> {
    let rare =
        |block: BlockId| function.blocks[block].cold || function.blocks[block].terminator.exit == Exit::Unreachable;
    let mut cold = vec![false; function.blocks.len()];
    for &block in &cfg.order()[1..] {
        let is_edge = function.blocks[block].insts.is_empty() && matches!(cfg.successors(block), &[next] if rare(next));
        cold[block.index()] = rare(block) || is_edge || cfg.predecessors(block).iter().all(|from| cold[from.index()]);
    }
    cold
}
