//! What the loop optimizations share: questions about a loop's body, and ways to put code in front of it.

use super::tidy::take_edge;
use crate::analysis::flow::{Library, Point};
use crate::analysis::{EdgeId, Loop, LoopId, Structure};
use crate::ir::{BlockId, Builder, Edge, Exit, Function, Inst, Kind, LoopMark, Op, Operand, Symbol, Terminator, Type};

use crate::transform::edit::clone_blocks;

pub fn has_loops(function: &Function) -> bool {
    function.blocks.iter().any(|block| block.mark.is_some())
}

pub fn innermost(structure: &Structure) -> impl Iterator<Item = LoopId> + '_ {
    structure.loops.ids().filter(|&id| structure.loops[id].children.is_empty())
}

/// The instructions of a loop, in reverse postorder.
pub fn body<'f>(function: &'f Function, natural: &'f Loop) -> impl Iterator<Item = (Point, &'f Inst)> + Clone {
    natural.blocks.iter().flat_map(move |&block| {
        function.blocks[block].insts.iter().enumerate().map(move |(index, inst)| (Point { block, index }, inst))
    })
}

pub fn size(function: &Function, natural: &Loop) -> usize {
    natural.blocks.iter().map(|&block| function.blocks[block].insts.len() + 1).sum()
}

/// Whether the loop holds a cycle with two entries.
pub fn is_tangled(structure: &Structure, id: LoopId) -> bool {
    structure.loops[id].blocks.iter().any(|&from| {
        let goes_back = |&to: &BlockId| to <= from && structure.loops.contains(id, to);
        structure.cfg.successors(from).iter().any(|to| goes_back(to) && !structure.dominators.dominates(*to, from))
    })
}

/// Whether `inst` may never finish, or its order with a fault can be seen.
pub fn is_opaque(inst: &Inst, function: &Function, symbols: &[Symbol]) -> bool {
    match inst.kind {
        Kind::Call(_) => {
            matches!(Library::called_by(inst, function, symbols), None | Some(Library::Stop | Library::Resume))
        }
        Kind::Load { volatile } | Kind::Store { volatile } => volatile,
        Kind::Alloca | Kind::StackRestore => true,
        _ => false,
    }
}

/// Whether a block runs in the first iteration of its loop.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Certainty {
    Always,
    /// Unless one of this many `opening` blocks leaves the loop at once, which `guard` can rule out.
    Guarded(usize),
    Maybe,
}

impl Certainty {
    /// For a loop that has no opaque instruction.
    pub fn of(block: BlockId, id: LoopId, function: &Function, structure: &Structure) -> Certainty {
        let natural = &structure.loops[id];
        let precedes = |other: BlockId| structure.dominators.dominates(block, other);
        if structure.loops.innermost(block) != Some(id) || !precedes(natural.latch()) {
            return Certainty::Maybe;
        }
        let after = |exit: &EdgeId| {
            let position = opening(function, natural).position(|block| block == exit.from);
            position.map_or(Certainty::Maybe, |position| Certainty::Guarded(position + 1))
        };
        natural.exits.iter().filter(|exit| !precedes(exit.from)).map(after).max().unwrap_or(Certainty::Always)
    }
}

/// The blocks that each iteration starts with, as far as they have no effect and only one way to go on.
fn opening<'f>(function: &'f Function, natural: &'f Loop) -> impl Iterator<Item = BlockId> + 'f {
    const MOST_BLOCKS: usize = 8;
    let next = |&from: &BlockId| {
        let targets = function.blocks[from].terminator.targets().enumerate();
        let mut staying = targets.filter(|&(index, _)| !natural.exits.contains(&EdgeId { from, index }));
        let (_, only) = staying.next().filter(|_| staying.next().is_none())?;
        (only > from && function.blocks[only].mark.is_none()).then_some(only)
    };
    let is_idle = |&block: &BlockId| !function.blocks[block].insts.iter().any(Inst::has_effect);
    std::iter::successors(Some(natural.header), next).take_while(is_idle).take(MOST_BLOCKS)
}

/// A preheader that only runs if what has this certainty is sure to run. The tests that it depends on are made once
/// more in front of it.
pub fn guard(function: &mut Function, natural: &Loop, certainty: Certainty) -> BlockId {
    let Certainty::Guarded(count) = certainty else { return natural.preheader() };
    let entry = natural.entries[0].get(function).clone();
    let tests: Vec<BlockId> = opening(function, natural).take(count).collect();
    let (copies, last) = (clone_blocks(function, &tests), tests[count - 1]);
    let preheader = function.add_block();
    function.blocks[preheader].terminator = Terminator::jump(entry, natural.mark(function).loc);
    function.blocks[copies[&natural.header]].mark = None;
    for (index, edge) in function.blocks[copies[&last]].terminator.edges.iter_mut().enumerate() {
        if !natural.exits.contains(&EdgeId { from: last, index }) {
            *edge = preheader.into();
        }
    }
    natural.entries[0].get_mut(function).target = copies[&natural.header];
    preheader
}

/// Leads `entry` through `count` copies of one iteration, in which the `passed` exits are not taken.
///
/// Returns the edge that leaves the last copy, which still goes to the header.
pub fn repeat_body(function: &mut Function, natural: &Loop, entry: EdgeId, count: u64, passed: &[EdgeId]) -> EdgeId {
    (0..count).fold(entry, |edge, _| {
        let copies = clone_blocks(function, &natural.blocks);
        function.blocks[copies[&natural.header]].mark = None;
        for exit in passed {
            take_edge(&mut function.blocks[copies[&exit.from]].terminator, 1 - exit.index);
        }
        edge.get_mut(function).target = copies[&natural.header];
        let latch = copies[&natural.latch()];
        let is_plain = function.blocks[latch].terminator.exit == Exit::Jump;
        let back = EdgeId { from: latch, index: if is_plain { 0 } else { natural.back_edges[0].index } };
        back.get_mut(function).target = natural.header;
        back
    })
}

/// Puts a new loop in front of an innermost one. It goes round `rounds` times, a signed `i64`, and does `factor`
/// iterations each time without the tests of the `passed` exits. The old loop then does what is left.
pub fn run_ahead(function: &mut Function, natural: &Loop, rounds: Operand, factor: u32, passed: &[EdgeId]) {
    let mark = natural.mark(function);
    let (header, counter) = (function.add_block(), function.add_var(Type::I64, None));
    let params = function.blocks[natural.header].params.clone();
    let onward = Edge { target: natural.header, arguments: params.iter().map(|&param| param.into()).collect() };
    function.blocks[header].params = params;
    function.blocks[header].mark = Some(LoopMark { iterations: mark.iterations * factor, ..mark });
    natural.entries[0].get_mut(function).target = header;
    Builder::new(function, natural.preheader(), mark.loc).assign(counter, Operand::int(Type::I64, 0));

    let mut builder = Builder::new(function, header, mark.loc);
    let goes_on = builder.op(Op::Slt, &[counter.into(), rounds]);
    builder.branch(goes_on, onward.clone(), onward);
    let back = repeat_body(function, natural, EdgeId { from: header, index: 0 }, factor.into(), passed);
    back.get_mut(function).target = header;
    let step = [counter.into(), Operand::int(Type::I64, 1)];
    function.blocks[back.from].insts.push(Inst::new(
        Kind::Compute { op: Op::Add, strict: true },
        &[counter],
        &step,
        mark.loc,
    ));
}
