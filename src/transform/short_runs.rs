//! Spares a short run what the recurrence transforms put in front of a loop: their tests, and the registers they save.
//!
//! A kernel that is a single loop starts as it was written, and turns to its transformed self if the loop is long.

use super::recurrence::{self, seems_long};
use super::vector;
use crate::analysis::{Evolution, Structure};
use crate::context::{Context, Technique};
use crate::ir::{BlockId, Builder, Function, Inst, LoopMark, Op, Role, Var};

pub const TECHNIQUE: Technique = Technique {
    name: "short-runs",
    family: "recurrence",
    summary: "starts a kernel with its plain loop, which takes the runs that are too short for a set-up",
};

const LARGEST_KERNEL: usize = 150;
const BREAK_EVEN: u64 = 24;
/// A division takes so long that fewer iterations pay.
const BREAK_EVEN_DIVIDING: u64 = 8;

/// Whether the function is small, and has no effect before its only loop.
pub fn is_kernel(function: &Function) -> bool {
    let mut headers = function.blocks.iter().enumerate().filter(|(_, block)| block.mark.is_some());
    let (Some((header, _)), None) = (headers.next(), headers.next()) else { return false };
    let is_idle = !function.blocks[..header].iter().flat_map(|block| &block.insts).any(Inst::has_effect);
    is_idle && function.size() <= LARGEST_KERNEL && function.slots.is_empty() && function.tables.is_empty()
}

/// Puts `plain`, a kernel as it was before the loop transforms, in front of `function`, which it has become.
pub fn graft(function: &mut Function, mut plain: Function, context: &mut Context) -> bool {
    let mut costly = recurrence::WITH_SET_UP.iter().chain(vector::recurrences::TECHNIQUES);
    if !context.allows(&TECHNIQUE) || !costly.any(|technique| context.log.fired.contains(technique.name)) {
        return false;
    }
    let structure = Structure::new(&plain);
    let (evolution, id) = (Evolution::new(&plain, &structure), structure.loops.ids().next().expect("it has a loop"));
    let Some(trips) = evolution.trips(&plain, id).into_iter().next().filter(|trips| trips.constant().is_none()) else {
        return false;
    };
    let natural = &structure.loops[id];
    let by_variable = |inst: &Inst| inst.op().is_some_and(Op::is_division) && inst.operands[1].var().is_some();
    let divides = natural.blocks.iter().flat_map(|&block| &plain.blocks[block].insts).any(by_variable);
    let (role, least) = if divides { (Role::Leftover, BREAK_EVEN_DIVIDING) } else { (Role::Short, BREAK_EVEN) };
    let (mark, entry) = (natural.mark(&plain), natural.entries[0].get(&plain).clone());
    plain.blocks[natural.header].mark = Some(LoopMark { role, ..mark });

    let transformed = BlockId::new(plain.blocks.len());
    let mut builder = Builder::new(&mut plain, natural.preheader(), mark.loc);
    let long = seems_long(&mut builder, &evolution, &trips, least);
    builder.branch(long, transformed, entry);
    prepend(function, plain);
    context.fired(&TECHNIQUE);
    true
}

/// Puts the blocks of `first`, which has the same parameters, before those of `function`.
fn prepend(function: &mut Function, mut first: Function) {
    let (base, count) = (function.vars.len(), first.blocks.len());
    let mut renamed: Vec<Var> = (base..base + first.vars.len()).map(Var::new).collect();
    first.params.iter().zip(&function.params).for_each(|(old, new)| renamed[old.var.index()] = new.var);
    for block in &mut first.blocks {
        block.uses_mut().for_each(|used| *used = used.var().map_or(*used, |var| renamed[var.index()].into()));
        let results = block.insts.iter_mut().flat_map(|inst| &mut inst.results);
        results.chain(&mut block.params).for_each(|var| *var = renamed[var.index()]);
    }
    for edge in function.blocks.iter_mut().flat_map(|block| &mut block.terminator.edges) {
        edge.target = BlockId::new(edge.target.index() + count);
    }
    function.vars.append(&mut first.vars);
    function.blocks.splice(..0, first.blocks);
}
