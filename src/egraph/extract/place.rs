//! Decides in which blocks the chosen items are computed. Code motion is nothing more than this.
//!
//! An item goes where the source computed it, or else where it is used, and from there in front of every loop in
//! which it does not change.

use egg::Id;
use smallvec::SmallVec;

use super::Extraction;
use super::menu::{ItemId, Recipe, Want};
use crate::analysis::Structure;
use crate::egraph::graph::Graph;
use crate::egraph::skeleton::{Skeleton, floats};
use crate::ir::{BlockId, Type};

/// Blocks of which none dominates another, in the preorder of the dominator tree.
type Cover = SmallVec<[BlockId; 1]>;

pub struct Placement<'a> {
    structure: &'a Structure,
    /// Each block's position in the preorder.
    rank: Vec<usize>,
    places: Vec<Cover>,
    /// The items of each block, ingredients first.
    pub schedule: Vec<Vec<ItemId>>,
}

impl<'a> Placement<'a> {
    pub fn new(graph: &'a Graph, skeleton: &Skeleton, extraction: &Extraction) -> Placement<'a> {
        let (structure, menu, function) = (graph.structure(), &extraction.menu, &skeleton.function);
        let mut rank = vec![0; function.blocks.len()];
        structure.dominators.preorder().iter().enumerate().for_each(|(position, block)| rank[block.index()] = position);
        let (places, schedule) = (vec![Cover::new(); menu.items.len()], vec![Vec::new(); rank.len()]);
        let mut placement = Placement { structure, rank, places, schedule };

        let mut sites = vec![Cover::new(); menu.items.len()];
        for block in function.block_ids() {
            let results = function.blocks[block].insts.iter().filter(|inst| floats(inst)).map(|inst| inst.results[0]);
            for item in results.filter_map(|var| extraction.item_of(graph, skeleton.value(var)?)) {
                sites[item.index()].push(block);
            }
        }
        let mut demands = vec![Cover::new(); menu.items.len()];
        skeleton.all_roots().zip(&menu.roots).for_each(|((block, _), item)| demands[item.index()].push(block));

        for &item in extraction.live.iter().rev() {
            let (wanted, way) = (std::mem::take(&mut demands[item.index()]), extraction.way(item));
            if let Recipe::Counter(id) = way.recipe {
                demands[way.ingredients[0].index()].push(structure.loops[id].preheader());
                demands[way.ingredients[1].index()].push(structure.loops[id].latch());
                continue;
            }
            let places = match menu.items[item].want {
                Want::Value(class) if !extraction.is_alias(item) => {
                    let hoist = |block: BlockId| placement.hoisted(graph, skeleton, class, block);
                    let wanted = wanted.into_iter().map(hoist);
                    // A comparison is cheaper to repeat than to keep, and a next value is best made late.
                    let follows_use = graph.type_of(class) == Type::I1 || way.recipe == Recipe::Next;
                    let sites =
                        placement.cover(sites[item.index()].iter().filter(|_| !follows_use).map(|&site| hoist(site)));
                    let chosen = wanted.map(|block| placement.running_site(&sites, block).unwrap_or(block));
                    let repeats = extraction.is_comparison(item);
                    let places = if repeats { placement.sorted(chosen) } else { placement.cover(chosen) };
                    places.iter().for_each(|block| placement.schedule[block.index()].push(item));
                    placement.places[item.index()] = places.clone();
                    places
                }
                _ => wanted,
            };
            way.ingredients.iter().for_each(|ingredient| demands[ingredient.index()].extend_from_slice(&places));
        }
        placement.schedule.iter_mut().for_each(|items| items.reverse());
        placement
    }

    /// The block whose copy of `item` a use in `user` reads.
    pub fn place(&self, item: ItemId, user: BlockId) -> Option<BlockId> {
        let places = &self.places[item.index()];
        let before = places.partition_point(|block| self.rank[block.index()] <= self.rank[user.index()]);
        places[..before].iter().rev().copied().find(|&block| self.structure.dominators.dominates(block, user))
    }

    /// Whether `block` computes `item`.
    pub fn is_in(&self, item: ItemId, block: BlockId) -> bool {
        self.places[item.index()]
            .binary_search_by_key(&self.rank[block.index()], |place| self.rank[place.index()])
            .is_ok()
    }

    fn hoisted(&self, graph: &Graph, skeleton: &Skeleton, class: Id, block: BlockId) -> BlockId {
        let loops = &self.structure.loops;
        let is_cold = skeleton.function.blocks[block].cold && loops.headed_by(block).is_none();
        let outermost = loops.around(block).take_while(|&id| !is_cold && graph.is_invariant(class, id)).last();
        outermost.map_or(block, |id| loops[id].preheader())
    }

    fn sorted(&self, blocks: impl Iterator<Item = BlockId>) -> Cover {
        let mut blocks: Cover = blocks.collect();
        blocks.sort_unstable_by_key(|block| self.rank[block.index()]);
        blocks.dedup();
        blocks
    }

    fn cover(&self, blocks: impl Iterator<Item = BlockId>) -> Cover {
        let mut blocks = self.sorted(blocks);
        blocks.dedup_by(|&mut later, &mut earlier| self.structure.dominators.dominates(earlier, later));
        blocks
    }

    /// The site that dominates `user`, unless it lies in a loop that has ended there.
    fn running_site(&self, sites: &Cover, user: BlockId) -> Option<BlockId> {
        let Structure { dominators, loops, .. } = self.structure;
        let before = sites.partition_point(|site| self.rank[site.index()] <= self.rank[user.index()]);
        let site = *sites[..before].last()?;
        (dominators.dominates(site, user) && loops.innermost(site).is_none_or(|id| loops.contains(id, user)))
            .then_some(site)
    }
}
