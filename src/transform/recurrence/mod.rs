//! Transforms that use the algebra of what a loop carries from one iteration to the next.
//!
//! Most put a shortcut in front of the loop, which moves its variables many iterations ahead. The loop itself stays
//! behind, for short counts and for the last test.

mod algebra;
mod bits;
mod divisors;
mod linear;
pub mod matrix;
mod modular;
mod polynomial;
mod shortcut;
mod wraps;

pub use shortcut::seems_long;

use super::{Stage, canonicalize, classic};
use crate::analysis::{Evolution, LoopId, Structure};
use crate::context::{Context, Technique};
use crate::ir::Function;

pub const TECHNIQUES: &[Technique] = &[
    polynomial::TECHNIQUE,
    linear::TECHNIQUE,
    modular::STEPS,
    modular::LEAPS,
    modular::SUMS,
    bits::SCAN,
    bits::TABLES,
    bits::SLICES,
    bits::JUMP,
    wraps::SPLIT,
    wraps::RINGS,
    wraps::COUNTERS,
    divisors::TECHNIQUE,
];

/// Those that a few iterations do not pay for.
pub const WITH_SET_UP: &[Technique] =
    &[linear::TECHNIQUE, modular::STEPS, modular::LEAPS, modular::SUMS, bits::JUMP, wraps::SPLIT, wraps::COUNTERS];

/// Changes one loop and says how, or leaves the function as it was.
type Attempt = fn(&mut Function, &Evolution, LoopId, &mut Context) -> Option<String>;

const FIRST: &[(Technique, Attempt)] = &[
    (polynomial::TECHNIQUE, polynomial::close),
    (linear::TECHNIQUE, linear::square),
    (modular::STEPS, modular::skip),
    (bits::SLICES, bits::slice),
    (bits::SCAN, bits::scan),
    (bits::TABLES, bits::tabulate),
    (bits::JUMP, bits::jump),
    (wraps::SPLIT, wraps::split),
    (modular::LEAPS, modular::leap),
];
const MIDDLE: &[(Technique, Attempt)] = &[(modular::SUMS, modular::subtract)];
const LAST: &[(Technique, Attempt)] = &[(wraps::COUNTERS, wraps::count), (divisors::TECHNIQUE, divisors::version)];

/// Before the nests are planned and the loops vectorized.
pub const STAGES: &[Stage] = &[Stage { name: "recurrences", run: |function, context| run(FIRST, function, context) }];

/// Once stored values are carried in variables.
pub const MIDDLE_STAGES: &[Stage] =
    &[Stage { name: "modular-sums", run: |function, context| run(MIDDLE, function, context) }];

/// For the loops that stay scalar.
pub const LATE_STAGES: &[Stage] = &[Stage { name: "divisions", run: |function, context| run(LAST, function, context) }];

/// The deepest nest in which one technique changes every level.
const MOST_SWEEPS: usize = 3;

/// Takes the techniques in turn. They share one analysis until one of them changes something.
fn run(techniques: &[(Technique, Attempt)], function: &mut Function, context: &mut Context) -> bool {
    let allowed: Vec<_> = techniques.iter().filter(|(technique, _)| context.allows(technique)).collect();
    let (mut next, mut sweeps, mut found) = (0, 0, false);
    while next < allowed.len() && function.blocks.iter().any(|block| block.mark.is_some()) {
        let structure = Structure::new(function);
        let evolution = Evolution::new(function, &structure);
        while let Some((technique, attempt)) = allowed.get(next) {
            let changed = sweep(function, &evolution, context, technique, *attempt);
            sweeps += 1;
            if sweeps == MOST_SWEEPS || changed.iter().all(|&id| structure.loops[id].children.is_empty()) {
                (next, sweeps) = (next + 1, 0);
            }
            if !changed.is_empty() {
                classic::settle(function, context);
                canonicalize(function);
                found = true;
                break;
            }
        }
    }
    found
}

/// Tries each loop, from the outside in, and gives those that changed. What was known of the loops inside a changed one
/// is stale, so they wait for the next sweep.
fn sweep(
    function: &mut Function,
    evolution: &Evolution,
    context: &mut Context,
    technique: &Technique,
    attempt: Attempt,
) -> Vec<LoopId> {
    let (loops, mut changed) = (&evolution.structure.loops, Vec::new());
    for id in loops.ids() {
        let loc = loops[id].mark(function).loc;
        if !changed.iter().any(|&outer| loops.encloses(outer, id))
            && let Some(remark) = attempt(function, evolution, id, context)
        {
            context.remark(technique, loc, remark);
            changed.push(id);
        }
    }
    changed
}
