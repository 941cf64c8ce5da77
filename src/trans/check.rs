//! Model checking on the dataflow solver. A fact is the set of bindings with which a formula holds at a statement.

use rustc_hash::FxHashMap;

use super::bind::{Binding, Matcher, Value};
use super::syntax::{Condition, Meta, Paths, Term};
use crate::analysis::Structure;
use crate::analysis::flow::{Direction, Point, Problem, Set, Solution};
use crate::ir::{Function, Op, Operand, Type};

/// By block and statement: the numbers of the bindings with which a formula holds there.
pub struct Truth(Vec<Vec<Set>>);

impl Truth {
    pub fn at(&self, point: Point) -> &Set {
        &self.0[point.block.index()][point.index]
    }
}

pub struct Checker<'f> {
    matcher: Matcher<'f>,
    structure: &'f Structure,
    bindings: &'f [Binding],
    /// The bindings that give a metavariable a certain value.
    giving: FxHashMap<(Meta, Value), Set>,
    nothing: Set,
    everything: Set,
}

impl<'f> Checker<'f> {
    pub fn new(function: &'f Function, structure: &'f Structure, bindings: &'f [Binding]) -> Checker<'f> {
        let (nothing, everything) = (Set::new(bindings.len()), Set::full(bindings.len()));
        let mut giving: FxHashMap<(Meta, Value), Set> = FxHashMap::default();
        for (number, binding) in bindings.iter().enumerate() {
            for key in binding.iter().enumerate().filter_map(|(meta, value)| Some((meta, (*value)?))) {
                giving.entry(key).or_insert_with(|| nothing.clone()).insert(number);
            }
        }
        let matcher = Matcher::new(function, bindings.first().map_or(0, Vec::len));
        Checker { matcher, structure, bindings, giving, nothing, everything }
    }

    pub fn evaluate(&self, condition: &Condition) -> Truth {
        let matcher = &self.matcher;
        let naming = |term, operand| matcher.unify([(term, Value::Operand(operand))]);
        match condition {
            _ if self.bindings.is_empty() => self.pointwise(|_| self.nothing.clone()),
            Condition::True => self.pointwise(|_| self.everything.clone()),
            Condition::Def(term) => self.pointwise(|point| {
                let results = matcher.inst(point).into_iter().flat_map(|inst| &inst.results);
                self.extending(results.filter_map(|&result| naming(term, result.into())))
            }),
            Condition::Use(term) => self.pointwise(|point| {
                let variables = matcher.reads(point).iter().filter(|operand| operand.var().is_some());
                self.extending(variables.filter_map(|&variable| naming(term, variable)))
            }),
            Condition::Stmt(pattern) => self.pointwise(|point| self.extending(matcher.matches(pattern, point))),
            &Condition::Node(meta) => self.pointwise(|point| self.giving(meta, Value::Node(point)).clone()),
            &Condition::IsConstant(meta) => {
                self.globally(|it| matches!(it[meta], Some(Value::Operand(Operand::Const(_)))))
            }
            &Condition::IsVariable(meta) => {
                self.globally(|it| matches!(it[meta], Some(Value::Operand(Operand::Var(_)))))
            }
            Condition::Compare(op, left, right) => self.globally(|binding| self.compare(*op, left, right, binding)),
            Condition::Not(inner) => self.combine(&Condition::True, inner, Set::subtract),
            Condition::And(left, right) => self.combine(left, right, Set::intersect),
            Condition::Or(left, right) => self.combine(left, right, Set::unite),
            Condition::At(inner, meta) => {
                let (truth, mut holding) = (self.evaluate(inner), self.nothing.clone());
                holding.extend((0..self.bindings.len()).filter(|&number| {
                    matches!(self.bindings[number][*meta], Some(Value::Node(point)) if truth.at(point).contains(number))
                }));
                self.pointwise(|_| holding.clone())
            }
            Condition::Next(paths, goal) => self.solve(*paths, false, None, goal),
            Condition::Until { paths, weak, hold, goal } => self.solve(*paths, *weak, Some(hold), goal),
        }
    }

    fn pointwise(&self, at: impl Fn(Point) -> Set) -> Truth {
        let function = self.matcher.function;
        Truth(function.block_ids().map(|block| Point::all_in(function, block).map(&at).collect()).collect())
    }

    fn globally(&self, holds: impl Fn(&Binding) -> bool) -> Truth {
        let mut holding = self.nothing.clone();
        holding.extend((0..self.bindings.len()).filter(|&number| holds(&self.bindings[number])));
        self.pointwise(|_| holding.clone())
    }

    fn combine(&self, left: &Condition, right: &Condition, how: fn(&mut Set, &Set)) -> Truth {
        let (mut left, right) = (self.evaluate(left), self.evaluate(right));
        left.0.iter_mut().flatten().zip(right.0.iter().flatten()).for_each(|(left, right)| how(left, right));
        left
    }

    fn giving(&self, meta: Meta, value: Value) -> &Set {
        self.giving.get(&(meta, value)).unwrap_or(&self.nothing)
    }

    /// The bindings that extend one of the `partial` ones.
    fn extending(&self, partial: impl IntoIterator<Item = Binding>) -> Set {
        let mut all = self.nothing.clone();
        for binding in partial {
            let mut agreeing = self.everything.clone();
            for (meta, value) in binding.into_iter().enumerate() {
                value.inspect(|&value| agreeing.intersect(self.giving(meta, value)));
            }
            all.unite(&agreeing);
        }
        all
    }

    /// Anything can be equal. Only integer constants are in an order.
    fn compare(&self, op: Op, left: &Term, right: &Term, binding: &Binding) -> bool {
        let number = |operand: Operand| operand.constant().filter(|it| it.ty.is_int()).map(|it| it.signed());
        match self.matcher.operands(&[left.clone(), right.clone()], binding, Type::I64).as_deref() {
            Some([left, right]) if op == Op::Eq && left == right => true,
            Some(&[left, right]) => number(left).zip(number(right)).is_some_and(|(left, right)| match op {
                Op::Slt => left < right,
                Op::Sle => left <= right,
                _ => left == right,
            }),
            _ => {
                op == Op::Eq
                    && self
                        .matcher
                        .value(left, binding, Type::I64)
                        .is_some_and(|it| Some(it) == self.matcher.value(right, binding, Type::I64))
            }
        }
    }

    /// `hold` until `goal`; or without `hold`, `goal` next.
    fn solve(&self, paths: Paths, weak: bool, hold: Option<&Condition>, goal: &Condition) -> Truth {
        let problem = Temporal {
            checker: self,
            paths,
            weak,
            hold: hold.map(|hold| self.evaluate(hold)),
            goal: self.evaluate(goal),
        };
        let solution = Solution::new(self.matcher.function, self.structure, problem);
        let mut truth = self.pointwise(|_| self.nothing.clone());
        for &block in self.structure.cfg.order() {
            solution.walk(block, |point, beyond| {
                let here = &mut truth.0[block.index()][point.index];
                *here = beyond.clone();
                if hold.is_some() {
                    solution.problem.step(here, point);
                }
            });
        }
        truth
    }
}

/// What holds further along the paths flows against them: `here = goal + (hold * beyond)`.
struct Temporal<'c> {
    checker: &'c Checker<'c>,
    paths: Paths,
    weak: bool,
    hold: Option<Truth>,
    goal: Truth,
}

impl Problem for Temporal<'_> {
    type Fact = Set;

    fn direction(&self) -> Direction {
        if self.paths.back { Direction::Forward } else { Direction::Backward }
    }

    /// The weak until is the greatest fixed point, and the strong one the least.
    fn initial(&self) -> Set {
        if self.weak { &self.checker.everything } else { &self.checker.nothing }.clone()
    }

    /// Nothing holds outside the function.
    fn boundary(&self) -> Set {
        self.checker.nothing.clone()
    }

    fn meet(&self, fact: &mut Set, other: &Set) {
        if self.paths.all { fact.intersect(other) } else { fact.unite(other) }
    }

    fn step(&self, fact: &mut Set, point: Point) {
        fact.intersect(self.hold.as_ref().map_or(&self.checker.nothing, |hold| hold.at(point)));
        fact.unite(self.goal.at(point));
    }
}
