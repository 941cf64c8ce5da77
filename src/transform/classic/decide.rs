//! Uses the ranges of integers: decides comparisons, and drops the care for signs that a division does not need.

use super::ranges::Ranges;
use crate::analysis::Structure;
use crate::context::{Context, Technique};
use crate::ir::{Exit, Function, Inst, Op, Operand, Type};

pub const COMPARISONS: Technique = Technique {
    name: "decide-comparisons",
    family: "bounds",
    summary: "removes a check that loop bounds and earlier tests have already decided",
};
pub const DIVISIONS: Technique = Technique {
    name: "unsign-divisions",
    family: "classic",
    summary: "divides without correcting for the sign where a test shows it to be needless",
};

pub fn comparisons(function: &mut Function, context: &mut Context) -> bool {
    if !context.allows(&COMPARISONS) {
        return false;
    }
    let structure = Structure::new(function);
    let mut ranges = Ranges::new(function, &structure);
    let mut decided = Vec::new();
    for &id in structure.dominators.preorder() {
        let block = &function.blocks[id];
        ranges.enter(id);
        block.insts.iter().for_each(|inst| ranges.pass(inst));
        for (position, operand) in block.uses().enumerate() {
            if let Some(truth) = ranges.interval(operand).single()
                && operand.var().is_some_and(|var| function.vars[var].ty == Type::I1)
            {
                decided.push((id, position, Operand::int(Type::I1, truth as i64)));
            }
        }
        if block.terminator.exit == Exit::Branch
            && ranges.interval(block.terminator.operands[0]).single().is_some()
            && let Some(around) = structure.loops.innermost(id).map(|around| &structure.loops[around])
            && id != around.header
            && around.exits.iter().any(|exit| exit.from == id)
        {
            let line = block.terminator.loc.line;
            context.remark(&COMPARISONS, around.mark(function).loc, format!("decided the check on line {line}"));
        }
    }
    for group in decided.chunk_by(|a, b| a.0 == b.0) {
        let mut uses: Vec<&mut Operand> = function.blocks[group[0].0].uses_mut().collect();
        group.iter().for_each(|&(_, position, truth)| *uses[position] = truth);
        context.fired(&COMPARISONS);
    }
    !decided.is_empty()
}

pub fn divisions(function: &mut Function, context: &mut Context) -> bool {
    let is_signed_division = |inst: &Inst| matches!(inst.op(), Some(Op::SDiv | Op::SRem));
    if !context.allows(&DIVISIONS) || !function.blocks.iter().flat_map(|block| &block.insts).any(is_signed_division) {
        return false;
    }
    let structure = Structure::new(function);
    let mut ranges = Ranges::new(function, &structure);
    let mut cheaper = Vec::new();
    for &block in structure.dominators.preorder() {
        ranges.enter(block);
        for (index, inst) in function.blocks[block].insts.iter().enumerate() {
            ranges.pass(inst);
            if is_signed_division(inst) {
                cheaper.extend(without_sign(inst, &ranges).map(|inst| (block, index, inst)));
            }
        }
    }
    let changed = !cheaper.is_empty();
    for (block, index, inst) in cheaper {
        function.blocks[block].insts[index] = inst;
        context.fired(&DIVISIONS);
    }
    changed
}

/// Only for a power of two: by any other constant, an unsigned division is no cheaper.
fn without_sign(division: &Inst, ranges: &Ranges) -> Option<Inst> {
    let &[dividend, Operand::Const(divisor)] = &division.operands[..] else { return None };
    if divisor.ty.is_vector() || divisor.signed() <= 0 || !divisor.bits.is_power_of_two() {
        return None;
    }
    let (op, amount) = match division.op()? {
        _ if ranges.interval(dividend).low < 0 && !ranges.is_multiple(dividend, divisor.bits) => return None,
        Op::SDiv => (Op::AShr, divisor.bits.ilog2().into()),
        _ => (Op::And, divisor.signed() - 1),
    };
    Some(Inst::compute(op, division.results[0], &[dividend, Operand::int(divisor.ty, amount)], division.loc))
}
