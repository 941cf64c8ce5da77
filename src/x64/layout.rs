//! The order of the blocks in memory, chosen so that the likely paths take few jumps.

use super::mir::{Action, Block, Function, Inst};
use super::nesting::{Loop, Nesting};

/// The most instructions that are copied to save a jump to the end of a loop, or to a return.
const SHORT_TAIL: usize = 6;
/// The same for the way to a jump table. Each copy of the table's jump also gets a prediction of its own.
const DISPATCH_TAIL: usize = 16;
/// Each copy lists all the targets, and a processor remembers only so many jumps.
const MOST_COPIED_TARGETS: usize = 1024;

/// Returns the blocks to emit, in order. Some are new copies.
pub fn arrange(function: &mut Function, nesting: &Nesting) -> Vec<usize> {
    set_bypasses_aside(function, nesting);
    let kept = skip_empty_blocks(function);
    let mut order: Vec<usize> = (0..function.blocks.len()).collect();
    // Inner loops come first, and turning one moves nothing outside its span.
    for (index, enclosing) in nesting.loops.iter().enumerate().rev() {
        let is_own = |block: usize| nesting.loop_index(nesting.order[block]) == Some(index);
        turn(&function.blocks, &mut order[enclosing.span.clone()], enclosing, |block| kept[block], is_own);
    }
    order.retain(|&block| kept[block]);
    order.sort_by_key(|&block| (!function.blocks[block].frameless, function.blocks[block].cold));
    let order = copy_tails(function, nesting, &order);
    copy_latches(function, nesting, &order)
}

/// A loop is likely to run, so the few moves on an edge that skips it go out of line.
fn set_bypasses_aside(function: &mut Function, nesting: &Nesting) {
    let around = |block: usize| nesting.loop_index(nesting.order[block]);
    for from in 0..function.blocks.len() {
        let &[a, b] = &function.blocks[from].successors[..] else { continue };
        let only_moves = |block: usize| {
            let (last, rest) = function.blocks[block].insts.split_last().expect("a block has a terminator");
            let is_move =
                |inst: &Inst| inst.action == Action::Move || (inst.reads() == 0 && inst.action != Action::Prologue);
            last.action == Action::Jump && rest.iter().all(is_move)
        };
        let next = |block: usize| function.blocks[block].successors[0];
        let enters_loop = |block: usize| matches!(function.blocks[block].successors[..], [header] if header > block && nesting.is_header(header));
        let skips = |&(edge, other): &(usize, usize)| {
            around(edge) == around(from) && enters_loop(other) && only_moves(edge) && !nesting.is_header(next(edge))
        };
        if let Some((edge, _)) = [(a, b), (b, a)].into_iter().find(skips) {
            function.blocks[edge].cold = true;
        }
    }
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

/// Follows a block that would end in a jump with a copy of what it jumps to, where that is short and jumps on.
fn copy_tails(function: &mut Function, nesting: &Nesting, order: &[usize]) -> Vec<usize> {
    let mut positions = vec![0; function.blocks.len()];
    order.iter().enumerate().for_each(|(position, &block)| positions[block] = position);
    let has_epilogue = function.needs.calls || function.needs.spills > 0 || !function.saved_registers().is_empty();
    let tail_after = |block: usize| {
        let blocks = &function.blocks;
        let (Action::Jump, &[target]) = (blocks[block].exit(), &blocks[block].successors[..]) else { return None };
        let enclosing = nesting.loop_of(nesting.order[block]).filter(|_| !blocks[block].cold);
        let dispatch = enclosing.and_then(|enclosing| way_to_dispatch(blocks, target, enclosing, DISPATCH_TAIL));
        let ends = match blocks[target].exit() {
            Action::Return => !has_epilogue || blocks[target].frameless,
            Action::Branch(_) => enclosing.is_some_and(|enclosing| {
                let goes_back = |&next: &usize| enclosing.span.contains(&next) && positions[next] <= positions[block];
                positions[target] > positions[block] && blocks[target].successors.iter().any(goes_back)
            }),
            _ => false,
        };
        let tail = dispatch.or_else(|| (ends && blocks[target].insts.len() <= SHORT_TAIL).then(|| vec![target]));
        tail.filter(|_| positions[target] != positions[block] + 1)
    };
    let tails: Vec<Vec<Block>> = order
        .iter()
        .map(|&block| tail_after(block).into_iter().flatten().map(|copied| function.blocks[copied].clone()).collect())
        .collect();
    let mut extended = Vec::with_capacity(order.len());
    for (&block, tail) in order.iter().zip(tails) {
        extended.push(block);
        for copy in tail {
            let (last, index) = (extended[extended.len() - 1], function.blocks.len());
            let edges = function.blocks[last].successors.iter_mut();
            edges.filter(|target| **target == copy.position).for_each(|target| *target = index);
            function.blocks.push(copy);
            extended.push(index);
        }
    }
    extended
}

/// A branch forward to the short block that closes a loop goes instead to a copy just above the loop's top, and so an
/// iteration that takes it takes no other.
fn copy_latches(function: &mut Function, nesting: &Nesting, order: &[usize]) -> Vec<usize> {
    let loop_at = |blocks: &[Block], position: usize| nesting.loop_of(nesting.order[blocks[order[position]].position]);
    let mut positions = vec![0; function.blocks.len()];
    order.iter().enumerate().for_each(|(position, &block)| positions[block] = position);
    let mut above: Vec<Option<(usize, usize)>> = vec![None; order.len()];
    for (position, &from) in order.iter().enumerate() {
        let blocks = &function.blocks;
        let closes_loop = |(edge, &latch): (usize, &usize)| {
            let (body, at) = (&blocks[latch], positions[latch]);
            let short = at > position + 1 && body.insts.len() <= SHORT_TAIL && matches!(body.exit(), Action::Branch(_));
            let span = &loop_at(blocks, at).filter(|_| short && !body.cold)?.span;
            let is_top = |&top: &usize| {
                let inside = |position: usize| span.contains(&blocks[order[position]].position);
                (1..=position).contains(&top) && inside(top) && !inside(top - 1)
            };
            Some((edge, latch, body.successors.iter().map(|&next| positions[next]).find(is_top)?))
        };
        let is_branch = matches!(blocks[from].exit(), Action::Branch(_));
        let found = blocks[from].successors.iter().enumerate().filter(|_| is_branch).find_map(closes_loop);
        let Some((edge, latch, top)) = found else { continue };
        let (original, copy) = *above[top].get_or_insert_with(|| {
            function.blocks.push(function.blocks[latch].clone());
            positions.push(top);
            (latch, function.blocks.len() - 1)
        });
        if original == latch {
            function.blocks[from].successors[edge] = copy;
        }
    }
    order.iter().zip(above).flat_map(|(&block, above)| above.map(|(_, copy)| copy).into_iter().chain([block])).collect()
}

/// The blocks of a loop from `start` to one that jumps through a table, if they have at most `budget` instructions.
fn way_to_dispatch(blocks: &[Block], start: usize, enclosing: &Loop, budget: usize) -> Option<Vec<usize>> {
    let budget = budget.checked_sub(blocks[start].insts.len()).filter(|_| enclosing.span.contains(&start))?;
    if blocks[start].exit() == Action::Dispatch {
        return (blocks[start].successors.len() <= MOST_COPIED_TARGETS).then(|| vec![start]);
    }
    let rest = blocks[start].successors.iter().find_map(|&next| way_to_dispatch(blocks, next, enclosing, budget))?;
    Some([vec![start], rest].concat())
}
