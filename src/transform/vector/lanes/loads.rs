//! Loads: consecutive, reversed, interleaved, masked, and lane by lane.

use std::collections::BTreeSet;
use std::ops::Range;

use rustc_hash::FxHashMap;

use super::{Lanes, REGISTER_BYTES};
use crate::ir::{Kind, Op, Operand, Type};
use crate::transform::vector::body::Track;
use crate::transform::vector::graph::{Graph, Node, NodeId};

/// The bytes that one shuffle can choose from.
pub const WINDOW: i64 = 16;

impl Lanes<'_, '_> {
    /// The address `offset` bytes from where a track is in the first lane of the step.
    pub(super) fn address(&mut self, track: usize, offset: i64) -> Operand {
        let stream = self.body.tracks[track].stream.clone();
        let constant = stream.start.constant_term();
        let origin = self.affine(self.blocks.before, &(&stream.start - &constant.into()), &stream.step, self.first);
        let step = self.invariant(&stream.step);
        let travel = if stream.step.is_zero() { step } else { self.op(Op::Mul, &[self.counter, step]) };
        let base = self.op(Op::Add, &[origin, travel]);
        let skew = stream.step.constant_term().wrapping_mul(self.mirror.unwrap_or(0).into());
        self.op_with(Op::Add, base, constant.wrapping_add(skew).wrapping_add(offset))
    }

    /// How many bytes a track moves from one lane to the next, if that is a constant.
    pub(super) fn step(&self, track: usize) -> Option<i64> {
        self.body.tracks[track].step().map(|step| if self.mirror.is_some() { -step } else { step })
    }

    /// The offset of the lowest of `lanes` lanes of a track with a constant step, from the lane `first` on.
    pub(super) fn lowest(step: i64, first: u32, lanes: u32) -> i64 {
        step * i64::from(if step < 0 { first + lanes - 1 } else { first })
    }

    /// The tracks that pass `test` and lie within one step with this one, each with its distance from it, in order.
    pub(super) fn group(&self, track: usize, test: impl Fn(&Track) -> bool) -> Vec<(i64, usize)> {
        let own = &self.body.tracks[track];
        let mut family: Vec<(i64, usize)> = (self.body.tracks.iter().enumerate())
            .filter_map(|(index, other)| Some((other.stream.distance_from(&own.stream)?, index)))
            .filter(|&(_, index)| index == track || test(&self.body.tracks[index]))
            .collect();
        family.sort_unstable();
        let (lowest, size) = (family[0].0, own.step().map_or(1, |step| step.abs().max(1)));
        family.retain(|&(distance, _)| (distance - lowest) / size == -lowest / size);
        family
    }

    /// Whether some lanes may belong to iterations that the source does not reach.
    fn is_peeking(&self) -> bool {
        self.passed < self.body.exits.len()
    }

    pub(super) fn load(&mut self, track: usize, mask: NodeId, index: u32) -> Operand {
        let ty = self.register(self.body.tracks[track].ty);
        let first = index * u32::from(ty.lanes);
        if mask == Graph::TRUE {
            return self.read_widened(track, first, Op::Copy, ty);
        }
        let is_probed = self.body.tracks[track].is_probed() && ty.bytes() >= 16;
        let Some(step) = self.step(track).filter(|_| (is_probed || self.can_mask(track)) && !self.is_peeking()) else {
            return self.refused(ty, "AVX2 cannot mask a load that is made under a condition");
        };
        let operands =
            [self.address(track, Self::lowest(step, first, ty.lanes.into())), self.access_mask(track, mask, index)];
        let loaded = if is_probed {
            self.probe(operands, ty)
        } else {
            self.once(self.current_block(), Kind::MaskedLoad, ty, &operands)
        };
        if step < 0 { self.reversed(loaded) } else { loaded }
    }

    /// Stands in for a masked load that lies within a page. If any lane is on, the source touches that page and all
    /// can be peeked at. If none is, a table is read instead.
    fn probe(&mut self, [address, mask]: [Operand; 2], ty: Type) -> Operand {
        let bytes = self.regroup(mask, Type::I8);
        let bits = self.op(Op::SignBits, &[bytes]);
        let choice = [self.op_with(Op::Ne, bits, 0), address, self.table(&[0; REGISTER_BYTES as usize])];
        let address = self.op(Op::Select, &choice);
        self.once(self.current_block(), Kind::Peek, ty, &[address])
    }

    /// Whether AVX2 has a masked load and store for a track.
    pub(super) fn can_mask(&self, track: usize) -> bool {
        let Track { ty, stream, .. } = &self.body.tracks[track];
        ty.bits() >= 32 && self.register(*ty).bytes() >= 16 && self.step(track).map(i64::abs) == Some(stream.bytes)
    }

    /// The mask for one part of a track, in the order of memory.
    pub(super) fn access_mask(&mut self, track: usize, condition: NodeId, index: u32) -> Operand {
        let lowered = self.body.graph.lower(condition);
        let mask = self.mask(lowered, self.body.tracks[track].ty.bits(), index);
        if self.step(track) < Some(0) { self.reversed(mask) } else { mask }
    }

    /// Reads the lanes of a track from `first` on, and casts them to `ty` by `op`.
    pub(super) fn read_widened(&mut self, track: usize, first: u32, op: Op, ty: Type) -> Operand {
        let Track { ty: element, sure_after, .. } = self.body.tracks[track];
        let (step, size) = (self.step(track), i64::from(element.bytes()));
        let narrow = element.with_lanes(ty.lanes.into());
        if sure_after.is_none_or(|needed| needed > self.passed) {
            return self.refused(ty, "an exit depends on a load that the source may not make");
        }
        let loaded = match step {
            Some(0) => {
                let address = self.address(track, 0);
                let scalar = self.once(self.current_block(), Kind::Load { volatile: false }, element, &[address]);
                self.cast(Op::Splat, narrow, scalar)
            }
            Some(step) if step == size => self.read_bytes(track, step * i64::from(first), narrow),
            Some(step) if step == -size && narrow.bytes() == REGISTER_BYTES && size >= 4 => {
                let loaded = self.read_bytes(track, Self::lowest(step, first, ty.lanes.into()), narrow);
                self.reversed(loaded)
            }
            // The shuffles that part the tracks can as well make room for the extension.
            Some(step)
                if matches!(op, Op::ZExt | Op::SExt)
                    && let Some(wide) = self.read_interleaved(track, step, first, ty, op == Op::SExt) =>
            {
                return wide;
            }
            Some(step) if let Some(loaded) = self.read_interleaved(track, step, first, narrow, false) => loaded,
            _ => self.read_lanes(track, first, narrow),
        };
        self.cast(op, ty, loaded)
    }

    pub(super) fn read_bytes(&mut self, track: usize, offset: i64, ty: Type) -> Operand {
        let kind = if self.is_peeking() { Kind::Peek } else { Kind::Load { volatile: false } };
        let address = self.address(track, offset);
        self.once(self.current_block(), kind, ty, &[address])
    }

    /// The offsets that a track and the others that are read beside it cover in lane 0.
    pub(super) fn extent(&self, track: usize) -> Range<i64> {
        let is_peeked = self.body.is_peeked(&self.body.tracks[track]);
        let group = self.group(track, |it| {
            it.last_load.is_some() && it.sure_after.is_some() && self.body.is_peeked(it) == is_peeked
        });
        let ends = group.iter().map(|&(distance, index)| distance + self.body.tracks[index].stream.bytes);
        group[0].0..ends.max().unwrap_or(0)
    }

    /// Reads an interleaved track into lanes of `ty`, which may be wider than it.
    fn read_interleaved(&mut self, track: usize, step: i64, first: u32, ty: Type, signed: bool) -> Option<Operand> {
        let (size, width) = (self.body.tracks[track].stream.bytes as usize, ty.element().bytes() as usize);
        let (lanes, extent) = (u32::from(ty.lanes).min(16 / width as u32), self.extent(track));
        // A signed value goes to the top of its lane, and is shifted down. Lanes of 64 bits have no such shift.
        let padding = if signed { width - size } else { 0 };
        if step.abs() > WINDOW || (signed && width == 8) {
            return None;
        }
        let source = |byte: usize| {
            let (lane, within) = (byte / width, (byte % width).checked_sub(padding)?);
            (within < size && lane < ty.lanes.into()).then(|| step * (i64::from(first) + lane as i64) + within as i64)
        };
        let starts: Vec<i64> = (0..ty.bytes().div_ceil(16))
            .map(|half| Self::lowest(step, first + half * lanes, lanes) + extent.start)
            .collect();
        let bytes = self.read_windows(track, &starts, Self::swept(extent, step, self.count), source)?;
        let whole = self.regroup(bytes, ty.element());
        let loaded = self.slice(whole, 0, ty.lanes.into());
        Some(if signed { self.op_with(Op::AShr, loaded, padding as i64 * 8) } else { loaded })
    }

    /// The offsets that an extent covers in so many lanes.
    pub(super) fn swept(extent: Range<i64>, step: i64, lanes: u32) -> Range<i64> {
        let travel = step * i64::from(lanes - 1);
        extent.start + travel.min(0)..extent.end + travel.max(0)
    }

    /// Fills a register with the bytes at the offsets that `source` gives, or with zeros. Each 128 bits are shuffled
    /// out of a row of 16-byte windows from one of `starts` on. No window leaves `bounds`, so none touches a new page.
    pub(super) fn read_windows(
        &mut self,
        track: usize,
        starts: &[i64],
        bounds: Range<i64>,
        source: impl Fn(usize) -> Option<i64>,
    ) -> Option<Operand> {
        let window_of = |byte: usize| Some((source(byte)? - starts[byte / 16]) / WINDOW);
        let windows: BTreeSet<i64> = (0..starts.len() * 16).filter_map(window_of).collect();
        if bounds.end - bounds.start < WINDOW || windows.is_empty() {
            return None;
        }
        let mut pieces = Vec::new();
        for window in windows {
            let offsets: Vec<i64> =
                starts.iter().map(|start| (start + window * WINDOW).min(bounds.end - WINDOW)).collect();
            let loaded = self.read_halves(track, &offsets);
            let place = |byte| {
                source(byte).filter(|_| window_of(byte) == Some(window)).map(|at| (at - offsets[byte / 16]) as usize)
            };
            pieces.push(self.shuffle(loaded, place));
        }
        Some(self.combine(Op::Or, &pieces))
    }

    fn read_halves(&mut self, track: usize, offsets: &[i64]) -> Operand {
        if matches!(offsets, [low, high] if low + WINDOW == *high) {
            return self.read_bytes(track, offsets[0], Type::I8.with_lanes(REGISTER_BYTES));
        }
        let halves: Vec<Operand> =
            offsets.iter().map(|&offset| self.read_bytes(track, offset, Type::I8.with_lanes(16))).collect();
        self.combine(Op::Concat, &halves)
    }

    fn read_lanes(&mut self, track: usize, first: u32, ty: Type) -> Operand {
        let node = self.body.graph.add(Node::Load { track, mask: Graph::TRUE }, ty.element());
        self.assemble(ty, first, |lanes, lane| lanes.in_lane(node, lane, &mut FxHashMap::default()))
    }

    /// Loads from computed addresses. They are computed again in scalars if that needs no carried value.
    pub(super) fn gather(&mut self, address: NodeId, ty: Type, index: u32) -> Operand {
        let needs_vectors = |node: &Node| {
            matches!(node, Node::Carried(_)) || matches!(node, Node::Load { mask, .. } if *mask != Graph::TRUE)
        };
        let extracts = self.body.graph.contains(address, needs_vectors);
        self.assemble(ty, index * u32::from(ty.lanes), |lanes, lane| {
            let address = if extracts {
                lanes.extract(address, lane)
            } else {
                lanes.in_lane(address, lane, &mut FxHashMap::default())
            };
            lanes.once(lanes.current_block(), Kind::Load { volatile: false }, ty.element(), &[address])
        })
    }

    /// A vector of scalar loads, which only the source's own iterations may make.
    fn assemble(&mut self, ty: Type, first: u32, load: impl Fn(&mut Self, u32) -> Operand) -> Operand {
        if self.is_peeking() {
            return self.refused(ty, "an exit depends on loads that lie far apart");
        }
        let scalars: Vec<Operand> = (first..first + u32::from(ty.lanes)).map(|lane| load(self, lane)).collect();
        self.op(Op::Vector, &scalars)
    }
}
