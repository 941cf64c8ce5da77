//! Unswitching: a branch on an invariant is taken once, in front of two copies of its loop.

use super::loops::{has_loops, size};
use super::tidy::take_edge;
use crate::analysis::{Atom, Evolution, Invariants, LoopId, Structure};
use crate::context::{Context, Technique};
use crate::ir::{BlockId, Builder, Edge, Exit, Function, Op, Operand, Role, Shape};
use crate::transform::edit::clone_blocks;

pub const TECHNIQUE: Technique = Technique {
    name: "unswitch",
    family: "classic",
    summary: "copies a loop for each outcome of a test that it does not change",
};

const LARGEST_LOOP: usize = 120;
const LARGEST_FUNCTION: usize = 3000;
const DEEPEST_TEST: u32 = 4;

/// Leaves the tests of outer counters to the transforms of nests, which may settle them for most iterations.
pub fn early(function: &mut Function, context: &mut Context) -> bool {
    unswitch(function, context, |function, evolution, test| {
        let condition = function.blocks[test].terminator.operands[0];
        let root = evolution.structure.loops.around(test).last();
        root.is_none_or(|root| {
            evolution.is_invariant(condition, root)
                || !tests_indices(function, evolution, condition, root, test, DEEPEST_TEST)
        })
    })
}

pub fn late(function: &mut Function, context: &mut Context) -> bool {
    unswitch(function, context, |_, _, _| true)
}

fn unswitch(
    function: &mut Function,
    context: &mut Context,
    is_wanted: fn(&Function, &Evolution, BlockId) -> bool,
) -> bool {
    if !context.allows(&TECHNIQUE) || !has_loops(function) || function.size() > LARGEST_FUNCTION {
        return false;
    }
    let structure = Structure::new(function);
    let (loops, evolution) = (&structure.loops, Evolution::new(function, &structure));
    let mut chosen: Vec<(LoopId, BlockId)> = Vec::new();
    for id in loops.ids() {
        let natural = &loops[id];
        let is_free = chosen.iter().all(|&(other, _)| !loops.encloses(other, id));
        if is_free && natural.mark(function).role == Role::Main && size(function, natural) <= LARGEST_LOOP {
            let test = natural
                .blocks
                .iter()
                .find(|&&block| is_switch(function, &evolution, block, id) && is_wanted(function, &evolution, block));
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
        let condition = evolution.hoist(&mut builder, condition, id);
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

/// Whether `condition` only compares polynomials in the counters and the invariants of the nest `root`.
fn tests_indices(
    function: &Function,
    evolution: &Evolution,
    condition: Operand,
    root: LoopId,
    at: BlockId,
    depth: u32,
) -> bool {
    let is_known = |atom: Atom| matches!(atom, Atom::Counter(_)) || evolution.is_invariant_atom(atom, root);
    match evolution.structure.definitions.operation(function, condition) {
        Some((Op::And | Op::Or | Op::Not, parts)) if depth > 0 => {
            parts.iter().all(|&part| tests_indices(function, evolution, part, root, at, depth - 1))
        }
        Some((op, sides)) if op.shape() == Shape::IntCompare => {
            sides.iter().all(|&side| evolution.wrapped(side, at).atoms().all(is_known))
        }
        _ => false,
    }
}
