//! The classic optimizations that change the control-flow graph or touch memory.
//!
//! The early stages make a loop plain enough for the loop transforms to recognize. The late ones make the scalar
//! loops that remain fast. Algebra, strength reduction and the motion of pure code are left to the e-graph.

mod bytes;
mod carry;
mod chains;
mod checks;
mod compact;
mod conditions;
mod counters;
mod dead_code;
mod dead_ends;
mod dead_stores;
mod decide;
mod delete;
mod fold;
mod hoist;
mod if_convert;
mod inline;
mod loops;
mod number;
mod peephole;
mod promote;
mod propagate;
mod ranges;
mod ration;
mod reuse;
mod rotate;
mod tail;
#[cfg(test)]
mod tests;
mod thread;
mod tidy;
mod unroll;
mod unswitch;

pub use inline::inline;
pub use ration::gives_up;
pub use tidy::{canonicalize_and_fold, settle, tidy};

use super::Stage;
use crate::context::{Context, Technique};
use crate::ir::Function;

pub const TECHNIQUES: &[Technique] = &[
    fold::TECHNIQUE,
    fold::READ_ONLY,
    dead_code::TECHNIQUE,
    tidy::BRANCHES,
    propagate::TECHNIQUE,
    number::TECHNIQUE,
    thread::TECHNIQUE,
    if_convert::TECHNIQUE,
    conditions::CHOICES,
    conditions::MEMBERSHIP,
    bytes::TECHNIQUE,
    compact::TECHNIQUE,
    unswitch::TECHNIQUE,
    delete::TECHNIQUE,
    rotate::TECHNIQUE,
    chains::TECHNIQUE,
    counters::TECHNIQUE,
    decide::DIVISIONS,
    inline::TECHNIQUE,
    inline::RECURSION,
    tail::TECHNIQUE,
    dead_ends::TECHNIQUE,
    promote::COPIES,
    promote::SLOTS,
    reuse::LOADS,
    reuse::STORES,
    dead_stores::TECHNIQUE,
    hoist::LOADS,
    hoist::CELLS,
    hoist::TESTED,
    hoist::descriptors::TECHNIQUE,
    carry::TECHNIQUE,
    decide::COMPARISONS,
    checks::TECHNIQUE,
    unroll::FULLY,
    unroll::PARTLY,
];

const PROMOTE: Stage = Stage {
    name: "promote",
    run: |function, context| repeat(function, context, 3, &[promote::copies, promote::slots]),
};

/// All that comes before the e-graph in a function that is too large for the others.
pub const BARE_STAGES: &[Stage] = &[PROMOTE];

/// Before the loop transforms.
pub const EARLY_STAGES: &[Stage] = &[
    PROMOTE,
    Stage { name: "dead-ends", run: dead_ends::run },
    Stage { name: "tail-recursion", run: tail::run },
    Stage { name: "propagate", run: propagate::run },
    Stage { name: "thread", run: |function, context| repeat(function, context, 4, &[thread::run]) },
    Stage { name: "decide", run: decide::comparisons },
    Stage { name: "unroll-early", run: |function, context| unroll_with(unroll::early, function, context) },
    Stage { name: "ration", run: ration::run },
    Stage { name: "reuse", run: reuse_early },
    Stage { name: "descriptors", run: hoist_descriptors },
    Stage { name: "hoist-early", run: |function, context| repeat_then(hoist::early, reuse_early, function, context) },
    Stage { name: "unswitch", run: |function, context| repeat(function, context, 2, &[unswitch::early]) },
    Stage { name: "unsign", run: decide::divisions },
    Stage { name: "if-convert", run: |function, context| repeat_then(if_convert::run, reuse_early, function, context) },
    Stage { name: "dead-stores", run: dead_stores::run },
    Stage { name: "bytes", run: bytes::run },
    Stage { name: "test-cells", run: test_cells },
    Stage { name: "safe-range", run: remove_checks },
    Stage { name: "delete", run: delete::run },
];

/// After the transforms of recurrences, which want to see the loops that only compute.
pub const UNROLLING_STAGES: &[Stage] = &[Stage { name: "unroll-inner", run: unroll::inner }];

/// After the transforms of nests, which want to see every access, and before the vectorizer.
pub const MIDDLE_STAGES: &[Stage] = &[
    Stage { name: "unswitch", run: |function, context| repeat(function, context, 2, &[unswitch::late]) },
    Stage { name: "test-rows", run: hoist::tested::late },
    Stage { name: "carry", run: carry::run },
];

/// After the loop transforms, before the e-graph.
pub const LATE_STAGES: &[Stage] = &[
    Stage { name: "delete", run: delete::run },
    Stage { name: "unroll-late", run: |function, context| unroll_with(unroll::late, function, context) },
    super::vector::TOTALS,
    Stage { name: "hoist-late", run: |function, context| repeat(function, context, 4, &[hoist::late]) },
    Stage { name: "carry", run: carry::run },
    Stage { name: "compact", run: compact::run },
    Stage { name: "chains", run: |function, context| repeat(function, context, 1, &[chains::run, chains::steps]) },
    Stage { name: "conditions", run: |function, context| repeat(function, context, 1, CONDITIONS) },
    super::pack::STAGE,
    Stage { name: "unroll-partly", run: unroll::partly },
    Stage { name: "rotate", run: rotate::run },
    Stage { name: "reuse-late", run: |function, context| repeat(function, context, 1, LAST_SWEEP) },
];

/// After the e-graph.
pub const FINAL_STAGES: &[Stage] = &[
    Stage { name: "delete", run: delete::run },
    Stage { name: "chains", run: chains::run },
    Stage { name: "place-steps", run: counters::run },
];

/// Takes any valid function through these stages and no others.
pub fn run_alone(function: &mut Function, context: &mut Context) {
    tidy::settle(function, context);
    for stage in [EARLY_STAGES, UNROLLING_STAGES, MIDDLE_STAGES, LATE_STAGES, FINAL_STAGES].concat() {
        repeat(function, context, 1, &[stage.run]);
    }
}

type Pass = fn(&mut Function, &mut Context) -> bool;

const CONDITIONS: &[Pass] = &[conditions::merge_selects, conditions::test_membership];
const LAST_SWEEP: &[Pass] = &[decide::comparisons, number::run, reuse::loads, dead_stores::run, thread::run];

/// Runs `passes` in turn until none finds anything, or for that many `rounds`, and leaves canonical form.
fn repeat(function: &mut Function, context: &mut Context, rounds: usize, passes: &[Pass]) -> bool {
    let mut run_all = |_: &usize| {
        passes.iter().fold(false, |changed, pass| {
            let found = pass(function, context);
            if found {
                tidy::settle(function, context);
            }
            changed | found
        })
    };
    (0..rounds).take_while(&mut run_all).count() > 0
}

/// Runs `pass`, and each time that it finds something, `sequel` and then `pass` again.
fn repeat_then(pass: Pass, sequel: Pass, function: &mut Function, context: &mut Context) -> bool {
    const ROUNDS: usize = 4;
    let mut round = |_: &usize| {
        let found = repeat(function, context, 1, &[pass]);
        if found {
            sequel(function, context);
        }
        found
    };
    (0..ROUNDS).take_while(&mut round).count() > 0
}

/// A load that is reused can make two addresses one, and so the loads at them.
fn reuse_early(function: &mut Function, context: &mut Context) -> bool {
    let numbered = repeat(function, context, 1, &[number::run]);
    let renumber = |function: &mut Function, context: &mut Context| repeat(function, context, 1, &[number::run]);
    numbered
        | repeat_then(reuse::loads_within_iterations, renumber, function, context)
        | repeat(function, context, 1, &[reuse::stores])
}

/// Unrolling makes indices constant, and so an array may become variables.
fn unroll_with(unroll: Pass, function: &mut Function, context: &mut Context) -> bool {
    repeat_then(unroll, |function, context| repeat(function, context, 1, &[promote::slots]), function, context)
}

/// Addresses that were computed from separate loads of one pointer may turn out to be the same.
fn hoist_descriptors(function: &mut Function, context: &mut Context) -> bool {
    let found = repeat(function, context, 1, &[hoist::descriptors::run]);
    if found {
        reuse_early(function, context);
    }
    found
}

/// With its cells in variables, a loop may have loads to reuse and branches to convert or to unswitch.
fn test_cells(function: &mut Function, context: &mut Context) -> bool {
    let found = repeat(function, context, 1, &[hoist::tested::early]);
    if found {
        repeat(function, context, 1, &[reuse_early, unswitch::early, if_convert::run]);
    }
    found
}

/// Without its checks, a loop is sure to make the loads that came after them.
fn remove_checks(function: &mut Function, context: &mut Context) -> bool {
    let found = repeat(function, context, 1, &[decide::comparisons, checks::run]);
    if found {
        repeat(function, context, 1, &[if_convert::run, hoist::early, hoist::tested::early]);
    }
    found
}
