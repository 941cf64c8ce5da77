//! Hoisting behind an overlap test, where it may make a loop one that can be counted and vectorized.

use rustc_hash::FxHashSet;

use super::overlap::OverlapTest;
use super::plan::{Cell, Plan, Planner};
use super::{TESTED, copy_moved, finish, policy, prepare, remove_moved};
use crate::analysis::flow::Aliases;
use crate::analysis::{EdgeId, Evolution, Invariants, Loop, LoopId, Structure};
use crate::context::Context;
use crate::ir::{Builder, Edge, Function, Inst, Kind, LoopMark, Op, Operand, Role, Var};
use crate::transform::classic::loops::{body, has_loops, is_tangled, size};
use crate::transform::edit::{clone_blocks, set_role, split_edge};

const LARGEST_COPIED: usize = 150;

pub fn early(function: &mut Function, context: &mut Context) -> bool {
    run(function, context, true)
}

pub fn late(function: &mut Function, context: &mut Context) -> bool {
    run(function, context, false)
}

fn run(function: &mut Function, context: &mut Context, spares_nests: bool) -> bool {
    if !context.allows(&TESTED) || !has_loops(function) {
        return false;
    }
    let structure = Structure::new(function);
    let plans = plan(function, &structure, context, spares_nests);
    if plans.is_empty() {
        return false;
    }
    let (trial, first_loads) = trial(function, &structure, &plans);
    function.vars.clone_from(&trial.vars);
    let trial_structure = Structure::new(&trial);
    let evolution = Evolution::new(&trial, &trial_structure);
    let mut changed = false;
    for (plan, first_loads) in plans.iter().zip(first_loads) {
        let Some(test) = OverlapTest::new(plan, &trial, &evolution) else { continue };
        let natural = &structure.loops[plan.id];
        let loc = natural.mark(function).loc;
        let tester = prepare(function, natural, plan);
        function.blocks[tester].insts.extend(first_loads);
        let preheader = split_edge(function, EdgeId { from: tester, index: 0 });
        let copies = clone_blocks(function, &natural.blocks);
        set_role(function, copies.values().copied(), Role::Fallback);
        let entry = Edge { target: copies[&natural.header], ..function.blocks[preheader].terminator.edges[0].clone() };
        let mut builder = Builder::new(function, tester, loc);
        let apart = test.emit(&evolution, &mut builder);
        builder.branch(apart, preheader, entry);
        finish(function, natural, plan, preheader, context);
        context.fired(&TESTED);
        changed = true;
    }
    changed
}

fn plan(function: &Function, structure: &Structure, context: &Context, spares_nests: bool) -> Vec<Plan> {
    let (loops, symbols) = (&structure.loops, context.symbols);
    let (invariants, aliases) =
        (&Invariants::new(function, structure), &Aliases::new(function, &structure.cfg, symbols));
    let planner = Planner { function, invariants, aliases, symbols, policy: policy(context, spares_nests, true) };
    let is_candidate = |&id: &LoopId| {
        let mut nested = body(function, &loops[id]).filter(|(point, _)| loops.innermost(point.block) != Some(id));
        matches!(loops[id].mark(function), LoopMark { role: Role::Main, apart: false, .. })
            && (spares_nests || loops[id].parent.is_some())
            && size(function, &loops[id]) <= LARGEST_COPIED
            && nested.all(|(_, inst)| matches!(inst.kind, Kind::Compute { .. } | Kind::Address(_)))
            && !is_tangled(structure, id)
    };
    let pays = |plan: &Plan| !plan.cells.is_empty() || steers(function, &loops[plan.id], &plan.loads);
    let plans = loops.ids().filter(is_candidate).filter_map(|id| planner.plan(id));
    plans.filter(|plan| !plan.conflicts.is_empty() && pays(plan)).collect()
}

/// Whether one of the `loads` decides an address, a divisor or a branch.
pub(super) fn steers(function: &Function, natural: &Loop, loads: &[Var]) -> bool {
    let mut derived: FxHashSet<Operand> = loads.iter().map(|&load| load.into()).collect();
    let mut loaded: FxHashSet<Operand> = FxHashSet::default();
    for (_, inst) in body(function, natural) {
        let results = inst.results.iter().map(|&result| Operand::from(result));
        let steering = inst.op().map_or(inst.operands.first(), |op| inst.operands.get(1).filter(|_| op.is_division()));
        if steering.is_some_and(|operand| derived.contains(operand)) {
            return true;
        } else if inst.op().is_none() || inst.operands.iter().any(|operand| loaded.contains(operand)) {
            loaded.extend(results.filter(|result| !derived.contains(result)));
        } else if inst.operands.iter().any(|operand| derived.contains(operand)) {
            derived.extend(results);
        }
    }
    natural
        .blocks
        .iter()
        .flat_map(|&block| &function.blocks[block].terminator.operands)
        .any(|test| derived.contains(test))
}

/// The function as it would be if nothing overlapped, in which the reach of each access can be worked out, and for
/// each plan the loads of the first values of its cursors.
fn trial(function: &Function, structure: &Structure, plans: &[Plan]) -> (Function, Vec<Vec<Inst>>) {
    let mut trial = function.clone();
    let try_out = |plan: &Plan| {
        let natural = &structure.loops[plan.id];
        copy_moved(&mut trial, plan, natural.preheader());
        let first_loads =
            plan.cells.iter().filter_map(|cell| carry_cursor(&mut trial, structure, natural, cell)).collect();
        remove_moved(&mut trial, natural, plan);
        first_loads
    };
    let first_loads = plans.iter().map(try_out).collect();
    (trial, first_loads)
}

/// Makes a cell that each iteration loads and then stores a parameter of the header, since it may be an index or a
/// pointer that steps. Returns the load of its first value.
fn carry_cursor(trial: &mut Function, structure: &Structure, natural: &Loop, cell: &Cell) -> Option<Inst> {
    let &[load, store] = &cell.points[..] else { return None };
    let dominates = |a, b| structure.dominators.dominates(a, b);
    let &[_, next] = &trial.blocks[store.block].insts[store.index].operands[..] else { return None };
    let &Inst { ref results, loc, .. } = &trial.blocks[load.block].insts[load.index];
    let current = *results.first()?;
    if !dominates(load.block, store.block) || !dominates(store.block, natural.latch()) {
        return None;
    }
    let (first, unused) = (trial.add_var_like(current), trial.add_var_like(current));
    let first_load = Inst::new(Kind::Load { volatile: false }, &[first], &[cell.access.address], loc);
    trial.blocks[natural.preheader()].insts.push(first_load.clone());
    trial.blocks[load.block].insts[load.index] = Inst::compute(Op::Copy, unused, &[current.into()], loc);
    trial.blocks[natural.header].params.push(current);
    natural.entries[0].get_mut(trial).arguments.push(first.into());
    natural.back_edges[0].get_mut(trial).arguments.push(next);
    Some(first_load)
}
