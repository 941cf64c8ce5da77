//! Classes as linear combinations, modulo 2^width.

use egg::Id;
use rustc_hash::FxHashMap;
use smallvec::{SmallVec, smallvec};

use crate::analysis::LoopId;
use crate::egraph::graph::Graph;
use crate::egraph::node::{Label, Node};
use crate::ir::{Const, Op, Type};

/// A longer sum is not looked into, which keeps the work on a chain of additions linear.
const MOST_TERMS: usize = 8;

/// The number of finished iterations of `counter` times `value`. What is absent counts as 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Product {
    pub counter: Option<LoopId>,
    pub value: Option<Id>,
}

const ONE: Product = Product { counter: None, value: None };

/// Products in order, each with a coefficient that is not zero.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Sum {
    pub ty: Type,
    terms: SmallVec<[(Product, i64); 4]>,
}

impl Sum {
    fn new(ty: Type, terms: impl IntoIterator<Item = (Product, i64)>) -> Sum {
        let mut terms: SmallVec<[(Product, i64); 4]> = terms.into_iter().collect();
        terms.sort_unstable();
        let total = |like: &[(Product, i64)]| like.iter().fold(0, |total: i64, term| total.wrapping_add(term.1));
        let collected = terms.chunk_by(|a, b| a.0 == b.0).map(|like| (like[0].0, Const::int(ty, total(like)).signed()));
        Sum { ty, terms: collected.filter(|term| term.1 != 0).collect() }
    }

    pub fn len(&self) -> usize {
        self.terms.len()
    }

    /// `self + factor * other`
    pub fn plus(&self, factor: i64, other: &Sum) -> Sum {
        let scaled = other.terms.iter().map(|&(product, coefficient)| (product, coefficient.wrapping_mul(factor)));
        Sum::new(self.ty, self.terms.iter().copied().chain(scaled))
    }

    pub fn only(&self, keep: impl Fn(Product) -> bool) -> Sum {
        Sum { ty: self.ty, terms: self.terms.iter().copied().filter(|term| keep(term.0)).collect() }
    }

    pub fn constant(&self) -> i64 {
        self.terms.first().filter(|term| term.0 == ONE).map_or(0, |term| term.1)
    }

    pub fn without_constant(&self) -> Sum {
        self.only(|product| product != ONE)
    }

    /// What each iteration of the loop adds to it, as far as its counter goes.
    pub fn step(&self, id: LoopId) -> Sum {
        let stepping = self.terms.iter().filter(|term| term.0.counter == Some(id));
        Sum::new(self.ty, stepping.map(|&(product, coefficient)| (Product { counter: None, ..product }, coefficient)))
    }

    /// The constant that takes `divisor` to it.
    pub fn ratio(&self, divisor: &Sum) -> Option<i64> {
        let ratio = self.terms.first()?.1.checked_div(divisor.terms.first()?.1)?;
        self.plus(ratio.wrapping_neg(), divisor).terms.is_empty().then_some(ratio)
    }

    /// Adds a term for it, in which each partial sum can be computed as early as possible.
    ///
    /// The constant is added last if `constant_last`, else before the part that changes most often.
    pub fn build(&self, graph: &mut Graph, constant_last: bool) -> Option<Id> {
        let mut parts: SmallVec<[(Id, i64); 4]> = smallvec![];
        for group in self.terms.chunk_by(|a, b| a.0.counter == b.0.counter) {
            if let Some(id) = group[0].0.counter {
                let step = self.step(id).build(graph, true)?;
                let zero = graph.add_constant(Const::int(self.ty, 0));
                parts.push((graph.add(Label::Rec(id), self.ty, &[zero, step])?, 1));
            } else {
                parts.extend(group.iter().filter_map(|&(product, coefficient)| Some((product.value?, coefficient))));
            }
        }
        let depth = |id: Id| graph.structure().loops.depth(graph.home(id).block);
        parts.sort_by_key(|&(id, coefficient)| (depth(id), coefficient == -1, graph.home(id), graph.find(id)));
        let outer = parts.iter().filter(|part| depth(part.0) < depth(parts[parts.len() - 1].0)).count();
        if self.constant() != 0 || parts.is_empty() {
            let constant = graph.add_constant(Const::int(self.ty, self.constant()));
            parts.insert(if constant_last || outer == 0 { parts.len() } else { outer }, (constant, 1));
        }
        let first = scaled(graph, parts[0].0, parts[0].1)?;
        parts[1..].iter().try_fold(first, |total, &(value, coefficient)| add_scaled(graph, total, value, coefficient))
    }
}

fn scaled(graph: &mut Graph, value: Id, factor: i64) -> Option<Id> {
    let constant = graph.add_constant(Const::int(graph.type_of(value), factor));
    graph.add_op(Op::Mul, &[value, constant])
}

/// `total + factor * value`
pub fn add_scaled(graph: &mut Graph, total: Id, value: Id, factor: i64) -> Option<Id> {
    let (op, factor) = if factor < 0 { (Op::Sub, factor.wrapping_neg()) } else { (Op::Add, factor) };
    let term = scaled(graph, value, factor)?;
    graph.add_op(op, &[total, term])
}

/// Remembers the sums that it has worked out.
#[derive(Default)]
pub struct Sums(FxHashMap<Id, Sum>);

impl Sums {
    pub fn of(&mut self, graph: &Graph, class: Id) -> Sum {
        let (class, ty) = (graph.find(class), graph.type_of(class));
        if let Some(constant) = graph.constant(class) {
            return Sum::new(ty, [(ONE, constant.signed())]);
        }
        if let Some(sum) = self.0.get(&class) {
            return sum.clone();
        }
        // The class stands for itself, should the search come back to it.
        let itself = Sum::new(ty, [(Product { counter: None, value: Some(class) }, 1)]);
        self.0.insert(class, itself.clone());
        let nodes = graph.nodes(class).iter();
        let height = |id: Id| graph.classes[id].data.height;
        let recurrences = nodes.clone().filter(|node| matches!(node.label, Label::Rec(_)));
        let shallowest = nodes.filter(|node| node.operands.iter().all(|&operand| height(operand) < height(class)));
        let sum = recurrences.chain(shallowest).find_map(|node| self.of_node(graph, node));
        let sum = sum.filter(|sum| sum.len() <= MOST_TERMS).unwrap_or(itself);
        self.0.insert(class, sum.clone());
        sum
    }

    fn of_node(&mut self, graph: &Graph, node: &Node) -> Option<Sum> {
        let zero = Sum::new(node.ty, []);
        let (&a, &b) = node.operands.first().zip(node.operands.last())?;
        let factor = |id: Id| graph.constant(id).map(Const::signed);
        Some(match node.label {
            Label::Op(Op::Add) => self.of(graph, a).plus(1, &self.of(graph, b)),
            Label::Op(Op::Sub) => self.of(graph, a).plus(-1, &self.of(graph, b)),
            Label::Op(Op::Neg) => zero.plus(-1, &self.of(graph, a)),
            Label::Op(Op::Shl) => zero.plus(1 << (factor(b)? as u32 % node.ty.bits()), &self.of(graph, a)),
            Label::Op(Op::Mul) => {
                let (value, factor) = node.either_way(Op::Mul).find_map(|[a, b]| Some((a, factor(b)?)))?;
                zero.plus(factor, &self.of(graph, value))
            }
            Label::Rec(id) if graph.is_invariant(b, id) => {
                let mut step = self.of(graph, b);
                if step.terms.iter().any(|term| term.0.counter.is_some()) {
                    step.terms = smallvec![(Product { counter: None, value: Some(graph.find(b)) }, 1)];
                }
                step.terms.iter_mut().for_each(|term| term.0.counter = Some(id));
                self.of(graph, a).plus(1, &step)
            }
            _ => return None,
        })
    }
}
