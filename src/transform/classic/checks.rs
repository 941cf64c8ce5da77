//! Bounds-check elimination.
//!
//! A check is any exit whose test is invariant, or compares an induction variable with an invariant. Each passes for
//! a number of iterations that is known in front of the loop. A copy without the checks runs the least of those
//! numbers, and then the loop itself goes on, so a check that fails does so when and where it would have.

use super::loops::{has_loops, innermost, is_tangled, run_ahead, size};
use super::tidy::take_edge;
use crate::analysis::{EdgeId, Evolution, LoopId, Poly, Structure, Trips};
use crate::context::{Context, Technique};
use crate::ir::{BlockId, Builder, Const, Exit, Function, Op, Operand, Role, Type};
use crate::transform::edit::set_role;

pub const TECHNIQUE: Technique = Technique {
    name: "safe-range",
    family: "bounds",
    summary: "runs the iterations in which no check can fail without the checks",
};

const LARGEST_LOOP: usize = 400;
/// More iterations than any loop finishes, and still far from overflow.
const ENDLESS: i64 = 1 << 62;

/// A condition for staying in the loop.
enum Condition {
    /// The invariant `value` is `wanted`.
    Invariant { value: Operand, wanted: bool },
    /// `start + step * counter` stands in relation `op` to `bound`, on the left of it or else on the right.
    Moving { op: Op, on_left: bool, start: Poly, step: Poly, bound: Operand },
    /// Both sides move.
    Counted(Box<Trips>),
}

struct Check {
    exit: EdgeId,
    conditions: Vec<Condition>,
}

pub fn run(function: &mut Function, context: &mut Context) -> bool {
    if !context.allows(&TECHNIQUE) || !has_loops(function) {
        return false;
    }
    let structure = Structure::new(function);
    let is_candidate = |&id: &LoopId| {
        let natural = &structure.loops[id];
        natural.exits.len() > 1
            && natural.mark(function).role == Role::Main
            && size(function, natural) <= LARGEST_LOOP
            && !is_tangled(&structure, id)
    };
    let candidates: Vec<LoopId> = innermost(&structure).filter(is_candidate).collect();
    if candidates.is_empty() {
        return false;
    }
    let evolution = Evolution::new(function, &structure);
    let plan = |id| (id, find_checks(function, &evolution, id), evolution.trips(function, id));
    let mut plans: Vec<_> = candidates.into_iter().map(plan).collect();
    plans.retain(|(_, checks, _)| checks.len() > 1);
    for (id, checks, trips) in &plans {
        let loc = structure.loops[*id].mark(function).loc;
        let text = eliminate(function, &evolution, *id, checks, trips);
        context.remark(&TECHNIQUE, loc, text);
    }
    !plans.is_empty()
}

fn find_checks(function: &Function, evolution: &Evolution, id: LoopId) -> Vec<Check> {
    let trips = evolution.trips(function, id);
    let check = |&exit: &EdgeId| {
        let terminator = &function.blocks[exit.from].terminator;
        let test = *terminator.operands.first().filter(|_| terminator.exit == Exit::Branch)?;
        let mut conditions = Vec::new();
        if gather(function, evolution, (id, exit.from), test, exit.index == 1, &mut conditions).is_none() {
            let counted = trips.iter().find(|trips| trips.test.exit == exit)?;
            conditions = vec![Condition::Counted(Box::new(counted.clone()))];
        }
        Some(Check { exit, conditions })
    };
    evolution.structure.loops[id].exits.iter().filter_map(check).collect()
}

/// Lists conditions that together make `value` be `wanted`, in a block of a loop.
fn gather(
    function: &Function,
    evolution: &Evolution,
    (id, block): (LoopId, BlockId),
    value: Operand,
    wanted: bool,
    conditions: &mut Vec<Condition>,
) -> Option<()> {
    const MOST_CONDITIONS: usize = 8;
    if conditions.len() > MOST_CONDITIONS {
        return None;
    }
    if evolution.is_invariant(value, id) {
        conditions.push(Condition::Invariant { value, wanted });
        return Some(());
    }
    match evolution.structure.definitions.operation(function, value)? {
        (Op::Not, &[inner]) => gather(function, evolution, (id, block), inner, !wanted, conditions),
        (op @ (Op::And | Op::Or), parts) if wanted == (op == Op::And) => {
            parts.iter().try_for_each(|&part| gather(function, evolution, (id, block), part, wanted, conditions))
        }
        (op, &[left, right]) if function.type_of(left) != Type::I1 => {
            let opposite = op.opposite()?;
            let (op, left, right) = if wanted { (op, left, right) } else { (opposite, right, left) };
            let on_left = evolution.is_invariant(right, id);
            let (moving, bound) = if on_left { (left, right) } else { (right, left) };
            let (start, step) = evolution.affine(&evolution.wrapped(moving, block), id)?;
            (op != Op::Eq && evolution.is_invariant(bound, id))
                .then(|| conditions.push(Condition::Moving { op, on_left, start, step, bound }))
        }
        _ => None,
    }
}

/// Removes the checks, and says how.
fn eliminate(function: &mut Function, evolution: &Evolution, id: LoopId, checks: &[Check], trips: &[Trips]) -> String {
    let natural = &evolution.structure.loops[id];
    let mut builder = Builder::new(function, natural.preheader(), Default::default());
    builder.loc = natural.mark(builder.function).loc;
    let mut passes_of = |check: &Check| {
        let counts: Vec<Operand> = check.conditions.iter().map(|it| it.passes(evolution, &mut builder, id)).collect();
        least(&mut builder, &counts)
    };
    let passes: Vec<Operand> = checks.iter().map(&mut passes_of).collect();

    let longest_run = trips.iter().filter(|trips| trips.certain).filter_map(Trips::constant).min();
    let never_fails = |passes: Operand| passes.constant().zip(longest_run).is_some_and(|(it, run)| it.bits > run);
    let needless: Vec<EdgeId> =
        checks.iter().zip(&passes).filter(|it| never_fails(*it.1)).map(|it| it.0.exit).collect();
    if needless.len() + 1 >= checks.len() {
        needless.iter().for_each(|exit| take_edge(&mut function.blocks[exit.from].terminator, 1 - exit.index));
        return format!("removed {}", counted(needless.len()));
    }

    let rounds = least(&mut builder, &passes);
    run_ahead(function, natural, rounds, 1, &checks.iter().map(|check| check.exit).collect::<Vec<_>>());
    // A check that is not made in each iteration may never fail, however far its safe range is left behind.
    let ends_soon =
        checks.iter().all(|check| evolution.structure.dominators.dominates(check.exit.from, natural.latch()));
    set_role(function, [natural.header], if ends_soon { Role::Leftover } else { Role::Fallback });
    format!("runs its safe range without {}", counted(checks.len() - 1))
}

fn counted(checks: usize) -> String {
    if checks == 1 { "1 check".to_owned() } else { format!("{checks} checks") }
}

fn least(builder: &mut Builder, counts: &[Operand]) -> Operand {
    counts[1..].iter().fold(counts[0], |least, &count| builder.op(Op::SMin, &[least, count]))
}

impl Condition {
    /// For how many iterations, at least, it holds: at most `ENDLESS`.
    fn passes(&self, evolution: &Evolution, builder: &mut Builder, id: LoopId) -> Operand {
        let (none, all) = (Operand::int(Type::I64, 0), Operand::int(Type::I64, ENDLESS));
        match *self {
            Condition::Invariant { value, wanted } => {
                let value = evolution.hoist(builder, value, id);
                builder.op(Op::Select, &if wanted { [value, all, none] } else { [value, none, all] })
            }
            Condition::Counted(ref trips) => {
                let count = trips.emit(evolution, builder);
                builder.op(Op::UMin, &[count, all])
            }
            Condition::Moving { op, on_left, ref start, ref step, bound } => {
                let bound = evolution.hoist(builder, bound, id);
                let [start, step] = [start, step].map(|poly| {
                    let wide = evolution.emit(builder, poly, id, &[]);
                    builder.resize(wide, builder.type_of(bound), true)
                });
                let holds = builder.op(op, &if on_left { [start, bound] } else { [bound, start] });
                let steps = steps_within(builder, extremes(op, on_left, bound), start, step);
                let count = builder.op_with(Op::Add, steps, 1);
                builder.op(Op::Select, &[holds, count, none])
            }
        }
    }
}

/// The lowest and the highest value for which a comparison with `bound` holds, each as an operand plus a constant.
fn extremes(op: Op, on_left: bool, bound: Operand) -> [(Option<Operand>, i64); 2] {
    let gap = i64::from(!matches!(op, Op::Sle | Op::Ule));
    let (below, above) = ((Some(bound), -gap), (Some(bound), gap));
    // Counted from the most negative number if it is signed, and from zero if not.
    let first = if matches!(op, Op::Slt | Op::Sle) { i64::MIN } else { 0 };
    match (op, on_left) {
        (Op::Ne, _) => [above, below],
        (_, true) => [(None, first), below],
        (_, false) => [above, (None, first.wrapping_sub(1))],
    }
}

/// How many steps `start`, which lies between the two `extremes`, can take and stay between them.
fn steps_within(
    builder: &mut Builder,
    extremes: [(Option<Operand>, i64); 2],
    start: Operand,
    step: Operand,
) -> Operand {
    let ty = builder.type_of(start);
    let [lowest, highest] = extremes.map(|extreme| match extreme {
        (Some(bound), offset) => builder.op_with(Op::Add, bound, offset),
        (None, limit) => Const::int(ty, limit >> (64 - ty.bits())).into(),
    });
    let falls = builder.op_with(Op::Slt, step, 0);
    let (below, above) = (builder.op(Op::Sub, &[start, lowest]), builder.op(Op::Sub, &[highest, start]));
    let room = builder.op(Op::Select, &[falls, below, above]);
    let size = builder.op(Op::Abs, &[step]);
    let divisor = builder.op_with(Op::UMax, size, 1);
    let steps = builder.op(Op::UDiv, &[room, divisor]);
    let steps = builder.resize(steps, Type::I64, false);
    if ty == Type::I64 { builder.op_with(Op::UMin, steps, ENDLESS - 1) } else { steps }
}
