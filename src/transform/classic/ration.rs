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
/// Each transform analyses the whole function, which with this many loops costs more than a few can be worth.
const HOPELESS: usize = 2000;

pub fn run(function: &mut Function, context: &mut Context) -> bool {
    let count = function.blocks.iter().filter(|block| block.mark.is_some()).count();
    if count == 0 || (count <= MOST_LOOPS && function.size() <= MOST_INSTRUCTIONS) {
        return false;
    }
    let loops = Structure::new(function).loops;
    let mut innermost: Vec<_> = loops.ids().filter(|&id| loops[id].children.is_empty()).collect();
    innermost.sort_by_key(|&id| (Reverse(loops.depth(loops[id].header)), loops[id].header));
    let (mut is_kept, mut kept, mut room) = (vec![false; count], 0, MOST_INSTRUCTIONS);
    for id in innermost.into_iter().filter(|_| count <= HOPELESS) {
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
