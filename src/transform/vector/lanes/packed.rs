//! Neighbouring stores whose values are computed alike, as in a loop unrolled by hand or over the channels of a pixel.
//! They are computed as they lie in memory, which saves parting the fields and joining them again.

use rustc_hash::FxHashMap;

use super::loads::WINDOW;
use super::write::Write;
use super::{Lanes, REGISTER_BYTES};
use crate::ir::{Const, Op, Operand, Type};
use crate::transform::vector::body::Body;
use crate::transform::vector::graph::{Graph, Node, NodeId, Operands};

/// What all members share is computed once for each of them, so it has to be small.
const LARGEST_SHARED: usize = 6;

/// Merges lowered nodes of one shape into one whose leaves are packed.
struct Packer<'b, 'e> {
    body: &'b mut Body<'e>,
    known: FxHashMap<Vec<NodeId>, Option<NodeId>>,
}

impl Packer<'_, '_> {
    fn pack(&mut self, members: Vec<NodeId>) -> Option<NodeId> {
        if let Some(&known) = self.known.get(&members) {
            return known;
        }
        let packed = self.pack_new(&members);
        self.known.insert(members, packed);
        packed
    }

    fn pack_new(&mut self, members: &[NodeId]) -> Option<NodeId> {
        let graph = &self.body.graph;
        let (ty, is_shared) = (graph.ty(members[0]), members.iter().all(|&member| member == members[0]));
        if is_shared && graph.is_uniform(members[0]) {
            return Some(members[0]);
        }
        let is_slow = |node: &Node| matches!(node, Node::Op(Op::FDiv | Op::FSqrt, _));
        let is_costly =
            is_shared && (graph.reachable([members[0]]).len() > LARGEST_SHARED || graph.contains(members[0], is_slow));
        if is_costly || members.iter().any(|&member| graph.ty(member) != ty) {
            return None;
        }
        if ty != Type::I1 && self.is_leaf(members) {
            return Some(self.body.graph.add(Node::Packed(members.to_vec()), ty));
        }
        let operations: Vec<(Op, Operands)> =
            members.iter().map(|&member| graph.open_operation(member)).collect::<Option<_>>()?;
        let (op, arity) = (operations[0].0, operations[0].1.len());
        let is_signed_sum = operations.iter().all(|operation| matches!(operation.0, Op::FAdd | Op::FSub));
        let is_mixed = operations.iter().any(|operation| operation.0 != op);
        if is_mixed && !is_signed_sum {
            return None;
        }
        let mut operands: Operands =
            (0..arity).map(|at| self.pack(operations.iter().map(|it| it.1[at]).collect())).collect::<Option<_>>()?;
        let graph = &mut self.body.graph;
        let needs_one_operand =
            op.is_division() || (ty.bits() < 32 && matches!(op, Op::Shl | Op::LShr | Op::AShr | Op::RotL));
        if needs_one_operand && !graph.is_uniform(operands[1]) {
            return None;
        }
        if is_mixed {
            let sign = |operation: &(Op, Operands)| {
                Const::new(ty.as_int(), u64::from(operation.0 == Op::FSub) << (ty.bits() - 1))
            };
            let signs = operations.iter().map(|operation| graph.literal(sign(operation))).collect();
            let sides =
                [graph.compute(Op::Bitcast, ty.as_int(), &[operands[1]]), graph.add(Node::Packed(signs), ty.as_int())];
            let flipped = graph.op(Op::Xor, &sides);
            operands[1] = graph.compute(Op::Bitcast, ty, &[flipped]);
        }
        Some(graph.add(Node::Op(if is_mixed { Op::FAdd } else { op }, operands), ty))
    }

    /// Whether each is an invariant, or a load that lies close to the others.
    fn is_leaf(&self, members: &[NodeId]) -> bool {
        let Body { graph, tracks, .. } = &*self.body;
        let mut anchor = None;
        members.iter().all(|&member| match graph[member] {
            Node::Load { track, mask: Graph::TRUE } if let Some(step) = tracks[track].step() => {
                let distance = tracks[track].stream.distance_from(&tracks[*anchor.get_or_insert(track)].stream);
                let farthest = 2 * members.len() as i64 * tracks[track].stream.bytes;
                tracks[track].sure_after.is_some()
                    && distance.is_some_and(|it| it.abs() < step.abs() && step.abs() <= farthest)
            }
            _ => graph.is_uniform(member),
        })
    }
}

impl Lanes<'_, '_> {
    /// Plans the stores to tracks that together fill a step, and says whether they could be packed.
    pub(super) fn plan_packed(&mut self, tracks: &[usize], writes: &mut Vec<Write>) -> bool {
        let (count, fields) = (self.count, tracks.len() as u32);
        let narrowest = self.body.narrowest();
        if count * narrowest / 8 * fields < 16 || self.step(tracks[0]) < Some(0) {
            return false;
        }
        let stored: Vec<NodeId> =
            tracks.iter().filter_map(|&track| self.body.tracks[track].store).map(|store| store.value).collect();
        let members = stored.into_iter().map(|value| self.body.graph.lower(value)).collect();
        let Some(packed) = (Packer { body: self.body, known: FxHashMap::default() }).pack(members) else {
            return false;
        };
        // Three or five fields fill whole registers only if one does, even in the types that they pass through.
        let narrowest = narrowest.min(self.body.graph.narrowest_within(packed));
        if !fields.is_power_of_two() && count * narrowest / 8 < REGISTER_BYTES {
            return false;
        }

        // For a while there are more lanes than iterations, and parts of another length.
        let plain_parts = std::mem::take(&mut self.parts);
        self.count = count * fields;
        for index in 0..self.part_count(self.body.graph.ty(packed)) {
            let value = self.part(packed, index);
            let address = self.address(tracks[0], i64::from(index * self.type_of(value).bytes()));
            writes.push(Write::Plain { address, value });
        }
        (self.count, self.parts) = (count, plain_parts);
        true
    }

    /// One part of a packed leaf.
    pub(super) fn packed(&mut self, members: &[NodeId], ty: Type, index: u32) -> Operand {
        let first = index as usize * usize::from(ty.lanes);
        let zero = Const::new(ty.element(), 0).into();
        let mut scalar = |member| if self.body.graph.is_uniform(member) { self.uniform(member) } else { zero };
        let scalars: Vec<Operand> =
            (first..first + usize::from(ty.lanes)).map(|lane| scalar(members[lane % members.len()])).collect();
        let invariants = match scalars.iter().map(|scalar| scalar.constant()).collect::<Option<Vec<Const>>>() {
            Some(constants) => self.constants(ty, |lane| constants[lane].bits),
            None => self.before().op(Op::Vector, &scalars),
        };
        let track_of =
            |&member: &NodeId| if let Node::Load { track, .. } = self.body.graph[member] { Some(track) } else { None };
        let tracks: Vec<Option<usize>> = members.iter().map(track_of).collect();
        let Some(&anchor) = tracks.iter().flatten().next() else { return invariants };
        let loaded = self.read_packed(anchor, &tracks, ty, first);
        if tracks.iter().all(Option::is_some) {
            return loaded;
        }
        let sides = [loaded, invariants].map(|side| self.cast(Op::Bitcast, ty.as_int(), side));
        let merged = self.op(Op::Or, &sides);
        self.cast(Op::Bitcast, ty, merged)
    }

    /// Reads the lanes from `first` on, which take the tracks in turn. A lane without one is zero.
    fn read_packed(&mut self, anchor: usize, tracks: &[Option<usize>], ty: Type, first: usize) -> Operand {
        let streams = &self.body.tracks;
        let distances: Vec<Option<i64>> =
            tracks.iter().map(|&it| streams[it?].stream.distance_from(&streams[anchor].stream)).collect();
        let (step, size) =
            (self.step(anchor).expect("a packed load should have a constant step"), ty.element().bytes() as usize);
        let source = |byte: usize| {
            let lane = first + byte / size;
            Some(step * (lane / tracks.len()) as i64 + distances[lane % tracks.len()]? + (byte % size) as i64)
        };
        if let Some(start) =
            source(0).filter(|start| (0..ty.bytes()).all(|byte| source(byte as usize) == Some(start + i64::from(byte))))
        {
            return self.read_bytes(anchor, start, ty);
        }
        let extent = distances
            .iter()
            .flatten()
            .fold(self.extent(anchor), |it, &at| it.start.min(at)..it.end.max(at + size as i64));
        let bounds = Self::swept(extent, step, self.count / tracks.len() as u32);
        let start_of = |half: u32| {
            let offsets = || (0..16).filter_map(|byte| source(half as usize * 16 + byte));
            let (low, high) = (offsets().min().unwrap_or(bounds.start), offsets().max().unwrap_or(bounds.start));
            // Other leaves are likely to want the same window, if it is one of the regular ones.
            let regular = low - (low - bounds.start) % WINDOW;
            if high < regular + WINDOW { regular } else { low }
        };
        let starts: Vec<i64> = (0..ty.bytes() / 16).map(start_of).collect();
        match self.read_windows(anchor, &starts, bounds, source) {
            Some(bytes) => self.cast(Op::Bitcast, ty, bytes),
            None if (0..ty.bytes()).all(|byte| source(byte as usize).is_none()) => Const::new(ty, 0).into(),
            None => self.refused(ty, "its fields fill too little of a register"),
        }
    }
}
