//! A carried value that does not depend on itself: its lanes are those of its next value, moved up by one.

use crate::context::{Context, Technique};
use crate::ir::{Op, Operand, Type, Var};
use crate::transform::vector::body::{Body, Cycle};
use crate::transform::vector::graph::NodeId;
use crate::transform::vector::lanes::Strategy;
use crate::transform::vector::lanes::{Lanes, REGISTER_BYTES};

pub const TECHNIQUE: Technique = Technique {
    name: "vector-previous",
    family: "vector",
    summary: "moves a value that one iteration hands to the next across by one lane",
};

struct Previous(Cycle);

pub fn recognize(body: &mut Body, open: &[Cycle], context: &Context) -> Option<Box<dyn Strategy>> {
    let is_fresh = |cycle: &&Cycle| !open.iter().any(|other| body.graph.depends_on(cycle.next, other.current));
    Some(Box::new(Previous(*open.iter().filter(|_| context.allows(&TECHNIQUE)).find(is_fresh)?)))
}

/// The last lane of `earlier`, and then all but the last of `later`.
fn slide(lanes: &mut Lanes, earlier: Operand, later: Operand) -> Operand {
    let ty = lanes.type_of(later);
    let size = ty.element().bytes() as usize;
    if ty.bytes() == REGISTER_BYTES && size >= 4 {
        let [entering, staying] =
            [earlier, later].map(|part| lanes.permute(part, |word| ((word + 8 - size / 4) % 8) as u64));
        let is_first = lanes.constants(ty.as_int(), |lane| if lane == 0 { u64::MAX } else { 0 });
        return lanes.op(Op::Select, &[is_first, entering, staying]);
    }
    let behind = if ty.bytes() == REGISTER_BYTES {
        let halves = [lanes.op(Op::HighHalf, &[earlier]), lanes.op(Op::LowHalf, &[later])];
        lanes.op(Op::Concat, &halves)
    } else {
        earlier
    };
    let entering = lanes.shuffle(behind, |byte| (byte % 16 < size).then(|| byte % 16 + 16 - size));
    let staying = lanes.shuffle(later, |byte| (byte % 16).checked_sub(size));
    let bytes = lanes.op(Op::Or, &[entering, staying]);
    lanes.cast(Op::Bitcast, ty, bytes)
}

impl Strategy for Previous {
    fn technique(&self) -> &'static Technique {
        &TECHNIQUE
    }

    fn describe(&self) -> String {
        "hands a value on from each lane to the next".to_owned()
    }

    fn carries(&self) -> Vec<Var> {
        vec![self.0.var]
    }

    fn supplies(&self) -> Vec<NodeId> {
        vec![self.0.current]
    }

    fn emit(&self, lanes: &mut Lanes) {
        let Cycle { var, current, next } = self.0;
        let ty = lanes.register(lanes.body.graph.ty(current));
        if ty.bytes() < 16 {
            return lanes.refuse("a value that is handed on fills too little of a register");
        }
        let initial = lanes.splat(lanes.initial(var));
        let (state, parts) = (lanes.state(initial), lanes.value(next));
        let earlier = std::iter::once(state).chain(parts.iter().copied());
        let moved: Vec<Operand> = earlier.zip(&parts).map(|(earlier, &later)| slide(lanes, earlier, later)).collect();
        lanes.define(current, moved);
        lanes.update(state, parts[parts.len() - 1]);
        let last = lanes.after().op(Op::Lane, &[state, Operand::int(Type::I32, i64::from(ty.lanes) - 1)]);
        lanes.leave(var, last);
    }
}
