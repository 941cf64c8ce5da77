//! Ends a block at a call that does not return, so that a failing check leaves its loop even if nothing declares that.

use rustc_hash::FxHashSet;

use crate::analysis::flow::Library;
use crate::context::{Context, Technique};
use crate::ir::{Exit, Function, Inst, Kind, SymbolId, Terminator};

pub const TECHNIQUE: Technique = Technique {
    name: "cut-dead-ends",
    family: "calls",
    summary: "removes what follows a call to abort, exit or a function that never returns",
};

pub fn run(function: &mut Function, context: &mut Context) -> bool {
    run_knowing(function, context, &FxHashSet::default())
}

/// The functions in `endless` never return, besides those of the C library.
pub fn run_knowing(function: &mut Function, context: &mut Context, endless: &FxHashSet<SymbolId>) -> bool {
    let mut changed = false;
    for id in function.block_ids().filter(|_| context.allows(&TECHNIQUE)) {
        let stops = |inst: &Inst| {
            matches!(&inst.kind, Kind::Call(call) if call.callee.is_some_and(|callee| endless.contains(&callee)))
                || Library::called_by(inst, function, context.symbols) == Some(Library::Stop)
        };
        let Some(index) = function.blocks[id].insts.iter().position(stops) else { continue };
        let block = &mut function.blocks[id];
        if block.terminator.exit != Exit::Unreachable {
            block.insts.truncate(index + 1);
            block.terminator = Terminator { loc: block.insts[index].loc, ..Terminator::default() };
            block.cold = true;
            changed = true;
        }
    }
    if changed {
        context.fired(&TECHNIQUE);
    }
    changed
}
