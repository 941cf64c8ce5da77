//! Loads: consecutive, reversed, interleaved, masked, and lane by lane.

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
        self.op_with(Op::Add, base, constant.wrapping_add(offset))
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
        match self.masked_access(track, mask, index) {
            Some(operands) if !self.is_peeking() => {
                let loaded = self.once(self.current_block(), Kind::MaskedLoad, ty, &operands);
                if self.body.tracks[track].step() < Some(0) { self.reversed(loaded) } else { loaded }
            }
            _ => self.refused(ty, "AVX2 cannot mask a load that is made under a condition"),
        }
    }

    /// The address and the mask for one part of a track, if AVX2 can mask it.
    pub(super) fn masked_access(&mut self, track: usize, mask: NodeId, index: u32) -> Option<[Operand; 2]> {
        let ty = self.register(self.body.tracks[track].ty);
        let step = self.body.tracks[track].step().filter(|step| step.abs() == i64::from(ty.element().bytes()))?;
        if ty.bits() < 32 || ty.bytes() < 16 {
            return None;
        }
        let lanes = u32::from(ty.lanes);
        let lowered = self.body.graph.lower(mask);
        let mask = self.mask(lowered, ty.bits(), index);
        let address = self.address(track, Self::lowest(step, index * lanes, lanes));
        Some([address, if step < 0 { self.reversed(mask) } else { mask }])
    }

    /// Reads the lanes of a track from `first` on, and casts them to `ty` by `op`.
    pub(super) fn read_widened(&mut self, track: usize, first: u32, op: Op, ty: Type) -> Operand {
        let Track { ty: element, sure_after, .. } = self.body.tracks[track];
        let (step, size) = (self.body.tracks[track].step(), i64::from(element.bytes()));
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
            // The shuffles that part the tracks can as well put in the zeros.
            Some(step)
                if op == Op::ZExt
                    && let Some(wide) = self.read_windows(track, step, first, ty) =>
            {
                return wide;
            }
            Some(step) if let Some(loaded) = self.read_windows(track, step, first, narrow) => loaded,
            _ => self.read_lanes(track, first, narrow),
        };
        self.cast(op, ty, loaded)
    }

    fn read_bytes(&mut self, track: usize, offset: i64, ty: Type) -> Operand {
        let kind = if self.is_peeking() { Kind::Peek } else { Kind::Load { volatile: false } };
        let address = self.address(track, offset);
        self.once(self.current_block(), kind, ty, &[address])
    }

    /// Reads an interleaved track by shuffling it out of 16-byte windows, which its group shares. The lanes of `ty`
    /// may be wider than the track. No window reaches past the first or the last byte that the step reads.
    fn read_windows(&mut self, track: usize, step: i64, first: u32, ty: Type) -> Option<Operand> {
        let own = &self.body.tracks[track];
        let is_read = |other: &Track| {
            other.last_load.is_some()
                && other.sure_after.is_some()
                && self.body.is_peeked(other) == self.body.is_peeked(own)
        };
        let group = self.group(track, is_read);
        let end = group.iter().map(|&(distance, index)| distance + self.body.tracks[index].stream.bytes).max()?;
        let covered = |first: u32, lanes: u32| -> Range<i64> {
            let lowest = Self::lowest(step, first, lanes);
            lowest + group[0].0..lowest + step.abs() * i64::from(lanes - 1) + end
        };
        let (size, width) = (own.stream.bytes as usize, ty.element().bytes() as usize);
        let (halves, lanes) = (ty.bytes().div_ceil(16), u32::from(ty.lanes).min(16 / width as u32));
        let (whole, span) = (covered(0, self.count), covered(0, lanes));
        let windows = (span.end - span.start + WINDOW - 1) / WINDOW;
        if whole.end - whole.start < WINDOW || windows > lanes.into() {
            return None;
        }
        let mut pieces = Vec::new();
        for window in 0..windows {
            let ideal = |half: usize| covered(first + half as u32 * lanes, lanes).start + window * WINDOW;
            let starts = [0, 1].map(|half| ideal(half).min(whole.end - WINDOW));
            let source = |byte: usize| {
                let (half, lane, within) = (byte / 16, byte % 16 / width, byte % width);
                let offset = step * (i64::from(first) + (half * lanes as usize + lane) as i64) + within as i64;
                let is_here = (ideal(half)..ideal(half) + WINDOW).contains(&offset);
                (is_here && within < size && lane < lanes as usize).then(|| (offset - starts[half]) as usize)
            };
            if (0..16).any(|byte| source(byte).is_some()) {
                let loaded = self.read_halves(track, &starts[..halves as usize]);
                pieces.push(self.shuffle(loaded, source));
            }
        }
        let bytes = self.combine(Op::Or, &pieces);
        let whole = self.regroup(bytes, ty.element());
        Some(self.slice(whole, 0, ty.lanes.into()))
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
