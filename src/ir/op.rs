//! The operators, with their names and types. Their meaning is in `eval`.

use super::{Scalar, Type};

/// How an operator's operand and result types relate.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    /// This many integers of one type, to that type.
    Int(usize),
    /// This many floats of one type, to that type.
    Float(usize),
    /// Two integers of one type, to its condition type.
    IntCompare,
    FloatCompare,
    /// One operand to a stated type, lane by lane.
    Cast,
    /// Lane by lane, for any type: `copy` and `select`.
    Any,
    /// Moves or combines bits across lanes.
    Across,
}

macro_rules! operators {
    ($($(#[$doc:meta])* $op:ident $name:literal $shape:expr,)*) => {
        /// A function of its operands alone. Only the divisions can trap.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
        pub enum Op { $($(#[$doc])* $op,)* }

        impl Op {
            pub const ALL: &[Op] = &[$(Op::$op,)*];

            pub fn name(self) -> &'static str {
                match self { $(Op::$op => $name,)* }
            }

            pub fn shape(self) -> Shape {
                use Shape::*;
                match self { $(Op::$op => $shape,)* }
            }
        }
    };
}

operators! {
    Copy "copy" Any,
    /// `select c a b`, where `c` has the condition type of `a`.
    Select "select" Any,

    Add "add" Int(2),
    Sub "sub" Int(2),
    Mul "mul" Int(2),
    SDiv "sdiv" Int(2),
    UDiv "udiv" Int(2),
    SRem "srem" Int(2),
    URem "urem" Int(2),
    /// The upper half of the double-width product.
    SMulH "smulh" Int(2),
    UMulH "umulh" Int(2),
    /// `a * 2^width / b` rounded down if `a < b` unsigned, else 0. Reciprocals are made from it.
    Fraction "fraction" Int(2),
    And "and" Int(2),
    Or "or" Int(2),
    Xor "xor" Int(2),
    /// Shifts and rotations take the amount modulo the width.
    Shl "shl" Int(2),
    LShr "lshr" Int(2),
    AShr "ashr" Int(2),
    RotL "rotl" Int(2),
    SMin "smin" Int(2),
    SMax "smax" Int(2),
    UMin "umin" Int(2),
    UMax "umax" Int(2),
    SAddSat "saddsat" Int(2),
    UAddSat "uaddsat" Int(2),
    SSubSat "ssubsat" Int(2),
    USubSat "usubsat" Int(2),
    /// `(a + b + 1) / 2` without overflow.
    UAvg "uavg" Int(2),
    Neg "neg" Int(1),
    Not "not" Int(1),
    Abs "abs" Int(1),
    Popcnt "popcnt" Int(1),
    /// Leading zeros; the width for 0.
    Clz "clz" Int(1),
    Ctz "ctz" Int(1),
    Bswap "bswap" Int(1),

    Eq "eq" IntCompare,
    Ne "ne" IntCompare,
    Slt "slt" IntCompare,
    Sle "sle" IntCompare,
    Ult "ult" IntCompare,
    Ule "ule" IntCompare,

    FAdd "fadd" Float(2),
    FSub "fsub" Float(2),
    FMul "fmul" Float(2),
    FDiv "fdiv" Float(2),
    /// Exactly `a < b ? a : b`.
    FMin "fmin" Float(2),
    /// Exactly `a > b ? a : b`.
    FMax "fmax" Float(2),
    Fma "fma" Float(3),
    FNeg "fneg" Float(1),
    FAbs "fabs" Float(1),
    FSqrt "fsqrt" Float(1),
    FFloor "ffloor" Float(1),
    FCeil "fceil" Float(1),
    /// Rounds toward zero.
    FTrunc "ftrunc" Float(1),

    FEq "feq" FloatCompare,
    /// The only comparison that holds for a NaN.
    FNe "fne" FloatCompare,
    FLt "flt" FloatCompare,
    FLe "fle" FloatCompare,

    ZExt "zext" Cast,
    SExt "sext" Cast,
    Trunc "trunc" Cast,
    /// From `i32` or `i64`.
    SIToFP "sitofp" Cast,
    /// To `i32` or `i64`; the most negative integer when out of range.
    FPToSI "fptosi" Cast,
    FPExt "fpext" Cast,
    FPTrunc "fptrunc" Cast,

    /// The same bytes as another type.
    Bitcast "bitcast" Across,
    /// A scalar in every lane.
    Splat "splat" Across,
    /// A vector of its operands, one a lane.
    Vector "vector" Across,
    /// `lane v k`, with `k` a constant `i32`.
    Lane "lane" Across,
    LowHalf "lowhalf" Across,
    HighHalf "highhalf" Across,
    /// The inverse of the two halves.
    Concat "concat" Across,
    /// `shuffle v control` on 16 or 32 bytes, within each 128 bits; a negative control byte gives 0 (`vpshufb`).
    Shuffle "shuffle" Across,
    /// `permute v indices` on eight 32-bit lanes (`vpermd`).
    Permute "permute" Across,
    /// Alternates the lanes in the lower half of each 128 bits of `a` and `b` (`vpunpckl`).
    ZipLow "ziplow" Across,
    ZipHigh "ziphigh" Across,
    /// Per 128 bits, the signed lanes of `a` then `b`, clamped to half their width (`vpackss`).
    PackSigned "packs" Across,
    /// The same, clamped to the unsigned range (`vpackus`).
    PackUnsigned "packu" Across,
    /// Multiplies lanes and adds neighbours: signed `i16` into `i32` (`vpmaddwd`), or unsigned by signed `i8`
    /// into saturating `i16` (`vpmaddubsw`).
    MulAddPairs "madd" Across,
    /// The absolute differences of each eight unsigned bytes, summed into an `i64` (`vpsadbw`).
    SumAbsDiff "sad" Across,
    /// The product of the lower 32 bits of each `i64` lane, unsigned (`vpmuludq`).
    UMulLow "umullow" Across,
    SMulLow "smullow" Across,
    /// The top bit of each lane, gathered in an `i32` (`vpmovmskb`).
    SignBits "signbits" Across,
}

impl Op {
    pub fn named(name: &str) -> Option<Op> {
        Op::ALL.iter().copied().find(|op| op.name() == name)
    }

    pub fn is_division(self) -> bool {
        matches!(self, Op::SDiv | Op::UDiv | Op::SRem | Op::URem)
    }

    pub fn is_comparison(self) -> bool {
        matches!(self.shape(), Shape::IntCompare | Shape::FloatCompare)
    }

    /// The integer comparison that holds, with its operands swapped, exactly when this one does not.
    pub fn opposite(self) -> Option<Op> {
        let pairs = [(Op::Eq, Op::Ne), (Op::Slt, Op::Sle), (Op::Ult, Op::Ule)];
        pairs.into_iter().flat_map(|(a, b)| [(a, b), (b, a)]).find(|&(op, _)| op == self).map(|(_, opposite)| opposite)
    }

    /// Floats commute, because NaN payloads are not promised.
    pub fn is_commutative(self) -> bool {
        use Op::*;
        matches!(self, Add | Mul | SMulH | UMulH | And | Or | Xor | SMin | SMax | UMin | UMax | Eq | Ne)
            || matches!(self, SAddSat | UAddSat | UAvg | FAdd | FMul | FEq | FNe | SumAbsDiff | UMulLow | SMulLow)
    }

    /// Whether the result type is stated, because the operands do not determine it.
    pub fn states_type(self) -> bool {
        self.shape() == Shape::Cast || matches!(self, Op::Bitcast | Op::Splat)
    }

    /// The result type for these operands; `None` if they do not fit, or the operator states its type.
    pub fn result_type(self, operands: &[Type]) -> Option<Type> {
        let &first = operands.first()?;
        let alike = |count: usize| operands.len() == count && operands.iter().all(|&ty| ty == first);
        let lanes = u32::from(first.lanes);
        let register = first.is_vector() && first.bytes() >= 16;
        let regrouped = |bits: u32| Some(Type::of(Scalar::int(bits)?).with_lanes(first.bytes() * 8 / bits));
        let logical = matches!(self, Op::And | Op::Or | Op::Xor | Op::Not | Op::Eq | Op::Ne);
        let integer = first.is_int() && (logical || first != Type::I1);
        let result = match (self.shape(), self) {
            (Shape::Int(count), _) if alike(count) && integer => first,
            (Shape::Float(count), _) if alike(count) && first.is_float() => first,
            (Shape::IntCompare, _) if alike(2) && integer => first.condition(),
            (Shape::FloatCompare, _) if alike(2) && first.is_float() => first.condition(),
            (_, Op::Copy) if alike(1) => first,
            (_, Op::Select) if matches!(operands, &[c, a, b] if a == b && c == a.condition()) => operands[1],
            (_, Op::Vector) if lanes == 1 && alike(operands.len().clamp(2, 32)) => {
                first.with_lanes(operands.len() as u32)
            }
            (_, Op::Lane) if first.is_vector() && operands[1..] == [Type::I32] => first.element(),
            (_, Op::LowHalf | Op::HighHalf) if alike(1) && lanes >= 4 => first.with_lanes(lanes / 2),
            (_, Op::Concat) if alike(2) && first.is_vector() => first.with_lanes(lanes * 2),
            (_, Op::Shuffle) if alike(2) && register && first.bits() == 8 => first,
            (_, Op::Permute) if first.bits() == 32 && lanes == 8 && operands[1..] == [first.as_int()] => first,
            (_, Op::ZipLow | Op::ZipHigh) if alike(2) && register => first,
            (_, Op::PackSigned | Op::PackUnsigned)
                if alike(2) && register && matches!(first.scalar, Scalar::I16 | Scalar::I32) =>
            {
                regrouped(first.bits() / 2)?
            }
            (_, Op::MulAddPairs) if alike(2) && register && first.bits() <= 16 => regrouped(first.bits() * 2)?,
            (_, Op::SumAbsDiff) if alike(2) && register && first.bits() == 8 => regrouped(64)?,
            (_, Op::UMulLow | Op::SMulLow) if alike(2) && register && first.scalar == Scalar::I64 => first,
            (_, Op::SignBits) if alike(1) && register && integer && first.bits() != 16 => Type::I32,
            _ => return None,
        };
        result.is_valid().then_some(result)
    }

    /// Whether the operator takes `operands` to `result`.
    pub fn accepts(self, operands: &[Type], result: Type) -> bool {
        if !self.states_type() {
            return self.result_type(operands) == Some(result);
        }
        let &[from] = operands else { return false };
        let lanewise = from.lanes == result.lanes;
        let ints = lanewise && from.is_int() && result.is_int();
        let floats = lanewise && from.is_float() && result.is_float();
        result.is_valid()
            && match self {
                Op::ZExt | Op::SExt => ints && from.bits() < result.bits(),
                Op::Trunc => ints && from.bits() > result.bits(),
                Op::SIToFP => lanewise && from.is_int() && from.bits() >= 32 && result.is_float(),
                Op::FPToSI => lanewise && from.is_float() && result.is_int() && result.bits() >= 32,
                Op::FPExt => floats && from.bits() < result.bits(),
                Op::FPTrunc => floats && from.bits() > result.bits(),
                Op::Splat => result.is_vector() && from == result.element(),
                _ => from.bytes() == result.bytes() && from != Type::I1 && result != Type::I1,
            }
    }
}
