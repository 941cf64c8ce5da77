//! Bounds the work on a function with very many loops: only its deepest nests get faster versions.

use std::cmp::Reverse;

use crate::analysis::Structure;
use crate::context::Context;
use crate::ir::{Function, Role};
use crate::transform::edit::set_role;

const MOST_LOOPS: usize = 200;
/// Each transform analyses the whole function, which at this size costs more than a few loops can be worth.
const HOPELESS: usize = 2000;

pub fn run(function: &mut Function, context: &mut Context) -> bool {
    if function.blocks.iter().filter(|block| block.mark.is_some()).count() <= MOST_LOOPS {
        return false;
    }
    let loops = Structure::new(function).loops;
    let mut innermost: Vec<_> = loops.ids().filter(|&id| loops[id].children.is_empty()).collect();
    innermost.sort_by_key(|&id| (Reverse(loops.depth(loops[id].header)), loops[id].header));
    let (mut is_kept, mut kept) = (vec![false; loops.ids().len()], 0);
    for id in innermost {
        if kept < MOST_LOOPS && is_kept.len() <= HOPELESS {
            let around = loops.around(loops[id].header);
            kept += around.filter(|outer| !std::mem::replace(&mut is_kept[outer.index()], true)).count();
        }
    }
    for natural in loops.ids().filter(|id| !is_kept[id.index()]).map(|id| &loops[id]) {
        let text = format!("not transformed: the function has more than {MOST_LOOPS} loops");
        context.obstacle(natural.mark(function).loc, text);
        set_role(function, [natural.header], Role::Fallback);
    }
    true
}
