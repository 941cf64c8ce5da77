//! Linear recurrences modulo any number below 2^31, such as `r = r * b % m` and Adler's checksum.
//!
//! They are linear only while nothing overflows before it is reduced. Each operation grows with its operands, so one
//! evaluation with the largest values, in front of the loop, settles that. Without data, the matrix is then squared.
//! With bytes or words for data, a block of them is weighted and summed, and reduced once.

use super::algebra::Algebra;
use super::matrix::{Matrix, dot};
use super::shortcut::{Shortcut, repeat_while, skippable, variable};
use crate::analysis::{Carried, Evolution, LoopId, Poly};
use crate::context::{Context, Technique};
use crate::ir::{Builder, Const, Function, Kind, LoopMark, Op, Operand, Type};

pub const TECHNIQUE: Technique = Technique {
    name: "modular-steps",
    family: "recurrence",
    summary: "takes many steps of a linear recurrence for each remainder that it computes",
};

/// With a constant term as well, a row of products stays below 2^64.
const MOST_STATES: usize = 3;
const LARGEST_MODULUS: u64 = (1 << 31) - 1;
const WIDEST_DATUM: u32 = 16;
const BLOCK: u32 = 8;
const BREAK_EVEN: u64 = 32;
/// How many values the reading of one loop may look into.
const BUDGET: u32 = 100;

/// An expression over the natural numbers.
enum Term {
    State(usize),
    Datum(Type),
    Invariant(Operand),
    Sum(Box<Term>, Box<Term>),
    Scaled(Box<Term>, Operand),
    Reduced(Box<Term>),
    /// The source computes it correctly only up to this value.
    Limited(Box<Term>, u64),
}

struct Reader<'a> {
    algebra: Algebra<'a>,
    states: &'a [Carried],
    modulus: Option<Operand>,
    /// The address of what an iteration loads, and its type.
    datum: Option<(Poly, Type)>,
    budget: u32,
}

impl Reader<'_> {
    fn read(&mut self, operand: Operand) -> Option<Term> {
        let Algebra { function, evolution, id } = self.algebra;
        let ty = Some(function.type_of(operand)).filter(|ty| ty.is_int() && !ty.is_vector())?;
        self.budget = self.budget.checked_sub(1)?;
        if evolution.is_invariant(operand, id) {
            return Some(Term::Invariant(operand));
        }
        if let Some(index) = self.states.iter().position(|state| operand == state.var.into()) {
            return Some(Term::State(index));
        }
        let definitions = &evolution.structure.definitions;
        let inst = definitions.inst(function, operand)?;
        if inst.kind == (Kind::Load { volatile: false }) && ty.bits() <= WIDEST_DATUM {
            let datum = (evolution.wrapped(inst.operands[0], definitions.block(inst.results[0])), ty);
            evolution.affine(&datum.0, id)?;
            return (*self.datum.get_or_insert_with(|| datum.clone()) == datum).then_some(Term::Datum(ty));
        }
        let (op, first) = (inst.op()?, inst.operands[0]);
        let mut left = Box::new(self.read(first)?);
        if matches!(op, Op::SExt | Op::SRem) {
            let is_signed_datum = matches!(*left, Term::Datum(_));
            left = (!is_signed_datum).then(|| Box::new(Term::Limited(left, function.type_of(first).mask() >> 1)))?;
        }
        let term = match (op, &inst.operands[1..]) {
            (Op::ZExt | Op::SExt | Op::Trunc, []) => *left,
            (Op::Add, &[right]) => Term::Sum(left, Box::new(self.read(right)?)),
            (Op::Mul, &[right]) if evolution.is_invariant(right, id) => Term::Scaled(left, right),
            (Op::Mul, &[right]) if evolution.is_invariant(first, id) => {
                Term::Scaled(Box::new(self.read(right)?), first)
            }
            (Op::Shl, &[Operand::Const(by)]) => {
                Term::Scaled(left, Const::new(ty, 1 << (by.bits % u64::from(ty.bits()))).into())
            }
            (Op::URem | Op::SRem, &[modulus]) if *self.modulus.get_or_insert(modulus) == modulus => Term::Reduced(left),
            _ => return None,
        };
        Some(Term::Limited(Box::new(term), ty.mask()))
    }
}

impl Term {
    fn is_reduced(&self) -> bool {
        match self {
            Term::Limited(inner, _) => inner.is_reduced(),
            _ => matches!(self, Term::State(_) | Term::Reduced(_)),
        }
    }
}

/// Writes the shortcut. Every number is an `i64`.
struct Writer<'a, 'f> {
    builder: Builder<'f>,
    shortcut: &'a Shortcut<'a>,
    evolution: &'a Evolution<'a>,
    id: LoopId,
    modulus: Operand,
    /// How many states there are.
    size: usize,
}

fn number(value: u64) -> Operand {
    Const::new(Type::I64, value).into()
}

/// A reduction that leaves 0 and 1 as the constants that they are.
fn modulo(modulus: Operand) -> impl Fn(&mut Builder, Operand) -> Operand + Copy {
    move |builder, value| {
        if [0, 1].map(number).contains(&value) { value } else { builder.op(Op::URem, &[value, modulus]) }
    }
}

impl Writer<'_, '_> {
    fn invariant(&mut self, operand: Operand) -> Operand {
        let hoisted = self.evolution.hoist(&mut self.builder, operand, self.id);
        self.builder.resize(hoisted, Type::I64, false)
    }

    fn require(&mut self, left: Operand, op: Op, right: Operand) {
        self.shortcut.require_that(&mut self.builder, left, op, right);
    }

    /// The largest value of a term. Requires that no part of it overflows.
    fn bound(&mut self, term: &Term) -> Operand {
        match term {
            Term::State(_) => self.builder.op_with(Op::Sub, self.modulus, 1),
            Term::Datum(ty) => number(ty.mask()),
            Term::Invariant(operand) => self.invariant(*operand),
            Term::Sum(left, right) => {
                let sides = [self.bound(left), self.bound(right)];
                let sum = self.builder.op(Op::Add, &sides);
                self.require(sides[0], Op::Ule, sum);
                sum
            }
            Term::Scaled(inner, factor) => {
                let factors = [self.bound(inner), self.invariant(*factor)];
                let overflow = self.builder.op(Op::UMulH, &factors);
                self.require(overflow, Op::Eq, number(0));
                self.builder.op(Op::Mul, &factors)
            }
            Term::Reduced(inner) => {
                self.bound(inner);
                self.builder.op_with(Op::Sub, self.modulus, 1)
            }
            Term::Limited(inner, limit) => {
                let bound = self.bound(inner);
                if *limit < u64::MAX {
                    self.require(bound, Op::Ule, number(*limit));
                }
                bound
            }
        }
    }

    /// The coefficients of the states, of 1 and of the datum. None is above the term's bound.
    fn row(&mut self, term: &Term) -> Vec<Operand> {
        let size = self.size;
        let only =
            |at: usize, value: Operand| (0..size + 2).map(|it| if it == at { value } else { number(0) }).collect();
        match term {
            Term::State(index) => only(*index, number(1)),
            Term::Datum(_) => only(size + 1, number(1)),
            Term::Invariant(operand) => only(size, self.invariant(*operand)),
            Term::Sum(left, right) => {
                let pairs = self.row(left).into_iter().zip(self.row(right));
                pairs.map(|(a, b)| self.builder.op(Op::Add, &[a, b])).collect()
            }
            Term::Scaled(inner, factor) => {
                let factor = self.invariant(*factor);
                self.row(inner).into_iter().map(|entry| dot(&mut self.builder, &[factor], &[entry])).collect()
            }
            Term::Reduced(inner) => {
                self.row(inner).into_iter().map(|it| modulo(self.modulus)(&mut self.builder, it)).collect()
            }
            Term::Limited(inner, _) => self.row(inner),
        }
    }

    /// Takes `vector` through `count` iterations, a multiple of `BLOCK`. Each adds its datum, times `weights`.
    fn feed(
        &mut self,
        matrix: &Matrix,
        weights: Vec<Operand>,
        datum: &(Poly, Type),
        vector: &mut [Operand],
        count: Operand,
    ) {
        let Writer { ref mut builder, evolution, id, size, .. } = *self;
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
                    let address = evolution.emit(builder, &datum.0, id, &[(id, iteration)]);
                    let loaded = builder.load(datum.1, address);
                    values.push(builder.resize(loaded, Type::I64, false));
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
    }
}

pub fn skip(function: &mut Function, evolution: &Evolution, id: LoopId, _: &Context) -> Option<String> {
    let trips = skippable(function, evolution, id).filter(|_| evolution.structure.loops[id].children.is_empty())?;
    let algebra = Algebra { function, evolution, id };
    let states = Some(algebra.recurrences(id)).filter(|states| states.len() <= MOST_STATES)?;
    let mut reader = Reader { algebra, states: &states, modulus: None, datum: None, budget: BUDGET };
    let terms: Vec<Term> =
        states.iter().map(|state| reader.read(state.next).filter(Term::is_reduced)).collect::<Option<_>>()?;
    let (modulus, datum) = (reader.modulus.filter(|&it| evolution.is_invariant(it, id))?, reader.datum);
    let largest = LARGEST_MODULUS.min(function.type_of(modulus).mask() >> 1);
    let is_unfit = modulus.constant().is_some_and(|it| it.bits > largest || it.bits.is_power_of_two());
    if is_unfit || trips.constant().is_some_and(|count| count < BREAK_EVEN) {
        return None;
    }

    let (shortcut, builder) = Shortcut::open(function, evolution, &trips);
    let size = states.len();
    let mut writer = Writer { builder, shortcut: &shortcut, evolution, id, modulus, size };
    writer.modulus = writer.invariant(modulus);
    writer.require(number(2), Op::Ule, writer.modulus);
    writer.require(writer.modulus, Op::Ule, number(largest));
    let mut vector: Vec<Operand> = states.iter().map(|state| writer.invariant(state.initial)).collect();
    for (&initial, term) in vector.iter().zip(&terms) {
        writer.require(initial, Op::Ult, writer.modulus);
        writer.bound(term);
    }
    vector.push(number(1));
    let mut matrix = Matrix(terms.iter().chain([&Term::Invariant(number(1))]).map(|term| writer.row(term)).collect());
    let weights: Vec<Operand> = matrix.0.iter_mut().filter_map(Vec::pop).collect();

    let mut skipped = shortcut.count;
    if let Some(datum) = &datum {
        skipped = writer.builder.op_with(Op::And, skipped, -i64::from(BLOCK));
        writer.feed(&matrix, weights, datum, &mut vector, skipped);
    } else {
        vector = matrix.apply_power(&mut writer.builder, &vector, skipped, shortcut.mark, modulo(writer.modulus));
    }
    let mut builder = writer.builder;
    let narrowed =
        |(state, value): (&Carried, Operand)| (state.var, builder.resize(value, builder.type_of(state.initial), false));
    let finals: Vec<_> = states.iter().zip(vector).map(narrowed).collect();
    let resume = shortcut.resume(&mut builder, skipped, &finals);
    shortcut.close(builder, resume, BREAK_EVEN);
    Some(match datum {
        Some(_) => format!("takes one remainder for each {BLOCK} iterations"),
        None => "skipped to its end by squaring its matrix, under its modulus".to_owned(),
    })
}
