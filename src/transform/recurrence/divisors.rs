//! Spares a short loop the reciprocal that the rules in `rewrites/divisors.rules` would compute in front of it.
//!
//! The loop gets a twin, marked as short, for which the cost model keeps the division instruction.

use super::shortcut::{instructions, seems_long, variable};
use crate::analysis::{EdgeId, Evolution, LoopId};
use crate::context::{Context, Technique};
use crate::ir::{Builder, Edge, Function, Inst, LoopMark, Op, Operand, Role, Type};
use crate::transform::edit::{clone_blocks, split_edge};

pub const TECHNIQUE: Technique = Technique {
    name: "short-divisions",
    family: "divisors",
    summary: "keeps the division instruction for the runs of a loop that are too short to pay for a reciprocal",
};

/// The iterations that earn back a reciprocal.
const BREAK_EVEN: u64 = 8;
const LARGEST_BODY: usize = 60;

pub fn version(function: &mut Function, evolution: &Evolution, id: LoopId, _: &mut Context) -> Option<String> {
    let natural = &evolution.structure.loops[id];
    let mark = natural.mark(function);
    // A reciprocal that moves further out is shared by many runs.
    let sets_up_here = |inst: &Inst| {
        inst.op().is_some_and(Op::is_division) && {
            let divisor = inst.operands[1];
            let is_shared = natural.parent.is_some_and(|outer| evolution.is_invariant(divisor, outer));
            divisor.var().is_some() && evolution.is_invariant(divisor, id) && !is_shared
        }
    };
    let is_candidate = mark.role != Role::Leftover && mark.iterations == 1 && natural.children.is_empty();
    let body = || instructions(function, natural);
    if !is_candidate || body().count() > LARGEST_BODY || !body().any(sets_up_here) {
        return None;
    }
    let trips = evolution.sole_trips(function, id);
    if trips.as_ref().is_some_and(|trips| trips.constant().is_some()) {
        return None;
    }

    let entry = natural.entries[0].get(function).clone();
    let copies = clone_blocks(function, &natural.blocks);
    let twin = Edge { target: copies[&natural.header], ..entry.clone() };
    function.blocks[twin.target].mark = Some(LoopMark { role: Role::Leftover, ..mark });
    let mut builder = Builder::new(function, natural.preheader(), mark.loc);
    if let Some(trips) = trips {
        let long = seems_long(&mut builder, evolution, &trips, BREAK_EVEN);
        builder.branch(long, entry, twin);
    } else {
        // With no count to go by, the twin does the first iterations.
        let left = variable(&mut builder, Operand::int(Type::I32, BREAK_EVEN as i64));
        builder.jump(twin);
        let back = EdgeId { from: copies[&natural.latch()], ..natural.back_edges[0] };
        let again = back.get(builder.function).clone();
        builder.block = split_edge(builder.function, back);
        let fewer = builder.op_with(Op::Sub, left.into(), 1);
        builder.assign(left, fewer);
        let goes_on = builder.op_with(Op::Ne, fewer, 0);
        builder.branch(goes_on, again.clone(), Edge { target: natural.header, ..again });
    }
    Some("divides outright when it is short".to_owned())
}
