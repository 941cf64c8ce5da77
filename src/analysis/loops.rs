//! Natural loops and how they nest. A cycle with two entries is not one.

use super::{Cfg, Dominators};
use crate::ir::{BlockId, Edge, Function, Loc, LoopMark, Operand, Role, Var, id};

id!(LoopId => Loop);

/// Edge number `index` of the terminator of `from`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct EdgeId {
    pub from: BlockId,
    pub index: usize,
}

impl EdgeId {
    pub fn get(self, function: &Function) -> &Edge {
        &function.blocks[self.from].terminator.edges[self.index]
    }

    pub fn get_mut(self, function: &mut Function) -> &mut Edge {
        &mut function.blocks[self.from].terminator.edges[self.index]
    }
}

#[derive(Clone, Debug)]
pub struct Loop {
    pub header: BlockId,
    /// In reverse postorder, those of inner loops included.
    pub blocks: Vec<BlockId>,
    /// The edges into the header from outside. Canonical form has one, a plain jump.
    pub entries: Vec<EdgeId>,
    /// Canonical form has one.
    pub back_edges: Vec<EdgeId>,
    pub exits: Vec<EdgeId>,
    pub parent: Option<LoopId>,
    pub children: Vec<LoopId>,
    /// 1 for an outermost loop.
    pub depth: u32,
}

/// A parameter of a loop's header, with its values on entry and for the next iteration.
#[derive(Clone, Copy, Debug)]
pub struct Carried {
    pub var: Var,
    pub initial: Operand,
    pub next: Operand,
}

/// These need canonical form.
impl Loop {
    pub fn preheader(&self) -> BlockId {
        self.entries[0].from
    }

    pub fn latch(&self) -> BlockId {
        self.back_edges[0].from
    }

    pub fn carried(&self, function: &Function) -> Vec<Carried> {
        let (entry, back) = (self.entries[0].get(function), self.back_edges[0].get(function));
        let values = entry.arguments.iter().zip(&back.arguments);
        let params = function.blocks[self.header].params.iter();
        params.zip(values).map(|(&var, (&initial, &next))| Carried { var, initial, next }).collect()
    }

    pub fn mark(&self, function: &Function) -> LoopMark {
        let header = &function.blocks[self.header];
        header.mark.unwrap_or_else(|| {
            let loc: Loc = header.insts.first().map_or(header.terminator.loc, |inst| inst.loc);
            LoopMark { loc, role: Role::Main, iterations: 1, apart: false }
        })
    }
}

pub struct Loops {
    /// Each after the loops that contain it.
    loops: Vec<Loop>,
    innermost: Vec<Option<LoopId>>,
}

impl Loops {
    pub fn new(cfg: &Cfg, dominators: &Dominators) -> Loops {
        let is_header =
            |&&block: &&BlockId| cfg.predecessors(block).iter().any(|&from| dominators.dominates(block, from));
        let empty = |&header: &BlockId| Loop {
            header,
            blocks: Vec::new(),
            entries: Vec::new(),
            back_edges: Vec::new(),
            exits: Vec::new(),
            parent: None,
            children: Vec::new(),
            depth: 1,
        };
        let loops = cfg.order().iter().filter(is_header).map(empty).collect();
        let mut forest = Loops { loops, innermost: vec![None; cfg.block_count()] };
        for id in forest.ids().rev() {
            forest.claim_blocks(id, cfg, dominators);
        }
        for id in forest.ids() {
            if let Some(parent) = forest[id].parent {
                forest.loops[id].depth = forest[parent].depth + 1;
                forest.loops[parent].children.push(id);
            }
        }
        for &block in cfg.order() {
            forest.record(block, cfg);
        }
        forest
    }

    /// Walks back from the back edges, stepping over the inner loops, which have claimed theirs.
    fn claim_blocks(&mut self, id: LoopId, cfg: &Cfg, dominators: &Dominators) {
        let header = self[id].header;
        self.innermost[header.index()] = Some(id);
        let mut work: Vec<BlockId> =
            cfg.predecessors(header).iter().copied().filter(|&from| dominators.dominates(header, from)).collect();
        while let Some(block) = work.pop() {
            match self.around(block).last() {
                None => {
                    self.innermost[block.index()] = Some(id);
                    work.extend(cfg.predecessors(block));
                }
                Some(inner) if inner != id => {
                    self.loops[inner].parent = Some(id);
                    work.extend(cfg.predecessors(self[inner].header));
                }
                Some(_) => {}
            }
        }
    }

    /// Adds `block` and its edges to the lists of the loops that they belong to.
    fn record(&mut self, block: BlockId, cfg: &Cfg) {
        let around: Vec<LoopId> = self.around(block).collect();
        for &id in &around {
            self.loops[id].blocks.push(block);
        }
        for (index, &target) in cfg.successors(block).iter().enumerate() {
            let edge = EdgeId { from: block, index };
            match self.headed_by(target) {
                Some(id) if around.contains(&id) => self.loops[id].back_edges.push(edge),
                Some(id) => self.loops[id].entries.push(edge),
                None => {}
            }
            for &id in &around {
                if self.contains(id, target) {
                    break;
                }
                self.loops[id].exits.push(edge);
            }
        }
    }

    /// Outer loops before the loops in them.
    pub fn ids(&self) -> impl DoubleEndedIterator<Item = LoopId> + ExactSizeIterator + use<> {
        (0..self.loops.len()).map(LoopId::new)
    }

    pub fn innermost(&self, block: BlockId) -> Option<LoopId> {
        self.innermost[block.index()]
    }

    pub fn headed_by(&self, block: BlockId) -> Option<LoopId> {
        self.innermost(block).filter(|&id| self[id].header == block)
    }

    /// The loops that contain `block`, from the inside out.
    pub fn around(&self, block: BlockId) -> impl Iterator<Item = LoopId> + '_ {
        std::iter::successors(self.innermost(block), |&id| self[id].parent)
    }

    pub fn depth(&self, block: BlockId) -> u32 {
        self.innermost(block).map_or(0, |id| self[id].depth)
    }

    pub fn contains(&self, id: LoopId, block: BlockId) -> bool {
        self.around(block).any(|around| around == id)
    }

    /// Whether `inner` is `outer` or lies in it.
    pub fn encloses(&self, outer: LoopId, inner: LoopId) -> bool {
        self.contains(outer, self[inner].header)
    }
}

impl std::ops::Index<LoopId> for Loops {
    type Output = Loop;

    fn index(&self, id: LoopId) -> &Loop {
        &self.loops[id]
    }
}
