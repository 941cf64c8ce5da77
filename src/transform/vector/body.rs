//! What the vectorizer knows of a loop: its values as a graph, its accesses, its exits and what it carries.

use rustc_hash::FxHashMap;

use super::graph::{Graph, Node, NodeId};
use crate::analysis::{Atom, Evolution, LoopId, NoWrap, Trips};
use crate::ir::{LoopMark, Operand, Type, Var};
use crate::transform::overlap::Stream;

/// Why a loop stays scalar.
pub type Obstacle = String;

/// A carried value that is not an induction variable.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cycle {
    pub var: Var,
    /// Its value when the iteration starts.
    pub current: NodeId,
    pub next: NodeId,
}

/// All that an iteration does at one address which moves by a fixed step.
pub struct Track {
    pub stream: Stream,
    pub ty: Type,
    /// One of the variables that hold the address, for alias queries.
    pub address: Operand,
    /// The position in the body of the last load, if there is one.
    pub last_load: Option<usize>,
    pub store: Option<Store>,
    /// If every whole iteration touches it: how many of the body's `exits` come before that is sure.
    pub sure_after: Option<usize>,
}

/// The stores to one track, merged.
#[derive(Clone, Copy)]
pub struct Store {
    pub value: NodeId,
    pub mask: NodeId,
    /// The position in the body of the first.
    pub position: usize,
}

impl Track {
    /// Whether it is read only under a condition, in lanes too narrow for AVX2 to mask.
    pub fn is_probed(&self) -> bool {
        let is_consecutive = self.step().map(i64::abs) == Some(self.stream.bytes);
        self.last_load.is_some() && self.sure_after.is_none() && self.ty.bits() < 32 && is_consecutive
    }

    /// The step in bytes, if it is a constant of a size that cannot make a distance wrap.
    pub fn step(&self) -> Option<i64> {
        self.stream.step.as_constant().filter(|step| step.unsigned_abs() < 1 << 20)
    }
}

pub struct Body<'e> {
    pub evolution: &'e Evolution<'e>,
    pub id: LoopId,
    pub mark: LoopMark,
    pub graph: Graph,
    pub tracks: Vec<Track>,
    /// The address of each load that is on no track.
    pub gathered: Vec<Operand>,
    /// What the tracks assume of narrow counters.
    pub assumptions: Vec<NoWrap>,
    /// The invariants that the tracks assume to be 1.
    pub unit_strides: Vec<Atom>,
    pub cycles: Vec<Cycle>,
    /// The variables whose cycles are narrower than they, each with whether it is the signed extension.
    pub narrowed: Vec<(Var, bool)>,
    /// The exits whose counts are known in front of the loop.
    pub trips: Vec<Trips>,
    /// The conditions under which the other exits are taken, in order. Those with no access between them are merged.
    pub exits: Vec<NodeId>,
    pub(super) nodes: FxHashMap<Var, NodeId>,
}

impl Body<'_> {
    /// The node of a variable of the loop.
    pub fn node_of(&self, var: Var) -> Option<NodeId> {
        self.nodes.get(&var).copied()
    }

    pub fn stores(&self) -> impl Iterator<Item = (usize, Store)> + '_ {
        self.tracks.iter().enumerate().filter_map(|(index, track)| Some((index, track.store?)))
    }

    /// The values that are stored or tested, and those that the cycles carry on, but for the `ignored` ones.
    pub fn roots(&self, ignored: &[Cycle]) -> Vec<NodeId> {
        let stored = self.stores().flat_map(|(_, store)| [store.value, store.mask]);
        let carried = self.cycles.iter().filter(|cycle| !ignored.contains(cycle)).map(|cycle| cycle.next);
        stored.chain(self.exits.iter().copied()).chain(carried).collect()
    }

    /// Puts an equal node in the place of `old`, wherever that is used.
    pub fn replace(&mut self, old: NodeId, new: NodeId) {
        let mut replaced = FxHashMap::from_iter([(old, new)]);
        self.graph.substitute(self.roots(&[]), &mut replaced);
        let stored = self
            .tracks
            .iter_mut()
            .flat_map(|track| &mut track.store)
            .flat_map(|store| [&mut store.value, &mut store.mask]);
        let carried = self.cycles.iter_mut().map(|cycle| &mut cycle.next);
        for id in stored.chain(&mut self.exits).chain(carried).chain(self.nodes.values_mut()) {
            *id = replaced.get(id).copied().unwrap_or(*id);
        }
    }

    /// Whether nothing in the loop but these cycles reads them.
    pub fn is_private(&self, cycles: &[Cycle]) -> bool {
        let read = self.graph.reachable(self.roots(cycles));
        !cycles.iter().any(|cycle| read.contains(&cycle.current))
    }

    /// Whether a track is read before it is known that the source would get that far.
    pub fn is_peeked(&self, track: &Track) -> bool {
        track.last_load.is_some() && track.sure_after.is_some_and(|passed| passed < self.exits.len())
    }

    /// Whether a step has to keep some track within one page.
    pub fn is_paged(&self) -> bool {
        !self.exits.is_empty() || self.tracks.iter().any(Track::is_probed)
    }

    /// The width of the narrowest value that is loaded, stored or carried.
    pub fn narrowest(&self) -> u32 {
        let is_source = |&id: &NodeId| matches!(self.graph[id], Node::Gather { .. } | Node::Carried(_));
        let sources = self.graph.reachable(self.roots(&[])).into_iter().filter(is_source).map(|id| self.graph.ty(id));
        let carried = self.cycles.iter().map(|cycle| self.graph.ty(cycle.current));
        let types = self.tracks.iter().map(|track| track.ty).chain(sources).chain(carried);
        types.map(Type::bits).min().unwrap_or(32)
    }

    /// How often the loop is sure to go round, if that is a constant.
    pub fn constant_count(&self) -> Option<u64> {
        self.trips.iter().filter_map(Trips::constant).min()
    }
}
