//! Removes the moves that allocation leaves behind where it splits a value's life.

use regalloc2::{Allocation, OperandConstraint};

use super::mir::{Action, Block, Function, Inst, Reg};

/// How many instructions a renaming may span.
const WINDOW: usize = 24;

pub fn remove_needless(function: &mut Function) {
    remove_repeated(function);
    let live_out = liveness(function);
    for (block, live) in function.blocks.iter_mut().zip(live_out) {
        coalesce(block, live);
    }
}

/// For each register, a spill slot or another register that holds the same value.
type Mirrors = [Option<Allocation>; 32];

/// Follows `inst`, and says whether it is a move that changes nothing.
fn follow(mirrors: &mut Mirrors, inst: &Inst) -> bool {
    let number = |reg: Reg| reg.bit().trailing_zeros() as usize;
    let origin = |mirrors: &Mirrors, reg: Reg| mirrors.get(number(reg)).copied().flatten().unwrap_or(reg.home);
    let Some((to, from)) = inst.moved() else {
        let lost = inst.destroys();
        for (number, mirror) in mirrors.iter_mut().enumerate().filter(|_| lost != 0) {
            mirror.take_if(|mirror| (1 << number | Reg::at(*mirror).bit()) & lost != 0);
        }
        return false;
    };
    if [to.home, origin(mirrors, to)].iter().any(|place| [from.home, origin(mirrors, from)].contains(place)) {
        return true;
    }
    mirrors.iter_mut().filter(|mirror| **mirror == Some(to.home)).for_each(|mirror| *mirror = None);
    if to.home.is_stack() {
        mirrors[number(from)] = Some(to.home);
    } else {
        mirrors[number(to)] = Some(origin(mirrors, from)).filter(|origin| origin.is_stack()).or(Some(from.home));
    }
    false
}

/// A value that was reloaded or copied need not go back to a place that still holds it.
fn remove_repeated(function: &mut Function) {
    let mut on_entry: Vec<Option<Mirrors>> = vec![None; function.blocks.len()];
    on_entry[0] = Some([None; 32]);
    let mut work = std::collections::BTreeSet::from([0]);
    while let Some(index) = work.pop_first() {
        let (block, mut mirrors) = (&function.blocks[index], on_entry[index].expect("it has been reached"));
        for inst in &block.insts {
            follow(&mut mirrors, inst);
        }
        for &next in &block.successors {
            let common = |known: Mirrors| std::array::from_fn(|at| known[at].filter(|_| known[at] == mirrors[at]));
            let met = on_entry[next].map_or(mirrors, common);
            if on_entry[next].replace(met) != Some(met) {
                work.insert(next);
            }
        }
    }
    for (block, mirrors) in function.blocks.iter_mut().zip(on_entry) {
        let mut mirrors = mirrors.unwrap_or_default();
        block.insts.retain(|inst| !follow(&mut mirrors, inst));
    }
}

fn live_before(inst: &Inst, after: u32) -> u32 {
    after & !inst.destroys() | inst.reads()
}

/// The registers that are in use at the end of each block.
fn liveness(function: &Function) -> Vec<u32> {
    let summary =
        |block: &Block| [0, u32::MAX].map(|out| block.insts.iter().rfold(out, |live, inst| live_before(inst, live)));
    let summaries: Vec<[u32; 2]> = function.blocks.iter().map(summary).collect();
    let mut live_out = vec![0; function.blocks.len()];
    let mut settled = false;
    while !std::mem::replace(&mut settled, true) {
        for (index, block) in function.blocks.iter().enumerate().rev() {
            let live_in = |&next: &usize| summaries[next][0] | summaries[next][1] & live_out[next];
            let live = block.successors.iter().map(live_in).fold(0, |all, live| all | live);
            settled &= std::mem::replace(&mut live_out[index], live) == live;
        }
    }
    live_out
}

/// Gives both sides of a move one register, where one of them lives only in a few instructions beside it.
fn coalesce(block: &mut Block, live_out: u32) {
    // What has been passed, last first, with the registers that are in use after each.
    let mut later: Vec<(Inst, u32)> = Vec::with_capacity(block.insts.len());
    let mut live = live_out;
    while let Some(inst) = block.insts.pop() {
        if let Some((to, from)) = inst.moved().filter(|(to, _)| to.home.is_reg()) {
            if to == from || live & to.bit() == 0 {
                continue;
            }
            if from.home.is_reg() && live & from.bit() == 0 && compute_in_place(&mut block.insts, from, to) {
                continue;
            }
            if from.home.is_reg() && read_in_place(&mut later, to, from, live) {
                live = live & !to.bit() | from.bit();
                continue;
            }
        }
        let before = live_before(&inst, live);
        later.push((inst, std::mem::replace(&mut live, before)));
    }
    block.insts.extend(
        later.into_iter().rev().map(|(inst, _)| inst).filter(|inst| inst.moved().is_none_or(|(to, from)| to != from)),
    );
}

fn is_pinned(inst: &Inst, register: Reg) -> bool {
    matches!(inst.action, Action::Call(_))
        || inst.regs().any(|reg| reg == register && matches!(reg.request.constraint(), OperandConstraint::FixedReg(_)))
}

/// Makes the `earlier` instructions that compute `old` put it in `new` from the start.
fn compute_in_place(earlier: &mut [Inst], old: Reg, new: Reg) -> bool {
    let defines = |inst: &Inst| inst.writes() & old.bit() != 0 && !inst.overwrites(old);
    let Some(length) = earlier.iter().rev().take(WINDOW).position(defines) else { return false };
    let start = earlier.len() - 1 - length;
    let (first, rest) = earlier[start..].split_first_mut().expect("it has a start");
    let obstructs = |inst: &Inst| is_pinned(inst, old) || (inst.reads() | inst.writes()) & new.bit() != 0;
    if is_pinned(first, old) || first.writes() & new.bit() != 0 || rest.iter().any(obstructs) {
        return false;
    }
    let results = first.regs_mut().filter(|reg| reg.is_written());
    results
        .chain(rest.iter_mut().flat_map(Inst::regs_mut))
        .filter(|reg| **reg == old)
        .for_each(|reg| reg.home = new.home);
    true
}

/// Makes the `later` instructions use `source` in place of its `copy`. The registers in `live` are in use before them.
fn read_in_place(later: &mut [(Inst, u32)], copy: Reg, source: Reg, live: u32) -> bool {
    let ends = |(inst, after): &(Inst, u32)| {
        !inst.overwrites(copy) && (after & copy.bit() == 0 || inst.writes() & copy.bit() != 0)
    };
    let Some(length) = later.iter().rev().take(WINDOW).position(ends) else { return false };
    let start = later.len() - 1 - length;
    let ((last, _), rest) = later[start..].split_first_mut().expect("it has an end");
    let obstructs = |(inst, _): &(Inst, u32)| {
        is_pinned(inst, copy)
            || inst.writes() & source.bit() != 0
            || (inst.overwrites(copy) && live & source.bit() != 0)
    };
    if is_pinned(last, copy) || rest.iter().any(obstructs) {
        return false;
    }
    last.regs_mut().filter(|reg| **reg == copy && !reg.is_written()).for_each(|reg| reg.home = source.home);
    for (inst, after) in rest {
        inst.regs_mut().filter(|reg| **reg == copy).for_each(|reg| reg.home = source.home);
        *after = *after & !copy.bit() | source.bit();
    }
    true
}
