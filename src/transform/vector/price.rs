//! What an iteration costs, in a scalar loop and in a vector loop, once the later stages have done their work.

use rustc_hash::{FxHashMap, FxHashSet};

use super::body::Body;
use super::graph::Node;
use super::lanes::VectorLoop;
use crate::cost::{Cost, CostTable, Estimate, Unit};
use crate::ir::{Exit, Function, Inst, Kind, Op, Operand, Type, Var};

const VECTOR_REGISTERS: usize = 16;
/// The cycles that counting and branching add to each trip round a loop.
const OVERHEAD: f64 = 0.5;
/// The share of data-dependent branches that are taken to be mispredicted.
const MISSES: f64 = 0.1;

/// A division by an invariant, in the form that it will be rewritten to. `None` if it stays a division.
fn division(ty: Type, divisor: Operand) -> Option<Cost> {
    let (latency, throughput) = match (ty.is_vector(), ty.bits(), divisor.constant()) {
        (_, _, Some(divisor)) if divisor.bits.is_power_of_two() => (4.0, 1.0),
        (false, ..) => (7.0, 1.5),
        (true, 16, _) => (7.0, 1.5),
        (true, 32, _) => (11.0, 3.5),
        (true, 64, _) => (25.0, 10.0),
        (true, ..) => return None,
    };
    Some(Cost { latency, throughput, unit: if ty.is_vector() { Unit::Vector } else { Unit::Multiply } })
}

fn cost_of(function: &Function, inst: &Inst, costs: &CostTable, is_invariant: impl Fn(Operand) -> bool) -> Cost {
    let rewritten = match inst.op() {
        Some(op) if op.is_division() && is_invariant(inst.operands[1]) => {
            division(function.type_of(inst.results[0]), inst.operands[1])
        }
        _ => None,
    };
    rewritten.unwrap_or_else(|| costs.of_inst(function, inst))
}

/// The cycles that an iteration takes as it is. Addresses and counters are free.
pub fn scalar(function: &Function, body: &Body, costs: &CostTable) -> f64 {
    let structure = body.evolution.structure;
    let natural = &structure.loops[body.id];
    let needed = body.graph.reachable(body.roots(&[]));
    let is_work = |&var: &Var| {
        body.node_of(var).is_some_and(|node| {
            needed.contains(&node)
                && !body.graph.is_uniform(node)
                && !matches!(body.graph[node], Node::Induction { .. })
        })
    };
    let mut estimate =
        Estimate { chain: Estimate::of_loop(function, structure, body.id, costs).chain, ..Estimate::default() };
    let mut misses = 0.0;
    for &block in &natural.blocks {
        let share = if structure.dominators.dominates(block, natural.latch()) { 1.0 } else { 0.5 };
        for inst in function.blocks[block].insts.iter().filter(|inst| inst.results.iter().all(is_work)) {
            estimate.add(cost_of(function, inst, costs, |it| body.evolution.is_invariant(it, body.id)), share);
        }
        let terminator = &function.blocks[block].terminator;
        if terminator.exit != Exit::Jump && terminator.targets().all(|target| natural.blocks.contains(&target)) {
            misses += share * MISSES;
        }
    }
    estimate.cycles() + misses * CostTable::MISPREDICTION
}

/// The cycles that a step takes.
pub fn vector(function: &Function, written: &VectorLoop, costs: &CostTable) -> f64 {
    let states = &function.blocks[written.inside[0]].params[1..];
    let last = &function.blocks[written.inside[written.inside.len() - 1]].terminator;
    let insts = live_insts(function, written);
    let defined: FxHashSet<Var> = insts.iter().flat_map(|inst| &inst.results).chain(states).copied().collect();
    let cost = |inst: &Inst| cost_of(function, inst, costs, |it| it.var().is_none_or(|var| !defined.contains(&var)));

    // What follows from the counter alone ends up in an addressing mode.
    let mut data: FxHashSet<Var> = states.iter().copied().collect();
    let mut estimate = Estimate::default();
    for inst in &insts {
        let reads_data = inst.operands.iter().any(|operand| operand.var().is_some_and(|var| data.contains(&var)));
        if reads_data || !matches!(inst.kind, Kind::Compute { .. }) {
            data.extend(&inst.results);
            estimate.add(cost(inst), 1.0);
        }
    }
    for (&state, next) in states.iter().zip(&last.edges[0].arguments[1..]) {
        let mut ready = FxHashMap::from_iter([(Operand::Var(state), 0.0)]);
        for inst in &insts {
            if let Some(start) = inst.operands.iter().filter_map(|operand| ready.get(operand).copied()).reduce(f64::max)
            {
                ready.extend(inst.results.iter().map(|&result| (result.into(), start + cost(inst).latency)));
            }
        }
        estimate.chain = estimate.chain.max(ready.get(next).copied().unwrap_or(0.0));
    }
    let spills = pressure(function, &insts, &defined, &last.edges[0].arguments).saturating_sub(VECTOR_REGISTERS) as f64;
    estimate.add(CostTable::LOAD, spills);
    estimate.add(CostTable::STORE, spills / 2.0);
    estimate.cycles() + written.inner_cycles + OVERHEAD + spills * OVERHEAD / 2.0
}

/// The instructions of a step that will not be removed, in order.
fn live_insts<'f>(function: &'f Function, written: &VectorLoop) -> Vec<&'f Inst> {
    let blocks = || written.inside.iter().map(|&block| &function.blocks[block]);
    let mut needed: FxHashSet<Operand> = blocks().flat_map(|block| block.terminator.uses()).collect();
    let mut live = Vec::new();
    for inst in blocks().flat_map(|block| &block.insts).rev() {
        if inst.has_effect() || inst.results.iter().any(|&result| needed.contains(&result.into())) {
            needed.extend(&inst.operands);
            live.push(inst);
        }
    }
    live.reverse();
    live
}

/// The most vectors that are live at once. An invariant counts for half, as it can be read from memory.
fn pressure(function: &Function, insts: &[&Inst], defined: &FxHashSet<Var>, carried: &[Operand]) -> usize {
    let is_vector = |operand: &&Operand| function.type_of(**operand).is_vector();
    let is_local = |operand: &&Operand| operand.var().is_some_and(|var| defined.contains(&var));
    let operands = insts.iter().flat_map(|inst| &inst.operands).filter(is_vector);
    let invariants = operands.filter(|operand| !is_local(operand)).collect::<FxHashSet<_>>().len();
    let mut live: FxHashSet<Operand> = carried.iter().filter(is_vector).copied().collect();
    let mut most = live.len();
    for inst in insts.iter().rev() {
        live.retain(|operand| operand.var().is_none_or(|var| !inst.results.contains(&var)));
        live.extend(inst.operands.iter().filter(is_vector).filter(is_local));
        most = most.max(live.len());
    }
    most + invariants.div_ceil(2)
}

/// An operation of the step that AVX2 does not have, if there is one.
pub fn missing_operation(function: &Function, written: &VectorLoop) -> Option<(Op, Type)> {
    live_insts(function, written).into_iter().find_map(|inst| {
        let (op, from, result) =
            (inst.op()?, function.type_of(*inst.operands.last()?), function.type_of(inst.results[0]));
        (from.is_vector() && !CostTable::has_vector_form(op, from, result)).then_some((op, from.element()))
    })
}
