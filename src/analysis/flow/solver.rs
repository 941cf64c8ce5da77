//! The worklist solver behind every dataflow analysis.

use std::collections::BTreeSet;

use crate::analysis::{Cfg, Structure};
use crate::ir::{BlockId, Edge, Function};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    Forward,
    Backward,
}

/// A statement. The index after a block's last instruction is its terminator.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Point {
    pub block: BlockId,
    pub index: usize,
}

impl Point {
    /// The statements of `block`, its terminator last.
    pub fn all_in(function: &Function, block: BlockId) -> impl DoubleEndedIterator<Item = Point> + use<> {
        (0..=function.blocks[block].insts.len()).map(move |index| Point { block, index })
    }
}

/// A monotone dataflow problem over one function.
pub trait Problem {
    type Fact: Clone + PartialEq;

    fn direction(&self) -> Direction;

    /// Where the search starts: empty for the least fixed point, and full for the greatest.
    fn initial(&self) -> Self::Fact;

    /// What holds at the entry, or for a backward problem after a block that has no successors.
    fn boundary(&self) -> Self::Fact;

    /// Whether what flows into a block also meets what flowed in before, for steps that are not quite monotone.
    fn accumulates(&self) -> bool {
        false
    }

    fn meet(&self, fact: &mut Self::Fact, other: &Self::Fact);

    /// Carries `fact` over a statement.
    fn step(&self, fact: &mut Self::Fact, point: Point);

    /// Carries `fact` over an edge, which assigns the parameters of its target.
    fn cross(&self, _fact: &mut Self::Fact, _edge: &Edge) {}
}

/// The fixed point of a problem. Blocks that cannot be reached keep the initial fact.
pub struct Solution<'f, P: Problem> {
    pub problem: P,
    function: &'f Function,
    /// By block: where the flow comes in, and where it goes out.
    inputs: Vec<P::Fact>,
    outputs: Vec<P::Fact>,
}

impl<'f, P: Problem> Solution<'f, P> {
    pub fn new(function: &'f Function, structure: &Structure, problem: P) -> Self {
        let cfg = &structure.cfg;
        let facts = vec![problem.initial(); function.blocks.len()];
        let mut solution = Solution { problem, function, inputs: facts.clone(), outputs: facts };
        let mut order = loops_together(structure);
        if !solution.is_forward() {
            order.reverse();
        }
        let mut ranks = vec![0; function.blocks.len()];
        for (rank, block) in order.iter().enumerate() {
            ranks[block.index()] = rank;
        }
        let mut pending: BTreeSet<usize> = (0..order.len()).collect();
        while let Some(rank) = pending.pop_first() {
            let block = order[rank];
            if !solution.update(block, cfg) {
                continue;
            }
            if solution.is_forward() {
                pending.extend(function.blocks[block].terminator.targets().map(|next| ranks[next.index()]));
            } else {
                pending.extend(cfg.predecessors(block).iter().map(|next| ranks[next.index()]));
            }
        }
        solution
    }

    /// What holds before the first statement of `block`.
    pub fn at_start(&self, block: BlockId) -> &P::Fact {
        if self.is_forward() { &self.inputs[block.index()] } else { &self.outputs[block.index()] }
    }

    /// What holds after its terminator.
    pub fn at_end(&self, block: BlockId) -> &P::Fact {
        if self.is_forward() { &self.outputs[block.index()] } else { &self.inputs[block.index()] }
    }

    /// What holds before each statement of `block`, and last what holds after its terminator.
    pub fn at_statements(&self, block: BlockId) -> Vec<P::Fact> {
        let mut facts = Vec::new();
        self.walk(block, |_, fact| facts.push(fact.clone()));
        facts.push(self.outputs[block.index()].clone());
        if !self.is_forward() {
            facts.reverse();
        }
        facts
    }

    /// Visits the statements of `block` in the direction of the flow, each with the fact that flows into it.
    pub fn walk(&self, block: BlockId, visit: impl FnMut(Point, &P::Fact)) {
        self.transfer(block, visit);
    }

    fn is_forward(&self) -> bool {
        self.problem.direction() == Direction::Forward
    }

    fn transfer(&self, block: BlockId, mut visit: impl FnMut(Point, &P::Fact)) -> P::Fact {
        let mut fact = self.inputs[block.index()].clone();
        let last = self.function.blocks[block].insts.len();
        for count in 0..=last {
            let point = Point { block, index: if self.is_forward() { count } else { last - count } };
            visit(point, &fact);
            self.problem.step(&mut fact, point);
        }
        fact
    }

    /// Recomputes the facts of `block`, and says whether its neighbours have to follow.
    fn update(&mut self, block: BlockId, cfg: &Cfg) -> bool {
        let edges_of = |block: BlockId| self.function.blocks[block].terminator.edges.iter();
        let mut input = None;
        let mut arrive = |source: BlockId, edge: &Edge| {
            let mut fact = self.outputs[source.index()].clone();
            self.problem.cross(&mut fact, edge);
            match &mut input {
                Some(input) => self.problem.meet(input, &fact),
                None => input = Some(fact),
            }
        };
        if self.is_forward() {
            for &source in cfg.predecessors(block) {
                edges_of(source).filter(|edge| edge.target == block).for_each(|edge| arrive(source, edge));
            }
        } else {
            edges_of(block).for_each(|edge| arrive(edge.target, edge));
        }
        let mut input = input.unwrap_or_else(|| self.problem.boundary());
        if self.problem.accumulates() {
            self.problem.meet(&mut input, &self.inputs[block.index()]);
        }
        self.inputs[block.index()] = input;
        let output = self.transfer(block, |_, _| {});
        let changed = output != self.outputs[block.index()];
        self.outputs[block.index()] = output;
        changed
    }
}

/// Reverse postorder with each loop in one piece, so that a loop settles before the flow moves on.
fn loops_together(Structure { cfg, loops, .. }: &Structure) -> Vec<BlockId> {
    let mut ranks = vec![0; cfg.block_count()];
    for (rank, block) in cfg.order().iter().enumerate() {
        ranks[block.index()] = rank;
    }
    let mut order = cfg.order().to_vec();
    order.sort_by_cached_key(|&block| {
        let inside_out = std::iter::once(block).chain(loops.around(block).map(|id| loops[id].header));
        let mut path: Vec<usize> = inside_out.map(|block| ranks[block.index()]).collect();
        path.reverse();
        path
    });
    order
}
