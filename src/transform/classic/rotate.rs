//! Loop rotation: the test moves from the top to the bottom, so that an iteration takes one branch and not two.

use super::loops::has_loops;
use crate::analysis::Structure;
use crate::context::{Context, Technique};
use crate::ir::{Exit, Function};
use crate::transform::edit::clone_blocks;

pub const TECHNIQUE: Technique =
    Technique { name: "rotate", family: "classic", summary: "moves a loop's test from its top to its bottom" };

const LARGEST_HEADER: usize = 24;

pub fn run(function: &mut Function, context: &mut Context) -> bool {
    if !context.allows(&TECHNIQUE) || !has_loops(function) {
        return false;
    }
    let loops = Structure::new(function).loops;
    let mut changed = false;
    for natural in loops.ids().map(|id| &loops[id]) {
        let header = &function.blocks[natural.header];
        let Some(exit) = natural.exits.iter().find(|exit| exit.from == natural.header) else { continue };
        let tests_last = natural.exits.iter().any(|exit| exit.from == natural.latch());
        if tests_last || header.terminator.exit != Exit::Branch || header.insts.len() > LARGEST_HEADER {
            continue;
        }
        let first = header.terminator.edges[1 - exit.index].target;
        function.blocks[first].mark = function.blocks[natural.header].mark.take();
        natural.entries[0].get_mut(function).target = clone_blocks(function, &[natural.header])[&natural.header];
        context.fired(&TECHNIQUE);
        changed = true;
    }
    changed
}
