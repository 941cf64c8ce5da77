//! Sorts references into arrays, and recovers subscripts from flat addresses.
//!
//! References with one base are one array. An address such as `a + 8*n*i + 8*j` is read as `a[i][j]`, which is right
//! if the columns that the nest touches fit in a row. That is assumed, so a wrong guess only fails the run-time test.

use std::cmp::Reverse;

use super::assumptions::{Assumptions, Span, keep_extreme};
use super::outline::Reference;
use super::{Refusal, Source};
use crate::analysis::{Atom, Monomial, Poly};
use crate::ir::{Kind, Place};
use crate::transform::nest::tree::{Access, constant_slope, leading, plus, slope};

/// A constant stride is taken for that of a row if it is this many times the next smaller one.
const SHORTEST_ROW: i64 = 8;
const MOST_TESTED_PAIRS: usize = 48;

pub struct Arrays {
    /// One for each reference.
    pub accesses: Vec<Access>,
    pub names: Vec<String>,
    /// The spans that may overlap, but must not.
    pub apart: Vec<[Span; 2]>,
}

/// References with one base, each with its offset from that.
struct Array<'a> {
    base: Poly,
    members: Vec<(&'a Reference, Poly)>,
}

impl Arrays {
    pub fn new(source: Source, references: &[Reference], assumptions: &mut Assumptions) -> Result<Arrays, Refusal> {
        references.iter().for_each(|reference| assumptions.note_sizes(&reference.address));
        let is_base = |(monomial, _): &&(Monomial, i64)| match monomial[..] {
            [atom @ Atom::Signed(var)] => {
                source.function.type_of(var).bits() == 64 && !assumptions.sizes.contains(&atom)
            }
            _ => false,
        };
        let mut arrays: Vec<Array> = Vec::new();
        let mut places = Vec::new();
        for reference in references {
            let base: Poly = reference.address.terms().iter().filter(is_base).cloned().collect();
            let offset = &reference.address - &base;
            let array = arrays.iter().position(|array| array.base == base).unwrap_or_else(|| {
                arrays.push(Array { base, members: Vec::new() });
                arrays.len() - 1
            });
            places.push((array, arrays[array].members.len()));
            arrays[array].members.push((reference, offset));
        }
        let names: Vec<String> = arrays.iter().map(|array| array.name(source)).collect();
        let mut subscripts = Vec::new();
        for (array, name) in arrays.iter().zip(&names) {
            if let Some((load, _)) =
                array.members.iter().find(|it| it.0.piece.is_some() && array.stores().next().is_some())
            {
                return Err(format!("line {} has an address that is not affine", load.loc.line));
            }
            let found = array.subscripts(assumptions);
            subscripts.push(found.ok_or_else(|| format!("the subscripts of `{name}` cannot be told apart"))?);
        }
        let access = |(reference, (array, member)): (&Reference, (usize, usize))| {
            let subscripts = std::mem::take(&mut subscripts[array][member]);
            Access { array, ty: reference.ty, address: Some(reference.address.clone()), subscripts }
        };
        let accesses = references.iter().zip(places).map(access).collect();

        let mut apart = Vec::new();
        for (position, a) in arrays.iter().enumerate() {
            let clashing = arrays[..position].iter().filter(|b| a.may_clobber(b, source) || b.may_clobber(a, source));
            apart.extend(clashing.map(|b| [a.span(assumptions), b.span(assumptions)]));
        }
        if apart.len() > MOST_TESTED_PAIRS {
            return Err("too many of its pointers may overlap; `restrict` would tell them apart".into());
        }
        Ok(Arrays { accesses, names, apart })
    }
}

impl Array<'_> {
    fn name(&self, Source { function, evolution, symbols, .. }: Source) -> String {
        let name = |var| match evolution.structure.definitions.inst(function, var).map(|inst| &inst.kind) {
            Some(Kind::Address(Place::Symbol(symbol))) => Some(symbols[symbol.index()].name.clone()),
            Some(Kind::Address(Place::Slot(slot))) => function.slots[*slot].name.as_deref().map(str::to_owned),
            _ => function.vars[var.var()?].name.as_deref().map(str::to_owned),
        };
        self.base.atoms().find_map(|atom| name(atom.var()?.into())).unwrap_or_else(|| "memory".into())
    }

    fn stores(&self) -> impl Iterator<Item = &Reference> {
        self.members.iter().map(|member| member.0).filter(|reference| reference.stored.is_some())
    }

    fn may_clobber(&self, other: &Array, source: Source) -> bool {
        let reaches = |store: &Reference| {
            other.members.iter().any(|it| source.aliases.may_share_object(store.pointer, it.0.pointer))
        };
        self.stores().any(reaches)
    }

    fn span(&self, assumptions: &mut Assumptions) -> Span {
        Span { base: self.base.clone(), ..self.span_of(self.members.iter().map(|member| &member.1), assumptions) }
    }

    /// The bytes that the members cover, if each is at its one of `offsets`.
    fn span_of<'p>(&self, offsets: impl Iterator<Item = &'p Poly>, assumptions: &mut Assumptions) -> Span {
        let mut span = Span::default();
        for ((reference, _), offset) in self.members.iter().zip(offsets) {
            let [first, last] = [-1, 1].map(|sign| assumptions.extreme(offset, &reference.ranges, sign));
            keep_extreme(&mut span.starts, first, -1);
            keep_extreme(&mut span.ends, plus(&last, reference.ty.bytes().into()), 1);
        }
        span
    }

    /// Those of each member. An array that is only read needs none.
    fn subscripts(&self, assumptions: &mut Assumptions) -> Option<Vec<Vec<Poly>>> {
        if self.stores().next().is_none() {
            return Some(vec![Vec::new(); self.members.len()]);
        }
        let strides = self.strides();
        let symbolic = strides.iter().filter(|stride| stride.as_constant().is_none()).count();
        [&strides[..], &strides[..symbolic]].into_iter().find_map(|strides| {
            let mut trial = assumptions.clone();
            let subscripts = self.split(strides, &mut trial).filter(|_| !trial.is_refuted())?;
            *assumptions = trial;
            Some(subscripts)
        })
    }

    /// The likely sizes of planes and rows, largest first.
    fn strides(&self) -> Vec<Poly> {
        let mut slopes: Vec<(Poly, usize)> = Vec::new();
        for (reference, offset) in &self.members {
            let own: Vec<Poly> =
                reference.ranges.iter().map(|it| slope(offset, it.counter)).filter(|it| !it.is_zero()).collect();
            slopes.extend(own.iter().map(|slope| (slope.scaled(leading(slope).1.signum()), own.len())));
        }
        // The slope of a diagonal is near that of a row, but comes from a reference with fewer counters.
        slopes.sort_by_key(|(slope, counters)| (Reverse(*counters), leading(slope).1, slope.terms().len()));
        let size = i64::from(self.members[0].0.ty.bytes());
        let mut strides: Vec<Poly> = Vec::new();
        for (slope, _) in slopes {
            let (monomial, factor) = leading(&slope);
            let is_near = |other: i64| factor / SHORTEST_ROW < other && other / SHORTEST_ROW < factor;
            let is_known = strides.iter().map(leading).any(|known| known.0 == monomial && is_near(known.1));
            if !(is_known || monomial.is_empty() && is_near(size)) {
                strides.push(slope);
            }
        }
        strides.sort_by_key(|stride| Reverse((stride.degree(), leading(stride).1)));
        strides
    }

    fn split(&self, strides: &[Poly], assumptions: &mut Assumptions) -> Option<Vec<Vec<Poly>>> {
        let mut subscripts = vec![Vec::new(); self.members.len()];
        let mut rests: Vec<Poly> = self.members.iter().map(|member| member.1.clone()).collect();
        self.span_of(rests.iter(), assumptions);
        for stride in strides {
            for (((reference, _), rest), subscripts) in self.members.iter().zip(&mut rests).zip(&mut subscripts) {
                let row = row_of(rest, stride, reference);
                *rest = &*rest - &(&row * stride);
                subscripts.push(row);
            }
            let Span { starts, ends, .. } = self.span_of(rests.iter(), assumptions);
            for (start, end) in starts.iter().flat_map(|start| ends.iter().map(move |end| (start, end))) {
                assumptions.require(&(stride + start) - end);
            }
        }
        let size = self.members[0].0.ty.bytes();
        let misalignment = rests[0].constant_term().rem_euclid(size.into());
        for (((reference, _), rest), subscripts) in self.members.iter().zip(&rests).zip(&mut subscripts) {
            subscripts.push(plus(rest, -misalignment).divided(size.into())?);
            let is_affine = |poly: &Poly| reference.ranges.iter().all(|it| constant_slope(poly, it.counter).is_some());
            if reference.ty.bytes() != size || !subscripts.iter().all(is_affine) {
                return None;
            }
        }
        Some(subscripts)
    }
}

/// The multiple of `stride` in `offset`.
fn row_of(offset: &Poly, stride: &Poly, reference: &Reference) -> Poly {
    let (unit, size) = leading(stride);
    let nearest = |value: i64| value.saturating_add(size / 2).div_euclid(size);
    let quotient = |(monomial, factor): &(Monomial, i64)| {
        let mut rest = monomial.clone();
        for atom in &unit {
            rest.remove(rest.iter().position(|it| it == atom)?);
        }
        Some((rest, nearest(*factor)))
    };
    let row: Poly = offset.terms().iter().filter_map(quotient).collect();
    // The nearest row is the wrong one for a column past the middle.
    let column = offset - &(&row * stride);
    let [first, last] =
        [-1, 1].map(|sign| Assumptions::default().extreme(&column, &reference.ranges, sign).as_constant());
    let is_behind = if unit.is_empty() { last.or(first) } else { last }.is_some_and(|column| column < 0);
    plus(&row, -i64::from(is_behind))
}
