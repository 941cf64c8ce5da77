//! A linear recurrence under a modulus whose every value is needed, such as Lehmer's generator.
//!
//! A twin of the loop keeps the next few values in a queue, and computes each from the one that many iterations
//! before it. The remainders then overlap in time.

use super::term::{System, Writer, modulo, number};
use crate::analysis::{Evolution, LoopId};
use crate::context::{Context, Technique};
use crate::ir::{Edge, Function, Inst, LoopMark, Op, Operand, Role};
use crate::transform::edit::clone_blocks;
use crate::transform::recurrence::algebra::Algebra;
use crate::transform::recurrence::matrix::{Matrix, dot};
use crate::transform::recurrence::shortcut::{Shortcut, instructions, variable};

pub const TECHNIQUE: Technique = Technique {
    name: "modular-leaps",
    family: "recurrence",
    summary: "computes each value of a recurrence under a modulus from the one four iterations before",
};

const QUEUE: usize = 4;
const BREAK_EVEN: u64 = 48;
const LARGEST_BODY: usize = 60;

pub fn leap(function: &mut Function, evolution: &Evolution, id: LoopId, _: &mut Context) -> Option<String> {
    let natural = &evolution.structure.loops[id];
    let mark = Some(natural.mark(function)).filter(|mark| mark.role == Role::Main && natural.children.is_empty())?;
    (instructions(function, natural).count() <= LARGEST_BODY).then_some(())?;
    let algebra = Algebra { function, evolution, id };
    let lone = |state| System::read(algebra, vec![state]).filter(|system| system.datum.is_none());
    let system = algebra.recurrences(id).into_iter().find_map(lone)?;
    let remainder = algebra.remainder_behind(system.states[0].next)?.results[0];
    let trips = evolution.trips(function, id).into_iter().next()?;
    if trips.constant().is_some_and(|count| count < BREAK_EVEN) {
        return None;
    }

    let (shortcut, builder) = Shortcut::open(function, evolution, &trips);
    let mut writer = Writer::new(builder, &shortcut, evolution, id, &system);
    let (mut vector, matrix, _) = writer.start();
    let (mut builder, reduce) = (writer.builder, modulo(writer.modulus));
    let advance = |_| {
        let sum = dot(&mut builder, &matrix.0[0], &vector);
        vector[0] = reduce(&mut builder, sum);
        variable(&mut builder, vector[0])
    };
    let queue: [_; QUEUE] = std::array::from_fn(advance);
    let square = |power: Matrix, _| power.times(&mut builder, &power).reduced(&mut builder, reduce);
    let leap = (0..QUEUE.ilog2()).fold(matrix.clone(), square);

    let (ready, copies) = (builder.block, clone_blocks(builder.function, &natural.blocks));
    // The header moves the queue on, since it alone is sure to run just once in an iteration.
    builder.block = copies[&natural.header];
    let rest = std::mem::take(&mut builder.function.blocks[builder.block].insts);
    let first = Operand::from(variable(&mut builder, queue[0].into()));
    let value = builder.resize(first, builder.type_of(remainder.into()), false);
    let sum = dot(&mut builder, &leap.0[0], &[first, number(1)]);
    let last = reduce(&mut builder, sum);
    queue.windows(2).for_each(|pair| builder.assign(pair[0], pair[1].into()));
    builder.assign(queue[QUEUE - 1], last);
    builder.function.blocks[builder.block].insts.extend(rest);
    let insts = &mut builder.function.blocks[copies[&evolution.structure.definitions.block(remainder)]].insts;
    for inst in insts.iter_mut().filter(|inst| inst.results[..] == [remainder]) {
        *inst = Inst::compute(Op::Copy, remainder, &[value], inst.loc);
    }
    builder.block = ready;
    let twin = Edge { target: copies[&natural.header], ..natural.entries[0].get(builder.function).clone() };
    shortcut.close(builder, twin, BREAK_EVEN);
    // The loop still has all the work when the numbers are too large.
    function.blocks[natural.header].mark = Some(LoopMark { role: Role::Fallback, ..mark });
    Some(format!("works {QUEUE} iterations ahead, under its modulus"))
}
