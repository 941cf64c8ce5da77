//! Accesses that move by a fixed step, and the run-time tests that let a transform reorder them.

use crate::analysis::flow::Access;
use crate::analysis::{Evolution, LoopId, NoWrap, Poly};
use crate::ir::{BlockId, Builder, Op, Operand, Type};

/// An access of `bytes` bytes at `start + step * counter`, both invariants of its loop.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Stream {
    pub start: Poly,
    pub step: Poly,
    pub bytes: i64,
}

impl Stream {
    /// Follows an access in `block`. What has to be assumed about narrow counters is added to `tests`.
    pub fn of(
        evolution: &Evolution,
        id: LoopId,
        block: BlockId,
        access: Access,
        tests: &mut Vec<NoWrap>,
    ) -> Option<Stream> {
        let mut assumed = tests.clone();
        let address = evolution.assuming_no_wrap(&evolution.wrapped(access.address, block), id, block, &mut assumed);
        let (start, step) = evolution.affine(&address, id)?;
        assumed[tests.len()..].iter().try_for_each(|test| evolution.affine(&test.poly, id).map(drop))?;
        *tests = assumed;
        Some(Stream { start, step, bytes: access.ty.bytes().into() })
    }

    /// How many bytes it lies past `other`, if that is the same constant in every iteration.
    pub fn distance_from(&self, other: &Stream) -> Option<i64> {
        (&self.start - &other.start).as_constant().filter(|it| self.step == other.step && it.unsigned_abs() < 1 << 40)
    }
}

/// The addresses from `low` up to, but without, `end`.
#[derive(Clone, Copy, Debug)]
pub struct Span {
    pub low: Operand,
    pub end: Operand,
}

impl Span {
    /// What an access covers that starts at `first` and moves in each dimension by a step, for a count of at least one.
    ///
    /// The caller has to know that no distance wraps, as it does if the source makes all of these accesses.
    pub fn of(builder: &mut Builder, first: Operand, bytes: i64, dimensions: &[(Operand, Operand)]) -> Span {
        let mut span = Span { low: first, end: builder.op_with(Op::Add, first, bytes) };
        for &(step, count) in dimensions {
            let steps = builder.op_with(Op::Sub, count, 1);
            let [down, up] = [Op::SMin, Op::SMax].map(|op| {
                let part = builder.op_with(op, step, 0);
                if part == Operand::int(Type::I64, 0) { part } else { builder.op(Op::Mul, &[steps, part]) }
            });
            span = Span { low: builder.op(Op::Add, &[span.low, down]), end: builder.op(Op::Add, &[span.end, up]) };
        }
        span
    }

    /// Computes whether the two have no byte in common.
    pub fn is_apart(self, builder: &mut Builder, other: Span) -> Operand {
        let below = builder.op(Op::Sle, &[self.end, other.low]);
        let above = builder.op(Op::Sle, &[other.end, self.low]);
        builder.op(Op::Or, &[below, above])
    }
}

/// Computes whether a test that `Stream::of` asked for holds in the first `count` iterations, at least one.
pub fn stays_in_range(
    evolution: &Evolution,
    builder: &mut Builder,
    id: LoopId,
    test: &NoWrap,
    count: Operand,
) -> Operand {
    let (start, step) = evolution.affine(&test.poly, id).expect("a stream assumes only what is affine");
    let [start, step] = [start, step].map(|poly| evolution.emit(builder, &poly, id, &[]));
    let steps = builder.op_with(Op::Sub, count, 1);
    let travel = builder.op(Op::Mul, &[steps, step]);
    let last = builder.op(Op::Add, &[start, travel]);
    // With both factors this small, the distance travelled is exact.
    let size = builder.op(Op::Abs, &[step]);
    let (is_short, is_slow) = (builder.op_with(Op::Ult, steps, 1 << 32), builder.op_with(Op::Ult, size, 1 << 30));
    let exact = builder.op(Op::And, &[is_short, is_slow]);
    let bias = if test.signed { 1 << (test.ty.bits() - 1) } else { 0 };
    [start, last].into_iter().fold(exact, |holds, value| {
        let biased = builder.op_with(Op::Add, value, bias);
        let fits = builder.op_with(Op::Ule, biased, test.ty.mask() as i64);
        builder.op(Op::And, &[holds, fits])
    })
}
