//! Integer sums. Which lane a term lands in does not matter, so narrow terms are added up in their own width for as
//! long as their range allows, and only then widened, by instructions that add neighbours as they go.

use crate::ir::{Op, Operand, Type};
use crate::transform::vector::graph::{Graph, NodeId, Range, int_type};
use crate::transform::vector::lanes::Lanes;

/// Registers whose lanes, with `excess` taken off, add up to what a term contributes in one step.
struct Partial {
    parts: Vec<Operand>,
    /// Of each lane.
    range: Range,
    excess: i128,
    negative: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Term {
    pub node: NodeId,
    /// It is taken away from a sum.
    pub negative: bool,
}

/// Adds up `terms` in the loop, and returns their sum behind it.
pub fn accumulate(lanes: &mut Lanes, ty: Type, terms: &[Term]) -> Operand {
    let mut flat = Vec::new();
    terms.iter().for_each(|&term| flatten(&mut lanes.body.graph, term, 3, &mut flat));
    // A state and its next value, for each size of register.
    let mut sums: Vec<(Operand, Operand)> = Vec::new();
    let mut excess = 0;
    for term in flat {
        let partial = Partial::of(lanes, term).widened(lanes, ty);
        excess += if partial.negative { -partial.excess } else { partial.excess };
        let value = lanes.combine(Op::Add, &partial.parts);
        let register = lanes.type_of(value);
        let index = sums.iter().position(|sum| lanes.type_of(sum.0) == register).unwrap_or_else(|| {
            let state = lanes.state(Operand::int(register, 0));
            sums.push((state, state));
            sums.len() - 1
        });
        sums[index].1 = lanes.op(if partial.negative { Op::Sub } else { Op::Add }, &[sums[index].1, value]);
    }
    let (counter, shift) = (lanes.counter, lanes.count.ilog2());
    let mut builder = lanes.after();
    let steps = builder.op_with(Op::LShr, counter, shift.into());
    let correction = builder.op_with(Op::Mul, steps, -excess as i64);
    let mut total = builder.resize(correction, ty, false);
    for (state, next) in sums {
        lanes.update(state, next);
        let sum = lanes.total(Op::Add, [state]);
        total = lanes.after().op(Op::Add, &[total, sum]);
    }
    total
}

/// Splits a term that is a sum of wide things, since each may have a narrow form.
fn flatten(graph: &mut Graph, term: Term, depth: u32, flat: &mut Vec<Term>) {
    let bits = graph.ty(term.node).bits();
    let is_wide = depth > 0 && graph.width(term.node, bits) >= 32;
    match graph.open_operation(term.node) {
        Some((op @ (Op::Add | Op::Sub), sides)) if is_wide && sides.iter().any(|&side| is_narrow(graph, side)) => {
            flatten(graph, Term { node: sides[0], ..term }, depth - 1, flat);
            flatten(graph, Term { node: sides[1], negative: term.negative != (op == Op::Sub) }, depth - 1, flat);
        }
        _ => flat.push(term),
    }
}

fn is_narrow(graph: &mut Graph, node: NodeId) -> bool {
    let is_sum = matches!(graph.operation(node), Some((Op::Add | Op::Sub, _)));
    !graph.is_uniform(node)
        && (is_sum || graph.width(node, graph.ty(node).bits()) <= 16 || word_factors(graph, node).is_some())
}

/// The factors of a product of signed words, as words.
fn word_factors(graph: &mut Graph, node: NodeId) -> Option<[NodeId; 2]> {
    let product = match graph.open_operation(node)? {
        (Op::SExt, inner) => inner[0],
        (Op::ZExt, inner) if graph.range(inner[0], true).low >= 0 => inner[0],
        _ => node,
    };
    let factors = graph.applied::<2>(Op::Mul, product).filter(|_| graph.ty(product).bits() >= 32)?;
    let are_words = factors.into_iter().all(|factor| graph.fits(factor, 16, true) && graph.width(factor, 16) <= 16);
    are_words.then(|| factors.map(|factor| graph.resize(factor, Type::I16, true)))
}

/// The two bytes whose absolute difference the low byte of a node is.
fn differing_bytes(graph: &mut Graph, node: NodeId) -> Option<[NodeId; 2]> {
    let byte = graph.resize(node, Type::I8, false);
    let node = graph.lower(byte);
    let [most, least] = graph.applied(Op::Sub, node).filter(|_| graph.ty(node) == Type::I8)?;
    graph.applied(Op::UMax, most).filter(|&sides| graph.applied(Op::UMin, least) == Some(sides))
}

impl Partial {
    fn of(lanes: &mut Lanes, Term { node, negative }: Term) -> Partial {
        let fills = |bits: u32| lanes.count * bits >= 128;
        let fills_words = fills(16);
        let floor = (128 / lanes.count).max(lanes.body.narrowest());
        let graph = &mut lanes.body.graph;
        let (ty, range) = (graph.ty(node), graph.tightest(node));
        let bits = graph.width(node, ty.bits()).max(floor).min(ty.bits());
        let partial = |parts, range, negative| Partial { parts, range, excess: 0, negative };

        if let Some(condition) = graph.truth(node) {
            let (masks, inverted) = lanes.cheapest_masks(condition, bits);
            // A condition counts the negated mask, or one more than the mask of its opposite.
            let excess = if inverted { -i128::from(lanes.count) } else { 0 };
            return Partial { parts: masks, range: Range { low: -1, high: 0 }, excess, negative: negative == inverted };
        }
        if let Some(factors) = word_factors(graph, node).filter(|_| fills_words) {
            return partial(pairwise(lanes, Op::MulAddPairs, factors), range.times(2), negative);
        }
        let fits = graph.fits(node, bits, true) || graph.fits(node, bits, false);
        let narrow = graph.resize(node, int_type(bits), false);
        let is_bytes = lanes.count >= 8 && lanes.body.narrowest() == 8;
        let graph = &mut lanes.body.graph;
        if let Some(sides) = (is_bytes && graph.fits(node, 8, false)).then(|| differing_bytes(graph, node)).flatten() {
            let sums = pairwise(lanes, Op::SumAbsDiff, sides);
            return partial(sums.into_iter().map(|sum| lanes.regroup(sum, ty)).collect(), range, negative);
        }
        // A load widens for nothing, so words of 32 bits are best left to it unless some can be added first.
        let stays_narrow = fits && (bits < 32 || range.times(2).fits(32, true));
        partial(lanes.value(if stays_narrow { narrow } else { node }), range, negative)
    }

    fn widened(mut self, lanes: &mut Lanes, ty: Type) -> Partial {
        loop {
            let bits = lanes.type_of(self.parts[0]).bits();
            if bits == ty.bits() {
                return self;
            }
            while self.parts.len() > 1 && (self.range.high - self.range.low) * 2 < 1 << bits {
                self.parts = self.parts.chunks(2).map(|pair| lanes.combine(Op::Add, pair)).collect();
                self.range = self.range.times(2);
            }
            let signed = bits == 16 || (bits == 32 && !self.range.fits(32, false));
            self.move_into(lanes, bits, signed);
            let widen = |&part: &Operand| match bits {
                8 => {
                    let sums = lanes.op_with(Op::SumAbsDiff, part, 0);
                    vec![lanes.regroup(sums, ty)]
                }
                16 => vec![lanes.op_with(Op::MulAddPairs, part, 1)],
                _ => {
                    let half = u32::from(lanes.type_of(part).lanes) / 2;
                    let extension = if signed { Op::SExt } else { Op::ZExt };
                    let halves = [0, half].map(|first| lanes.slice(part, first, half));
                    halves.map(|half_part| lanes.cast(extension, ty.with_lanes(half), half_part)).into()
                }
            };
            self.parts = self.parts.iter().flat_map(widen).collect();
            self.range = self.range.times(2);
        }
    }

    /// Adds a constant to each lane, if that is needed for it to be a signed or an unsigned number.
    fn move_into(&mut self, lanes: &mut Lanes, bits: u32, signed: bool) {
        if !self.range.fits(bits, signed) {
            let bias = Range::full(bits, signed).low - self.range.low;
            for part in &mut self.parts {
                self.excess += bias * i128::from(lanes.type_of(*part).lanes);
                *part = lanes.op_with(Op::Add, *part, bias as i64);
            }
            self.range = self.range.shifted(bias);
        }
    }
}

fn pairwise(lanes: &mut Lanes, op: Op, sides: [NodeId; 2]) -> Vec<Operand> {
    let count = lanes.part_count(lanes.body.graph.ty(sides[0]));
    let part = |index| {
        let operands = sides.map(|side| {
            let part = lanes.value_part(side, index);
            let ty = lanes.type_of(part);
            if ty.bytes() < 16 { lanes.op(Op::Concat, &[part, Operand::int(ty, 0)]) } else { part }
        });
        lanes.op(op, &operands)
    };
    (0..count).map(part).collect()
}
