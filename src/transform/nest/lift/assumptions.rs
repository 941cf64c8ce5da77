//! What has to be true on entry for a nest's tree to mean what the source does.

use std::collections::BTreeSet;
use std::rc::Rc;

use super::Refusal;
use crate::analysis::{Atom, Poly};
use crate::ir::{Function, Type};
use crate::transform::nest::tree::{Range, distance, leading, plus, slope};

/// No polynomial may reach two to this power, so that a sum of a few of them does not wrap.
const VALUE_BITS: i32 = 60;
const ADDRESS_BITS: i32 = 56;
const SIZE_BITS: std::ops::RangeInclusive<i32> = 10..=40;

/// The bytes from `base` plus the least of `starts`, up to `base` plus the greatest of `ends`.
#[derive(Clone, Default)]
pub struct Span {
    pub base: Poly,
    pub starts: Vec<Poly>,
    pub ends: Vec<Poly>,
}

/// The test in front of a nest.
pub struct Guard {
    pub nonnegative: Vec<Poly>,
    pub apart: Vec<[Span; 2]>,
}

impl Guard {
    pub fn is_empty(&self) -> bool {
        self.nonnegative.is_empty() && self.apart.is_empty()
    }
}

#[derive(Clone, Default)]
pub struct Assumptions {
    nonnegative: Vec<Poly>,
    /// Other polynomials that must not wrap.
    exact: Vec<Poly>,
    /// The parameters that bound loops or scale subscripts. The others may be addresses.
    pub sizes: BTreeSet<Atom>,
}

/// Adds `poly` to a list of which only the least (`sign` -1) or the greatest (`sign` 1) matters.
pub fn keep_extreme(list: &mut Vec<Poly>, poly: Poly, sign: i64) {
    match list.iter_mut().find_map(|known| Some((distance(&poly, known)?, known))) {
        Some((gap, known)) if gap.signum() == sign => *known = poly,
        Some(_) => {}
        None => list.push(poly),
    }
}

impl Assumptions {
    /// Assumes that a polynomial in the parameters is at least zero.
    pub fn require(&mut self, poly: Poly) {
        self.note_sizes(&poly);
        if poly.as_constant().is_none_or(|value| value < 0) {
            keep_extreme(&mut self.nonnegative, poly, -1);
        }
    }

    /// Assumes that `poly` is at least zero throughout `ranges`.
    pub fn require_throughout(&mut self, poly: &Poly, ranges: &[Rc<Range>]) {
        let least = self.extreme(poly, ranges, -1);
        self.require(least);
    }

    /// Assumes that `poly` is a signed or an unsigned value of `ty` throughout `ranges`.
    pub fn require_within(&mut self, poly: &Poly, ty: Type, signed: bool, ranges: &[Rc<Range>]) {
        if ty.bits() < 64 {
            let least = if signed { -(1 << (ty.bits() - 1)) } else { 0 };
            self.require_throughout(&plus(poly, -least), ranges);
            self.require_throughout(&plus(&-poly, least + ty.mask() as i64), ranges);
        } else if signed {
            self.require_exact(poly, ranges);
        } else {
            self.require_exact(poly, ranges);
            self.require_throughout(poly, ranges);
        }
    }

    pub fn require_exact(&mut self, poly: &Poly, ranges: &[Rc<Range>]) {
        for sign in [-1, 1] {
            self.extreme(poly, ranges, sign);
        }
    }

    /// A bound on `poly` throughout `ranges`: from below if `sign` is -1, and from above if it is 1.
    pub fn extreme(&mut self, poly: &Poly, ranges: &[Rc<Range>], sign: i64) -> Poly {
        let mut bound = poly.clone();
        for range in ranges.iter().rev() {
            let slope = slope(&bound, range.counter);
            let direction = leading(&slope).1.signum();
            self.require(slope.scaled(direction));
            let (ends, inward) = if direction == sign { (&range.upper, -1) } else { (&range.lower, 0) };
            // Each end gives a bound. One that cancels an outer counter is likely to be the tightest.
            let bounds = ends.iter().map(|end| bound.with(range.counter, &plus(end, inward)));
            let counters = |bound: &Poly| ranges.iter().filter(|outer| bound.mentions(outer.counter)).count();
            bound = bounds.min_by_key(counters).unwrap_or_default();
        }
        self.note_sizes(&bound);
        self.exact.push(bound.clone());
        bound
    }

    pub fn note_sizes(&mut self, poly: &Poly) {
        let scaled = poly.terms().iter().filter(|(monomial, factor)| monomial.len() > 1 || factor.abs_diff(0) != 1);
        self.sizes.extend(scaled.flat_map(|term| term.0.iter().copied()));
    }

    /// Whether something that was assumed is plainly false.
    pub fn is_refuted(&self) -> bool {
        self.nonnegative.iter().any(|poly| poly.as_constant().is_some())
    }

    /// Adds limits on the parameters, under which no polynomial wraps.
    pub fn into_guard(self, function: &Function, apart: Vec<[Span; 2]>) -> Result<Guard, Refusal> {
        let polys = || self.nonnegative.iter().chain(&self.exact);
        let own_bits = |atom: Atom| atom.var().map_or(64, |var| function.type_of(var).bits() as i32);
        let bits = |atom: Atom, size_bits: i32| if self.sizes.contains(&atom) { size_bits } else { ADDRESS_BITS };
        let fits = |&size_bits: &i32| {
            let magnitude =
                |atoms: &[Atom]| 2f64.powi(atoms.iter().map(|&it| bits(it, size_bits).min(own_bits(it))).sum());
            let largest =
                |poly: &Poly| poly.terms().iter().map(|it| magnitude(&it.0) * (it.1 as f64).abs()).sum::<f64>();
            polys().all(|poly| largest(poly) < 2f64.powi(VALUE_BITS))
        };
        let size_bits = SIZE_BITS.rev().find(fits).filter(|_| !self.is_refuted()).ok_or("its subscripts may wrap")?;
        let mut nonnegative = self.nonnegative.clone();
        for atom in polys().flat_map(Poly::atoms).collect::<BTreeSet<Atom>>() {
            let bits = bits(atom, size_bits);
            if bits < own_bits(atom) {
                nonnegative.extend([1, -1].map(|sign| plus(&Poly::from(atom).scaled(sign), 1 << bits)));
            }
        }
        Ok(Guard { nonnegative, apart })
    }
}
