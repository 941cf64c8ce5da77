//! Removes the loops that are sure to end, have no effect, and leave no value that is used.

use super::loops::{body, has_loops, is_tangled};
use crate::analysis::{Evolution, LoopId, Structure};
use crate::context::{Context, Technique};
use crate::ir::{BlockId, Function, Operand};

pub const TECHNIQUE: Technique =
    Technique { name: "delete-loops", family: "classic", summary: "removes a finite loop that nothing depends on" };

pub fn run(function: &mut Function, context: &mut Context) -> bool {
    if !context.allows(&TECHNIQUE) || !has_loops(function) {
        return false;
    }
    let structure = Structure::new(function);
    let loops = &structure.loops;
    let used = leaves_values(function, &structure);
    let is_idle = |&id: &LoopId| {
        !used[id.index()]
            && loops[id].exits.len() == 1
            && !body(function, &loops[id]).any(|(_, inst)| inst.has_effect())
    };
    let mut idle: Vec<LoopId> = loops.ids().filter(is_idle).collect();
    if idle.is_empty() {
        return false;
    }
    let evolution = Evolution::new(function, &structure);
    let ends = |id: LoopId| evolution.trips(function, id).iter().any(|trips| trips.certain);
    idle.retain(|&id| {
        !is_tangled(&structure, id) && loops[id].blocks.iter().filter_map(|&it| loops.headed_by(it)).all(ends)
    });
    for natural in idle.iter().map(|&id| &loops[id]) {
        *natural.entries[0].get_mut(function) = natural.exits[0].get(function).clone();
        context.remark(&TECHNIQUE, natural.mark(function).loc, "removed, as nothing depends on it");
    }
    !idle.is_empty()
}

/// For each loop, whether a value that it computes is used after it.
fn leaves_values(function: &Function, Structure { loops, definitions, .. }: &Structure) -> Vec<bool> {
    let mut used = vec![false; loops.ids().len()];
    let mut note = |operand: Operand, user: BlockId| {
        let around = operand.var().into_iter().flat_map(|var| loops.around(definitions.block(var)));
        around.take_while(|&id| !loops.contains(id, user)).for_each(|id| used[id.index()] = true);
    };
    for block in function.block_ids() {
        function.blocks[block].uses().for_each(|operand| note(operand, block));
        for edge in &function.blocks[block].terminator.edges {
            edge.arguments.iter().for_each(|&argument| note(argument, edge.target));
        }
    }
    used
}
