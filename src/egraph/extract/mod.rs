//! From a saturated graph back to a function: price the alternatives, choose, place, and emit.

mod emit;
mod menu;
mod place;
mod search;

use egg::Id;

pub use emit::emit;
pub use menu::{ItemId, Menu, Recipe, Want, Way};

use super::graph::Graph;
use super::node::{Label, Node};
use crate::ir::Op;

/// One program out of the many that a graph holds.
pub struct Extraction {
    pub menu: Menu,
    chosen: Vec<usize>,
    is_live: Vec<bool>,
    /// The items that the program needs, ingredients first.
    pub live: Vec<ItemId>,
}

impl Extraction {
    /// The cheapest program that the search finds, or the source's own terms unless it is to `improve` on them.
    pub fn new(menu: Menu, improve: bool) -> Extraction {
        let chosen = search::choose(&menu, improve);
        let mut is_live = vec![false; menu.items.len()];
        let mut live = Vec::new();
        let mut stack: Vec<(ItemId, bool)> = menu.roots.iter().rev().map(|&root| (root, false)).collect();
        while let Some((item, is_ready)) = stack.pop() {
            if is_ready {
                live.push(item);
            } else if !std::mem::replace(&mut is_live[item.index()], true) {
                stack.push((item, true));
                let ingredients = &menu.items[item].ways[chosen[item.index()]].ingredients;
                stack.extend(ingredients.iter().rev().map(|&ingredient| (ingredient, false)));
            }
        }
        Extraction { menu, chosen, is_live, live }
    }

    pub fn way(&self, item: ItemId) -> &Way {
        &self.menu.items[item].ways[self.chosen[item.index()]]
    }

    pub fn is_live(&self, item: ItemId) -> bool {
        self.is_live[item.index()]
    }

    /// The item for the value of a class, if any root could use it.
    pub fn item_of(&self, graph: &Graph, class: Id) -> Option<ItemId> {
        self.menu.index.get(&Want::Value(graph.find(class))).copied()
    }

    /// Whether it takes no instruction of its own.
    fn is_alias(&self, item: ItemId) -> bool {
        match &self.way(item).recipe {
            Recipe::Node(Node { label, .. }) => label.op().is_none() && !matches!(label, Label::Address(_)),
            recipe => *recipe == Recipe::Same,
        }
    }

    /// Whether it is a comparison of scalars, which the back end joins to a branch or a choice beside it.
    fn is_comparison(&self, item: ItemId) -> bool {
        matches!(&self.way(item).recipe, Recipe::Node(node) if !node.ty.is_vector() && node.label.op().is_some_and(Op::is_comparison))
    }
}
