//! Takes the remainder in `sum = (sum + term) % m` off the chain that the loop carries.
//!
//! While the sum is below `m` and the addition does not overflow, the term can be reduced by itself, and one
//! subtraction reduces the sum. The first iteration in which that fails turns the test off, so that it stays predictable.

use crate::analysis::{Evolution, LoopId};
use crate::context::{Context, Technique};
use crate::ir::{BlockId, Builder, Function, Inst, Op, Operand, Role};
use crate::transform::recurrence::algebra::Algebra;
use crate::transform::recurrence::shortcut::variable;

pub const TECHNIQUE: Technique = Technique {
    name: "modular-sums",
    family: "recurrence",
    summary: "reduces a running sum by a subtraction, and its terms by themselves",
};

/// `(sum + term) % modulus`, as `inst` computes it.
struct Step {
    inst: Inst,
    sum: Operand,
    term: Operand,
    /// The term is likely to be below the modulus already.
    is_reduced: bool,
}

pub fn subtract(function: &mut Function, evolution: &Evolution, id: LoopId, _: &mut Context) -> Option<String> {
    let natural = &evolution.structure.loops[id];
    if natural.mark(function).role == Role::Leftover || !natural.children.is_empty() {
        return None;
    }
    let algebra = Algebra { function, evolution, id };
    let mut steps: Vec<Step> = algebra.recurrences(id).iter().filter_map(|it| Step::of(algebra, it.next)).collect();
    let place = |step: &Step| (evolution.structure.definitions.block(step.inst.results[0]), step.inst.results[0]);
    let index =
        |(block, result): (BlockId, _)| function.blocks[block].insts.iter().position(|it| it.results[..] == [result]);
    // Each splits its block, which leaves the earlier instructions where they were.
    steps.sort_by_key(|step| std::cmp::Reverse((place(step).0, index(place(step)))));
    steps.dedup_by_key(|step| step.inst.results[0]);
    for step in &steps {
        step.emit(function, evolution, id, place(step).0);
    }
    (!steps.is_empty()).then(|| "reduces its sum by a subtraction".to_owned())
}

impl Step {
    fn of(algebra: Algebra, next: Operand) -> Option<Step> {
        let inst = algebra.remainder_behind(next)?;
        let (modulus, carried) = (inst.operands[1], algebra.recurrences(algebra.id));
        let is_cheap = modulus.constant().is_some_and(|it| it.bits.is_power_of_two() || it.signed() <= 0);
        let (Op::Add, &[a, b]) = algebra.operation(inst.operands[0]).filter(|_| !is_cheap)? else { return None };
        // One value may be handed on from another, as in Fibonacci's numbers.
        let earlier =
            |&value: &Operand| Some(carried.iter().find(|it| algebra.without_casts(value) == it.var.into())?.next);
        let is_reduced = |value: Operand| {
            let mut sources = std::iter::successors(Some(value), earlier).take(carried.len() + 1);
            sources.any(|source| algebra.remainder_behind(source).is_some_and(|it| it.operands[1] == modulus))
        };
        let is_sum = |value: Operand| earlier(&value).is_some() && is_reduced(value);
        let (sum, term) = [(a, b), (b, a)].into_iter().find(|sides| is_sum(sides.0))?;
        Some(Step { inst: inst.clone(), sum, term, is_reduced: is_reduced(term) })
    }

    fn emit(&self, function: &mut Function, evolution: &Evolution, id: LoopId, block: BlockId) {
        let Step { ref inst, sum, term, is_reduced } = *self;
        let (result, ty) = (inst.results[0], function.type_of(sum));
        let mut builder = Builder::new(function, evolution.structure.loops[id].preheader(), inst.loc);
        let modulus = evolution.hoist(&mut builder, inst.operands[1], id);
        // Two numbers below this add up without overflow, even as signed ones.
        let fits = builder.op_with(Op::Ule, modulus, 1 << (ty.bits() - 2));
        let initial = builder.op(Op::Select, &[fits, modulus, Operand::int(ty, 0)]);
        let bound = variable(&mut builder, initial);
        let highest = Operand::int(ty, (ty.mask() >> u32::from(inst.op() == Some(Op::SRem))) as i64);
        let term_bound = if is_reduced { modulus } else { builder.op(Op::Sub, &[highest, modulus]) };

        let [second_test, fast, slow, rest] = [(); 4].map(|()| builder.function.add_block());
        let blocks = &mut builder.function.blocks;
        let at =
            blocks[block].insts.iter().position(|it| it.results[..] == [result]).expect("the step is in its block");
        blocks[rest].insts = blocks[block].insts.split_off(at + 1);
        blocks[rest].terminator = std::mem::take(&mut blocks[block].terminator);
        blocks[slow].insts = blocks[block].insts.split_off(at);

        for (from, sides, to) in [(block, [sum, bound.into()], second_test), (second_test, [term, term_bound], fast)] {
            builder.block = from;
            let is_below = builder.op(Op::Ult, &sides);
            builder.branch(is_below, to, slow);
        }
        builder.block = slow;
        builder.assign(bound, Operand::int(ty, 0));
        builder.jump(rest);

        builder.block = fast;
        let term = if is_reduced { term } else { builder.op(Op::URem, &[term, modulus]) };
        let short = builder.op(Op::Sub, &[term, modulus]);
        let sums = [term, short].map(|amount| builder.op(Op::Add, &[sum, amount]));
        let reduced = builder.op(Op::UMin, &sums);
        builder.assign(result, reduced);
        builder.jump(rest);
    }
}
