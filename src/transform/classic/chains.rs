//! Shortens the chain of operations that a loop carries: `(s + a) + b` becomes `s + (a + b)`, and so for minima.

use rustc_hash::{FxHashMap, FxHashSet};

use super::loops::{body, has_loops, innermost};
use crate::analysis::{Carried, Loop, Structure};
use crate::context::{Context, Technique};
use crate::ir::{BlockId, Builder, Function, Inst, Op, Operand, Var};

pub const TECHNIQUE: Technique = Technique {
    name: "shorten-chains",
    family: "classic",
    summary: "orders a sum or a minimum so that the value from the last iteration joins it last",
};

const MOST_CARRIED: usize = 24;

pub fn run(function: &mut Function, context: &mut Context) -> bool {
    let fast_math = context.settings.fast_math;
    for_each_chain(function, context, |chain, function, block, uses| chain.shorten(function, block, uses, fast_math))
}

/// `min(x + 1, y)` is `x < y ? x + 1 : y`, whose addition and comparison run side by side. So is a maximum with -1.
pub fn steps(function: &mut Function, context: &mut Context) -> bool {
    for_each_chain(function, context, Chain::overlap_steps)
}

fn for_each_chain(
    function: &mut Function,
    context: &mut Context,
    change: impl Fn(&Chain, &mut Function, BlockId, &[u32]) -> bool,
) -> bool {
    if !context.allows(&TECHNIQUE) || !has_loops(function) {
        return false;
    }
    let structure = Structure::new(function);
    let uses = function.use_counts();
    let mut changed = false;
    for natural in innermost(&structure).map(|id| &structure.loops[id]) {
        for carried in natural.carried(function).into_iter().take(MOST_CARRIED) {
            let chain = Chain::of(function, natural, carried);
            natural.blocks.iter().for_each(|&block| changed |= change(&chain, function, block, &uses));
        }
    }
    if changed {
        context.fired(&TECHNIQUE);
    }
    changed
}

struct Chain {
    /// The values that have to wait for the carried variable.
    late: FxHashSet<Var>,
    /// The values that its next value has to wait for.
    needed: FxHashSet<Var>,
}

/// `late op early`, as an instruction has it or with its operands exchanged.
#[derive(Clone, Copy)]
struct Link {
    op: Op,
    late: Operand,
    early: Operand,
}

impl Chain {
    fn of(function: &Function, natural: &Loop, carried: Carried) -> Chain {
        let insts: Vec<&Inst> = body(function, natural).map(|(_, inst)| inst).collect();
        let mut chain =
            Chain { late: [carried.var].into_iter().collect(), needed: carried.next.var().into_iter().collect() };
        // What is merged after a branch is taken to be late.
        chain.late.extend(natural.blocks[1..].iter().flat_map(|&block| &function.blocks[block].params));
        for inst in &insts {
            if inst.operands.iter().any(|&operand| chain.is_late(operand)) {
                chain.late.extend(&inst.results);
            }
        }
        // An address folds into its access, and gains nothing from another order.
        for inst in insts.iter().rev().filter(|inst| inst.op().is_some()) {
            if chain.needed.contains(&inst.results[0]) {
                chain.needed.extend(inst.operands.iter().filter_map(|operand| operand.var()));
            }
        }
        chain
    }

    fn is_late(&self, operand: Operand) -> bool {
        operand.var().is_some_and(|var| self.late.contains(&var))
    }

    fn link(&self, inst: &Inst) -> Option<Link> {
        let (op, &[left, right]) = (inst.op()?, &inst.operands[..]) else { return None };
        match (self.is_late(left), self.is_late(right)) {
            _ if !self.needed.contains(&inst.results[0]) => None,
            (true, false) => Some(Link { op, late: left, early: right }),
            (false, true) if op.is_commutative() => Some(Link { op, late: right, early: left }),
            _ => None,
        }
    }

    fn shorten(&self, function: &mut Function, block: BlockId, uses: &[u32], fast_math: bool) -> bool {
        let (mut links, mut changed) = (FxHashMap::<Operand, Link>::default(), false);
        for mut inst in std::mem::take(&mut function.blocks[block].insts) {
            if let Some(mut link) = self.link(&inst) {
                let result = inst.results[0];
                if let Some(&inner) = links.get(&link.late)
                    && let Some(op) = regrouped(inner.op, link.op, fast_math)
                {
                    let early = Builder::new(function, block, inst.loc).op(op, &[inner.early, link.early]);
                    link = Link { early, ..inner };
                    inst = Inst::compute(link.op, result, &[link.late, link.early], inst.loc);
                    changed = true;
                }
                if uses.get(result.index()) == Some(&1) {
                    links.insert(result.into(), link);
                }
            }
            function.blocks[block].insts.push(inst);
        }
        changed
    }

    fn overlap_steps(&self, function: &mut Function, block: BlockId, uses: &[u32]) -> bool {
        let (mut links, mut changed) = (FxHashMap::<Operand, Link>::default(), false);
        for inst in std::mem::take(&mut function.blocks[block].insts) {
            let link = self.link(&inst).filter(|link| !function.type_of(link.late).is_vector());
            if let Some(Link { op: op @ (Op::SMin | Op::SMax), late, early }) = link
                && let Some(&Link { op: Op::Add, late: stepped, early: Operand::Const(step) }) = links.get(&late)
                && step.signed() == if op == Op::SMin { 1 } else { -1 }
            {
                let mut builder = Builder::new(function, block, inst.loc);
                let inner = links.get(&stepped).filter(|inner| inner.op == op);
                let values = inner.map_or(vec![stepped], |inner| vec![inner.early, inner.late]);
                // The sum is only chosen where it cannot overflow.
                let extreme = values.into_iter().fold(early, |bound, value| {
                    let is_short = builder.op(Op::Slt, &if op == Op::SMin { [value, bound] } else { [bound, value] });
                    let sum = builder.op(Op::Add, &[value, step.into()]);
                    builder.op(Op::Select, &[is_short, sum, bound])
                });
                builder.assign(inst.results[0], extreme);
                changed = true;
                continue;
            }
            if let Some(link) = link.filter(|link| link.op != Op::Add || inst.is_strict())
                && uses.get(inst.results[0].index()) == Some(&1)
            {
                links.insert(inst.results[0].into(), link);
            }
            function.blocks[block].insts.push(inst);
        }
        changed
    }
}

/// The operator for which `(x inner a) outer b` is `x inner (a op b)`.
fn regrouped(inner: Op, outer: Op, fast_math: bool) -> Option<Op> {
    use Op::*;
    match (inner, outer) {
        (Add | Sub, Add | Sub) => Some(if inner == outer { Add } else { Sub }),
        _ if inner != outer => None,
        (Mul | And | Or | Xor | SMin | SMax | UMin | UMax, _) => Some(inner),
        (FAdd | FMul, _) if fast_math => Some(inner),
        _ => None,
    }
}
