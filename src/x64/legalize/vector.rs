//! Expansions of the vector operations that AVX2 lacks.

use super::Legalizer;
use crate::ir::{Op, Operand, Scalar, Type};

/// A whole register that holds `ty`, as lanes of `bits`.
fn register(ty: Type, bits: u32) -> Type {
    Type::of(Scalar::int(bits).expect("a lane width")).with_lanes(ty.bytes().max(16) * 8 / bits)
}

impl Legalizer<'_> {
    pub(super) fn expand_vector(&mut self, op: Op, ty: Type, operands: &[Operand]) -> Option<Operand> {
        use Op::*;
        let (a, b) = (operands[0], operands[operands.len() - 1]);
        let from = self.type_of(a);
        let (bits, size) = (from.bits(), from.element().bytes());
        let value = match op {
            Select if !self.is_mask(a) => {
                let off = self.with(Eq, a, 0);
                self.op(Select, &[off, b, operands[1]])
            }
            Neg => self.op(Sub, &[Operand::int(ty, 0), a]),
            Ne | Sle | Ult | Ule => self.compare(op, a, b),
            SMin | SMax | UMin | UMax | Abs if bits == 64 => return self.expand_arithmetic(op, a, b),
            SAddSat | UAddSat | SSubSat | USubSat | UAvg if bits > 16 => return self.expand_arithmetic(op, a, b),
            Shl | LShr | AShr => self.shift(op, a, b),
            RotL => match b.constant().map(|amount| (amount.bits % u64::from(bits)) as u32) {
                Some(amount) if amount % 8 == 0 => {
                    self.shuffle(a, |at| at / size * size + (at + size - amount / 8) % size)
                }
                _ => self.rotate_by_shifts(a, b),
            },
            Mul if bits == 8 => self.multiply_bytes(a, b),
            Mul if bits == 64 => self.multiply_quadwords(a, b),
            SMulH | UMulH if bits == 32 => self.multiply_high(if op == SMulH { SMulLow } else { UMulLow }, a, b),
            SMulH | UMulH if bits != 16 => self.lane_by_lane(op, ty, operands),
            Popcnt => self.count_ones(a),
            Bswap => self.shuffle(a, |at| at ^ (size - 1)),
            Trunc => self.truncate(a, ty),
            SDiv | UDiv | SRem | URem | Fraction => self.lane_by_lane(op, ty, operands),
            Clz => self.count_leading_zeros(a),
            Ctz => {
                let sides = [self.op(Not, &[a]), self.with(Add, a, -1)];
                let below = self.op(And, &sides);
                self.op(Popcnt, &[below])
            }
            SIToFP if bits == 64 => self.lane_by_lane(op, ty, operands),
            FPToSI if ty.bits() == 64 => self.lane_by_lane(op, ty, operands),
            Vector if ty.bytes() == 32 && operands.iter().any(|operand| operand.var().is_some()) => {
                let (low, high) = operands.split_at(operands.len() / 2);
                let halves = [self.op(Vector, low), self.op(Vector, high)];
                self.op(Concat, &halves)
            }
            Lane if self.uniform(a).is_some() => return self.uniform(a),
            Lane => {
                let index = (b.constant().expect("a lane is constant").bits % u64::from(from.lanes)) as i64;
                let half = i64::from(from.lanes / 2);
                let in_high_half = from.bytes() == 32 && index >= half;
                let (vector, index) = if in_high_half { (self.op(HighHalf, &[a]), index - half) } else { (a, index) };
                self.native(Lane, ty, &[vector, Operand::int(Type::I32, index)])
            }
            _ => return None,
        };
        Some(self.view(value, ty))
    }

    fn lane_by_lane(&mut self, op: Op, ty: Type, operands: &[Operand]) -> Operand {
        let lanes: Vec<Operand> = (0..ty.lanes)
            .map(|index| {
                let index = Operand::int(Type::I32, index.into());
                let scalars: Vec<Operand> =
                    operands.iter().map(|&vector| self.op(Op::Lane, &[vector, index])).collect();
                self.compute(op, ty.element(), &scalars)
            })
            .collect();
        self.op(Op::Vector, &lanes)
    }

    /// AVX2 has only `eq` and `slt`. Instruction selection folds most of the negations away.
    fn compare(&mut self, op: Op, a: Operand, b: Operand) -> Operand {
        let ty = self.type_of(a);
        let has_minimum = ty.bits() < 64;
        let opposite = match op {
            Op::Ule if has_minimum => {
                let (extreme, variable) = if a.var().is_some() { (Op::UMin, a) } else { (Op::UMax, b) };
                let extreme = self.op(extreme, &[a, b]);
                return self.op(Op::Eq, &[extreme, variable]);
            }
            Op::Ult if !has_minimum || a.var().is_none() || b.var().is_none() => {
                let biased = [a, b].map(|operand| self.with(Op::Xor, operand, 1 << (ty.bits() - 1)));
                return self.op(Op::Slt, &biased);
            }
            Op::Ne => Op::Eq,
            Op::Sle => Op::Slt,
            Op::Ule => Op::Ult,
            _ => Op::Ule,
        };
        let fails = self.op(opposite, &[b, a]);
        self.op(Op::Not, &[fails])
    }

    /// The scalar that is in every lane.
    pub(super) fn uniform(&self, vector: Operand) -> Option<Operand> {
        match (vector, self.definition(vector)) {
            (Operand::Const(constant), _) if constant.ty.is_vector() => {
                Some(Operand::int(constant.ty.element(), constant.signed()))
            }
            (_, Some((Op::Splat, &[scalar]))) => Some(scalar),
            _ => None,
        }
    }

    fn shift(&mut self, op: Op, value: Operand, amount: Operand) -> Operand {
        let ty = self.type_of(value);
        let bits = i64::from(ty.bits());
        if op == Op::AShr && matches!(bits, 8 | 64) {
            if amount == Operand::int(ty, bits - 1) {
                return self.with(Op::Slt, value, 0);
            }
            let shifted = self.op(Op::LShr, &[value, amount]);
            let sign = self.op(Op::LShr, &[Operand::int(ty, 1 << (bits - 1)), amount]);
            let flipped = self.op(Op::Xor, &[shifted, sign]);
            return self.op(Op::Sub, &[flipped, sign]);
        }
        if bits >= 32 || (bits == 16 && amount.var().is_none()) {
            let amount = self.with(Op::And, amount, bits - 1);
            return self.native(op, ty, &[value, amount]);
        }
        let Some(scalar) = self.uniform(amount) else {
            // One conditional shift for each bit of the amount.
            return (0..bits.ilog2()).fold(value, |value, bit| {
                let (shifted, wanted) = (self.with(op, value, 1 << bit), self.with(Op::And, amount, 1 << bit));
                let unwanted = self.with(Op::Eq, wanted, 0);
                self.op(Op::Select, &[unwanted, value, shifted])
            });
        };
        let words = register(ty, 16);
        let count = match self.with(Op::And, scalar, bits - 1) {
            Operand::Const(count) => Operand::int(words, count.signed()),
            count => {
                let count = self.extend(count, Type::I64, false);
                self.native(Op::Bitcast, Type::I16.with_lanes(4), &[count])
            }
        };
        let value = self.view(value, words);
        let shifted = self.native(op, words, &[value, count]);
        let shifted = self.view(shifted, ty);
        if bits == 16 {
            return shifted;
        }
        let kept = self.op(op, &[Operand::int(Type::I8, -1), scalar]);
        let kept = self.compute(Op::Splat, ty, &[kept]);
        self.op(Op::And, &[shifted, kept])
    }

    /// The whole register that holds `vector`, as lanes of `bits`.
    fn lanes_of(&mut self, vector: Operand, bits: u32) -> Operand {
        self.view(vector, register(self.type_of(vector), bits))
    }

    fn literal(&mut self, ty: Type, lane: impl Fn(u32) -> i64) -> Operand {
        let lanes: Vec<Operand> = (0..ty.lanes).map(|index| Operand::int(ty.element(), lane(index.into()))).collect();
        self.op(Op::Vector, &lanes)
    }

    /// Gives each byte of each 128 bits the value of the byte that `source` names.
    fn shuffle(&mut self, vector: Operand, source: impl Fn(u32) -> u32) -> Operand {
        let bytes = self.lanes_of(vector, 8);
        let control = self.literal(self.type_of(bytes), |at| (source(at % 16) % 16).into());
        self.op(Op::Shuffle, &[bytes, control])
    }

    fn multiply_bytes(&mut self, a: Operand, b: Operand) -> Operand {
        let [a, b] = [a, b].map(|operand| self.lanes_of(operand, 16));
        let even = self.op(Op::Mul, &[a, b]);
        let even = self.with(Op::And, even, 0xff);
        let odd = [self.with(Op::LShr, a, 8), self.with(Op::And, b, 0xff00)];
        let odd = self.op(Op::Mul, &odd);
        self.op(Op::Or, &[even, odd])
    }

    fn multiply_quadwords(&mut self, a: Operand, b: Operand) -> Operand {
        if self.fits_doubleword(a, true) && self.fits_doubleword(b, true) {
            return self.op(Op::SMulLow, &[a, b]);
        }
        let low = self.op(Op::UMulLow, &[a, b]);
        let mut cross = Operand::int(self.type_of(a), 0);
        for (wide, other) in [(a, b), (b, a)] {
            if !self.fits_doubleword(wide, false) {
                let high = self.with(Op::LShr, wide, 32);
                let product = self.op(Op::UMulLow, &[high, other]);
                cross = self.op(Op::Add, &[cross, product]);
            }
        }
        let cross = self.with(Op::Shl, cross, 32);
        self.op(Op::Add, &[low, cross])
    }

    /// Whether each 64-bit lane is plainly the extension of its lower half.
    fn fits_doubleword(&self, operand: Operand, signed: bool) -> bool {
        if let Operand::Const(constant) = operand {
            return if signed { i32::try_from(constant.signed()).is_ok() } else { constant.bits >> 32 == 0 };
        }
        match self.definition(operand) {
            Some((Op::Splat, &[scalar])) => self.fits_doubleword(scalar, signed),
            Some((Op::SExt, _)) => signed,
            Some((Op::ZExt, &[narrow])) => !signed || self.type_of(narrow).bits() < 32,
            Some((Op::And, &[_, Operand::Const(mask)])) => mask.bits >> (32 - u32::from(signed)) == 0,
            Some((Op::LShr, &[_, Operand::Const(amount)])) => amount.bits % 64 >= 32 + u64::from(signed),
            _ => false,
        }
    }

    fn multiply_high(&mut self, multiply: Op, a: Operand, b: Operand) -> Operand {
        let even = [a, b].map(|operand| self.lanes_of(operand, 64));
        let odd = [(a, even[0]), (b, even[1])]
            .map(|(lanes, pairs)| if self.uniform(lanes).is_some() { pairs } else { self.with(Op::LShr, pairs, 32) });
        let (even, odd) = (self.op(multiply, &even), self.op(multiply, &odd));
        let even = self.with(Op::LShr, even, 32);
        let [even, odd] = [even, odd].map(|products| self.lanes_of(products, 32));
        let is_odd = self.literal(self.type_of(odd), |index| -i64::from(index % 2));
        self.op(Op::Select, &[is_odd, odd, even])
    }

    /// Looks each nibble up, and adds neighbours up to the lane's width.
    fn count_ones(&mut self, vector: Operand) -> Operand {
        let bits = self.type_of(vector).bits();
        let bytes = self.lanes_of(vector, 8);
        let table = self.literal(self.type_of(bytes), |index| (index % 16).count_ones().into());
        let nibbles = [self.with(Op::And, bytes, 15), self.with(Op::LShr, bytes, 4)];
        let counts = nibbles.map(|nibble| self.op(Op::Shuffle, &[table, nibble]));
        let counts = self.op(Op::Add, &counts);
        match bits {
            64 => self.with(Op::SumAbsDiff, counts, 0),
            _ => (8u32.ilog2()..bits.ilog2()).fold(counts, |counts, _| self.with(Op::MulAddPairs, counts, 1)),
        }
    }

    fn count_leading_zeros(&mut self, vector: Operand) -> Operand {
        let ty = self.type_of(vector);
        if ty.bits() != 32 {
            let filled = (0..ty.bits().ilog2()).fold(vector, |value, power| {
                let lowered = self.with(Op::LShr, value, 1 << power);
                self.op(Op::Or, &[value, lowered])
            });
            let leading = self.op(Op::Not, &[filled]);
            return self.op(Op::Popcnt, &[leading]);
        }
        // The exponent of a float tells. With a zero just below its top bit, the conversion cannot round up.
        let lowered = self.with(Op::LShr, vector, 8);
        let holes = self.op(Op::Not, &[lowered]);
        let rounded = self.op(Op::And, &[vector, holes]);
        let float = self.compute(Op::SIToFP, ty.with_scalar(Scalar::F32), &[rounded]);
        let bits = self.view(float, ty);
        let exponent = self.with(Op::LShr, bits, 23);
        let count = self.op(Op::Sub, &[Operand::int(ty, 127 + 31), exponent]);
        let count = self.with(Op::SMax, count, 0);
        self.with(Op::SMin, count, 32)
    }

    fn truncate(&mut self, vector: Operand, ty: Type) -> Operand {
        let from = self.type_of(vector);
        let (wide, narrow) = (from.element().bytes(), ty.element().bytes());
        if from.bytes() == 32 && wide == 2 * narrow && wide < 8 && self.is_mask(vector) {
            let halves = [Op::LowHalf, Op::HighHalf].map(|half| self.op(half, &[vector]));
            return self.op(Op::PackSigned, &halves);
        }
        let gathered = self.shuffle(vector, |at| at / narrow * wide + at % narrow);
        if from.bytes() < 32 {
            return gathered;
        }
        let halves = [Op::LowHalf, Op::HighHalf].map(|half| {
            let half = self.op(half, &[gathered]);
            self.lanes_of(half, ty.bytes() * 4)
        });
        self.op(Op::ZipLow, &halves)
    }
}
