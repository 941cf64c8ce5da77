//! Puts a plan's vector loops in front of the scalar loop, which stays and does whatever they leave.
//!
//! Each vector loop is skipped unless a whole step is left and its overlap tests pass. A loop that peeks at memory is
//! run one page at a time: vectors up to the end of the page, a few scalar iterations, and round again.

use super::hazards::Step;
use super::lanes::{Lanes, Progress};
use super::plan::Plan;
use crate::analysis::{Atom, Carried, Poly};
use crate::ir::{BlockId, Builder, Edge, Function, LoopMark, Op, Operand, Role, Type, Var};
use crate::transform::edit::set_role;

/// No loop gets this far, and no distance that a track covers in so many iterations wraps.
const MOST_ITERATIONS: i64 = 1 << 40;
const PAGE: i64 = 4096;
/// A search inside another loop is often over at once, so it does this many iterations before it sets up any vector.
const WARM_UP: i64 = 16;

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
    // With other strides than 1, the scalar loop still does all the work.
    if plan.body.unit_strides.is_empty() {
        set_role(function, [natural.header], if plan.least_iterations() > 0 { Role::Short } else { Role::Leftover });
    }

    let mut builder = Builder::new(function, start, mark.loc);
    builder.assign(progress.done, Operand::int(Type::I64, 0));
    for value in &carried {
        if let Some(&(_, held)) = progress.carried.iter().find(|(var, _)| *var == value.var) {
            hold(&mut builder, held, value.initial);
        }
    }
    let mut assembler = Assembler { plan, builder, progress };
    let count = assembler.count();
    if assembler.plan.body.is_paged() {
        assembler.paged_loops(count, &carried);
    } else {
        assembler.vector_loops(count);
        assembler.resume(&carried, natural.header);
    }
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
            let mut fills =
                builder.op(Op::Sle, &[Operand::int(Type::I64, count.max(plan.least_iterations()).into()), left]);
            let repeats = plan
                .may_repeat(count)
                .then(|| plan.hazards.emit_distances(builder, Step { lanes: count, repeats: true }, &emit));
            if let Some(repeats) = repeats {
                // A step that reaches back may start with a single iteration left, but needs as many in all.
                let reach = builder.op(Op::Select, &[repeats, limit, left]);
                let sides = [
                    builder.op(Op::Sle, &[Operand::int(Type::I64, count.into()), reach]),
                    builder.op(Op::Slt, &[done, limit]),
                ];
                fills = builder.op(Op::And, &sides);
            }
            proceed_if(builder, fills, next);
            let distant = plan.hazards.emit_distances(builder, Step { lanes: count, repeats: false }, &emit);
            let role = if rank == 0 { Role::Main } else { Role::Leftover };
            let lanes = Lanes::new(builder.function, &mut plan.body, &plan.strategies, progress, count);
            let written = lanes.write(left, role, repeats).expect("a count that was priced should be possible");
            builder.branch(distant, written.before, next);
            builder.block = written.after;
            builder.jump(next);
            builder.block = next;
        }
        builder.jump(finish);
        builder.block = finish;
    }

    /// Jumps to the scalar loop, with its carried values as they are after the iterations that are done.
    fn resume(&mut self, carried: &[Carried], header: BlockId) {
        let Assembler { plan: Plan { body, .. }, builder, progress } = self;
        let resumed = |&value: &Carried| match progress.carried.iter().find(|(var, _)| *var == value.var) {
            Some(&(var, held)) => {
                builder.resize(held.into(), builder.type_of(var.into()), body.narrowed.contains(&(var, true)))
            }
            None => {
                let advanced = body.evolution.emit_advanced(builder, value, body.id, progress.done.into());
                advanced.expect("what is no cycle should be an induction")
            }
        };
        let arguments = carried.iter().map(resumed).collect();
        builder.jump(Edge { target: header, arguments });
    }

    /// Makes the scalar loop and the vector loops take turns. The scalar one stops once it has crossed
    /// into the next page, or has done a step's worth without leaving.
    fn paged_loops(&mut self, count: Operand, carried: &[Carried]) {
        let (mark, done) = (LoopMark { role: Role::Leftover, ..self.plan.body.mark }, self.progress.done);
        let natural = &self.plan.body.evolution.structure.loops[self.plan.body.id];
        let function = &mut *self.builder.function;
        let ([round, header, onward, vectors], stop) =
            ([(); 4].map(|()| function.add_block()), function.add_var(Type::I64, None));
        function.blocks[header].params = carried.iter().map(|value| value.var).collect();
        (function.blocks[round].mark, function.blocks[header].mark) = (Some(mark), Some(mark));
        natural.back_edges[0].get_mut(function).target = header;

        self.builder.assign(
            stop,
            Operand::int(
                Type::I64,
                if natural.parent.is_some() && !self.plan.body.exits.is_empty() { WARM_UP } else { 0 },
            ),
        );
        self.builder.jump(round);
        self.builder.block = round;
        self.resume(carried, header);

        let builder = &mut self.builder;
        builder.block = header;
        let goes_on = builder.op(Op::Slt, &[done.into(), stop.into()]);
        builder.branch(goes_on, onward, vectors);
        builder.block = onward;
        let counted = builder.op_with(Op::Add, done.into(), 1);
        builder.assign(done, counted);
        builder
            .jump(Edge { target: natural.header, arguments: carried.iter().map(|value| value.var.into()).collect() });

        builder.block = vectors;
        self.progress.carried.iter().for_each(|&(var, held)| hold(builder, held, var.into()));
        let room = self.room_in_pages();
        let page_end = self.builder.op(Op::Add, &[done.into(), room]);
        let limit = self.builder.op(Op::SMin, &[page_end, count]);
        self.vector_loops(limit);
        let step_end = self.builder.op_with(Op::Add, done.into(), self.plan.counts[self.plan.counts.len() - 1].into());
        let next_stop = self.builder.op(Op::SMin, &[page_end, step_end]);
        self.builder.assign(stop, next_stop);
        self.builder.jump(round);
    }

    /// For how many iterations from here on, at least one, each track that is peeked at stays in its page.
    fn room_in_pages(&mut self) -> Operand {
        let Assembler { plan: Plan { body, .. }, builder, progress } = self;
        let mut room = Operand::int(Type::I64, PAGE);
        for track in body.tracks.iter().filter(|track| body.is_peeked(track) || track.is_probed()) {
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

/// Assigns the variable of a cycle, which may be narrower than the source's.
fn hold(builder: &mut Builder, held: Var, value: Operand) {
    let value = builder.resize(value, builder.type_of(held.into()), false);
    builder.assign(held, value);
}

/// Goes on in a new block if `condition` holds, and to `otherwise` if not.
fn proceed_if(builder: &mut Builder, condition: Operand, otherwise: BlockId) {
    let onward = builder.function.add_block();
    builder.branch(condition, onward, otherwise);
    builder.block = onward;
}
