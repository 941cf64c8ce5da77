//! Finds the values of a loop that go round with a period, and keeps their state at run time.

use crate::analysis::{Carried, Evolution, Loop, LoopId, Poly, Trips};
use crate::ir::{Builder, Function, Kind, Op, Operand, Type, Var};
use crate::transform::recurrence::algebra::Algebra;
use crate::transform::recurrence::shortcut::{Shortcut, add_to, instructions, variable};

/// A shorter piece does not earn back the work of starting it.
const SHORTEST_PIECE: i64 = 16;
/// Against a constant modulus, a test or a division in lanes, which cost little, a piece must be longer still.
const SHORTEST_CHEAP_PIECE: i64 = 64;
const LARGEST_BODY: usize = 120;

/// The values that go round with one period.
pub struct Cycle {
    pub ty: Type,
    pub modulus: Operand,
    pub source: Source,
    pub quotients: Vec<Var>,
    pub remainders: Vec<Var>,
    /// An address is computed from it.
    pub indexes: bool,
}

#[derive(PartialEq)]
pub enum Source {
    /// `first + step * counter` is divided.
    Dividend { first: Poly, step: Poly },
    /// The loop carries the remainder itself.
    Index(Var),
}

/// A cycle's variables at run time.
pub struct Dial {
    pub modulus: Operand,
    pub quotient: Var,
    pub remainder: Var,
}

impl Cycle {
    pub fn steps_by_one(&self) -> bool {
        !matches!(&self.source, Source::Dividend { step, .. } if step.as_constant() != Some(1))
    }

    /// Whether the source pays for a division instruction in each iteration.
    pub fn divides(&self) -> bool {
        self.modulus.var().is_some() && !(self.quotients.is_empty() && self.remainders.is_empty())
    }

    pub fn shortest_piece(&self) -> i64 {
        if self.divides() && (self.indexes || self.ty == Type::I64) { SHORTEST_PIECE } else { SHORTEST_CHEAP_PIECE }
    }

    /// Requires a positive modulus and numbers that stay between 0 and the signed maximum, where signed and
    /// unsigned division agree.
    pub fn start(&self, builder: &mut Builder, shortcut: &Shortcut, evolution: &Evolution, id: LoopId) -> Dial {
        let modulus = evolution.hoist(builder, self.modulus, id);
        shortcut.require_that(builder, Operand::int(self.ty, 1), Op::Sle, modulus);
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

pub fn divide(builder: &mut Builder, dividend: Operand, divisor: Operand) -> [Operand; 2] {
    if dividend.constant().is_some_and(|constant| constant.bits == 0) {
        return [dividend; 2];
    }
    [Op::UDiv, Op::URem].map(|op| builder.op(op, &[dividend, divisor]))
}

impl Dial {
    /// Carries into the quotient if the remainder, which is below twice the modulus, has reached it.
    pub fn wrap(&self, builder: &mut Builder) {
        let wraps = builder.op(Op::Ule, &[self.modulus, self.remainder.into()]);
        let reduced = builder.op(Op::Sub, &[self.remainder.into(), self.modulus]);
        let remainder = builder.op(Op::Select, &[wraps, reduced, self.remainder.into()]);
        let carry = builder.cast(Op::ZExt, builder.type_of(remainder), wraps);
        builder.assign(self.remainder, remainder);
        add_to(builder, self.quotient, carry, false);
    }

    /// The same after a step of one. The branch is easy to predict, and takes the test off the remainder's chain.
    pub fn wrap_by_branch(&self, builder: &mut Builder) {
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

/// The cycles of an innermost loop, and the count of one of its exits.
pub fn find_cycles(function: &Function, evolution: &Evolution, id: LoopId) -> Option<(Vec<Cycle>, Trips)> {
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
                cycles.push(Cycle {
                    ty,
                    modulus,
                    source,
                    quotients: Vec::new(),
                    remainders: Vec::new(),
                    indexes: false,
                });
                cycles.len() - 1
            });
        let Cycle { quotients, remainders, .. } = &mut cycles[at];
        if matches!(op, Op::SDiv | Op::UDiv) { quotients } else { remainders }.push(inst.results[0]);
    }
    if cycles.is_empty() {
        return None;
    }
    cycles.iter_mut().for_each(|cycle| cycle.indexes = indexes_memory(function, natural, cycle));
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
    let cycle = Cycle { ty, modulus, source: Source::Index(var), quotients: Vec::new(), remainders, indexes: false };
    (is_only_carried && !ty.is_vector() && evolution.is_invariant(modulus, id)).then_some(cycle)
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
