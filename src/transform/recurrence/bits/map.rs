//! Computes a map that is linear over GF(2), a byte of input at a time: by a shift where the byte only moves, and
//! otherwise by a table.

use super::machine::{Input, Source};
use super::word::Bit;
use crate::ir::{Builder, Const, Op, Operand, Place, TableId, Type};

const MIRROR_SIZE: usize = 12;

/// What each bit of a byte adds to the result.
type Columns = [u64; 8];

/// The bits `mask` of an input, moved up by `distance`.
struct Move {
    input: usize,
    mask: u64,
    distance: i32,
}

/// Bytes that add the same columns share a lookup, at the exclusive or of them all.
struct Lookup {
    columns: Columns,
    /// Each is an input and a shift.
    bytes: Vec<(usize, u32)>,
}

pub struct Map {
    ty: Type,
    constant: u64,
    moves: Vec<Move>,
    lookups: Vec<Lookup>,
    /// For a result with just one bit that varies: that bit, and the bits of each input whose parity it is.
    parity: Option<(u32, Vec<u64>)>,
    /// For each input that is only mirrored: that input, its bits, and the place that its bit 0 goes to.
    mirrors: Vec<(usize, u64, u32)>,
    /// The inputs that are not in memory, which a loop has to wait for.
    late: Vec<bool>,
}

/// What input bit number `member` adds to a linear word.
pub fn column(word: &[Bit], member: u32) -> u64 {
    word.iter()
        .rev()
        .fold(0, |column, bit| column << 1 | u64::from(matches!(bit, Bit::Sum(set, _) if set.contains(member))))
}

/// The value of a linear word when all the inputs are zero.
pub fn constant_term(word: &[Bit]) -> u64 {
    word.iter().rev().fold(0, |value, bit| value << 1 | u64::from(matches!(bit, Bit::Sum(_, true))))
}

/// Sees bits that each go from place `k` to place `axis - k`. Returns them, and the axis.
fn mirror(columns: &[u64]) -> Option<(u64, u32)> {
    let used = || (0u32..).zip(columns).filter(|&(_, &column)| column != 0);
    let axis = used().next().map(|(at, column)| at + column.ilog2()).filter(|&axis| axis < 64)?;
    let mask = used().fold(0u64, |mask, (at, _)| mask | 1 << at);
    (mask.count_ones() >= 4 && used().all(|(at, &column)| at <= axis && column == 1 << (axis - at)))
        .then_some((mask, axis))
}

/// Swaps ever smaller groups of bits, which unlike a table suits vector lanes.
fn emit_mirror(builder: &mut Builder, value: Operand, mask: u64, axis: u32) -> Operand {
    let ty = [Type::I8, Type::I16, Type::I32].into_iter().find(|ty| axis < ty.bits()).unwrap_or(Type::I64);
    let value = builder.resize(value, ty, false);
    let mut bits = builder.op_with(Op::And, value, mask as i64);
    if ty != Type::I8 {
        bits = builder.op(Op::Bswap, &[bits]);
    }
    for size in [4, 2, 1] {
        let lower = (u64::MAX / ((1 << size) + 1)) as i64;
        let (low, lowered) = (builder.op_with(Op::And, bits, lower), builder.op_with(Op::LShr, bits, size));
        let sides = [builder.op_with(Op::Shl, low, size), builder.op_with(Op::And, lowered, lower)];
        bits = builder.op(Op::Or, &sides);
    }
    builder.op_with(Op::LShr, bits, (ty.bits() - 1 - axis).into())
}

impl Map {
    /// `word` must be linear.
    pub fn new(word: &[Bit], ty: Type, inputs: &[Input]) -> Map {
        let late = inputs.iter().map(|input| matches!(input.source, Source::Value(_))).collect();
        let mut map = Map {
            ty,
            constant: constant_term(word),
            moves: Vec::new(),
            lookups: Vec::new(),
            parity: None,
            mirrors: Vec::new(),
            late,
        };
        let columns = |input: &Input| (0..input.ty.bits()).map(|at| column(word, input.first + at)).collect();
        let columns: Vec<Vec<u64>> = inputs.iter().map(columns).collect();
        let varying = columns.iter().flatten().fold(0, |all, column| all | column);
        if varying.is_power_of_two() {
            let mask =
                |columns: &Vec<u64>| columns.iter().rev().fold(0, |mask, &column| mask << 1 | u64::from(column != 0));
            map.parity = Some((varying.ilog2(), columns.iter().map(mask).collect()));
            return map;
        }
        for (input, columns) in columns.iter().enumerate() {
            if let Some((mask, axis)) = mirror(columns) {
                map.mirrors.push((input, mask, axis));
                continue;
            }
            for (byte, shift) in columns.chunks(8).zip((0..).step_by(8)) {
                map.add_byte(input, shift, std::array::from_fn(|at| byte.get(at).copied().unwrap_or(0)));
            }
        }
        map
    }

    fn add_byte(&mut self, input: usize, shift: u32, columns: Columns) {
        let used = || (shift..).zip(columns).filter(|&(_, column)| column != 0);
        let Some(distance) = used().next().map(|(at, column)| column.ilog2() as i32 - at as i32) else { return };
        if used().all(|(at, column)| column.is_power_of_two() && column.ilog2() as i32 == at as i32 + distance) {
            let mask = used().fold(0, |mask, (at, _)| mask | 1 << at);
            match self.moves.iter_mut().find(|known| (known.input, known.distance) == (input, distance)) {
                Some(known) => known.mask |= mask,
                None => self.moves.push(Move { input, mask, distance }),
            }
        } else {
            match self.lookups.iter_mut().find(|known| known.columns == columns) {
                Some(known) => known.bytes.push((input, shift)),
                None => self.lookups.push(Lookup { columns, bytes: vec![(input, shift)] }),
            }
        }
    }

    pub fn table_bytes(&self) -> usize {
        self.lookups.len() * 256 * self.ty.bytes() as usize
    }

    /// About how many instructions it takes.
    pub fn size(&self) -> usize {
        let lookups: usize = self.lookups.iter().map(|lookup| 1 + 2 * lookup.bytes.len()).sum();
        lookups
            + 2 * self.moves.len()
            + MIRROR_SIZE * self.mirrors.len()
            + self.parity.as_ref().map_or(0, |(_, masks)| 2 + masks.len())
    }

    pub fn emit(&self, builder: &mut Builder, inputs: &[Operand]) -> Operand {
        let mut early = Operand::from(Const::new(self.ty, self.constant));
        let mut late = Vec::new();
        let mut add = |builder: &mut Builder, term: Operand, is_late: bool| {
            let term = builder.resize(term, self.ty, false);
            if is_late { late.push(term) } else { early = builder.op(Op::Xor, &[early, term]) }
        };
        if let Some((position, masks)) = &self.parity {
            let folded = inputs.iter().zip(masks).fold(Operand::int(Type::I64, 0), |folded, (&input, &mask)| {
                let bits = field(builder, input, 0, mask);
                builder.op(Op::Xor, &[folded, bits])
            });
            let count = builder.op(Op::Popcnt, &[folded]);
            let parity = builder.op_with(Op::And, count, 1);
            let term = builder.op_with(Op::Shl, parity, (*position).into());
            add(builder, term, true);
        }
        for &Move { input, mask, distance } in &self.moves {
            let down = (-distance).max(0) as u32;
            let bits = field(builder, inputs[input], down, mask >> down);
            let term = builder.op_with(Op::Shl, bits, distance.max(0).into());
            add(builder, term, self.late[input]);
        }
        for &(input, mask, axis) in &self.mirrors {
            let term = emit_mirror(builder, inputs[input], mask, axis);
            add(builder, term, self.late[input]);
        }
        let mut tables = None;
        for (number, lookup) in self.lookups.iter().enumerate() {
            let index = lookup.bytes.iter().fold(Operand::int(Type::I64, 0), |index, &(input, shift)| {
                let byte = field(builder, inputs[input], shift, 0xff);
                builder.op(Op::Xor, &[index, byte])
            });
            let size = i64::from(self.ty.bytes());
            let tables = *tables.get_or_insert_with(|| table(builder, self.tables()));
            let offset = builder.op_with(Op::Mul, index, size);
            let address = builder.op(Op::Add, &[tables, offset]);
            let address = builder.op_with(Op::Add, address, number as i64 * 256 * size);
            let term = builder.load(self.ty, address);
            add(builder, term, lookup.bytes.iter().any(|&(input, _)| self.late[input]));
        }
        late.push(early);
        while late.len() > 1 {
            late =
                late.chunks(2).map(|pair| if let [only] = pair { *only } else { builder.op(Op::Xor, pair) }).collect();
        }
        late[0]
    }

    fn tables(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        for lookup in &self.lookups {
            let mut entries = vec![0u64];
            for column in lookup.columns {
                entries.extend(entries.clone().into_iter().map(|entry| entry ^ column));
            }
            entries.iter().for_each(|entry| bytes.extend(&entry.to_le_bytes()[..self.ty.bytes() as usize]));
        }
        bytes
    }
}

/// `(value >> shift) & mask`, as an `i64`.
fn field(builder: &mut Builder, value: Operand, shift: u32, mask: u64) -> Operand {
    let present = builder.type_of(value).mask() >> shift;
    let wide = builder.resize(value, Type::I64, false);
    let moved = builder.op_with(Op::LShr, wide, shift.into());
    if present & !mask == 0 { moved } else { builder.op_with(Op::And, moved, mask as i64) }
}

/// The address of a table with these bytes.
pub fn table(builder: &mut Builder, bytes: Vec<u8>) -> Operand {
    let known = builder.function.tables.iter().position(|table| table.bytes == bytes);
    let id = known.map_or_else(|| builder.function.add_table(bytes), TableId::new);
    builder.address(Place::Table(id))
}
