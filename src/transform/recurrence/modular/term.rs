//! Reads a loop's step as a linear map modulo a number below 2^31.
//!
//! It is linear only while nothing overflows before it is reduced. Each operation grows with its operands, so one
//! evaluation with the largest values, in front of the loop, settles that.

use crate::analysis::{Carried, Evolution, LoopId, Poly};
use crate::ir::{Builder, Const, Kind, Op, Operand, Type};
use crate::transform::recurrence::algebra::Algebra;
use crate::transform::recurrence::matrix::{Matrix, dot};
use crate::transform::recurrence::shortcut::Shortcut;

/// With a constant term and a block of data as well, a row of products stays below 2^64.
const MOST_STATES: usize = 3;
const LARGEST_MODULUS: u64 = (1 << 31) - 1;
const LARGEST_DATUM: u64 = (1 << 28) - 1;
/// How many values the reading of one loop may look into.
const BUDGET: u32 = 100;

/// An expression over the natural numbers.
enum Term {
    State(usize),
    Datum,
    Invariant(Operand),
    Sum(Box<Term>, Box<Term>),
    Scaled(Box<Term>, Operand),
    Reduced(Box<Term>),
    /// The source computes it correctly only up to this value.
    Limited(Box<Term>, u64),
}

/// What an iteration loads, after the extensions and the constant that go straight onto it, as in `text[i] - 'a'`.
#[derive(Clone, PartialEq)]
pub struct Datum {
    pub address: Poly,
    ty: Type,
    /// Each with the type of its result, and its constant if it takes one.
    steps: Vec<(Op, Type, Option<Const>)>,
}

impl Datum {
    fn of(algebra: Algebra, operand: Operand) -> Option<Datum> {
        let Algebra { function, evolution, id } = algebra;
        let (definitions, ty) = (&evolution.structure.definitions, function.type_of(operand));
        let inst = definitions.inst(function, operand).filter(|_| !evolution.is_invariant(operand, id))?;
        let step = match (inst.op(), &inst.operands[..]) {
            (Some(op @ (Op::ZExt | Op::SExt)), _) => (op, ty, None),
            (Some(op @ Op::Add), &[_, Operand::Const(constant)]) => (op, ty, Some(constant)),
            _ if inst.kind == (Kind::Load { volatile: false }) && ty.is_int() => {
                let address = evolution.wrapped(inst.operands[0], definitions.block(inst.results[0]));
                return evolution.affine(&address, id).map(|_| Datum { address, ty, steps: Vec::new() });
            }
            _ => return None,
        };
        let mut datum = Datum::of(algebra, inst.operands[0])?;
        datum.steps.push(step);
        Some(datum)
    }

    /// One less than a power of two.
    pub fn largest(&self) -> u64 {
        self.ty.mask().min(LARGEST_DATUM)
    }

    /// Whether it may be above `largest`.
    pub fn needs_test(&self) -> bool {
        self.largest() < self.ty.mask() || self.steps.iter().any(|step| step.0 != Op::ZExt)
    }

    pub fn emit(&self, builder: &mut Builder, address: Operand) -> Operand {
        let loaded = builder.load(self.ty, address);
        self.steps.iter().fold(loaded, |value, &(op, ty, constant)| match constant {
            Some(constant) => builder.op(op, &[value, constant.into()]),
            None => builder.cast(op, ty, value),
        })
    }
}

/// Carried values that are all reduced by one modulus.
pub struct System {
    pub states: Vec<Carried>,
    terms: Vec<Term>,
    modulus: Operand,
    largest_modulus: u64,
    pub datum: Option<Datum>,
}

impl System {
    pub fn read(algebra: Algebra, states: Vec<Carried>) -> Option<System> {
        let mut reader = Reader { algebra, states: &states, modulus: None, datum: None, budget: BUDGET };
        let terms =
            states.iter().map(|state| reader.read(state.next).filter(Term::is_reduced)).collect::<Option<_>>()?;
        let (modulus, datum) =
            (reader.modulus.filter(|&it| algebra.evolution.is_invariant(it, algebra.id))?, reader.datum);
        let largest_modulus = LARGEST_MODULUS.min(algebra.function.type_of(modulus).mask() >> 1);
        let is_unfit = modulus.constant().is_some_and(|it| it.bits > largest_modulus || it.bits.is_power_of_two());
        (!is_unfit && states.len() <= MOST_STATES).then_some(System { states, terms, modulus, largest_modulus, datum })
    }
}

struct Reader<'a> {
    algebra: Algebra<'a>,
    states: &'a [Carried],
    modulus: Option<Operand>,
    datum: Option<Datum>,
    budget: u32,
}

impl Reader<'_> {
    fn take(&mut self, datum: Datum) -> Option<Term> {
        (*self.datum.get_or_insert_with(|| datum.clone()) == datum).then_some(Term::Datum)
    }

    /// Reads `rest + text[i] - '0'` as `rest + (text[i] - '0')`, in which no part is negative.
    fn offset_datum(&self, operand: Operand) -> Option<(Operand, Datum)> {
        let (Op::Add, &[sum, Operand::Const(offset)]) = self.algebra.operation(operand)? else { return None };
        let (Op::Add, &[a, b]) = self.algebra.operation(sum).filter(|_| offset.signed() < 0)? else { return None };
        let (rest, mut datum) =
            [(a, b), (b, a)].into_iter().find_map(|(rest, it)| Some((rest, Datum::of(self.algebra, it)?)))?;
        datum.steps.push((Op::Add, offset.ty, Some(offset)));
        Some((rest, datum))
    }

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
        if let Some(datum) = Datum::of(self.algebra, operand) {
            return self.take(datum);
        }
        if let Some((rest, datum)) = self.offset_datum(operand) {
            let sum = Term::Sum(Box::new(self.read(rest)?), Box::new(self.take(datum)?));
            return Some(Term::Limited(Box::new(sum), ty.mask()));
        }
        let inst = evolution.structure.definitions.inst(function, operand)?;
        let (op, first) = (inst.op()?, inst.operands[0]);
        let mut left = Box::new(self.read(first)?);
        if matches!(op, Op::SExt | Op::SRem) {
            left = Box::new(Term::Limited(left, function.type_of(first).mask() >> 1));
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
pub struct Writer<'a, 'f> {
    pub builder: Builder<'f>,
    pub shortcut: &'a Shortcut<'a>,
    pub evolution: &'a Evolution<'a>,
    pub id: LoopId,
    pub system: &'a System,
    pub modulus: Operand,
}

pub fn number(value: u64) -> Operand {
    Const::new(Type::I64, value).into()
}

/// A reduction that leaves 0 and 1 as the constants that they are.
pub fn modulo(modulus: Operand) -> impl Fn(&mut Builder, Operand) -> Operand + Copy {
    move |builder, value| {
        if [0, 1].map(number).contains(&value) { value } else { builder.op(Op::URem, &[value, modulus]) }
    }
}

impl<'a, 'f> Writer<'a, 'f> {
    pub fn new(
        builder: Builder<'f>,
        shortcut: &'a Shortcut,
        evolution: &'a Evolution,
        id: LoopId,
        system: &'a System,
    ) -> Self {
        let mut writer = Writer { builder, shortcut, evolution, id, system, modulus: system.modulus };
        writer.modulus = writer.invariant(system.modulus);
        writer
    }

    /// Requires the step to be linear. Returns the states with a last one that stays 1, their matrix, and the weights
    /// of the datum.
    pub fn start(&mut self) -> (Vec<Operand>, Matrix, Vec<Operand>) {
        let System { states, terms, largest_modulus, .. } = self.system;
        self.require(number(2), Op::Ule, self.modulus);
        self.require(self.modulus, Op::Ule, number(*largest_modulus));
        let mut vector: Vec<Operand> = states.iter().map(|state| self.invariant(state.initial)).collect();
        for (&initial, term) in vector.iter().zip(terms) {
            self.require(initial, Op::Ult, self.modulus);
            self.bound(term);
        }
        vector.push(number(1));
        let mut matrix = Matrix(terms.iter().chain([&Term::Invariant(number(1))]).map(|term| self.row(term)).collect());
        let weights = matrix.0.iter_mut().filter_map(Vec::pop).collect();
        (vector, matrix, weights)
    }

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
            Term::Datum => number(self.system.datum.as_ref().map_or(0, Datum::largest)),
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
        let size = self.system.states.len();
        let only =
            |at: usize, value: Operand| (0..size + 2).map(|it| if it == at { value } else { number(0) }).collect();
        match term {
            Term::State(index) => only(*index, number(1)),
            Term::Datum => only(size + 1, number(1)),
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
}
