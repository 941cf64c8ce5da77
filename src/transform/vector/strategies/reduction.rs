//! Reductions: a value that only gathers terms by one operator, in any order. Each lane gathers its own.

use rustc_hash::FxHashMap;

use super::sums::{self, Term};
use crate::context::{Context, Technique};
use crate::ir::{Const, Op, Operand, Type, Var};
use crate::transform::vector::body::{Body, Cycle};
use crate::transform::vector::graph::{Graph, NodeId, int_type};
use crate::transform::vector::lanes::Lanes;
use crate::transform::vector::lanes::Strategy;

pub const TECHNIQUE: Technique = Technique {
    name: "vector-reduce",
    family: "vector",
    summary: "keeps a sum, product, minimum or maximum in each lane, and combines them after the loop",
};

const INTEGER_OPS: &[Op] = &[Op::Add, Op::Mul, Op::And, Op::Or, Op::Xor, Op::SMin, Op::SMax, Op::UMin, Op::UMax];
const FLOAT_OPS: &[Op] = &[Op::FAdd, Op::FMul, Op::FMin, Op::FMax];

struct Reduction {
    var: Var,
    ty: Type,
    op: Op,
    terms: Vec<Term>,
}

pub fn recognize(body: &mut Body, open: &[Cycle], context: &Context) -> Option<Box<dyn Strategy>> {
    open.iter().filter(|_| context.allows(&TECHNIQUE)).find_map(|&cycle| {
        let ty = body.graph.ty(cycle.current);
        let ops = if ty.is_int() { INTEGER_OPS } else { FLOAT_OPS };
        if (ty.is_float() && !context.settings.fast_math) || !body.is_private(&[cycle]) {
            return None;
        }
        ops.iter().find_map(|&op| {
            let mut splitter =
                Splitter { graph: &mut body.graph, current: cycle.current, op, known: FxHashMap::default() };
            let terms = splitter.terms(cycle.next)?;
            Some(Box::new(Reduction { var: cycle.var, ty, op, terms }) as Box<dyn Strategy>)
        })
    })
}

/// What an integer operator joins to a cycle in one iteration, if that is all that happens to it.
pub fn sole_term(graph: &mut Graph, cycle: Cycle, op: Op) -> Option<NodeId> {
    let terms = Splitter { graph, current: cycle.current, op, known: FxHashMap::default() }.terms(cycle.next)?;
    let signed = |term: &Term| if term.negative { graph.op(Op::Neg, &[term.node]) } else { term.node };
    let nodes: Vec<NodeId> = terms.iter().map(signed).collect();
    nodes.into_iter().reduce(|a, b| graph.op(op, &[a, b]))
}

/// The value that `op` leaves everything else as it is with.
fn identity(op: Op, ty: Type) -> Const {
    match op {
        Op::Mul => Const::int(ty, 1),
        Op::And | Op::UMin => Const::int(ty, -1),
        Op::SMin => Const::new(ty, ty.mask() >> 1),
        Op::SMax => Const::new(ty, !(ty.mask() >> 1)),
        Op::FAdd => Const::float(ty, -0.0),
        Op::FMul => Const::float(ty, 1.0),
        Op::FMin => Const::float(ty, f64::INFINITY),
        Op::FMax => Const::float(ty, f64::NEG_INFINITY),
        _ => Const::int(ty, 0),
    }
}

/// Takes a node apart into the carried value and the terms that `op` joins to it.
struct Splitter<'g> {
    graph: &'g mut Graph,
    current: NodeId,
    op: Op,
    known: FxHashMap<NodeId, Option<Vec<Term>>>,
}

impl Splitter<'_> {
    fn terms(&mut self, node: NodeId) -> Option<Vec<Term>> {
        if !self.known.contains_key(&node) {
            let terms = if node == self.current { Some(Vec::new()) } else { self.split(node) };
            self.known.insert(node, terms);
        }
        self.known[&node].clone()
    }

    fn split(&mut self, node: NodeId) -> Option<Vec<Term>> {
        let ty = self.graph.ty(self.current);
        let is_free = |id| !self.graph.depends_on(id, self.current);
        // These operators give the same low bits in any wider type.
        let is_modular = matches!(self.op, Op::Add | Op::Mul | Op::And | Op::Or | Op::Xor);
        let (rest, term, negative) = match (self.graph.operation(node)?, self.op) {
            ((Op::Trunc | Op::ZExt | Op::SExt, &[inner]), _)
                if is_modular && self.graph.ty(node).bits() >= ty.bits() =>
            {
                return self.terms(inner);
            }
            ((Op::Select, &[condition, a, b]), _) if is_free(condition) => return self.merge(condition, a, b),
            ((Op::Sub, &[a, b]), Op::Add) | ((Op::FSub, &[a, b]), Op::FAdd) if is_free(b) => (a, b, true),
            ((Op::Fma, &[a, b, c]), Op::FAdd) if is_free(a) && is_free(b) => {
                (c, self.graph.op(Op::FMul, &[a, b]), false)
            }
            ((op, &[a, b]), wanted) if op == wanted && is_free(b) => (a, b, false),
            ((op, &[a, b]), wanted) if op == wanted && is_free(a) => (b, a, false),
            _ => return None,
        };
        let mut terms = self.terms(rest)?;
        terms.push(Term { node: self.graph.resize(term, ty, false), negative });
        Some(terms)
    }

    /// A term that only one arm has is the identity in the other.
    fn merge(&mut self, condition: NodeId, a: NodeId, b: NodeId) -> Option<Vec<Term>> {
        let (then, otherwise) = (self.terms(a)?, self.terms(b)?);
        let shared = then.iter().zip(&otherwise).take_while(|(a, b)| a == b).count();
        let ty = self.graph.ty(self.current);
        let nothing =
            self.graph.literal(if self.op == Op::FAdd { Const::float(ty, 0.0) } else { identity(self.op, ty) });
        let mut terms = then[..shared].to_vec();
        for (own, is_then) in [(&then[shared..], true), (&otherwise[shared..], false)] {
            for &term in own {
                let [a, b] = if is_then { [term.node, nothing] } else { [nothing, term.node] };
                terms.push(Term { node: self.graph.choose(condition, a, b), ..term });
            }
        }
        Some(terms)
    }
}

impl Reduction {
    /// The same in a narrower type, if that holds every term. Also says whether its result is signed.
    fn narrowed(&self, lanes: &mut Lanes) -> Option<(Reduction, bool)> {
        let floor = lanes.body.narrowest();
        // A loop that leaves before its first step would give the narrow identity.
        let graph = Some(&mut lanes.body.graph).filter(|_| self.ty.is_int() && lanes.body.exits.is_empty())?;
        let nodes: Vec<NodeId> = self.terms.iter().map(|term| term.node).collect();
        let bits = nodes.iter().map(|&node| graph.width(node, self.ty.bits())).max()?.max(floor);
        let ty = Some(int_type(bits)).filter(|_| bits < self.ty.bits())?;
        let signed =
            [true, false].into_iter().find(|&signed| nodes.iter().all(|&node| graph.fits(node, bits, signed)))?;
        let op = if matches!(self.op, Op::And | Op::Or | Op::Xor) {
            self.op
        } else {
            graph.op_within(self.op, &nodes, bits)?
        };
        let terms =
            nodes.into_iter().map(|node| Term { node: graph.resize(node, ty, signed), negative: false }).collect();
        Some((Reduction { var: self.var, ty, op, terms }, signed))
    }

    /// Slow operators get an accumulator for each part, so that their chains overlap.
    fn accumulate(&self, lanes: &mut Lanes) -> Operand {
        let start = Const::new(lanes.register(self.ty), identity(self.op, self.ty).bits).into();
        let is_slow = self.ty.is_float() || self.op == Op::Mul || self.ty.bits() == 64;
        let parts = lanes.part_count(self.ty);
        let accumulators = if is_slow { parts.min(8) } else { parts.min(2) };
        let states: Vec<Operand> = (0..accumulators).map(|_| lanes.state(start)).collect();
        let mut values = states.clone();
        for index in 0..parts {
            let value = &mut values[(index % accumulators) as usize];
            for term in &self.terms {
                *value = match lanes.body.graph.applied::<2>(Op::FMul, term.node).filter(|_| self.op == Op::FAdd) {
                    Some(mut factors) => {
                        if term.negative {
                            factors[1] = lanes.body.graph.op(Op::FNeg, &[factors[1]]);
                        }
                        let [a, b] = factors.map(|factor| lanes.value_part(factor, index));
                        lanes.op(Op::Fma, &[a, b, *value])
                    }
                    None => {
                        let part = lanes.value_part(term.node, index);
                        lanes.op(if term.negative { Op::FSub } else { self.op }, &[*value, part])
                    }
                };
            }
        }
        states.iter().zip(values).for_each(|(&state, value)| lanes.update(state, value));
        lanes.total(self.op, states)
    }
}

impl Strategy for Reduction {
    fn technique(&self) -> &'static Technique {
        &TECHNIQUE
    }

    fn is_unordered(&self) -> bool {
        true
    }

    fn describe(&self) -> String {
        let what = match self.op {
            Op::Add | Op::FAdd => "sum",
            Op::Mul | Op::FMul => "product",
            Op::SMin | Op::UMin | Op::FMin => "minimum",
            Op::SMax | Op::UMax | Op::FMax => "maximum",
            op => op.name(),
        };
        format!("keeps a partial {what} in each lane")
    }

    fn carries(&self) -> Vec<Var> {
        vec![self.var]
    }

    fn emit(&self, lanes: &mut Lanes) {
        let total = match self.narrowed(lanes) {
            Some((narrow, signed)) => {
                let total = narrow.accumulate(lanes);
                lanes.after().resize(total, self.ty, signed)
            }
            None if self.op == Op::Add => sums::accumulate(lanes, self.ty, &self.terms),
            None => self.accumulate(lanes),
        };
        let initial = lanes.initial(self.var);
        let result = lanes.after().op(self.op, &[initial, total]);
        lanes.leave(self.var, result);
    }
}
