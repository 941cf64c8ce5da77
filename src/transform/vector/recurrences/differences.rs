//! A polynomial in the counter, by forward differences: one addition for each degree, and no multiplication.

use rustc_hash::FxHashMap;

use crate::analysis::{Poly, Structure};
use crate::context::{Context, Technique};
use crate::ir::{Op, Operand, Type, Var};
use crate::transform::vector::body::{Body, Cycle};
use crate::transform::vector::graph::{Graph, Node, NodeId};
use crate::transform::vector::lanes::Lanes;
use crate::transform::vector::lanes::Strategy;

pub const TECHNIQUE: Technique = Technique {
    name: "difference-lanes",
    family: "recurrence",
    summary: "tabulates a polynomial of the counter in lanes, by forward differences",
};

/// For all the polynomials of a loop together, as each degree takes a register.
const HIGHEST_DEGREE: u32 = 10;
/// For each degree, the iterations that earn back the first differences.
const BREAK_EVEN: u32 = 12;

/// The extensions of narrow counters that do not wrap, each with its start and its step.
type Extensions = FxHashMap<NodeId, (Poly, Poly)>;
struct Differences {
    /// Each with its degree.
    polynomials: Vec<(NodeId, u32)>,
    extensions: Extensions,
}

fn extensions(body: &Body) -> Extensions {
    let Structure { definitions, dominators, loops, .. } = body.evolution.structure;
    let extension = |(&var, &node): (&Var, &NodeId)| {
        let block = definitions.block(var);
        let always = dominators.dominates(block, loops[body.id].latch());
        matches!(body.graph.operation(node), Some((Op::ZExt | Op::SExt, _)) if always && !body.graph.is_uniform(node))
            .then_some(())?;
        Some((node, body.evolution.affine(&body.evolution.wrapped(var, block), body.id)?))
    };
    body.nodes.iter().filter_map(extension).collect()
}

fn degree(graph: &Graph, node: NodeId, known: &FxHashMap<NodeId, u32>) -> Option<u32> {
    let of = |operand: NodeId| known.get(&operand).copied();
    match (&graph[node], graph.children(node)) {
        _ if graph.ty(node).is_float() || graph.ty(node) == Type::I1 => None,
        _ if graph.is_uniform(node) => Some(0),
        (Node::Induction { .. }, _) => Some(1),
        (Node::Op(Op::Add | Op::Sub, _), &[a, b]) => Some(of(a)?.max(of(b)?)),
        (Node::Op(Op::Mul, _), &[a, b]) => Some(of(a)? + of(b)?).filter(|&degree| degree <= HIGHEST_DEGREE),
        (Node::Op(Op::Neg | Op::Not | Op::Trunc, _), &[a]) => of(a),
        (Node::Op(Op::Shl, _), &[a, b]) if graph.is_uniform(b) => of(a),
        _ => None,
    }
}

pub fn recognize(body: &mut Body, _: &[Cycle], context: &Context) -> Option<Box<dyn Strategy>> {
    let (graph, roots) = (&body.graph, body.roots(&[]));
    let (nodes, extensions) = (graph.reachable(roots.clone()), extensions(body));
    let mut degrees: FxHashMap<NodeId, u32> = extensions.keys().map(|&node| (node, 1)).collect();
    for &node in &nodes {
        degrees.extend(degree(graph, node, &degrees).map(|degree| (node, degree)));
    }
    let is_user = |node: &&NodeId| !degrees.contains_key(node) && !matches!(graph[**node], Node::Gather { .. });
    let mut used: Vec<NodeId> =
        nodes.iter().filter(is_user).flat_map(|&it| graph.children(it)).copied().chain(roots).collect();
    used.sort_unstable();
    used.dedup();
    let found: Vec<_> =
        used.into_iter().filter_map(|node| Some((node, *degrees.get(&node).filter(|&&it| it > 1)?))).collect();
    let differences = Differences { polynomials: found, extensions };
    (context.allows(&TECHNIQUE) && (1..=HIGHEST_DEGREE).contains(&differences.degrees()))
        .then(|| Box::new(differences) as _)
}

/// In front of the loop, the low bits of a polynomial in the register of type `ty` that starts at iteration `offset`.
fn sample(
    lanes: &mut Lanes,
    extensions: &Extensions,
    node: NodeId,
    ty: Type,
    offset: i64,
    known: &mut FxHashMap<NodeId, Operand>,
) -> Operand {
    if let Some(&value) = known.get(&node) {
        return value;
    }
    let spread = |lanes: &mut Lanes, scalar: Operand| {
        let narrow = lanes.before().resize(scalar, ty.element(), false);
        lanes.splat(narrow)
    };
    let induction = extensions.get(&node).cloned().map(|(start, step)| Node::Induction { start, step });
    let value = match induction.unwrap_or_else(|| lanes.body.graph[node].clone()) {
        Node::Induction { start, step } => {
            let [start, step] = [&start + &step.scaled(offset), step].map(|poly| lanes.invariant(&poly));
            let (first, numbers) = (lanes.first, lanes.constants(ty, |lane| lane as u64));
            let travel = lanes.before().op(Op::Mul, &[first, step]);
            let origin = lanes.before().op(Op::Add, &[start, travel]);
            let [origin, step] = [origin, step].map(|scalar| spread(lanes, scalar));
            let offsets = lanes.before().op(Op::Mul, &[numbers, step]);
            lanes.before().op(Op::Add, &[origin, offsets])
        }
        Node::Op(mut op, mut operands) if !lanes.body.graph.is_uniform(node) => {
            if op == Op::Shl {
                // The amount counts modulo the width that it had.
                let graph = &mut lanes.body.graph;
                let one = graph.int(graph.ty(node), 1);
                (op, operands[1]) = (Op::Mul, graph.op(Op::Shl, &[one, operands[1]]));
            }
            let operands: Vec<Operand> =
                operands.iter().map(|&operand| sample(lanes, extensions, operand, ty, offset, known)).collect();
            if op == Op::Trunc { operands[0] } else { lanes.before().op(op, &operands) }
        }
        _ => {
            let scalar = lanes.uniform(node);
            spread(lanes, scalar)
        }
    };
    known.insert(node, value);
    value
}

impl Differences {
    fn degrees(&self) -> u32 {
        self.polynomials.iter().map(|&(_, degree)| degree).sum()
    }
}

impl Strategy for Differences {
    fn technique(&self) -> &'static Technique {
        &TECHNIQUE
    }

    fn describe(&self) -> String {
        "tabulates a polynomial by forward differences".to_owned()
    }

    fn carries(&self) -> Vec<Var> {
        Vec::new()
    }

    fn supplies(&self) -> Vec<NodeId> {
        self.polynomials.iter().map(|&(node, _)| node).collect()
    }

    fn least_iterations(&self) -> u32 {
        BREAK_EVEN * self.degrees()
    }

    fn emit(&self, lanes: &mut Lanes) {
        for &(node, degree) in &self.polynomials {
            let (ty, degree) = (lanes.register(lanes.body.graph.ty(node)), degree as usize);
            let sampled = |part: usize| {
                sample(
                    lanes,
                    &self.extensions,
                    node,
                    ty,
                    (part * usize::from(ty.lanes)) as i64,
                    &mut FxHashMap::default(),
                )
            };
            let mut table: Vec<Operand> = (0..=degree).map(sampled).collect();
            for at in (1..=degree).flat_map(|order| (order..=degree).rev()) {
                table[at] = lanes.before().op(Op::Sub, &[table[at], table[at - 1]]);
            }
            // The last difference is constant.
            table[..degree].iter_mut().for_each(|difference| *difference = lanes.state(*difference));
            let (states, mut parts) = (table[..degree].to_vec(), Vec::new());
            for _ in 0..lanes.part_count(ty.element()) {
                parts.push(table[0]);
                (0..degree).for_each(|at| table[at] = lanes.op(Op::Add, &[table[at], table[at + 1]]));
            }
            states.into_iter().zip(table).for_each(|(state, next)| lanes.update(state, next));
            lanes.define(node, parts);
        }
    }
}
