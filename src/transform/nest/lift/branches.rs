//! Branches within a nest become conditions on its loads and stores, and selections among its values.

use super::outline::{Tracer, Value, ValueId, When};
use super::{Refusal, Source, running};
use crate::analysis::{Atom, EdgeId, LoopId, Poly};
use crate::ir::{BlockId, Exit, Op, Operand, Type};
use crate::transform::nest::tree::{Range, Test, distance, plus};

impl Tracer<'_, '_> {
    /// When an inner loop runs. The tree runs it regardless, which is cheap only if it is skipped at the edges alone.
    pub(super) fn enter(&mut self, inner: LoopId) -> Result<When, Refusal> {
        let natural = &self.source.evolution.structure.loops[inner];
        let when = self.arrivals.remove(&natural.header).map_or(When::Never, |arrivals| arrivals[0].1);
        match when {
            When::Always => Ok(when),
            When::If(condition) if self.bounds_indices(condition, 8) => Ok(when),
            _ => Err(format!("the loop at line {} is under a condition", natural.mark(self.source.function).loc.line)),
        }
    }

    fn bounds_indices(&self, condition: ValueId, depth: u32) -> bool {
        match &self.values[condition] {
            Value::Test(test, _) => !matches!(test.op, Op::Eq | Op::Ne),
            Value::Fixed(operand) => operand.constant().is_some(),
            Value::Apply(_, Type::I1, operands) => {
                depth > 0 && operands.iter().all(|&it| self.bounds_indices(it, depth - 1))
            }
            _ => false,
        }
    }

    /// Selects the parameters of `block`, and finds when it runs unless that is `known`.
    pub(super) fn arrive(&mut self, block: BlockId, known: Option<When>) -> Result<When, Refusal> {
        let Source { function, evolution, .. } = self.source;
        let mut arrivals = self.arrivals.remove(&block).unwrap_or_default();
        if arrivals.len() != evolution.structure.cfg.predecessors(block).len() {
            return Err("its branches form a cycle".into());
        }
        arrivals.retain(|arrival| arrival.1 != When::Never);
        for (position, &param) in function.blocks[block].params.iter().enumerate() {
            let mut chosen = None;
            for &(edge, when) in &arrivals {
                let argument = self.value(edge.get(function).arguments[position]);
                chosen = Some(match chosen.zip(when.condition()) {
                    Some((other, taken)) => self.apply(Op::Select, function.type_of(param), &[taken, argument, other]),
                    None => argument,
                });
            }
            self.known.extend(chosen.map(|value| (param.into(), value)));
        }
        let either = |a: When, b: When| match (a, b) {
            (When::If(a), When::If(b)) => When::If(self.apply(Op::Or, Type::I1, &[a, b])),
            _ => When::Always,
        };
        Ok(known.or_else(|| arrivals.iter().map(|arrival| arrival.1).reduce(either)).unwrap_or(When::Never))
    }

    /// Notes when each edge out of `block`, which is directly in loop `id`, is taken.
    pub(super) fn depart(&mut self, block: BlockId, id: LoopId, when: When) -> Result<(), Refusal> {
        let terminator = &self.source.function.blocks[block].terminator;
        let is_test = block == self.source.evolution.structure.loops[id].header;
        let ways = match terminator.exit {
            Exit::Jump => [when; 2],
            Exit::Branch if is_test || when == When::Never => [when; 2],
            Exit::Branch => match self.assume_entry(block, id) {
                Some(true) => [when, When::Never],
                Some(false) => [When::Never, when],
                None => {
                    let holds = self.value(terminator.operands[0]);
                    let ways = [holds, self.apply(Op::Not, Type::I1, &[holds])];
                    ways.map(|way| {
                        When::If(when.condition().map_or(way, |here| self.apply(Op::And, Type::I1, &[here, way])))
                    })
                }
            },
            _ => return Err(format!("line {} has a switch", terminator.loc.line)),
        };
        for ((index, target), way) in terminator.targets().enumerate().zip(ways) {
            self.arrivals.entry(target).or_default().push((EdgeId { from: block, index }, way));
        }
        Ok(())
    }

    /// Whether `condition` skips a single value of a counter that `address` does not follow, as `if (j != i)` does.
    /// The loop is then assumed to have another, for which the source makes the same read.
    pub(super) fn is_read_anyway(&mut self, address: &Poly, condition: ValueId) -> bool {
        let (test, wanted) = match &self.values[condition] {
            Value::Apply(Op::Not, _, operands) => (&self.values[operands[0]], Op::Eq),
            test => (test, Op::Ne),
        };
        let Value::Test(Test { op, gap }, _) = test else { return false };
        let ranges = &self.indices.ranges;
        let is_free = |counter: Atom| {
            gap.mentions(counter) && !address.mentions(counter) && !ranges.iter().any(|it| it.depends_on(counter))
        };
        let is_box = |range: &Range| ranges.iter().all(|outer| !range.depends_on(outer.counter));
        let Some(range) = ranges.iter().find(|range| *op == wanted && is_free(range.counter) && is_box(range)) else {
            return false;
        };
        if range.count().is_some_and(|count| count < 2) {
            return false;
        }
        range.lengths().for_each(|length| self.indices.assumptions.require(plus(&length, -2)));
        true
    }

    /// If `block` only skips an inner loop whose fixed count is too low, assumes that it is not and says how it branches.
    fn assume_entry(&mut self, block: BlockId, id: LoopId) -> Option<bool> {
        let Source { function, evolution, .. } = self.source;
        let (structure, terminator) = (evolution.structure, &function.blocks[block].terminator);
        let condition: Operand = Some(terminator.operands[0]).filter(|&it| evolution.is_invariant(it, self.root))?;
        let comparison = structure.definitions.inst(function, condition)?;
        structure.loops[id].children.iter().find_map(|&inner| {
            let leads_there = |target| structure.dominators.dominates(target, structure.loops[inner].header);
            let holds = terminator.targets().position(leads_there)? == 0;
            let count = self.indices.linear(&running::count(&evolution.sole_trips(function, inner)?)?)?;
            self.indices.assumptions.sizes.extend(count.atoms());
            let mut outcomes = self.indices.test(comparison, block)?.outcomes().into_iter();
            let (margin, _) = outcomes.find(|it| it.1 == holds && matches!(distance(&count, &it.0), Some(0 | 1)))?;
            self.indices.assumptions.require(margin);
            Some(holds)
        })
    }
}
