//! Values that are replaced together whenever a condition holds: a maximum with its index, or the last match.
//!
//! Each lane keeps its best key and the iteration that gave it. Behind the loop a tournament finds the iteration that
//! the source would have ended with, and the values are computed again for that one. Ties are broken as the source
//! breaks them, so floats come out exact, signed zeros and NaNs included.

use rustc_hash::FxHashMap;

use crate::analysis::{Atom, NoWrap, Poly};
use crate::context::{Context, Technique};
use crate::ir::{Builder, Op, Operand, Type, Var};
use crate::transform::vector::body::{Body, Cycle};
use crate::transform::vector::graph::{Graph, Node, NodeId, Operands};
use crate::transform::vector::lanes::Strategy;
use crate::transform::vector::lanes::{Lanes, halves};

pub const TECHNIQUE: Technique = Technique {
    name: "vector-choose",
    family: "vector",
    summary: "finds a minimum or maximum with its index, or the last match, in each lane",
};

/// A comparison of the iteration's `key` with the one that is `held`, which the key replaces if it wins.
#[derive(Clone, Copy)]
struct Contest {
    op: Op,
    key: NodeId,
    held: NodeId,
    key_is_left: bool,
}

struct Choice {
    /// Each cycle, and what replaces it.
    members: Vec<(Cycle, NodeId)>,
    /// The part of the condition that does not depend on the members.
    filter: NodeId,
    contest: Option<Contest>,
}

pub fn recognize(body: &mut Body, open: &[Cycle], context: &Context) -> Option<Box<dyn Strategy>> {
    open.iter().filter(|_| context.allows(&TECHNIQUE)).find_map(|&cycle| {
        let condition = condition_of(&mut body.graph, cycle)?;
        Some(Box::new(Choice::new(body, open, condition)?) as Box<dyn Strategy>)
    })
}

/// When a cycle is replaced.
fn condition_of(graph: &mut Graph, Cycle { current, next, .. }: Cycle) -> Option<NodeId> {
    Some(match graph.operation(next)? {
        (Op::Select, &[condition, _, kept]) if kept == current => condition,
        (Op::Select, &[condition, kept, _]) if kept == current => graph.op(Op::Not, &[condition]),
        (Op::FMin, &[key, kept]) if kept == current => graph.op(Op::FLt, &[key, current]),
        (Op::FMax, &[key, kept]) if kept == current => graph.op(Op::FLt, &[current, key]),
        _ => return None,
    })
}

fn conjuncts(graph: &Graph, condition: NodeId, found: &mut Vec<NodeId>) {
    match graph.applied::<2>(Op::And, condition) {
        Some(sides) if found.len() < 16 => sides.into_iter().for_each(|side| conjuncts(graph, side, found)),
        _ => found.push(condition),
    }
}

impl Choice {
    fn new(body: &mut Body, open: &[Cycle], condition: NodeId) -> Option<Choice> {
        let graph = &mut body.graph;
        let opposite = graph.op(Op::Not, &[condition]);
        let mut replacement = |&cycle: &Cycle| {
            let candidates = Operands::from(graph.children(cycle.next));
            let ty = graph.ty(cycle.current);
            let value = candidates.into_iter().find(|&value| {
                graph.ty(value) == ty
                    && value != cycle.current
                    && [graph.choose(condition, value, cycle.current), graph.choose(opposite, cycle.current, value)]
                        .contains(&cycle.next)
            })?;
            Some((cycle, value))
        };
        let members: Vec<(Cycle, NodeId)> = open.iter().filter_map(&mut replacement).collect();
        let cycles: Vec<Cycle> = members.iter().map(|member| member.0).collect();
        let is_bound = |graph: &Graph, id| cycles.iter().any(|cycle| graph.depends_on(id, cycle.current));

        let mut parts = Vec::new();
        conjuncts(graph, condition, &mut parts);
        let (bound, free): (Vec<NodeId>, Vec<NodeId>) = parts.into_iter().partition(|&part| is_bound(graph, part));
        let filter = free.into_iter().fold(Graph::TRUE, |all, part| graph.op(Op::And, &[all, part]));
        let contest = match bound[..] {
            [] => None,
            [test] => {
                let (op @ (Op::Slt | Op::Sle | Op::Ult | Op::Ule | Op::FLt | Op::FLe), &[left, right]) =
                    graph.operation(test)?
                else {
                    return None;
                };
                let key_is_left = is_bound(graph, right);
                let (key, held) = if key_is_left { (left, right) } else { (right, left) };
                (!is_bound(graph, key)).then_some(())?;
                Some(Contest { op, key, held, key_is_left })
            }
            _ => return None,
        };
        let choice = Choice { members, filter, contest };
        let can_finish = choice
            .members
            .iter()
            .all(|&(_, value)| choice.is_key(&mut body.graph, value) || can_recompute(body, value));
        (!cycles.is_empty() && can_finish && body.is_private(&cycles) && choice.key_is_held_next(body))
            .then_some(choice)
    }

    fn is_key(&self, graph: &mut Graph, value: NodeId) -> bool {
        let ty = graph.ty(value);
        self.contest.is_some_and(|Contest { key, .. }| {
            key == value || (ty.is_int() && graph.ty(key).is_int() && graph.resize(key, ty, false) == value)
        })
    }

    /// Whether what is held becomes the key when the members are replaced, and stays as it is when they are not.
    fn key_is_held_next(&self, body: &mut Body) -> bool {
        let Some(Contest { key, held, .. }) = self.contest else { return true };
        let mut replaced: FxHashMap<NodeId, NodeId> =
            self.members.iter().map(|&(cycle, value)| (cycle.current, value)).collect();
        let mut assumptions = Vec::new();
        for id in body.graph.reachable([held]) {
            let ty = body.graph.ty(id);
            match body.graph[id].clone() {
                Node::Gather { poly, .. }
                    if body.exits.is_empty()
                        && let Some(track) = self.track_at(body, poly.clone(), ty, &mut assumptions) =>
                {
                    replaced.insert(id, body.graph.add(Node::Load { track, mask: Graph::TRUE }, ty));
                }
                Node::Invariant(_) | Node::Op(..) => {}
                _ if replaced.contains_key(&id) => {}
                _ => return false,
            }
        }
        body.graph.substitute([held], &mut replaced);
        let holds = replaced[&held] == key;
        body.assumptions.extend(assumptions.into_iter().filter(|_| holds));
        holds
    }

    /// The track that an address lies on, once the members in it are replaced by induction variables.
    fn track_at(&self, body: &Body, mut address: Poly, ty: Type, assumptions: &mut Vec<NoWrap>) -> Option<usize> {
        for &(Cycle { var, .. }, value) in &self.members {
            for (atom, signed) in [(Atom::Signed(var), true), (Atom::Unsigned(var), false)] {
                if address.mentions(atom) {
                    let Node::Induction { start, step } = &body.graph[value] else { return None };
                    let (poly, ty) = (start + &(step * &Atom::Counter(body.id).into()), body.graph.ty(value));
                    address = address.with(atom, &poly);
                    assumptions.extend((ty.bits() < 64).then_some(NoWrap { poly, ty, signed }));
                }
            }
        }
        let (start, step) = body.evolution.affine(&address, body.id)?;
        body.tracks
            .iter()
            .position(|it| it.ty == ty && it.stream.start == start && it.stream.step == step && it.store.is_none())
    }
}

/// Whether a value of an iteration that is over can be computed again.
fn can_recompute(body: &Body, value: NodeId) -> bool {
    let can_load = body.exits.is_empty() && body.stores().next().is_none();
    !body.graph.contains(value, |node| match node {
        Node::Carried(_) => true,
        Node::Load { mask, .. } => !can_load || *mask != Graph::TRUE,
        Node::Gather { .. } => !can_load,
        _ => false,
    })
}

impl Contest {
    fn beats(self, builder: &mut Builder, key: Operand, held: Operand) -> Operand {
        builder.op(self.op, &if self.key_is_left { [key, held] } else { [held, key] })
    }

    /// The operator that gives the winner of a key and what is held, in that order.
    fn extremum(self) -> Option<Op> {
        let (least, most) = match self.op {
            Op::Slt | Op::Sle => (Op::SMin, Op::SMax),
            Op::Ult | Op::Ule => (Op::UMin, Op::UMax),
            Op::FLt => (Op::FMin, Op::FMax),
            _ => return None,
        };
        Some(if self.key_is_left { least } else { most })
    }

    /// The better of two entries, each a key and its iteration: as if the later had challenged the earlier.
    fn play(self, builder: &mut Builder, a: [Operand; 2], b: [Operand; 2]) -> [Operand; 2] {
        let b_is_later = builder.op(Op::Slt, &[a[1], b[1]]);
        let mut pick =
            |condition, [x, y]: [[Operand; 2]; 2]| [0, 1].map(|at| builder.op(Op::Select, &[condition, x[at], y[at]]));
        let (later, earlier) = (pick(b_is_later, [b, a]), pick(b_is_later, [a, b]));
        let wins = self.beats(builder, later[0], earlier[0]);
        [0, 1].map(|at| builder.op(Op::Select, &[wins, later[at], earlier[at]]))
    }

    /// With keys of at least 32 bits, so that an iteration's number fits beside them.
    fn widened(self, graph: &mut Graph) -> Contest {
        if graph.ty(self.key).bits() >= 32 {
            return self;
        }
        let [key, held] =
            [self.key, self.held].map(|id| graph.resize(id, Type::I32, matches!(self.op, Op::Slt | Op::Sle)));
        Contest { key, held, ..self }
    }
}

impl Choice {
    /// Runs the lanes. Returns the winning key if there is a contest, and the winning iteration, negative if none.
    fn run(&self, lanes: &mut Lanes) -> (Option<Operand>, Operand) {
        let contest = self.contest.map(|contest| contest.widened(&mut lanes.body.graph));
        let number = contest.map_or(Type::I32, |contest| lanes.body.graph.ty(contest.key).as_int());
        let (ty, count) = (lanes.register(number), i64::from(lanes.count));
        lanes.at_most(i64::from(i32::MAX) - count);
        let step = lanes.state(Operand::int(ty, 0));
        let next_step = lanes.op_with(Op::Add, step, count);
        lanes.update(step, next_step);

        let mut entries = Vec::new();
        for (index, mut takes) in (0..).zip(lanes.masks(self.filter, number.bits())) {
            let mut best = step;
            if let Some(contest) = contest {
                let (initial, key) = (lanes.uniform(contest.held), lanes.value_part(contest.key, index));
                let initial = lanes.splat(initial);
                best = lanes.state(initial);
                let wins = contest.beats(&mut lanes.inside(), key, best);
                takes = lanes.op(Op::And, &[wins, takes]);
                let next = match contest
                    .extremum()
                    .filter(|_| self.filter == Graph::TRUE && (number.bits() == 32 || contest.op == Op::FLt))
                {
                    Some(op) => lanes.op(op, &[key, best]),
                    None => lanes.op(Op::Select, &[takes, key, best]),
                };
                lanes.update(best, next);
            }
            let when = lanes.state(Operand::int(ty, -count));
            let next = lanes.op(Op::Select, &[takes, step, when]);
            lanes.update(when, next);
            let offsets = lanes.constants(ty, |lane| u64::from(index * u32::from(ty.lanes)) + lane as u64);
            entries.push([best, lanes.after().op(Op::Add, &[when, offsets])]);
        }

        let Some(contest) = contest else {
            return (None, lanes.total(Op::SMax, entries.iter().map(|entry| entry[1]).collect::<Vec<_>>()));
        };
        let mut builder = lanes.after();
        loop {
            let winner = entries[1..].iter().fold(entries[0], |a, &b| contest.play(&mut builder, a, b));
            if !builder.type_of(winner[0]).is_vector() {
                return (Some(winner[0]), winner[1]);
            }
            let [keys, numbers] = winner.map(|vector| halves(&mut builder, vector));
            entries = keys.into_iter().zip(numbers).map(<[Operand; 2]>::from).collect();
        }
    }
}

impl Strategy for Choice {
    fn technique(&self) -> &'static Technique {
        &TECHNIQUE
    }

    fn describe(&self) -> String {
        match self.contest {
            Some(contest) => format!(
                "keeps a {} and its place in each lane",
                if contest.key_is_left { "minimum" } else { "maximum" }
            ),
            None => "keeps the last match in each lane".to_owned(),
        }
    }

    fn carries(&self) -> Vec<Var> {
        self.members.iter().map(|member| member.0.var).collect()
    }

    fn emit(&self, lanes: &mut Lanes) {
        let (key, number) = self.run(lanes);
        let first = lanes.first;
        let mut builder = lanes.after();
        let none = builder.op_with(Op::Slt, number, 0);
        let number = builder.op_with(Op::SMax, number, 0);
        let number = builder.resize(number, Type::I64, false);
        let iteration = builder.op(Op::Add, &[first, number]);
        for &(cycle, value) in &self.members {
            let ty = lanes.body.graph.ty(value);
            let chosen = match key.filter(|_| self.is_key(&mut lanes.body.graph, value)) {
                Some(key) => {
                    let narrow = self.contest.map_or(ty, |contest| lanes.body.graph.ty(contest.key));
                    let key = lanes.after().resize(key, narrow, false);
                    lanes.after().resize(key, ty, false)
                }
                None => lanes.recomputed(value, iteration),
            };
            let initial = lanes.initial(cycle.var);
            let result = lanes.after().op(Op::Select, &[none, initial, chosen]);
            lanes.leave(cycle.var, result);
        }
    }
}
