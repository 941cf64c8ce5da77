//! The latency and throughput of each operator, as the back end emits it on a recent x86-64 core.

use std::collections::BTreeMap;

use crate::ir::{Op, Scalar, Shape, Type};

/// The part of the core that an operation keeps busy.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Unit {
    Integer,
    Multiply,
    Divide,
    Vector,
    Shuffle,
    FloatAdd,
    VectorMultiply,
    Load,
    Store,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Cost {
    pub latency: f64,
    /// Cycles between independent operations.
    pub throughput: f64,
    pub unit: Unit,
}

const fn cost(latency: f64, throughput: f64, unit: Unit) -> Cost {
    Cost { latency, throughput, unit }
}

#[derive(Clone, Debug, Default)]
pub struct CostTable {
    /// A latency and a throughput that the user gave an operator, at every type.
    pub overrides: BTreeMap<Op, (f64, f64)>,
}

impl CostTable {
    pub const LOAD: Cost = cost(5.0, 0.5, Unit::Load);
    pub const STORE: Cost = cost(1.0, 1.0, Unit::Store);
    pub const MISPREDICTION: f64 = 16.0;
    pub const CALL: f64 = 5.0;

    /// The cost of `op` with a last operand of type `from`. A vector operation that AVX2 lacks goes lane by lane.
    pub fn of(&self, op: Op, from: Type, result: Type) -> Cost {
        let base = if from.is_vector() || result.is_vector() {
            vector(op, from, result).unwrap_or_else(|| {
                let lane = scalar(op, from.element());
                cost(lane.latency + 20.0, (lane.throughput + 2.0) * f64::from(result.lanes), lane.unit)
            })
        } else {
            scalar(op, from)
        };
        self.overrides.get(&op).map_or(base, |&(latency, throughput)| Cost { latency, throughput, ..base })
    }

    /// Whether the back end does this vector operation without taking the lanes apart.
    pub fn has_vector_form(op: Op, from: Type, result: Type) -> bool {
        vector(op, from, result).is_some()
    }
}

fn scalar(op: Op, ty: Type) -> Cost {
    use {Op::*, Unit::*};
    let wide = ty.bits() == 64;
    match op {
        Copy | Trunc => cost(0.0, 0.0, Integer),
        ZExt if ty.bits() == 32 => cost(0.0, 0.1, Integer),
        Mul => cost(3.0, 1.0, Multiply),
        SMulH | UMulH => cost(4.0, 1.25, Multiply),
        SDiv | UDiv | SRem | URem if wide => cost(18.0, 10.0, Divide),
        SDiv | UDiv | SRem | URem => cost(12.0, 6.0, Divide),
        // It runs in front of a loop that has to wait for it, so all its latency counts.
        Fraction => cost(30.0, 30.0, Divide),
        Shl | LShr | AShr | RotL => cost(1.0, 0.35, Integer),
        Select if ty.is_float() => cost(3.0, 1.0, Unit::Vector),
        Select => cost(1.0, 0.45, Integer),
        SMin | SMax | UMin | UMax | Abs => cost(2.0, 0.6, Integer),
        SAddSat | UAddSat | SSubSat | USubSat | UAvg => cost(4.0, 1.5, Integer),
        Popcnt | Clz | Ctz | Bswap => cost(2.0, 0.5, Integer),
        FAdd | FSub | FMin | FMax | FEq | FNe | FLt | FLe | FFloor | FCeil | FTrunc => cost(3.0, 0.5, FloatAdd),
        FMul => cost(3.0, 0.5, VectorMultiply),
        Fma => cost(4.0, 0.5, VectorMultiply),
        FDiv => cost(if wide { 13.0 } else { 11.0 }, if wide { 4.5 } else { 3.5 }, Divide),
        FSqrt => cost(if wide { 20.0 } else { 14.0 }, if wide { 9.0 } else { 5.0 }, Divide),
        FNeg | FAbs => cost(1.0, 0.3, Unit::Vector),
        SIToFP | FPToSI | FPExt | FPTrunc | Bitcast => cost(4.0, 1.0, FloatAdd),
        _ => cost(1.0, 0.25, Integer),
    }
}

fn vector(op: Op, from: Type, result: Type) -> Option<Cost> {
    use {Op::*, Unit::*};
    let simple = |count: f64| cost(count, 0.3 * count, Unit::Vector);
    let bits = from.bits();
    Some(match op {
        Copy | LowHalf | Bitcast => simple(0.0),
        Add | Sub | And | Or | Xor | Not | Neg | Eq | Slt => simple(1.0),
        Ne | Sle | Ule | Select => simple(2.0),
        Ult => simple(3.0),
        SMin | SMax | UMin | UMax | Abs => simple(if bits == 64 { 4.0 } else { 1.0 }),
        SAddSat | UAddSat | SSubSat | USubSat | UAvg if bits <= 16 => simple(1.0),
        // Shifts of bytes and words are this cheap only when every lane has the same amount.
        AShr if bits == 64 || bits == 8 => simple(4.0),
        Shl | LShr if bits == 8 => simple(2.5),
        Shl | LShr | AShr => simple(1.5),
        RotL => simple(4.0),
        Mul if bits == 64 || bits == 8 => cost(8.0, 3.0, VectorMultiply),
        Mul if bits == 32 => cost(4.0, 0.7, VectorMultiply),
        SMulH | UMulH if bits == 32 => cost(6.0, 2.2, VectorMultiply),
        SMulH | UMulH if bits != 16 => return None,
        Mul | SMulH | UMulH | MulAddPairs | UMulLow | SMulLow => cost(3.0, 0.5, VectorMultiply),
        Popcnt => simple(8.0),
        Clz if bits == 32 => simple(8.0),
        Clz => simple(8.0 + 2.5 * f64::from(bits.ilog2())),
        Ctz => simple(10.0),
        SumAbsDiff => cost(3.0, 0.5, Unit::Shuffle),
        Op::Shuffle | ZipLow | ZipHigh | PackSigned | PackUnsigned | Bswap => cost(1.0, 0.5, Unit::Shuffle),
        ZExt | SExt | Permute | HighHalf | Concat | Splat | Lane | SignBits => cost(3.0, 1.0, Unit::Shuffle),
        Trunc => cost(5.0, 1.5, Unit::Shuffle),
        Op::Vector => cost(8.0, f64::from(result.lanes), Unit::Shuffle),
        SIToFP if from.scalar == Scalar::I64 => return None,
        FPToSI if result.scalar == Scalar::I64 => return None,
        _ if matches!(op.shape(), Shape::Float(_) | Shape::FloatCompare | Shape::Cast) => scalar(op, from.element()),
        _ => return None,
    })
}
