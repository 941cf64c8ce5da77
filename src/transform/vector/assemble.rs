//! Puts a plan's vector loops in front of the scalar loop, which stays and does whatever they leave.
//!
//! Each vector loop is skipped unless a whole step is left and its overlap tests pass. A loop that may leave early is
//! run one page at a time: vectors up to the end of the page, a few scalar iterations, and round again.

use super::lanes::{Lanes, Progress};
use super::plan::Plan;
use crate::analysis::{Atom, Poly};
use crate::ir::{BlockId, Builder, Edge, Function, LoopMark, Op, Operand, Role, Type};
use crate::transform::edit::set_role;

/// No loop gets this far, and no distance that a track covers in so many iterations wraps.
const MOST_ITERATIONS: i64 = 1 << 40;
const PAGE: i64 = 4096;

struct Assembler<'p, 'e, 'f> {
    plan: &'p mut Plan<'e>,
    builder: Builder<'f>,
    progress: Progress,
}

pub fn assemble(function: &mut Function, plan: &mut Plan) {
    let (evolution, id, mark) = (plan.body.evolution, plan.body.id, plan.body.mark);
    let natural = &evolution.structure.loops[id];
    let (carried, start) = (natural.carried(function), function.add_block());
    let progress = plan.progress(function, |function, outer| {
        evolution.emit(&mut Builder::new(function, start, mark.loc), &Atom::Counter(outer).into(), id, &[])
    });
    *natural.entries[0].get_mut(function) = start.into();
    set_role(function, [natural.header], Role::Leftover);

    let mut builder = Builder::new(function, start, mark.loc);
    builder.assign(progress.done, Operand::int(Type::I64, 0));
    for value in &carried {
        if let Some(&(_, held)) = progress.carried.iter().find(|(var, _)| *var == value.var) {
            builder.assign(held, value.initial);
        }
    }
    let mut assembler = Assembler { plan, builder, progress };
    let count = assembler.count();
    let scalar_loop = if assembler.plan.body.exits.is_empty() {
        assembler.vector_loops(count);
        natural.header
    } else {
        assembler.paged_loops(count)
    };

    let Assembler { mut builder, progress, .. } = assembler;
    let mut resumed = |value: crate::analysis::Carried| match progress.carried.iter().find(|(var, _)| *var == value.var)
    {
        Some(&(_, held)) => held.into(),
        None => evolution
            .emit_advanced(&mut builder, value, id, progress.done.into())
            .expect("what is no cycle should be an induction"),
    };
    let arguments = carried.into_iter().map(&mut resumed).collect();
    builder.jump(Edge { target: scalar_loop, arguments });
}

impl Assembler<'_, '_, '_> {
    /// How many iterations pass all the exits that have a count.
    fn count(&mut self) -> Operand {
        let (body, builder) = (&self.plan.body, &mut self.builder);
        let counts: Vec<Operand> = body.trips.iter().map(|trips| trips.emit(body.evolution, builder)).collect();
        let is_bounded = body.trips.iter().any(|trips| trips.ty.bits() < 64);
        let most = (!is_bounded).then_some(Operand::int(Type::I64, MOST_ITERATIONS));
        counts.into_iter().chain(most).reduce(|a, b| builder.op(Op::UMin, &[a, b])).expect("there should be a bound")
    }

    /// Appends the vector loops, which stay within the first `limit` iterations.
    fn vector_loops(&mut self, limit: Operand) {
        let Assembler { plan, builder, progress } = self;
        let (evolution, id) = (plan.body.evolution, plan.body.id);
        let emit = |builder: &mut Builder, poly: &Poly| evolution.emit(builder, poly, id, &progress.counters);
        let done = Operand::from(progress.done);
        let finish = builder.function.add_block();

        // Too short a loop skips the tests as well.
        let left = builder.op(Op::Sub, &[limit, done]);
        let least = plan.counts[plan.counts.len() - 1].max(plan.least_iterations());
        let is_long = builder.op(Op::Sle, &[Operand::int(Type::I64, least.into()), left]);
        proceed_if(builder, is_long, finish);
        let apart = plan.hazards.emit_spans(builder, &plan.body, limit, &emit);
        proceed_if(builder, apart, finish);

        for (rank, &count) in plan.counts.iter().enumerate() {
            let next = builder.function.add_block();
            let left = builder.op(Op::Sub, &[limit, done]);
            let fills =
                builder.op(Op::Sle, &[Operand::int(Type::I64, count.max(plan.least_iterations()).into()), left]);
            proceed_if(builder, fills, next);
            let distant = plan.hazards.emit_distances(builder, count, &emit);
            let role = if rank == 0 { Role::Main } else { Role::Leftover };
            let lanes = Lanes::new(builder.function, &mut plan.body, &plan.strategies, progress, count);
            let written = lanes.write(left, role).expect("a count that was priced should be possible");
            builder.branch(distant, written.before, next);
            builder.block = written.after;
            builder.jump(next);
            builder.block = next;
        }
        builder.jump(finish);
        builder.block = finish;
    }

    /// Appends the vector loops of a search. Returns the new header of the scalar loop, which goes back to them once
    /// it has crossed into the next page, or has done a step's worth without finding anything.
    fn paged_loops(&mut self, count: Operand) -> BlockId {
        let (mark, done) = (LoopMark { role: Role::Leftover, ..self.plan.body.mark }, self.progress.done);
        let round = self.builder.function.add_block();
        self.builder.function.blocks[round].mark = Some(mark);
        self.builder.jump(round);
        self.builder.block = round;
        let room = self.room_in_pages();
        let page_end = self.builder.op(Op::Add, &[done.into(), room]);
        let limit = self.builder.op(Op::SMin, &[page_end, count]);
        self.vector_loops(limit);

        let Assembler { plan, builder, progress } = self;
        let step_end = builder.op_with(Op::Add, done.into(), plan.counts[plan.counts.len() - 1].into());
        let stop = builder.op(Op::SMin, &[page_end, step_end]);
        let natural = &plan.body.evolution.structure.loops[plan.body.id];
        let function = &mut *builder.function;
        let [header, onward, again] = [(); 3].map(|()| function.add_block());
        let params = function.blocks[natural.header].params.clone();
        let arguments = params.iter().map(|&param| param.into()).collect();
        (function.blocks[header].params, function.blocks[header].mark) = (params, Some(mark));
        natural.back_edges[0].get_mut(function).target = header;

        let mut scalar = Builder::new(function, header, mark.loc);
        let goes_on = scalar.op(Op::Slt, &[done.into(), stop]);
        scalar.branch(goes_on, onward, again);
        scalar.block = onward;
        let counted = scalar.op_with(Op::Add, done.into(), 1);
        scalar.assign(done, counted);
        scalar.jump(Edge { target: natural.header, arguments });
        scalar.block = again;
        progress.carried.iter().for_each(|&(var, held)| scalar.assign(held, var.into()));
        scalar.jump(round);
        header
    }

    /// For how many iterations from here on, at least one, each track that is peeked at stays in its page.
    fn room_in_pages(&mut self) -> Operand {
        let Assembler { plan: Plan { body, .. }, builder, progress } = self;
        let mut room = Operand::int(Type::I64, PAGE);
        for track in body.tracks.iter().filter(|track| body.is_peeked(track)) {
            let Some(step) = track.step().filter(|&step| step != 0) else { continue };
            let start = body.evolution.emit(builder, &track.stream.start, body.id, &progress.counters);
            let travel = builder.op_with(Op::Mul, progress.done.into(), step);
            let address = builder.op(Op::Add, &[start, travel]);
            // The distance from the byte that trails to the edge of its page that lies ahead.
            let trailing = if step > 0 {
                builder.op(Op::Not, &[address])
            } else {
                builder.op_with(Op::Add, address, track.stream.bytes - 1)
            };
            let ahead = builder.op_with(Op::And, trailing, PAGE - 1);
            let spare = builder.op_with(Op::Sub, ahead, track.stream.bytes - 1);
            let spare = builder.op_with(Op::SMax, spare, 0);
            let steps = builder.op_with(Op::UDiv, spare, step.abs());
            let fitting = builder.op_with(Op::Add, steps, 1);
            room = builder.op(Op::SMin, &[room, fitting]);
        }
        room
    }
}

/// Goes on in a new block if `condition` holds, and to `otherwise` if not.
fn proceed_if(builder: &mut Builder, condition: Operand, otherwise: BlockId) {
    let onward = builder.function.add_block();
    builder.branch(condition, onward, otherwise);
    builder.block = onward;
}
