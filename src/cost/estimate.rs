//! How long an iteration of a loop takes.

use std::collections::BTreeMap;

use rustc_hash::{FxHashMap, FxHashSet};

use super::{Cost, CostTable, Unit};
use crate::analysis::{LoopId, Structure};
use crate::ir::{BlockId, Function, Inst, Kind, Op, Operand, Var};

/// Operations that the core starts in a cycle.
const ISSUE_WIDTH: f64 = 5.0;

/// The bounds on a loop's speed, in cycles for one iteration of its own blocks.
#[derive(Clone, Debug, Default)]
pub struct Estimate {
    pub issue: f64,
    pub units: BTreeMap<Unit, f64>,
    /// The longest chain of latencies from a carried value to its next.
    pub chain: f64,
}

impl Estimate {
    pub fn of_loop(function: &Function, structure: &Structure, id: LoopId, costs: &CostTable) -> Estimate {
        Estimate::without(&FxHashSet::default(), function, structure, id, costs)
    }

    /// The same for a loop that is about to be emitted, whose addressing modes do some of the arithmetic.
    pub fn of_finished_loop(function: &Function, structure: &Structure, id: LoopId, costs: &CostTable) -> Estimate {
        Estimate::without(&address_parts(function, &structure.loops[id].blocks), function, structure, id, costs)
    }

    /// Leaves out the instructions that give the `free` values.
    fn without(
        free: &FxHashSet<Var>,
        function: &Function,
        structure: &Structure,
        id: LoopId,
        costs: &CostTable,
    ) -> Estimate {
        let natural = &structure.loops[id];
        let own: Vec<BlockId> =
            natural.blocks.iter().copied().filter(|&block| structure.loops.innermost(block) == Some(id)).collect();
        let mut estimate = Estimate::default();
        for &block in own.iter().filter(|&&block| !function.blocks[block].cold) {
            let share = if structure.dominators.dominates(block, natural.latch()) { 1.0 } else { 0.5 };
            let is_free = |inst: &Inst| inst.results.first().is_some_and(|result| free.contains(result));
            for inst in function.blocks[block].insts.iter().filter(|inst| !is_free(inst)) {
                estimate.add(costs.of_inst(function, inst), share);
            }
        }
        let carried = natural.carried(function);
        for value in carried.iter().take(32) {
            let ready = latencies_from(function, &own, value.var, costs);
            let next = value.next.var().and_then(|next| ready.get(&next));
            estimate.chain = estimate.chain.max(next.copied().unwrap_or(0.0));
        }
        estimate
    }

    /// Counts an operation that runs `times` an iteration.
    pub fn add(&mut self, cost: Cost, times: f64) {
        if cost.throughput > 0.0 {
            self.issue += times / ISSUE_WIDTH;
            *self.units.entry(cost.unit).or_default() += times * cost.throughput;
        }
    }

    /// The tightest bound. The branch back takes a cycle at least.
    pub fn cycles(&self) -> f64 {
        self.units.values().fold(self.issue.max(self.chain).max(1.0), |most, &busy| most.max(busy))
    }
}

/// The sums and shifts in `blocks` that only go into an address, `base + (index << scale) + offset`.
fn address_parts(function: &Function, blocks: &[BlockId]) -> FxHashSet<Var> {
    let (mut parts, mut in_registers) = (FxHashSet::default(), FxHashSet::default());
    // How far each value lies below the top of an address.
    let mut depths = FxHashMap::<Operand, u32>::default();
    for block in blocks.iter().rev().map(|&block| &function.blocks[block]) {
        in_registers.extend(block.terminator.uses());
        for inst in block.insts.iter().rev() {
            let result =
                inst.results.first().map(|&result| Operand::Var(result)).filter(|it| !in_registers.contains(it));
            let constant = inst.operands.last().and_then(|last| last.constant());
            let (count, depth) = match (&inst.kind, result.and_then(|result| depths.get(&result)), constant) {
                (Kind::Load { .. } | Kind::Store { .. } | Kind::MaskedLoad | Kind::MaskedStore | Kind::Peek, ..) => {
                    (1, 0)
                }
                (Kind::Compute { op: Op::Add, .. }, Some(0), Some(_)) => (2, 1),
                (Kind::Compute { op: Op::Add, .. }, Some(0 | 1), None) => (2, 2),
                (Kind::Compute { op: Op::Shl, .. }, Some(2), Some(scale)) if scale.bits <= 3 => (2, 3),
                _ => (0, 0),
            };
            parts.extend(inst.results.iter().copied().filter(|_| depth > 0));
            in_registers.extend(&inst.operands[count..]);
            for &operand in &inst.operands[..count] {
                depths.entry(operand).and_modify(|known| *known = depth.max(*known)).or_insert(depth);
            }
        }
    }
    parts
}

/// When each value that depends on `source` is ready.
fn latencies_from(function: &Function, blocks: &[BlockId], source: Var, costs: &CostTable) -> FxHashMap<Var, f64> {
    let mut ready = FxHashMap::from_iter([(source, 0.0)]);
    for &block in blocks {
        for inst in &function.blocks[block].insts {
            if let Some(start) =
                inst.operands.iter().filter_map(|operand| ready.get(&operand.var()?).copied()).reduce(f64::max)
            {
                ready
                    .extend(inst.results.iter().map(|&result| (result, start + costs.of_inst(function, inst).latency)));
            }
        }
        for edge in function.blocks[block].terminator.edges.iter().filter(|edge| edge.target != blocks[0]) {
            for (&param, argument) in function.blocks[edge.target].params.iter().zip(&edge.arguments) {
                if let Some(&time) = argument.var().and_then(|var| ready.get(&var)) {
                    ready.entry(param).and_modify(|latest| *latest = time.max(*latest)).or_insert(time);
                }
            }
        }
    }
    ready
}

impl CostTable {
    pub fn of_inst(&self, function: &Function, inst: &Inst) -> Cost {
        match (&inst.kind, inst.operands.last()) {
            (&Kind::Compute { op, .. }, Some(&last)) => {
                self.of(op, function.type_of(last), function.type_of(inst.results[0]))
            }
            (Kind::Load { .. } | Kind::MaskedLoad | Kind::Peek | Kind::Prefetch, _) => CostTable::LOAD,
            (Kind::Store { .. } | Kind::MaskedStore, _) => CostTable::STORE,
            (Kind::Address(_), _) => Cost { latency: 0.0, throughput: 0.0, unit: Unit::Integer },
            _ => Cost { latency: CostTable::CALL, throughput: CostTable::CALL, unit: Unit::Integer },
        }
    }
}
