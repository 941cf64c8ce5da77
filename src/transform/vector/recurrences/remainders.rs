//! The remainder of 64 bits by an invariant `d` of 32, as in a modular product, from products of 32 bits alone.
//!
//! With `c = 2^32 mod d`, the dividend `high * 2^32 + low` is congruent to `high * c + low`, whose quotient fits in 32
//! bits. The reciprocals of `c / d` and `1 / d` give that quotient, at most 2 too small.

use crate::context::{Context, Technique};
use crate::ir::{Op, Operand, Type, Var};
use crate::transform::vector::body::{Body, Cycle};
use crate::transform::vector::graph::{Graph, NodeId};
use crate::transform::vector::lanes::Lanes;
use crate::transform::vector::lanes::Strategy;

pub const TECHNIQUE: Technique = Technique {
    name: "remainder-lanes",
    family: "divisors",
    summary: "reduces 64-bit lanes by an invariant modulus of 32 bits",
};

const LOW_HALF: i64 = 0xffff_ffff;

struct Remainder {
    node: NodeId,
    dividend: NodeId,
    divisor: NodeId,
    signed: bool,
}

/// Each after those that it is computed from.
struct Remainders(Vec<Remainder>);

impl Remainder {
    fn of(graph: &Graph, node: NodeId) -> Option<Remainder> {
        let (op @ (Op::URem | Op::SRem), &[dividend, divisor]) = graph.operation(node)? else { return None };
        let signed = op == Op::SRem;
        let is_narrow = |id: NodeId| graph.fits(id, 32, false) || (signed && graph.fits(id, 32, true));
        let shifts = graph.constant(divisor).is_some_and(|it| it.bits.is_power_of_two());
        let is_wide = graph.ty(node) == Type::I64 && !graph.is_uniform(dividend) && !is_narrow(dividend);
        (is_wide && graph.is_uniform(divisor) && is_narrow(divisor) && !shifts).then_some(Remainder {
            node,
            dividend,
            divisor,
            signed,
        })
    }

    fn emit(&self, lanes: &mut Lanes) {
        let mut divisor = lanes.uniform(self.divisor);
        let mut builder = lanes.before();
        if self.signed {
            divisor = builder.op(Op::Abs, &[divisor]);
        }
        let divisor = builder.op_with(Op::UMax, divisor, 1);
        let unit = builder.op(Op::UDiv, &[Operand::int(Type::I64, LOW_HALF), divisor]);
        let carry = builder.op(Op::URem, &[Operand::int(Type::I64, 1 << 32), divisor]);
        let raised = builder.op_with(Op::Shl, carry, 32);
        let carry_unit = builder.op(Op::UDiv, &[raised, divisor]);
        let [divisor, unit, carry, carry_unit] = [divisor, unit, carry, carry_unit].map(|scalar| lanes.splat(scalar));

        let is_signed = self.signed && lanes.body.graph.range(self.dividend, true).low < 0;
        let dividends = lanes.value(self.dividend);
        let reduce = |dividend: Operand| {
            let zero = Operand::int(lanes.type_of(dividend), 0);
            let sign = if is_signed { lanes.op(Op::Slt, &[dividend, zero]) } else { zero };
            let signed = |lanes: &mut Lanes, value: Operand| {
                let flipped = lanes.op(Op::Xor, &[value, sign]);
                lanes.op(Op::Sub, &[flipped, sign])
            };
            let whole = signed(lanes, dividend);
            let (high, low) = (lanes.op_with(Op::LShr, whole, 32), lanes.op_with(Op::And, whole, LOW_HALF));
            let [from_high, from_low, folded] =
                [[high, carry_unit], [whole, unit], [high, carry]].map(|factors| lanes.op(Op::UMulLow, &factors));
            let (scaled, folded) = (lanes.op(Op::Add, &[from_high, from_low]), lanes.op(Op::Add, &[folded, low]));
            let quotient = lanes.op_with(Op::LShr, scaled, 32);
            let multiple = lanes.op(Op::UMulLow, &[quotient, divisor]);
            let mut rest = lanes.op(Op::Sub, &[folded, multiple]);
            for _ in 0..2 {
                let is_less = lanes.op(Op::Slt, &[rest, divisor]);
                let excess = lanes.op(Op::Select, &[is_less, zero, divisor]);
                rest = lanes.op(Op::Sub, &[rest, excess]);
            }
            signed(lanes, rest)
        };
        let parts: Vec<Operand> = dividends.into_iter().map(reduce).collect();
        lanes.define(self.node, parts);
    }
}

pub fn recognize(body: &mut Body, _: &[Cycle], context: &Context) -> Option<Box<dyn Strategy>> {
    let graph = &body.graph;
    let found: Vec<Remainder> =
        graph.reachable(body.roots(&[])).into_iter().filter_map(|node| Remainder::of(graph, node)).collect();
    // The strategy of a cycle might be asked for a dividend while it waits for a remainder.
    let is_free = |it: &Remainder| !body.cycles.iter().any(|cycle| graph.depends_on(it.node, cycle.current));
    (context.allows(&TECHNIQUE) && !found.is_empty() && found.iter().all(is_free))
        .then(|| Box::new(Remainders(found)) as _)
}

impl Strategy for Remainders {
    fn technique(&self) -> &'static Technique {
        &TECHNIQUE
    }

    fn describe(&self) -> String {
        "takes 64-bit remainders by reciprocals of 32 bits".to_owned()
    }

    fn carries(&self) -> Vec<Var> {
        Vec::new()
    }

    fn supplies(&self) -> Vec<NodeId> {
        self.0.iter().map(|remainder| remainder.node).collect()
    }

    fn least_iterations(&self) -> u32 {
        super::BREAK_EVEN
    }

    fn emit(&self, lanes: &mut Lanes) {
        self.0.iter().for_each(|remainder| remainder.emit(lanes));
    }
}
