//! Bounds the work on a function with very many or very large loops: only its deepest nests get faster versions.

use std::cmp::Reverse;

use super::loops::size;
use crate::analysis::Structure;
use crate::context::Context;
use crate::ir::{Function, Role};
use crate::transform::edit::set_role;

const MOST_LOOPS: usize = 200;
/// The instructions in the innermost of those.
const MOST_INSTRUCTIONS: usize = 10_000;
/// Each stage analyses the whole function, which past any of these costs more than a few loops can be worth.
const HOPELESS_LOOPS: usize = 2000;
const HOPELESS_INSTRUCTIONS: usize = 120_000;
const HOPELESS_DEPTH: usize = 64;

fn loop_count(function: &Function) -> usize {
    function.blocks.iter().filter(|block| block.mark.is_some()).count()
}

fn depth(function: &Function) -> usize {
    let loops = Structure::new(function).loops;
    loops.ids().map(|id| loops[id].depth as usize).max().unwrap_or(0)
}

/// Whether a function is too large for all but the cheapest stages. If so, the report says that of each loop.
pub fn gives_up(function: &Function, context: &mut Context) -> bool {
    let excess = match (loop_count(function), function.size()) {
        (count, _) if count > HOPELESS_LOOPS => format!("{HOPELESS_LOOPS} loops"),
        (_, size) if size > HOPELESS_INSTRUCTIONS => format!("{HOPELESS_INSTRUCTIONS} instructions"),
        (count, _) if count > HOPELESS_DEPTH && depth(function) > HOPELESS_DEPTH => {
            format!("{HOPELESS_DEPTH} levels of loops")
        }
        _ => return false,
    };
    for mark in function.blocks.iter().filter_map(|block| block.mark) {
        context.obstacle(mark.loc, format!("not transformed: the function has more than {excess}"));
    }
    true
}

pub fn run(function: &mut Function, context: &mut Context) -> bool {
    let count = loop_count(function);
    if count == 0 || (count <= MOST_LOOPS && function.size() <= MOST_INSTRUCTIONS) {
        return false;
    }
    let loops = Structure::new(function).loops;
    let mut innermost: Vec<_> = loops.ids().filter(|&id| loops[id].children.is_empty()).collect();
    innermost.sort_by_key(|&id| (Reverse(loops.depth(loops[id].header)), loops[id].header));
    let (mut is_kept, mut kept, mut room) = (vec![false; count], 0, MOST_INSTRUCTIONS);
    for id in innermost {
        if let Some(left) = room.checked_sub(size(function, &loops[id])).filter(|_| kept < MOST_LOOPS) {
            let around = loops.around(loops[id].header);
            kept += around.filter(|outer| !std::mem::replace(&mut is_kept[outer.index()], true)).count();
            room = left;
        }
    }
    let excess = if count > MOST_LOOPS {
        format!("{MOST_LOOPS} loops")
    } else {
        format!("{MOST_INSTRUCTIONS} instructions in loops")
    };
    for natural in loops.ids().filter(|id| !is_kept[id.index()]).map(|id| &loops[id]) {
        context.obstacle(natural.mark(function).loc, format!("not transformed: the function has more than {excess}"));
        set_role(function, [natural.header], Role::Fallback);
    }
    kept < count
}
