//! Packs stores to neighbouring cells, and the like operations that feed them, into vectors within one iteration.
//!
//! This serves the loops that cannot be vectorized across iterations, such as those over the coordinates of structs.
//! Each lane does just what its scalar did, so floats keep their bits.

mod tree;

use std::collections::BTreeMap;

use super::Stage;
use crate::analysis::Structure;
use crate::analysis::flow::{Access, Aliases};
use crate::context::{Context, Technique};
use crate::ir::{BlockId, Function, Kind, Operand, Role, Type};
use tree::{Surroundings, Tree};

pub const TECHNIQUE: Technique =
    Technique { name: "pack", family: "vector", summary: "does like operations on neighbouring cells in one vector" };

pub const STAGE: Stage = Stage { name: "pack", run };

/// Each attempt walks its block, so larger ones are left alone.
const LARGEST_BLOCK: usize = 600;

fn run(function: &mut Function, context: &mut Context) -> bool {
    let has_stores = |block: BlockId| {
        let insts = &function.blocks[block].insts;
        insts.len() <= LARGEST_BLOCK && insts.iter().filter(|inst| matches!(inst.kind, Kind::Store { .. })).count() > 1
    };
    let blocks: Vec<BlockId> = function.block_ids().filter(|&block| has_stores(block)).collect();
    if blocks.is_empty() || !context.allows(&TECHNIQUE) {
        return false;
    }
    let structure = Structure::new(function);
    let aliases = Aliases::new(function, &structure.cfg, context.symbols);
    let exported = exported(function, &structure);
    let mut changed = false;
    for block in blocks {
        let Some(id) = structure.loops.innermost(block) else { continue };
        let mark = structure.loops[id].mark(function);
        if mark.role != Role::Main {
            continue;
        }
        let is_invariant = |operand: Operand| {
            let outside = |var| !structure.loops.contains(id, structure.definitions.block(var));
            operand.var().is_none_or(|var| var.index() < exported.len() && outside(var))
        };
        let surroundings = Surroundings {
            aliases: &aliases,
            costs: &context.settings.costs,
            exported: &exported,
            is_invariant: &is_invariant,
        };
        let mut packed = false;
        for (ty, run) in runs(function, block, &aliases) {
            packed |= pack_run(function, block, ty, &run, &surroundings);
        }
        if packed {
            context.remark(&TECHNIQUE, mark.loc, "neighbouring cells packed into vectors");
            changed = true;
        }
    }
    changed
}

/// Which variables are read other than by the instructions of their own block.
fn exported(function: &Function, structure: &Structure) -> Vec<bool> {
    let mut exported = vec![false; function.vars.len()];
    for (id, block) in function.block_ids().zip(&function.blocks) {
        let foreign = block.uses().filter_map(Operand::var).filter(|&var| structure.definitions.block(var) != id);
        foreign.chain(block.terminator.uses().filter_map(Operand::var)).for_each(|var| exported[var.index()] = true);
    }
    exported
}

/// The addresses of each series of scalar cells that the block stores to, in ascending order.
fn runs(function: &Function, block: BlockId, aliases: &Aliases) -> Vec<(Type, Vec<Operand>)> {
    let stores = function.blocks[block].insts.iter().filter(|inst| inst.kind == Kind::Store { volatile: false });
    let scalars = stores.filter_map(|store| Access::of(function, store)).filter(|access| !access.ty.is_vector());
    let cells: BTreeMap<_, Operand> =
        scalars.filter_map(|Access { address, ty }| Some(((ty, aliases.position(address)?), address))).collect();
    let cells: Vec<_> = cells.into_iter().collect();
    cells
        .chunk_by(|((ty, a), _), ((other, b), _)| ty == other && a.base == b.base && a.extent(*ty).end == b.offset)
        .map(|run| (run[0].0.0, run.iter().map(|&(_, address)| address).collect()))
        .collect()
}

/// Packs what pays of a run, in the widest vectors first.
fn pack_run(
    function: &mut Function,
    block: BlockId,
    ty: Type,
    mut run: &[Operand],
    surroundings: &Surroundings,
) -> bool {
    let mut changed = false;
    while run.len() > 1 {
        let widths = [32, 16, 8, 4].into_iter().map(|bytes| (bytes / ty.bytes()) as usize);
        let mut widths = widths.filter(|lanes| (2..=run.len()).contains(lanes));
        let found =
            widths.find_map(|lanes| Some((lanes, Tree::grow(function, block, &run[..lanes], ty, surroundings)?)));
        run = &run[found.as_ref().map_or(1, |&(lanes, _)| lanes)..];
        if let Some((_, tree)) = found {
            tree.apply(function, block);
            changed = true;
        }
    }
    changed
}
