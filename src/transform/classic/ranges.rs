//! What is known about integers at one point of a walk down the dominator tree.
//!
//! Each variable has an interval, and each branch that was passed adds a relation between two of them. A comparison
//! is proved from the intervals, or by a short search along the relations.

use smallvec::SmallVec;

use crate::analysis::{Definition, Structure};
use crate::ir::{BlockId, Exit, Function, Inst, Op, Operand, Type, Var};

/// The least and the greatest value, read as signed. A truth value is 0 or 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Interval {
    pub low: i128,
    pub high: i128,
}

impl Interval {
    fn of(ty: Type) -> Interval {
        let half = 1i128 << (ty.bits() - 1);
        if ty == Type::I1 { Interval { low: 0, high: 1 } } else { Interval { low: -half, high: half - 1 } }
    }

    fn exactly(value: i128) -> Interval {
        Interval { low: value, high: value }
    }

    fn hull(self, other: Interval) -> Interval {
        Interval { low: self.low.min(other.low), high: self.high.max(other.high) }
    }

    /// Where they do not meet the code is dead, and either will do.
    fn within(self, other: Interval) -> Interval {
        let both = Interval { low: self.low.max(other.low), high: self.high.min(other.high) };
        if both.low <= both.high { both } else { other }
    }

    pub fn single(self) -> Option<i128> {
        (self.low == self.high).then_some(self.low)
    }
}

/// The variable that it is kept with stands in relation `op` to `other`.
#[derive(Clone, Copy)]
struct Relation {
    op: Op,
    other: Operand,
}

enum Undo {
    Interval(Var, Interval),
    Relation(Var),
}

/// How many relations a proof may chain, and how many of a variable's latest it tries.
const DEPTH: u32 = 3;
const BREADTH: usize = 4;

pub struct Ranges<'f> {
    function: &'f Function,
    structure: &'f Structure,
    intervals: Vec<Interval>,
    relations: Vec<SmallVec<[Relation; 1]>>,
    /// For a variable that only rises in its loop, its first value.
    floors: Vec<Option<Operand>>,
    undo: Vec<Undo>,
    scopes: Vec<(BlockId, usize)>,
}

impl<'f> Ranges<'f> {
    pub fn new(function: &'f Function, structure: &'f Structure) -> Ranges<'f> {
        Ranges {
            function,
            structure,
            intervals: function.vars.iter().map(|var| Interval::of(var.ty)).collect(),
            relations: vec![SmallVec::new(); function.vars.len()],
            floors: vec![None; function.vars.len()],
            undo: Vec::new(),
            scopes: Vec::new(),
        }
    }

    /// Moves to the start of `block`, the next in the preorder of the dominator tree.
    pub fn enter(&mut self, block: BlockId) {
        let Structure { cfg, dominators, loops, .. } = self.structure;
        while let Some((_, height)) = self.scopes.pop_if(|(scope, _)| !dominators.dominates(*scope, block)) {
            for undo in self.undo.drain(height..).rev() {
                match undo {
                    Undo::Interval(var, interval) => self.intervals[var.index()] = interval,
                    Undo::Relation(var) => _ = self.relations[var.index()].pop(),
                }
            }
        }
        self.scopes.push((block, self.undo.len()));
        if let Some(id) = loops.headed_by(block) {
            for carried in loops[id].carried(self.function) {
                self.bound_carried(carried.var, carried.initial, carried.next);
            }
        } else if let &[from] = cfg.predecessors(block) {
            let terminator = &self.function.blocks[from].terminator;
            if terminator.exit == Exit::Branch {
                self.assume(terminator.operands[0], terminator.edges[0].target == block, DEPTH);
            }
        }
    }

    /// Moves past `inst`.
    pub fn pass(&mut self, inst: &Inst) {
        let Some(op) = inst.op() else { return };
        let ty = self.function.type_of(inst.results[0]);
        if !self.is_integer(inst.results[0].into()) || !inst.operands.iter().all(|&operand| self.is_integer(operand)) {
            return;
        }
        let whole = Interval::of(ty);
        if let Some(exact) = self.evaluate(op, &inst.operands, ty)
            && (exact.hull(whole) == whole || (inst.is_strict() && matches!(op, Op::Add | Op::Sub | Op::Mul)))
        {
            self.intervals[inst.results[0].index()] = exact.within(whole);
        }
    }

    fn is_integer(&self, operand: Operand) -> bool {
        let ty = self.function.type_of(operand);
        ty.is_int() && !ty.is_vector()
    }

    pub fn interval(&self, operand: Operand) -> Interval {
        match operand {
            Operand::Var(var) => self.intervals[var.index()],
            Operand::Const(truth) if truth.ty == Type::I1 => Interval::exactly(truth.bits.into()),
            Operand::Const(constant) => Interval::exactly(constant.signed().into()),
        }
    }

    /// The values that an operation gives before it wraps.
    fn evaluate(&self, op: Op, operands: &[Operand], ty: Type) -> Option<Interval> {
        let (a, b) = (self.interval(operands[0]), self.interval(operands[operands.len() - 1]));
        let between = |low, high| Interval { low, high };
        let scaled = |by: Interval| {
            let products = [a.low * by.low, a.low * by.high, a.high * by.low, a.high * by.high];
            products.into_iter().map(Interval::exactly).reduce(Interval::hull)
        };
        let shift = b.single().filter(|amount| (0..ty.bits().into()).contains(amount));
        let from = self.function.type_of(operands[0]);
        Some(match op {
            Op::Add => between(a.low + b.low, a.high + b.high),
            Op::Sub => {
                let gap = [1, 0].into_iter().find(|&gap| self.at_most(operands[1], operands[0], -gap, 1));
                between((a.low - b.high).max(gap.unwrap_or(i128::MIN)), a.high - b.low)
            }
            Op::Mul => scaled(b)?,
            Op::Shl => scaled(Interval::exactly(1 << shift?))?,
            Op::AShr => between(a.low >> shift?, a.high >> shift?),
            Op::LShr if a.low >= 0 => between(shift.map_or(0, |shift| a.low >> shift), a.high >> shift.unwrap_or(0)),
            Op::LShr => between(0, i128::from(ty.mask()) >> shift?),
            Op::SDiv | Op::UDiv if b.low > 0 && a.low >= 0 => between(a.low / b.high, a.high / b.low),
            Op::SRem | Op::URem if b.low >= 0 && (op == Op::URem || a.low >= 0) => between(0, (b.high - 1).max(0)),
            Op::SRem if b.low > 0 => between(1 - b.high, b.high - 1),
            Op::And if ty == Type::I1 => between(a.low & b.low, a.high & b.high),
            Op::Or if ty == Type::I1 => between(a.low | b.low, a.high | b.high),
            Op::Not if ty == Type::I1 => between(1 - a.high, 1 - a.low),
            Op::And | Op::UMin => between(0, [a, b].iter().filter(|it| it.low >= 0).map(|it| it.high).min()?),
            Op::SMin => between(a.low.min(b.low), a.high.min(b.high)),
            Op::SMax => between(a.low.max(b.low), a.high.max(b.high)),
            Op::Select => self.interval(operands[1]).hull(b),
            Op::ZExt if a.low < 0 => between(0, from.mask().into()),
            Op::ZExt | Op::Trunc => a,
            Op::SExt if from != Type::I1 => a,
            Op::Popcnt | Op::Clz | Op::Ctz => between(0, ty.bits().into()),
            _ if op.is_comparison() => Interval::exactly(self.decide(op, operands[0], operands[1])?.into()),
            _ => return None,
        })
    }

    /// A variable that moves one way without wrapping is bounded by its first value.
    fn bound_carried(&mut self, var: Var, initial: Operand, next: Operand) {
        if !self.is_integer(initial) || self.function.type_of(var) == Type::I1 {
            return;
        }
        if self.drifts(next, var, 1, DEPTH * 2) {
            self.intervals[var.index()].low = self.interval(initial).low;
            self.floors[var.index()] = Some(initial);
        } else if self.drifts(next, var, -1, DEPTH * 2) {
            self.intervals[var.index()].high = self.interval(initial).high;
            self.relate(var.into(), Op::Sle, initial);
        }
    }

    /// Whether `value` is `start` plus strict steps that all have the sign of `direction`.
    fn drifts(&self, value: Operand, start: Var, direction: i128, depth: u32) -> bool {
        let Some(var) = value.var().filter(|_| depth > 0) else { return false };
        let drifts = |value: &Operand| self.drifts(*value, start, direction, depth - 1);
        let Structure { cfg, loops, definitions, .. } = self.structure;
        match definitions.of(var) {
            _ if var == start => true,
            Definition::Param { block, index } if loops.headed_by(block).is_none() => {
                let sources = cfg.predecessors(block);
                let edges = sources.iter().flat_map(|&from| &self.function.blocks[from].terminator.edges);
                sources.len() <= BREADTH
                    && edges.filter(|edge| edge.target == block).all(|edge| drifts(&edge.arguments[index]))
            }
            _ => definitions.inst(self.function, value).is_some_and(|inst| match (inst.op(), &inst.operands[..]) {
                (Some(Op::Add), [base, step]) if inst.is_strict() => {
                    let step = self.interval(*step);
                    (step.low * direction).min(step.high * direction) >= 0 && drifts(base)
                }
                (Some(Op::Select), [_, arms @ ..]) => arms.iter().all(drifts),
                _ => false,
            }),
        }
    }

    fn assume(&mut self, condition: Operand, holds: bool, depth: u32) {
        self.narrow(condition, Interval::exactly(holds.into()));
        match self.structure.definitions.operation(self.function, condition).filter(|_| depth > 0) {
            Some((op @ (Op::And | Op::Or), &[a, b])) if holds == (op == Op::And) => {
                [a, b].into_iter().for_each(|part| self.assume(part, holds, depth - 1));
            }
            Some((op, &[a, b])) if self.function.type_of(a) != Type::I1 => match op.opposite() {
                Some(_) if holds => self.assume_comparison(op, a, b),
                Some(opposite) => self.assume_comparison(opposite, b, a),
                None => {}
            },
            _ => {}
        }
    }

    fn assume_comparison(&mut self, op: Op, a: Operand, b: Operand) {
        let (left, right) = (self.interval(a), self.interval(b));
        self.relate(a, op, b);
        match op {
            Op::Eq => [(a, right), (b, left)].into_iter().for_each(|(side, other)| self.narrow(side, other)),
            Op::Ne if right.single() == Some(left.low) => self.narrow(a, Interval { low: left.low + 1, ..left }),
            Op::Ult | Op::Ule if right.low >= 0 => {
                self.narrow(a, Interval { low: 0, ..left });
                self.assume_comparison(if op == Op::Ult { Op::Slt } else { Op::Sle }, a, b);
            }
            Op::Slt | Op::Sle => {
                let gap = i128::from(op == Op::Slt);
                self.narrow(a, Interval { high: right.high - gap, ..left });
                self.narrow(b, Interval { low: left.low + gap, ..right });
            }
            _ => {}
        }
    }

    fn narrow(&mut self, operand: Operand, to: Interval) {
        if let Some(var) = operand.var().filter(|_| to.low <= to.high) {
            let old = self.intervals[var.index()];
            self.intervals[var.index()] = to.within(old);
            self.undo.push(Undo::Interval(var, old));
        }
    }

    fn relate(&mut self, operand: Operand, op: Op, other: Operand) {
        if let Some(var) = operand.var() {
            self.relations[var.index()].push(Relation { op, other });
            self.undo.push(Undo::Relation(var));
        }
    }

    fn relations(&self, operand: Operand) -> impl Iterator<Item = Relation> + '_ {
        operand.var().into_iter().flat_map(|var| self.relations[var.index()].iter().rev().take(BREADTH).copied())
    }

    /// The outcome of an integer comparison, if it is known.
    fn decide(&self, op: Op, a: Operand, b: Operand) -> Option<bool> {
        let opposite = op.opposite().filter(|_| self.function.type_of(a) != Type::I1)?;
        if self.proves(op, a, b) { Some(true) } else { self.proves(opposite, b, a).then_some(false) }
    }

    fn proves(&self, op: Op, a: Operand, b: Operand) -> bool {
        let related = |a, ops: &[Op], b| self.relations(a).any(|it| it.other == b && ops.contains(&it.op));
        match op {
            Op::Slt | Op::Sle => self.at_most(a, b, -i128::from(op == Op::Slt), DEPTH),
            Op::Ult | Op::Ule => {
                let gap = i128::from(op == Op::Ult);
                related(a, &[op, Op::Ult], b)
                    || (op == Op::Ule && self.interval(a).single() == Some(0))
                    || (self.interval(a).low >= 0 && self.at_most(a, b, -gap, DEPTH))
            }
            Op::Eq => related(a, &[Op::Eq], b) || related(b, &[Op::Eq], a),
            _ => [(a, b), (b, a)]
                .into_iter()
                .any(|(a, b)| related(a, &[Op::Ne, Op::Ult], b) || self.at_most(a, b, -1, 1)),
        }
    }

    /// `operand` as another value plus a constant, without wrapping.
    fn displaced(&self, operand: Operand) -> Option<(Operand, i128)> {
        let inst = self.structure.definitions.inst(self.function, operand)?;
        match (inst.op()?, &inst.operands[..]) {
            (Op::Add, &[base, Operand::Const(amount)]) if inst.is_strict() => Some((base, amount.signed().into())),
            (Op::SExt, &[narrow]) if self.function.type_of(narrow) != Type::I1 => Some((narrow, 0)),
            (Op::ZExt, &[narrow]) if self.interval(narrow).low >= 0 => Some((narrow, 0)),
            _ => None,
        }
    }

    /// Whether `a <= b + slack`, as signed numbers of any size.
    fn at_most(&self, a: Operand, b: Operand, slack: i128, depth: u32) -> bool {
        if self.interval(a).high <= self.interval(b).low + slack || (a == b && slack >= 0) {
            return true;
        }
        let holds = |a, b, slack| self.at_most(a, b, slack, depth - 1);
        let by_relation = |Relation { op, other }| match op {
            Op::Slt | Op::Sle | Op::Eq => holds(other, b, slack + i128::from(op == Op::Slt)),
            _ => false,
        };
        let by_minimum = || match self.structure.definitions.operation(self.function, a) {
            Some((Op::SMin, parts)) => parts.iter().any(|&part| holds(part, b, slack)),
            _ => false,
        };
        depth > 0
            && (self.relations(a).any(by_relation)
                || self.displaced(a).is_some_and(|(base, amount)| holds(base, b, slack - amount))
                || self.displaced(b).is_some_and(|(base, amount)| holds(a, base, slack + amount))
                || b.var().and_then(|var| self.floors[var.index()]).is_some_and(|floor| holds(a, floor, slack))
                || by_minimum())
    }

    /// Whether a test that was passed shows `value` to be a multiple of `power`, a power of two.
    pub fn is_multiple(&self, value: Operand, power: u64) -> bool {
        let Structure { cfg, dominators, definitions, .. } = self.structure;
        let Some(&(block, _)) = self.scopes.last() else { return false };
        dominators.ancestors(block).take(BREADTH).any(|block| {
            let &[from] = cfg.predecessors(block) else { return false };
            let test = self.function.blocks[from].terminator.operands.first();
            let Some((Op::Eq | Op::Ne, &[rest, _])) = test.and_then(|&it| definitions.operation(self.function, it))
            else {
                return false;
            };
            let modulus = match definitions.operation(self.function, rest) {
                Some((Op::SRem | Op::URem, &[of, Operand::Const(by)])) if of == value => by.bits,
                Some((Op::And, &[of, Operand::Const(mask)])) if of == value => mask.bits.wrapping_add(1),
                _ => return false,
            };
            modulus.is_power_of_two() && modulus >= power && self.interval(rest).single() == Some(0)
        })
    }
}
