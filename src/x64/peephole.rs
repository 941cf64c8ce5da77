//! Small improvements to selected code, before and after its registers are allocated.

use super::form::{self, Cond, Flags, Form};
use super::mir::{Action, Base, Block, Function, Inst, Mem, Reg, Rm};

/// Removes each comparison whose outcome is still in the flags. It runs before allocation, whose moves keep them.
pub fn share_comparisons(function: &mut Function) {
    let same = |a: &Inst, b: &Inst| {
        let values = |inst: &Inst| inst.regs().map(|reg| reg.request.vreg()).collect::<Vec<_>>();
        (a.action, a.immediate) == (b.action, b.immediate) && values(a) == values(b)
    };
    for block in &mut function.blocks {
        let mut last: Option<Inst> = None;
        block.insts.retain(|inst| {
            match inst.flags() {
                Flags::Keeps | Flags::Reads => {}
                Flags::Compares if !matches!(inst.rm, Some(Rm::Mem(_))) => {
                    return !last.replace(inst.clone()).is_some_and(|last| same(&last, inst));
                }
                _ => last = None,
            }
            true
        });
    }
}

/// Removes the comparison of a sum with its own operand, where the addition can leave that in the carry flag.
pub fn use_carries(function: &mut Function) {
    for block in &mut function.blocks {
        let mut rest = std::mem::take(&mut block.insts).into_iter();
        while let Some(inst) = rest.next() {
            let is_compare = inst.form().is_some_and(|form| Form { wide: false, ..form } == form::CMP.from_memory);
            if !is_compare
                || !reads_only(rest.as_slice(), |cond| matches!(cond, Cond::BELOW | Cond::ABOVE_EQUAL))
                || set_carry(&mut block.insts, &inst).is_none()
            {
                block.insts.push(inst);
            }
        }
    }
}

/// Whether each condition for which the instructions read the current flags is `allowed`.
fn reads_only(insts: &[Inst], allowed: impl Fn(Cond) -> bool) -> bool {
    for inst in insts {
        match inst.flags() {
            Flags::Keeps | Flags::Reads if inst.cond().is_none_or(&allowed) => {}
            Flags::Keeps | Flags::Reads => return false,
            Flags::Carries => return allowed(Cond::BELOW),
            _ => break,
        }
    }
    true
}

/// Makes the addition among the `earlier` instructions that `compare` tests set the flags, if nothing between has a use for them.
fn set_carry(earlier: &mut [Inst], compare: &Inst) -> Option<()> {
    const REACH: usize = 8;
    let value = |reg: Reg| reg.request.vreg();
    let (Some(sum), Some(Rm::Reg(operand)), wide) = (compare.reg.map(value), compare.rm, compare.form()?.wide) else {
        return None;
    };
    let defines = |inst: &Inst| inst.regs().any(|reg| reg.is_written() && value(reg) == sum);
    let addition = earlier.iter_mut().rev().take(REACH).find(|inst| defines(inst) || inst.flags() != Flags::Keeps)?;
    let add = Form { wide, ..form::ADD.from_memory };
    match (addition.form().filter(|_| defines(addition))?, addition.rm?) {
        (form, _) if form == add => (value(addition.implicit[0]) == value(operand)).then_some(()),
        (form, Rm::Mem(Mem { base: Base::Reg(a), index: Some((b, 1)), displacement: 0 }))
            if form == Form { wide, ..form::LEA } && [a, b].map(value).contains(&value(operand)) =>
        {
            let (kept, added) = if value(a) == value(operand) { (a, b) } else { (b, a) };
            *addition = Inst { loc: addition.loc, ..Inst::new(add).implicit(kept).reg(Reg::overwrite(sum)).rm(added) };
            Some(())
        }
        _ => None,
    }
}

/// Improves allocated code.
pub fn polish(function: &mut Function) {
    for block in &mut function.blocks {
        shorten(block);
        reuse_flags(block);
    }
    clear_upper_halves(function);
    jump_to_last_calls(function);
}

/// Replaces a call that is followed by a return with a jump, if the callee can have no use for this frame.
fn jump_to_last_calls(function: &mut Function) {
    let needs = function.needs;
    if needs.locals > 0 || needs.outgoing > 0 || needs.frame_pointer() {
        return;
    }
    for block in function.blocks.iter_mut().filter(|block| block.exit() == Action::Return) {
        if let [.., call, _] = &mut block.insts[..]
            && let Action::Call(Some(callee)) = call.action
        {
            call.action = Action::TailCall(callee);
            block.insts.pop();
        }
    }
    let mut insts = function.blocks.iter().flat_map(|block| &block.insts);
    function.needs.calls = insts.any(|inst| matches!(inst.action, Action::Call(_)));
}

/// Takes the shorter instructions that change the flags, where nothing needs those. They never outlast a block.
fn shorten(block: &mut Block) {
    let mut needed = false;
    for inst in block.insts.iter_mut().rev() {
        if let Some(shorter) = (!needed).then(|| shorter(inst)).flatten() {
            *inst = Inst { loc: inst.loc, ..shorter };
        }
        needed = match inst.flags() {
            Flags::Keeps => needed,
            flags => matches!(flags, Flags::Reads | Flags::Carries),
        };
    }
}

fn shorter(inst: &Inst) -> Option<Inst> {
    let to = inst.reg?;
    if inst.action == Action::Constant && inst.immediate == 0 {
        return Some(Inst::from(Action::Idiom(form::XOR.from_memory)).reg(to));
    }
    let wide = inst.form().filter(|&form| Form { wide: false, ..form } == form::LEA)?.wide;
    let Some(Rm::Mem(Mem { base: Base::Reg(base), index, displacement })) = inst.rm else { return None };
    let add = |form: Form, old: Reg| Inst::new(Form { wide, ..form }).implicit(old);
    match (index, displacement) {
        (None, _) if base == to => Some(add(form::ADD.immediate, base).rm(to).immediate(displacement.into())),
        (Some((index, 1)), 0) if base == to => Some(add(form::ADD.from_memory, base).reg(to).rm(index)),
        (Some((index, 1)), 0) if index == to => Some(add(form::ADD.from_memory, index).reg(to).rm(base)),
        _ => None,
    }
}

/// Removes each `test` of a register for zero or for its sign, if the instruction that made its value set the flags alike.
fn reuse_flags(block: &mut Block) {
    let mut rest = std::mem::take(&mut block.insts).into_iter();
    while let Some(inst) = rest.next() {
        let is_alike = |cond: Cond| cond.is_equality() || matches!(cond, Cond::SIGN | Cond::NO_SIGN);
        if !(repeats_flags(&block.insts, &inst) && reads_only(rest.as_slice(), is_alike)) {
            block.insts.push(inst);
        }
    }
}

fn repeats_flags(earlier: &[Inst], test: &Inst) -> bool {
    let (Some(form), Some(value), None) = (test.form(), test.reg, test.rm) else { return false };
    if (Form { wide: false, ..form }) != form::TEST {
        return false;
    }
    let setter = earlier.iter().rev().find(|inst| inst.writes() & value.bit() != 0 || inst.flags() != Flags::Keeps);
    let sets = |inst: &Inst| {
        // A shift by nothing leaves the flags alone.
        let idle = inst.immediate == 0 && inst.form().is_some_and(|form| form.immediate > 0);
        !idle
            && inst.writes() == value.bit()
            && inst.form().is_some_and(|own| own.flags == Flags::Result && own.wide == form.wide)
    };
    setter.is_some_and(sets)
}

/// Puts `vzeroupper` wherever control may pass to other code, which may be SSE, with the upper halves in use.
fn clear_upper_halves(function: &mut Function) {
    let dirties = |inst: &Inst| {
        inst.form().is_some_and(|form| form.long) || (inst.action == Action::Move && inst.immediate == 32)
    };
    let leaves = |inst: &Inst| matches!(inst.action, Action::Call(_) | Action::Return);
    let last_event = |block: &Block| block.insts.iter().rfind(|inst| dirties(inst) || leaves(inst)).map(dirties);
    let mut dirty_on_entry = vec![false; function.blocks.len()];
    let mut work: Vec<&Block> = function.blocks.iter().filter(|block| last_event(block) == Some(true)).collect();
    while let Some(block) = work.pop() {
        for &successor in &block.successors {
            let next = &function.blocks[successor];
            if !std::mem::replace(&mut dirty_on_entry[successor], true) && last_event(next).is_none() {
                work.push(next);
            }
        }
    }
    for (block, mut dirty) in function.blocks.iter_mut().zip(dirty_on_entry) {
        for inst in std::mem::take(&mut block.insts) {
            if leaves(&inst) && std::mem::take(&mut dirty) {
                block.insts.push(Inst { loc: inst.loc, ..Inst::new(form::VZEROUPPER) });
            }
            dirty |= dirties(&inst);
            block.insts.push(inst);
        }
    }
}
