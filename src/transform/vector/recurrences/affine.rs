//! Reads a group of cycles as `x' = A x + sum of u * d`, with `A` and each `u` invariant and the `d` free to vary.

use crate::ir::{Op, Operand, Type};
use crate::transform::recurrence::matrix::Matrix;
use crate::transform::vector::body::Cycle;
use crate::transform::vector::graph::{Graph, NodeId};
use crate::transform::vector::lanes::Lanes;

const LARGEST_GROUP: usize = 4;
/// How many nodes the reading of one group may visit.
const BUDGET: u32 = 400;

/// A node that does not depend on the group, and what it is multiplied by on its way into each cycle.
pub struct Feed {
    pub node: NodeId,
    pub weights: Vec<NodeId>,
}

pub struct Affine {
    pub cycles: Vec<Cycle>,
    pub ty: Type,
    /// The low bits that each iteration keeps.
    pub mask: u64,
    pub rows: Vec<Vec<NodeId>>,
    /// The invariant terms are the weights of the node 1.
    pub feeds: Vec<Feed>,
}

/// Nodes with their invariant coefficients.
type Sum = Vec<(NodeId, NodeId)>;

/// `first`, and the cycles among `open` that are `linked` to it, directly or not.
pub fn group(first: Cycle, open: &[Cycle], linked: impl Fn(Cycle, Cycle) -> bool) -> Vec<Cycle> {
    let mut group = vec![first];
    while let Some(&more) = open.iter().find(|&it| !group.contains(it) && group.iter().any(|&known| linked(known, *it)))
    {
        group.push(more);
    }
    group
}

/// The ones that end a constant, if they are all its ones.
fn low_mask(graph: &Graph, node: NodeId) -> Option<(NodeId, u64)> {
    let (op, &[whole, constant]) = graph.operation(node)? else { return None };
    let mask = match op {
        Op::And => graph.constant(constant)?.bits,
        Op::URem => graph.constant(constant)?.bits.checked_sub(1)?,
        _ => return None,
    };
    (mask != 0 && mask & mask.wrapping_add(1) == 0).then_some((whole, mask))
}

fn kept_bits(graph: &Graph, node: NodeId) -> u64 {
    let own = graph.ty(node).mask();
    match graph.operation(node) {
        Some((Op::Trunc | Op::ZExt, &[inner])) => own & kept_bits(graph, inner),
        _ => low_mask(graph, node).map_or(own, |(_, mask)| mask),
    }
}

impl Affine {
    pub fn of(graph: &mut Graph, cycles: Vec<Cycle>) -> Option<Affine> {
        let (ty, mask) = (graph.ty(cycles[0].current), kept_bits(graph, cycles[0].next));
        let is_alike = |cycle: &Cycle| graph.ty(cycle.current) == ty && kept_bits(graph, cycle.next) == mask;
        if ty.is_float() || ty == Type::I1 || cycles.len() > LARGEST_GROUP || !cycles.iter().all(is_alike) {
            return None;
        }
        let zeros = vec![graph.int(ty, 0); cycles.len()];
        let mut affine = Affine { ty, mask, rows: vec![zeros.clone(); cycles.len()], feeds: Vec::new(), cycles };
        let mut budget = BUDGET;
        for row in 0..zeros.len() {
            for (node, coefficient) in affine.read(graph, affine.cycles[row].next, &mut budget)? {
                let entry = match affine.cycles.iter().position(|cycle| cycle.current == node) {
                    Some(column) => &mut affine.rows[row][column],
                    None => {
                        if affine.feeds.iter().all(|feed| feed.node != node) {
                            affine.feeds.push(Feed { node, weights: zeros.clone() });
                        }
                        &mut affine.feeds.iter_mut().find(|feed| feed.node == node)?.weights[row]
                    }
                };
                *entry = graph.op(Op::Add, &[*entry, coefficient]);
            }
        }
        Some(affine)
    }

    fn read(&self, graph: &mut Graph, node: NodeId, budget: &mut u32) -> Option<Sum> {
        *budget = budget.checked_sub(1)?;
        let one = graph.int(self.ty, 1);
        if graph.ty(node).is_float() || graph.ty(node).mask() < self.mask {
            return None;
        }
        let is_leaf = |cycle: &Cycle| cycle.current == node || !graph.depends_on(node, cycle.current);
        if self.cycles.iter().all(is_leaf) {
            let leaf = graph.resize(node, self.ty, false);
            return Some(vec![if graph.is_uniform(leaf) { (one, leaf) } else { (leaf, one) }]);
        }
        if let Some((whole, _)) = low_mask(graph, node).filter(|&(_, mask)| mask >= self.mask) {
            return self.read(graph, whole, budget);
        }
        let minus = graph.int(self.ty, -1);
        let (op, operands) = graph.operation(node).map(|(op, operands)| (op, operands.to_vec()))?;
        let parts = match (op, &operands[..]) {
            (Op::Trunc | Op::ZExt | Op::SExt, &[a]) => vec![(a, one)],
            (Op::Add, &[a, b]) => vec![(a, one), (b, one)],
            (Op::Sub, &[a, b]) => vec![(a, one), (b, minus)],
            (Op::Neg, &[a]) => vec![(a, minus)],
            (Op::Not, &[a]) => vec![(a, minus), (one, minus)],
            (Op::Mul, &[a, b]) if graph.is_uniform(b) => vec![(a, graph.resize(b, self.ty, false))],
            (Op::Shl, &[a, b]) => {
                let amount = graph.constant(b)?.bits % u64::from(graph.ty(a).bits());
                vec![(a, graph.int(self.ty, 1 << amount))]
            }
            _ => return None,
        };
        let mut sum = Sum::new();
        for (part, factor) in parts {
            let terms = self.read(graph, part, budget)?;
            sum.extend(terms.into_iter().map(|(leaf, coefficient)| (leaf, graph.op(Op::Mul, &[coefficient, factor]))));
        }
        Some(sum)
    }

    /// For a lone cycle: all that is added to it, as one node.
    pub fn sole_feed(&self, graph: &mut Graph) -> NodeId {
        self.feeds.iter().fold(graph.int(self.ty, 0), |sum, feed| {
            let term = graph.op(Op::Mul, &[feed.node, feed.weights[0]]);
            graph.op(Op::Add, &[sum, term])
        })
    }

    pub fn is_masked(&self) -> bool {
        self.mask != self.ty.mask()
    }

    /// `A`, in front of the loop.
    pub fn matrix(&self, lanes: &mut Lanes) -> Matrix {
        Matrix(self.rows.iter().map(|row| scalars(lanes, row)).collect())
    }

    pub fn initials(&self, lanes: &Lanes) -> Vec<Operand> {
        self.cycles.iter().map(|cycle| lanes.initial(cycle.var)).collect()
    }
}

/// Invariant nodes, in front of the loop.
pub fn scalars(lanes: &mut Lanes, nodes: &[NodeId]) -> Vec<Operand> {
    nodes.iter().map(|&node| lanes.uniform(node)).collect()
}

/// In front of the loop, registers whose lane `l` holds `vector` after `exponent(l)` steps. `powers` are the
/// `doublings` of the step.
pub fn stagger(
    lanes: &mut Lanes,
    powers: &[Matrix],
    vector: &[Operand],
    exponent: impl Fn(usize) -> usize,
) -> Vec<Operand> {
    let ty = lanes.register(lanes.type_of(vector[0]));
    let mut registers: Vec<Operand> = vector.iter().map(|&scalar| lanes.splat(scalar)).collect();
    for (bit, power) in powers.iter().enumerate() {
        let takes = lanes.constants(ty, |lane| (exponent(lane) as u64 >> bit & 1).wrapping_neg());
        let mut builder = lanes.before();
        let stepped = power.apply(&mut builder, &registers);
        for (register, stepped) in registers.iter_mut().zip(stepped).filter(|(old, new)| *old != new) {
            *register = builder.op(Op::Select, &[takes, stepped, *register]);
        }
    }
    registers
}
