//! A running total, minimum, maximum or hash whose every value is needed: a scan in registers.
//!
//! Each 128 bits are scanned by themselves, in a logarithmic number of shuffles. Only two operations a register then
//! wait for the register before: each half is given what came before it, and passes on its own end.

use super::affine::{Affine, stagger};
use crate::context::{Context, Technique};
use crate::ir::{Op, Operand, Type, Var};
use crate::transform::recurrence::matrix::Matrix;
use crate::transform::vector::body::{Body, Cycle};
use crate::transform::vector::graph::{NodeId, int_type};
use crate::transform::vector::lanes::Strategy;
use crate::transform::vector::lanes::{Lanes, REGISTER_BYTES};
use crate::transform::vector::strategies::sole_term;

pub const TECHNIQUE: Technique = Technique {
    name: "scan-lanes",
    family: "recurrence",
    summary: "computes a running total, minimum, maximum or hash by shuffles within registers",
};

const OPS: &[Op] = &[Op::Add, Op::Xor, Op::And, Op::Or, Op::SMin, Op::SMax, Op::UMin, Op::UMax];
const HALF_BYTES: usize = 16;

/// `next = current * multiplier op term`
struct Scan {
    cycle: Cycle,
    op: Op,
    term: NodeId,
    multiplier: Option<NodeId>,
}

pub fn recognize(body: &mut Body, open: &[Cycle], context: &Context) -> Option<Box<dyn Strategy>> {
    open.iter().filter(|_| context.allows(&TECHNIQUE)).find_map(|&cycle| {
        let graph = &mut body.graph;
        let ty = graph.ty(cycle.current);
        let is_alone = open.iter().all(|other| graph.depends_on(cycle.next, other.current) == (*other == cycle));
        if ty.is_float() || ty == Type::I1 || !is_alone || cycle.next == cycle.current {
            return None;
        }
        let plain =
            OPS.iter().find_map(|&op| Some(Scan { cycle, op, term: sole_term(graph, cycle, op)?, multiplier: None }));
        let scan = plain.or_else(|| {
            let affine = Affine::of(graph, vec![cycle]).filter(|affine| !affine.is_masked())?;
            Some(Scan { cycle, op: Op::Add, term: affine.sole_feed(graph), multiplier: Some(affine.rows[0][0]) })
        });
        scan.map(|scan| Box::new(scan) as _)
    })
}

impl Scan {
    /// The operator that takes a term out again. The others may take one in twice.
    fn inverse(&self) -> Option<Op> {
        [(Op::Add, Op::Sub), (Op::Xor, Op::Xor)].into_iter().find(|pair| pair.0 == self.op).map(|pair| pair.1)
    }

    /// Joins `earlier`, which lies `distance(lane)` iterations back, to `later`.
    fn join(
        &self,
        lanes: &mut Lanes,
        powers: &[Matrix],
        [earlier, later]: [Operand; 2],
        distance: impl Fn(usize) -> usize,
    ) -> Operand {
        let one = Operand::int(lanes.type_of(later).element(), 1);
        let weight = stagger(lanes, powers, &[one], distance)[0];
        let weighted = lanes.op(Op::Mul, &[earlier, weight]);
        lanes.op(self.op, &[weighted, later])
    }

    /// In each `block` of lanes, the upper half takes the last lane of the lower.
    fn spread(&self, lanes: &mut Lanes, part: Operand, block: usize) -> Operand {
        let ty = lanes.type_of(part);
        let size = ty.element().bytes() as usize;
        let moved = if block == 2 && size < 8 && self.inverse().is_some() {
            let pairs = lanes.regroup(part, int_type(2 * ty.bits()));
            lanes.op_with(Op::Shl, pairs, ty.bits().into())
        } else {
            lanes.shuffle(part, |byte| match byte % HALF_BYTES / size {
                lane if lane % block >= block / 2 => Some((lane - lane % block + block / 2 - 1) * size + byte % size),
                _ => self.inverse().is_none().then_some(byte % HALF_BYTES),
            })
        };
        lanes.cast(Op::Bitcast, ty, moved)
    }
}

impl Strategy for Scan {
    fn technique(&self) -> &'static Technique {
        &TECHNIQUE
    }

    fn describe(&self) -> String {
        "scans a running value within registers".to_owned()
    }

    fn carries(&self) -> Vec<Var> {
        vec![self.cycle.var]
    }

    fn supplies(&self) -> Vec<NodeId> {
        vec![self.cycle.next, self.cycle.current]
    }

    fn least_iterations(&self) -> u32 {
        super::BREAK_EVEN
    }

    fn emit(&self, lanes: &mut Lanes) {
        let element = lanes.body.graph.ty(self.term);
        let (ty, size) = (lanes.register(element), element.bytes() as usize);
        let initial = lanes.initial(self.cycle.var);
        if ty.bytes() < REGISTER_BYTES {
            return lanes.refuse("a scan needs whole registers");
        }
        let half = HALF_BYTES / size;
        let multiplier = self.multiplier.map(|node| Matrix(vec![vec![lanes.uniform(node)]]));
        let powers = multiplier.map_or(Vec::new(), |matrix| matrix.doublings(&mut lanes.before(), half as u32));

        // The lower half starts with nothing, and is then given the first value as the total of the half before it.
        let start = lanes.splat(initial);
        let upper = lanes.constants(ty, |lane| if lane < half && self.inverse().is_some() { 0 } else { !0 });
        let first_ends = lanes.before().op(Op::And, &[start, upper]);
        let states = [lanes.state(first_ends), lanes.state(start)];
        let [mut ends, mut totals] = states;
        let (mut nexts, mut currents) = (Vec::new(), Vec::new());
        for term in lanes.value(self.term) {
            let mut local = term;
            for block in (1..=half.ilog2()).map(|level| 1 << level) {
                let earlier = self.spread(lanes, local, block);
                local = self.join(lanes, &powers, [earlier, local], |lane| lane % (block / 2) + 1);
            }
            let last = lanes.shuffle(local, |byte| Some(HALF_BYTES - size + byte % size));
            let last = lanes.cast(Op::Bitcast, ty, last);
            let neighbours = [lanes.op(Op::HighHalf, &[totals]), lanes.op(Op::LowHalf, &[last])];
            let behind = lanes.op(Op::Concat, &neighbours);
            let starts = self.join(lanes, &powers, [ends, behind], |_| half);
            let next = self.join(lanes, &powers, [starts, local], |lane| lane % half + 1);
            (ends, totals) = (self.join(lanes, &powers, [starts, last], |_| half), last);
            nexts.push(next);
            currents.push(match self.inverse().filter(|_| self.multiplier.is_none()) {
                Some(inverse) => lanes.op(inverse, &[next, term]),
                None => {
                    let first = lanes.shuffle(starts, |byte| (byte % HALF_BYTES < size).then_some(byte % size));
                    let others = lanes.shuffle(next, |byte| (byte % HALF_BYTES).checked_sub(size));
                    let bytes = lanes.op(Op::Or, &[first, others]);
                    lanes.cast(Op::Bitcast, ty, bytes)
                }
            });
        }
        lanes.define(self.cycle.next, nexts);
        lanes.define(self.cycle.current, currents);
        lanes.update(states[0], ends);
        lanes.update(states[1], totals);
        let value = lanes.after().op(Op::Lane, &[states[0], Operand::int(Type::I32, half as i64)]);
        lanes.leave(self.cycle.var, value);
    }
}
