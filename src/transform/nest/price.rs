//! What a run of statements costs where it stands: the core's units, chains of latency, registers and caches.

use std::rc::Rc;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::plan::Shape;
use super::position::{Frame, Lockstep, Position};
use super::traffic;
use super::tree::{Access, Statement, Term, constant_slope, distance, slope};
use crate::analysis::{Atom, Poly};
use crate::cost::{CostTable, Estimate};
use crate::ir::{Op, Operand, Type};

const VECTOR_REGISTERS: f64 = 16.0;
/// Without those for the stack, counters and bounds.
const INTEGER_REGISTERS: f64 = 11.0;
/// From a store to a load of what it stored.
const FORWARDING: f64 = 8.0;
/// A masked store is microcoded on some cores.
const MASKED_STORE: f64 = 3.0;
const MASKED_LOAD: f64 = 2.0;

/// What a value changes with: a bit for each lockstep, and `ITERATION`.
type Variation = u8;
const ITERATION: Variation = 1 << 7;

#[derive(PartialEq, Eq, Hash)]
enum Identity<'a> {
    Fixed(Operand),
    Index(&'a Poly),
    Cell(usize, Option<&'a Poly>),
    Fetch(usize),
    Apply(Op, SmallVec<[usize; 3]>),
}

/// A value that the statements compute, counted once however many of them do.
#[derive(Clone, Copy)]
struct Value {
    variation: Variation,
    ty: Type,
    latency: f64,
    /// It stays in a register while an operand that changes faster goes through its values.
    waits: bool,
}

pub struct Price {
    /// With the chains of latency left out.
    pub throughput: f64,
    pub cycles: f64,
    pub size: usize,
}

struct Pricer<'a> {
    position: &'a Position,
    costs: &'a CostTable,
    statements: &'a [Rc<Statement>],
    /// `None` unless the statements are the whole body of a loop.
    held: Option<&'a [Access]>,
    numbers: FxHashMap<Identity<'a>, usize>,
    values: Vec<Value>,
    estimate: Estimate,
    size: f64,
}

/// The price of going through `statements` once. They are an innermost loop's body if that has `held` accesses.
pub fn of_run(statements: &[Rc<Statement>], position: &Position, held: Option<&[Access]>, costs: &CostTable) -> Price {
    let (numbers, values, estimate, size) = Default::default();
    let mut pricer = Pricer { position, costs, statements, held, numbers, values, estimate, size };
    let numbers: Vec<Vec<usize>> = statements.iter().map(|statement| pricer.statement(statement)).collect();
    let setup = held.into_iter().flatten().filter(|it| it.address.is_some()).map(|it| pricer.setup(it)).sum::<f64>();
    let size = (pricer.size + 2.0 * setup) as usize;
    if held.is_some() {
        pricer.estimate.add(costs.of(Op::Add, Type::I64, Type::I64), 3.0);
        pricer.spill();
    }
    let (core, memory) = (pricer.estimate.cycles(), traffic::cycles(statements, position));
    // Waiting for memory overlaps with other work, but not entirely.
    let overlapped = |core: f64| core.max(memory) + 0.25 * core.min(memory);
    let chain = if held.is_some() { pricer.chain(&numbers) } else { 0.0 };
    let setup = position.frames.last().map_or(0.0, |frame| setup * frame.step / frame.span.max(frame.step));
    Price { throughput: overlapped(core) + setup, cycles: overlapped(core.max(chain)) + setup, size }
}

impl<'a> Pricer<'a> {
    fn counter(&self) -> Option<Atom> {
        self.position.frames.last().filter(|_| self.held.is_some()).map(|frame| frame.counter)
    }

    fn variation(&self, depends_on: impl Fn(Atom) -> bool) -> Variation {
        let own = self.position.lockstep.iter().enumerate().map(|(bit, it)| u8::from(depends_on(it.point)) << bit);
        own.sum::<u8>() | if self.counter().is_none_or(&depends_on) { ITERATION } else { 0 }
    }

    fn shapes(&self, variation: Variation) -> impl Iterator<Item = Shape> {
        self.position.lockstep.iter().enumerate().filter(move |(bit, _)| variation >> bit & 1 == 1).map(|it| it.1.shape)
    }

    fn instances(&self, variation: Variation) -> f64 {
        self.shapes(variation).map(|shape| shape.copies).product::<u32>().into()
    }

    fn widened(&self, ty: Type, variation: Variation) -> Type {
        let lanes = self.shapes(variation).map(|shape| shape.lanes).product();
        if ty == Type::I1 && lanes > 1 { Type::I32 } else { ty }.with_lanes(lanes)
    }

    fn is_in_register(&self, access: &Access) -> bool {
        access.address.is_none() || self.held.is_some_and(|held| held.contains(access))
    }

    fn is_written(&self, access: &Access) -> bool {
        self.statements.iter().any(|statement| statement.target == *access)
    }

    /// Counts the statement's work, and returns the number of each term's value.
    fn statement(&mut self, statement: &'a Statement) -> Vec<usize> {
        let mut numbers: Vec<usize> = Vec::with_capacity(statement.terms.len());
        for term in &statement.terms {
            let identity = match term {
                Term::Fixed(operand, _) => Identity::Fixed(*operand),
                Term::Test(_, comparison) => {
                    numbers.push(numbers[*comparison]);
                    continue;
                }
                Term::Index(index, _) => Identity::Index(index),
                Term::Read(access, _) => Identity::Cell(access.array, access.address.as_ref()),
                Term::Fetch { pointer, .. } => Identity::Fetch(numbers[*pointer]),
                Term::Apply(op, _, operands) => Identity::Apply(*op, operands.iter().map(|&it| numbers[it]).collect()),
            };
            let number = *self.numbers.entry(identity).or_insert(self.values.len());
            if number == self.values.len() {
                let value = self.term(term, &numbers);
                self.values.push(value);
            }
            numbers.push(number);
        }
        if !self.is_in_register(&statement.target) {
            let weight = if statement.condition.is_some() { MASKED_STORE } else { 1.0 };
            self.access(&statement.target, true, weight);
        }
        numbers
    }

    fn term(&mut self, term: &Term, numbers: &[usize]) -> Value {
        let mut latency = 0.0;
        let variation = match term {
            Term::Fixed(..) | Term::Test(..) => 0,
            Term::Index(index, _) => self.variation(|atom| index.mentions(atom)),
            Term::Read(access, _) if self.is_in_register(access) => {
                self.variation(|atom| access.depends_on(atom)) | if self.is_written(access) { ITERATION } else { 0 }
            }
            Term::Read(access, condition) => {
                self.access(access, false, if condition.is_some() { MASKED_LOAD } else { 1.0 })
            }
            Term::Fetch { pointer, .. } => {
                let variation = self.values[numbers[*pointer]].variation | ITERATION;
                self.estimate.add(CostTable::LOAD, self.instances(variation));
                self.size += self.instances(variation);
                variation
            }
            Term::Apply(op, ty, operands) => {
                let variation = operands.iter().fold(0, |all, &it| all | self.values[numbers[it]].variation);
                let last = self.values[numbers[operands[operands.len() - 1]]].ty.element();
                let cost = self.costs.of(*op, self.widened(last, variation), self.widened(*ty, variation));
                latency = cost.latency;
                self.size += self.instances(variation);
                if variation & ITERATION != 0 {
                    self.estimate.add(cost, self.instances(variation));
                    operands.iter().for_each(|&operand| self.consume(numbers[operand], variation));
                }
                variation
            }
        };
        Value { variation, ty: self.widened(term.ty(), variation), latency, waits: false }
    }

    /// Notes that a value is an operand of one that changes with `user`. The last lockstep changes slowest.
    fn consume(&mut self, number: usize, user: Variation) {
        let Value { variation, ty, .. } = self.values[number];
        let slowest = (1 << self.position.lockstep.len()) >> 1;
        self.values[number].waits |= variation & ITERATION == 0 || (user & !variation & slowest != 0 && slowest > 1);
        self.values[number].ty = if ty.is_vector() { ty } else { self.widened(ty, user) };
    }

    /// Counts a load or a store.
    fn access(&mut self, access: &Access, writes: bool, weight: f64) -> Variation {
        let variation = self.variation(|atom| access.depends_on(atom)) | ITERATION;
        let mut times = self.instances(variation) * weight;
        if let Some(lanes) = self.scattered_lanes(access) {
            let vector = access.ty.with_lanes(lanes);
            times *= f64::from(lanes);
            self.estimate.add(self.costs.of(Op::ZipLow, vector, vector), times * if writes { 1.5 } else { 1.0 });
        }
        self.estimate.add(if writes { CostTable::STORE } else { CostTable::LOAD }, times);
        self.size += 2.0 * times;
        variation
    }

    /// The loads in front of the loop, and the stores after it, for an access that it holds in registers.
    fn setup(&self, access: &Access) -> f64 {
        let lanes = self.scattered_lanes(access).unwrap_or(1);
        self.instances(self.variation(|atom| access.depends_on(atom)))
            * f64::from(lanes << u32::from(self.is_written(access)))
    }

    /// The lanes of an access, if they are not side by side and so go one by one.
    fn scattered_lanes(&self, access: &Access) -> Option<u32> {
        let Lockstep { point, shape } = self.position.lanes()?;
        let stride = constant_slope(access.address.as_ref()?, point);
        (stride != Some(0) && stride != Some(access.ty.bytes().into())).then_some(shape.lanes)
    }

    /// Counts the loads and stores for values that do not fit in registers.
    fn spill(&mut self) {
        let (mut vectors, mut integers, mut accumulators) = (2.0, self.rows(), 0.0);
        for (identity, &number) in &self.numbers {
            let Value { variation, ty, waits, .. } = self.values[number];
            let is_carried =
                |&array: &usize| self.held.into_iter().flatten().any(|it| it.array == array && self.is_written(it));
            let accumulates = matches!(identity, Identity::Cell(array, _) if is_carried(array));
            let is_immediate = matches!(identity, Identity::Fixed(Operand::Const(_))) && ty.is_int() && !ty.is_vector();
            if (waits || accumulates) && !is_immediate {
                let count = self.instances(variation);
                *if ty.is_vector() || ty.is_float() { &mut vectors } else { &mut integers } += count;
                accumulators += if accumulates { count } else { 0.0 };
            }
        }
        let excess = (vectors - VECTOR_REGISTERS).max(0.0) + (integers - INTEGER_REGISTERS).max(0.0);
        self.estimate.add(CostTable::LOAD, 2.0 * excess);
        self.estimate.add(CostTable::STORE, excess.min(accumulators));
        self.estimate.issue += 0.2 * excess;
    }

    /// How many addresses need a register, as they are not at a constant distance from another.
    fn rows(&self) -> f64 {
        let mut rows: Vec<&Poly> = Vec::new();
        let accesses = self.statements.iter().flat_map(|it| it.uses()).filter(|it| !self.is_in_register(it.access));
        for address in accesses.filter_map(|it| it.access.address.as_ref()) {
            if rows.iter().all(|row| distance(row, address).is_none()) {
                rows.push(address);
            }
        }
        let copies = |row: &&Poly| {
            let apart = self.position.lockstep.iter().filter(|it| constant_slope(row, it.point).is_none());
            f64::from(apart.map(|it| it.shape.width()).product::<u32>())
        };
        rows.iter().map(copies).sum()
    }

    /// The latency that each iteration adds, found by following a few of them.
    fn chain(&self, numbers: &[Vec<usize>]) -> f64 {
        const ROUNDS: usize = 3;
        let Some(&Frame { counter, step, .. }) = self.position.frames.last() else { return 0.0 };
        // For each read: the statement that last wrote its cell, how many iterations ago, and the delay.
        let source = |reader: usize, read: &Access| {
            let writers = self.statements.iter().enumerate().filter(|(_, it)| it.target.array == read.array);
            let sources = writers.filter_map(|(writer, it)| match (&it.target.address, &read.address) {
                _ if it.target == *read && writer < reader => Some((writer, 0, 0.0)),
                _ if it.target == *read => (!read.depends_on(counter)).then_some((writer, 1, 0.0)),
                (Some(written), Some(read)) if step == 1.0 => {
                    (written - read == slope(written, counter)).then_some((writer, 1, 0.0))
                }
                _ => None,
            });
            let (writer, age, delay) = sources.min_by_key(|&(writer, age, _)| (age, usize::MAX - writer))?;
            Some((writer, age, if age == 0 || self.is_in_register(read) { delay } else { FORWARDING }))
        };
        let sources_of = |(reader, statement): (usize, &Rc<Statement>)| -> Vec<Option<(usize, usize, f64)>> {
            statement
                .terms
                .iter()
                .map(|term| if let Term::Read(read, _) = term { source(reader, read) } else { None })
                .collect()
        };
        let sources: Vec<_> = self.statements.iter().enumerate().map(sources_of).collect();
        let mut done = vec![vec![0.0; self.statements.len()]; ROUNDS + 1];
        let mut ready: Vec<f64> = Vec::new();
        for round in 1..=ROUNDS {
            for (index, statement) in self.statements.iter().enumerate() {
                ready.clear();
                for (at, term) in statement.terms.iter().enumerate() {
                    let start = match term {
                        Term::Apply(_, _, operands) => operands.iter().map(|&it| ready[it]).fold(0.0, f64::max),
                        _ => sources[index][at].map_or(0.0, |(writer, age, delay)| done[round - age][writer] + delay),
                    };
                    ready.push(start + self.values[numbers[index][at]].latency);
                }
                done[round][index] = ready[statement.value];
            }
        }
        let latest = |round: usize| done[round].iter().copied().fold(0.0, f64::max);
        (latest(ROUNDS) - latest(1)) / (ROUNDS - 1) as f64
    }
}
