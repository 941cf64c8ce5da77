//! The last resort for carried values: what feeds them is computed in vectors, and they take the lanes one by one.
//! A sum of floats keeps its order this way, which pays when its terms take a division or a square root.

use rustc_hash::FxHashMap;

use crate::context::{Context, Technique};
use crate::ir::{Operand, Var};
use crate::transform::vector::body::{Body, Cycle};
use crate::transform::vector::graph::NodeId;
use crate::transform::vector::lanes::Lanes;
use crate::transform::vector::lanes::Strategy;

pub const TECHNIQUE: Technique = Technique {
    name: "vector-in-order",
    family: "vector",
    summary: "computes the terms of an ordered reduction in vectors, and combines them one by one",
};

const MOST_LANES: u32 = 16;

struct Serial {
    cycles: Vec<Cycle>,
    /// What they take from the vectors.
    inputs: Vec<NodeId>,
}

pub fn recognize(body: &mut Body, open: &[Cycle], context: &Context) -> Option<Box<dyn Strategy>> {
    if open.is_empty() || !context.allows(&TECHNIQUE) || !body.is_private(open) {
        return None;
    }
    let graph = &body.graph;
    let mut chained: Vec<NodeId> = open.iter().map(|cycle| cycle.current).collect();
    for id in graph.reachable(open.iter().map(|cycle| cycle.next)) {
        if graph.children(id).iter().any(|child| chained.contains(child)) {
            chained.push(id);
        }
    }
    // A division in the chain takes all the time, however its terms are computed.
    if chained.iter().any(|&id| graph.operation(id).is_some_and(|(op, _)| op.is_division())) {
        return None;
    }
    let used = chained.iter().flat_map(|&id| graph.children(id)).copied().chain(open.iter().map(|cycle| cycle.next));
    let mut inputs: Vec<NodeId> = used.filter(|id| !chained.contains(id) && !graph.is_uniform(*id)).collect();
    inputs.sort_unstable();
    inputs.dedup();
    Some(Box::new(Serial { cycles: open.to_vec(), inputs }))
}

impl Strategy for Serial {
    fn technique(&self) -> &'static Technique {
        &TECHNIQUE
    }

    fn describe(&self) -> String {
        "combines the lanes in their order".to_owned()
    }

    fn carries(&self) -> Vec<Var> {
        self.cycles.iter().map(|cycle| cycle.var).collect()
    }

    fn emit(&self, lanes: &mut Lanes) {
        if lanes.count > MOST_LANES {
            return lanes.refuse("each iteration needs a value from the one before");
        }
        let states: Vec<Operand> = self.cycles.iter().map(|cycle| lanes.state(lanes.initial(cycle.var))).collect();
        let mut values = states.clone();
        for lane in 0..lanes.count {
            let mut known: FxHashMap<NodeId, Operand> =
                self.cycles.iter().map(|cycle| cycle.current).zip(values).collect();
            known.extend(self.inputs.iter().map(|&input| (input, lanes.extract(input, lane))));
            values = self.cycles.iter().map(|cycle| lanes.in_lane(cycle.next, lane, &mut known)).collect();
        }
        for ((cycle, state), value) in self.cycles.iter().zip(states).zip(values) {
            lanes.update(state, value);
            lanes.leave(cycle.var, state);
        }
    }
}
