//! Loops that count or scan the bits of a value, as `popcnt`, `clz` and `ctz`.
//!
//! The symbolic run gives the test of each iteration as a function of the input bits. If those tests walk along the
//! bits, the number of iterations has a formula, and the carried variables follow from it.

use super::machine::{Input, Machine, Source, emit_inputs};
use super::walk::{Condition, Walk, flag_walk};
use super::word::{Bit, Word, is_linear, shifted};
use crate::analysis::{Atom, Carried, Evolution, LoopId, Poly, Test};
use crate::context::{Context, Technique};
use crate::ir::{Builder, Edge, Function, LoopMark, Op, Operand, Role, Type};
use crate::transform::recurrence::algebra::Algebra;
use crate::transform::recurrence::shortcut::{leave_at_once, only_computes};

pub const SCAN: Technique = Technique {
    name: "count-bits",
    family: "recurrence",
    summary: "replaces a loop that counts or scans bits by popcnt, clz or ctz",
};

const FEWEST_ITERATIONS: usize = 4;
const MOST_ITERATIONS: usize = 64;
const WIDEST_STRIDE: usize = 16;

/// What becomes of a carried variable.
enum Fate {
    Induction,
    /// It loses its lowest set bit each time.
    Cleared,
    Shift(Op, usize),
    /// Each iteration applies `op` with `amount`: always, or where the bit, perhaps inverted, is set.
    Tally {
        op: Op,
        amount: Operand,
        bits: Option<(Walk, bool)>,
    },
}

/// The number of iterations to skip.
enum Count {
    Tests(Vec<Condition>),
    /// One for each set bit of the input, but perhaps not for the highest.
    SetBits {
        spares_highest: bool,
    },
}

struct Plan {
    inputs: Vec<Input>,
    count: Count,
    /// A bound on the count.
    most: usize,
    fates: Vec<Fate>,
    /// Whether the loop is sure to end after that count.
    ends: bool,
    assumes_nonnegative: bool,
}

/// A variable to which `amount` is added, or exclusive-ored, if `flag` is not zero (or with `true`, is zero).
struct Tally {
    op: Op,
    amount: Operand,
    flag: Option<(Operand, bool)>,
}

fn tally(algebra: Algebra, Carried { var, next, .. }: Carried) -> Option<Tally> {
    let ty = Some(algebra.function.type_of(var)).filter(|ty| ty.is_int() && !ty.is_vector())?;
    let own = Poly::from(Atom::Signed(var));
    let is_own = |it: Operand| {
        algebra.function.type_of(it).bits() >= ty.bits() && algebra.expand(it, ty.bits()).as_ref() == Some(&own)
    };
    let step = |mut value: Operand| {
        if let Some((Op::Trunc, &[wide])) = algebra.operation(value) {
            value = wide;
        }
        match algebra.operation(value)? {
            (op @ (Op::Add | Op::Xor), &[a, b]) if is_own(a) => Some((op, b)),
            (op @ (Op::Add | Op::Xor), &[a, b]) if is_own(b) => Some((op, a)),
            (Op::Not, &[a]) if is_own(a) => Some((Op::Xor, Operand::int(ty, -1))),
            _ => None,
        }
    };
    let ((op, amount), flag) = match algebra.operation(next)? {
        (Op::Select, &[flag, then, otherwise]) if is_own(otherwise) => (step(then)?, Some((flag, false))),
        (Op::Select, &[flag, then, otherwise]) if is_own(then) => (step(otherwise)?, Some((flag, true))),
        _ => (step(next)?, None),
    };
    if algebra.evolution.is_invariant(amount, algebra.id) {
        Some(Tally { op, amount, flag })
    } else {
        flag.is_none().then_some(Tally { op, amount: Operand::int(ty, 1), flag: Some((amount, false)) })
    }
}

/// Finds the plan by a symbolic run.
fn walking_plan(algebra: Algebra, context: &Context, assumes_nonnegative: bool) -> Option<Plan> {
    let Algebra { function, evolution, id } = algebra;
    let natural = &evolution.structure.loops[id];
    let carried = natural.carried(function);
    let inductions: Vec<bool> = carried.iter().map(|it| algebra.is_induction(it.var, id)).collect();
    let tallies: Vec<_> =
        carried.iter().zip(&inductions).map(|(&it, &counts)| tally(algebra, it).filter(|_| !counts)).collect();
    let mut machine = Machine::new(function, evolution, context.symbols, id);
    machine.assumes_nonnegative = assumes_nonnegative;
    for (index, it) in carried.iter().enumerate() {
        if tallies[index].is_some() || (inductions[index] && it.initial.var().is_some()) {
            machine.forget(it.var);
        } else {
            let initial = machine.value(it.initial);
            machine.set(it.var, initial);
        }
    }

    // For each exit its tests; for each variable its values, or for a tally those of its flag.
    let (mut tests, mut histories) = (vec![Vec::new(); natural.exits.len()], vec![Vec::new(); carried.len()]);
    for _ in 0..=MOST_ITERATIONS {
        let before: Vec<Word> = carried.iter().map(|it| machine.value(it.var)).collect();
        let met = machine.iterate()?;
        let stops = met.iter().any(|&test| matches!(test, Bit::ZERO | Bit::Unknown));
        tests.iter_mut().zip(met).for_each(|(earlier, test)| earlier.push(test));
        for ((history, tally), before) in histories.iter_mut().zip(&tallies).zip(before) {
            match tally {
                Some(Tally { flag: Some((flag, _)), .. }) if !stops => history.push(machine.value(*flag)),
                Some(_) => {}
                None => history.push(before),
            }
        }
        if stops {
            break;
        }
    }
    let Machine { inputs, .. } = machine;
    let (conditions, foretold): (Vec<_>, Vec<_>) =
        tests.iter().map(|it| Condition::of(it, &inputs)).collect::<Option<_>>()?;
    let most = foretold.into_iter().min()?.min(tests[0].len() - 1);
    if most < FEWEST_ITERATIONS || !inputs.iter().all(|input| input.is_fixed) {
        return None;
    }
    let fate = |index: usize| match &tallies[index] {
        _ if inductions[index] => Some(Fate::Induction),
        Some(Tally { op, amount, flag: None }) => Some(Fate::Tally { op: *op, amount: *amount, bits: None }),
        Some(Tally { op, amount, flag: Some((_, inverted)) }) => {
            let (walk, negated) = flag_walk(histories[index].get(..most)?, &inputs)?;
            Some(Fate::Tally { op: *op, amount: *amount, bits: Some((walk, negated != *inverted)) })
        }
        None => shift_fate(histories[index].get(..=most)?),
    };
    let fates: Vec<Fate> = (0..carried.len()).map(fate).collect::<Option<_>>()?;
    let counts_bits = fates.iter().any(|fate| matches!(fate, Fate::Tally { bits: Some(_), .. }));
    let scans = conditions.iter().any(|condition| !matches!(condition, Condition::Always));
    let ends = matches!(&tests[..], [only] if only[most] == Bit::ZERO) && !assumes_nonnegative;
    (counts_bits || scans).then_some(Plan {
        inputs,
        count: Count::Tests(conditions),
        most,
        fates,
        ends,
        assumes_nonnegative,
    })
}

fn shift_fate(values: &[Word]) -> Option<Fate> {
    let shifts = [Op::LShr, Op::Shl, Op::AShr].into_iter().flat_map(|op| (1..=WIDEST_STRIDE).map(move |by| (op, by)));
    let mut fitting = shifts.filter(|&(op, by)| values.windows(2).all(|pair| pair[1] == shifted(op, &pair[0], by)));
    fitting.next().filter(|_| is_linear(&values[0]) && values[0].len() > 1).map(|(op, by)| Fate::Shift(op, by))
}

/// Sees `x & (x - 1)`, and `x` without `x & -x`.
fn drops_lowest_bit(algebra: Algebra, Carried { var, mut next, .. }: Carried) -> bool {
    let (bits, own) = (algebra.function.type_of(var).bits(), Poly::from(Atom::Signed(var)));
    let is = |operand: Operand, poly: &Poly| algebra.expand(operand, bits).as_ref() == Some(poly);
    let is_and_with = |operand: Operand, other: &Poly| matches!(algebra.operation(operand), Some((Op::And, &[a, b])) if (is(a, &own) && is(b, other)) || (is(b, &own) && is(a, other)));
    if let Some((Op::Trunc, &[wide])) = algebra.operation(next) {
        next = wide;
    }
    match algebra.operation(next) {
        Some((Op::Sub | Op::Xor, &[whole, lowest])) => is(whole, &own) && is_and_with(lowest, &-&own),
        _ => is_and_with(next, &(&own - &1.into())),
    }
}

/// The plan for a loop that clears the lowest set bit of a variable until none is left.
fn clearing_plan(algebra: Algebra) -> Option<Plan> {
    let Algebra { function, evolution, id } = algebra;
    let natural = &evolution.structure.loops[id];
    let carried = natural.carried(function);
    let ([_], &[Test { op, left, right, .. }]) =
        (&natural.exits[..], &Test::of_loop(function, evolution.structure, id)[..])
    else {
        return None;
    };
    let zero = Operand::int(function.type_of(left), 0);
    let mut tested = match op {
        Op::Ne if right == zero => left,
        Op::Ne | Op::Ult | Op::Slt if left == zero => right,
        _ => return None,
    };
    let mut is_signed = op == Op::Slt;
    if let Some((extension @ (Op::ZExt | Op::SExt), &[narrow])) = algebra.operation(tested) {
        (tested, is_signed) = (narrow, is_signed && extension == Op::SExt);
    }
    let driver =
        *carried.iter().find(|it| [it.var.into(), it.next].contains(&tested) && drops_lowest_bit(algebra, **it))?;
    let fate = |it: &Carried| match tally(algebra, *it) {
        _ if it.var == driver.var => Some(Fate::Cleared),
        _ if algebra.is_induction(it.var, id) => Some(Fate::Induction),
        Some(Tally { op, amount, flag: None }) => Some(Fate::Tally { op, amount, bits: None }),
        _ => None,
    };
    let input = Input {
        source: Source::Value(driver.initial.var()?),
        ty: function.type_of(driver.var),
        first: 0,
        is_fixed: true,
    };
    let most = input.ty.bits() as usize;
    let (count, fates) =
        (Count::SetBits { spares_highest: tested == driver.next }, carried.iter().map(fate).collect::<Option<_>>()?);
    Some(Plan { inputs: vec![input], count, most, fates, ends: !is_signed, assumes_nonnegative: is_signed })
}

pub fn scan(function: &mut Function, evolution: &Evolution, id: LoopId, context: &mut Context) -> Option<String> {
    let natural = &evolution.structure.loops[id];
    let mark = natural.mark(function);
    if mark.role != Role::Main || !natural.children.is_empty() || !only_computes(function, evolution.structure, id) {
        return None;
    }
    let algebra = Algebra { function, evolution, id };
    let plan = clearing_plan(algebra)
        .or_else(|| [false, true].into_iter().find_map(|it| walking_plan(algebra, context, it)))?;

    let (carried, entry) = (natural.carried(function), natural.entries[0].get(function).clone());
    let mut builder = Builder::new(function, natural.preheader(), mark.loc);
    let values = emit_inputs(&mut builder, &plan.inputs, evolution, id, Operand::int(Type::I64, 0));
    for (&value, input) in
        values.iter().zip(&plan.inputs).filter(|(_, it)| plan.assumes_nonnegative && it.ty != Type::I1)
    {
        let (nonnegative, onward) =
            (builder.op(Op::Sle, &[Operand::int(input.ty, 0), value]), builder.function.add_block());
        builder.branch(nonnegative, onward, entry.clone());
        builder.block = onward;
    }
    let count = plan.emit_count(&mut builder, &values);
    let mut arguments = Vec::new();
    for (carried, fate) in carried.into_iter().zip(&plan.fates) {
        arguments.push(match *fate {
            Fate::Induction => {
                let count = builder.resize(count, Type::I64, false);
                evolution.emit_advanced(&mut builder, carried, id, count).expect("it is an induction variable")
            }
            Fate::Cleared => plan.emit_remaining_bit(&mut builder, carried.initial),
            Fate::Shift(op, stride) => plan.emit_shift(&mut builder, op, carried.initial, count, stride),
            Fate::Tally { op, amount, bits } => {
                let times = bits
                    .map_or(count, |(walk, inverted)| plan.emit_flags(&mut builder, &values, count, walk, inverted));
                let times = if op == Op::Xor { builder.op_with(Op::And, times, 1) } else { times };
                let amount = evolution.hoist(&mut builder, amount, id);
                let amount = builder.resize(amount, builder.type_of(times).max(builder.type_of(amount)), true);
                let times = builder.resize(times, builder.type_of(amount), false);
                let total = builder.op(Op::Mul, &[times, amount]);
                let total = builder.resize(total, builder.type_of(carried.initial), true);
                builder.op(op, &[carried.initial, total])
            }
        });
    }
    builder.jump(Edge { target: natural.header, arguments });
    function.blocks[natural.header].mark = Some(LoopMark { role: Role::Leftover, ..mark });
    if plan.ends {
        leave_at_once(function, natural);
    }
    Some("replaced by a count of bits".to_owned())
}

impl Plan {
    /// The type that holds each input.
    fn ty(&self) -> Type {
        let fits = self.most <= 32 && self.inputs.iter().all(|input| input.ty != Type::I64);
        if fits { Type::I32 } else { Type::I64 }
    }

    fn emit_count(&self, builder: &mut Builder, values: &[Operand]) -> Operand {
        let Count::Tests(conditions) = &self.count else {
            let remaining = self.emit_remaining_bit(builder, values[0]);
            let cleared = builder.op(Op::Xor, &[values[0], remaining]);
            let cleared = builder.resize(cleared, self.ty(), false);
            return builder.op(Op::Popcnt, &[cleared]);
        };
        let counts: Vec<Operand> =
            conditions.iter().map(|it| it.emit(builder, values, self.ty(), self.most as u32)).collect();
        counts[1..].iter().fold(counts[0], |least, &count| builder.op(Op::UMin, &[least, count]))
    }

    /// What is left of `value` once its set bits are counted.
    fn emit_remaining_bit(&self, builder: &mut Builder, value: Operand) -> Operand {
        let ty = builder.type_of(value);
        if !matches!(self.count, Count::SetBits { spares_highest: true }) {
            return Operand::int(ty, 0);
        }
        let zeros = builder.op(Op::Clz, &[value]);
        let highest = builder.op(Op::LShr, &[Operand::int(ty, 1 << (ty.bits() - 1)), zeros]);
        builder.op(Op::And, &[value, highest])
    }

    /// Shifts `count` times, which may move every bit out.
    fn emit_shift(&self, builder: &mut Builder, op: Op, value: Operand, count: Operand, stride: usize) -> Operand {
        let (wide, count) = (builder.resize(value, Type::I64, op == Op::AShr), builder.resize(count, Type::I64, false));
        let amount = builder.op_with(Op::Mul, count, stride as i64);
        let mut result = builder.op(op, &[wide, amount]);
        if self.most * stride >= 64 {
            let emptied = if op == Op::AShr { builder.op_with(op, wide, 63) } else { Operand::int(Type::I64, 0) };
            let is_partial = builder.op_with(Op::Ult, amount, 64);
            result = builder.op(Op::Select, &[is_partial, result, emptied]);
        }
        builder.resize(result, builder.type_of(value), false)
    }

    /// How many of the first `count` bits of a walk are set.
    fn emit_flags(
        &self,
        builder: &mut Builder,
        values: &[Operand],
        count: Operand,
        walk: Walk,
        inverted: bool,
    ) -> Operand {
        let ty = self.ty();
        let bits = walk.aligned(builder, values, ty, inverted);
        let is_exhausted = matches!(&self.count, Count::Tests(conditions) if matches!(conditions[..],
            [Condition::WhileAny { walk: tested, length, stride: 1 }]
                if (tested.input, tested.at, tested.rises) == (walk.input, walk.at, walk.rises) && length as usize >= self.most));
        // If the loop ends for want of these very bits, there are none beyond the count.
        let reach = if is_exhausted && !inverted {
            walk.mask(ty, self.most as u32)
        } else {
            let beyond =
                self.emit_shift(builder, if walk.rises { Op::Shl } else { Op::LShr }, Operand::int(ty, -1), count, 1);
            builder.op(Op::Not, &[beyond])
        };
        let reached = builder.op(Op::And, &[bits, reach]);
        builder.op(Op::Popcnt, &[reached])
    }
}
