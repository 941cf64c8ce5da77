//! Finds the memory that a loop touches at one address throughout, and what else might touch it.

use indexmap::IndexMap;
use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};

use crate::analysis::flow::{Access, Aliases, Point, Position};
use crate::analysis::{Invariants, LoopId};
use crate::ir::{BlockId, Function, Inst, Kind, Operand, Symbol, Type, Var};
use crate::transform::classic::loops::{Certainty, body, is_opaque};

/// More cells than this would not stay in registers.
const MOST_CELLS: usize = 8;
/// Each address is compared with each access, so a loop with more of them is left alone.
const MOST_ACCESSES: usize = 256;

#[derive(Clone, Copy)]
pub struct Policy {
    pub loads: bool,
    pub cells: bool,
    /// Leaves in place the elements of arrays that an outer loop walks, for the transforms of nests to see.
    pub spares_nests: bool,
    /// Takes it that accesses which may overlap do not, and lists them for a test at run time.
    pub hopeful: bool,
}

/// Memory that the loop stores to, and that is to live in a variable.
pub struct Cell {
    pub access: Access,
    pub points: Vec<Point>,
    /// A store is sure to run, so writing the value back invents none.
    pub is_stored: bool,
}

/// An access that must keep clear of `fixed` in every iteration.
#[derive(Clone, Copy)]
pub struct Conflict {
    pub fixed: Access,
    pub other: Access,
    pub block: BlockId,
}

pub struct Plan {
    pub id: LoopId,
    /// The loads that go in front of the loop and the computations of addresses, in order. A flag tells those that
    /// were sure to run.
    pub moved: Vec<(Point, bool)>,
    pub loads: Vec<Var>,
    pub cells: Vec<Cell>,
    pub conflicts: Vec<Conflict>,
    /// What has to be made sure of in front of the loop.
    pub guard: Certainty,
}

pub struct Planner<'a> {
    pub function: &'a Function,
    pub invariants: &'a Invariants<'a>,
    pub aliases: &'a Aliases,
    pub symbols: &'a [Symbol],
    pub policy: Policy,
}

/// The state of the search in one loop.
struct Search<'a> {
    planner: &'a Planner<'a>,
    /// The instructions that touch memory.
    accesses: Vec<(Point, &'a Inst)>,
    is_opaque: bool,
    /// The variables of the loop that could be computed in front of it.
    steady: FxHashMap<Var, Point>,
    plan: Plan,
}

impl Planner<'_> {
    pub fn plan(&self, id: LoopId) -> Option<Plan> {
        let insts = body(self.function, &self.invariants.structure.loops[id]);
        let accesses: Vec<_> =
            insts.clone().filter(|(_, inst)| !matches!(inst.kind, Kind::Compute { .. } | Kind::Address(_))).collect();
        if accesses.is_empty() || accesses.len() > MOST_ACCESSES {
            return None;
        }
        let is_opaque = accesses.iter().any(|(_, inst)| is_opaque(inst, self.function, self.symbols));
        let plan =
            Plan { id, moved: vec![], loads: vec![], cells: vec![], conflicts: vec![], guard: Certainty::Always };
        let mut search = Search { planner: self, accesses, is_opaque, steady: FxHashMap::default(), plan };
        for (point, inst) in insts {
            let is_steady = inst.operands.iter().all(|&operand| search.is_steady(operand));
            if is_steady && (inst.can_speculate() || search.hoist_load(point, inst)) {
                search.steady.insert(inst.results[0], point);
            }
        }
        if self.policy.cells && !is_opaque && !self.invariants.structure.loops[id].exits.is_empty() {
            search.find_cells();
        }
        search.finish()
    }
}

impl Search<'_> {
    fn is_steady(&self, operand: Operand) -> bool {
        let structure = self.planner.invariants.structure;
        let is_outside = |var: Var| !structure.loops.contains(self.plan.id, structure.definitions.block(var));
        operand.var().is_none_or(|var| self.steady.contains_key(&var) || is_outside(var))
    }

    fn certainty(&self, point: Point) -> Certainty {
        let Planner { function, invariants, .. } = self.planner;
        if self.is_opaque {
            Certainty::Maybe
        } else {
            Certainty::of(point.block, self.plan.id, function, invariants.structure)
        }
    }

    fn rely_on(&mut self, certainty: Certainty) {
        if certainty != Certainty::Maybe {
            self.plan.guard = self.plan.guard.max(certainty);
        }
    }

    fn is_mapped(&self, access: Access) -> bool {
        self.planner.aliases.is_mapped(access, self.planner.function, self.planner.symbols)
    }

    /// Whether `access` is to be left for the transforms of nests.
    fn is_spared(&self, access: Access) -> bool {
        let invariants = self.planner.invariants;
        let parent = invariants.structure.loops[self.plan.id].parent;
        self.planner.policy.spares_nests
            && parent.is_some_and(|parent| !invariants.is_invariant(access.address, parent))
    }

    /// The accesses, other than those at `own`, that may write to `fixed`, or also read it if it is `stored`.
    /// `None` if they cannot be hoped away.
    fn conflicts(&self, fixed: Access, own: &[Point], stored: bool) -> Option<Vec<Conflict>> {
        let Planner { function, aliases, policy, .. } = self.planner;
        let mut conflicts = Vec::new();
        for &(point, inst) in self.accesses.iter().filter(|(point, _)| !own.contains(point)) {
            if !(aliases.may_write(inst, fixed.address) || (stored && aliases.may_read(inst, fixed.address))) {
                continue;
            }
            let other = Access::of(function, inst)?;
            if aliases.may_overlap(fixed, other) {
                let base = |access: Access| aliases.position(access.address).map(|position| position.base);
                if !policy.hopeful || base(fixed) == base(other) {
                    return None;
                }
                conflicts.push(Conflict { fixed, other, block: point.block });
            }
        }
        Some(conflicts)
    }

    /// Takes a load at a steady address into the plan, and says whether its value may be used in front of the loop.
    fn hoist_load(&mut self, point: Point, inst: &Inst) -> bool {
        let Planner { function, invariants, policy, .. } = self.planner;
        let Some(access) = Access::of(function, inst).filter(|_| inst.kind == Kind::Load { volatile: false }) else {
            return false;
        };
        let certainty = if self.is_mapped(access) { Certainty::Always } else { self.certainty(point) };
        // A bound, or the address of a row, is in the way of those transforms.
        let steers = point.block == invariants.structure.loops[self.plan.id].header || access.ty == Type::I64;
        if !policy.loads || certainty == Certainty::Maybe || (self.is_spared(access) && !steers) {
            return false;
        }
        let Some(conflicts) = self.conflicts(access, &[], false) else { return false };
        // Until the test has passed, only a value that no store comes before is known to be right.
        let is_fresh = conflicts.is_empty()
            || self
                .accesses
                .iter()
                .all(|&(other, inst)| other > point || self.planner.aliases.written_by(inst).is_empty());
        self.rely_on(certainty);
        self.plan.loads.push(inst.results[0]);
        self.plan.conflicts.extend(conflicts);
        self.plan.moved.push((point, true));
        is_fresh
    }

    fn find_cells(&mut self) {
        let Planner { function, aliases, .. } = self.planner;
        let mut groups: IndexMap<(Position, Type), Vec<(Point, &Inst)>, FxBuildHasher> = IndexMap::default();
        for &(point, inst) in &self.accesses {
            if let Kind::Load { .. } | Kind::Store { .. } = inst.kind
                && let Some(access) = Access::of(function, inst).filter(|access| self.is_steady(access.address))
                && let Some(position) = aliases.position(access.address)
            {
                groups.entry((position, access.ty)).or_default().push((point, inst));
            }
        }
        for ((_, ty), group) in groups.into_iter().filter(|((_, ty), _)| !ty.is_vector()) {
            let stores = group.iter().filter(|(_, inst)| inst.results.is_empty());
            let Some(stored) = stores.map(|&(point, _)| self.certainty(point)).min() else { continue };
            let Some((touched, surest)) =
                group.iter().map(|&(point, inst)| (self.certainty(point), inst)).min_by_key(|it| it.0)
            else {
                continue;
            };
            let access = Access { address: surest.operands[0], ty };
            let points: Vec<Point> = group.iter().map(|&(point, _)| point).collect();
            let is_readable = touched != Certainty::Maybe || self.is_mapped(access);
            if is_readable
                && !self.is_spared(access)
                && self.plan.cells.len() < MOST_CELLS
                && let Some(conflicts) = self.conflicts(access, &points, true)
            {
                self.rely_on(touched);
                self.rely_on(stored);
                self.plan.conflicts.extend(conflicts);
                self.plan.cells.push(Cell { access, points, is_stored: stored != Certainty::Maybe });
            }
        }
    }

    /// Adds what the addresses are computed from.
    fn finish(mut self) -> Option<Plan> {
        let inst_at = |point: Point| &self.planner.function.blocks[point.block].insts[point.index];
        let loaded = self.plan.moved.iter().map(|&(point, _)| inst_at(point).operands[0]);
        let mut work: Vec<Operand> = loaded.chain(self.plan.cells.iter().map(|cell| cell.access.address)).collect();
        let mut seen: FxHashSet<Var> = self.plan.loads.iter().copied().collect();
        if work.is_empty() {
            return None;
        }
        while let Some(operand) = work.pop() {
            if let Some(&point) = operand.var().filter(|&var| seen.insert(var)).and_then(|var| self.steady.get(&var)) {
                self.plan.moved.push((point, self.certainty(point) <= self.plan.guard));
                work.extend(&inst_at(point).operands);
            }
        }
        self.plan.moved.sort_unstable();
        Some(self.plan)
    }
}
