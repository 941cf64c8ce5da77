//! A linear recurrence that no data feeds, and whose every value is needed: each lane starts one iteration after its
//! neighbour, and leaps a whole step at a time by a power of the matrix.

use super::BREAK_EVEN;
use super::affine::{Affine, group, scalars, stagger};
use crate::context::{Context, Technique};
use crate::ir::{Const, Op, Operand, Type, Var};
use crate::transform::vector::body::{Body, Cycle};
use crate::transform::vector::graph::{Graph, NodeId};
use crate::transform::vector::lanes::Lanes;
use crate::transform::vector::lanes::Strategy;

pub const TECHNIQUE: Technique = Technique {
    name: "leap-lanes",
    family: "recurrence",
    summary: "runs a linear recurrence in lanes that each leap many iterations at once",
};

struct Leap {
    affine: Affine,
    /// The lanes hold the values at the end of each iteration, as nothing else reads those at its start.
    holds_next: bool,
}

/// Whether `roots` reach the start of a cycle other than through the end of one.
fn reads_current(graph: &Graph, roots: Vec<NodeId>, cycles: &[Cycle]) -> bool {
    let (mut work, mut seen) = (roots, Vec::new());
    while let Some(node) = work.pop() {
        if cycles.iter().any(|cycle| cycle.current == node) {
            return true;
        }
        if !seen.contains(&node) && cycles.iter().all(|cycle| cycle.next != node) {
            seen.push(node);
            work.extend(graph.children(node));
        }
    }
    false
}

pub fn recognize(body: &mut Body, open: &[Cycle], context: &Context) -> Option<Box<dyn Strategy>> {
    open.iter().filter(|_| context.allows(&TECHNIQUE)).find_map(|&first| {
        let cycles = group(first, open, |known, other| body.graph.depends_on(known.next, other.current));
        let affine = Affine::of(&mut body.graph, cycles)?;
        let graph = &body.graph;
        let holds_next = affine.cycles.len() == 1 && !reads_current(graph, body.roots(&affine.cycles), &affine.cycles);
        let is_recurrent = affine.cycles.iter().any(|cycle| graph.depends_on(cycle.next, first.current));
        let is_unfed = affine.feeds.iter().all(|feed| graph.is_uniform(feed.node));
        // The value on entry may have bits that the mask would take away.
        (is_recurrent && is_unfed && (holds_next || !affine.is_masked()))
            .then(|| Box::new(Leap { affine, holds_next }) as _)
    })
}

impl Strategy for Leap {
    fn technique(&self) -> &'static Technique {
        &TECHNIQUE
    }

    fn describe(&self) -> String {
        "lets each lane leap ahead in a linear recurrence".to_owned()
    }

    fn carries(&self) -> Vec<Var> {
        self.affine.cycles.iter().map(|cycle| cycle.var).collect()
    }

    fn supplies(&self) -> Vec<NodeId> {
        self.affine.cycles.iter().map(|cycle| if self.holds_next { cycle.next } else { cycle.current }).collect()
    }

    fn least_iterations(&self) -> u32 {
        BREAK_EVEN * self.affine.cycles.len() as u32
    }

    fn emit(&self, lanes: &mut Lanes) {
        let Affine { cycles, ty, mask, feeds, .. } = &self.affine;
        let (size, register, count) = (cycles.len(), lanes.register(*ty), lanes.count);
        let [zero, one] = [0, 1].map(|value| Operand::int(*ty, value));
        // One more variable, which stays 1, carries the invariant terms.
        let (mut matrix, mut start) = (self.affine.matrix(lanes), self.affine.initials(lanes));
        let terms = feeds.first().map_or(vec![zero; size], |feed| scalars(lanes, &feed.weights));
        matrix.0.iter_mut().zip(terms).for_each(|(row, term)| row.push(term));
        matrix.0.push([vec![zero; size], vec![one]].concat());
        start.push(one);
        if self.holds_next {
            start = matrix.apply(&mut lanes.before(), &start);
        }
        let powers = matrix.doublings(&mut lanes.before(), count);
        let within = register.lanes.ilog2() as usize;

        let mut values = stagger(lanes, &powers[..within], &start, |lane| lane);
        let mut parts: Vec<Vec<Operand>> = Vec::new();
        for _ in 0..lanes.part_count(*ty) {
            let states: Vec<Operand> = values[..size].iter().map(|&value| lanes.state(value)).collect();
            let nexts = powers[powers.len() - 1].apply(&mut lanes.inside(), &[&states, &values[size..]].concat());
            states.iter().zip(nexts).for_each(|(&state, next)| lanes.update(state, next));
            values = powers[within].apply(&mut lanes.before(), &values);
            parts.push(states);
        }
        for (index, (cycle, node)) in cycles.iter().zip(self.supplies()).enumerate() {
            let kept = Const::new(register, *mask).into();
            let masked: Vec<Operand> = parts.iter().map(|part| lanes.op(Op::And, &[part[index], kept])).collect();
            let (holder, lane) = if self.holds_next {
                let initial = lanes.splat(lanes.initial(cycle.var));
                let last = lanes.state(initial);
                lanes.update(last, masked[masked.len() - 1]);
                (last, register.lanes - 1)
            } else {
                (masked[0], 0)
            };
            lanes.define(node, masked);
            let value = lanes.after().op(Op::Lane, &[holder, Operand::int(Type::I32, lane.into())]);
            lanes.leave(cycle.var, value);
        }
    }
}
