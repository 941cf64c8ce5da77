//! The clean-up between stages: folding, dead code, and branches and blocks that decide nothing.

use super::{dead_code, fold};
use crate::analysis::Cfg;
use crate::context::{Context, Log, Settings, Technique};
use crate::ir::{Block, BlockId, Edge, Exit, Function, Inst, Op, Operand, Symbol, Terminator};
use crate::transform::canonicalize;

pub const BRANCHES: Technique = Technique {
    name: "remove-branches",
    family: "classic",
    summary: "removes a branch whose test is constant or whose arms agree, and merges blocks",
};

/// A decided branch can expose another, but long chains of them are for constant propagation.
const MOST_ROUNDS: usize = 8;

/// Takes a function in canonical form, and leaves it so.
pub fn tidy(function: &mut Function, context: &mut Context) -> bool {
    let mut changed = false;
    for _ in 0..MOST_ROUNDS {
        changed |= fold::run(function, context) | dead_code::run(function, context);
        if !context.allows(&BRANCHES) || !(decide_branches(function) | bypass_blocks(function) | merge_blocks(function))
        {
            break;
        }
        context.fired(&BRANCHES);
        canonicalize(function);
        changed = true;
    }
    changed
}

/// Brings any valid function into canonical form, and tidies it.
pub fn settle(function: &mut Function, context: &mut Context) {
    canonicalize(function);
    tidy(function, context);
}

/// Brings any valid function into canonical form and folds it, but keeps its dead code and its branches.
pub fn canonicalize_and_fold(function: &mut Function, symbols: &[Symbol]) {
    canonicalize(function);
    fold::run(function, &mut Context { settings: &Settings::default(), symbols, log: Log::default() });
}

/// The edge that `terminator` takes when its operand has these bits.
pub fn edge_taken(terminator: &Terminator, bits: u64) -> usize {
    match &terminator.exit {
        Exit::Switch(cases) => cases.iter().position(|&case| case == bits).unwrap_or(cases.len()),
        _ => usize::from(bits == 0),
    }
}

/// Replaces a branch or a switch by a jump along one of its edges.
pub fn take_edge(terminator: &mut Terminator, index: usize) {
    *terminator = Terminator::jump(terminator.edges.swap_remove(index), terminator.loc);
}

fn decide_branches(function: &mut Function) -> bool {
    let mut changed = false;
    for block in function.block_ids() {
        if let Some(index) = only_edge(function, &function.blocks[block].terminator) {
            take_edge(&mut function.blocks[block].terminator, index);
            changed = true;
        }
    }
    changed
}

/// The one way that a branch or a switch can go.
fn only_edge(function: &Function, terminator: &Terminator) -> Option<usize> {
    if terminator.edges.is_empty() || terminator.exit == Exit::Jump {
        return None;
    }
    if let Operand::Const(constant) = terminator.operands[0] {
        return Some(edge_taken(terminator, constant.bits));
    }
    let is_undefined = |block: &Block| block.insts.is_empty() && block.terminator.exit == Exit::Unreachable;
    let mut edges =
        terminator.edges.iter().enumerate().filter(|(_, edge)| !is_undefined(&function.blocks[edge.target]));
    let (index, first) = edges.next()?;
    edges.all(|(_, edge)| edge == first).then_some(index)
}

/// Leads edges past the blocks that only jump on, except for those that canonical form needs.
fn bypass_blocks(function: &mut Function) -> bool {
    let uses = function.use_counts();
    let mut entries = vec![0usize; function.blocks.len()];
    function.blocks.iter().flat_map(|block| block.terminator.targets()).for_each(|target| entries[target.index()] += 1);
    let is_needless = |id: BlockId| {
        let block = &function.blocks[id];
        let (Exit::Jump, [edge]) = (&block.terminator.exit, &block.terminator.edges[..]) else { return false };
        let target = &function.blocks[edge.target];
        let passed_on = |param| edge.arguments.iter().filter(|&&argument| argument == Operand::Var(param)).count();
        block.insts.is_empty()
            && block.mark.is_none()
            && (target.cold || !block.cold)
            && (target.mark.is_none() || (edge.target < id && entries[id.index()] == 1))
            && block.params.iter().all(|&param| uses[param.index()] as usize == passed_on(param))
    };
    let needless: Vec<bool> = function.block_ids().map(is_needless).collect();
    let mut changed = false;
    for id in function.block_ids().rev() {
        for index in 0..function.blocks[id].terminator.edges.len() {
            let edge = &function.blocks[id].terminator.edges[index];
            if needless[edge.target.index()] {
                function.blocks[id].terminator.edges[index] = onward(edge, &function.blocks[edge.target]);
                changed = true;
            }
        }
    }
    changed
}

/// Where `edge` leads after the empty block that it enters.
fn onward(edge: &Edge, through: &Block) -> Edge {
    let mut onward = through.terminator.edges[0].clone();
    for argument in &mut onward.arguments {
        if let Some(position) = through.params.iter().position(|&param| *argument == param.into()) {
            *argument = edge.arguments[position];
        }
    }
    onward
}

fn merge_blocks(function: &mut Function) -> bool {
    let cfg = Cfg::new(function);
    let mut changed = false;
    for &block in cfg.order() {
        while let Some(next) = jump_target(&function.blocks[block]).filter(|&next| cfg.predecessors(next).len() == 1) {
            absorb(function, block, next);
            changed = true;
        }
    }
    changed
}

pub fn jump_target(block: &Block) -> Option<BlockId> {
    (block.terminator.exit == Exit::Jump).then(|| block.terminator.edges[0].target)
}

/// Moves `next` to the end of `block`, whose jump is the only way into it.
pub fn absorb(function: &mut Function, block: BlockId, next: BlockId) {
    let next = std::mem::take(&mut function.blocks[next]);
    let block = &mut function.blocks[block];
    let jump = std::mem::replace(&mut block.terminator, next.terminator);
    let bindings = next.params.iter().zip(&jump.edges[0].arguments);
    block.insts.extend(bindings.map(|(&param, &argument)| Inst::compute(Op::Copy, param, &[argument], jump.loc)));
    block.insts.extend(next.insts);
    block.cold |= next.cold;
}
