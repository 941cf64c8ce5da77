//! Reorders a block so that a loop's variables can be stepped in place.

use rustc_hash::{FxHashMap, FxHashSet};

use super::nesting::Nesting;
use crate::analysis::{Definition, Definitions};
use crate::ir::{Exit, Function, Inst, Op, Operand, Var};

/// Delays each step of a block parameter until something needs it, and the tested comparison until the branch. The
/// old value is then usually dead when the new one is made, so both can have one register.
pub fn delay_steps(function: &mut Function) {
    let params: FxHashSet<Var> = function.blocks.iter().flat_map(|block| block.params.iter().copied()).collect();
    let edges = function.blocks.iter().flat_map(|block| &block.terminator.edges);
    let passed: FxHashSet<Var> = edges.flat_map(|edge| &edge.arguments).filter_map(|operand| operand.var()).collect();
    for block in &mut function.blocks {
        let tested = block.terminator.operands.first().filter(|_| block.terminator.exit == Exit::Branch).copied();
        let local: FxHashSet<Var> = block.insts.iter().flat_map(|inst| inst.results.iter().copied()).collect();
        let can_wait = |inst: &Inst| match inst.op() {
            Some(Op::Add | Op::Sub) if passed.contains(&inst.results[0]) => {
                // Waiting must not keep a short-lived operand alive.
                let vars = || inst.operands.iter().filter_map(|operand| operand.var());
                vars().any(|var| params.contains(&var)) && !vars().any(|var| local.contains(&var))
            }
            Some(op) => op.is_comparison() && tested == Some(inst.results[0].into()),
            None => false,
        };
        let mut waiting = Waiting::default();
        for inst in std::mem::take(&mut block.insts) {
            if can_wait(&inst) {
                waiting.order.push(inst.results[0]);
                waiting.insts.insert(inst.results[0], inst);
            } else {
                waiting.place(inst, &mut block.insts);
            }
        }
        for result in std::mem::take(&mut waiting.order).into_iter().filter(|&result| tested != Some(result.into())) {
            // The step that the branch tests goes last, where its flags can serve.
            if !tested.is_some_and(|tested| waiting.reads(tested, result)) {
                waiting.release(result.into(), &mut block.insts);
            }
        }
        tested.into_iter().for_each(|tested| waiting.release(tested, &mut block.insts));
    }
}

/// Moves a step onto the back edge that is its only user, if the old value is read after it: by the loop's test, say,
/// or once the loop has ended.
pub fn step_on_edges(function: &mut Function, nesting: &Nesting) {
    // For each variable, how often it is read, and the position and index of the last reader.
    let mut reads = vec![(0, (0, 0)); function.vars.len()];
    for (position, &id) in nesting.order.iter().enumerate() {
        let block = &function.blocks[id];
        let operands =
            block.insts.iter().zip(0..).flat_map(|(inst, at)| inst.operands.iter().map(move |&used| (used, at)));
        for (operand, index) in operands.chain(block.terminator.uses().map(|used| (used, usize::MAX))) {
            if let Some(var) = operand.var() {
                reads[var.index()] = (reads[var.index()].0 + 1, (position, index));
            }
        }
    }
    let definitions = Definitions::new(function);
    for (position, &latch) in nesting.order.iter().enumerate() {
        let [edge] = &function.blocks[latch].terminator.edges[..] else { continue };
        if nesting.position(edge.target) > position {
            continue;
        }
        let late = |(&param, &next): (&Var, &Operand)| {
            let Definition::Inst { block, index } = definitions.of(next.var()?) else { return None };
            let step = &function.blocks[block].insts[index];
            let settled = |operand: &Operand| {
                let before = |var| nesting.position(definitions.block(var)) < nesting.position(edge.target);
                *operand == param.into() || operand.var().is_none_or(before)
            };
            let steps = matches!(step.op(), Some(Op::Add | Op::Sub)) && step.operands.iter().all(settled);
            let overlaps = reads[param.index()].1 > (nesting.position(block), index);
            (steps && overlaps && reads[next.var()?.index()].0 == 1).then(|| step.clone())
        };
        let steps: Vec<Inst> =
            function.blocks[edge.target].params.iter().zip(&edge.arguments).filter_map(late).collect();
        // The old instruction stays behind, unused.
        for mut step in steps {
            let (old, new) = (step.results[0], function.add_var_like(step.results[0]));
            step.results[0] = new;
            let block = &mut function.blocks[latch];
            block.terminator.uses_mut().filter(|used| **used == old.into()).for_each(|used| *used = new.into());
            block.insts.push(step);
        }
    }
}

#[derive(Default)]
struct Waiting {
    insts: FxHashMap<Var, Inst>,
    order: Vec<Var>,
}

impl Waiting {
    fn reads(&self, user: Operand, var: Var) -> bool {
        user.var().and_then(|user| self.insts.get(&user)).is_some_and(|inst| inst.operands.contains(&var.into()))
    }

    fn release(&mut self, operand: Operand, placed: &mut Vec<Inst>) {
        if let Some(inst) = operand.var().and_then(|var| self.insts.remove(&var)) {
            self.place(inst, placed);
        }
    }

    fn place(&mut self, inst: Inst, placed: &mut Vec<Inst>) {
        inst.operands.iter().for_each(|&operand| self.release(operand, placed));
        placed.push(inst);
    }
}
