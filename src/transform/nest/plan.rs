//! A plan: the loops to emit, what they cost, and how they differ from the source.

use std::fmt;
use std::rc::Rc;
use std::sync::Arc;

use super::strip::Strip;
use super::tree::{Access, Loop, Statement};

/// The iterations of a strip: so many copies of a body, each with so many lanes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shape {
    pub copies: u32,
    pub lanes: u32,
}

impl Shape {
    pub const SINGLE: Shape = Shape { copies: 1, lanes: 1 };

    pub fn width(self) -> u32 {
        self.copies * self.lanes
    }
}

#[derive(Clone)]
pub enum Step {
    Run(Rc<[Rc<Statement>]>),
    Loop(Rc<Ladder>),
}

/// A loop as a series of loops. Each goes on from where the one before has stopped, in narrower strips.
#[derive(Clone)]
pub struct Ladder {
    pub source: Rc<Loop>,
    /// What stays in registers throughout.
    pub held: Rc<[Access]>,
    pub rungs: Vec<Rung>,
    /// The plan counts on the vectorizer to take it, even among the iterations that outer strips leave over.
    pub is_reduction: bool,
}

#[derive(Clone)]
pub struct Rung {
    pub shape: Shape,
    /// `None` if it takes single iterations, whose steps are all in `together`.
    pub strip: Option<Rc<Strip>>,
    pub before: Vec<Step>,
    pub together: Vec<Step>,
    pub after: Vec<Step>,
}

/// What was done to a loop, which is known by its counter's name.
#[derive(Clone, PartialEq)]
pub enum Change {
    Distributed(Arc<str>),
    Interchanged(Vec<Arc<str>>),
    Tiled(Arc<str>),
    Split(Arc<str>),
    Peeled(Arc<str>),
    Skewed(Arc<str>),
    Expanded(Arc<str>),
    Jammed(Arc<str>, u32),
    Vectorized(Arc<str>, Shape),
}

impl fmt::Display for Change {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Change::Distributed(name) => write!(out, "distributed {name}"),
            Change::Interchanged(names) => write!(out, "interchanged to {}", names.join(" ")),
            Change::Tiled(name) => write!(out, "tiled {name}"),
            Change::Split(name) => write!(out, "split {name} at a dependence"),
            Change::Peeled(name) => write!(out, "peeled the edges off {name}"),
            Change::Skewed(name) => write!(out, "skewed against {name}"),
            Change::Expanded(name) => write!(out, "expanded scalars along {name}"),
            Change::Jammed(name, copies) => write!(out, "jammed {copies} iterations of {name}"),
            Change::Vectorized(name, Shape { copies: 1, lanes }) => write!(out, "{name} in {lanes} lanes"),
            Change::Vectorized(name, Shape { copies, lanes }) => {
                write!(out, "{name} in {copies} vectors of {lanes} lanes")
            }
        }
    }
}

#[derive(Clone, Default)]
pub struct Plan {
    pub steps: Vec<Step>,
    /// For one run of the steps.
    pub cycles: f64,
    /// Roughly how many instructions they take.
    pub size: usize,
    pub changes: Vec<Change>,
}

impl Plan {
    /// Lower is better. An instruction of code is worth `rent` cycles.
    pub fn score(&self, rent: f64) -> f64 {
        self.cycles + rent * self.size as f64
    }

    pub fn then(&self, next: &Plan) -> Plan {
        Plan {
            steps: [&self.steps[..], &next.steps].concat(),
            cycles: self.cycles + next.cycles,
            size: self.size + next.size,
            changes: [&self.changes[..], &next.changes].concat(),
        }
    }
}
