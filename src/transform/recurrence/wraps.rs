//! Quotients and remainders of a counter: `i / m`, `(i + k) % m`, and an index that goes back to 0 when it reaches `m`.
//!
//! Between two wraps the quotient stands still and the remainder is an induction variable. So the loop is split
//! there, into pieces that may vectorize. Where those would be short, both are kept as counters instead.

use super::algebra::Algebra;
use super::shortcut::{Shortcut, instructions, repeat_while, variable};
use crate::analysis::{Carried, Evolution, Loop, LoopId, Poly, Trips};
use crate::context::{Context, Technique};
use crate::ir::{Builder, Edge, Function, Inst, Kind, LoopMark, Op, Operand, Role, Terminator, Type, Var};
use crate::transform::edit::clone_blocks;

pub const SPLIT: Technique = Technique {
    name: "split-at-wraps",
    family: "recurrence",
    summary: "splits a loop wherever a remainder of its counter wraps, so that the pieces vectorize",
};
pub const COUNTERS: Technique = Technique {
    name: "wrapping-counters",
    family: "recurrence",
    summary: "keeps the quotient and the remainder of a counter as counters",
};

/// A shorter piece does not earn back the work of starting it.
const SHORTEST_PIECE: i64 = 16;
/// Against a constant modulus or a test, which cost little, a piece must be longer still.
const SHORTEST_CHEAP_PIECE: i64 = 64;
const FEWEST_FOR_COUNTERS: u64 = 6;
const LARGEST_BODY: usize = 120;

/// The values that go round with one period.
struct Cycle {
    ty: Type,
    modulus: Operand,
    source: Source,
    quotients: Vec<Var>,
    remainders: Vec<Var>,
}

#[derive(PartialEq)]
enum Source {
    /// `first + step * counter` is divided.
    Dividend { first: Poly, step: Poly },
    /// The loop carries the remainder itself.
    Index(Var),
}

/// A cycle's variables at run time.
struct Dial {
    modulus: Operand,
    quotient: Var,
    remainder: Var,
}

impl Cycle {
    fn steps_by_one(&self) -> bool {
        !matches!(&self.source, Source::Dividend { step, .. } if step.as_constant() != Some(1))
    }

    /// Whether the source pays for a division instruction in each iteration.
    fn divides(&self) -> bool {
        self.modulus.var().is_some() && !(self.quotients.is_empty() && self.remainders.is_empty())
    }

    fn shortest_piece(&self) -> i64 {
        if self.divides() { SHORTEST_PIECE } else { SHORTEST_CHEAP_PIECE }
    }

    /// Requires a modulus of at least `least` and numbers that stay between 0 and the signed maximum, where signed and
    /// unsigned division agree.
    fn start(&self, builder: &mut Builder, shortcut: &Shortcut, evolution: &Evolution, id: LoopId, least: i64) -> Dial {
        let modulus = evolution.hoist(builder, self.modulus, id);
        shortcut.require_that(builder, Operand::int(self.ty, least), Op::Sle, modulus);
        let [quotient, remainder] = match &self.source {
            Source::Dividend { first, step } => {
                let [first, step] = [first, step].map(|poly| {
                    let wide = evolution.emit(builder, poly, id, &[]);
                    builder.resize(wide, self.ty, true)
                });
                let highest = Operand::int(self.ty, (self.ty.mask() >> 1) as i64);
                shortcut.require_that(builder, first, Op::Ule, highest);
                let room = builder.op(Op::Sub, &[highest, first]);
                let [room, step] = [room, step].map(|value| builder.resize(value, Type::I64, false));
                let mut span = shortcut.count;
                if !self.steps_by_one() {
                    let overflow = builder.op(Op::UMulH, &[span, step]);
                    shortcut.require_that(builder, overflow, Op::Eq, Operand::int(Type::I64, 0));
                    span = builder.op(Op::Mul, &[span, step]);
                }
                shortcut.require_that(builder, span, Op::Ule, room);
                divide(builder, first, modulus)
            }
            &Source::Index(var) => {
                let carried = evolution.structure.loops[id].carried(builder.function);
                let initial = carried.iter().find(|it| it.var == var).expect("the index is carried").initial;
                shortcut.require_that(builder, initial, Op::Ult, modulus);
                [Operand::int(self.ty, 0), initial]
            }
        };
        Dial { modulus, quotient: variable(builder, quotient), remainder: variable(builder, remainder) }
    }
}

fn divide(builder: &mut Builder, dividend: Operand, divisor: Operand) -> [Operand; 2] {
    if dividend.constant().is_some_and(|constant| constant.bits == 0) {
        return [dividend; 2];
    }
    [Op::UDiv, Op::URem].map(|op| builder.op(op, &[dividend, divisor]))
}

impl Dial {
    /// Carries into the quotient if the remainder, which is below twice the modulus, has reached it.
    fn wrap(&self, builder: &mut Builder) {
        let wraps = builder.op(Op::Ule, &[self.modulus, self.remainder.into()]);
        let reduced = builder.op(Op::Sub, &[self.remainder.into(), self.modulus]);
        let remainder = builder.op(Op::Select, &[wraps, reduced, self.remainder.into()]);
        let carry = builder.cast(Op::ZExt, builder.type_of(remainder), wraps);
        builder.assign(self.remainder, remainder);
        add_to(builder, self.quotient, carry, false);
    }

    /// The same after a step of one. The branch is easy to predict, and takes the test off the remainder's chain.
    fn wrap_by_branch(&self, builder: &mut Builder) {
        let ty = builder.type_of(self.modulus);
        let wraps = builder.op(Op::Eq, &[self.remainder.into(), self.modulus]);
        let [carry, onward] = [(); 2].map(|()| builder.function.add_block());
        builder.branch(wraps, carry, onward);
        builder.function.blocks[carry].cold = true;
        builder.block = carry;
        builder.assign(self.remainder, Operand::int(ty, 0));
        add_to(builder, self.quotient, Operand::int(ty, 1), false);
        builder.jump(onward);
        builder.block = onward;
    }
}

fn add_to(builder: &mut Builder, var: Var, amount: Operand, strict: bool) {
    let inst = Inst::new(Kind::Compute { op: Op::Add, strict }, &[var], &[var.into(), amount], builder.loc);
    builder.function.blocks[builder.block].insts.push(inst);
}

/// The cycles of an innermost loop, and the count of one of its exits.
fn find_cycles(function: &Function, evolution: &Evolution, id: LoopId) -> Option<(Vec<Cycle>, Trips)> {
    let natural = &evolution.structure.loops[id];
    if !natural.children.is_empty() || instructions(function, natural).count() > LARGEST_BODY {
        return None;
    }
    let algebra = Algebra { function, evolution, id };
    let mut cycles: Vec<Cycle> =
        algebra.recurrences(id).into_iter().filter_map(|it| index_cycle(algebra, it)).collect();
    for inst in instructions(function, natural) {
        let (Some(op), &[dividend, mut modulus]) = (inst.op(), &inst.operands[..]) else { continue };
        let ty = function.type_of(dividend);
        match modulus.constant() {
            Some(mask) if op == Op::And && mask.bits.wrapping_add(1).is_power_of_two() => {
                modulus = Operand::int(ty, (mask.bits + 1) as i64);
            }
            _ if op.is_division() && evolution.is_invariant(modulus, id) => {}
            _ => continue,
        }
        let dividend = evolution.wrapped(dividend, evolution.structure.definitions.block(inst.results[0]));
        let Some((first, step)) = evolution.affine(&dividend, id) else { continue };
        if ty.is_vector() || ty == Type::I1 || step.as_constant().is_some_and(|step| step <= 0) {
            continue;
        }
        let source = Source::Dividend { first, step };
        let at =
            cycles.iter().position(|cycle| cycle.modulus == modulus && cycle.source == source).unwrap_or_else(|| {
                cycles.push(Cycle { ty, modulus, source, quotients: Vec::new(), remainders: Vec::new() });
                cycles.len() - 1
            });
        let Cycle { quotients, remainders, .. } = &mut cycles[at];
        if matches!(op, Op::SDiv | Op::UDiv) { quotients } else { remainders }.push(inst.results[0]);
    }
    if cycles.is_empty() {
        return None;
    }
    Some((cycles, evolution.trips(function, id).into_iter().next()?))
}

/// Sees `j = (j + 1) % m`, and `j = j + 1 == m ? 0 : j + 1` with any test that is the same for `0 <= j < m`.
fn index_cycle(algebra: Algebra, Carried { var, next, .. }: Carried) -> Option<Cycle> {
    let Algebra { function, evolution, id } = algebra;
    let (ty, header) = (function.type_of(var), evolution.structure.loops[id].header);
    let successor = &evolution.wrapped(var, header) + &1.into();
    let is_successor =
        |it: Operand| function.type_of(it) == ty && algebra.expand(it, ty.bits()).as_ref() == Some(&successor);
    let zero = Operand::int(ty, 0);
    let (modulus, remainders) = match algebra.operation(next)? {
        (Op::SRem | Op::URem, &[dividend, modulus]) if is_successor(dividend) => (modulus, vec![next.var()?]),
        (Op::Select, &[test, then, otherwise]) if then == zero || otherwise == zero => {
            let (op, &[left, right]) = algebra.operation(test)? else { return None };
            let (op, left, right, kept) =
                if then == zero { (op.opposite()?, right, left, otherwise) } else { (op, left, right, then) };
            match op {
                Op::Ne | Op::Slt | Op::Ult if is_successor(kept) && is_successor(left) => (right, Vec::new()),
                Op::Ne if is_successor(kept) && is_successor(right) => (left, Vec::new()),
                _ => return None,
            }
        }
        _ => return None,
    };
    let is_only_carried = function.blocks.iter().flat_map(|block| block.uses()).filter(|&it| it == next).count() == 1;
    let cycle = Cycle { ty, modulus, source: Source::Index(var), quotients: Vec::new(), remainders };
    (is_only_carried && !ty.is_vector() && evolution.is_invariant(modulus, id)).then_some(cycle)
}

/// Appends a copy of the loop's body that reads the dials in place of dividing, and does not make the counted test.
/// The header's parameters are variables, which it assigns at its end.
fn append_iteration(builder: &mut Builder, natural: &Loop, trips: &Trips, cycles: &[Cycle], dials: &[Dial]) {
    let function = &mut *builder.function;
    let copies = clone_blocks(function, &natural.blocks);
    let (first, end) = (copies[&natural.header], function.add_block());
    function.blocks[end].params = std::mem::take(&mut function.blocks[first].params);
    function.blocks[first].mark = None;
    function.blocks[copies[&natural.latch()]].terminator.edges[natural.back_edges[0].index].target = end;
    let test = &mut function.blocks[copies[&trips.test.exit.from]].terminator;
    *test = Terminator::jump(test.edges[1 - trips.test.exit.index].clone(), test.loc);

    for (cycle, dial) in cycles.iter().zip(dials) {
        let mut in_range: Vec<Operand> = cycle.remainders.iter().map(|&var| var.into()).collect();
        if let Source::Index(var) = cycle.source {
            in_range.push(var.into());
            function.blocks[first].insts.insert(0, Inst::compute(Op::Copy, var, &[dial.remainder.into()], builder.loc));
        }
        for block in &natural.blocks {
            for inst in function.blocks[copies[block]].insts.iter_mut().filter(|inst| inst.op().is_some()) {
                let result = inst.results[0];
                if cycle.quotients.contains(&result) || cycle.remainders.contains(&result) {
                    let value = if cycle.quotients.contains(&result) { dial.quotient } else { dial.remainder };
                    *inst = Inst::compute(Op::Copy, result, &[value.into()], inst.loc);
                } else if inst.op() == Some(Op::ZExt) && in_range.contains(&inst.operands[0]) {
                    // The two extensions agree, and only of this one is it known that it follows the counter.
                    inst.kind = Kind::Compute { op: Op::SExt, strict: false };
                }
            }
        }
    }
    builder.jump(first);
    builder.block = end;
}

/// Gives the header's parameters their first values, and returns the edge that passes on their last.
fn enter(builder: &mut Builder, natural: &Loop, cycles: &[Cycle], dials: &[Dial]) -> Edge {
    let carried = natural.carried(builder.function);
    let last_value = |carried: Carried| {
        builder.assign(carried.var, carried.initial);
        let index = cycles.iter().position(|cycle| cycle.source == Source::Index(carried.var));
        index.map_or(carried.var, |index| dials[index].remainder).into()
    };
    Edge { target: natural.header, arguments: carried.into_iter().map(last_value).collect() }
}

/// Appends a loop that runs `body` `count` times, a signed `i64`.
fn repeat(builder: &mut Builder, mark: LoopMark, count: Operand, body: impl FnOnce(&mut Builder)) {
    let counter = variable(builder, Operand::int(Type::I64, 0));
    let test = |builder: &mut Builder| builder.op(Op::Slt, &[counter.into(), count]);
    repeat_while(builder, mark, test, |builder| {
        body(builder);
        add_to(builder, counter, Operand::int(Type::I64, 1), true);
    });
}

/// Whether the body is the plain code that a vectorizer can take.
fn may_vectorize(function: &Function, natural: &Loop) -> bool {
    let is_plain = |inst: &Inst| !inst.has_effect() || inst.kind == Kind::Store { volatile: false };
    natural.exits.len() == 1 && instructions(function, natural).all(is_plain)
}

pub fn split(function: &mut Function, evolution: &Evolution, id: LoopId, _: &Context) -> Option<String> {
    let natural = &evolution.structure.loops[id];
    let mark =
        Some(natural.mark(function)).filter(|mark| mark.role == Role::Main && may_vectorize(function, natural))?;
    let (mut cycles, trips) = find_cycles(function, evolution, id)?;
    let is_short = |cycle: &Cycle| cycle.modulus.constant().is_some_and(|it| it.signed() < cycle.shortest_piece());
    let is_cheap_in_lanes =
        |cycle: &Cycle| cycle.modulus.constant().is_some() && !indexes_memory(function, natural, cycle);
    cycles.retain(|cycle| cycle.steps_by_one() && !is_short(cycle) && !is_cheap_in_lanes(cycle));
    let least = cycles.iter().map(Cycle::shortest_piece).min()? as u64 * 3 / 2;
    if trips.constant().is_some_and(|count| count < least) {
        return None;
    }

    let (shortcut, mut builder) = Shortcut::open(function, evolution, &trips);
    let dials: Vec<Dial> = cycles
        .iter()
        .map(|cycle| cycle.start(&mut builder, &shortcut, evolution, id, cycle.shortest_piece()))
        .collect();
    let resume = enter(&mut builder, natural, &cycles, &dials);
    let left = variable(&mut builder, shortcut.count);
    let test = |builder: &mut Builder| builder.op_with(Op::Ne, left.into(), 0);
    repeat_while(&mut builder, shortcut.mark, test, |builder| {
        let piece = dials.iter().fold(left.into(), |piece, dial| {
            let to_wrap = builder.op(Op::Sub, &[dial.modulus, dial.remainder.into()]);
            let to_wrap = builder.resize(to_wrap, Type::I64, false);
            builder.op(Op::UMin, &[piece, to_wrap])
        });
        repeat(builder, mark, piece, |builder| {
            append_iteration(builder, natural, &trips, &cycles, &dials);
            for (cycle, dial) in cycles.iter().zip(&dials) {
                add_to(builder, dial.remainder, Operand::int(cycle.ty, 1), true);
            }
        });
        dials.iter().for_each(|dial| dial.wrap(builder));
        let rest = builder.op(Op::Sub, &[left.into(), piece]);
        builder.assign(left, rest);
    });
    shortcut.close(builder, resume, least);
    // The loop still has all the work when the period is short.
    function.blocks[natural.header].mark = Some(LoopMark { role: Role::Fallback, ..mark });
    Some("split wherever its remainder wraps".to_owned())
}

/// Whether an address is computed from the cycle.
fn indexes_memory(function: &Function, natural: &Loop, cycle: &Cycle) -> bool {
    let mut derived: Vec<Var> = cycle.quotients.iter().chain(&cycle.remainders).copied().collect();
    if let Source::Index(var) = cycle.source {
        derived.push(var);
    }
    instructions(function, natural).any(|inst| {
        let is_derived = |operand: &Operand| operand.var().is_some_and(|var| derived.contains(&var));
        let is_access = matches!(inst.kind, Kind::Load { .. } | Kind::Store { .. });
        let found = is_access && is_derived(&inst.operands[0]);
        if !is_access && inst.operands.iter().any(is_derived) {
            derived.extend(&inst.results);
        }
        found
    })
}

pub fn count(function: &mut Function, evolution: &Evolution, id: LoopId, _: &Context) -> Option<String> {
    let natural = &evolution.structure.loops[id];
    let mark = Some(natural.mark(function)).filter(|mark| matches!(mark.role, Role::Main | Role::Fallback))?;
    let (mut cycles, trips) = find_cycles(function, evolution, id)?;
    cycles.retain(Cycle::divides);
    if cycles.is_empty() || trips.constant().is_some_and(|count| count < FEWEST_FOR_COUNTERS) {
        return None;
    }

    let (shortcut, mut builder) = Shortcut::open(function, evolution, &trips);
    let dials: Vec<Dial> = cycles.iter().map(|cycle| cycle.start(&mut builder, &shortcut, evolution, id, 1)).collect();
    let strides = cycles.iter().zip(&dials).map(|(cycle, dial)| match &cycle.source {
        Source::Dividend { step, .. } if !cycle.steps_by_one() => {
            let step = evolution.emit(&mut builder, step, id, &[]);
            let step = builder.resize(step, cycle.ty, true);
            divide(&mut builder, step, dial.modulus)
        }
        _ => [0, 1].map(|amount| Operand::int(cycle.ty, amount)),
    });
    let strides: Vec<[Operand; 2]> = strides.collect();
    let resume = enter(&mut builder, natural, &cycles, &dials);
    repeat(&mut builder, mark, shortcut.count, |builder| {
        append_iteration(builder, natural, &trips, &cycles, &dials);
        for (dial, [whole, part]) in dials.iter().zip(strides) {
            add_to(builder, dial.quotient, whole, false);
            add_to(builder, dial.remainder, part, false);
            if part == Operand::int(builder.type_of(part), 1) {
                dial.wrap_by_branch(builder)
            } else {
                dial.wrap(builder)
            }
        }
    });
    shortcut.close(builder, resume, FEWEST_FOR_COUNTERS);
    Some("counts its quotients and remainders in place of dividing".to_owned())
}
