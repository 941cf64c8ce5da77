//! Many steps of a linear recurrence for each remainder. Without data, its matrix is squared. With small numbers for
//! data, a block of them is weighted and summed, and reduced once.

use super::term::{Datum, System, Writer, modulo, number};
use crate::analysis::{Carried, Evolution, LoopId};
use crate::context::{Context, Technique};
use crate::ir::{Function, LoopMark, Op, Operand, Type};
use crate::transform::recurrence::algebra::Algebra;
use crate::transform::recurrence::matrix::{Matrix, dot};
use crate::transform::recurrence::shortcut::{Shortcut, repeat_while, skippable, variable};

pub const TECHNIQUE: Technique = Technique {
    name: "modular-steps",
    family: "recurrence",
    summary: "takes many steps of a linear recurrence for each remainder that it computes",
};

const BLOCK: u32 = 8;
const BREAK_EVEN: u64 = 32;

impl Writer<'_, '_> {
    /// Takes `vector` through whole blocks of the iterations, each of which adds its datum times `weights`. It stops at a
    /// block with a datum that is too large, and returns how many iterations it did.
    fn feed(&mut self, matrix: &Matrix, weights: Vec<Operand>, datum: &Datum, vector: &mut [Operand]) -> Operand {
        let Writer { ref mut builder, evolution, id, .. } = *self;
        let (size, count) =
            (self.system.states.len(), builder.op_with(Op::And, self.shortcut.count, -i64::from(BLOCK)));
        let stop = builder.function.add_block();
        let reduce = modulo(self.modulus);
        let mut block =
            (0..BLOCK.ilog2()).fold(matrix.clone(), |power, _| power.times(builder, &power).reduced(builder, reduce));
        // The weights of the data join the matrix as further columns, those of the last datum first.
        (0..BLOCK).fold(weights, |weights, _| {
            block.0.iter_mut().zip(&weights).for_each(|(row, &weight)| row.push(weight));
            matrix.apply(builder, &weights).into_iter().map(|weight| reduce(builder, weight)).collect()
        });
        let cells: Vec<_> = vector[..size].iter().map(|&value| variable(builder, value)).collect();
        vector.iter_mut().zip(&cells).for_each(|(value, &cell)| *value = cell.into());
        let done = variable(builder, number(0));
        let mark = LoopMark { iterations: BLOCK, ..self.shortcut.mark };
        repeat_while(
            builder,
            mark,
            |builder| builder.op(Op::Ult, &[done.into(), count]),
            |builder| {
                let mut values = vector.to_vec();
                for offset in (0..BLOCK).rev() {
                    let iteration = builder.op_with(Op::Add, done.into(), offset.into());
                    let address = evolution.emit(builder, &datum.address, id, &[(id, iteration)]);
                    let value = datum.emit(builder, address);
                    values.push(builder.resize(value, Type::I64, false));
                }
                if datum.needs_test() {
                    let bits =
                        values[vector.len()..].iter().fold(number(0), |bits, &it| builder.op(Op::Or, &[bits, it]));
                    let (fit, onward) =
                        (builder.op(Op::Ule, &[bits, number(datum.largest())]), builder.function.add_block());
                    builder.branch(fit, onward, stop);
                    builder.block = onward;
                }
                // The states are added last, as they alone wait for the block before.
                values.reverse();
                let next = |row: &Vec<Operand>| {
                    let sum = dot(builder, &row.iter().rev().copied().collect::<Vec<_>>(), &values);
                    builder.op(Op::URem, &[sum, self.modulus])
                };
                let nexts: Vec<Operand> = block.0[..size].iter().map(next).collect();
                cells.iter().zip(nexts).for_each(|(&cell, next)| builder.assign(cell, next));
                let further = builder.op_with(Op::Add, done.into(), BLOCK.into());
                builder.assign(done, further);
            },
        );
        builder.jump(stop);
        builder.block = stop;
        done.into()
    }
}

pub fn skip(function: &mut Function, evolution: &Evolution, id: LoopId, _: &mut Context) -> Option<String> {
    let trips = skippable(function, evolution, id).filter(|_| evolution.structure.loops[id].children.is_empty())?;
    let algebra = Algebra { function, evolution, id };
    let system = System::read(algebra, algebra.recurrences(id))?;
    if trips.constant().is_some_and(|count| count < BREAK_EVEN) {
        return None;
    }

    let (shortcut, builder) = Shortcut::open(function, evolution, &trips);
    let mut writer = Writer::new(builder, &shortcut, evolution, id, &system);
    let (mut vector, matrix, weights) = writer.start();
    let mut skipped = shortcut.count;
    if let Some(datum) = &system.datum {
        skipped = writer.feed(&matrix, weights, datum, &mut vector);
    } else {
        vector = matrix.apply_power(&mut writer.builder, &vector, skipped, shortcut.mark, modulo(writer.modulus));
    }
    let mut builder = writer.builder;
    let narrowed =
        |(state, value): (&Carried, Operand)| (state.var, builder.resize(value, builder.type_of(state.initial), false));
    let finals: Vec<_> = system.states.iter().zip(vector).map(narrowed).collect();
    let resume = shortcut.resume(&mut builder, skipped, &finals);
    shortcut.close(builder, resume, BREAK_EVEN);
    Some(match system.datum {
        Some(_) => format!("takes one remainder for each {BLOCK} iterations"),
        None => "skipped to its end by squaring its matrix, under its modulus".to_owned(),
    })
}
