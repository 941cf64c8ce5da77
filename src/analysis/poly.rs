//! Polynomials modulo 2^64, in loop counters and in values that are not looked into.

use std::ops::{Add, Mul, Neg, Sub};

use smallvec::{SmallVec, smallvec};

use super::LoopId;
use crate::ir::Var;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Atom {
    /// A variable, sign-extended to 64 bits.
    Signed(Var),
    /// A narrow variable, zero-extended.
    Unsigned(Var),
    /// How many iterations of the loop have finished: 0, 1, 2 and so on.
    Counter(LoopId),
}

impl Atom {
    pub fn var(self) -> Option<Var> {
        if let Atom::Signed(var) | Atom::Unsigned(var) = self { Some(var) } else { None }
    }
}

/// A product of atoms, in order.
pub type Monomial = SmallVec<[Atom; 2]>;

/// Monomials in order, each with a coefficient that is not zero. Equal polynomials are identical.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Poly(Vec<(Monomial, i64)>);

impl From<i64> for Poly {
    fn from(value: i64) -> Poly {
        Poly::from_iter([(Monomial::new(), value)])
    }
}

impl From<Atom> for Poly {
    fn from(atom: Atom) -> Poly {
        Poly(vec![(smallvec![atom], 1)])
    }
}

impl FromIterator<(Monomial, i64)> for Poly {
    fn from_iter<I: IntoIterator<Item = (Monomial, i64)>>(terms: I) -> Poly {
        let mut terms: Vec<(Monomial, i64)> = terms.into_iter().collect();
        terms.sort_unstable();
        terms.dedup_by(|later, earlier| {
            let alike = later.0 == earlier.0;
            if alike {
                earlier.1 = earlier.1.wrapping_add(later.1);
            }
            alike
        });
        terms.retain(|&(_, coefficient)| coefficient != 0);
        Poly(terms)
    }
}

impl Poly {
    pub fn terms(&self) -> &[(Monomial, i64)] {
        &self.0
    }

    pub fn is_zero(&self) -> bool {
        self.0.is_empty()
    }

    pub fn as_constant(&self) -> Option<i64> {
        self.atoms().next().is_none().then(|| self.constant_term())
    }

    pub fn constant_term(&self) -> i64 {
        self.0.first().filter(|(monomial, _)| monomial.is_empty()).map_or(0, |&(_, coefficient)| coefficient)
    }

    /// With repeats.
    pub fn atoms(&self) -> impl Iterator<Item = Atom> + '_ {
        self.0.iter().flat_map(|(monomial, _)| monomial.iter().copied())
    }

    pub fn mentions(&self, atom: Atom) -> bool {
        self.atoms().any(|mentioned| mentioned == atom)
    }

    pub fn degree(&self) -> usize {
        self.0.iter().map(|(monomial, _)| monomial.len()).max().unwrap_or(0)
    }

    pub fn scaled(&self, factor: i64) -> Poly {
        self.0.iter().map(|(monomial, coefficient)| (monomial.clone(), coefficient.wrapping_mul(factor))).collect()
    }

    /// The quotient, if `divisor` divides every coefficient.
    pub fn divided(&self, divisor: i64) -> Option<Poly> {
        let quotient = |coefficient: i64| (coefficient.checked_rem(divisor)? == 0).then(|| coefficient / divisor);
        self.0.iter().map(|(monomial, coefficient)| Some((monomial.clone(), quotient(*coefficient)?))).collect()
    }

    /// The coefficient of each power of `atom`, from the zeroth up.
    pub fn powers_of(&self, atom: Atom) -> Vec<Poly> {
        let mut powers: Vec<Vec<(Monomial, i64)>> = vec![Vec::new()];
        for (monomial, coefficient) in &self.0 {
            let rest: Monomial = monomial.iter().copied().filter(|&factor| factor != atom).collect();
            let power = monomial.len() - rest.len();
            powers.resize(powers.len().max(power + 1), Vec::new());
            powers[power].push((rest, *coefficient));
        }
        powers.into_iter().map(Poly::from_iter).collect()
    }

    /// Splits it as `rest + slope * atom`, if it is linear in `atom`.
    pub fn linear_in(&self, atom: Atom) -> Option<(Poly, Poly)> {
        let mut powers = self.powers_of(atom).into_iter();
        let parts = (powers.next()?, powers.next().unwrap_or_default());
        powers.next().is_none().then_some(parts)
    }

    /// Puts `value` in the place of `atom`.
    pub fn with(&self, atom: Atom, value: &Poly) -> Poly {
        self.powers_of(atom).iter().rev().fold(Poly::default(), |sum, coefficient| &(&sum * value) + coefficient)
    }
}

impl Add for &Poly {
    type Output = Poly;

    fn add(self, other: &Poly) -> Poly {
        self.0.iter().chain(&other.0).cloned().collect()
    }
}

impl Neg for &Poly {
    type Output = Poly;

    fn neg(self) -> Poly {
        self.scaled(-1)
    }
}

impl Sub for &Poly {
    type Output = Poly;

    fn sub(self, other: &Poly) -> Poly {
        self + &other.scaled(-1)
    }
}

impl Mul for &Poly {
    type Output = Poly;

    fn mul(self, other: &Poly) -> Poly {
        let product = |(left, a): &(Monomial, i64), (right, b): &(Monomial, i64)| {
            let mut monomial: Monomial = left.iter().chain(right).copied().collect();
            monomial.sort_unstable();
            (monomial, a.wrapping_mul(*b))
        };
        self.0.iter().flat_map(|left| other.0.iter().map(move |right| product(left, right))).collect()
    }
}
