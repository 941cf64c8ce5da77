//! Flow-sensitive points-to sets: the pairs (pointer, object) that may hold at each statement.

use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;

use super::objects::{Origin, constant_origin, derive, parameter_object};
use super::{Aliases, Direction, Object, Point, Problem, Set};
use crate::ir::{Edge, Function, Operand, Var};

/// Forward, by union. An assignment replaces the pairs of its variable.
pub struct PointsTo<'f> {
    function: &'f Function,
    aliases: &'f Aliases,
    /// The pairs that hold anywhere, with those of a variable side by side.
    pairs: IndexSet<(Var, Object), FxBuildHasher>,
    /// Where the pairs of each variable start. One that only ever holds unknown values has none.
    starts: Vec<usize>,
}

impl<'f> PointsTo<'f> {
    pub fn new(function: &'f Function, aliases: &'f Aliases) -> PointsTo<'f> {
        let (mut pairs, mut starts) = (IndexSet::default(), vec![0]);
        for var in (0..function.vars.len()).map(Var::new) {
            let objects = aliases.objects_at(var.into());
            if objects != [Object::Unknown] {
                pairs.extend(objects.iter().chain(&[Object::Unknown]).map(|&object| (var, object)));
            }
            starts.push(pairs.len());
        }
        PointsTo { function, aliases, pairs, starts }
    }

    pub fn pairs(&self, fact: &Set) -> Vec<(Var, Object)> {
        fact.members().into_iter().map(|pair| self.pairs[pair]).collect()
    }

    /// What `pointer` may point to. It is empty if the pointer is null or unassigned.
    pub fn targets(&self, fact: &Set, pointer: Operand) -> Origin {
        let Operand::Var(var) = pointer else { return constant_origin(pointer).into() };
        let range = self.starts[var.index()]..self.starts[var.index() + 1];
        if range.is_empty() {
            return Origin::from_slice(&[Object::Unknown]);
        }
        fact.members_in(range).into_iter().map(|pair| self.pairs[pair].1).collect()
    }

    fn is_tracked(&self, var: Var) -> bool {
        self.starts[var.index()] < self.starts[var.index() + 1]
    }

    fn assign(&self, fact: &mut Set, var: Var, origin: &[Object]) {
        fact.remove_range(self.starts[var.index()]..self.starts[var.index() + 1]);
        let pair = |object| self.pairs.get_index_of(&(var, object));
        // An object that did not fit among those of the variable has escaped.
        fact.extend(origin.iter().filter_map(|&object| pair(object).or_else(|| pair(Object::Unknown))));
    }
}

impl Problem for PointsTo<'_> {
    type Fact = Set;

    fn direction(&self) -> Direction {
        Direction::Forward
    }

    fn initial(&self) -> Set {
        Set::new(self.pairs.len())
    }

    fn boundary(&self) -> Set {
        let mut fact = self.initial();
        for param in &self.function.params {
            self.assign(&mut fact, param.var, &[parameter_object(param.var, param.source)]);
        }
        fact
    }

    /// `derive` may answer with less when it is given more, so only facts that never shrink are sure to settle.
    fn accumulates(&self) -> bool {
        true
    }

    fn meet(&self, fact: &mut Set, other: &Set) {
        fact.unite(other);
    }

    fn step(&self, fact: &mut Set, point: Point) {
        let Some(inst) = self.function.blocks[point.block].insts.get(point.index) else { return };
        if inst.results.iter().any(|&result| self.is_tracked(result)) {
            let origin =
                derive(inst, self.aliases.library(inst), &self.aliases.objects, |operand| self.targets(fact, operand));
            inst.results.iter().for_each(|&result| self.assign(fact, result, &origin));
        }
    }

    fn cross(&self, fact: &mut Set, edge: &Edge) {
        let before = fact.clone();
        for (&param, &argument) in self.function.blocks[edge.target].params.iter().zip(&edge.arguments) {
            if self.is_tracked(param) {
                self.assign(fact, param, &self.targets(&before, argument));
            }
        }
    }
}
