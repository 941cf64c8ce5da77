//! Moves values between widths, which changes how many lanes a register holds.

use super::{Lanes, REGISTER_BYTES};
use crate::ir::{Op, Operand, Type};
use crate::transform::vector::graph::{Graph, Node, NodeId, Range, int_type};

/// Makes the part of a value that has the given index.
type Source<'s, 'a, 'e> = &'s mut dyn FnMut(&mut Lanes<'a, 'e>, u32) -> Operand;

impl<'a, 'e> Lanes<'a, 'e> {
    /// One part, of type `ty`, of a cast.
    pub(super) fn convert(&mut self, op: Op, ty: Type, source: NodeId, index: u32) -> Operand {
        let from = self.body.graph.ty(source);
        match (op, &self.body.graph[source]) {
            (Op::Trunc, _) if self.can_pack(from) => self.truncate(source, ty.element(), index),
            (_, &Node::Load { track, mask: Graph::TRUE }) if from.bits() < ty.bits() => {
                let lanes = u32::from(ty.lanes);
                self.read_widened(track, index * lanes, op, ty)
            }
            _ => self.convert_parts(op, from, ty.element(), index, &mut |lanes, index| lanes.part(source, index)),
        }
    }

    fn convert_parts(&mut self, op: Op, from: Type, to: Type, index: u32, source: Source<'_, 'a, 'e>) -> Operand {
        let (ty, held) = (self.register(to), u32::from(self.register(from).lanes));
        let lanes = u32::from(ty.lanes);
        if lanes <= held {
            let whole = source(self, index * lanes / held);
            let piece = self.slice(whole, index * lanes % held, lanes);
            return self.cast(op, ty, piece);
        }
        let mut pieces = Vec::new();
        for part in index * lanes / held..(index + 1) * lanes / held {
            let whole = source(self, part);
            pieces.push(self.cast(op, to.with_lanes(held), whole));
        }
        self.combine(Op::Concat, &pieces)
    }

    /// So many lanes of a vector, from a multiple of that number on.
    pub fn slice(&mut self, vector: Operand, first: u32, lanes: u32) -> Operand {
        let half = u32::from(self.type_of(vector).lanes) / 2;
        if lanes > half {
            return vector;
        }
        let piece = self.op(if first < half { Op::LowHalf } else { Op::HighHalf }, &[vector]);
        self.slice(piece, first % half, lanes)
    }

    pub(super) fn resize_mask(&mut self, from: Type, to: Type, index: u32, source: Source<'_, 'a, 'e>) -> Operand {
        match from.bits() > to.bits() {
            true if self.can_pack(from) => self.pack(from, to, true, index, source),
            true => self.convert_parts(Op::Trunc, from, to, index, source),
            false => self.convert_parts(Op::SExt, from, to, index, source),
        }
    }

    fn can_pack(&self, from: Type) -> bool {
        from.bits() <= 32 && self.register(from).bytes() >= 16
    }

    /// Packing saturates. So a value that may not fit is masked first, and one that was clamped need not be.
    fn truncate(&mut self, mut source: NodeId, to: Type, index: u32) -> Operand {
        let graph = &mut self.body.graph;
        let signed = !graph.fits(source, to.bits(), false) && graph.fits(source, to.bits(), true);
        if !graph.fits(source, to.bits(), signed) {
            source = graph.op_with(Op::And, source, to.mask() as i64);
        }
        let limits = Range::full(to.bits(), signed);
        while let Some((op, &[inner, bound])) = graph.operation(source)
            && ((op == Op::SMin && graph.is(bound, limits.high as i64))
                || (op == Op::SMax && graph.is(bound, limits.low as i64)))
        {
            source = inner;
        }
        let from = graph.ty(source);
        self.pack(from, to, signed, index, &mut |lanes, index| lanes.part(source, index))
    }

    /// Narrows signed lanes with saturation, to the signed or the unsigned range.
    fn pack(&mut self, from: Type, to: Type, signed: bool, index: u32, source: Source<'_, 'a, 'e>) -> Operand {
        let ty = self.register(to);
        let count = u32::from(ty.lanes / self.register(from).lanes);
        let mut parts: Vec<Operand> = (index * count..(index + 1) * count).map(|part| source(self, part)).collect();
        if ty.bytes() < REGISTER_BYTES && self.register(from).bytes() == REGISTER_BYTES {
            parts =
                parts.into_iter().flat_map(|part| [Op::LowHalf, Op::HighHalf].map(|op| self.op(op, &[part]))).collect();
        }
        let mut bits = from.bits();
        while bits > to.bits() {
            bits /= 2;
            let op = if signed || bits > to.bits() { Op::PackSigned } else { Op::PackUnsigned };
            parts = parts.chunks(2).map(|pair| self.op(op, &[pair[0], pair[pair.len() - 1]])).collect();
        }
        if ty.bytes() < REGISTER_BYTES {
            return self.slice(parts[0], 0, ty.lanes.into());
        }
        // Each half of the register now holds the matching half of every source.
        let order = if count == 2 { [0, 1, 4, 5, 2, 3, 6, 7] } else { [0, 4, 1, 5, 2, 6, 3, 7] };
        self.permute(parts[0], |word| order[word])
    }

    /// Rearranges the eight 32-bit words of a register.
    pub fn permute(&mut self, vector: Operand, source: impl Fn(usize) -> u64) -> Operand {
        let ty = self.type_of(vector);
        let words = if ty.bits() == 32 { vector } else { self.regroup(vector, int_type(32)) };
        let indices = self.constants(Type::I32.with_lanes(8), source);
        let moved = self.op(Op::Permute, &[words, indices]);
        self.cast(Op::Bitcast, ty, moved)
    }

    /// Takes each byte from a place in the same 128 bits of `vector`, or makes it zero. Gives bytes.
    pub fn shuffle(&mut self, vector: Operand, source: impl Fn(usize) -> Option<usize>) -> Operand {
        let bytes = self.regroup(vector, Type::I8);
        let ty = self.type_of(bytes);
        if (0..ty.lanes.into()).all(|byte| source(byte) == Some(byte % 16)) {
            return bytes;
        }
        let control = self.constants(ty, |byte| source(byte).map_or(0x80, |place| place as u64));
        self.op(Op::Shuffle, &[bytes, control])
    }

    /// The lanes of a register of 16 or 32 bytes, last first.
    pub(super) fn reversed(&mut self, vector: Operand) -> Operand {
        let ty = self.type_of(vector);
        let mirror = |place: usize, size: usize, whole: usize| whole - size - place / size * size + place % size;
        if ty.bytes() == REGISTER_BYTES && ty.bits() >= 32 {
            return self.permute(vector, |word| mirror(word, ty.bits() as usize / 32, 8) as u64);
        }
        let mut bytes = self.shuffle(vector, |byte| Some(mirror(byte % 16, ty.bits() as usize / 8, 16)));
        if ty.bytes() == REGISTER_BYTES {
            let swapped = [Op::HighHalf, Op::LowHalf].map(|op| self.op(op, &[bytes]));
            bytes = self.op(Op::Concat, &swapped);
        }
        self.cast(Op::Bitcast, ty, bytes)
    }
}
