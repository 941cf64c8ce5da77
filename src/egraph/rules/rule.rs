//! A rewrite rule, as the matcher and the prover both read it.

use crate::diagnostic::Position;
use crate::ir::{Const, Op, Scalar, Type};

/// Stands for a type, which each use of the rule fills in. It indexes the slices of types below.
pub type Sort = usize;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Literal {
    Int(i64),
    Float(f64),
    /// The number of bits in a lane.
    Width,
    /// The most negative integer.
    Lowest,
}

impl Literal {
    /// Its value at `ty`, if it has one there. Integers wrap.
    pub fn at(self, ty: Type) -> Option<Const> {
        match (self, ty.is_float()) {
            (Literal::Int(value), false) => Some(Const::int(ty, value)),
            (Literal::Width, false) => Some(Const::new(ty, ty.bits().into())),
            (Literal::Lowest, false) => Some(Const::new(ty, 1 << (ty.bits() - 1))),
            (Literal::Float(value), true) => Some(Const::float(ty, value)),
            _ => None,
        }
    }
}

/// The root of a pattern. A rule speaks of one loop at most.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Head {
    /// An index into `Rule::variables`.
    Variable(usize),
    Literal(Literal),
    /// An operator that works lane by lane. A `splat` to a scalar type is its operand.
    Op(Op),
    /// `[initial, step]`: `initial` at first, and after each iteration, its last value plus the last value of `step`.
    Rec,
    /// `[value]` in the loop's last iteration, which is number `Trips`, counting from 0.
    Exit,
    /// How often the loop goes round again, in as many bits as its sort has.
    Trips,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Pattern {
    pub head: Head,
    pub sort: Sort,
    pub operands: Vec<Pattern>,
}

impl Pattern {
    /// How far below its root it looks.
    pub fn depth(&self) -> usize {
        self.operands.iter().map(|operand| operand.depth() + 1).max().unwrap_or(0)
    }

    /// It and all its parts, each before its operands.
    pub fn parts(&self) -> Vec<&Pattern> {
        std::iter::once(self).chain(self.operands.iter().flat_map(Pattern::parts)).collect()
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Condition {
    /// A comparison that is known to hold in every lane, in every iteration.
    Holds(Pattern),
    /// The variable has one value throughout the rule's loop.
    Invariant(usize),
    /// The variable is a constant.
    Constant(usize),
    /// The variable is no constant, and can be computed outside the innermost loop in which the left side changes.
    Hoistable(usize),
    /// The type is a vector, or is not.
    Vector(Sort, bool),
    /// A lane has one of these widths.
    Bits(Sort, Vec<u32>),
    /// `-ffast-math` is given. Such a rule holds over the real numbers.
    FastMath,
    /// `-ffp-contract=fast` is given. Such a rule holds over the real numbers.
    Contract,
}

/// How a type that the left side does not bind follows from another.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Derivation {
    Condition(Sort),
    Element(Sort),
    /// As many lanes as the sort has, of this scalar.
    Lanes(Sort, Scalar),
    /// The scalar of the sort, in as many lanes as the left side has.
    Spread(Sort),
}

/// Wherever the conditions hold and the left side does not trap, the right side equals it and does not trap.
#[derive(Clone, Debug)]
pub struct Equation {
    pub left: Pattern,
    pub right: Pattern,
    pub conditions: Vec<Condition>,
    /// Names, with their question marks.
    pub variables: Vec<String>,
    /// For each sort, the scalar that the rule demands of its lanes.
    pub demands: Vec<Option<Scalar>>,
    /// Each after those that it reads.
    pub derived: Vec<(Sort, Derivation)>,
}

#[derive(Clone, Debug)]
pub struct Rule {
    pub name: String,
    /// The name of its file, without the extension.
    pub family: String,
    /// As it was written, without comments.
    pub text: String,
    pub position: Position,
    /// `None` for a rule that is written in Rust.
    pub equation: Option<Equation>,
}

impl Equation {
    /// The two sides and the comparisons among the conditions.
    pub fn patterns(&self) -> impl Iterator<Item = &Pattern> {
        let comparisons = self.conditions.iter().filter_map(|condition| match condition {
            Condition::Holds(pattern) => Some(pattern),
            _ => None,
        });
        [&self.left, &self.right].into_iter().chain(comparisons)
    }
}
