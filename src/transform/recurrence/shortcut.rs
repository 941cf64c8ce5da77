//! A path in front of a counted loop that does many of its iterations at once.

use crate::analysis::{Evolution, Loop, LoopId, Structure, Trips};
use crate::ir::{
    BlockId, Builder, Const, Edge, Exit, Function, Inst, Kind, LoopMark, Op, Operand, Role, Terminator, Type, Var,
};

/// A loop that keeps more iterations than this for itself is still worth unrolling.
const MOST_LEFT_OVER: u64 = 8;

pub fn instructions<'f>(function: &'f Function, natural: &'f Loop) -> impl Iterator<Item = &'f Inst> {
    natural.blocks.iter().flat_map(|&block| &function.blocks[block].insts)
}

/// Whether the loop has no effect, and no branch but the exits of itself and of the loops in it.
pub fn only_computes(function: &Function, structure: &Structure, id: LoopId) -> bool {
    let loops = &structure.loops;
    let is_plain = |&block: &BlockId| {
        let leaves = |inner: LoopId| loops[inner].exits.iter().any(|exit| exit.from == block);
        match function.blocks[block].terminator.exit {
            Exit::Jump => true,
            Exit::Branch => loops.innermost(block).is_some_and(leaves),
            _ => false,
        }
    };
    loops[id].blocks.iter().all(is_plain) && !instructions(function, &loops[id]).any(Inst::has_effect)
}

/// The count of a main loop that only computes, and has one exit.
pub fn skippable(function: &Function, evolution: &Evolution, id: LoopId) -> Option<Trips> {
    let is_main = evolution.structure.loops[id].mark(function).role == Role::Main;
    (is_main && only_computes(function, evolution.structure, id)).then(|| evolution.sole_trips(function, id))?
}

/// Makes the loop leave by its one exit the first time that it gets there.
pub fn leave_at_once(function: &mut Function, natural: &Loop) {
    let exit = natural.exits[0];
    let terminator = &mut function.blocks[exit.from].terminator;
    *terminator = Terminator::jump(terminator.edges[exit.index].clone(), terminator.loc);
}

/// A variable that starts as `value`, and may be assigned again.
pub fn variable(builder: &mut Builder, value: Operand) -> Var {
    let var = builder.function.add_var(builder.type_of(value), None);
    builder.assign(var, value);
    var
}

/// Appends `while test { body }`.
pub fn repeat_while(
    builder: &mut Builder,
    mark: LoopMark,
    test: impl FnOnce(&mut Builder) -> Operand,
    body: impl FnOnce(&mut Builder),
) {
    let [header, inside, after] = [(); 3].map(|()| builder.function.add_block());
    builder.function.blocks[header].mark = Some(mark);
    builder.jump(header);
    builder.block = header;
    let goes_on = test(builder);
    builder.branch(goes_on, inside, after);
    builder.block = inside;
    body(builder);
    builder.jump(header);
    builder.block = after;
}

pub fn add_to(builder: &mut Builder, var: Var, amount: Operand, strict: bool) {
    let inst = Inst::new(Kind::Compute { op: Op::Add, strict }, &[var], &[var.into(), amount], builder.loc);
    builder.function.blocks[builder.block].insts.push(inst);
}

/// Appends a loop that runs `body` `count` times, a signed `i64`, and gives it the number of each round.
pub fn repeat(builder: &mut Builder, mark: LoopMark, count: Operand, body: impl FnOnce(&mut Builder, Operand)) {
    let counter = variable(builder, Operand::int(Type::I64, 0));
    let test = |builder: &mut Builder| builder.op(Op::Slt, &[counter.into(), count]);
    repeat_while(builder, mark, test, |builder| {
        body(builder, counter.into());
        add_to(builder, counter, Operand::int(Type::I64, 1), true);
    });
}

/// A test that the loop has about `least` iterations or more, at the price of a subtraction. It may also hold for a
/// loop that has none.
pub fn seems_long(builder: &mut Builder, evolution: &Evolution, trips: &Trips, least: u64) -> Operand {
    let mut narrow = |poly| {
        let wide = evolution.emit(builder, poly, trips.id, &[]);
        builder.resize(wide, trips.ty, true)
    };
    let (distance, step) = (narrow(&(&trips.to - &trips.from)), narrow(&trips.step));
    match step.constant() {
        Some(step) => {
            let span = Const::new(trips.ty, step.bits.saturating_mul(least).min(trips.ty.mask()));
            builder.op(Op::Ule, &[span.into(), distance])
        }
        None => {
            let share = builder.op_with(Op::LShr, distance, least.ilog2().min(trips.ty.bits() - 1).into());
            builder.op(Op::Ule, &[step, share])
        }
    }
}

/// A shortcut that is being built. Nothing leads into it until `close`.
pub struct Shortcut<'a> {
    evolution: &'a Evolution<'a>,
    trips: &'a Trips,
    start: BlockId,
    /// The way into the loop for a run that does not take the shortcut.
    entry: Edge,
    /// How many iterations may be skipped, as an `i64`.
    pub count: Operand,
    /// The mark for a loop of its own, which no other transform need look at.
    pub mark: LoopMark,
}

impl<'a> Shortcut<'a> {
    pub fn open<'f>(
        function: &'f mut Function,
        evolution: &'a Evolution<'a>,
        trips: &'a Trips,
    ) -> (Shortcut<'a>, Builder<'f>) {
        let natural = &evolution.structure.loops[trips.id];
        let mark = LoopMark { role: Role::Leftover, ..natural.mark(function) };
        let (entry, start) = (natural.entries[0].get(function).clone(), function.add_block());
        let mut builder = Builder::new(function, start, mark.loc);
        let count = trips.emit(evolution, &mut builder);
        (Shortcut { evolution, trips, start, entry, count, mark }, builder)
    }

    /// Leaves all the work to the loop unless `condition` holds.
    pub fn require(&self, builder: &mut Builder, condition: Operand) {
        let onward = builder.function.add_block();
        builder.branch(condition, onward, self.entry.clone());
        builder.block = onward;
    }

    /// The same, for a comparison.
    pub fn require_that(&self, builder: &mut Builder, left: Operand, op: Op, right: Operand) {
        let condition = builder.op(op, &[left, right]);
        self.require(builder, condition);
    }

    pub fn require_iterations(&self, builder: &mut Builder) {
        self.require_that(builder, self.count, Op::Ne, Operand::int(Type::I64, 0));
    }

    /// The way into the loop after `skipped` iterations. Its induction variables need not be among `values`.
    pub fn resume(&self, builder: &mut Builder, skipped: Operand, values: &[(Var, Operand)]) -> Edge {
        let natural = &self.evolution.structure.loops[self.trips.id];
        let arguments = natural.carried(builder.function).into_iter().map(|carried| {
            let given = values.iter().find(|&&(var, _)| var == carried.var).map(|&(_, value)| value);
            given
                .or_else(|| self.evolution.emit_advanced(builder, carried, self.trips.id, skipped))
                .expect("each carried variable is given or is an induction variable")
        });
        Edge { target: natural.header, arguments: arguments.collect() }
    }

    /// Ends the shortcut with `resume`, and takes it when the loop has about `least` iterations or more.
    pub fn close(self, mut builder: Builder, resume: Edge, least: u64) {
        let natural = &self.evolution.structure.loops[self.trips.id];
        builder.jump(resume);
        builder.block = natural.preheader();
        if least == 0 || self.trips.constant().is_some() {
            builder.jump(self.start);
        } else {
            let long = seems_long(&mut builder, self.evolution, self.trips, least);
            builder.branch(long, self.start, self.entry);
        }
        let role = if least > MOST_LEFT_OVER && self.trips.constant().is_none() { Role::Short } else { Role::Leftover };
        builder.function.blocks[natural.header].mark = Some(LoopMark { role, ..self.mark });
    }
}
