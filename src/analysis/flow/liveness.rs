//! Liveness: what may be read before it is next overwritten.

use super::{Direction, Effects, Point, Problem, Set, Storage};
use crate::ir::{Edge, Function};

/// Backward, by union: `in = use + (out - def)`. A return reads whatever the caller can see.
pub struct Liveness<'f> {
    function: &'f Function,
    effects: &'f Effects,
}

impl<'f> Liveness<'f> {
    pub fn new(function: &'f Function, effects: &'f Effects) -> Liveness<'f> {
        Liveness { function, effects }
    }

    pub fn is_live(&self, fact: &Set, storage: Storage) -> bool {
        fact.contains(self.effects.number(storage))
    }

    pub fn live(&self, fact: &Set) -> Vec<Storage> {
        fact.members().into_iter().map(|number| self.effects.storage(number)).collect()
    }
}

impl Problem for Liveness<'_> {
    type Fact = Set;

    fn direction(&self) -> Direction {
        Direction::Backward
    }

    fn initial(&self) -> Set {
        Set::new(self.effects.storage_count())
    }

    fn boundary(&self) -> Set {
        self.initial()
    }

    fn meet(&self, fact: &mut Set, other: &Set) {
        fact.unite(other);
    }

    fn step(&self, fact: &mut Set, point: Point) {
        let statement = self.effects.at(point);
        statement.kills().for_each(|storage| fact.remove(self.effects.number(storage)));
        fact.extend(statement.reads.iter().map(|&storage| self.effects.number(storage)));
    }

    fn cross(&self, fact: &mut Set, edge: &Edge) {
        self.function.blocks[edge.target].params.iter().for_each(|param| fact.remove(param.index()));
    }
}
