//! Which classes a round has to look at: those that the program needs, and near which something has changed.

use egg::Id;

use super::facts::Facts;
use super::graph::Graph;
use super::skeleton::Skeleton;

/// In a huge function, the colder classes past this many keep the terms of the source.
const MOST_CLASSES: usize = 30_000;

#[derive(Clone, Default)]
pub struct Agenda {
    /// The size and the facts of each class when it was last looked at.
    seen: Vec<Option<(usize, Facts)>>,
}

impl Agenda {
    /// The classes below `roots` that have a change within `reach` levels of them, the hottest first. No constants.
    ///
    /// The last roots are sure to be among them.
    pub fn next(&mut self, graph: &Graph, skeleton: &Skeleton, roots: &[Id], reach: usize) -> Vec<Id> {
        let ids = graph.classes.nodes().len();
        self.seen.resize(ids, None);
        let mut is_due = vec![false; ids];
        let mut is_needed = vec![false; ids];
        let (mut classes, mut edges) = (Vec::new(), Vec::new());
        let mut stack: Vec<Id> = roots.to_vec();
        while let Some(id) = stack.pop().filter(|_| classes.len() < MOST_CLASSES) {
            let id = graph.find(id);
            if std::mem::replace(&mut is_needed[usize::from(id)], true) {
                continue;
            }
            let class = &graph.classes[id];
            let is_constant = class.data.known.constant().is_some();
            let state = Some((if is_constant { 0 } else { class.len() }, class.data));
            is_due[usize::from(id)] = std::mem::replace(&mut self.seen[usize::from(id)], state) != state;
            if !is_constant {
                let operands = class.nodes.iter().flat_map(|node| &node.operands);
                edges.extend(operands.clone().map(|&operand| (usize::from(id), usize::from(operand))));
                stack.extend(operands);
                classes.push(id);
            }
        }
        for _ in 0..reach {
            let below = is_due.clone();
            edges.iter().for_each(|&(user, operand)| is_due[user] |= below[operand]);
        }
        classes.retain(|&id| is_due[usize::from(id)]);
        classes.sort_by_cached_key(|&id| (!heat(graph, skeleton, id), id));
        classes
    }
}

/// How often the class is expected to change.
pub fn heat(graph: &Graph, skeleton: &Skeleton, class: Id) -> u64 {
    graph.level(class).map_or(0, |natural| skeleton.loops[natural.index()].frequency as u64)
}
