//! Removes the stores that nothing can read.

use rustc_hash::FxHashSet;

use crate::analysis::Structure;
use crate::analysis::flow::{Access, Aliases, Effects, Liveness, Point, Solution, Storage};
use crate::context::{Context, Technique};
use crate::ir::{BlockId, Function, Inst, Kind, Place};

pub const TECHNIQUE: Technique = Technique {
    name: "dead-stores",
    family: "memory",
    summary: "removes a store that is overwritten, or goes out of scope, before it is read",
};

/// How many later stores each one is compared with.
const WINDOW: usize = 32;

fn is_store(inst: &Inst) -> bool {
    inst.kind == Kind::Store { volatile: false }
}

pub fn run(function: &mut Function, context: &mut Context) -> bool {
    let insts = || function.blocks.iter().flat_map(|block| &block.insts);
    if !context.allows(&TECHNIQUE) || !insts().any(is_store) {
        return false;
    }
    let structure = Structure::new(function);
    let aliases = Aliases::new(function, &structure.cfg, context.symbols);
    let mut dead = FxHashSet::default();
    function.block_ids().for_each(|block| find_overwritten(function, block, &aliases, &mut dead));
    if insts().any(|inst| matches!(inst.kind, Kind::Address(Place::Slot(_) | Place::Symbol(_)))) {
        let effects = Effects::on_memory(function, &structure, &aliases, context.symbols);
        find_unread(function, &structure, &effects, &mut dead);
    }
    for block in function.block_ids().filter(|_| !dead.is_empty()) {
        let mut points = (0..).map(|index| Point { block, index });
        function.blocks[block].insts.retain(|_| points.next().is_some_and(|point| !dead.contains(&point)));
        context.fired(&TECHNIQUE);
    }
    !dead.is_empty()
}

/// Stores to slots and globals that are not live.
fn find_unread(function: &Function, structure: &Structure, effects: &Effects, dead: &mut FxHashSet<Point>) {
    let liveness = Solution::new(function, structure, Liveness::new(function, effects));
    for block in function.block_ids() {
        liveness.walk(block, |point, after| {
            let writes = &effects.at(point).writes;
            let is_unread =
                |&storage| matches!(storage, Storage::Place(_)) && !liveness.problem.is_live(after, storage);
            if function.blocks[block].insts.get(point.index).is_some_and(is_store)
                && !writes.is_empty()
                && writes.iter().all(is_unread)
            {
                dead.insert(point);
            }
        });
    }
}

/// Stores that a later one in the same block covers.
fn find_overwritten(function: &Function, block: BlockId, aliases: &Aliases, dead: &mut FxHashSet<Point>) {
    let covers = |later: Access, earlier: Access| {
        let (Some(outer), Some(inner)) = (aliases.position(later.address), aliases.position(earlier.address)) else {
            return false;
        };
        outer.base == inner.base
            && outer.offset <= inner.offset
            && inner.extent(earlier.ty).end <= outer.extent(later.ty).end
    };
    let mut later: Vec<Access> = Vec::new();
    for (index, inst) in function.blocks[block].insts.iter().enumerate().rev() {
        match (&inst.kind, Access::of(function, inst)) {
            (Kind::Store { volatile: false }, Some(store)) if later.iter().any(|&later| covers(later, store)) => {
                dead.insert(Point { block, index });
            }
            (Kind::Store { volatile: false }, Some(store)) => {
                later.drain(..later.len().saturating_sub(WINDOW));
                later.push(store);
            }
            (Kind::Load { volatile: false }, Some(load)) => later.retain(|&store| !aliases.may_overlap(store, load)),
            (Kind::Compute { .. } | Kind::Address(_), _) => {}
            _ => later.clear(),
        }
    }
}
