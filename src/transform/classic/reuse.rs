//! Replaces a load by the value that an earlier store or load left there.
//!
//! Each source assigns one variable, and the load becomes a copy of it. Rebuilding single-assignment form then joins
//! the values that arrive on different paths.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::analysis::Structure;
use crate::analysis::flow::{Access, Aliases, Available, Direction, Effects, Expression, Point, Problem};
use crate::analysis::flow::{Reaching, Set, Solution, Source, Storage};
use crate::context::{Context, Technique};
use crate::ir::{BlockId, Edge, Function, Inst, Kind, Op, Place, Type, Var};

pub const LOADS: Technique = Technique {
    name: "reuse-loads",
    family: "memory",
    summary: "reuses what every path has loaded from an address or stored to it",
};
pub const STORES: Technique = Technique {
    name: "forward-stores",
    family: "memory",
    summary: "gives a load the value of the stores that reach it, through whichever pointers",
};

/// Sources and needless loads, each with the number of the value that it has.
#[derive(Default)]
struct Plan {
    sources: FxHashMap<Point, usize>,
    loads: FxHashMap<Point, usize>,
}

fn is_load(inst: &Inst) -> bool {
    inst.kind == Kind::Load { volatile: false }
}

fn statements(function: &Function) -> impl Iterator<Item = (Point, &Inst)> {
    function.block_ids().flat_map(|block| {
        function.blocks[block].insts.iter().enumerate().map(move |(index, inst)| (Point { block, index }, inst))
    })
}

/// Available contents, less those that a loop stores to when it is entered.
///
/// Reusing them would make the loop carry the value, and hide its accesses from the transforms of nests.
struct WithinIterations<'f> {
    available: Available<'f>,
    stored: FxHashMap<BlockId, Set>,
}

impl Problem for WithinIterations<'_> {
    type Fact = Set;

    fn direction(&self) -> Direction {
        self.available.direction()
    }

    fn initial(&self) -> Set {
        self.available.initial()
    }

    fn boundary(&self) -> Set {
        self.available.boundary()
    }

    fn meet(&self, fact: &mut Set, other: &Set) {
        self.available.meet(fact, other);
    }

    fn step(&self, fact: &mut Set, point: Point) {
        self.available.step(fact, point);
    }

    fn cross(&self, fact: &mut Set, edge: &Edge) {
        self.available.cross(fact, edge);
        self.stored.get(&edge.target).inspect(|stored| fact.subtract(stored));
    }
}

pub fn loads_within_iterations(function: &mut Function, context: &mut Context) -> bool {
    reuse_loads(function, context, false)
}

pub fn loads(function: &mut Function, context: &mut Context) -> bool {
    reuse_loads(function, context, true)
}

fn reuse_loads(function: &mut Function, context: &mut Context, may_carry: bool) -> bool {
    if !context.allows(&LOADS) || !statements(function).any(|(_, inst)| is_load(inst)) {
        return false;
    }
    let structure = Structure::new(function);
    let aliases = Aliases::new(function, &structure.cfg, context.symbols);
    let mut counts: FxHashMap<Expression, u32> = FxHashMap::default();
    for (_, inst) in statements(function).filter(|(_, inst)| inst.op().is_none()) {
        if let Some(expression) = Expression::of(function, &aliases, inst) {
            *counts.entry(expression).or_default() += 1;
        }
    }
    counts.retain(|_, count| *count > 1);
    if counts.is_empty() {
        return false;
    }
    let available = Available::new(function, &aliases, |expression| counts.contains_key(expression));
    let numbered = statements(function).filter_map(|(point, inst)| Some((point, available.number(inst)?)));
    let mut plan = Plan { sources: numbered.collect(), ..Plan::default() };
    let mut stored: FxHashMap<BlockId, Set> = FxHashMap::default();
    for (point, &number) in &plan.sources {
        if !may_carry && !is_load(&function.blocks[point.block].insts[point.index]) {
            for id in structure.loops.around(point.block) {
                stored.entry(structure.loops[id].header).or_insert_with(|| available.boundary()).insert(number);
            }
        }
    }
    let solution = Solution::new(function, &structure, WithinIterations { available, stored });
    for block in function.block_ids() {
        solution.walk(block, |point, fact| {
            if let Some(&number) = plan.sources.get(&point)
                && is_load(&function.blocks[block].insts[point.index])
                && fact.contains(number)
            {
                plan.loads.insert(point, number);
            }
        });
    }
    plan.carry_out(function, context, &LOADS)
}

/// Covers what `loads` misses because the addresses are different variables, or a path leaves a local unassigned.
pub fn stores(function: &mut Function, context: &mut Context) -> bool {
    if function.slots.is_empty() || !context.allows(&STORES) {
        return false;
    }
    let structure = Structure::new(function);
    let aliases = Aliases::new(function, &structure.cfg, context.symbols);
    let effects = Effects::on_memory(function, &structure, &aliases, context.symbols);
    let reaching = Solution::new(function, &structure, Reaching::new(function, &effects));
    let type_at = |point: Point| Some(Access::of(function, function.blocks[point.block].insts.get(point.index)?)?.ty);
    let mut plan = Plan::default();
    for block in function.block_ids() {
        reaching.walk(block, |point, fact| {
            let &[storage @ Storage::Place(Place::Slot(slot))] = &effects.at(point).reads[..] else { return };
            let Some(ty) = type_at(point).filter(|_| is_load(&function.blocks[block].insts[point.index])) else {
                return;
            };
            if u64::from(ty.bytes()) != function.slots[slot].layout.size {
                return;
            }
            let stores = reaching.problem.sources(fact, storage).into_iter().filter_map(|source| match source {
                Source::Statement(store) => Some(store),
                Source::Caller | Source::Block(_) => None,
            });
            let stores: Vec<Point> = stores.collect();
            if stores.iter().all(|&store| effects.at(store).replaces && type_at(store) == Some(ty)) {
                let number = 2 * slot.index() + usize::from(ty.is_float());
                plan.sources.extend(stores.into_iter().map(|store| (store, number)));
                plan.loads.insert(point, number);
            }
        });
    }
    plan.carry_out(function, context, &STORES)
}

impl Plan {
    fn carry_out(self, function: &mut Function, context: &mut Context, technique: &Technique) -> bool {
        let needed: FxHashSet<usize> = self.loads.values().copied().collect();
        let mut holders: FxHashMap<(usize, Type), Var> = FxHashMap::default();
        for block in function.block_ids().filter(|_| !needed.is_empty()) {
            for (index, inst) in std::mem::take(&mut function.blocks[block].insts).into_iter().enumerate() {
                let point = Point { block, index };
                let Some(&number) =
                    self.loads.get(&point).or(self.sources.get(&point)).filter(|it| needed.contains(it))
                else {
                    function.blocks[block].insts.push(inst);
                    continue;
                };
                let value = inst.results.first().map_or_else(|| inst.operands[1], |&result| result.into());
                let ty = function.type_of(value);
                let holder = *holders.entry((number, ty)).or_insert_with(|| function.add_var(ty, None));
                let (insts, loc) = (&mut function.blocks[block].insts, inst.loc);
                if self.loads.contains_key(&point) {
                    insts.push(Inst::compute(Op::Copy, inst.results[0], &[holder.into()], loc));
                    context.fired(technique);
                } else {
                    insts.extend([inst, Inst::compute(Op::Copy, holder, &[value], loc)]);
                }
            }
        }
        !needed.is_empty()
    }
}
