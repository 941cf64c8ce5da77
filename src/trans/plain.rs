//! Brings a function into the textbook's form, in which only statements assign and `i = i + 1` is one of them.

use crate::analysis::EdgeId;
use crate::ir::{Builder, Function, Inst, Op, Operand};
use crate::transform::edit::split_edge;

pub fn make_plain(function: &mut Function) {
    remove_params(function);
    merge_copies(function);
}

/// Assigns the parameters of each block on the edges into it.
fn remove_params(function: &mut Function) {
    for from in function.block_ids() {
        let edges = function.blocks[from].terminator.edges.len();
        for edge in (0..edges).map(|index| EdgeId { from, index }) {
            let (arguments, target) =
                (std::mem::take(&mut edge.get_mut(function).arguments), edge.get(function).target);
            if arguments.is_empty() {
                continue;
            }
            let (params, loc) = (function.blocks[target].params.clone(), function.blocks[from].terminator.loc);
            let block = if edges == 1 { from } else { split_edge(function, edge) };
            let mut builder = Builder::new(function, block, loc);
            // They are assigned all at once, so one that is also an argument is saved first.
            let mut save = |argument: Operand| match argument.var().filter(|var| params.contains(var)) {
                Some(param) => {
                    let saved = builder.function.add_var(builder.type_of(param.into()), None);
                    builder.assign(saved, argument);
                    saved.into()
                }
                None => argument,
            };
            let arguments: Vec<Operand> = arguments.into_iter().map(&mut save).collect();
            params.iter().zip(arguments).for_each(|(&param, argument)| builder.assign(param, argument));
        }
    }
    function.blocks.iter_mut().for_each(|block| block.params.clear());
}

/// Turns `t = e; x = t` into `x = e`, where `t` has no name and no other use.
fn merge_copies(function: &mut Function) {
    let uses = function.use_counts();
    for block in &mut function.blocks {
        block.insts.dedup_by(|copy: &mut Inst, earlier: &mut Inst| {
            let &[temporary] = &earlier.results[..] else { return false };
            let merges = copy.op() == Some(Op::Copy)
                && copy.operands[0] == temporary.into()
                && uses[temporary.index()] == 1
                && function.vars[temporary].name.is_none();
            if merges {
                earlier.results[0] = copy.results[0];
            }
            merges
        });
    }
}
