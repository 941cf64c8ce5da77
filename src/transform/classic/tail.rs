//! Turns a function's last call to itself into a jump. A sum or a product around the call becomes an accumulator.

use super::tidy::jump_target;
use crate::context::{Context, Technique};
use crate::ir::{Block, BlockId, Builder, Edge, Exit, Function, Inst, Kind, Linkage, LoopMark, Op, Operand, Role};
use crate::ir::{SourceType, Terminator, Var};

pub const TECHNIQUE: Technique =
    Technique { name: "tail-recursion", family: "calls", summary: "turns a call to the function itself into a loop" };

struct TailCall {
    block: BlockId,
    index: usize,
    /// What is applied to the result before it is returned.
    pending: Option<(Op, Operand)>,
}

pub fn run(function: &mut Function, context: &mut Context) -> bool {
    if !context.allows(&TECHNIQUE) || context.symbols[function.symbol.index()].linkage == Linkage::Weak {
        return false;
    }
    let mut calls: Vec<TailCall> = function.block_ids().filter_map(|block| tail_call(function, block)).collect();
    if calls.is_empty() || has_frame(function) {
        return false;
    }
    let op = calls.iter().find_map(|call| call.pending).map(|(op, _)| op);
    calls.retain(|call| call.pending.is_none_or(|(other, _)| Some(other) == op));
    let accumulator = op.map(|op| (op, function.add_var(function.returns[0], None)));
    let start = function.add_block();
    for call in calls {
        jump_back(function, &call, start, accumulator.map(|(_, var)| var));
    }
    let mark = LoopMark { loc: function.loc, role: Role::Main, iterations: 1, apart: false };
    let params: Vec<Var> = function.params.iter().map(|param| param.var).collect();
    let edge = Edge { target: start, arguments: params.iter().map(|&param| param.into()).collect() };
    function.blocks[start] = Block { params, mark: Some(mark), ..std::mem::take(&mut function.blocks[BlockId::ENTRY]) };
    function.blocks[BlockId::ENTRY].terminator = Terminator::jump(edge, mark.loc);
    if let Some((op, total)) = accumulator {
        accumulate_returns(function, op, total);
    }
    context.remark(&TECHNIQUE, mark.loc, "made from tail recursion");
    true
}

/// Whether a call might see memory that belongs to its caller's activation.
fn has_frame(function: &Function) -> bool {
    function.variadic
        || !function.slots.is_empty()
        || function.params.iter().any(|param| matches!(param.source, SourceType::ByValue(_)))
        || function.blocks.iter().flat_map(|block| &block.insts).any(|inst| inst.kind == Kind::Alloca)
}

fn tail_call(function: &Function, id: BlockId) -> Option<TailCall> {
    let block = &function.blocks[id];
    let index = block.insts.iter().rposition(|inst| !inst.can_speculate())?;
    let (call, rest) = (&block.insts[index], &block.insts[index + 1..]);
    if !matches!(&call.kind, Kind::Call(it) if it.callee == Some(function.symbol)) || !fits(call, function, function) {
        return None;
    }
    let returned = returned_by(function, block)?;
    let results: Vec<Operand> = call.results.iter().map(|&result| result.into()).collect();
    let uses_result = |inst: &&Inst| inst.operands.iter().any(|operand| results.contains(operand));
    if returned == results {
        return Some(TailCall { block: id, index, pending: None });
    }
    let (last, others) = rest.split_last()?;
    let (op @ (Op::Add | Op::Mul | Op::Xor | Op::Or), &[a, b]) = (last.op()?, &last.operands[..]) else { return None };
    let other = if results == [a] { b } else { a };
    let is_alone = results == [a] || results == [b];
    (is_alone && a != b && returned == [last.results[0].into()] && !others.iter().any(|inst| uses_result(&inst)))
        .then_some(TailCall { block: id, index, pending: Some((op, other)) })
}

/// Whether `call`, in `caller`, passes and expects what `callee` takes and gives.
pub fn fits(call: &Inst, caller: &Function, callee: &Function) -> bool {
    let given = call.operands.iter().map(|&operand| caller.type_of(operand));
    let expected: Vec<_> = call.results.iter().map(|&result| caller.type_of(result)).collect();
    given.eq(callee.params.iter().map(|param| callee.type_of(param.var))) && callee.returns.starts_with(&expected)
}

/// What the function returns straight after `block`.
fn returned_by(function: &Function, block: &Block) -> Option<Vec<Operand>> {
    if block.terminator.exit == Exit::Return {
        return Some(block.terminator.operands.to_vec());
    }
    let last = &function.blocks[jump_target(block)?];
    let passed = |&value: &Operand| {
        let position = last.params.iter().position(|&param| value == param.into());
        position.map_or(value, |position| block.terminator.edges[0].arguments[position])
    };
    (last.insts.is_empty() && last.terminator.exit == Exit::Return)
        .then(|| last.terminator.operands.iter().map(passed).collect())
}

fn jump_back(function: &mut Function, call: &TailCall, start: BlockId, total: Option<Var>) {
    let insts = &mut function.blocks[call.block].insts;
    let Inst { operands, loc, .. } = insts.remove(call.index);
    if let Some(((op, other), total)) = call.pending.zip(total) {
        // What followed the call now runs even if the call would never have returned.
        insts[call.index..].iter_mut().for_each(Inst::relax);
        insts.pop();
        insts.push(Inst::compute(op, total, &[total.into(), other], loc));
    } else {
        insts.truncate(call.index);
    }
    function.blocks[call.block].terminator =
        Terminator::jump(Edge { target: start, arguments: operands.to_vec() }, loc);
}

fn accumulate_returns(function: &mut Function, op: Op, total: Var) {
    let (neutral, loc) = (Operand::int(function.type_of(total), (op == Op::Mul).into()), function.loc);
    Builder::new(function, BlockId::ENTRY, loc).assign(total, neutral);
    for block in function.block_ids() {
        let Terminator { exit: Exit::Return, ref operands, loc, .. } = function.blocks[block].terminator else {
            continue;
        };
        let operands = [total.into(), operands[0]];
        function.blocks[block].terminator.operands[0] = Builder::new(function, block, loc).op(op, &operands);
    }
}
