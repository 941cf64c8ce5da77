//! What the analyses know about a function, as tables and graphs under the source's own names and lines.

mod dot;
mod flow;
mod induction;
mod shape;
mod table;
mod words;

pub use dot::graph;
pub use flow::{matches, statement};
pub use table::Table;

use self::words::Words;
use crate::analysis::Structure;
use crate::ir::{Function, Symbol};

/// An analysis that can be shown.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Topic {
    /// The basic blocks and their statements
    Blocks,
    /// The dominator tree
    Dominators,
    /// The natural loops and how they nest
    Loops,
    /// Reaching definitions
    Reaching,
    /// Available expressions
    Available,
    /// Live variables and memory
    Live,
    /// What each pointer may point to
    PointsTo,
    /// What each loop computes that it does not change
    Invariants,
    /// Induction variables, with their triples
    Induction,
    /// How often each loop goes round
    Trips,
}

/// How much to show.
#[derive(Clone, Copy, Debug, Default)]
pub struct Detail {
    /// A row of dataflow facts for each statement, and not for each block.
    pub statements: bool,
    /// Also the variables that the source does not name.
    pub temporaries: bool,
}

/// A table for each of `topics`. The function may be in any valid form.
pub fn tables(function: &Function, symbols: &[Symbol], topics: &[Topic], detail: Detail) -> Vec<Table> {
    let (words, structure) = (Words::new(function, symbols), Structure::new(function));
    let flow = flow::Flow::new(&words, &structure, detail);
    let plain = induction::plain_copy(&words);
    let (plain_words, plain_structure) = (Words::new(&plain, symbols), Structure::new(&plain));
    let loops = induction::LoopFacts::new(&plain_words, &plain_structure, detail);
    let table = |topic: &Topic| match topic {
        Topic::Blocks => shape::blocks(&words, &structure),
        Topic::Dominators => shape::dominators(&words, &structure),
        Topic::Loops => shape::loops(&words, &structure),
        Topic::Reaching => flow.reaching(),
        Topic::Available => flow.available(),
        Topic::Live => flow.live(),
        Topic::PointsTo => flow.points_to(),
        Topic::Invariants => loops.invariants(),
        Topic::Induction => loops.induction(),
        Topic::Trips => loops.trips(),
    };
    topics.iter().map(table).collect()
}
