//! The vectorizer: runs the iterations of an innermost loop side by side, in AVX2 registers.
//!
//! `lift` reads a loop into a `body`, whose values are a `graph`, and `refine` simplifies that. `hazards` finds which
//! accesses may collide, and `strategies` and `recurrences` take the carried values. `plan` has `lanes` write loops of
//! several widths and keeps those that `price` favours, and `assemble` puts them in front of the scalar loop.

mod assemble;
mod body;
mod graph;
mod hazards;
mod lanes;
mod lift;
mod plan;
mod price;
pub mod recurrences;
mod refine;
mod strategies;
#[cfg(test)]
mod tests;
mod totals;

use self::plan::Plan;
use super::Stage;
use crate::analysis::flow::Aliases;
use crate::analysis::{Evolution, Loop, LoopId, Structure};
use crate::context::{Context, Technique};
use crate::ir::{Function, Role};

const VECTORIZE: Technique = Technique {
    name: "vectorize",
    family: "vector",
    summary: "runs the iterations of an innermost loop in AVX2 lanes",
};
const SEARCH: Technique = Technique {
    name: "vector-search",
    family: "vector",
    summary: "vectorizes a loop that leaves early, by loads that stay within a page",
};

pub const TECHNIQUES: &[Technique] = &[
    VECTORIZE,
    SEARCH,
    strategies::REDUCTION,
    strategies::CHOICE,
    strategies::PREVIOUS,
    strategies::SERIAL,
    totals::TECHNIQUE,
];
pub const STAGES: &[Stage] = &[Stage { name: "vectorize", run }];
/// Once the vector loops of a single step are straight code.
pub const TOTALS: Stage = Stage { name: "totals", run: totals::run };

fn run(function: &mut Function, context: &mut Context) -> bool {
    if !context.allows(&VECTORIZE) || function.blocks.iter().all(|block| block.mark.is_none()) {
        return false;
    }
    let structure = Structure::new(function);
    let candidates: Vec<LoopId> =
        structure.loops.ids().filter(|&id| is_candidate(function, &structure.loops[id])).collect();
    let (evolution, aliases) =
        (Evolution::new(function, &structure), Aliases::new(function, &structure.cfg, context.symbols));
    let mut plans = Vec::new();
    for id in candidates {
        match lift::lift(function, &evolution, id).and_then(|body| Plan::new(function, body, &aliases, context)) {
            Ok(plan) => plans.push(plan),
            Err(obstacle) => {
                context.obstacle(structure.loops[id].mark(function).loc, format!("not vectorized: {obstacle}"))
            }
        }
    }
    for plan in &mut plans {
        assemble::assemble(function, plan);
        report(plan, context);
    }
    !plans.is_empty()
}

fn is_candidate(function: &Function, natural: &Loop) -> bool {
    let blocks = || natural.blocks.iter().map(|&block| &function.blocks[block]);
    let mut operands = blocks().flat_map(|block| block.uses().chain(block.definitions().map(Into::into)));
    natural.children.is_empty()
        && natural.mark(function).role == Role::Main
        && !function.blocks[natural.header].cold
        && !operands.any(|operand| function.type_of(operand).is_vector())
}

fn report(plan: &Plan, context: &mut Context) {
    let loc = plan.body.mark.loc;
    let tests = match plan.hazards.tests() {
        0 => String::new(),
        1 => ", behind an overlap test".to_owned(),
        tests => format!(", behind {tests} overlap tests"),
    };
    context.remark(&VECTORIZE, loc, format!("vectorized, {} iterations at a time{tests}", plan.counts[0]));
    if !plan.body.unit_strides.is_empty() {
        context.remark(&VECTORIZE, loc, "tests that its strides are 1");
    }
    if !plan.body.exits.is_empty() {
        context.remark(&SEARCH, loc, "looks ahead for its exit, within each page");
    }
    for strategy in &plan.strategies {
        context.remark(strategy.technique(), loc, strategy.describe());
    }
}
