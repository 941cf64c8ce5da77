//! Reorders a block so that a loop's variables can be stepped in place.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::ir::{Exit, Function, Inst, Op, Operand, Var};

/// Delays each step of a block parameter until something needs it, and the tested comparison until the branch. The
/// old value is then usually dead when the new one is made, so both can have one register.
pub fn delay_steps(function: &mut Function) {
    let params: FxHashSet<Var> = function.blocks.iter().flat_map(|block| block.params.iter().copied()).collect();
    let edges = function.blocks.iter().flat_map(|block| &block.terminator.edges);
    let passed: FxHashSet<Var> = edges.flat_map(|edge| &edge.arguments).filter_map(|operand| operand.var()).collect();
    for block in &mut function.blocks {
        let tested = block.terminator.operands.first().filter(|_| block.terminator.exit == Exit::Branch).copied();
        let can_wait = |inst: &Inst| match inst.op() {
            Some(Op::Add | Op::Sub) if passed.contains(&inst.results[0]) => {
                // Waiting must not keep a short-lived operand alive.
                inst.operands.iter().filter_map(|operand| operand.var()).all(|var| params.contains(&var))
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
