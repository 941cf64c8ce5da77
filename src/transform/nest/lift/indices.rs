//! Bounds and addresses as polynomials in the counters of a nest.

use std::collections::BTreeSet;
use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::assumptions::Assumptions;
use super::{Source, running};
use crate::analysis::{Atom, LoopId, Monomial, NoWrap, Poly, Trips};
use crate::ir::{BlockId, Inst, Kind, Op, Operand, Shape, Type, Var};
use crate::transform::nest::tree::{Counters, Range, Test, constant_slope, plus};

const MOST_BOUNDS: usize = 4;
const LARGEST_OFFSET: i64 = 1 << 20;

pub struct Indices<'a> {
    pub source: Source<'a>,
    pub root: LoopId,
    /// Those of the loops around the point that is being lifted.
    pub ranges: Vec<Rc<Range>>,
    /// How far the counter of each is ahead of the number of its finished iterations, in the source's terms.
    starts: Vec<Poly>,
    pub assumptions: Assumptions,
    pub counts: Vec<(Atom, Trips)>,
    /// The first variable that was seen to be computed in each way.
    computed: FxHashMap<(Kind, Vec<Operand>), Var>,
    representatives: FxHashMap<Var, Var>,
}

impl<'a> Indices<'a> {
    pub fn new(source: Source<'a>, root: LoopId) -> Indices<'a> {
        let (ranges, starts, assumptions, counts, computed, representatives) = Default::default();
        Indices { source, root, ranges, starts, assumptions, counts, computed, representatives }
    }

    /// Finds the range of a loop that `trips` counts, and goes into the loop.
    pub fn enter(&mut self, trips: &Trips, counters: &mut Counters) -> Option<Rc<Range>> {
        let counter = Atom::Counter(trips.id);
        let is_fixed = trips.certain && trips.is_invariant(self.source.evolution, self.root);
        let (range, start) = self.affine_range(trips, is_fixed).or_else(|| {
            let parameter = is_fixed.then(|| counters.fresh())?;
            self.counts.push((parameter, trips.clone()));
            Some((Range::new(counter, 0.into(), parameter.into()), Poly::default()))
        })?;
        for bound in range.bounds() {
            self.assumptions.sizes.extend(bound.atoms());
            self.assumptions.require_exact(bound, &self.ranges);
        }
        self.starts.push(start);
        self.ranges.push(Rc::new(range));
        self.ranges.last().cloned()
    }

    pub fn leave(&mut self) {
        self.ranges.pop();
        self.starts.pop();
    }

    fn affine_range(&mut self, trips: &Trips, is_fixed: bool) -> Option<(Range, Poly)> {
        let Source { function, evolution, .. } = self.source;
        let (count, at, op) = (running::count(trips)?, trips.test.exit.from, trips.test.op);
        // The difference of two pointers is small, though neither is.
        let wide = count.atoms().filter(|atom| atom.var().is_some_and(|var| function.type_of(var).bits() == 64));
        if wide.count() > 1 && is_fixed {
            return None;
        }
        let start = self.start(trips.id).unwrap_or_default();
        let (lower, upper) = (self.choices(&start, Some(1), at)?, self.choices(&(&start + &count), Some(-1), at)?);
        let range = Range { counter: Atom::Counter(trips.id), lower, upper };
        if range.bounds().any(|bound| self.ranges.iter().any(|outer| constant_slope(bound, outer.counter).is_none())) {
            return None;
        }
        if op == Op::Ne {
            for count in self.choices(&count, None, at)? {
                self.assumptions.require_throughout(&count, &self.ranges);
            }
        }
        if !(trips.certain && trips.exact) || trips.ty.bits() == 64 {
            let moves = |side: Operand| evolution.wrapped(side, at).mentions(range.counter);
            if moves(trips.test.left) && moves(trips.test.right) {
                return None;
            }
            let step = if matches!(op, Op::Sle | Op::Ule) { trips.step.as_constant()? } else { 0 };
            let overshoot = |side: Operand| if moves(side) { step } else { 0 };
            let past = [plus(&trips.from, -overshoot(trips.test.right)), plus(&trips.to, overshoot(trips.test.left))];
            for end in past.iter().chain([&trips.from, &trips.to]) {
                for end in self.choices(end, None, at)? {
                    self.assumptions.require_within(&end, trips.ty, !matches!(op, Op::Ult | Op::Ule), &self.ranges);
                }
            }
        }
        Some((range, start))
    }

    /// Any start would do. That of the source's own counter keeps what the nest changes out of the subscripts.
    fn start(&self, id: LoopId) -> Option<Poly> {
        let Source { function, evolution, .. } = self.source;
        let test = evolution.sole_trips(function, id)?.test;
        [test.left, test.right].into_iter().find_map(|side| {
            let (start, step) = evolution.wrapped(side, test.exit.from).linear_in(Atom::Counter(id))?;
            let is_kept = |atom: Atom| self.extremum(atom).is_some() || self.ranges.iter().any(|it| it.counter == atom);
            let kept = start.terms().iter().filter(|(atoms, _)| matches!(atoms[..], [atom] if is_kept(atom)));
            kept.cloned().collect::<Poly>().divided(step.as_constant().filter(|step| step.abs_diff(0) == 1)?)
        })
    }

    /// For a minimum (-1) or a maximum (1) that the nest changes: that sign, whether it is signed, and its operands.
    fn extremum(&self, atom: Atom) -> Option<(i64, bool, [Operand; 2])> {
        let Source { function, evolution, .. } = self.source;
        let Atom::Signed(var) = atom else { return None };
        let operation = |operand: Operand| evolution.structure.definitions.operation(function, operand);
        let (op, operands) = operation(var.into()).filter(|_| !evolution.is_invariant(var, self.root))?;
        let found = match (op, operands) {
            (Op::SMin | Op::UMin, &[a, b]) => (-1, op == Op::SMin, [a, b]),
            (Op::SMax | Op::UMax, &[a, b]) => (1, op == Op::SMax, [a, b]),
            (Op::Select, &[condition, a, b]) => match operation(condition)? {
                (test @ (Op::Slt | Op::Sle | Op::Ult | Op::Ule), sides) if sides == [a, b] || sides == [b, a] => {
                    (if sides[0] == a { -1 } else { 1 }, matches!(test, Op::Slt | Op::Sle), [a, b])
                }
                _ => return None,
            },
            _ => return None,
        };
        (found.1 || function.type_of(var).bits() == 64).then_some(found)
    }

    /// Polynomials of which `poly` is the least (`sign` -1), the greatest (1), or just one.
    fn choices(&mut self, poly: &Poly, sign: Option<i64>, at: BlockId) -> Option<Vec<Poly>> {
        let Source { function, evolution, .. } = self.source;
        let Some((atom, (own, signed, operands))) = poly.atoms().find_map(|atom| Some((atom, self.extremum(atom)?)))
        else {
            return Some(vec![self.exact(poly, at)?]);
        };
        if sign.is_some_and(|sign| constant_slope(poly, atom).map(i64::signum) != Some(sign * own)) {
            return None;
        }
        let mut found = Vec::new();
        for operand in operands {
            let value = evolution.extended(operand, true, at);
            if value.atoms().any(|atom| self.extremum(atom).is_some()) {
                return None;
            } else if function.type_of(operand).bits() == 64 {
                let value = self.exact(&value, at)?;
                self.assumptions.require_within(&value, Type::I64, signed, &self.ranges);
            }
            found.extend(self.choices(&poly.with(atom, &value), sign, at)?);
        }
        (found.len() <= MOST_BOUNDS).then_some(found)
    }

    /// What a comparison says of the counters, if its sides are affine and do not wrap.
    pub fn test(&mut self, inst: &Inst, at: BlockId) -> Option<Test> {
        let op = inst.op().filter(|op| op.shape() == Shape::IntCompare)?;
        let operands = [inst.operands[0], inst.operands[1]];
        let ty = self.source.function.type_of(operands[0]);
        // The right side of `&&` has lost its promise not to overflow. An unsigned or a short sum may be meant to wrap.
        let is_tame = ty == Type::I32 && !matches!(op, Op::Ult | Op::Ule);
        let [left, right] = self.sides(op, operands, at).map(|side| {
            let side = if is_tame { self.opened(&side, at)? } else { side };
            self.linear(&side)
        });
        self.test_of(op, ty, [left?, right?])
    }

    /// The operands of a comparison, extended as it reads them.
    pub fn sides(&self, op: Op, operands: [Operand; 2], at: BlockId) -> [Poly; 2] {
        operands.map(|operand| self.source.evolution.extended(operand, !matches!(op, Op::Ult | Op::Ule), at))
    }

    /// The same as `test`, given the `sides` in the nest's own terms, and their type.
    pub fn test_of(&mut self, op: Op, ty: Type, sides: [Poly; 2]) -> Option<Test> {
        let signed = !matches!(op, Op::Ult | Op::Ule);
        let is_affine = |side: &Poly| self.ranges.iter().all(|range| constant_slope(side, range.counter).is_some());
        // A wide difference may be meant to wrap, and a wide parameter may be any data.
        let is_size = |atom: Atom| matches!(atom, Atom::Counter(_)) || self.assumptions.sizes.contains(&atom);
        let is_modest = |side: &Poly| {
            let is_tame = |&(_, factor): &(Monomial, i64)| {
                (if signed { -LARGEST_OFFSET } else { 0 }..LARGEST_OFFSET).contains(&factor)
            };
            side.atoms().all(is_size) && side.terms().iter().all(is_tame)
        };
        if ty == Type::I1 || !sides.iter().all(|side| is_affine(side) && (ty.bits() < 64 || is_modest(side))) {
            return None;
        }
        for side in &sides {
            self.assumptions.require_within(side, Type::I64, signed || ty.bits() < 64, &self.ranges);
        }
        Some(Test { op, gap: &sides[1] - &sides[0] })
    }

    /// `poly` in the nest's own terms, assuming that the narrow values in it do not wrap.
    pub fn exact(&mut self, poly: &Poly, at: BlockId) -> Option<Poly> {
        let mut tests = Vec::new();
        let poly = self.source.evolution.assuming_no_wrap(poly, self.root, at, &mut tests);
        for NoWrap { poly, ty, signed } in tests {
            let value = self.followed(&poly, at)?;
            self.assumptions.require_within(&value, ty, signed, &self.ranges);
        }
        self.followed(&poly, at)
    }

    /// `poly` with the signed sums in it that the nest itself computes written out, assuming that they do not wrap.
    pub fn opened(&mut self, poly: &Poly, at: BlockId) -> Option<Poly> {
        let Source { function, evolution, .. } = self.source;
        let mut result = poly.clone();
        for atom in poly.atoms().collect::<BTreeSet<Atom>>() {
            let Atom::Signed(var) = atom else { continue };
            let (sum, structure) = (evolution.wrapped(var, at), evolution.structure);
            let is_sum = sum.degree() == 1
                && !sum.mentions(atom)
                && sum.terms().iter().all(|term| term.0.is_empty() || term.1.abs_diff(0) == 1);
            if is_sum
                && function.type_of(var) == Type::I32
                && structure.loops.contains(self.root, structure.definitions.block(var))
            {
                let value = self.linear(&sum)?;
                self.assumptions.require_within(&value, Type::I32, true, &self.ranges);
                result = result.with(atom, &sum);
            }
        }
        Some(result)
    }

    /// As `exact`, for a polynomial in which variables may run on through several loops.
    fn followed(&mut self, poly: &Poly, at: BlockId) -> Option<Poly> {
        let mut result = poly.clone();
        let (source, root) = (self.source, self.root);
        for atom in poly.atoms().filter(|&atom| !source.evolution.is_invariant_atom(atom, root)) {
            let Some(var) = atom.var() else { continue };
            let Some(running) = running::follow(source, root, var, at) else { continue };
            for count in &running.counts {
                let count = self.linear(count)?;
                self.assumptions.require(count);
            }
            let ty = self.source.function.type_of(var);
            if ty.bits() < 64 {
                let value = self.linear(&running.value)?;
                self.assumptions.require_within(&value, ty, matches!(atom, Atom::Signed(_)), &self.ranges);
            }
            result = result.with(atom, &running.value);
        }
        self.linear(&result)
    }

    /// `poly` in the nest's own terms, if it is linear in the counters and all else in it is a parameter.
    pub fn linear(&mut self, poly: &Poly) -> Option<Poly> {
        let counters = self.ranges.iter().map(|range| range.counter);
        let poly = counters.zip(&self.starts).rfold(poly.clone(), |poly, (counter, start)| {
            if start.is_zero() { poly } else { poly.with(counter, &(&Poly::from(counter) - start)) }
        });
        let is_counter = |atom: &&Atom| self.ranges.iter().any(|range| range.counter == **atom);
        let is_known = |atom: &Atom| is_counter(&atom) || self.source.evolution.is_invariant_atom(*atom, self.root);
        if !poly
            .terms()
            .iter()
            .all(|(atoms, _)| atoms.iter().all(is_known) && atoms.iter().filter(is_counter).count() < 2)
        {
            return None;
        }
        let terms = poly.terms().iter().map(|(monomial, factor)| {
            let mut monomial = monomial.clone();
            monomial.iter_mut().for_each(|atom| *atom = self.parameter(*atom));
            monomial.sort_unstable();
            (monomial, *factor)
        });
        Some(terms.collect())
    }

    /// One atom for all the spellings of a parameter.
    fn parameter(&mut self, atom: Atom) -> Atom {
        match atom {
            Atom::Signed(var) => Atom::Signed(self.representative(var)),
            Atom::Unsigned(var) if self.source.function.type_of(var).bits() >= 32 => {
                let signed = Atom::Signed(self.representative(var));
                self.assumptions.require(signed.into());
                signed
            }
            _ => atom,
        }
    }

    /// Sibling loops each compute for themselves what they share, such as the address of a global.
    fn representative(&mut self, var: Var) -> Var {
        let Source { function, evolution, .. } = self.source;
        if let Some(&known) = self.representatives.get(&var) {
            return known;
        }
        let structure = evolution.structure;
        let is_inside = structure.loops.contains(self.root, structure.definitions.block(var));
        let inst = structure.definitions.inst(function, var.into());
        let Some(inst) = inst.filter(|inst| is_inside || matches!(inst.kind, Kind::Address(_))) else { return var };
        let operands = inst.operands.iter().map(|&it| it.var().map_or(it, |var| self.representative(var).into()));
        let mut key = (inst.kind.clone(), operands.collect::<Vec<_>>());
        key.1.push(Operand::int(function.type_of(var), 0));
        let first = *self.computed.entry(key).or_insert(var);
        self.representatives.insert(var, first);
        first
    }
}
