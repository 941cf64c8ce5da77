//! Bounds and addresses as polynomials in the counters of a nest.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::Source;
use super::assumptions::Assumptions;
use crate::analysis::{Atom, LoopId, NoWrap, Poly, Trips};
use crate::ir::{BlockId, Kind, Op, Operand, Var};
use crate::transform::nest::tree::{Counters, Range, constant_slope, plus, shifted};

pub struct Indices<'a> {
    source: Source<'a>,
    root: LoopId,
    /// Those of the loops around the point that is being lifted.
    pub ranges: Vec<Rc<Range>>,
    pub assumptions: Assumptions,
    pub counts: Vec<(Atom, Trips)>,
    /// The first variable that was seen to be computed in each way.
    computed: FxHashMap<(Kind, Vec<Operand>), Var>,
    representatives: FxHashMap<Var, Var>,
}

impl<'a> Indices<'a> {
    pub fn new(source: Source<'a>, root: LoopId) -> Indices<'a> {
        let (assumptions, computed, representatives) = Default::default();
        Indices { source, root, ranges: Vec::new(), assumptions, counts: Vec::new(), computed, representatives }
    }

    /// Finds the range of a loop that `trips` counts, and goes into the loop.
    pub fn enter(&mut self, trips: &Trips, counters: &mut Counters) -> Option<Rc<Range>> {
        let count = self.affine_count(trips).or_else(|| {
            (trips.certain && trips.is_invariant(self.source.evolution, self.root)).then(|| {
                let parameter = counters.fresh();
                self.counts.push((parameter, trips.clone()));
                parameter.into()
            })
        })?;
        self.assumptions.sizes.extend(count.atoms());
        self.assumptions.require_exact(&count, &self.ranges);
        let start = self.start(trips.id).unwrap_or_default();
        let range = Rc::new(Range::new(Atom::Counter(trips.id), start.clone(), &start + &count));
        self.ranges.push(range.clone());
        Some(range)
    }

    fn affine_count(&mut self, trips: &Trips) -> Option<Poly> {
        let Source { function, evolution, .. } = self.source;
        let (step, at, op) = (trips.step.as_constant()?, trips.test.exit.from, trips.test.op);
        let inclusive = matches!(op, Op::Sle | Op::Ule);
        let gap = (&trips.to - &trips.from).divided(step)?;
        // The difference of two pointers is small, though neither is.
        let wide = gap.atoms().filter(|atom| atom.var().is_some_and(|var| function.type_of(var).bits() == 64));
        if wide.count() > 1 && trips.certain && trips.is_invariant(evolution, self.root) {
            return None;
        }
        let (from, to) = (self.exact(&trips.from, at)?, self.exact(&trips.to, at)?);
        let count = plus(&(&to - &from).divided(step)?, inclusive.into());
        if self.ranges.iter().any(|range| constant_slope(&count, range.counter).is_none()) {
            return None;
        }
        if op == Op::Ne {
            self.assumptions.require_throughout(&count, &self.ranges);
        }
        if !(trips.certain && trips.exact) || trips.ty.bits() == 64 {
            let moves = |side: Operand| evolution.wrapped(side, at).mentions(Atom::Counter(trips.id));
            let overshoot = |side: Operand| if inclusive && moves(side) { step } else { 0 };
            if moves(trips.test.left) && moves(trips.test.right) {
                return None;
            }
            let ends = [plus(&from, -overshoot(trips.test.right)), plus(&to, overshoot(trips.test.left)), from, to];
            for end in &ends {
                self.assumptions.require_within(end, trips.ty, !matches!(op, Op::Ult | Op::Ule), &self.ranges);
            }
        }
        Some(count)
    }

    /// Any start would do. That of the source's own counter keeps the outer counters out of the subscripts.
    fn start(&self, id: LoopId) -> Option<Poly> {
        let Source { function, evolution, .. } = self.source;
        let header = evolution.structure.loops[id].header;
        function.blocks[header].params.iter().find_map(|&param| {
            let (start, step) = evolution.wrapped(param, header).linear_in(Atom::Counter(id))?;
            let step = step.as_constant().filter(|&step| step != 0)?;
            let part = |range: &Rc<Range>| {
                let slope = constant_slope(&start, range.counter).filter(|&it| it == step || it == step.wrapping_neg())?;
                Some(Poly::from(range.counter).scaled(if slope == step { 1 } else { -1 }))
            };
            let start = self.ranges.iter().filter_map(part).reduce(|sum, part| &sum + &part)?;
            Some(self.recounted(start))
        })
    }

    /// `poly` in the nest's own terms, assuming that the narrow values in it do not wrap.
    pub fn exact(&mut self, poly: &Poly, at: BlockId) -> Option<Poly> {
        let mut tests = Vec::new();
        let poly = self.source.evolution.assuming_no_wrap(poly, self.root, at, &mut tests);
        for NoWrap { poly, ty, signed } in tests {
            let value = self.linear(&poly)?;
            self.assumptions.require_within(&value, ty, signed, &self.ranges);
        }
        self.linear(&poly)
    }

    /// `poly` in the nest's own terms, if it is linear in the counters and all else in it is a parameter.
    pub fn linear(&mut self, poly: &Poly) -> Option<Poly> {
        let is_counter = |atom: &&Atom| self.ranges.iter().any(|range| range.counter == **atom);
        let is_known = |atom: &Atom| is_counter(&atom) || self.source.evolution.is_invariant_atom(*atom, self.root);
        if !poly.terms().iter().all(|(atoms, _)| atoms.iter().all(is_known) && atoms.iter().filter(is_counter).count() < 2) {
            return None;
        }
        let terms = poly.terms().iter().map(|(monomial, factor)| {
            let mut monomial = monomial.clone();
            monomial.iter_mut().for_each(|atom| *atom = self.parameter(*atom));
            monomial.sort_unstable();
            (monomial, *factor)
        });
        let poly = terms.collect();
        Some(self.recounted(poly))
    }

    /// Goes from counters that start at zero to those of `ranges`.
    fn recounted(&self, poly: Poly) -> Poly {
        self.ranges.iter().fold(poly, |poly, range| shifted(&poly, range.counter, &-&range.lower[0]))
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
