//! Jump threading: an edge that settles a branch ahead of it goes straight to where that branch would lead.

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::tidy::{edge_taken, take_edge};
use crate::analysis::{EdgeId, Structure};
use crate::context::{Context, Technique};
use crate::ir::{Block, BlockId, Const, Exit, Function, Inst, Kind, Op, Operand, Type, Var, eval};

pub const TECHNIQUE: Technique = Technique {
    name: "thread-jumps",
    family: "classic",
    summary: "leads an edge past a branch whose outcome it settles",
};

/// How many statements are copied for one edge.
const MOST_COPIED: usize = 16;

/// A block on a path, and the number of the edge by which the path leaves it.
struct Stop {
    block: BlockId,
    edge: usize,
    /// No other edge can be taken.
    is_settled: bool,
}

pub fn run(function: &mut Function, context: &mut Context) -> bool {
    if !context.allows(&TECHNIQUE) {
        return false;
    }
    let structure = Structure::new(function);
    let mut threads = Vec::new();
    for from in function.block_ids() {
        for (index, &target) in structure.cfg.successors(from).iter().enumerate() {
            let edge = EdgeId { from, index };
            if structure.cfg.predecessors(target).len() > 1 {
                threads
                    .extend(Some(settled_path(function, &structure, edge)).filter(|it| !it.is_empty()).zip(Some(edge)));
            }
        }
    }
    // Each copy does what its original did, so it does not matter that another thread has changed that one.
    for (path, entry) in &threads {
        let mut edge = *entry;
        for stop in path {
            let mut copy = Block { mark: None, label: None, ..function.blocks[stop.block].clone() };
            if stop.is_settled {
                take_edge(&mut copy.terminator, stop.edge);
            }
            let id = function.add_block();
            function.blocks[id] = copy;
            edge.get_mut(function).target = id;
            edge = EdgeId { from: id, index: if stop.is_settled { 0 } else { stop.edge } };
        }
        context.fired(&TECHNIQUE);
    }
    !threads.is_empty()
}

/// The blocks that are sure to run after `start`, up to the last branch that it settles.
///
/// A path may pass a header only on its way out of that loop, or the loop would get a second entry. On that way it may
/// also pass tests that would leave the loop sooner, as in `i < n && !found`.
fn settled_path(function: &Function, structure: &Structure, start: EdgeId) -> Vec<Stop> {
    let loops = &structure.loops;
    let mut known: FxHashMap<Var, Const> = FxHashMap::default();
    let origin = &function.blocks[start.from].terminator;
    if let (Exit::Branch, &[Operand::Var(condition)]) = (&origin.exit, &origin.operands[..]) {
        known.insert(condition, Const::new(Type::I1, (start.index == 0).into()));
    }
    let (mut path, mut worthwhile, mut copied) = (Vec::new(), 0, 0);
    let (mut edge, mut entered) = (start.get(function), None);
    loop {
        let block = &function.blocks[edge.target];
        copied += block.insts.len() + 1;
        if let Some(id) = loops.headed_by(edge.target)
            && (entered.replace(id).is_some() || !loops.contains(id, start.from))
        {
            break;
        }
        if copied > MOST_COPIED || block.terminator.edges.is_empty() {
            break;
        }
        simulate(function, block, &edge.arguments, &mut known);
        if path.is_empty() && entered.is_none() {
            known.extend(repeated_test(function, start));
        }
        let settled = match block.terminator.operands.first() {
            None => Some(0),
            Some(&operand) => value(operand, &known).map(|constant| edge_taken(&block.terminator, constant.bits)),
        };
        let staying = |id| {
            let stays: Vec<bool> = block.terminator.targets().map(|target| loops.contains(id, target)).collect();
            [[true, false], [false, true]].iter().position(|sides| *sides == stays[..])
        };
        let Some(taken) = settled.or_else(|| entered.and_then(staying)) else { break };
        path.push(Stop { block: edge.target, edge: taken, is_settled: settled.is_some() });
        edge = &block.terminator.edges[taken];
        if block.terminator.exit != Exit::Jump && entered.is_none_or(|id| !loops.contains(id, edge.target)) {
            worthwhile = path.len();
            if entered.is_some() {
                break;
            }
        }
    }
    path.truncate(worthwhile);
    path
}

/// The condition of the branch that `start` leads to, with its value, if it repeats the test that `start` comes from.
/// So it does after `while (a[i] != key && ...)`, in `if (a[i] == key)`.
fn repeated_test(function: &Function, start: EdgeId) -> Option<(Var, Const)> {
    let (origin, edge) = (&function.blocks[start.from], start.get(function));
    let target = &function.blocks[edge.target];
    let test_of =
        |block: &Block| block.terminator.operands.first()?.var().filter(|_| block.terminator.exit == Exit::Branch);
    let (passed, coming) = (test_of(origin)?, test_of(target)?);
    let recent = || origin.insts.iter().rev().take(2 * MOST_COPIED).take_while(|inst| !inst.has_effect());
    let find = |kind: &Kind, result: Var, operands: &[Operand]| {
        let is_same = |inst: &&Inst| {
            let is_mirrored = inst.op().is_some_and(Op::is_commutative) && inst.operands.iter().rev().eq(operands);
            let (ty, is_equal) = (function.type_of(inst.results[0]), inst.operands[..] == *operands);
            inst.kind == *kind && ty == function.type_of(result) && (is_equal || is_mirrored)
        };
        recent().find(is_same).map(|inst| inst.results[0])
    };
    let mut earlier: FxHashMap<Operand, Operand> =
        target.params.iter().map(|&it| it.into()).zip(edge.arguments.clone()).collect();
    for inst in target.insts.iter().take_while(|inst| !inst.has_effect()) {
        let (result, mut operands) = (inst.results[0], inst.operands.clone());
        operands.iter_mut().for_each(|operand| *operand = *earlier.get(operand).unwrap_or(operand));
        let same = find(&inst.kind, result, &operands);
        if result == coming {
            operands.reverse();
            let opposite = || find(&Kind::Compute { op: inst.op()?.opposite()?, strict: false }, result, &operands);
            let agrees = [same, opposite()].iter().position(|&found| found == Some(passed))? == 0;
            return Some((coming, Const::new(Type::I1, (agrees == (start.index == 0)).into())));
        }
        earlier.extend(same.map(|same| (Operand::Var(result), Operand::Var(same))));
    }
    None
}

fn value(operand: Operand, known: &FxHashMap<Var, Const>) -> Option<Const> {
    operand.constant().or_else(|| known.get(&operand.var()?).copied())
}

/// Updates the variables that are `known` for a run of `block` with these arguments.
pub fn simulate(function: &Function, block: &Block, arguments: &[Operand], known: &mut FxHashMap<Var, Const>) {
    let assign = |known: &mut FxHashMap<Var, Const>, var: Var, value: Option<Const>| match value {
        Some(constant) => known.insert(var, constant),
        None => known.remove(&var),
    };
    let incoming: Vec<Option<Const>> = arguments.iter().map(|&argument| value(argument, known)).collect();
    for (&param, value) in block.params.iter().zip(incoming) {
        assign(known, param, value);
    }
    for inst in &block.insts {
        let operands: Option<SmallVec<[Const; 3]>> = inst.operands.iter().map(|&it| value(it, known)).collect();
        for &result in &inst.results {
            let folded =
                inst.op().zip(operands.as_ref()).and_then(|(op, it)| eval::fold(op, it, function.type_of(result)));
            assign(known, result, folded);
        }
    }
}
