//! Removes the instructions, block parameters and stack slots that no effect depends on.

use smallvec::SmallVec;

use crate::analysis::flow::Library;
use crate::context::{Context, Technique};
use crate::ir::{Function, Inst, Kind, Operand, Place, SlotId};
use crate::transform::edit::retain_params;

pub const TECHNIQUE: Technique =
    Technique { name: "dead-code", family: "classic", summary: "removes code whose results nothing needs" };

pub fn run(function: &mut Function, context: &mut Context) -> bool {
    if !context.allows(&TECHNIQUE) {
        return false;
    }
    let (needed, kept) = find_needed(function, context);
    let mut changed = function.blocks.iter().flat_map(|block| &block.params).any(|param| !needed[param.index()]);
    if changed {
        retain_params(function, |param| needed[param.index()]);
    }
    let mut kept = kept.into_iter();
    for block in &mut function.blocks {
        let before = block.insts.len();
        block.insts.retain(|inst| kept.next() == Some(true) || inst.results.iter().any(|var| needed[var.index()]));
        changed |= block.insts.len() < before;
    }
    changed |= remove_slots(function);
    if changed {
        context.fired(&TECHNIQUE);
    }
    changed
}

/// Which variables are needed, and which instructions have to run for their effect.
fn find_needed(function: &Function, context: &Context) -> (Vec<bool>, Vec<bool>) {
    let has_effect = |inst: &Inst| {
        inst.has_effect()
            && !matches!(Library::called_by(inst, function, context.symbols), Some(Library::Maths | Library::Inspect))
    };
    let mut inputs: Vec<SmallVec<[Operand; 2]>> = vec![SmallVec::new(); function.vars.len()];
    let (mut work, mut effects) = (Vec::new(), Vec::new());
    for block in &function.blocks {
        for inst in &block.insts {
            effects.push(has_effect(inst));
            if effects.last() == Some(&true) {
                work.extend_from_slice(&inst.operands);
            } else {
                inst.results.iter().for_each(|result| inputs[result.index()].extend_from_slice(&inst.operands));
            }
        }
        work.extend_from_slice(&block.terminator.operands);
        for edge in &block.terminator.edges {
            for (param, &argument) in function.blocks[edge.target].params.iter().zip(&edge.arguments) {
                inputs[param.index()].push(argument);
            }
        }
    }
    let mut needed = vec![false; function.vars.len()];
    while let Some(operand) = work.pop() {
        if let Some(var) = operand.var().filter(|var| !std::mem::replace(&mut needed[var.index()], true)) {
            work.extend_from_slice(&inputs[var.index()]);
        }
    }
    (needed, effects)
}

fn remove_slots(function: &mut Function) -> bool {
    let slots = std::mem::take(&mut function.slots);
    let mut numbers: Vec<Option<SlotId>> = vec![None; slots.len()];
    for inst in function.blocks.iter_mut().flat_map(|block| &mut block.insts) {
        if let Kind::Address(Place::Slot(slot)) = &mut inst.kind {
            *slot = *numbers[slot.index()].get_or_insert_with(|| {
                function.slots.push(slots[*slot].clone());
                SlotId::new(function.slots.len() - 1)
            });
        }
    }
    function.slots.len() < slots.len()
}
