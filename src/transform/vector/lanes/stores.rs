//! Stores: consecutive, reversed, interleaved, masked, and lane by lane. None writes a byte that the source would not.

use super::loads::WINDOW;
use super::write::Write;
use super::{Lanes, REGISTER_BYTES};
use crate::ir::{Kind, Op, Operand, Type};
use crate::transform::vector::body::{Store, Track};
use crate::transform::vector::graph::Graph;

impl Lanes<'_, '_> {
    pub(super) fn store_all(&mut self) {
        let mut writes = Vec::new();
        let mut stores: Vec<(usize, Store)> = self.body.stores().collect();
        for (track, store) in stores.clone() {
            let whole = match self.full_group(track) {
                None if store.mask != Graph::TRUE && !self.can_mask(track) => {
                    self.plan_sparse(track, store, &mut writes);
                    vec![track]
                }
                Some(members) if members[0] == track && self.plan_packed(&members, &mut writes) => members,
                _ => continue,
            };
            stores.retain(|(track, _)| !whole.contains(track));
        }
        // Parts that cover the same iterations are made together, since they share what they are made of.
        let rounds = stores.iter().map(|&(track, _)| self.part_count(self.body.tracks[track].ty)).max().unwrap_or(0);
        for round in 0..rounds {
            for &(track, store) in &stores {
                let period = rounds / self.part_count(self.body.tracks[track].ty);
                if (round + 1) % period == 0 {
                    self.plan_part(track, store, round / period, &mut writes);
                }
            }
        }
        for write in writes {
            match write {
                Write::Plain { address, value } => self.inside().store(address, value),
                Write::Masked { address, value, mask } => {
                    self.inside().effect(Kind::MaskedStore, &[address, value, mask])
                }
                Write::Sparse(sparse) => self.write_sparse(&sparse),
            }
        }
    }

    /// The tracks, this one among them, whose stores fill each step without a gap, if it takes several. Lowest first.
    fn full_group(&self, track: usize) -> Option<Vec<usize>> {
        let size = self.body.tracks[track].stream.bytes;
        let is_written =
            |other: &Track| other.stream.bytes == size && other.store.is_some_and(|it| it.mask == Graph::TRUE);
        let group = self.group(track, is_written);
        let has_no_gap = size * group.len() as i64 == self.step(track)?.abs()
            && group.windows(2).all(|pair| pair[1].0 - pair[0].0 == size);
        let is_full = has_no_gap && group.len() > 1 && is_written(&self.body.tracks[track]);
        is_full.then(|| group.into_iter().map(|(_, member)| member).collect())
    }

    fn plan_part(&mut self, track: usize, store: Store, index: u32, writes: &mut Vec<Write>) {
        let element = self.body.tracks[track].ty;
        let step = self.step(track).expect("a store should have a constant step");
        let (ty, size) = (self.register(element), i64::from(element.bytes()));
        let (lanes, first) = (u32::from(ty.lanes), index * u32::from(ty.lanes));
        if step == size || (step == -size && ty.bytes() >= 16) {
            let value = self.value_part(store.value, index);
            let value = if step < 0 { self.reversed(value) } else { value };
            let address = self.address(track, Self::lowest(step, first, lanes));
            return writes.push(match store.mask {
                Graph::TRUE => Write::Plain { address, value },
                mask => Write::Masked { address, value, mask: self.access_mask(track, mask, index) },
            });
        }
        match self.full_group(track).filter(|_| ty.bytes() >= 16) {
            Some(members) if members[0] == track => self.plan_interleaved(&members, step, index, writes),
            Some(_) => {}
            None => {
                for lane in first..first + lanes {
                    let value = self.extract(store.value, lane);
                    writes.push(Write::Plain { address: self.address(track, step * i64::from(lane)), value });
                }
            }
        }
    }

    /// Writes one part of each of the tracks that together fill a step.
    fn plan_interleaved(&mut self, members: &[usize], step: i64, index: u32, writes: &mut Vec<Write>) {
        let element = self.body.tracks[members[0]].ty.as_int();
        let mut parts = Vec::new();
        for &member in members {
            let store = self.body.tracks[member].store.expect("a member should be stored");
            let part = self.value_part(store.value, index);
            parts.push(self.regroup(part, element));
        }
        let mixed =
            if step > 0 && parts.len().is_power_of_two() { self.zip(parts) } else { self.weave(&parts, step < 0) };

        // Each half of the mixed registers holds, one after another, what the same half of the parts becomes.
        let (ty, lanes) = (self.register(element), WINDOW as u32 / element.bytes());
        let halves: &[Op] = match ty.bytes() {
            REGISTER_BYTES if step > 0 => &[Op::LowHalf, Op::HighHalf],
            REGISTER_BYTES => &[Op::HighHalf, Op::LowHalf],
            _ => &[Op::Copy],
        };
        let pieces: Vec<Operand> = halves
            .iter()
            .flat_map(|&op| mixed.iter().map(move |&it| (op, it)))
            .map(|(op, it)| self.op(op, &[it]))
            .collect();
        let lowest = Self::lowest(step, index * u32::from(ty.lanes), lanes * halves.len() as u32);
        for (rank, pair) in (0..).zip(pieces.chunks(2)) {
            let value = self.combine(Op::Concat, pair);
            writes.push(Write::Plain { address: self.address(members[0], lowest + rank * 2 * WINDOW), value });
        }
    }

    /// Interleaves a power of two of registers within each 128 bits, by rounds of perfect shuffles.
    fn zip(&mut self, mut parts: Vec<Operand>) -> Vec<Operand> {
        for _ in 0..parts.len().ilog2() {
            let (low, high) = parts.split_at(parts.len() / 2);
            parts = low
                .iter()
                .zip(high)
                .flat_map(|(&a, &b)| [Op::ZipLow, Op::ZipHigh].map(|op| self.op(op, &[a, b])))
                .collect();
        }
        parts
    }

    /// Interleaves any number of registers within each 128 bits, with the last lane first if `backwards`.
    fn weave(&mut self, parts: &[Operand], backwards: bool) -> Vec<Operand> {
        let size = self.type_of(parts[0]).element().bytes() as usize;
        let mix = |rank: usize| {
            let mut pieces = Vec::new();
            for (member, &part) in parts.iter().enumerate() {
                let source = |byte: usize| {
                    let place = (rank * 16 + byte % 16) / size;
                    let lane = if backwards { 16 / size - 1 - place / parts.len() } else { place / parts.len() };
                    (place % parts.len() == member).then_some(lane * size + byte % size)
                };
                if (0..16).any(|byte| source(byte).is_some()) {
                    pieces.push(self.shuffle(part, source));
                }
            }
            let bytes = self.combine(Op::Or, &pieces);
            self.regroup(bytes, Type::I8)
        };
        (0..parts.len()).map(mix).collect()
    }
}
