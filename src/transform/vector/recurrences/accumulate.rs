//! A linear recurrence that data feeds, and whose last value alone is needed: a hash, Horner's rule, a sum of sums.
//!
//! Each lane gathers its own data with `B`, the matrix of a whole step, and the lanes are weighted behind the loop.
//! The matrix is triangular, so by Putzer's formula that takes only a cascade of accumulators, one for each entry
//! `m` of the diagonal of `B`:
//!
//! ```text
//! s0' = m0 s0 + d,   s1' = m1 s1 + s0,   ...      stands for      (s0 + s1 (B - m0) + s2 (B - m0)(B - m1) ...) u
//! ```

use super::BREAK_EVEN;
use super::affine::{Affine, Feed, group, scalars};
use crate::context::{Context, Technique};
use crate::ir::{Builder, Const, Op, Operand, Type, Var};
use crate::transform::recurrence::matrix::{Matrix, dot};
use crate::transform::vector::body::{Body, Cycle};
use crate::transform::vector::graph::{Graph, NodeId};
use crate::transform::vector::lanes::Strategy;
use crate::transform::vector::lanes::{Lanes, halves};

pub const TECHNIQUE: Technique = Technique {
    name: "weigh-lanes",
    family: "recurrence",
    summary: "keeps a hash or a sum of sums in each lane, and weights the lanes after the loop",
};

struct Accumulate {
    affine: Affine,
}

pub fn recognize(body: &mut Body, open: &[Cycle], context: &Context) -> Option<Box<dyn Strategy>> {
    open.iter().filter(|_| context.allows(&TECHNIQUE)).find_map(|&first| {
        let reads = |a: Cycle, b: Cycle| a != b && body.graph.depends_on(a.next, b.current);
        let mut rest = group(first, open, |a, b| reads(a, b) || reads(b, a));
        // In this order the matrix is lower triangular.
        let mut cycles = Vec::new();
        while !rest.is_empty() {
            cycles.push(rest.remove(rest.iter().position(|&a| rest.iter().all(|&b| !reads(a, b)))?));
        }
        let is_private = body.is_private(&cycles);
        let graph = &mut body.graph;
        let mut affine = Affine::of(graph, cycles).filter(|_| is_private)?;
        if (0..affine.rows.len()).any(|at| graph.is(affine.rows[at][at], 0)) {
            return None;
        }
        if let [row] = &affine.rows[..] {
            if graph.is(row[0], 1) && !affine.is_masked() {
                return None;
            }
            if affine.feeds.len() > 1 {
                affine.feeds = vec![Feed { node: affine.sole_feed(graph), weights: vec![graph.int(affine.ty, 1)] }];
            }
        }
        Some(Box::new(Accumulate { affine }) as _)
    })
}

impl Accumulate {
    /// The cycles that a feed reaches, directly or not.
    fn reached(&self, graph: &Graph, feed: &Feed) -> Vec<usize> {
        let mut reached: Vec<usize> = Vec::new();
        for (index, row) in self.affine.rows.iter().enumerate() {
            if !graph.is(feed.weights[index], 0) || reached.iter().any(|&earlier| !graph.is(row[earlier], 0)) {
                reached.push(index);
            }
        }
        reached
    }

    /// The parts of a feed, and how many iterations each lane stands for. Bytes that go into a hash with a small
    /// multiplier are first combined with their neighbours, by instructions that widen as they do so.
    fn gather(&self, lanes: &mut Lanes, node: NodeId) -> (Vec<Operand>, u32) {
        let (ty, graph) = (self.affine.ty, &mut lanes.body.graph);
        let is_small = |it: &i64| self.affine.rows.len() == 1 && it.unsigned_abs() <= i8::MAX as u64;
        let multiplier = graph.constant(self.affine.rows[0][0]).map(Const::signed).filter(is_small);
        let is_unsigned = graph.fits(node, 8, false);
        let is_byte = (is_unsigned || graph.fits(node, 8, true)) && graph.width(node, 8) == 8;
        let Some(multiplier) = multiplier.filter(|_| is_byte && ty.bits() > 8 && lanes.count >= 16) else {
            return (lanes.value(node), 1);
        };
        let bytes = graph.resize(node, Type::I8, false);
        let parts = lanes.value(bytes);
        let combine = |part: Operand| {
            let mut sums = if is_unsigned { part } else { lanes.op_with(Op::Xor, part, -128) };
            let mut weight = multiplier;
            while lanes.type_of(sums).bits() < ty.bits().min(32) {
                let weights =
                    lanes.constants(lanes.type_of(sums), |lane| if lane % 2 == 0 { weight as u64 } else { 1 });
                sums = lanes.op(Op::MulAddPairs, &[sums, weights]);
                if !is_unsigned && lanes.type_of(sums).bits() == 16 {
                    sums = lanes.op_with(Op::Sub, sums, 128 * (multiplier + 1));
                }
                weight *= weight;
            }
            if ty.bits() == 64 {
                let pairs = lanes.regroup(sums, ty);
                let later = lanes.op_with(Op::LShr, pairs, 32);
                let terms = [lanes.op_with(Op::SMulLow, pairs, weight), lanes.op_with(Op::SMulLow, later, 1)];
                sums = lanes.op(Op::Add, &terms);
            }
            sums
        };
        (parts.into_iter().map(combine).collect(), ty.bytes())
    }

    /// Gathers one feed, and returns what it has added to each cycle behind the loop.
    fn accumulate(&self, lanes: &mut Lanes, feed: &Feed, powers: &[Matrix]) -> Vec<Operand> {
        let step = &powers[powers.len() - 1];
        let diagonal: Vec<Operand> =
            self.reached(&lanes.body.graph, feed).into_iter().map(|at| step.0[at][at]).collect();
        // What each accumulator of a cascade adds to each cycle.
        let mut weights = Matrix(vec![Vec::new(); step.0.len()]);
        let mut column = scalars(lanes, &feed.weights);
        for &entry in &diagonal {
            weights.0.iter_mut().zip(&column).for_each(|(row, &weight)| row.push(weight));
            let mut builder = lanes.before();
            let stepped = step.apply(&mut builder, &column);
            for (weight, stepped) in column.iter_mut().zip(stepped) {
                let own = dot(&mut builder, &[entry], &[*weight]);
                *weight = builder.op(Op::Sub, &[stepped, own]);
            }
        }

        let (parts, span) = self.gather(lanes, feed.node);
        let mut totals = Vec::new();
        for mut input in parts {
            let mut cascade = Vec::new();
            for &entry in &diagonal {
                let state = lanes.state(Operand::int(lanes.type_of(input), 0));
                let kept = dot(&mut lanes.inside(), &[entry], &[state]);
                let next = lanes.op(Op::Add, &[kept, input]);
                lanes.update(state, next);
                cascade.push(state);
                input = state;
            }
            totals.push(weights.apply(&mut lanes.after(), &cascade));
        }
        weigh(&mut lanes.after(), totals, &powers[span.ilog2() as usize..powers.len() - 1])
    }
}

/// Folds the parts, and then the lanes, by halves: the earlier half is stepped on to meet the later.
fn weigh(builder: &mut Builder, mut parts: Vec<Vec<Operand>>, powers: &[Matrix]) -> Vec<Operand> {
    for power in powers.iter().rev() {
        if let [whole] = &parts[..] {
            let pieces: Vec<Vec<Operand>> = whole.iter().map(|&vector| halves(builder, vector)).collect();
            parts = (0..pieces[0].len()).map(|at| pieces.iter().map(|of_cycle| of_cycle[at]).collect()).collect();
        }
        let (earlier, later) = parts.split_at(parts.len() / 2);
        let meet = |(earlier, later): (&Vec<Operand>, &Vec<Operand>)| {
            let stepped = power.apply(builder, earlier);
            stepped.into_iter().zip(later).map(|(a, &b)| builder.op(Op::Add, &[a, b])).collect()
        };
        parts = earlier.iter().zip(later).map(meet).collect();
    }
    parts.remove(0)
}

impl Strategy for Accumulate {
    fn technique(&self) -> &'static Technique {
        &TECHNIQUE
    }

    fn describe(&self) -> String {
        "keeps a linear recurrence in each lane, and weights the lanes at the end".to_owned()
    }

    fn carries(&self) -> Vec<Var> {
        self.affine.cycles.iter().map(|cycle| cycle.var).collect()
    }

    fn least_iterations(&self) -> u32 {
        BREAK_EVEN * self.affine.cycles.len() as u32
    }

    fn emit(&self, lanes: &mut Lanes) {
        let (count, initials) = (lanes.count, self.affine.initials(lanes));
        let powers = self.affine.matrix(lanes).doublings(&mut lanes.before(), count);
        // The values on entry go round as scalars, which no data feeds.
        let mut totals: Vec<Operand> = initials.iter().map(|&initial| lanes.state(initial)).collect();
        let nexts = powers[powers.len() - 1].apply(&mut lanes.inside(), &totals);
        totals.iter().zip(nexts).for_each(|(&state, next)| lanes.update(state, next));
        for feed in &self.affine.feeds {
            if !self.reached(&lanes.body.graph, feed).is_empty() {
                let gains = self.accumulate(lanes, feed, &powers);
                totals
                    .iter_mut()
                    .zip(gains)
                    .for_each(|(total, gain)| *total = lanes.after().op(Op::Add, &[*total, gain]));
            }
        }
        for ((cycle, mut total), initial) in self.affine.cycles.iter().zip(totals).zip(initials) {
            if self.affine.is_masked() {
                // A search may leave before its first step.
                let counter = lanes.counter;
                let mut builder = lanes.after();
                let (stepped, masked) =
                    (builder.op_with(Op::Ne, counter, 0), builder.op_with(Op::And, total, self.affine.mask as i64));
                total = builder.op(Op::Select, &[stepped, masked, initial]);
            }
            lanes.leave(cycle.var, total);
        }
    }
}
