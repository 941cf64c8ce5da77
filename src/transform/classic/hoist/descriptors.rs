//! Takes the bounds and the base pointers of a nest out of it, where they are read from a struct or from globals.
//!
//! A rehearsal in front of the nest makes each load that the first iterations would make, after the tests that lead to
//! it. If one of those fails, or a store of the nest may reach what was loaded, a copy of the nest as it was runs.

use rustc_hash::FxHashSet;

use super::overlap::Sweep;
use super::tested::steers;
use crate::analysis::flow::{Access, Aliases, Object, Point};
use crate::analysis::{Evolution, LoopId, Structure};
use crate::context::{Context, Technique};
use crate::ir::{BlockId, Builder, Edge, Exit, Function, Inst, Kind, Op, Operand, Role, Symbol, Var};
use crate::transform::classic::loops::{body, has_loops, is_tangled, size};
use crate::transform::edit::{clone_blocks, set_role};

pub const TECHNIQUE: Technique = Technique {
    name: "hoist-descriptors",
    family: "memory",
    summary: "loads a nest's bounds and base pointers once, behind a run-time test that its stores miss them",
};

const LARGEST_NEST: usize = 250;
const MOST_CONFLICTS: usize = 48;

enum Step {
    Run(Inst),
    /// The condition has to have this value.
    Require(Operand, bool),
    /// The first run of the store has to miss the access.
    Miss(Point, Access),
}

struct Plan {
    id: LoopId,
    rehearsal: Vec<Step>,
    loads: Vec<Var>,
    /// Each store, with a loaded value that it may reach.
    conflicts: Vec<(Point, Access)>,
}

pub fn run(function: &mut Function, context: &mut Context) -> bool {
    if !context.allows(&TECHNIQUE) || !has_loops(function) {
        return false;
    }
    let structure = Structure::new(function);
    let plans = plan(function, &structure, context.symbols);
    if plans.is_empty() {
        return false;
    }
    // Without its loads, the nest reads their results as if they were parameters.
    let mut trial = function.clone();
    plans.iter().for_each(|plan| remove_loads(&mut trial, &structure, plan));
    let trial_structure = Structure::new(&trial);
    let evolution = Evolution::new(&trial, &trial_structure);
    let mut changed = false;
    for plan in &plans {
        if let Some(sweeps) = sweeps(function, &trial, &evolution, plan) {
            let loc = structure.loops[plan.id].mark(function).loc;
            version(function, &evolution, plan, &sweeps);
            context.remark(&TECHNIQUE, loc, "loads its bounds and base pointers once, behind an overlap test");
            changed = true;
        }
    }
    changed
}

/// Plans for the outermost nests that have one.
fn plan(function: &Function, structure: &Structure, symbols: &[Symbol]) -> Vec<Plan> {
    let loops = &structure.loops;
    let candidates: Vec<LoopId> = loops.ids().filter(|&id| is_plain_nest(function, structure, id)).collect();
    if candidates.is_empty() {
        return Vec::new();
    }
    let aliases = &Aliases::new(function, &structure.cfg, symbols);
    let (mut plans, mut taken) = (Vec::new(), FxHashSet::default());
    for id in candidates {
        let stores = body(function, &loops[id]).filter(|(_, inst)| inst.results.is_empty());
        let stores = stores.filter_map(|(point, inst)| Some((point, Access::of(function, inst)?))).collect();
        let plan = Plan { id, rehearsal: Vec::new(), loads: Vec::new(), conflicts: Vec::new() };
        let (known, entered, has_stale) = Default::default();
        let plan = Planner { function, structure, aliases, symbols, stores, known, entered, has_stale, plan }.finish();
        if (1..=MOST_CONFLICTS).contains(&plan.conflicts.len())
            && steers(function, &loops[id], &plan.loads)
            && !loops.around(loops[id].header).any(|outer| taken.contains(&outer))
        {
            taken.insert(id);
            plans.push(plan);
        }
    }
    plans
}

/// Whether a loop has others in it, all of them end only at their headers, and none calls anything.
fn is_plain_nest(function: &Function, structure: &Structure, id: LoopId) -> bool {
    let (loops, natural) = (&structure.loops, &structure.loops[id]);
    let is_plain_loop = |id: LoopId| {
        matches!(loops[id].exits[..], [exit] if exit.from == loops[id].header)
            && function.blocks[loops[id].header].terminator.exit == Exit::Branch
            && loops[id].mark(function).role == Role::Main
    };
    !natural.children.is_empty()
        && size(function, natural) <= LARGEST_NEST
        && natural.blocks.iter().filter_map(|&block| loops.headed_by(block)).all(is_plain_loop)
        && body(function, natural).all(|(_, inst)| !inst.has_effect() || inst.kind == Kind::Store { volatile: false })
        && !is_tangled(structure, id)
}

struct Planner<'a> {
    function: &'a Function,
    structure: &'a Structure,
    aliases: &'a Aliases,
    symbols: &'a [Symbol],
    stores: Vec<(Point, Access)>,
    /// The invariants of the nest whose values the rehearsal is sure of.
    known: FxHashSet<Var>,
    /// The loops that are sure to go round, once the rehearsal has passed.
    entered: FxHashSet<LoopId>,
    /// A value has been loaded that only the last test can vouch for, so addresses may be wrong until then.
    has_stale: bool,
    plan: Plan,
}

impl Planner<'_> {
    fn finish(mut self) -> Plan {
        let loops = &self.structure.loops;
        for &block in &loops[self.plan.id].blocks {
            for (index, inst) in self.function.blocks[block].insts.iter().enumerate() {
                if inst.operands.iter().all(|&operand| self.is_known(operand))
                    && (self.rehearse(inst) || self.take_load(Point { block, index }, inst) == Some(true))
                {
                    self.known.insert(inst.results[0]);
                }
            }
            if let Some(id) = loops.headed_by(block).filter(|_| self.is_sure(block)) {
                self.enter(id);
            }
        }
        self.plan
    }

    fn is_known(&self, operand: Operand) -> bool {
        let Structure { loops, definitions, .. } = self.structure;
        operand
            .var()
            .is_none_or(|var| self.known.contains(&var) || !loops.contains(self.plan.id, definitions.block(var)))
    }

    fn is_sure(&self, block: BlockId) -> bool {
        let Structure { loops, dominators, .. } = self.structure;
        let around = loops.around(block).find(|&id| loops[id].header != block);
        block == loops[self.plan.id].header
            || around.is_some_and(|id| self.entered.contains(&id) && dominators.dominates(block, loops[id].latch()))
    }

    /// Adds `inst` to the rehearsal, if it can run anywhere.
    fn rehearse(&mut self, inst: &Inst) -> bool {
        if inst.can_speculate() {
            let mut copy = inst.clone();
            copy.relax();
            self.plan.rehearsal.push(Step::Run(copy));
        }
        inst.can_speculate()
    }

    /// Makes the first test of a loop in the rehearsal, if that knows enough.
    fn enter(&mut self, id: LoopId) {
        let (function, natural) = (self.function, &self.structure.loops[id]);
        let header = &function.blocks[natural.header];
        let starts = natural.carried(function).into_iter().filter(|carried| self.is_known(carried.initial));
        let starts: Vec<Inst> =
            starts.map(|it| Inst::compute(Op::Copy, it.var, &[it.initial], header.terminator.loc)).collect();
        let mut first: FxHashSet<Operand> = FxHashSet::default();
        for inst in starts.iter().chain(&header.insts) {
            if inst.operands.iter().all(|it| first.contains(it) || self.is_known(*it)) && self.rehearse(inst) {
                first.insert(inst.results[0].into());
            }
        }
        let test = header.terminator.operands[0];
        if first.contains(&test) {
            self.plan.rehearsal.push(Step::Require(test, natural.exits[0].index == 1));
            self.entered.insert(id);
        }
    }

    /// Takes a load at a known address into the plan if it can, and then says whether its value is known too.
    fn take_load(&mut self, point: Point, inst: &Inst) -> Option<bool> {
        let Planner { function, aliases, structure: Structure { loops, dominators, .. }, .. } = *self;
        let access = Access::of(function, inst).filter(|_| inst.kind == Kind::Load { volatile: false })?;
        let rivals: Vec<_> = self.stores.iter().filter(|(_, store)| aliases.may_overlap(access, *store)).collect();
        // What lies in an array that the nest writes is likely to fail the test.
        let objects = aliases.objects_at(access.address);
        let is_apart = |store: Access| objects == [Object::Unknown] || aliases.objects_at(store.address) != objects;
        let is_safe = self.is_sure(point.block) || aliases.is_mapped(access, function, self.symbols);
        if !is_safe || !rivals.iter().all(|&&(_, store)| is_apart(store) && store.address != access.address) {
            return None;
        }
        let precedes =
            |a: Point, b: Point| if a.block == b.block { a < b } else { dominators.dominates(a.block, b.block) };
        let mut is_fresh = true;
        for &&(store, _) in &rivals {
            self.plan.conflicts.push((store, access));
            if !self.has_stale
                && precedes(store, point)
                && loops.innermost(store.block).is_some_and(|id| loops.contains(id, point.block))
            {
                self.plan.rehearsal.push(Step::Miss(store, access));
            } else {
                is_fresh &= precedes(point, store) || !self.may_run_before(store, point);
            }
        }
        self.plan.rehearsal.push(Step::Run(inst.clone()));
        self.plan.loads.push(inst.results[0]);
        self.has_stale |= !is_fresh;
        Some(is_fresh)
    }

    /// Whether `store` may run before a `load` that is sure to. It cannot if it comes after a loop around the load.
    fn may_run_before(&self, store: Point, load: Point) -> bool {
        let Structure { loops, dominators, .. } = self.structure;
        let mut ended = loops.around(load.block).take_while(|&id| !loops.contains(id, store.block));
        !self.is_sure(load.block) || !ended.any(|id| dominators.dominates(loops[id].header, store.block))
    }
}

fn remove_loads(function: &mut Function, structure: &Structure, plan: &Plan) {
    for &block in &structure.loops[plan.id].blocks {
        function.blocks[block].insts.retain(|inst| !inst.results.iter().any(|result| plan.loads.contains(result)));
    }
}

/// The memory that the store of each conflict covers. `None` if that is not known, or a loop may not end.
fn sweeps(function: &Function, trial: &Function, evolution: &Evolution, plan: &Plan) -> Option<Vec<Sweep>> {
    let loops = &evolution.structure.loops;
    let mut nest = loops[plan.id].blocks.iter().filter_map(|&block| loops.headed_by(block));
    let sweep = |&(store, _): &(Point, Access)| {
        let access = Access::of(function, &function.blocks[store.block].insts[store.index])?;
        Sweep::new(access, store.block, plan.id, trial, evolution)
    };
    let ends = nest.all(|id| evolution.sole_trips(trial, id).is_some_and(|trips| trips.certain));
    plan.conflicts.iter().map(sweep).collect::<Option<_>>().filter(|_| ends)
}

fn version(function: &mut Function, evolution: &Evolution, plan: &Plan, sweeps: &[Sweep]) {
    let natural = &evolution.structure.loops[plan.id];
    let (entry, loc) = (natural.entries[0].get(function).clone(), natural.mark(function).loc);
    let copies = clone_blocks(function, &natural.blocks);
    set_role(function, copies.values().copied(), Role::Fallback);
    remove_loads(function, evolution.structure, plan);

    let fallback = Edge { target: copies[&natural.header], ..entry.clone() };
    let require = |builder: &mut Builder, condition: Operand, wanted: bool| {
        let next = builder.function.add_block();
        let [then, otherwise] = if wanted { [next.into(), fallback.clone()] } else { [fallback.clone(), next.into()] };
        builder.branch(condition, then, otherwise);
        builder.block = next;
    };
    let mut builder = Builder::new(function, natural.preheader(), loc);
    for step in &plan.rehearsal {
        match *step {
            Step::Run(ref inst) => builder.function.blocks[builder.block].insts.push(inst.clone()),
            Step::Require(condition, wanted) => require(&mut builder, condition, wanted),
            Step::Miss(store, access) => {
                let conflict = plan.conflicts.iter().position(|it| it.0 == store).expect("it is a conflict too");
                let misses = sweeps[conflict].first_misses(access, evolution, &mut builder);
                require(&mut builder, misses, true);
            }
        }
    }
    let misses =
        plan.conflicts.iter().zip(sweeps).map(|(&(_, access), sweep)| sweep.misses(access, evolution, &mut builder));
    for misses in misses.collect::<Vec<_>>() {
        require(&mut builder, misses, true);
    }
    builder.jump(entry);
}
