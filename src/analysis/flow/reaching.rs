//! Reaching definitions: the assignments and stores whose value may still be there.

use std::ops::Range;

use super::{Direction, Effects, Point, Problem, Set, Storage};
use crate::ir::{BlockId, Edge, Function};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Source {
    /// A parameter, or what memory held when the function was called.
    Caller,
    /// A parameter of this block.
    Block(BlockId),
    Statement(Point),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Definition {
    pub storage: Storage,
    pub source: Source,
}

/// Forward, by union: `out = gen + (in - kill)`. A store defines all that it may touch, and kills only a sure target.
pub struct Reaching<'f> {
    function: &'f Function,
    effects: &'f Effects,
    /// Sorted, so that a kill removes one range.
    definitions: Vec<Definition>,
    /// Where the definitions of each storage start.
    starts: Vec<usize>,
}

impl<'f> Reaching<'f> {
    pub fn new(function: &'f Function, effects: &'f Effects) -> Reaching<'f> {
        let mut definitions = Vec::new();
        let mut define = |storage, source| definitions.push(Definition { storage, source });
        function.params.iter().for_each(|param| define(Storage::Var(param.var), Source::Caller));
        effects.memory().for_each(|storage| define(storage, Source::Caller));
        for block in function.block_ids() {
            function.blocks[block].params.iter().for_each(|&param| define(Storage::Var(param), Source::Block(block)));
            for point in (0..function.blocks[block].insts.len()).map(|index| Point { block, index }) {
                effects.at(point).writes.iter().for_each(|&storage| define(storage, Source::Statement(point)));
            }
        }
        definitions.sort_by_cached_key(|definition| (effects.number(definition.storage), definition.source));
        let mut starts = vec![0; effects.storage_count() + 1];
        definitions.iter().for_each(|definition| starts[effects.number(definition.storage) + 1] += 1);
        (1..starts.len()).for_each(|number| starts[number] += starts[number - 1]);
        Reaching { function, effects, definitions, starts }
    }

    pub fn all(&self, fact: &Set) -> Vec<Definition> {
        fact.members().into_iter().map(|number| self.definitions[number]).collect()
    }

    /// Where the value in `storage` may come from.
    pub fn sources(&self, fact: &Set, storage: Storage) -> Vec<Source> {
        fact.members_in(self.range(storage)).into_iter().map(|number| self.definitions[number].source).collect()
    }

    fn range(&self, storage: Storage) -> Range<usize> {
        let number = self.effects.number(storage);
        self.starts[number]..self.starts[number + 1]
    }

    fn generate(&self, fact: &mut Set, storage: Storage, source: Source) {
        let range = self.range(storage);
        fact.insert(range.start + self.definitions[range].partition_point(|definition| definition.source < source));
    }
}

impl Problem for Reaching<'_> {
    type Fact = Set;

    fn direction(&self) -> Direction {
        Direction::Forward
    }

    fn initial(&self) -> Set {
        Set::new(self.definitions.len())
    }

    fn boundary(&self) -> Set {
        let mut fact = self.initial();
        fact.extend((0..self.definitions.len()).filter(|&number| self.definitions[number].source == Source::Caller));
        fact
    }

    fn meet(&self, fact: &mut Set, other: &Set) {
        fact.unite(other);
    }

    fn step(&self, fact: &mut Set, point: Point) {
        let statement = self.effects.at(point);
        statement.kills().for_each(|storage| fact.remove_range(self.range(storage)));
        statement.writes.iter().for_each(|&storage| self.generate(fact, storage, Source::Statement(point)));
    }

    fn cross(&self, fact: &mut Set, edge: &Edge) {
        for &param in &self.function.blocks[edge.target].params {
            fact.remove_range(self.range(Storage::Var(param)));
            self.generate(fact, Storage::Var(param), Source::Block(edge.target));
        }
    }
}
