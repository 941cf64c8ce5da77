//! Unswitching: a branch on an invariant is taken once, in front of two copies of its loop.

use super::loops::{has_loops, size};
use super::tidy::take_edge;
use crate::analysis::{Invariants, LoopId, Structure};
use crate::context::{Context, Technique};
use crate::ir::{BlockId, Builder, Edge, Exit, Function, Role};
use crate::transform::edit::clone_blocks;

pub const TECHNIQUE: Technique = Technique {
    name: "unswitch",
    family: "classic",
    summary: "copies a loop for each outcome of a test that it does not change",
};

const LARGEST_LOOP: usize = 120;
const LARGEST_FUNCTION: usize = 3000;

pub fn run(function: &mut Function, context: &mut Context) -> bool {
    if !context.allows(&TECHNIQUE) || !has_loops(function) || function.size() > LARGEST_FUNCTION {
        return false;
    }
    let structure = Structure::new(function);
    let (loops, invariants) = (&structure.loops, Invariants::new(function, &structure));
    let mut chosen: Vec<(LoopId, BlockId)> = Vec::new();
    for id in loops.ids() {
        let natural = &loops[id];
        let is_free = chosen.iter().all(|&(other, _)| !loops.encloses(other, id));
        if is_free && natural.mark(function).role == Role::Main && size(function, natural) <= LARGEST_LOOP {
            let test = natural.blocks.iter().find(|&&block| is_switch(function, &invariants, block, id));
            chosen.extend(test.map(|&block| (id, block)));
        }
    }
    for &(id, test) in &chosen {
        let natural = &loops[id];
        let (loc, condition) = (natural.mark(function).loc, function.blocks[test].terminator.operands[0]);
        let copies = clone_blocks(function, &natural.blocks);
        take_edge(&mut function.blocks[test].terminator, 0);
        take_edge(&mut function.blocks[copies[&test]].terminator, 1);
        let entry = natural.entries[0].get(function).clone();
        let mut builder = Builder::new(function, natural.preheader(), loc);
        let condition = invariants.hoist(&mut builder, condition, id);
        builder.branch(condition, entry.clone(), Edge { target: copies[&natural.header], ..entry });
        context.remark(&TECHNIQUE, loc, "copied for each outcome of an invariant test");
    }
    !chosen.is_empty()
}

/// Whether `block` chooses between two ways through an innermost loop, by an invariant of loop `id`.
fn is_switch(function: &Function, invariants: &Invariants, block: BlockId, id: LoopId) -> bool {
    let (loops, terminator) = (&invariants.structure.loops, &function.blocks[block].terminator);
    let Some(inner) = loops.innermost(block).filter(|&inner| loops[inner].children.is_empty()) else { return false };
    terminator.exit == Exit::Branch
        && invariants.is_invariant(terminator.operands[0], id)
        && terminator.targets().all(|target| loops.contains(inner, target) && !function.blocks[target].cold)
}
