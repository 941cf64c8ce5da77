//! Takes memory that a loop touches at one address out of it.
//!
//! A load that no store disturbs is made once, in front of the loop. A cell that the loop updates lives in a variable,
//! and is written back at the exits. Where other accesses might be in the way, a test in front of the loop can tell
//! that they are not, and a copy of the loop as it was runs otherwise.

pub mod descriptors;
mod overlap;
mod plan;
pub mod tested;

use self::plan::{Cell, Plan, Planner, Policy};
use super::loops::{guard, has_loops};
use crate::analysis::flow::{Access, Aliases, Point};
use crate::analysis::{EdgeId, Invariants, Loop, Structure};
use crate::context::{Context, Technique};
use crate::ir::{BlockId, Builder, Function, Inst, Op};
use crate::transform::edit::split_edge;

pub const LOADS: Technique = Technique {
    name: "hoist-loads",
    family: "memory",
    summary: "loads once, in front of a loop, what no store in it can touch",
};
pub const CELLS: Technique = Technique {
    name: "promote-cells",
    family: "memory",
    summary: "keeps a memory cell that a loop updates in a register",
};
pub const TESTED: Technique = Technique {
    name: "test-cells",
    family: "memory",
    summary: "hoists loads and promotes cells behind a run-time test that nothing overlaps them",
};

pub fn early(function: &mut Function, context: &mut Context) -> bool {
    hoist(function, context, true)
}

pub fn late(function: &mut Function, context: &mut Context) -> bool {
    hoist(function, context, false)
}

fn policy(context: &Context, spares_nests: bool, hopeful: bool) -> Policy {
    Policy { loads: context.allows(&LOADS), cells: context.allows(&CELLS), spares_nests, hopeful }
}

/// Moves each access out of one loop. Another run takes it further.
fn hoist(function: &mut Function, context: &mut Context, spares_nests: bool) -> bool {
    if !has_loops(function) {
        return false;
    }
    let structure = Structure::new(function);
    let (loops, symbols) = (&structure.loops, context.symbols);
    let (invariants, aliases) =
        (&Invariants::new(function, &structure), &Aliases::new(function, &structure.cfg, symbols));
    let planner = Planner { function, invariants, aliases, symbols, policy: policy(context, spares_nests, false) };
    let mut waits = vec![false; loops.ids().len()];
    let mut plans = Vec::new();
    for id in loops.ids().rev() {
        if !waits[id.index()]
            && let Some(plan) = planner.plan(id)
        {
            loops.around(loops[id].header).for_each(|outer| waits[outer.index()] = true);
            plans.push(plan);
        }
    }
    for plan in &plans {
        let natural = &loops[plan.id];
        let preheader = prepare(function, natural, plan);
        finish(function, natural, plan, preheader, context);
    }
    !plans.is_empty()
}

/// Does the moved work in front of the loop as well as in it, and returns the block that does.
fn prepare(function: &mut Function, natural: &Loop, plan: &Plan) -> BlockId {
    let preheader = guard(function, natural, plan.guard);
    copy_moved(function, plan, preheader);
    preheader
}

fn copy_moved(function: &mut Function, plan: &Plan, preheader: BlockId) {
    for &(point, is_sure) in &plan.moved {
        let mut inst = function.blocks[point.block].insts[point.index].clone();
        if !is_sure {
            inst.relax();
        }
        function.blocks[preheader].insts.push(inst);
    }
}

fn remove_moved(function: &mut Function, natural: &Loop, plan: &Plan) {
    for &block in &natural.blocks {
        let mut points = (0..).map(|index| Point { block, index });
        let stays = |point: Point| plan.moved.binary_search_by_key(&point, |moved| moved.0).is_err();
        function.blocks[block].insts.retain(|_| points.next().is_some_and(stays));
    }
}

fn finish(function: &mut Function, natural: &Loop, plan: &Plan, preheader: BlockId, context: &mut Context) {
    let loc = natural.mark(function).loc;
    for cell in &plan.cells {
        promote(&mut Builder::new(function, preheader, loc), cell, &natural.exits);
        context.remark(&CELLS, loc, "keeps a memory cell in a register");
    }
    remove_moved(function, natural, plan);
    if !plan.loads.is_empty() {
        context.remark(&LOADS, loc, "hoisted invariant loads");
    }
}

/// `builder` is in the preheader.
fn promote(builder: &mut Builder, cell: &Cell, exits: &[EdgeId]) {
    let Access { address, ty } = cell.access;
    let holder = builder.function.add_var(ty, None);
    let initial = builder.load(ty, address);
    builder.assign(holder, initial);
    for point in &cell.points {
        let inst = &mut builder.function.blocks[point.block].insts[point.index];
        *inst = match inst.results[..] {
            [result] => Inst::compute(Op::Copy, result, &[holder.into()], inst.loc),
            _ => Inst::compute(Op::Copy, holder, &[inst.operands[1]], inst.loc),
        };
    }
    for &exit in exits {
        let write_back = split_edge(builder.function, exit);
        builder.block = write_back;
        builder.store(address, holder.into());
        // A value that has changed was stored, and one that has not needs no store.
        if !cell.is_stored {
            let onward = builder.function.blocks[write_back].terminator.edges[0].clone();
            builder.block = split_edge(builder.function, exit);
            let bits = [initial, holder.into()].map(|value| builder.cast(Op::Bitcast, ty.as_int(), value));
            let has_changed = builder.op(Op::Ne, &bits);
            builder.branch(has_changed, write_back, onward);
        }
    }
}
