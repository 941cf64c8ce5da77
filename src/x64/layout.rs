//! The order of the blocks in memory: hot ones first, and each loop with its test at the bottom.

use super::mir::{Action, Block, Function};
use super::nesting::{Loop, Nesting};

/// Leads edges past empty blocks, and returns the blocks that remain in the order to emit them.
pub fn arrange(function: &mut Function, nesting: &Nesting) -> Vec<usize> {
    let kept = skip_empty_blocks(function);
    let mut order: Vec<usize> = (0..function.blocks.len()).collect();
    // Inner loops come first, and turning one moves nothing outside its span.
    for (index, enclosing) in nesting.loops.iter().enumerate().rev() {
        let is_own = |block: usize| nesting.loop_index(nesting.order[block]) == Some(index);
        turn(&function.blocks, &mut order[enclosing.span.clone()], enclosing, |block| kept[block], is_own);
    }
    order.retain(|&block| kept[block]);
    order.sort_by_key(|&block| function.blocks[block].cold);
    order
}

/// Returns which blocks are still reached.
fn skip_empty_blocks(function: &mut Function) -> Vec<bool> {
    let mut forward: Vec<usize> = (0..function.blocks.len()).collect();
    let is_empty = |block: &Block| matches!(&block.insts[..], [only] if only.action == Action::Jump);
    for (index, block) in function.blocks.iter().enumerate().rev().filter(|(_, block)| is_empty(block)) {
        let next = block.successors[0];
        // A cycle of empty blocks has to keep one.
        if next > index || !is_empty(&function.blocks[next]) {
            forward[index] = forward[next];
        }
    }
    let edges = function.blocks.iter_mut().flat_map(|block| &mut block.successors);
    edges.chain(function.jump_tables.iter_mut().flatten()).for_each(|target| *target = forward[*target]);
    forward.into_iter().enumerate().map(|(index, target)| index == target).collect()
}

/// If a loop ends in a jump to its header, moves what follows its last exit to the top, so that one branch closes it.
fn turn(
    blocks: &[Block],
    order: &mut [usize],
    enclosing: &Loop,
    kept: impl Fn(usize) -> bool,
    is_own: impl Fn(usize) -> bool,
) {
    let hot = |block: usize| kept(block) && !blocks[block].cold;
    let Some(&last) = order.iter().rfind(|&&block| hot(block)) else { return };
    if blocks[last].successors.len() != 1 {
        return;
    }
    let leaves = |target: &usize| !enclosing.span.contains(target) && !blocks[*target].cold;
    let exits = |&block: &usize| hot(block) && is_own(block) && blocks[block].successors.iter().any(leaves);
    if let Some(exit) = order.iter().rposition(exits) {
        order.rotate_left(exit + 1);
    }
}
