//! What the vectorizer is likely to make of an innermost loop. It can reorder integer sums, and narrow the lanes.
//!
//! This guides the price alone. The vectorizer decides for itself what is right.

use super::plan::Shape;
use super::position::Position;
use super::strip::Lanes;
use super::tree::{Access, Extent, Loop, Node, Statement, Term, statements, uses};
use crate::ir::Op;

/// How many times as large it makes a loop.
pub const GROWTH: usize = 4;
/// The cycles to enter and leave its loops, with their tests.
const ENTRY: f64 = 24.0;
/// The cycles to add up the lanes of one more accumulator after them.
const TOTAL: f64 = 10.0;
/// The vectors that it takes in one step of a reduction.
const UNROLLING: u32 = 4;

pub struct Forecast {
    /// That of a step.
    pub shape: Shape,
    /// For one run: the steps, the scalar iterations that are left over, and the other cycles.
    steps: f64,
    leftover: f64,
    entry: f64,
}

impl Forecast {
    /// `has_lanes` says that the iterations are independent enough to be lanes as they are.
    pub fn of(
        source: &Loop,
        held: &[Access],
        has_lanes: bool,
        position: &Position,
        fast_math: bool,
    ) -> Option<Forecast> {
        if !source.is_innermost() || position.lanes().is_some() || source.extent != Extent::Whole {
            return None;
        }
        let (lanes, is_reduction) = (Lanes::of(&source.body, source.counter())?, reduces(&source.body));
        let targets = || uses(&source.body).filter(|it| it.writes).map(|it| it.access);
        let only_sums = targets().all(|target| held.contains(target) && (target.ty.is_int() || fast_math));
        let is_taken = if position.lockstep.is_empty() { only_sums || has_lanes } else { only_sums && is_reduction };
        // A read under a condition chooses its address, and so would go lane by lane.
        let gathers =
            uses(&source.body).any(|it| it.is_conditional && !it.writes && it.access.depends_on(source.counter()));
        if !is_taken || gathers {
            return None;
        }
        let (copies, count) = (position.copies(), position.measure(source).1);
        let shape = Shape { copies: if is_reduction { (UNROLLING / copies).max(1) } else { 1 }, lanes: lanes.count() };
        let (steps, narrowing) = (count / f64::from(shape.width()), f64::from(lanes.widest / lanes.narrowest));
        // The rows of a block fill whole vectors without a test, and share one total.
        let is_block = position.frames.last().is_some_and(|rows| rows.only_sums);
        if only_sums
            && is_reduction
            && is_block
            && source.range.count().is_some_and(|count| count % i64::from(shape.lanes) == 0)
        {
            return Some(Forecast { shape, steps: steps / narrowing, leftover: 0.0, entry: 0.0 });
        }
        let entry = ENTRY + TOTAL * f64::from(copies - 1);
        Some(Forecast { shape, steps: steps / narrowing.min(2.0), leftover: f64::from(shape.lanes) / 2.0, entry })
    }

    /// For one run, given those of a step and of a scalar iteration.
    pub fn cycles(&self, step: f64, scalar: f64) -> f64 {
        self.entry + self.steps * step + self.leftover * scalar
    }
}

/// Whether the body of `rows` is one loop, which goes on with the sum that its last run has left.
pub fn only_sums(rows: &Loop) -> bool {
    let copies =
        |from: &Access, statement: &Statement| matches!(&statement.terms[..], [Term::Read(read, _)] if read == from);
    match &rows.body[..] {
        [Node::Loop(inner)] => statements(&inner.body).iter().all(|it| !it.target.depends_on(rows.counter())),
        [Node::Statement(before), Node::Loop(_), Node::Statement(after)] => {
            copies(&after.target, before) && copies(&before.target, after)
        }
        _ => false,
    }
}

/// What a term has to do with what the loop writes.
#[derive(Clone, Copy, PartialEq)]
enum Part {
    Free,
    /// The statement's target, with free terms folded in.
    Running,
    Entangled,
}

/// Whether a body only folds terms into its targets.
pub fn reduces(body: &[Node]) -> bool {
    let all = statements(body);
    all.iter().all(|statement| statement.condition.is_none() && part_of(statement, &all) == Part::Running)
}

fn part_of(statement: &Statement, all: &[&Statement]) -> Part {
    use Part::{Entangled, Free, Running};
    let mut parts: Vec<Part> = Vec::new();
    for term in &statement.terms {
        parts.push(match term {
            Term::Read(access, _) if *access == statement.target => Running,
            Term::Read(access, _) if all.iter().any(|other| other.target.array == access.array) => Entangled,
            Term::Apply(op, _, operands) => match (op, &operands.iter().map(|&it| parts[it]).collect::<Vec<_>>()[..]) {
                (_, operands) if operands.iter().all(|&part| part == Free) => Free,
                (Op::Sub | Op::FSub, [Running, Free]) | (Op::Select, [Free, Running, Running]) => Running,
                (_, [Running, Free] | [Free, Running]) if folds(*op) => Running,
                _ => Entangled,
            },
            _ => Free,
        });
    }
    parts[statement.value]
}

fn folds(op: Op) -> bool {
    matches!(op, Op::Add | Op::FAdd | Op::And | Op::Or | Op::Xor | Op::SMin | Op::SMax | Op::UMin | Op::UMax)
}
