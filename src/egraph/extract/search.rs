//! Chooses a way for each item, so that the items which the roots need cost little in all. Each is paid for once.
//!
//! That is NP-hard, and the same problem as mapping a circuit to gates, whose heuristics serve here. A *sweep* chooses
//! bottom-up, charging each user a share of what it uses. *Refining* then makes any single change that lowers the
//! exact total. No single change gives up an induction variable that several terms use, so each loop also gets
//! *trials*: a sweep in which some of its counters are free, which is kept if the total falls.

use petgraph::algo::kosaraju_scc;
use petgraph::graph::DiGraph;

use super::menu::{ItemId, Menu, Want, Way};

/// In a loop with more items than this, the choice of counters makes no difference that is worth its time.
const LARGEST_TRIED: usize = 10_000;
/// How many of a loop's counters get a trial.
const MOST_TRIALS: usize = 10;
/// A smaller gain is rounding.
const TOLERANCE: f64 = 1e-4;

/// The chosen way of each item.
pub fn choose(menu: &Menu, improve: bool) -> Vec<usize> {
    let mut search = Search::new(menu);
    if improve {
        let order = search.order.clone();
        search.sweep(&order, &[], false);
        let mut regions: Vec<Vec<ItemId>> = Vec::new();
        for item in order {
            let index = menu.items[item].level.map_or(0, |id| id.index() + 1);
            regions.resize(regions.len().max(index + 1), Vec::new());
            regions[index].push(item);
        }
        // An inner loop decides what it wants of the code around it.
        regions.iter().rev().for_each(|region| search.improve(region));
    }
    search.chosen
}

struct Search<'m> {
    menu: &'m Menu,
    /// Ingredients first, as far as cycles allow.
    order: Vec<ItemId>,
    /// A cycle of chosen ways would lie within one strongly connected component.
    component: Vec<usize>,
    /// They never form a cycle, even among items that nothing uses.
    chosen: Vec<usize>,
    uses: Vec<u32>,
    /// Among how many users a sweep divides an item's price.
    sharers: Vec<f64>,
    /// What the last sweep charged each user.
    share: Vec<f64>,
    /// The earlier choices, to undo a trial.
    journal: Vec<(ItemId, usize)>,
    /// When `reaches` last saw each item.
    seen: Vec<u32>,
    walks: u32,
    stack: Vec<ItemId>,
}

impl<'m> Search<'m> {
    /// Starts from the source's own terms.
    fn new(menu: &'m Menu) -> Search<'m> {
        let count = menu.items.len();
        let mut graph = DiGraph::<(), ()>::with_capacity(count, 4 * count);
        let nodes: Vec<_> = menu.items.iter().map(|_| graph.add_node(())).collect();
        for (item, &from) in menu.items.iter().zip(&nodes) {
            graph.extend_with_edges(
                item.ways.iter().flat_map(|way| &way.ingredients).map(|to| (from, nodes[to.index()])),
            );
        }
        let mut search = Search {
            menu,
            order: Vec::with_capacity(count),
            component: vec![0; count],
            chosen: vec![usize::MAX; count],
            uses: vec![0; count],
            sharers: Vec::new(),
            share: vec![0.0; count],
            journal: Vec::new(),
            seen: vec![0; count],
            walks: 0,
            stack: Vec::new(),
        };
        for (number, members) in kosaraju_scc(&graph).into_iter().enumerate() {
            members.iter().for_each(|member| search.component[member.index()] = number);
            search.ground(members.into_iter().map(|member| ItemId::new(member.index())).collect());
        }
        search.count(&menu.roots, 1);
        let shared = |(item, &uses): (&super::menu::Item, &u32)| {
            if matches!(item.want, Want::Counter(..)) { 1.0 } else { uses.max(1).into() }
        };
        search.sharers = menu.items.iter().zip(&search.uses).map(shared).collect();
        search
    }

    /// Gives each member of a component a way whose ingredients have theirs already, the source's where it can.
    fn ground(&mut self, mut waiting: Vec<ItemId>) {
        let mut only_source = true;
        while !waiting.is_empty() {
            let before = waiting.len();
            let mut is_first = true;
            waiting.retain(|&item| {
                let ways = &self.menu.items[item].ways;
                let insists = (only_source || !is_first) && ways.iter().any(|way| way.is_source);
                let ready = |way: &Way| way.ingredients.iter().all(|other| self.chosen[other.index()] != usize::MAX);
                let Some(way) = ways.iter().position(|way| (way.is_source || !insists) && ready(way)) else {
                    return true;
                };
                self.chosen[item.index()] = way;
                self.order.push(item);
                is_first = false;
                false
            });
            assert!(only_source || waiting.len() < before, "every class has a finite term at its home");
            only_source = waiting.len() < before;
        }
    }

    fn way(&self, item: ItemId) -> &'m Way {
        &self.menu.items[item].ways[self.chosen[item.index()]]
    }

    /// Adds a use to each of `items` or takes one away, and returns the change in the total.
    fn count(&mut self, items: &[ItemId], change: i32) -> f64 {
        let mut price = 0.0;
        self.stack.extend(items);
        while let Some(item) = self.stack.pop() {
            let before = self.uses[item.index()];
            self.uses[item.index()] = before.wrapping_add_signed(change);
            if before == 0 || self.uses[item.index()] == 0 {
                price += self.way(item).price;
                self.stack.extend(&self.way(item).ingredients);
            }
        }
        price * f64::from(change)
    }

    /// Whether choosing `way` would make `item` depend on itself.
    fn reaches(&mut self, way: &Way, item: ItemId) -> bool {
        self.walks += 1;
        self.stack.extend(&way.ingredients);
        while let Some(next) = self.stack.pop() {
            if next == item {
                self.stack.clear();
                return true;
            }
            let is_near = self.component[next.index()] == self.component[item.index()];
            if is_near && std::mem::replace(&mut self.seen[next.index()], self.walks) != self.walks {
                self.stack.extend(&self.way(next).ingredients);
            }
        }
        false
    }

    /// Changes a choice, and returns the change in the total.
    fn switch(&mut self, item: ItemId, way: usize) -> f64 {
        let old = self.way(item);
        self.journal.push((item, std::mem::replace(&mut self.chosen[item.index()], way)));
        if self.uses[item.index()] == 0 {
            return 0.0;
        }
        let new = self.way(item);
        new.price - old.price + self.count(&new.ingredients, 1) + self.count(&old.ingredients, -1)
    }

    fn undo(&mut self, length: usize) {
        for (item, way) in self.journal.split_off(length).into_iter().rev() {
            self.switch(item, way);
        }
        self.journal.truncate(length);
    }

    /// Chooses for each item the way whose own price and shares are least, with the `free` items at no charge.
    ///
    /// Unless `all` are to be chosen anew, the items in use keep their ways and are free too.
    fn sweep(&mut self, items: &[ItemId], free: &[ItemId], all: bool) -> f64 {
        let mut change = 0.0;
        let mut offers: Vec<(f64, usize)> = Vec::new();
        items.iter().for_each(|item| self.share[item.index()] = f64::MAX / 64.0);
        // The second pass sees the shares that cycles hid from the first.
        for &item in items.iter().chain(items) {
            if !all && self.uses[item.index()] > 0 {
                self.share[item.index()] = 0.0;
                continue;
            }
            let ways = &self.menu.items[item].ways;
            let charge =
                |way: &Way| way.price + way.ingredients.iter().map(|other| self.share[other.index()]).sum::<f64>();
            offers.clear();
            offers.extend(ways.iter().map(charge).zip(0..));
            offers.sort_by(|a, b| a.0.total_cmp(&b.0));
            let present = self.chosen[item.index()];
            let best = offers.iter().find(|offer| offer.1 == present || !self.reaches(&ways[offer.1], item));
            let &(price, way) = best.expect("the present way is on offer");
            if way != present {
                change += self.switch(item, way);
            }
            self.share[item.index()] = if free.contains(&item) { 0.0 } else { price / self.sharers[item.index()] };
        }
        change
    }

    fn refine(&mut self, items: &[ItemId]) -> f64 {
        let mut change = 0.0;
        self.sweep(items, &[], false);
        for &item in items.iter().rev() {
            for (index, way) in self.menu.items[item].ways.iter().enumerate() {
                if self.uses[item.index()] == 0 || index == self.chosen[item.index()] || self.reaches(way, item) {
                    continue;
                }
                let (length, difference) = (self.journal.len(), self.switch(item, index));
                if difference < -TOLERANCE {
                    change += difference;
                } else {
                    self.undo(length);
                }
            }
        }
        change
    }

    /// Says whether the trial was kept.
    fn trial(&mut self, items: &[ItemId], free: &[ItemId]) -> bool {
        self.journal.clear();
        let gains = self.sweep(items, free, true) + self.refine(items) < -TOLERANCE;
        if !gains {
            self.undo(0);
        }
        gains
    }

    /// Improves the items of one loop.
    fn improve(&mut self, items: &[ItemId]) {
        self.refine(items);
        self.trial(items, &[]);
        if items.len() > LARGEST_TRIED {
            return;
        }
        let candidates = self.promising_counters(items);
        let mut best: Vec<ItemId> = Vec::new();
        for &counter in &candidates {
            if self.trial(items, &[counter]) {
                best = vec![counter];
            }
        }
        // A loop with two strides wants a counter for each.
        for &counter in &candidates {
            let in_use = items.iter().filter(|&&item| self.is_counter(item) && self.uses[item.index()] > 0).count();
            if in_use > best.len() + 1 && !best.contains(&counter) {
                best.push(counter);
                if !self.trial(items, &best) {
                    best.pop();
                }
            }
        }
        self.refine(items);
    }

    fn is_counter(&self, item: ItemId) -> bool {
        matches!(self.menu.items[item].want, Want::Counter(..))
    }

    /// The counters that the most ways could use, directly or through their classes.
    fn promising_counters(&mut self, items: &[ItemId]) -> Vec<ItemId> {
        let mut demand: rustc_hash::FxHashMap<ItemId, usize> = items.iter().map(|&item| (item, 0)).collect();
        let ways = |item: &ItemId| &self.menu.items[*item].ways;
        for ingredient in items.iter().flat_map(ways).flat_map(|way| &way.ingredients) {
            let behind =
                ways(ingredient).iter().flat_map(|way| &way.ingredients).filter(|&&item| self.is_counter(item));
            for &counter in behind {
                demand.entry(counter).and_modify(|count| *count += 1);
            }
        }
        let mut counters: Vec<ItemId> = items.iter().copied().filter(|item| demand[item] > 1).collect();
        counters.sort_by_key(|counter| std::cmp::Reverse(demand[counter]));
        counters.truncate(MOST_TRIALS);
        counters
    }
}
