//! Loop nests: reorders the iterations so that they fill vectors, registers and caches, while each sum keeps its order.
//!
//! `lift` turns a nest into a `tree` and a guard. `search` tries the forms that `reshape` and `strip` offer and that
//! `legality` admits, and `price` chooses among them. `emit` writes the `plan`, with the source as its fallback.

mod emit;
mod interior;
mod legality;
mod lift;
mod plan;
mod position;
mod price;
mod reshape;
mod search;
mod strip;
#[cfg(test)]
mod tests;
mod traffic;
mod tree;
mod vectorizer;

use self::lift::{Nest, Source};
use self::plan::{Change, Plan};
use self::search::Search;
use self::tree::Counters;
use super::Stage;
use crate::analysis::flow::Aliases;
use crate::analysis::{Evolution, LoopId, Structure};
use crate::context::{Context, Technique};
use crate::ir::{Function, Loc, Role};

const fn technique(name: &'static str, summary: &'static str) -> Technique {
    Technique { name, family: "nest", summary }
}

const DISTRIBUTE: Technique = technique("distribute", "gives the parts of a loop's body loops of their own");
const INTERCHANGE: Technique = technique("interchange", "reorders perfectly nested loops");
const TILE: Technique = technique("tile", "runs a nest for one cache-sized piece of its inner loop at a time");
const SPLIT: Technique = technique("split-range", "cuts a loop around the one iteration that overwrites what all read");
const PEEL: Technique =
    technique("peel-edges", "runs the ends of a loop apart, so that the rest needs no tests of its indices");
const SKEW: Technique = technique("skew", "lets each of several jammed iterations lag behind the one before");
const EXPAND: Technique = technique("expand-scalars", "keeps a scalar in an array for the iterations of a strip");
const JAM: Technique = technique("jam", "takes several iterations of an outer loop through its inner loops together");
const LANES: Technique =
    technique("vectorize-nest", "makes the iterations of any loop of a nest the lanes of a vector");

pub const TECHNIQUES: &[Technique] = &[DISTRIBUTE, INTERCHANGE, TILE, SPLIT, PEEL, SKEW, EXPAND, JAM, LANES];
pub const STAGES: &[Stage] = &[Stage { name: "nest", run }];

/// The instructions in a nest that is looked at.
const LARGEST_NEST: usize = 1000;
const DEEPEST_NEST: u32 = 16;
/// The instructions that plans may add to one function.
const MOST_GROWTH: usize = 6000;
/// The work that the searches in one function may take together.
const MOST_WORK: usize = 8 * search::BUDGET;
/// The model is rough, so a plan has to promise this speed-up.
const LEAST_GAIN: f64 = 1.2;
/// The cycles for each part of a run-time test.
const TEST_CYCLES: f64 = 2.0;

fn technique_of(change: &Change) -> &'static Technique {
    match change {
        Change::Distributed(_) => &DISTRIBUTE,
        Change::Interchanged(_) => &INTERCHANGE,
        Change::Tiled(_) => &TILE,
        Change::Split(_) => &SPLIT,
        Change::Peeled(_) => &PEEL,
        Change::Skewed(_) => &SKEW,
        Change::Expanded(_) => &EXPAND,
        Change::Jammed(..) => &JAM,
        Change::Vectorized(..) => &LANES,
    }
}

fn run(function: &mut Function, context: &mut Context) -> bool {
    let loop_count = function.blocks.iter().filter(|block| block.mark.is_some()).count();
    if loop_count < 2 || !TECHNIQUES.iter().any(|technique| context.allows(technique)) {
        return false;
    }
    let structure = Structure::new(function);
    let loops = &structure.loops;
    let mut roots: Vec<LoopId> = loops.ids().rev().filter(|&id| loops[id].parent.is_none()).collect();
    if roots.len() == loop_count {
        return false;
    }
    let evolution = Evolution::new(function, &structure);
    let aliases = Aliases::new(function, &structure.cfg, context.symbols);
    let source = Source { function, evolution: &evolution, aliases: &aliases, symbols: context.symbols };
    let (mut counters, mut room, mut chosen) = (Counters(loops.ids().len()), MOST_GROWTH, Vec::new());
    let mut work = 0;
    while let Some(root) = roots.pop() {
        let (natural, mark) = (&loops[root], loops[root].mark(function));
        if natural.children.is_empty() || mark.role != Role::Main {
            continue;
        }
        if work >= MOST_WORK {
            context.obstacle(mark.loc, "not reordered: the nests before it used up the function's budget");
            continue;
        }
        let size: usize = natural.blocks.iter().map(|&block| function.blocks[block].insts.len()).sum();
        let is_shallow = natural.blocks.iter().all(|&block| loops.depth(block) < natural.depth + DEEPEST_NEST);
        let lifted = if size <= LARGEST_NEST && is_shallow {
            lift::lift(source, root, &mut counters)
        } else {
            Err("it is too large".into())
        };
        match lifted {
            Ok(nest) => {
                let mut search = Search::new(context.settings, &mut counters);
                let plan = choose(&nest, &mut search, context);
                work += search::BUDGET - search.budget;
                if let Some(plan) = plan.filter(|plan| plan.size <= room) {
                    room -= plan.size;
                    report(&nest, &plan, mark.loc, context);
                    chosen.push((nest, plan));
                }
            }
            Err(refusal) => {
                context.obstacle(mark.loc, format!("not reordered: {refusal}"));
                roots.extend(natural.children.iter().rev());
            }
        }
    }
    chosen.iter().for_each(|(nest, plan)| emit::emit(function, &evolution, nest, plan));
    !chosen.is_empty()
}

/// The plan to follow, unless the nest is best left as it is.
fn choose(nest: &Nest, search: &mut Search, context: &mut Context) -> Option<Plan> {
    let (unchanged, mut plans) = search.run(&nest.body);
    let rank = context.settings.plan;
    let test = TEST_CYCLES * (nest.guard.nonnegative.len() + 2 * nest.guard.apart.len()) as f64;
    // The source may skip most of what a plan does under a condition.
    let is_conditional = tree::uses(&nest.body).any(|it| it.is_conditional);
    let gain = if is_conditional { 2.0 * LEAST_GAIN } else { LEAST_GAIN };
    plans.truncate(rank.saturating_add(1));
    let is_asked_for = rank > 0 && plans.len() > 1;
    let plan = plans.pop().filter(|plan| is_asked_for || (plan.cycles + test) * gain <= unchanged);
    let plan = plan.filter(|plan| !plan.changes.is_empty());
    if let (None, Some((stopped, conflict))) = (&plan, &search.obstacle) {
        let (name, array) = (&stopped.name, &nest.names[conflict.0]);
        context.obstacle(
            stopped.loc,
            format!("not reordered: the iterations of {name} depend on each other through `{array}`"),
        );
    }
    plan
}

fn report(nest: &Nest, plan: &Plan, loc: Loc, context: &mut Context) {
    let mut phrases: Vec<String> = Vec::new();
    for change in &plan.changes {
        context.fired(technique_of(change));
        phrases.extend(Some(change.to_string()).filter(|phrase| !phrases.contains(phrase)));
    }
    if !nest.guard.apart.is_empty() {
        phrases.push("behind an overlap test".into());
    } else if !nest.guard.is_empty() {
        phrases.push("behind a test of its sizes".into());
    }
    context.remark(technique_of(&plan.changes[0]), loc, phrases.join(", "));
}
