//! Closed forms of the loops and nests whose variables are polynomials in the iteration number.
//!
//! A polynomial of degree `d` is fixed by its first `d + 1` values. So the loop is run that far on symbols, and
//! Newton's formula, `x(n) = sum of C(n, j) * (j-th difference of x at 0)`, gives the rest. It has integer coefficients,
//! and so is exact modulo 2^n. An inner loop is closed in the same way within each of those first iterations.

use rustc_hash::FxHashMap;

use super::algebra::{Algebra, State, binomial, poly_of, substitute};
use super::shortcut::{Shortcut, leave_at_once, skippable};
use crate::analysis::{Atom, Evolution, LoopId, Poly, Trips};
use crate::context::{Context, Technique};
use crate::cost::Estimate;
use crate::ir::{Builder, Function, Op, Operand, Type};

pub const TECHNIQUE: Technique = Technique {
    name: "closed-form",
    family: "recurrence",
    summary: "replaces a loop or a triangular nest that sums polynomials by a formula",
};

const HIGHEST_DEGREE: u32 = 10;
/// The product of the degrees along a nest, which is how often its innermost step is worked out.
const MOST_SAMPLES: u32 = 200;
const DEEPEST_NEST: u32 = 4;
/// With these bounds on its start, its slopes and the outer count, no bound of an inner loop can wrap.
const LARGEST_START: i64 = 1 << 36;
const STEEPEST_SLOPE: u64 = 16;
/// A longer polynomial is computed, and from then on known by its name.
const LONGEST_SYMBOLIC: usize = 12;
/// A formula of at most this many instructions is no slower than a guard and one iteration.
const ALWAYS_WORTHWHILE: usize = 16;

/// One loop of the nest.
struct Level {
    trips: Trips,
    /// For an inner loop whose count changes: that count, in the counters around it.
    varying_count: Option<Poly>,
    states: Vec<State>,
    initials: Vec<Poly>,
    degree: u32,
}

/// Each loop comes after those around it.
struct Nest(Vec<Level>);

pub fn close(function: &mut Function, evolution: &Evolution, id: LoopId, context: &mut Context) -> Option<String> {
    let trips = skippable(function, evolution, id)?;
    let nest = Nest::of(Algebra { function, evolution, id })?;
    let (natural, outermost) = (&evolution.structure.loops[id], &nest.0[0]);
    let cycles = Estimate::of_loop(function, evolution.structure, id, &context.settings.costs).cycles();
    let size_before = function.size();

    let (shortcut, mut builder) = Shortcut::open(function, evolution, &trips);
    let is_masked = |state: &State| state.bits < builder.type_of(state.carried.initial).bits();
    let is_conditional = nest.0.len() > 1 || outermost.states.iter().any(is_masked);
    if is_conditional {
        shortcut.require_iterations(&mut builder);
    }
    let mut run = Run { nest: &nest, evolution, builder, values: FxHashMap::default() };
    run.require_regular_counts(&shortcut);
    run.advance(outermost, shortcut.count);
    let finals = outermost.states.iter().map(|state| {
        let wide = run.emit(&run.values[&state.atom()].clone());
        (state.carried.var, state.narrowed(&mut run.builder, wide))
    });
    let finals: Vec<_> = finals.collect();
    let mut builder = run.builder;
    let resume = shortcut.resume(&mut builder, shortcut.count, &finals);

    let size = builder.function.size() - size_before;
    let replaces = trips.certain && !is_conditional && (size <= ALWAYS_WORTHWHILE || trips.constant().is_some());
    // An iteration of an outer loop is taken to run its inner loop a few times.
    let iteration = cycles * 4f64.powi(nest.0.len() as i32 - 1);
    shortcut.close(builder, resume, if replaces { 0 } else { (size as f64 / 2.0 / iteration).max(4.0) as u64 });
    if replaces {
        leave_at_once(function, natural);
    }
    Some(format!("replaced by a closed form of degree {}", outermost.degree))
}

impl Nest {
    fn of(algebra: Algebra) -> Option<Nest> {
        let loops = &algebra.evolution.structure.loops;
        let inside = loops[algebra.id].blocks.iter().filter_map(|&block| loops.headed_by(block));
        let mut nest = Nest(inside.map(|id| Level::of(algebra, id)).collect::<Option<_>>()?);
        let states: Vec<State> = nest.0.iter().flat_map(|level| level.states.clone()).collect();
        let initials = nest.0.iter().flat_map(|level| &level.initials);
        let is_closed = |(state, initial): (&State, &Poly)| {
            [&state.next, initial].into_iter().all(|poly| algebra.is_closed(poly, state.bits, &states))
        };
        if !states.iter().zip(initials).all(is_closed) {
            return None;
        }
        for index in 0..nest.0.len() {
            let level = &nest.0[index];
            let mut degrees =
                Degrees { nest: &nest, evolution: algebra.evolution, id: level.trips.id, known: <_>::default() };
            let highest = level.states.iter().try_fold(1, |most, state| Some(degrees.of_atom(state.atom())?.max(most)));
            nest.0[index].degree = highest.filter(|&degree| degree <= HIGHEST_DEGREE)?;
        }
        let samples = |level: &Level| -> u32 {
            loops.around(loops[level.trips.id].header).filter_map(|id| Some(nest.level(id)?.degree)).product()
        };
        nest.0.iter().all(|level| samples(level) <= MOST_SAMPLES).then_some(nest)
    }

    fn level(&self, id: LoopId) -> Option<&Level> {
        self.0.iter().find(|level| level.trips.id == id)
    }

    /// The state that `atom` is, with its loop and its value on entry.
    fn state(&self, atom: Atom) -> Option<(&Level, &State, &Poly)> {
        self.0.iter().find_map(|level| {
            let index = level.states.iter().position(|state| state.atom() == atom)?;
            Some((level, &level.states[index], &level.initials[index]))
        })
    }

    /// The least value of `poly` over the iterations of the nest, in terms of the outermost count.
    fn least(&self, poly: &Poly, outermost_count: &Poly, count_of: &FxHashMap<LoopId, Poly>) -> Poly {
        self.0.iter().rev().fold(poly.clone(), |poly, level| {
            let counter = Atom::Counter(level.trips.id);
            let falls = poly.linear_in(counter).is_some_and(|(_, slope)| slope.constant_term() < 0);
            let count = count_of.get(&level.trips.id).unwrap_or(outermost_count);
            poly.with(counter, &if falls { count - &1.into() } else { 0.into() })
        })
    }
}

impl Level {
    fn of(algebra: Algebra, id: LoopId) -> Option<Level> {
        let Algebra { function, evolution, id: outermost } = algebra;
        let loops = &evolution.structure.loops;
        let (natural, trips) = (&loops[id], evolution.sole_trips(function, id)?);
        let mut varying_count = None;
        if id != outermost {
            let ends_cleanly = natural.children.is_empty() || trips.test.exit.from == natural.header;
            if !trips.certain || !ends_cleanly || natural.depth >= loops[outermost].depth + DEEPEST_NEST {
                return None;
            }
            let is_gentle = |bound: &Poly| {
                bound.terms().iter().all(|(monomial, slope)| match monomial[..] {
                    [Atom::Counter(counted)] if loops.encloses(outermost, counted) => {
                        loops.encloses(counted, id) && slope.unsigned_abs() <= STEEPEST_SLOPE
                    }
                    _ => monomial.iter().all(|&atom| evolution.is_invariant_atom(atom, outermost)),
                })
            };
            if !trips.is_invariant(evolution, outermost) {
                varying_count = Some(trips.as_poly().filter(|_| is_gentle(&trips.from) && is_gentle(&trips.to))?);
            }
        }
        let states = algebra.states(id)?;
        let initials = states.iter().map(|state| algebra.expand(state.carried.initial, state.bits));
        Some(Level { trips, varying_count, initials: initials.collect::<Option<_>>()?, states, degree: 0 })
    }
}

/// Bounds the degrees of values in the counter of the loop `id`.
struct Degrees<'a> {
    nest: &'a Nest,
    evolution: &'a Evolution<'a>,
    id: LoopId,
    /// `None` while it is being worked out: a variable whose gain depends on itself is no polynomial.
    known: FxHashMap<Atom, Option<u32>>,
}

impl Degrees<'_> {
    fn is_inner(&self, level: &Level) -> bool {
        level.trips.id != self.id && self.evolution.structure.loops.encloses(self.id, level.trips.id)
    }

    /// Writes each state of an inner loop as its value on entry plus what it has gained, for which its atom then stands.
    fn with_gains(&self, poly: &Poly) -> Option<Poly> {
        substitute(poly, |atom| match self.nest.state(atom) {
            Some((level, _, initial)) if self.is_inner(level) => Some(&self.with_gains(initial)? + &atom.into()),
            _ => Some(atom.into()),
        })
    }

    fn of_poly(&mut self, poly: &Poly) -> Option<u32> {
        poly.terms().iter().try_fold(0, |most, (monomial, _)| {
            Some(monomial.iter().map(|&atom| self.of_atom(atom)).sum::<Option<u32>>()?.max(most))
        })
    }

    fn of_count(&mut self, level: &Level) -> Option<u32> {
        level.varying_count.as_ref().map_or(Some(0), |count| self.of_poly(count))
    }

    fn of_atom(&mut self, atom: Atom) -> Option<u32> {
        if let Some(&degree) = self.known.get(&atom) {
            return degree;
        }
        self.known.insert(atom, None);
        let nest = self.nest;
        let degree = match (atom, nest.state(atom)) {
            (Atom::Counter(id), _) => match nest.level(id) {
                Some(level) if self.is_inner(level) => self.of_count(level)?,
                _ => u32::from(id == self.id),
            },
            (_, Some((level, state, _))) if self.evolution.structure.loops.encloses(self.id, level.trips.id) => {
                let gain = &self.with_gains(&state.next)? - &self.with_gains(&atom.into())?;
                self.of_poly(&gain)? + if self.is_inner(level) { self.of_count(level)? } else { 1 }
            }
            _ => 0,
        };
        self.known.insert(atom, Some(degree).filter(|&degree| degree <= HIGHEST_DEGREE));
        self.known[&atom]
    }
}

/// Runs the nest on symbols.
struct Run<'a, 'f> {
    nest: &'a Nest,
    evolution: &'a Evolution<'a>,
    builder: Builder<'f>,
    /// The present values of the counters and states, in terms of what is known in front of the nest.
    values: FxHashMap<Atom, Poly>,
}

impl Run<'_, '_> {
    fn outermost(&self) -> LoopId {
        self.nest.0[0].trips.id
    }

    fn emit(&mut self, poly: &Poly) -> Operand {
        let outermost = self.outermost();
        self.evolution.emit(&mut self.builder, poly, outermost, &[])
    }

    fn shortened(&mut self, poly: Poly) -> Poly {
        if poly.terms().len() > LONGEST_SYMBOLIC { poly_of(self.emit(&poly)) } else { poly }
    }

    fn evaluate(&mut self, poly: &Poly) -> Poly {
        let mut sum = Poly::default();
        for (monomial, coefficient) in poly.terms() {
            let mut product = Poly::from(*coefficient);
            for &atom in monomial {
                product = self.shortened(&product * self.values.get(&atom).unwrap_or(&atom.into()));
            }
            sum = &sum + &product;
        }
        self.shortened(sum)
    }

    fn count(&mut self, level: &Level) -> Poly {
        let outermost = self.outermost();
        let fixed = || poly_of(level.trips.emit_before(self.evolution, &mut self.builder, outermost, &[]));
        level.varying_count.clone().unwrap_or_else(fixed)
    }

    /// A count follows its polynomial only while that is not negative, and the bounds do not wrap.
    fn require_regular_counts(&mut self, shortcut: &Shortcut) {
        let nest = self.nest;
        if nest.0.iter().all(|level| level.varying_count.is_none()) {
            return;
        }
        let count_of: FxHashMap<_, _> = nest.0[1..].iter().map(|level| (level.trips.id, self.count(level))).collect();
        let at_start =
            |poly: &Poly| nest.0.iter().fold(poly.clone(), |poly, it| poly.with(Atom::Counter(it.trips.id), &0.into()));
        let (mut modest, mut nonnegative) = (vec![poly_of(shortcut.count)], Vec::new());
        for Level { trips, varying_count, .. } in &nest.0[1..] {
            let count = &count_of[&trips.id];
            if varying_count.is_none() {
                modest.push(count.clone());
                continue;
            }
            nonnegative.push(count.clone());
            if trips.ty == Type::I64 {
                modest.extend([at_start(&trips.from), at_start(&trips.to)]);
                if matches!(trips.test.op, Op::Ult | Op::Ule) {
                    nonnegative.extend([trips.from.clone(), trips.to.clone()]);
                }
            }
        }
        for poly in modest {
            let shifted = self.emit(&(&poly + &LARGEST_START.into()));
            shortcut.require_that(&mut self.builder, shifted, Op::Ult, Operand::int(Type::I64, 2 * LARGEST_START));
        }
        for poly in nonnegative {
            let least = self.emit(&nest.least(&poly, &poly_of(shortcut.count), &count_of));
            shortcut.require_that(&mut self.builder, Operand::int(Type::I64, 0), Op::Sle, least);
        }
    }

    fn set(&mut self, level: &Level, counter: Poly, states: &[Poly]) {
        self.values.insert(Atom::Counter(level.trips.id), counter);
        self.values.extend(level.states.iter().map(State::atom).zip(states.iter().cloned()));
    }

    /// Enters a loop, and gives its variables their values after `count` iterations.
    fn advance(&mut self, level: &Level, count: Operand) {
        let last = count.constant().map_or(level.degree, |count| count.bits.min(level.degree.into()) as u32);
        let mut rows: Vec<Vec<Poly>> = vec![level.initials.iter().map(|initial| self.evaluate(initial)).collect()];
        for iteration in 0..last {
            self.set(level, i64::from(iteration).into(), &rows[iteration as usize]);
            for &child in &self.evolution.structure.loops[level.trips.id].children {
                let inner = self.nest.level(child).expect("the nest holds each of its loops");
                let count = self.count(inner);
                let count = self.evaluate(&count);
                let count = self.emit(&count);
                self.advance(inner, count);
            }
            rows.push(level.states.iter().map(|state| self.evaluate(&state.next)).collect());
        }
        let mut finals = rows[0].clone();
        for order in 1..=last {
            rows = rows.windows(2).map(|pair| pair[1].iter().zip(&pair[0]).map(|(b, a)| b - a).collect()).collect();
            if rows[0].iter().all(Poly::is_zero) {
                continue;
            }
            let weight = poly_of(binomial(&mut self.builder, count, order));
            for (total, difference) in finals.iter_mut().zip(&rows[0]) {
                *total = &*total + &(&weight * &poly_of(self.emit(difference)));
            }
        }
        self.set(level, poly_of(count), &finals);
    }
}
