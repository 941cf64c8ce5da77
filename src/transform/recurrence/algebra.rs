//! The step of a loop as polynomials in the variables that it carries, modulo a power of two.

use crate::analysis::{Atom, Carried, Evolution, LoopId, Poly};
use crate::ir::{Builder, Const, Function, Inst, Op, Operand, Type, Var};

/// How many values one expansion may look into.
const BUDGET: u32 = 200;
const MOST_TERMS: usize = 64;

/// A carried integer that is not an induction variable.
#[derive(Clone, Debug)]
pub struct State {
    pub carried: Carried,
    /// How many low bits it keeps: fewer than its width if each iteration masks it.
    pub bits: u32,
    /// Its next value, right in those bits.
    pub next: Poly,
}

impl State {
    pub fn atom(&self) -> Atom {
        Atom::Signed(self.carried.var)
    }

    /// Its value after at least one iteration, from an integer that is right in the low bits.
    pub fn narrowed(&self, builder: &mut Builder, value: Operand) -> Operand {
        let ty = builder.type_of(self.carried.initial);
        let value = builder.resize(value, ty, false);
        builder.op(Op::And, &[value, Const::new(ty, u64::MAX >> (64 - self.bits)).into()])
    }
}

/// Reads the arithmetic of the loop `id` and of the loops in it.
#[derive(Clone, Copy)]
pub struct Algebra<'a> {
    pub function: &'a Function,
    pub evolution: &'a Evolution<'a>,
    pub id: LoopId,
}

impl Algebra<'_> {
    pub fn is_induction(&self, var: Var, id: LoopId) -> bool {
        let form = self.evolution.wrapped(var, self.evolution.structure.loops[id].header);
        self.evolution.affine(&form, id).is_some()
    }

    /// The variables that `id` carries, but for its induction variables.
    pub fn recurrences(&self, id: LoopId) -> Vec<Carried> {
        let mut carried = self.evolution.structure.loops[id].carried(self.function);
        carried.retain(|carried| !self.is_induction(carried.var, id));
        carried
    }

    pub fn states(&self, id: LoopId) -> Option<Vec<State>> {
        self.recurrences(id).into_iter().map(|carried| self.state(carried)).collect()
    }

    pub fn state(&self, carried: Carried) -> Option<State> {
        let ty = self.function.type_of(carried.var);
        if ty.is_vector() || ty.is_float() || ty == Type::I1 {
            return None;
        }
        let bits = self.significant_bits(carried.next);
        Some(State { carried, bits, next: self.expand(carried.next, bits)? })
    }

    /// Whether `poly`, in its low `bits`, depends on nothing but invariants, counters and `states`.
    pub fn is_closed(&self, poly: &Poly, bits: u32, states: &[State]) -> bool {
        poly.atoms().all(|atom| {
            atom.var().is_none()
                || self.evolution.is_invariant_atom(atom, self.id)
                || states.iter().any(|state| state.atom() == atom && state.bits >= bits)
        })
    }

    /// A polynomial that agrees with `operand` in its low `bits`. Masks and conversions that keep those are seen through.
    pub fn expand(&self, operand: Operand, bits: u32) -> Option<Poly> {
        self.expand_within(operand, bits, &mut { BUDGET })
    }

    fn expand_within(&self, operand: Operand, bits: u32, budget: &mut u32) -> Option<Poly> {
        *budget = budget.checked_sub(1)?;
        let Some(var) = operand.var() else { return Some(operand.constant()?.signed().into()) };
        let form = self.evolution.wrapped(var, self.evolution.structure.definitions.block(var));
        if form == Atom::Signed(var).into() {
            return match self.masked(operand) {
                Some((whole, kept)) if kept >= bits && !self.evolution.is_invariant(var, self.id) => {
                    self.expand_within(whole, bits, budget)
                }
                _ => Some(form),
            };
        }
        substitute(&form, |atom| match atom.var() {
            Some(var) if !self.evolution.is_invariant(var, self.id) && self.function.type_of(var).bits() >= bits => {
                self.expand_within(var.into(), bits, budget)
            }
            _ => Some(atom.into()),
        })
    }

    /// Sees the low bits of a value, and says how many.
    fn masked(&self, operand: Operand) -> Option<(Operand, u32)> {
        let (op, &[whole, Operand::Const(constant)]) = self.operation(operand)? else { return None };
        let mask = match op {
            Op::And => constant.bits,
            Op::URem => constant.bits.checked_sub(1)?,
            _ => return None,
        };
        (mask != 0 && mask & mask.wrapping_add(1) == 0).then_some((whole, mask.count_ones()))
    }

    fn significant_bits(&self, operand: Operand) -> u32 {
        let width = self.function.type_of(operand).bits();
        match self.operation(operand) {
            Some((Op::ZExt | Op::Trunc, &[inner])) => self.significant_bits(inner).min(width),
            _ => self.masked(operand).map_or(width, |(_, kept)| kept),
        }
    }

    pub fn without_casts(&self, operand: Operand) -> Operand {
        match self.operation(operand) {
            Some((Op::ZExt | Op::SExt | Op::Trunc, &[inner])) => self.without_casts(inner),
            _ => operand,
        }
    }

    /// The remainder by an invariant that the loop computes, and that `operand` is but for its width.
    pub fn remainder_behind(&self, operand: Operand) -> Option<&Inst> {
        let inst = self.evolution.structure.definitions.inst(self.function, self.without_casts(operand))?;
        let is_remainder =
            matches!(inst.op(), Some(Op::URem | Op::SRem)) && !self.function.type_of(operand).is_vector();
        let is_invariant = |index: usize| self.evolution.is_invariant(inst.operands[index], self.id);
        (is_remainder && !is_invariant(0) && is_invariant(1)).then_some(inst)
    }

    pub fn operation(&self, operand: Operand) -> Option<(Op, &[Operand])> {
        self.evolution.structure.definitions.operation(self.function, operand)
    }
}

/// Replaces all the atoms of `poly` at once; `None` if one has no value, or the result is unwieldy.
pub fn substitute(poly: &Poly, mut value: impl FnMut(Atom) -> Option<Poly>) -> Option<Poly> {
    let mut sum = Poly::default();
    for (monomial, coefficient) in poly.terms() {
        let mut product = Poly::from(*coefficient);
        for &atom in monomial {
            product = Some(&product * &value(atom)?).filter(|product| product.terms().len() <= MOST_TERMS)?;
        }
        sum = &sum + &product;
    }
    (sum.terms().len() <= MOST_TERMS).then_some(sum)
}

/// An `i64`, as a polynomial.
pub fn poly_of(operand: Operand) -> Poly {
    match operand {
        Operand::Var(var) => Atom::Signed(var).into(),
        Operand::Const(constant) => constant.signed().into(),
    }
}

/// The inverse of an odd number modulo 2^64. Each of Newton's steps doubles the bits that are right.
pub fn inverse(odd: u64) -> u64 {
    (0..5).fold(odd, |guess, _| guess.wrapping_mul(2u64.wrapping_sub(odd.wrapping_mul(guess))))
}

/// Computes the binomial coefficient of an unsigned `i64` and `k`, modulo 2^64.
pub fn binomial(builder: &mut Builder, n: Operand, k: u32) -> Operand {
    let factorial: u64 = (1..=u64::from(k)).product();
    let product = falling_without_twos(builder, n, k);
    builder.op_with(Op::Mul, product, inverse(factorial >> factorial.trailing_zeros()) as i64)
}

/// `n (n - 1) ... (n - k + 1)`, divided by the power of two in `k!` before anything can wrap. The even factors,
/// once halved, are again consecutive numbers.
fn falling_without_twos(builder: &mut Builder, n: Operand, k: u32) -> Operand {
    if k == 0 {
        return Operand::int(Type::I64, 1);
    }
    if k % 2 == 1 {
        let (rest, last) = (falling_without_twos(builder, n, k - 1), builder.op_with(Op::Sub, n, (k - 1).into()));
        return builder.op(Op::Mul, &[rest, last]);
    }
    let (half, below) = (builder.op_with(Op::LShr, n, 1), builder.op_with(Op::Sub, n, 1));
    let (evens, highest_odd) = (falling_without_twos(builder, half, k / 2), builder.op_with(Op::Or, below, 1));
    (0..k / 2).fold(evens, |product, index| {
        let odd = builder.op_with(Op::Sub, highest_odd, (2 * index).into());
        builder.op(Op::Mul, &[product, odd])
    })
}
