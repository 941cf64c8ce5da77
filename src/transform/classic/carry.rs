//! Carries a value in a register from one iteration's store to the next one's load. The store stays.

use super::loops::{Certainty, body, guard, has_loops, innermost, is_opaque, is_tangled, size};
use crate::analysis::flow::{Access, Aliases, Point};
use crate::analysis::{Evolution, LoopId, Poly, Structure};
use crate::context::{Context, Technique};
use crate::ir::{Builder, Function, Inst, Kind, Op, Role, Type};

pub const TECHNIQUE: Technique = Technique {
    name: "carry-stores",
    family: "memory",
    summary: "passes a stored value in a register to the iteration that loads it",
};

const LARGEST_LOOP: usize = 200;
const MOST_CARRIED: usize = 6;

/// A store, and the loads that read its value one, two or more iterations later.
struct Chain {
    store: Point,
    ty: Type,
    /// Each with its first address.
    loads: Vec<(Point, Poly)>,
}

pub fn run(function: &mut Function, context: &mut Context) -> bool {
    if !context.allows(&TECHNIQUE) || !has_loops(function) {
        return false;
    }
    let structure = Structure::new(function);
    let is_candidate = |&id: &LoopId| {
        let natural = &structure.loops[id];
        let mut insts = body(function, natural).map(|(_, inst)| inst);
        natural.mark(function).role != Role::Leftover
            && size(function, natural) <= LARGEST_LOOP
            && insts.clone().any(|inst| matches!(inst.kind, Kind::Store { .. }))
            && !insts.any(|inst| is_opaque(inst, function, context.symbols))
            && !is_tangled(&structure, id)
    };
    let candidates: Vec<LoopId> = innermost(&structure).filter(is_candidate).collect();
    if candidates.is_empty() {
        return false;
    }
    let evolution = Evolution::new(function, &structure);
    let aliases = Aliases::new(function, &structure.cfg, context.symbols);
    let mut plans: Vec<_> =
        candidates.into_iter().map(|id| (id, find_chains(function, &evolution, &aliases, id))).collect();
    plans.retain(|(_, chains)| !chains.is_empty());
    for (id, chains) in &plans {
        carry(function, &evolution, *id, chains);
        context.remark(&TECHNIQUE, structure.loops[*id].mark(function).loc, "carries a stored value in a register");
    }
    !plans.is_empty()
}

fn find_chains(function: &Function, evolution: &Evolution, aliases: &Aliases, id: LoopId) -> Vec<Chain> {
    let structure = evolution.structure;
    let natural = &structure.loops[id];
    let accesses = |kind: Kind| {
        body(function, natural).filter(move |(_, inst)| inst.kind == kind).filter_map(|(point, inst)| {
            let access = Access::of(function, inst)?;
            Some((point, access, evolution.affine(&evolution.wrapped(access.address, point.block), id)?))
        })
    };
    let is_sure = |point: Point| Certainty::of(point.block, id, function, structure) != Certainty::Maybe;
    let loads: Vec<_> = accesses(Kind::Load { volatile: false }).filter(|load| is_sure(load.0)).collect();
    let mut chains: Vec<Chain> = Vec::new();
    for (store, stored, (start, step)) in accesses(Kind::Store { volatile: false }) {
        if stored.ty.is_vector() || !structure.dominators.dominates(store.block, natural.latch()) {
            continue;
        }
        let writes =
            body(function, natural).filter(|&(point, inst)| point != store && aliases.may_write(inst, stored.address));
        let rivals: Vec<(Point, Option<Access>)> =
            writes.map(|(point, inst)| (point, Access::of(function, inst))).collect();
        let strides = step.as_constant().is_some_and(|step| step.unsigned_abs() >= stored.ty.bytes().into());
        let mut chain = Chain { store, ty: stored.ty, loads: Vec::new() };
        while chain.loads.is_empty() || (strides && rivals.is_empty()) {
            let first = &start - &step.scaled(chain.loads.len() as i64 + 1);
            let is_undisturbed = |load: Point, loaded: Access| {
                rivals.iter().all(|&(rival, access)| {
                    let clear_of = |other| access.is_some_and(|access| !aliases.may_overlap(access, other));
                    (rival > load || clear_of(loaded)) && (rival < store || clear_of(stored))
                })
            };
            let Some(&(load, ..)) = loads.iter().find(|&&(load, loaded, ref address)| {
                load < store
                    && loaded.ty == stored.ty
                    && (&address.0, &address.1) == (&first, &step)
                    && is_undisturbed(load, loaded)
            }) else {
                break;
            };
            chain.loads.push((load, first));
        }
        if !chain.loads.is_empty()
            && chains.iter().chain([&chain]).map(|it| it.loads.len()).sum::<usize>() <= MOST_CARRIED
        {
            chains.push(chain);
        }
    }
    chains
}

fn carry(function: &mut Function, evolution: &Evolution, id: LoopId, chains: &[Chain]) {
    let natural = &evolution.structure.loops[id];
    let loads = chains.iter().flat_map(|chain| &chain.loads);
    let weakest = loads.map(|(load, _)| Certainty::of(load.block, id, function, evolution.structure)).max();
    let preheader = guard(function, natural, weakest.unwrap_or(Certainty::Always));
    for chain in chains {
        let Inst { ref operands, loc, .. } = function.blocks[chain.store.block].insts[chain.store.index];
        let (mut newer, mut shifts) = (operands[1], Vec::new());
        for (point, address) in &chain.loads {
            let holder = function.add_var(chain.ty, None);
            let mut builder = Builder::new(function, preheader, loc);
            let address = evolution.emit(&mut builder, address, id, &[]);
            let first = builder.load(chain.ty, address);
            builder.assign(holder, first);
            let load = &mut function.blocks[point.block].insts[point.index];
            *load = Inst::compute(Op::Copy, load.results[0], &[holder.into()], load.loc);
            shifts.insert(0, Inst::compute(Op::Copy, holder, &[std::mem::replace(&mut newer, holder.into())], loc));
        }
        function.blocks[chain.store.block].insts.extend(shifts);
    }
}
