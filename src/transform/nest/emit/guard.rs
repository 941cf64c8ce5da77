//! The run-time test in front of a nest.

use super::writer::Writer;
use crate::ir::{Op, Operand, Type};
use crate::transform::nest::lift::{Guard, Span};

/// Computes whether the nest's plan may run.
pub fn emit(writer: &mut Writer, guard: &Guard) -> Operand {
    let zero = Operand::int(Type::I64, 0);
    let signs = guard.nonnegative.iter().fold(zero, |signs, poly| {
        let value = writer.poly(poly);
        writer.op(Op::Or, &[signs, value])
    });
    let mut passes = writer.op(Op::Sle, &[zero, signs]);
    for pair in &guard.apart {
        let [a, b] = pair.each_ref().map(|span| start_and_length(writer, span));
        for ((start, length), (other, _)) in [(a, b), (b, a)] {
            let ahead = writer.op(Op::Sub, &[other, start]);
            let is_clear = writer.op(Op::Ule, &[length, ahead]);
            passes = writer.op(Op::And, &[passes, is_clear]);
        }
    }
    passes
}

/// A span that no iteration touches may end before its start.
fn start_and_length(writer: &mut Writer, span: &Span) -> (Operand, Operand) {
    let (base, first, end) =
        (writer.poly(&span.base), writer.extreme(&span.starts, Op::SMin), writer.extreme(&span.ends, Op::SMax));
    let length = writer.op(Op::Sub, &[end, first]);
    (writer.op(Op::Add, &[base, first]), writer.op(Op::SMax, &[length, Operand::int(Type::I64, 0)]))
}
