//! Keeps the allocator's compromises out of inner loops.
//!
//! regalloc2 weighs a value over its whole life, and so may split a long-lived one in the middle of a loop. A copy that
//! lives just as long as the loop is weighed by the loop alone. Copies cost moves too, so they are only a second try.

use std::ops::Range;

use regalloc2::VReg;
use rustc_hash::FxHashMap;

use super::allocate::allocate;
use super::mir::{Action, Block, Function, Inst, Reg};
use super::moves;
use super::nesting::{Loop, Nesting};
use crate::ir::Type;

/// A function with more instructions gets one try.
const LARGEST_RETRIED: usize = 6000;
/// Less `traffic` than this in a loop is what two-address instructions and rotating variables cause anyway.
const TOLERATED: u32 = 2;
/// How many times more often a loop's blocks are taken to run than those around it.
const TRIPS: f64 = 12.0;

/// Allocates registers, with the fewest moves and spills in loops that it finds.
pub fn allocate_well(selected: Function, nesting: &Nesting) -> Function {
    let finish = |mut function: Function| {
        allocate(&mut function);
        moves::remove_needless(&mut function);
        function
    };
    if nesting.loops.is_empty()
        || selected.blocks.iter().map(|block| block.insts.len()).sum::<usize>() > LARGEST_RETRIED
    {
        return finish(selected);
    }
    let (first, mut second) = (finish(selected.clone()), selected);
    let is_troubled = |inner: &&Loop| {
        inner.innermost && first.blocks[inner.span.clone()].iter().map(traffic).sum::<u32>() > TOLERATED
    };
    let troubled: Vec<&Loop> = nesting.loops.iter().filter(is_troubled).collect();
    if troubled.is_empty() {
        return first;
    }
    troubled.into_iter().for_each(|inner| isolate(&mut second, inner, nesting.position(inner.before)));
    let second = finish(second);
    if cost(&second, nesting) < cost(&first, nesting) { second } else { first }
}

/// The price of the moves and spills in a block.
fn traffic(block: &Block) -> u32 {
    let price = |inst: &Inst| match inst.moved() {
        Some((to, _)) if to.home.is_stack() => 6,
        Some((_, from)) if from.home.is_stack() => 3,
        _ => u32::from(inst.action == Action::Move || inst.regs().any(|reg| reg.home.is_stack())),
    };
    if block.cold { 0 } else { block.insts.iter().map(price).sum() }
}

fn cost(function: &Function, nesting: &Nesting) -> f64 {
    let frequency =
        |block: &Block| nesting.loop_of(nesting.order[block.position]).map_or(1.0, |inner| inner.frequency(TRIPS));
    function.blocks.iter().map(|block| f64::from(traffic(block)) * frequency(block)).sum()
}

/// Gives a loop its own copies of the values that enter it, made in the block `before`.
fn isolate(function: &mut Function, inner: &Loop, before: usize) {
    let mut code = copy_inputs(function, inner.span.clone());
    let Block { insts, arguments, .. } = &mut function.blocks[before];
    arguments.iter_mut().for_each(|argument| *argument = copy(*argument, &mut function.registers, &mut code));
    let (end, loc) = (insts.len() - 1, insts[insts.len() - 1].loc);
    insts.splice(end..end, code.into_iter().map(|inst| Inst { loc, ..inst }));
}

/// Makes the blocks `span` read copies of the values from elsewhere, and returns the code that makes those.
pub fn copy_inputs(function: &mut Function, span: Range<usize>) -> Vec<Inst> {
    let Function { blocks, registers, .. } = function;
    let mut names: FxHashMap<VReg, VReg> = FxHashMap::default();
    for block in &blocks[span.clone()] {
        let results = block.insts.iter().flat_map(Inst::regs).filter(|reg| reg.is_written());
        let own = results.map(|reg| reg.request.vreg()).chain(block.params.iter().copied());
        names.extend(own.map(|value| (value, value)));
    }
    let mut code = Vec::new();
    let mut rename = |value: VReg| *names.entry(value).or_insert_with(|| copy(value, registers, &mut code));
    for block in &mut blocks[span] {
        for reg in block.insts.iter_mut().flat_map(Inst::regs_mut).filter(|reg| reg.home.is_none()) {
            let request = reg.request;
            reg.request =
                regalloc2::Operand::new(rename(request.vreg()), request.constraint(), request.kind(), request.pos());
        }
        block.arguments.iter_mut().for_each(|argument| *argument = rename(*argument));
    }
    code
}

fn copy(value: VReg, registers: &mut Vec<Type>, code: &mut Vec<Inst>) -> VReg {
    let (ty, copy) = (registers[value.vreg()], VReg::new(registers.len(), value.class()));
    registers.push(ty);
    let inst = Inst::from(Action::Move).reg(Reg::write(copy)).rm(Reg::read_anywhere(value));
    code.push(inst.immediate(ty.bytes().max(8).into()));
    copy
}
