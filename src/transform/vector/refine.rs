//! Simplifications of a body that rest on what holds in every iteration, which no single expression shows.

use rustc_hash::FxHashMap;

use super::body::{Body, Cycle};
use super::graph::{Graph, Node, NodeId, int_type};
use crate::analysis::{Atom, NoWrap};
use crate::ir::{Op, Type};

/// `initials` are the values with which the body's cycles start.
pub fn refine(body: &mut Body, initials: &[NodeId]) {
    shorten_converted_counters(body);
    for (index, &initial) in initials.iter().enumerate() {
        let cycle = body.cycles[index];
        if body.graph.ty(cycle.current).is_int() {
            let mut twins = body.cycles.iter().zip(initials).filter(|twin| *twin.1 == initial).map(|twin| *twin.0);
            let simpler = twins.find_map(|twin| without_else(&mut body.graph, cycle, twin));
            body.cycles[index].next =
                simpler.or_else(|| as_flag(&mut body.graph, cycle, initial)).unwrap_or(cycle.next);
            narrow_cycle(body, index, initial);
        }
    }
}

/// AVX2 converts no 64-bit integer to a float. A slow counter is assumed to fit in 32 bits, and tested for that.
fn shorten_converted_counters(body: &mut Body) {
    const LARGEST_STEP: u64 = 256;
    let graph = &body.graph;
    let converted = graph.reachable(body.roots(&[])).into_iter().filter_map(|id| graph.applied::<1>(Op::SIToFP, id));
    for id in graph.reachable(converted.flatten().filter(|&integer| graph.ty(integer) == Type::I64)) {
        let Node::Induction { start, step } = body.graph[id].clone() else { continue };
        if body.graph.ty(id) != Type::I64 || step.as_constant().is_none_or(|step| step.unsigned_abs() > LARGEST_STEP) {
            continue;
        }
        let poly = &start + &(&step * &Atom::Counter(body.id).into());
        let is_natural = start.as_constant().is_none_or(|start| start >= 0 && step.constant_term() > 0);
        let mut short = body.graph.add(Node::Induction { start, step }, Type::I32);
        body.assumptions.push(NoWrap { poly: poly.clone(), ty: Type::I32, signed: true });
        if is_natural {
            body.assumptions.push(NoWrap { poly, ty: Type::I32, signed: false });
            short = body.graph.op_with(Op::And, short, i32::MAX.into());
        }
        let extended = body.graph.resize(short, Type::I64, true);
        body.replace(id, extended);
    }
}

/// In `if (x < low) low = x; else if (x > high) high = x;` the `else` is idle, since both start alike.
fn without_else(graph: &mut Graph, cycle: Cycle, twin: Cycle) -> Option<NodeId> {
    let [mut condition, mut kept, mut extended] = graph.applied(Op::Select, cycle.next)?;
    if extended == cycle.current {
        (condition, kept, extended) = (graph.op(Op::Not, &[condition]), extended, kept);
    }
    let (op, &[a, b]) = graph.operation(extended)? else { return None };
    let value = [(a, b), (b, a)].into_iter().find(|sides| sides.0 == cycle.current && kept == cycle.current)?.1;
    let pairs = [(Op::SMin, Op::SMax), (Op::SMax, Op::SMin), (Op::UMin, Op::UMax), (Op::UMax, Op::UMin)];
    let opposite = graph.op(pairs.into_iter().find(|pair| pair.0 == op)?.1, &[value, twin.current]);
    (twin.next == opposite && graph.choose(condition, value, twin.current) == opposite).then_some(extended)
}

/// A value that is only ever 0 or 1 may turn out not to depend on itself, or only to stick at one of the two.
fn as_flag(graph: &mut Graph, Cycle { current, next, .. }: Cycle, initial: NodeId) -> Option<NodeId> {
    let may_trap = |node: &Node| match node {
        Node::Op(op, _) => op.is_division(),
        node => matches!(node, Node::Load { .. } | Node::Gather { .. }),
    };
    let guards_trap =
        graph.reachable([next]).into_iter().any(|id| may_trap(&graph[id]) && graph.depends_on(id, current));
    if guards_trap || !graph.fits(initial, 1, false) {
        return None;
    }
    let [if_clear, if_set] = [0, 1].map(|value| {
        let mut replaced = FxHashMap::from_iter([(current, graph.int(graph.ty(current), value))]);
        graph.substitute([next], &mut replaced);
        replaced[&next]
    });
    if !graph.fits(if_clear, 1, false) || !graph.fits(if_set, 1, false) {
        None
    } else if if_clear == if_set {
        Some(if_set)
    } else if graph.is(if_set, 1) {
        Some(graph.op(Op::Or, &[current, if_clear]))
    } else {
        graph.is(if_clear, 0).then(|| graph.op(Op::And, &[current, if_set]))
    }
}

/// Carries a value that is only handed on, such as the previous character, in as few bits as it needs.
fn narrow_cycle(body: &mut Body, index: usize, initial: NodeId) {
    let (Cycle { var, current, next }, floor) = (body.cycles[index], body.narrowest());
    let graph = &mut body.graph;
    let own = graph.ty(current);
    let kinds = [8, 16, 32]
        .into_iter()
        .filter(|bits| (floor..own.bits()).contains(bits))
        .flat_map(|bits| [(bits, false), (bits, true)]);
    let mut fitting =
        kinds.filter(|&(bits, signed)| graph.fits(next, bits, signed) && graph.fits(initial, bits, signed));
    let Some((bits, signed)) = fitting.next().filter(|_| !graph.depends_on(next, current)) else { return };
    let narrow = graph.add(Node::Carried(var), int_type(bits));
    body.cycles[index] = Cycle { var, current: narrow, next: graph.resize(next, int_type(bits), signed) };
    let extended = graph.resize(narrow, own, signed);
    body.replace(current, extended);
    body.narrowed.push((var, signed));
}
