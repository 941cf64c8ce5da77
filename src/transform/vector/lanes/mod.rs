//! Writes one vector loop, in which a step does `count` iterations of the body at once.
//!
//! A value is a list of registers, its *parts*, in the order of the iterations. Wide types have more parts than
//! narrow ones, and unrolling is no more than a larger count.
//!
//! ```text
//! before:  invariants, and the first state
//! inside:  do { leave if any lane takes an exit; compute; store } while counter < end
//! after:   turn the state back into scalars
//! ```

mod casts;
mod exits;
mod loads;
mod masks;
mod packed;
mod scalars;
mod sparse;
mod stores;
mod strategy;
mod values;
mod write;

pub use strategy::Strategy;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::body::{Body, Obstacle};
use super::graph::NodeId;
use crate::analysis::{LoopId, Poly};
use crate::ir::eval::Value;
use crate::ir::{
    BlockId, Builder, Const, Edge, Function, Kind, LoopMark, Op, Operand, Place, Role, TableId, Type, Var, simplified,
};

pub const REGISTER_BYTES: u32 = 32;

/// The variables through which the vector loops and the scalar one hand on their work.
pub struct Progress {
    /// How many iterations are done.
    pub done: Var,
    /// The variable of each cycle, and the one that holds its value after those iterations.
    pub carried: Vec<(Var, Var)>,
    /// The counters of the loops around this one.
    pub counters: Vec<(LoopId, Operand)>,
}

/// A finished vector loop. It is entered at `before`, and `after` still needs its terminator.
pub struct VectorLoop {
    pub before: BlockId,
    /// The blocks that a step runs, from the header to the one that jumps back.
    pub inside: Vec<BlockId>,
    /// What the loops within a step are expected to take.
    pub inner_cycles: f64,
    pub after: BlockId,
}

/// A value that the vector loop carries.
struct State {
    param: Var,
    initial: Operand,
    next: Operand,
}

type Instruction = (BlockId, Kind, Type, SmallVec<[Operand; 3]>);

pub struct Lanes<'a, 'e> {
    pub body: &'a mut Body<'e>,
    /// How many iterations a step does: a power of two.
    pub count: u32,
    /// How many were done before this loop, as an `i64`.
    pub first: Operand,
    /// How many this loop has done before the current step, or in all.
    pub counter: Operand,
    /// If the lanes hold the iterations last first: the one that lane 0 holds.
    mirror: Option<u32>,
    function: &'a mut Function,
    progress: &'a Progress,
    strategies: &'a [Box<dyn Strategy>],
    /// For each strategy, whether it has been asked for its code.
    started: Vec<bool>,
    blocks: VectorLoop,
    /// How many of the body's exits the step is known to pass.
    passed: usize,
    most_iterations: Option<i64>,
    states: Vec<State>,
    initials: FxHashMap<Var, Operand>,
    results: Vec<(Var, Operand)>,
    parts: FxHashMap<(NodeId, u32), Operand>,
    uniforms: FxHashMap<NodeId, Operand>,
    polys: FxHashMap<Poly, Operand>,
    tables: FxHashMap<(Type, [u8; 32]), Operand>,
    written: FxHashMap<Instruction, Operand>,
    obstacle: Option<Obstacle>,
}

impl<'a, 'e> Lanes<'a, 'e> {
    pub fn new(
        function: &'a mut Function,
        body: &'a mut Body<'e>,
        strategies: &'a [Box<dyn Strategy>],
        progress: &'a Progress,
        count: u32,
    ) -> Lanes<'a, 'e> {
        let [before, header, after] = [(); 3].map(|()| function.add_block());
        let counter = function.add_var(Type::I64, None).into();
        let mut builder = Builder::new(function, before, body.mark.loc);
        let first = builder.op(Op::Copy, &[progress.done.into()]);
        let initials =
            progress.carried.iter().map(|&(var, held)| (var, builder.op(Op::Copy, &[held.into()]))).collect();
        Lanes {
            mirror: is_best_mirrored(body, strategies).then_some(count - 1),
            body,
            count,
            first,
            counter,
            function,
            progress,
            strategies,
            started: vec![false; strategies.len()],
            blocks: VectorLoop { before, inside: vec![header], inner_cycles: 0.0, after },
            passed: 0,
            most_iterations: None,
            states: Vec::new(),
            initials,
            results: Vec::new(),
            parts: FxHashMap::default(),
            uniforms: FxHashMap::default(),
            polys: FxHashMap::default(),
            tables: FxHashMap::default(),
            written: FxHashMap::default(),
            obstacle: None,
        }
    }

    /// Writes the loop, which does as many whole steps as fit in `left` iterations: at least one.
    ///
    /// Where the condition `repeats` holds it does all of them, and moves its last step back to end with them.
    pub fn write(mut self, mut left: Operand, role: Role, repeats: Option<Operand>) -> Result<VectorLoop, Obstacle> {
        let (count, counter, first) = (i64::from(self.count), self.counter, self.first);
        if repeats.is_some() {
            let last = self.before().op_with(Op::Sub, left, count);
            self.counter = self.op(Op::SMin, &[counter, last]);
        }
        self.test_exits();
        (0..self.strategies.len()).for_each(|index| self.start_strategy(index));
        self.store_all();
        if let Some(obstacle) = self.obstacle {
            return Err(obstacle);
        }
        if let Some(most) = self.most_iterations {
            left = self.before().op_with(Op::SMin, left, most);
        }
        let whole = self.before().op_with(Op::And, left, -count);
        let end = repeats.map_or(whole, |repeats| self.before().op(Op::Select, &[repeats, left, whole]));
        let step = [counter, Operand::int(Type::I64, count)];
        let next = self.inside().value(Kind::Compute { op: Op::Add, strict: true }, Type::I64, &step);
        let param = counter.var().expect("the counter should be a variable");
        self.states.insert(0, State { param, initial: Operand::int(Type::I64, 0), next });

        let (header, after, mark) = (self.blocks.inside[0], self.blocks.after, self.body.mark);
        let finished = self.function.add_block();
        for block in [header, finished] {
            self.function.blocks[block].params = self.states.iter().map(|state| state.param).collect();
        }
        self.function.blocks[header].mark = Some(LoopMark { role, iterations: mark.iterations * self.count, ..mark });
        let (initial, arguments): (Vec<Operand>, Vec<Operand>) =
            self.states.iter().map(|it| (it.initial, it.next)).unzip();
        self.before().jump(Edge { target: header, arguments: initial });
        let goes_on = self.op(Op::Slt, &[next, end]);
        let back = Edge { target: header, arguments };
        self.inside().branch(goes_on, back.clone(), Edge { target: finished, ..back });
        self.builder(finished).jump(after);

        let mut builder = Builder::new(self.function, after, mark.loc);
        let advance = if self.body.exits.is_empty() { end } else { counter };
        // An exit may have moved `done` on already, to the very iteration that takes it.
        let base = if self.body.exits.is_empty() { first } else { self.progress.done.into() };
        let done = builder.op(Op::Add, &[base, advance]);
        builder.assign(self.progress.done, done);
        for (var, held) in &self.progress.carried {
            let result = self.results.iter().find(|result| result.0 == *var);
            builder.assign(*held, result.expect("a strategy should leave each value that it carries").1);
        }
        Ok(self.blocks)
    }

    fn start_strategy(&mut self, index: usize) {
        if !std::mem::replace(&mut self.started[index], true) {
            self.strategies[index].emit(self);
        }
    }

    /// Gives up this count. Whatever is written from here on is thrown away.
    pub fn refuse(&mut self, obstacle: impl Into<Obstacle>) {
        self.obstacle.get_or_insert(obstacle.into());
    }

    /// The same, with a stand-in for the value that could not be made.
    fn refused(&mut self, ty: Type, obstacle: impl Into<Obstacle>) -> Operand {
        self.refuse(obstacle);
        self.function.add_var(ty, None).into()
    }

    /// Keeps `counter` below `most`, and leaves any further iterations to the next loop.
    pub fn at_most(&mut self, most: i64) {
        self.most_iterations = Some(self.most_iterations.map_or(most, |known| known.min(most)));
    }

    fn builder(&mut self, block: BlockId) -> Builder<'_> {
        Builder::new(self.function, block, self.body.mark.loc)
    }

    fn current_block(&self) -> BlockId {
        self.blocks.inside[self.blocks.inside.len() - 1]
    }

    /// Appends in front of the loop.
    pub fn before(&mut self) -> Builder<'_> {
        self.builder(self.blocks.before)
    }

    /// Appends to the step.
    pub fn inside(&mut self) -> Builder<'_> {
        self.builder(self.current_block())
    }

    /// Appends behind the loop.
    pub fn after(&mut self) -> Builder<'_> {
        self.builder(self.blocks.after)
    }

    pub fn type_of(&self, operand: Operand) -> Type {
        self.function.type_of(operand)
    }

    /// The type of each part of a value whose lanes have the type `element`.
    pub fn register(&self, element: Type) -> Type {
        let lanes = self.count.min(REGISTER_BYTES * 8 / element.bits());
        assert!(lanes.is_power_of_two() && self.count.is_multiple_of(lanes), "a step should fill whole parts");
        element.with_lanes(lanes)
    }

    pub fn part_count(&self, element: Type) -> u32 {
        self.count / u32::from(self.register(element).lanes)
    }

    /// Appends an instruction without effects to `block`, unless it is there already.
    fn once(&mut self, block: BlockId, kind: Kind, ty: Type, operands: &[Operand]) -> Operand {
        if let Kind::Compute { op, .. } = kind
            && let Some(plain) = simplified(op, ty, operands)
        {
            return plain;
        }
        let key = (block, kind, ty, operands.into());
        if let Some(&known) = self.written.get(&key) {
            return known;
        }
        let result = self.builder(block).value(key.1.clone(), ty, operands);
        self.written.insert(key, result);
        result
    }

    /// Applies, in the step, an operator whose operands determine its type.
    pub fn op(&mut self, op: Op, operands: &[Operand]) -> Operand {
        let types: SmallVec<[Type; 3]> = operands.iter().map(|&operand| self.type_of(operand)).collect();
        let ty = op.result_type(&types).unwrap_or_else(|| panic!("{op:?} does not take {types:?}"));
        self.once(self.current_block(), Kind::Compute { op, strict: false }, ty, operands)
    }

    pub fn op_with(&mut self, op: Op, left: Operand, right: i64) -> Operand {
        self.op(op, &[left, Operand::int(self.type_of(left), right)])
    }

    /// Applies, in the step, an operator that states its type.
    pub fn cast(&mut self, op: Op, ty: Type, operand: Operand) -> Operand {
        if self.type_of(operand) == ty {
            return operand;
        }
        self.once(self.current_block(), Kind::Compute { op, strict: false }, ty, &[operand])
    }

    /// The same bytes, in lanes of the type `element`.
    pub fn regroup(&mut self, operand: Operand, element: Type) -> Operand {
        self.cast(Op::Bitcast, element.with_lanes(self.type_of(operand).bytes() / element.bytes()), operand)
    }

    /// Combines parts lane by lane in the step, as a balanced tree.
    pub fn combine(&mut self, op: Op, parts: &[Operand]) -> Operand {
        if let [only] = parts {
            return *only;
        }
        let (low, high) = parts.split_at(parts.len() / 2);
        let sides = [self.combine(op, low), self.combine(op, high)];
        self.op(op, &sides)
    }

    /// A vector whose lanes have the given bits, loaded in front of the loop.
    pub fn constants(&mut self, ty: Type, lane: impl FnMut(usize) -> u64) -> Operand {
        let value = Value::from_lanes(ty, lane);
        if (1..ty.lanes.into()).all(|index| value.lane(index) == value.lane(0)) {
            return Const::new(ty, value.lane(0)).into();
        }
        if let Some(&known) = self.tables.get(&(ty, value.bytes)) {
            return known;
        }
        let address = self.table(&value.bytes[..ty.bytes() as usize]);
        let loaded = self.before().load(ty, address);
        self.tables.insert((ty, value.bytes), loaded);
        loaded
    }

    /// The address of read-only bytes.
    fn table(&mut self, bytes: &[u8]) -> Operand {
        let existing = self.function.tables.iter().position(|table| table.bytes == bytes).map(TableId::new);
        let table = existing.unwrap_or_else(|| self.function.add_table(bytes.to_vec()));
        self.once(self.blocks.before, Kind::Address(Place::Table(table)), Type::I64, &[])
    }

    /// What a cycle's variable holds in front of this loop.
    pub fn initial(&self, var: Var) -> Operand {
        self.initials[&var]
    }

    /// A new value that goes round the loop. Behind it, it holds what the last whole step left.
    pub fn state(&mut self, initial: Operand) -> Operand {
        let param = self.function.add_var(self.type_of(initial), None);
        self.states.push(State { param, initial, next: param.into() });
        param.into()
    }

    /// Sets what a state is in the next step.
    pub fn update(&mut self, state: Operand, next: Operand) {
        let found = self.states.iter_mut().find(|known| state == known.param.into());
        found.expect("only a state should be updated").next = next;
    }

    /// Sets what a cycle's variable holds behind this loop.
    pub fn leave(&mut self, var: Var, value: Operand) {
        self.results.push((var, value));
    }

    /// Combines all the lanes of `parts` into a scalar, behind the loop.
    pub fn total(&mut self, op: Op, parts: impl AsRef<[Operand]>) -> Operand {
        let mut builder = self.after();
        let whole = parts.as_ref().iter().copied().reduce(|a, b| builder.op(op, &[a, b]));
        fold_lanes(&mut builder, op, whole.expect("a value should have a part"))
    }
}

/// Whether most tracks run backwards and nothing minds the order of the lanes, so that they need no reversing.
fn is_best_mirrored(body: &Body, strategies: &[Box<dyn Strategy>]) -> bool {
    let drift: i64 = body.tracks.iter().filter_map(|track| track.step()).map(i64::signum).sum();
    drift < 0 && body.exits.is_empty() && strategies.iter().all(|strategy| strategy.is_unordered())
}

/// Combines the lanes of a vector into a scalar, half by half.
pub fn fold_lanes(builder: &mut Builder, op: Op, mut rest: Operand) -> Operand {
    while builder.type_of(rest).is_vector() {
        let sides = halves(builder, rest);
        rest = sides[1..].iter().fold(sides[0], |sum, &side| builder.op(op, &[sum, side]));
    }
    rest
}

/// The two halves of a vector, or its lanes if the halves would not be vectors.
pub fn halves(builder: &mut Builder, vector: Operand) -> Vec<Operand> {
    let ty = builder.type_of(vector);
    if Op::LowHalf.result_type(&[ty]).is_some() {
        return [Op::LowHalf, Op::HighHalf].map(|op| builder.op(op, &[vector])).into();
    }
    (0..ty.lanes).map(|lane| builder.op(Op::Lane, &[vector, Operand::int(Type::I32, lane.into())])).collect()
}
