//! Takes the branch out of a loop that picks elements, as in `if (a[i] > 0) out[count++] = a[i]`.
//!
//! Such a test follows the data and is hard to predict. So the arm always runs, but where the test fails its accesses
//! go to a cell in the stack frame.

use rustc_hash::FxHashSet;

use super::loops::{body, has_loops, innermost};
use super::tidy::jump_target;
use crate::analysis::{EdgeId, Loop, Structure};
use crate::context::{Context, Technique};
use crate::ir::{Builder, Exit, Function, Inst, Kind, Layout, Op, Operand, Place, Role, Var};

pub const TECHNIQUE: Technique = Technique {
    name: "compact-without-branch",
    family: "classic",
    summary: "runs a store behind a cursor in every iteration, into a spare cell where the source would skip it",
};

const LONGEST_ARM: usize = 12;
/// As many as a swap has, once the element in hand is loaded.
const MOST_ACCESSES: usize = 3;

fn is_access(inst: &Inst) -> bool {
    matches!(inst.kind, Kind::Load { volatile: false } | Kind::Store { volatile: false })
}

pub fn run(function: &mut Function, context: &mut Context) -> bool {
    if !context.allows(&TECHNIQUE) || !has_loops(function) {
        return false;
    }
    let structure = Structure::new(function);
    let mut changed = false;
    for natural in innermost(&structure).map(|id| &structure.loops[id]) {
        let mark = natural.mark(function);
        let mut edges = natural.blocks.iter().flat_map(|&from| [0, 1].map(|index| EdgeId { from, index }));
        if mark.role == Role::Main
            && let Some(taken) = edges.find(|&edge| picks(function, &structure, natural, edge).is_some())
        {
            convert(function, taken);
            context.remark(&TECHNIQUE, mark.loc, "picks its elements without a branch");
            changed = true;
        }
    }
    changed
}

/// The values in the loop that are computed from `seeds`, and those themselves.
fn derived(function: &Function, natural: &Loop, seeds: impl IntoIterator<Item = Var>) -> FxHashSet<Operand> {
    let mut values: FxHashSet<Operand> = seeds.into_iter().map(Into::into).collect();
    for (_, inst) in body(function, natural) {
        if inst.operands.iter().any(|operand| values.contains(operand)) {
            values.extend(inst.results.iter().map(|&result| Operand::Var(result)));
        }
    }
    values
}

/// Whether loaded data decide on the edge `taken`, whose short arm stores behind a cursor and moves that on.
fn picks(function: &Function, structure: &Structure, natural: &Loop, taken: EdgeId) -> Option<()> {
    let branch = Some(&function.blocks[taken.from].terminator).filter(|branch| branch.exit == Exit::Branch)?;
    let (target, skipping) = (branch.edges[taken.index].target, &branch.edges[1 - taken.index]);
    let arm = &function.blocks[target];
    let is_arm = jump_target(arm).is_some()
        && arm.terminator.edges[0].target == skipping.target
        && natural.blocks.contains(&target)
        && structure.cfg.predecessors(target).len() == 1
        && arm.params.is_empty()
        && !arm.cold;
    let is_cheap = arm.insts.len() <= LONGEST_ARM
        && arm.insts.iter().filter(|inst| is_access(inst)).count() <= MOST_ACCESSES
        && arm.insts.iter().all(|inst| is_access(inst) || inst.can_speculate());
    (is_arm && is_cheap && !arm.uses().any(|used| function.type_of(used).is_vector())).then_some(())?;

    let loads = body(function, natural).filter(|(_, inst)| is_access(inst)).flat_map(|(_, inst)| &inst.results);
    derived(function, natural, loads.copied()).get(&branch.operands[0])?;
    let cursor = |(&moved, &kept): (&Operand, &Operand)| match structure.definitions.operation(function, moved)? {
        (Op::Add, &[from, Operand::Const(_)]) if from == kept => kept.var(),
        _ => None,
    };
    let cursors = arm.terminator.edges[0].arguments.iter().zip(&skipping.arguments).filter_map(cursor);
    let behind = derived(function, natural, cursors);
    // A test that reads behind the cursor would have to wait for the test before it.
    (!behind.contains(&branch.operands[0])).then_some(())?;
    arm.insts.iter().any(|inst| inst.results.is_empty() && behind.contains(&inst.operands[0])).then_some(())
}

fn convert(function: &mut Function, taken: EdgeId) {
    let branch = std::mem::take(&mut function.blocks[taken.from].terminator);
    let arm = function.blocks[branch.edges[taken.index].target].clone();
    let slot = function.add_slot(Layout { size: 8, align: 8 }, None);
    let mut builder = Builder::new(function, taken.from, branch.loc);
    let spare = builder.address(Place::Slot(slot));
    let condition = branch.operands[0];
    for mut inst in arm.insts {
        inst.relax();
        if is_access(&inst) {
            let mut addresses = [spare; 2];
            addresses[taken.index] = inst.operands[0];
            inst.operands[0] = builder.choose(condition, addresses[0], addresses[1]);
        }
        builder.function.blocks[taken.from].insts.push(inst);
    }
    let mut edges = [&branch.edges[0], &branch.edges[1]];
    edges[taken.index] = &arm.terminator.edges[0];
    let onward = builder.merge_edges(condition, edges[0], edges[1]);
    builder.jump(onward);
}
