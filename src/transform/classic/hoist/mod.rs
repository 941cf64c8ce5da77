//! Takes memory that a loop touches at one address out of it.
//!
//! A load that no store disturbs is made once, in front of the loop. A cell that the loop updates lives in a variable,
//! and is written back at the exits. Where other accesses might be in the way, a test in front of the loop can tell
//! that they are not, and a copy of the loop as it was runs otherwise.

mod overlap;
mod plan;

use rustc_hash::FxHashSet;

use self::overlap::OverlapTest;
use self::plan::{Cell, Plan, Planner, Policy};
use super::loops::{body, guard, has_loops, innermost, is_tangled, size};
use crate::analysis::flow::{Aliases, Point};
use crate::analysis::{EdgeId, Evolution, Invariants, Loop, Structure};
use crate::context::{Context, Technique};
use crate::ir::{BlockId, Builder, Edge, Function, Inst, Op, Operand, Role, Type, Var};
use crate::transform::edit::{clone_blocks, set_role, split_edge};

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

const LARGEST_COPIED: usize = 150;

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

/// The same behind an overlap test, where it may make an innermost loop one that can be counted and vectorized.
pub fn tested(function: &mut Function, context: &mut Context) -> bool {
    if !context.allows(&TESTED) || !has_loops(function) {
        return false;
    }
    let structure = Structure::new(function);
    let (loops, symbols) = (&structure.loops, context.symbols);
    let (invariants, aliases) =
        (&Invariants::new(function, &structure), &Aliases::new(function, &structure.cfg, symbols));
    let planner = Planner { function, invariants, aliases, symbols, policy: policy(context, true, true) };
    let is_candidate =
        |natural: &Loop| natural.mark(function).role == Role::Main && size(function, natural) <= LARGEST_COPIED;
    let candidates = innermost(&structure).filter(|&id| is_candidate(&loops[id]) && !is_tangled(&structure, id));
    let mut plans: Vec<Plan> = candidates.filter_map(|id| planner.plan(id)).collect();
    plans.retain(|plan| {
        !plan.conflicts.is_empty() && (!plan.cells.is_empty() || steers(function, &loops[plan.id], plan))
    });
    if plans.is_empty() {
        return false;
    }

    let mut trial = function.clone();
    for plan in &plans {
        copy_moved(&mut trial, plan, loops[plan.id].preheader());
        remove_moved(&mut trial, &loops[plan.id], plan);
    }
    let trial_structure = Structure::new(&trial);
    let evolution = Evolution::new(&trial, &trial_structure);
    let mut changed = false;
    for (plan, test) in plans.iter().filter_map(|plan| Some((plan, OverlapTest::new(plan, &trial, &evolution)?))) {
        let natural = &loops[plan.id];
        let loc = natural.mark(function).loc;
        let tester = prepare(function, natural, plan);
        let preheader = split_edge(function, EdgeId { from: tester, index: 0 });
        let fallback = clone_blocks(function, &natural.blocks)[&natural.header];
        set_role(function, [fallback], Role::Fallback);
        let entry = Edge { target: fallback, ..function.blocks[preheader].terminator.edges[0].clone() };
        let mut builder = Builder::new(function, tester, loc);
        let apart = test.emit(&evolution, &mut builder);
        builder.branch(apart, preheader, entry);
        finish(function, natural, plan, preheader, context);
        context.fired(&TESTED);
        changed = true;
    }
    changed
}

/// Whether a load of the plan decides an address, or when the loop ends.
fn steers(function: &Function, natural: &Loop, plan: &Plan) -> bool {
    let mut derived: FxHashSet<Operand> = plan.loads.iter().map(|&load| load.into()).collect();
    let mut loaded: FxHashSet<Operand> = FxHashSet::default();
    for (_, inst) in body(function, natural) {
        let results = inst.results.iter().map(|&result| Operand::from(result));
        if inst.op().is_none() && inst.operands.first().is_some_and(|address| derived.contains(address)) {
            return true;
        } else if inst.op().is_none() || inst.operands.iter().any(|operand| loaded.contains(operand)) {
            loaded.extend(results.filter(|result| !derived.contains(result)));
        } else if inst.operands.iter().any(|operand| derived.contains(operand)) {
            derived.extend(results);
        }
    }
    natural.exits.iter().any(|exit| derived.contains(&function.blocks[exit.from].terminator.operands[0]))
}

/// Does the moved work in front of the loop as well as in it, and returns the block that does.
fn prepare(function: &mut Function, natural: &Loop, plan: &Plan) -> BlockId {
    let preheader = if plan.needs_guard { guard(function, natural) } else { natural.preheader() };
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
    let holder = builder.function.add_var(cell.access.ty, None);
    let dirty = builder.function.add_var(Type::I1, None);
    let initial = builder.load(cell.access.ty, cell.access.address);
    builder.assign(holder, initial);
    builder.assign(dirty, Operand::int(Type::I1, cell.is_stored.into()));
    for point in &cell.points {
        let insts = &mut builder.function.blocks[point.block].insts;
        let Inst { ref results, ref operands, loc, .. } = insts[point.index];
        let copy = |to: Var, from: Operand| Inst::compute(Op::Copy, to, &[from], loc);
        if let [result] = results[..] {
            insts[point.index] = copy(result, holder.into());
        } else {
            insts[point.index] = copy(holder, operands[1]);
            insts.push(copy(dirty, Operand::int(Type::I1, 1)));
        }
    }
    for &exit in exits {
        let write_back = split_edge(builder.function, exit);
        builder.block = write_back;
        builder.store(cell.access.address, holder.into());
        if !cell.is_stored {
            let onward = builder.function.blocks[write_back].terminator.edges[0].clone();
            builder.block = split_edge(builder.function, exit);
            builder.branch(dirty.into(), write_back, onward);
        }
    }
}
