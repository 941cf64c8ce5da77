//! Moves the prologue past the first branches, if all that needs the frame lies on one side of them.

use std::ops::Range;

use super::abi::CALLEE_SAVED;
use super::isolate::copy_inputs;
use super::mir::{Action, Base, Function, Inst, Mem, Reg, Rm};
use super::nesting::Nesting;
use super::registers::RSP;

/// How many of the first blocks may hold the branch.
const REACH: usize = 8;

/// The runs of blocks that one early edge enters, and that only returns leave.
fn sides(function: &Function) -> impl Iterator<Item = Range<usize>> + '_ {
    let blocks = &function.blocks;
    let branches = blocks.iter().take(REACH).filter(|block| matches!(block.exit(), Action::Branch(_)));
    branches.flat_map(|block| &block.successors).filter_map(|&start| {
        let mut side = start..start + 1;
        for (at, block) in blocks.iter().enumerate().skip(start) {
            if at == side.end {
                break;
            }
            side.end = block.successors.iter().fold(side.end, |end, &next| end.max(next + 1));
        }
        let edges =
            blocks.iter().enumerate().flat_map(|(from, block)| block.successors.iter().map(move |&to| (from, to)));
        let crossing = edges.filter(|(from, to)| side.contains(from) != side.contains(to) || *to == start);
        (crossing.count() == 1).then_some(side)
    })
}

/// Before allocation: where a function is two versions of a loop, keeps the values of one from taking the registers of
/// the other, by giving the larger its own copies of them.
pub fn separate_versions(function: &mut Function, nesting: &Nesting) {
    let is_version = |side: &Range<usize>| {
        let inside = nesting.loops.iter().filter(|inner| side.contains(&inner.span.start)).count();
        (1..nesting.loops.len()).contains(&inside) && 2 * side.len() > function.blocks.len()
    };
    if let Some(side) = { sides(function).find(is_version) } {
        let copies = copy_inputs(function, side.clone());
        let insts = &mut function.blocks[side.start].insts;
        let loc = insts[0].loc;
        insts.splice(..0, copies.into_iter().map(|inst| Inst { loc, ..inst }));
    }
}

/// After allocation: adds the prologue, and marks the blocks that run without it.
pub fn place(function: &mut Function) {
    let saved = CALLEE_SAVED.into_iter().chain([RSP]).fold(0, |set, register| set | Reg::physical(register).bit());
    let needs_frame = |inst: &Inst| {
        matches!(inst.action, Action::Call(_))
            || matches!(inst.rm, Some(Rm::Mem(Mem { base: Base::Frame(_), .. })))
            || inst.regs().any(|reg| reg.home.is_stack() || reg.bit() & saved != 0)
    };
    let mut needy = (0..function.blocks.len()).filter(|&at| function.blocks[at].insts.iter().any(needs_frame));
    let ends = needy.next().map(|first| [first, needy.next_back().unwrap_or(first)]);
    let covers = |side: &Range<usize>| ends.is_some_and(|ends| ends.iter().all(|end| side.contains(end)));
    let side = sides(function).filter(|side| !function.needs.frame_pointer() && covers(side)).min_by_key(Range::len);
    let framed = side.unwrap_or(0..function.blocks.len());
    for (at, block) in function.blocks.iter_mut().enumerate() {
        block.frameless = !framed.contains(&at);
    }
    // The unwind table has the frame from the prologue on, so that has to come first in its part.
    let first = &mut function.blocks[framed.start];
    first.cold = false;
    first.insts.insert(0, Inst { loc: first.insts[0].loc, ..Action::Prologue.into() });
}
