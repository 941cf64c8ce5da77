//! If-conversion: runs both arms of a short branch, and selects the result.

use super::tidy::{absorb, jump_target};
use crate::analysis::Cfg;
use crate::analysis::flow::{Access, Aliases};
use crate::context::{Context, Technique};
use crate::ir::{BlockId, Builder, Edge, Exit, Function, Inst, Kind, Op};

pub const TECHNIQUE: Technique =
    Technique { name: "if-convert", family: "classic", summary: "replaces a branch between two cheap arms by selects" };

/// The cycles of throughput that both arms and their selects may cost. Past this, a branch does better even if it is
/// often mispredicted.
const BUDGET: f64 = 5.0;

/// One side of a branch.
struct Arm {
    insts: Vec<Inst>,
    /// The address and the value of the store that it ends in.
    store: Option<Inst>,
    /// The block that holds the instructions, if there are any.
    block: Option<BlockId>,
    onward: Edge,
}

pub fn run(function: &mut Function, context: &mut Context) -> bool {
    if !context.allows(&TECHNIQUE) || function.blocks.len() < 2 {
        return false;
    }
    let cfg = Cfg::new(function);
    let aliases = Aliases::new(function, &cfg, context.symbols);
    let mut entries: Vec<usize> = function.block_ids().map(|block| cfg.predecessors(block).len()).collect();
    let mut changed = false;
    // Going backwards meets inner branches first.
    for &block in cfg.order().iter().rev() {
        let Some(arms) = arms_of(function, block).filter(|arms| is_worthwhile(function, arms, &aliases, context))
        else {
            continue;
        };
        let join = arms[0].onward.target;
        entries[join.index()] += 1;
        for arm in &arms {
            entries[arm.block.unwrap_or(join).index()] -= 1;
            if arm.block.is_some_and(|block| entries[block.index()] == 0) {
                entries[join.index()] -= 1;
            }
        }
        convert(function, block, arms);
        if entries[join.index()] == 1 {
            absorb(function, block, join);
        }
        context.fired(&TECHNIQUE);
        changed = true;
    }
    changed
}

/// The two arms of a diamond or a triangle. An arm may have other entries, as after `&&`, and is then copied.
fn arms_of(function: &Function, block: BlockId) -> Option<[Arm; 2]> {
    let terminator = &function.blocks[block].terminator;
    let (Exit::Branch, [then, otherwise]) = (&terminator.exit, &terminator.edges[..]) else { return None };
    let direct = |edge: &Edge| Some(Arm { insts: Vec::new(), store: None, block: None, onward: edge.clone() });
    let through = |edge: &Edge| {
        let arm = &function.blocks[edge.target];
        jump_target(arm)
            .filter(|_| arm.params.is_empty() && arm.mark.is_none() && !arm.cold && arm.insts.len() < 32)?;
        let mut insts = arm.insts.clone();
        let last_effect = insts.iter().rposition(|inst| !inst.can_speculate());
        let store =
            last_effect.filter(|&at| insts[at].kind == Kind::Store { volatile: false }).map(|at| insts.remove(at));
        Some(Arm { insts, store, block: Some(edge.target), onward: arm.terminator.edges[0].clone() })
    };
    let meeting = |a: Option<Arm>, b: Option<Arm>| a.zip(b).filter(|(a, b)| a.onward.target == b.onward.target);
    let arms = meeting(direct(then), direct(otherwise))
        .or_else(|| meeting(through(then), direct(otherwise)))
        .or_else(|| meeting(direct(then), through(otherwise)))
        .or_else(|| meeting(through(then), through(otherwise)))?;
    Some(arms.into())
}

fn is_worthwhile(function: &Function, arms: &[Arm; 2], aliases: &Aliases, context: &Context) -> bool {
    let cell = |inst: &Inst| Access::of(function, inst).and_then(|it| Some((aliases.position(it.address)?, it.ty)));
    let alike = |a: &Inst, b: &Inst| a.kind == b.kind && cell(a).is_some() && cell(a) == cell(b);
    let mut cost = match (&arms[0].store, &arms[1].store) {
        (None, None) => 0.0,
        (Some(a), Some(b)) if alike(a, b) && !function.type_of(a.operands[1]).is_vector() => 0.5,
        _ => return false,
    };
    for (arm, other) in [(&arms[0], &arms[1]), (&arms[1], &arms[0])] {
        for inst in &arm.insts {
            let is_safe = |access| {
                aliases.is_mapped(access, function, context.symbols)
                    || other.insts.iter().any(|twin| alike(inst, twin))
                    || other.store.as_ref().is_some_and(|store| cell(store).is_some() && cell(store) == cell(inst))
            };
            cost += match (&inst.kind, inst.operands.last()) {
                (Kind::Load { volatile: false }, _) if Access::of(function, inst).is_some_and(is_safe) => 0.5,
                _ if !inst.can_speculate() => return false,
                // The divisor is a constant.
                (Kind::Compute { op, .. }, _) if op.is_division() => 1.0,
                (&Kind::Compute { op, .. }, Some(&last)) => {
                    let is_scaling = op == Op::Mul && last.constant().is_some();
                    let (op, result) = (if is_scaling { Op::Shl } else { op }, function.type_of(inst.results[0]));
                    context.settings.costs.of(op, function.type_of(last), result).throughput
                }
                _ => 0.25,
            };
        }
    }
    for (&a, _) in arms[0].onward.arguments.iter().zip(&arms[1].onward.arguments).filter(|(a, b)| a != b) {
        if function.type_of(a).is_vector() {
            return false;
        }
        cost += context.settings.costs.of(Op::Select, function.type_of(a), function.type_of(a)).throughput;
    }
    cost <= BUDGET
}

fn convert(function: &mut Function, block: BlockId, [then, otherwise]: [Arm; 2]) {
    let terminator = std::mem::take(&mut function.blocks[block].terminator);
    for mut inst in then.insts.into_iter().chain(otherwise.insts) {
        inst.relax();
        function.blocks[block].insts.push(inst);
    }
    let mut builder = Builder::new(function, block, terminator.loc);
    let condition = terminator.operands[0];
    let onward = builder.merge_edges(condition, &then.onward, &otherwise.onward);
    if let Some((mut store, other)) = then.store.zip(otherwise.store) {
        store.operands[1] = builder.choose(condition, store.operands[1], other.operands[1]);
        builder.function.blocks[block].insts.push(store);
    }
    builder.jump(onward);
}
