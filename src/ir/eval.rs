//! The meaning of each operator, written once for the interpreter, constant folding and rule testing.

use super::{Const, Op, Scalar, Shape, Type};

/// A division by zero, or of the most negative number by -1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Trap;

/// Folds a lane-by-lane operator over constants; `None` if it traps or works across lanes.
pub fn fold(op: Op, operands: &[Const], result: Type) -> Option<Const> {
    let same_lanes = op == Op::Bitcast && operands[0].ty.lanes == result.lanes;
    if same_lanes || matches!(op, Op::Splat | Op::Lane | Op::LowHalf | Op::HighHalf) {
        return Some(Const::new(result, operands[0].bits));
    }
    if op.shape() == Shape::Across {
        return None;
    }
    let bits = [0, 1, 2].map(|index| operands.get(index).map_or(0, |operand| operand.bits));
    lane(op, operands.last()?.ty, result, bits).ok().map(|bits| Const::new(result, bits))
}

/// One lane of an operator that does not work across lanes. `from` is the type of its last operand.
pub fn lane(op: Op, from: Type, result: Type, [a, b, c]: [u64; 3]) -> Result<u64, Trap> {
    let bits = match op.shape() {
        Shape::Any if op == Op::Select => [c, b][usize::from(a != 0)],
        Shape::Any | Shape::Across => a,
        Shape::Int(_) | Shape::IntCompare => integer(op, from.bits(), a, b)?,
        Shape::Float(_) | Shape::FloatCompare if from.scalar == Scalar::F32 => single(op, [a, b, c]),
        Shape::Float(_) | Shape::FloatCompare => double(op, [a, b, c]),
        Shape::Cast => cast(op, Const { ty: from, bits: a }, result),
    };
    Ok(bits & result.mask())
}

/// Whether the promise of a `strict` instruction holds for these scalar operands.
pub fn in_range(op: Op, from: Type, result: Type, a: u64, b: u64) -> bool {
    let (x, y) = (sign_extend(a, from.bits()), sign_extend(b, from.bits()));
    let fits = |value: i128| value == sign_extend(value as u64, result.bits());
    match op {
        Op::Add => fits(x + y),
        Op::Sub => fits(x - y),
        Op::Mul => fits(x * y),
        Op::Neg | Op::Abs => fits(-x),
        Op::Shl | Op::LShr | Op::AShr => b < u64::from(from.bits()),
        Op::FPToSI => {
            let value = Const::new(from, a).as_float();
            !value.is_nan() && fits(value as i128)
        }
        _ => true,
    }
}

fn sign_extend(bits: u64, width: u32) -> i128 {
    ((bits << (64 - width)) as i64 >> (64 - width)).into()
}

/// An integer operator at any width up to 64 bits. A comparison that holds gives all ones.
pub fn integer(op: Op, width: u32, a: u64, b: u64) -> Result<u64, Trap> {
    let mask = u64::MAX >> (64 - width);
    let (x, y) = (sign_extend(a, width), sign_extend(b, width));
    let (lowest, highest) = (-1i128 << (width - 1), i128::from(mask >> 1));
    let amount = (b % u64::from(width)) as u32;
    let truth = |holds: bool| if holds { mask } else { 0 };
    let bits = match op {
        Op::SDiv | Op::SRem if x == lowest && y == -1 => return Err(Trap),
        Op::SDiv | Op::SRem | Op::UDiv | Op::URem if b == 0 => return Err(Trap),
        Op::Add => a.wrapping_add(b),
        Op::Sub => a.wrapping_sub(b),
        Op::Mul => a.wrapping_mul(b),
        Op::SDiv => (x / y) as u64,
        Op::SRem => (x % y) as u64,
        Op::UDiv => a / b,
        Op::URem => a % b,
        Op::SMulH => ((x * y) >> width) as u64,
        Op::UMulH => ((u128::from(a) * u128::from(b)) >> width) as u64,
        Op::Fraction if a < b => ((u128::from(a) << width) / u128::from(b)) as u64,
        Op::Fraction => 0,
        Op::And => a & b,
        Op::Or => a | b,
        Op::Xor => a ^ b,
        Op::Shl => a << amount,
        Op::LShr => a >> amount,
        Op::AShr => (x >> amount) as u64,
        Op::RotL => a << amount | a >> ((width - amount) % width),
        Op::SMin => x.min(y) as u64,
        Op::SMax => x.max(y) as u64,
        Op::UMin => a.min(b),
        Op::UMax => a.max(b),
        Op::SAddSat => (x + y).clamp(lowest, highest) as u64,
        Op::SSubSat => (x - y).clamp(lowest, highest) as u64,
        Op::UAddSat => a.saturating_add(b).min(mask),
        Op::USubSat => a.saturating_sub(b),
        Op::UAvg => (a | b) - ((a ^ b) >> 1),
        Op::Neg => a.wrapping_neg(),
        Op::Not => !a,
        Op::Abs => x.unsigned_abs() as u64,
        Op::Popcnt => a.count_ones().into(),
        Op::Clz => (a.leading_zeros() - (64 - width)).into(),
        Op::Ctz => a.trailing_zeros().min(width).into(),
        Op::Bswap => a.swap_bytes() >> (64 - width.next_multiple_of(8)),
        Op::Eq => truth(a == b),
        Op::Ne => truth(a != b),
        Op::Slt => truth(x < y),
        Op::Sle => truth(x <= y),
        Op::Ult => truth(a < b),
        Op::Ule => truth(a <= b),
        _ => unreachable!("{op:?} is not an integer operator"),
    };
    Ok(bits & mask)
}

macro_rules! float_operators {
    ($name:ident, $float:ty) => {
        fn $name(op: Op, operands: [u64; 3]) -> u64 {
            let [a, b, c] = operands.map(|bits| <$float>::from_bits(bits as _));
            let truth = |holds: bool| if holds { u64::MAX } else { 0 };
            let value = match op {
                Op::FEq => return truth(a == b),
                Op::FNe => return truth(a != b),
                Op::FLt => return truth(a < b),
                Op::FLe => return truth(a <= b),
                Op::FAdd => a + b,
                Op::FSub => a - b,
                Op::FMul => a * b,
                Op::FDiv => a / b,
                Op::FMin => [b, a][usize::from(a < b)],
                Op::FMax => [b, a][usize::from(a > b)],
                Op::Fma => a.mul_add(b, c),
                Op::FNeg => -a,
                Op::FAbs => a.abs(),
                Op::FSqrt => a.sqrt(),
                Op::FFloor => a.floor(),
                Op::FCeil => a.ceil(),
                Op::FTrunc => a.trunc(),
                _ => unreachable!("{op:?} is not a float operator"),
            };
            value.to_bits().into()
        }
    };
}
float_operators!(single, f32);
float_operators!(double, f64);

fn cast(op: Op, value: Const, to: Type) -> u64 {
    match op {
        Op::SExt => value.signed() as u64,
        // Going through `f64` would round twice.
        Op::SIToFP if to.scalar == Scalar::F32 => (value.signed() as f32).to_bits().into(),
        Op::SIToFP => (value.signed() as f64).to_bits(),
        Op::FPToSI if in_range(op, value.ty, to, value.bits, 0) => value.as_float() as i64 as u64,
        Op::FPToSI => 1 << (to.bits() - 1),
        Op::FPExt | Op::FPTrunc => Const::float(to, value.as_float()).bits,
        _ => value.bits,
    }
}

/// A value of any type, as its bytes in memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Value {
    pub ty: Type,
    /// Zero past the type's size.
    pub bytes: [u8; 32],
}

impl Value {
    pub fn from_lanes(ty: Type, mut lane: impl FnMut(usize) -> u64) -> Value {
        let size = ty.element().bytes() as usize;
        let mut bytes = [0; 32];
        for (index, chunk) in bytes.chunks_mut(size).take(ty.lanes.into()).enumerate() {
            chunk.copy_from_slice(&(lane(index) & ty.mask()).to_le_bytes()[..size]);
        }
        Value { ty, bytes }
    }

    pub fn lane(&self, index: usize) -> u64 {
        let size = self.ty.element().bytes() as usize;
        let mut bytes = [0; 8];
        bytes[..size].copy_from_slice(&self.bytes[index * size..][..size]);
        u64::from_le_bytes(bytes)
    }

    fn signed(&self, index: usize) -> i64 {
        Const::new(self.ty, self.lane(index)).signed()
    }
}

impl From<Const> for Value {
    fn from(constant: Const) -> Value {
        Value::from_lanes(constant.ty, |_| constant.bits)
    }
}

/// Any well-typed operator, on scalars or vectors.
pub fn apply(op: Op, operands: &[Value], result: Type) -> Result<Value, Trap> {
    if op.shape() == Shape::Across {
        return Ok(across(op, operands, result));
    }
    let from = operands[operands.len() - 1].ty;
    let mut lanes = [0; 32];
    for (index, bits) in lanes.iter_mut().enumerate().take(result.lanes.into()) {
        *bits = lane(op, from, result, [0, 1, 2].map(|at| operands.get(at).map_or(0, |value| value.lane(index))))?;
    }
    Ok(Value::from_lanes(result, |index| lanes[index]))
}

fn across(op: Op, operands: &[Value], result: Type) -> Value {
    let (a, b) = (&operands[0], &operands[operands.len() - 1]);
    if op == Op::Bitcast {
        return Value { ty: result, bytes: a.bytes };
    }
    let lanes = usize::from(a.ty.lanes);
    let group = (128 / a.ty.bits()) as usize;
    let half_range = 1i64 << (result.bits() - 1).min(31);
    Value::from_lanes(result, |i| match op {
        Op::Splat => a.lane(0),
        Op::Vector => operands[i].lane(0),
        Op::Lane => a.lane(b.lane(0) as usize % lanes),
        Op::LowHalf => a.lane(i),
        Op::HighHalf => a.lane(lanes / 2 + i),
        Op::Concat => operands[i / lanes].lane(i % lanes),
        Op::Shuffle if b.signed(i) < 0 => 0,
        Op::Shuffle => a.lane(i / 16 * 16 + b.lane(i) as usize % 16),
        Op::Permute => a.lane(b.lane(i) as usize % 8),
        Op::ZipLow => operands[i % 2].lane(i / group * group + i % group / 2),
        Op::ZipHigh => operands[i % 2].lane(i / group * group + group / 2 + i % group / 2),
        Op::PackSigned | Op::PackUnsigned => {
            let lowest = if op == Op::PackSigned { -half_range } else { 0 };
            let value = operands[i / group % 2].signed(i / (2 * group) * group + i % group);
            value.clamp(lowest, lowest + 2 * half_range - 1) as u64
        }
        Op::MulAddPairs if a.ty.bits() == 8 => {
            let sum: i64 = (2 * i..2 * i + 2).map(|at| a.lane(at) as i64 * b.signed(at)).sum();
            sum.clamp(-half_range, half_range - 1) as u64
        }
        Op::MulAddPairs => (2 * i..2 * i + 2).map(|at| a.signed(at) * b.signed(at)).sum::<i64>() as u64,
        Op::SumAbsDiff => (8 * i..8 * i + 8).map(|at| a.lane(at).abs_diff(b.lane(at))).sum(),
        Op::UMulLow => u64::from(a.lane(i) as u32) * u64::from(b.lane(i) as u32),
        Op::SMulLow => (i64::from(a.lane(i) as i32) * i64::from(b.lane(i) as i32)) as u64,
        Op::SignBits => (0..lanes).map(|at| u64::from(a.signed(at) < 0) << at).sum(),
        _ => unreachable!("{op:?} works lane by lane"),
    })
}
