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

macro_rules! stage {
    ($technique:expr, $attempt:expr) => {
        Stage { name: $technique.name, run: |function, context| sweep(function, context, &$technique, $attempt) }
    };
}

/// Before the nests are planned and the loops vectorized.
pub const STAGES: &[Stage] = &[
    stage!(polynomial::TECHNIQUE, polynomial::close),
    stage!(linear::TECHNIQUE, linear::square),
    stage!(modular::STEPS, modular::skip),
    stage!(bits::SLICES, bits::slice),
    stage!(bits::SCAN, bits::scan),
    stage!(bits::TABLES, bits::tabulate),
    stage!(bits::JUMP, bits::jump),
    stage!(wraps::SPLIT, wraps::split),
    stage!(modular::LEAPS, modular::leap),
];

/// Once stored values are carried in variables.
pub const MIDDLE_STAGES: &[Stage] = &[stage!(modular::SUMS, modular::subtract)];

/// For the loops that stay scalar.
pub const LATE_STAGES: &[Stage] =
    &[stage!(wraps::COUNTERS, wraps::count), stage!(divisors::TECHNIQUE, divisors::version)];

/// Changes one loop and says how, or leaves the function as it was.
type Attempt = fn(&mut Function, &Evolution, LoopId, &mut Context) -> Option<String>;

/// The deepest nest in which one technique changes every level.
const MOST_SWEEPS: usize = 3;

/// Tries each loop, from the outside in. What was known of the loops inside a changed one is stale, so they wait
/// for the next sweep.
fn sweep(function: &mut Function, context: &mut Context, technique: &Technique, attempt: Attempt) -> bool {
    if !context.allows(technique) || function.blocks.iter().all(|block| block.mark.is_none()) {
        return false;
    }
    let mut found = false;
    for _ in 0..MOST_SWEEPS {
        let structure = Structure::new(function);
        let (loops, evolution) = (&structure.loops, Evolution::new(function, &structure));
        let mut changed: Vec<LoopId> = Vec::new();
        for id in loops.ids() {
            let loc = loops[id].mark(function).loc;
            if !changed.iter().any(|&outer| loops.encloses(outer, id))
                && let Some(remark) = attempt(function, &evolution, id, context)
            {
                context.remark(technique, loc, remark);
                changed.push(id);
            }
        }
        found |= !changed.is_empty();
        if changed.iter().all(|&id| loops[id].children.is_empty()) {
            break;
        }
        canonicalize(function);
        classic::tidy(function, context);
    }
    found
}
