//! Variables that run on through several loops, as `p` does in `*p++ = x` at the bottom of a nest.
//!
//! To the outer loop such a variable is an induction variable too, if the inner one has the same count each time.

use super::Source;
use crate::analysis::{Atom, LoopId, Poly, Trips};
use crate::ir::{BlockId, Op, Var};
use crate::transform::nest::tree::plus;

/// How many variables may be looked into for one answer.
const BUDGET: u32 = 32;

pub struct Running {
    /// Right in as many bits as the variable has.
    pub value: Poly,
    /// It is right if these trip counts are not below zero.
    pub counts: Vec<Poly>,
}

/// The count of a loop, unless that is below zero or a counter wraps.
pub fn count(trips: &Trips) -> Option<Poly> {
    let steps = (&trips.to - &trips.from).divided(trips.step.as_constant()?)?;
    Some(plus(&steps, matches!(trips.test.op, Op::Sle | Op::Ule).into()))
}

/// The value of `var` in block `at`, if it comes from the header of a loop in the nest at `root`.
pub fn follow(source: Source, root: LoopId, var: Var, at: BlockId) -> Option<Running> {
    let mut follower =
        Follower { source, root, bits: source.function.type_of(var).bits(), counts: Vec::new(), budget: BUDGET };
    let value = follower.variable(var, at, None)?;
    Some(Running { value, counts: follower.counts })
}

struct Follower<'a> {
    source: Source<'a>,
    root: LoopId,
    bits: u32,
    counts: Vec<Poly>,
    budget: u32,
}

impl Follower<'_> {
    /// Looks into each variable that the nest changes, but for `kept`.
    fn poly(&mut self, poly: &Poly, at: BlockId, kept: Option<Var>) -> Option<Poly> {
        let (evolution, root) = (self.source.evolution, self.root);
        let mut changing = poly.atoms().filter(|&atom| !evolution.is_invariant_atom(atom, root));
        changing.try_fold(poly.clone(), |result, atom| match atom.var().filter(|&var| Some(var) != kept) {
            Some(var) => Some(result.with(atom, &self.variable(var, at, kept)?)),
            None => Some(result),
        })
    }

    fn variable(&mut self, var: Var, at: BlockId, kept: Option<Var>) -> Option<Poly> {
        let Source { function, evolution, .. } = self.source;
        let loops = &evolution.structure.loops;
        self.budget = self.budget.checked_sub(1).filter(|_| function.type_of(var).bits() >= self.bits)?;
        let id = loops.headed_by(evolution.structure.definitions.block(var))?;
        let (natural, counter) = (&loops[id], Atom::Counter(id));
        let mut value = evolution.wrapped(var, natural.header);
        if value.mentions(Atom::Signed(var)) {
            let carried = natural.carried(function).into_iter().find(|carried| carried.var == var)?;
            let next = self.poly(&evolution.wrapped(carried.next, natural.latch()), natural.latch(), Some(var))?;
            let step = Some(&next - &value).filter(|step| evolution.is_invariant_poly(step, self.root))?;
            value = &evolution.wrapped(carried.initial, natural.header) + &(&step * &counter.into());
        }
        let value = self.poly(&value, natural.header, kept)?;
        if loops.contains(id, at) {
            return Some(value);
        }
        let trips = evolution.sole_trips(function, id).filter(|trips| trips.certain && trips.exact)?;
        let count = count(&trips).filter(|count| evolution.is_invariant_poly(count, self.root))?;
        self.counts.push(count.clone());
        Some(value.with(counter, &count))
    }
}
