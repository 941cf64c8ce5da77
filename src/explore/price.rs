//! Where a source loop's work is done after optimization, and what it costs there.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use serde::Serialize;

use crate::analysis::{LoopId, Structure};
use crate::cost::{CostTable, Estimate, Unit};
use crate::ir::verify::mnemonic;
use crate::ir::{BlockId, Function, Loc, LoopMark, Op, Role};
use crate::x64;

/// The main version of a source loop.
pub struct Region {
    pub natural: LoopId,
    /// The hottest of its innermost loops, which may be itself.
    pub core: LoopId,
    /// Without those of leftover and fallback loops inside it.
    pub blocks: Vec<BlockId>,
}

impl Region {
    /// `None` if nothing remains of the source loop at `loc`, or only a version for short runs.
    pub fn find(function: &Function, structure: &Structure, loc: Loc) -> Option<Region> {
        let loops = &structure.loops;
        let minor = |block| loops.around(block).filter(|&id| loops[id].mark(function).role != Role::Main).count();
        let region = |core: LoopId| {
            Some((loops.around(loops[core].header).find(|&id| loops[id].mark(function).loc == loc)?, core))
        };
        let rank = |&(_, core): &(LoopId, LoopId)| {
            (minor(loops[core].header), Reverse((loops[core].mark(function).iterations, loops[core].depth)), core)
        };
        let (natural, core) =
            loops.ids().filter(|&id| loops[id].children.is_empty()).filter_map(region).min_by_key(rank)?;
        let blocks = loops[natural].blocks.iter().copied().filter(|&block| minor(block) <= minor(loops[core].header));
        (loops[core].mark(function).role == Role::Main).then(|| Region { natural, core, blocks: blocks.collect() })
    }
}

/// The estimate for the core of a region, in cycles for one iteration of the source.
#[derive(Clone, Default, Serialize)]
pub struct Price {
    pub cycles: f64,
    /// The lower bounds of which `cycles` is the highest, in falling order.
    pub bounds: Vec<(String, f64)>,
    /// How many iterations of the source are done at once. 0 if no loop is left.
    pub iterations: f64,
    /// The instructions that do them.
    pub operations: BTreeMap<String, usize>,
    /// The source lines of the loops around those, from the outside in.
    pub nest: Vec<u32>,
}

impl Price {
    /// Needs canonical form.
    pub fn of(function: &Function, loc: Loc, costs: &CostTable) -> Price {
        let structure = Structure::new(function);
        let (loops, core) = (&structure.loops, Region::find(function, &structure, loc).map(|region| region.core));
        let mut price = Price::default();
        let blocks = core.map_or_else(|| function.block_ids().collect(), |core| loops[core].blocks.clone());
        for inst in blocks.iter().flat_map(|&block| &function.blocks[block].insts) {
            let name = if inst.op().is_some_and(Op::is_comparison) { "compare" } else { mnemonic(&inst.kind) };
            *price.operations.entry(name.to_owned()).or_default() += 1;
        }
        let Some(core) = core else { return price };
        let estimate = Estimate::of_finished_loop(function, &structure, core, costs);
        price.iterations = loops[core].mark(function).iterations.into();
        price.cycles = estimate.cycles() / price.iterations;
        let units = estimate.units.iter().map(|(unit, &busy)| (name_of(*unit).to_owned(), busy));
        let others = [("issue", estimate.issue), ("latency", estimate.chain), ("branch", 1.0)];
        let bounds = units.chain(others.map(|(name, cycles)| (name.to_owned(), cycles)));
        price.bounds = bounds.map(|(name, cycles)| (name, cycles / price.iterations)).collect();
        price.bounds.sort_by(|a, b| b.1.total_cmp(&a.1));
        price.nest = loops.around(loops[core].header).map(|id| loops[id].mark(function).loc.line).collect();
        price.nest.reverse();
        price
    }

    /// Whether the two do the same operations in the same loops.
    pub fn is_like(&self, other: &Price) -> bool {
        (self.iterations, &self.operations, &self.nest) == (other.iterations, &other.operations, &other.nest)
    }

    /// Whether an instruction lies in the loop that is priced.
    pub fn covers(&self, line: &x64::Line) -> bool {
        let is_core = |mark: LoopMark| mark.role == Role::Main && self.nest.last() == Some(&mark.loc.line);
        line.depth as usize == self.nest.len() && line.mark.is_some_and(is_core)
    }

    pub fn summary(&self) -> String {
        if self.iterations == 0.0 { "no main loop".to_owned() } else { format!("{:.2} cycles", self.cycles) }
    }

    /// The highest bounds, and then the operations.
    pub fn breakdown(&self) -> Vec<String> {
        let bounds: Vec<String> =
            self.bounds.iter().take(4).map(|(name, cycles)| format!("{name} {cycles:.2}")).collect();
        let operations: Vec<String> = self.operations.iter().map(|(name, count)| format!("{count} {name}")).collect();
        let work = match self.iterations {
            0.0 => "in all".to_owned(),
            1.0 => "for 1 iteration".to_owned(),
            count => format!("for {count} iterations"),
        };
        let bounds = (!bounds.is_empty()).then(|| format!("bounds: {}", bounds.join(", ")));
        bounds
            .into_iter()
            .chain((!operations.is_empty()).then(|| format!("{work}: {}", operations.join(", "))))
            .collect()
    }
}

fn name_of(unit: Unit) -> &'static str {
    match unit {
        Unit::Integer => "integer",
        Unit::Multiply => "multiplier",
        Unit::Divide => "divider",
        Unit::Vector => "vector",
        Unit::Shuffle => "shuffle",
        Unit::FloatAdd => "float adder",
        Unit::VectorMultiply => "vector multiplier",
        Unit::Load => "loads",
        Unit::Store => "stores",
    }
}
