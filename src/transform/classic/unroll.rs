//! Unrolling: in full where the count is small and fixed, and by a factor where the body is tiny.

use rustc_hash::FxHashMap;

use super::loops::{body, has_loops, innermost, is_tangled, repeat_body, run_ahead, size};
use super::thread::simulate;
use super::tidy::{edge_taken, take_edge};
use crate::analysis::flow::{Access, Aliases, Object};
use crate::analysis::{EdgeId, Evolution, Loop, LoopId, Structure, Trips};
use crate::context::{Context, Technique};
use crate::ir::{BlockId, Builder, Exit, Function, Inst, Kind, LoopMark, Op, Place, Role};
use crate::transform::edit::set_role;

pub const FULLY: Technique = Technique {
    name: "unroll-fully",
    family: "unroll",
    summary: "replaces a short loop with a fixed count by copies of its body",
};
pub const PARTLY: Technique = Technique {
    name: "unroll-partly",
    family: "unroll",
    summary: "does several iterations of a tiny counted loop for each test",
};

const MOST_COPIES: u64 = 16;
/// A loop that is shorter than this fills no vector of 32-bit lanes.
const SHORTEST_VECTOR: u64 = 8;
const LARGEST_RESULT: u64 = 400;
const LARGEST_FUNCTION: usize = 6000;
const FACTOR: u32 = 4;
const LARGEST_REPEATED: usize = 14;
/// What each variable that only takes over another's value adds to that, since unrolling saves its move.
const SHIFT_BONUS: usize = 10;

/// Before the loop transforms, it takes only the loops that are in their way. Those that just shuffle integers may
/// have a closed form, and the longer ones may fill a vector.
pub fn early(function: &mut Function, context: &mut Context) -> bool {
    let (symbols, mut aliases) = (context.symbols, None);
    fully(function, context, |function, structure, natural, count| {
        let aliases = aliases.get_or_insert_with(|| Aliases::new(function, &structure.cfg, symbols));
        let mut accesses = body(function, natural).filter_map(|(_, inst)| Access::of(function, inst)).peekable();
        let has_floats =
            || body(function, natural).flat_map(|it| &it.1.results).any(|&it| function.type_of(it).is_float());
        let is_local =
            |object: &Object| matches!(object, Object::Place(Place::Slot(_))) || aliases.objects.is_read_only(*object);
        match accesses.peek() {
            _ if count <= 1 => true,
            None => natural.parent.is_some() && has_floats(),
            Some(_) if count < SHORTEST_VECTOR => true,
            Some(_) => {
                natural.parent.is_some() && accesses.all(|it| aliases.objects_at(it.address).iter().all(is_local))
            }
        }
    })
}

/// Takes the inner loops that only compute and have no closed form, so that the loop around them may fill a vector.
pub fn inner(function: &mut Function, context: &mut Context) -> bool {
    fully(function, context, |function, _, natural, _| {
        let only_computes = body(function, natural).all(|(_, inst)| inst.op().is_some());
        only_computes && natural.parent.is_some() && natural.mark(function).role == Role::Main
    })
}

pub fn late(function: &mut Function, context: &mut Context) -> bool {
    fully(function, context, |function, _, natural, _| natural.mark(function).role != Role::Fallback)
}

fn fully(
    function: &mut Function,
    context: &mut Context,
    mut is_wanted: impl FnMut(&Function, &Structure, &Loop, u64) -> bool,
) -> bool {
    if !context.allows(&FULLY) || !has_loops(function) {
        return false;
    }
    let structure = Structure::new(function);
    let evolution = Evolution::new(function, &structure);
    let mut room = LARGEST_FUNCTION.saturating_sub(function.size()) as u64;
    let mut plans = Vec::new();
    for id in innermost(&structure).filter(|&id| !is_tangled(&structure, id)) {
        let natural = &structure.loops[id];
        let Some((exit, count)) = fixed_count(function, &evolution, id) else { continue };
        let growth = count * size(function, natural) as u64;
        let calls = body(function, natural).any(|(_, inst)| matches!(inst.kind, Kind::Call(_)));
        if growth <= room.min(LARGEST_RESULT)
            && (count <= 1 || !calls)
            && is_wanted(function, &structure, natural, count)
        {
            room -= growth;
            plans.push((natural, exit, count));
        }
    }
    for &(natural, exit, count) in &plans {
        let mark = natural.mark(function);
        repeat_body(function, natural, natural.entries[0], count, &[exit]);
        take_edge(&mut function.blocks[exit.from].terminator, exit.index);
        if mark.role == Role::Main {
            context.remark(&FULLY, mark.loc, "unrolled in full");
        }
        context.fired(&FULLY);
    }
    !plans.is_empty()
}

/// An exit that is taken after a small number of iterations, unless another is taken before, and that number.
fn fixed_count(function: &Function, evolution: &Evolution, id: LoopId) -> Option<(EdgeId, u64)> {
    let trips = evolution.trips(function, id);
    let counted = trips.iter().filter(|it| it.certain).filter_map(|it| Some((it.test.exit, it.constant()?)));
    match counted.min_by_key(|&(_, count)| count) {
        Some(found) => Some(found).filter(|&(_, count)| count <= MOST_COPIES),
        None => simulated_count(function, evolution.structure, id),
    }
}

/// Runs the loop on its constants, which counts it even if it shifts or multiplies its counter.
fn simulated_count(function: &Function, structure: &Structure, id: LoopId) -> Option<(EdgeId, u64)> {
    let natural = &structure.loops[id];
    let mut arguments = &natural.entries[0].get(function).arguments;
    if size(function, natural) as u64 > LARGEST_RESULT || arguments.iter().all(|argument| argument.var().is_some()) {
        return None;
    }
    let spine = || natural.blocks.iter().filter(|&&block| structure.dominators.dominates(block, natural.latch()));
    let is_test = |block: BlockId| function.blocks[block].terminator.exit == Exit::Branch;
    let exit = *natural.exits.iter().find(|exit| is_test(exit.from) && spine().any(|&block| block == exit.from))?;
    let test = &function.blocks[exit.from].terminator;
    let mut known = FxHashMap::default();
    for count in 0..=MOST_COPIES {
        for &block in spine() {
            simulate(
                function,
                &function.blocks[block],
                if block == natural.header { arguments } else { &[] },
                &mut known,
            );
        }
        if edge_taken(test, known.get(&test.operands[0].var()?)?.bits) == exit.index {
            return Some((exit, count));
        }
        arguments = &natural.back_edges[0].get(function).arguments;
    }
    None
}

pub fn partly(function: &mut Function, context: &mut Context) -> bool {
    if !context.allows(&PARTLY) || !has_loops(function) || function.size() > LARGEST_FUNCTION {
        return false;
    }
    let structure = Structure::new(function);
    let candidates: Vec<LoopId> = innermost(&structure).filter(|&id| is_tiny(function, &structure.loops[id])).collect();
    if candidates.is_empty() {
        return false;
    }
    let evolution = Evolution::new(function, &structure);
    let is_cheap = |trips: &Trips| trips.step.as_constant().is_some();
    let plans: Vec<Trips> =
        candidates.iter().filter_map(|&id| evolution.sole_trips(function, id)).filter(is_cheap).collect();
    for trips in &plans {
        let natural = &structure.loops[trips.id];
        let LoopMark { loc, role, .. } = natural.mark(function);
        let mut builder = Builder::new(function, natural.preheader(), loc);
        let count = trips.emit(&evolution, &mut builder);
        let rounds = builder.op_with(Op::LShr, count, FACTOR.ilog2().into());
        run_ahead(function, natural, rounds, FACTOR, &[trips.test.exit]);
        set_role(function, [natural.header], Role::Leftover);
        if role == Role::Main {
            context.remark(&PARTLY, loc, format!("unrolled {FACTOR} times"));
        }
        context.fired(&PARTLY);
    }
    !plans.is_empty()
}

/// Whether a loop is straight scalar code, so short and quick that its own counting is a good part of its time.
fn is_tiny(function: &Function, natural: &Loop) -> bool {
    let mark = natural.mark(function);
    let is_quick = |inst: &Inst| match inst.kind {
        Kind::Compute { op, .. } => !op.is_division() && !matches!(op, Op::FDiv | Op::FSqrt),
        _ => matches!(inst.kind, Kind::Address(_) | Kind::Load { volatile: false } | Kind::Store { volatile: false }),
    };
    let is_scalar = |inst: &Inst| inst.results.iter().all(|&result| !function.type_of(result).is_vector());
    let params = &function.blocks[natural.header].params;
    let shifts =
        natural.carried(function).iter().filter_map(|it| it.next.var()).filter(|next| params.contains(next)).count();
    matches!((mark.role, mark.iterations), (Role::Main | Role::Short, 1))
        && natural.blocks.len() <= 2
        && !function.blocks[natural.header].cold
        && size(function, natural) <= LARGEST_REPEATED + SHIFT_BONUS * shifts.min(8)
        && body(function, natural).all(|(_, inst)| is_quick(inst) && is_scalar(inst))
}
