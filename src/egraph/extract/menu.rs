//! Everything that extraction can pay for, with the ways to get each and their prices.
//!
//! Besides the classes, these are the things that several terms can share: an induction variable, and the register
//! that keeps an invariant at hand throughout a loop.

use egg::Id;
use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;

use crate::analysis::LoopId;
use crate::cost::CostTable;
use crate::egraph::facts::home_of;
use crate::egraph::graph::Graph;
use crate::egraph::node::{Label, Node};
use crate::egraph::skeleton::Skeleton;
use crate::ir::{Const, Op, Place, Type, id};

id!(ItemId => Item);

/// Latency mostly hides behind other work, so it does little more than break ties.
const LATENCY_WEIGHT: f64 = 1.0 / 16.0;
/// The share of a spill that each value which lives through a loop is charged, in cycles an iteration.
const REGISTER: f64 = 0.08;
/// A counter of an outer loop takes a register from the loops within.
const OUTER_COUNTER: f64 = 1.0;
/// A counter that is read after its step needs a copy, and a jump to get round the loop.
const KEPT_COUNTER: f64 = 0.6;
/// A step that comes before the last read of its counter may need a copy.
const EARLY_STEP: f64 = 0.1;
/// Breaks ties: for the source's own terms, and for simple addresses.
const NUDGE: f64 = 0.004;
/// The price of what the user asked not to get.
const PROHIBITIVE: f64 = 1e4;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Want {
    Value(Id),
    /// The class plus an offset, as the address of an access in this loop. Each access gets a copy of the mode.
    Address(Id, i32, Option<LoopId>),
    /// A new induction variable, with its initial value and its step.
    Counter(LoopId, [Id; 2]),
    /// The class for the test at the bottom of its loop, where the counters have taken their steps.
    Last(Id),
    /// An invariant that is kept throughout the loop.
    Register(Id, LoopId),
}

#[derive(Clone, Debug, PartialEq)]
pub enum Recipe {
    /// The node's label, on the ingredients.
    Node(Node),
    /// The only ingredient as it is.
    Same,
    /// The next value of the only ingredient, a counter, which has to be computed anyway.
    Next,
    /// The first ingredient, plus the second shifted left if there is one, plus an offset.
    Mode { shift: u32, offset: i64 },
    /// A parameter of the loop's header, from an initial value and a step.
    Counter(LoopId),
}

#[derive(Clone, Debug)]
pub struct Way {
    pub recipe: Recipe,
    pub ingredients: SmallVec<[ItemId; 3]>,
    /// Cycles for each run of the function, ingredients aside.
    pub price: f64,
    pub is_source: bool,
}

#[derive(Clone, Debug)]
pub struct Item {
    pub want: Want,
    pub ty: Type,
    /// The loop in which it is paid for.
    pub level: Option<LoopId>,
    pub ways: Vec<Way>,
}

pub struct Menu {
    pub items: Vec<Item>,
    /// In the order of `Skeleton::all_roots`.
    pub roots: Vec<ItemId>,
    pub index: FxHashMap<Want, ItemId>,
}

impl Menu {
    /// A node for which `avoided` holds, given its class, is taken only where there is no other way.
    pub fn new(graph: &Graph, skeleton: &Skeleton, costs: &CostTable, avoided: &dyn Fn(Id, &Node) -> bool) -> Menu {
        let source = (0..skeleton.source_size).map(|id| graph.node_of(id.into())).collect();
        let menu = Menu { items: Vec::new(), roots: Vec::new(), index: FxHashMap::default() };
        let mut writer = Writer { graph, costs, avoided, source, last_tests: last_tests(graph, skeleton), menu };
        for (block, root) in skeleton.all_roots() {
            let (class, level) = (graph.find(root.class), graph.structure().loops.innermost(block));
            let item = match root.offset {
                Some(offset) => writer.item(Want::Address(class, offset, level)),
                None => writer.value(class, level),
            };
            writer.menu.roots.push(item);
        }
        let mut done = 0;
        while let Some(&Item { want, level, .. }) = writer.menu.items.get(done) {
            let frequency = level.map_or(1.0, |id| skeleton.loops[id.index()].frequency);
            let mut ways = writer.ways(want, level);
            ways.iter_mut().for_each(|way| way.price *= frequency);
            writer.menu.items[done].ways = ways;
            done += 1;
        }
        writer.menu
    }
}

/// The conditions that latches can branch on.
fn last_tests(graph: &Graph, skeleton: &Skeleton) -> FxHashSet<Id> {
    let loops = &graph.structure().loops;
    let conditions = loops.ids().filter_map(|id| skeleton.condition(loops[id].latch())).map(|class| graph.find(class));
    let pinned = |class: Id| {
        graph.nodes(class).iter().filter(|node| matches!(node.label, Label::At(_))).map(|node| node.operands[0])
    };
    conditions.flat_map(|class| pinned(class).chain([class])).collect()
}

struct Writer<'a> {
    graph: &'a Graph,
    costs: &'a CostTable,
    avoided: &'a dyn Fn(Id, &Node) -> bool,
    source: FxHashSet<Node>,
    last_tests: FxHashSet<Id>,
    menu: Menu,
}

/// `base + (index << shift) + offset`
#[derive(Clone, Copy, PartialEq)]
struct Mode {
    base: Id,
    index: Option<(Id, u32)>,
    offset: i64,
}

fn way(recipe: Recipe, ingredients: &[ItemId], price: f64) -> Way {
    Way { recipe, ingredients: ingredients.into(), price, is_source: false }
}

impl<'a> Writer<'a> {
    fn item(&mut self, want: Want) -> ItemId {
        *self.menu.index.entry(want).or_insert_with(|| {
            let (class, level) = match want {
                Want::Value(class) | Want::Last(class) => (class, self.graph.level(class)),
                Want::Address(class, _, level) => (class, level),
                Want::Counter(id, [class, _]) | Want::Register(class, id) => (class, Some(id)),
            };
            self.menu.items.push(Item { want, ty: self.graph.type_of(class), level, ways: Vec::new() });
            ItemId::new(self.menu.items.len() - 1)
        })
    }

    /// The item by which code in the loop `user` gets at a class.
    fn value(&mut self, class: Id, user: Option<LoopId>) -> ItemId {
        let is_immediate = self.graph.constant(class).is_some_and(fits_in_instruction);
        let is_in_frame =
            self.graph.nodes(class).iter().any(|node| matches!(node.label, Label::Address(Place::Slot(_))));
        match user.filter(|&id| !is_immediate && !is_in_frame && self.graph.is_invariant(class, id)) {
            Some(id) => self.item(Want::Register(class, id)),
            None => self.item(Want::Value(class)),
        }
    }

    fn cycles(&self, op: Op, from: Type, result: Type) -> f64 {
        let cost = self.costs.of(op, from, result);
        cost.throughput + LATENCY_WEIGHT * cost.latency
    }

    fn ways(&mut self, want: Want, level: Option<LoopId>) -> Vec<Way> {
        match want {
            Want::Value(class) => self.ways_to_compute(class, level),
            Want::Last(class) => {
                let kept = Way { is_source: true, ..way(Recipe::Same, &[self.item(Want::Value(class))], KEPT_COUNTER) };
                let nodes = self.usable(class).filter(|node| !(self.avoided)(class, node)).collect::<Vec<_>>();
                [kept].into_iter().chain(nodes.into_iter().flat_map(|node| self.next_values(node, 0.0))).collect()
            }
            Want::Register(class, _) => vec![way(Recipe::Same, &[self.item(Want::Value(class))], REGISTER)],
            Want::Address(class, offset, _) => {
                let whole = Mode { base: class, index: None, offset: offset.into() };
                let modes = if self.has_modes() { self.modes(class) } else { Vec::new() };
                let displaced = modes.into_iter().map(|mode| Mode { offset: mode.offset + whole.offset, ..mode });
                let source = Way { is_source: true, ..self.mode(whole, level, 0.0) };
                [source].into_iter().chain(displaced.map(|mode| self.mode(mode, level, NUDGE))).collect()
            }
            Want::Counter(id, [initial, step]) => {
                let (ty, is_outer) = (self.graph.type_of(step), !self.graph.structure().loops[id].children.is_empty());
                let price = self.cycles(Op::Add, ty, ty) + if is_outer { OUTER_COUNTER } else { REGISTER };
                vec![way(Recipe::Counter(id), &[self.item(Want::Value(initial)), self.value(step, level)], price)]
            }
        }
    }

    /// Addressing modes add and shift for free, which is wrong once those operators have been given a price.
    fn has_modes(&self) -> bool {
        [Op::Add, Op::Shl].iter().all(|op| !self.costs.overrides.contains_key(op))
    }

    /// The nodes that can be computed wherever the class is wanted.
    fn usable(&self, class: Id) -> impl Iterator<Item = &'a Node> + use<'a> {
        let graph = self.graph;
        graph.nodes(class).iter().filter(move |node| home_of(&graph.classes, node) == Some(graph.home(class)))
    }

    fn ways_to_compute(&mut self, class: Id, level: Option<LoopId>) -> Vec<Way> {
        if let Some(constant) = self.graph.constant(class) {
            return vec![way(Recipe::Node(Node::constant(constant)), &[], 0.0)];
        }
        let mut ways = Vec::new();
        for node in self.usable(class).filter(|node| !node.operands.contains(&class)) {
            let is_source = self.source.contains(node);
            let surcharge =
                if (self.avoided)(class, node) { PROHIBITIVE } else { 0.0 } + if is_source { 0.0 } else { NUDGE };
            let recipe = Recipe::Node(node.clone());
            if let Label::Rec(id) = node.label {
                let counter = self.item(Want::Counter(id, [node.operands[0], node.operands[1]]));
                ways.push(Way { is_source, ..way(recipe, &[counter], surcharge) });
                continue;
            }
            let ingredients: SmallVec<[ItemId; 3]> =
                node.operands.iter().map(|&operand| self.operand(class, operand, level)).collect();
            let from = node.operands.last().map_or(node.ty, |&last| self.graph.type_of(last));
            let price = node.label.op().map_or(0.0, |op| self.cycles(op, from, node.ty));
            ways.push(Way { is_source, ..way(recipe, &ingredients, price + surcharge) });
            ways.extend(self.next_values(node, EARLY_STEP + surcharge));
        }
        let ty = self.graph.type_of(class);
        if matches!(ty, Type::I32 | Type::I64) && self.has_modes() {
            let scaled = self
                .modes(class)
                .into_iter()
                .filter(|mode| mode.offset == 0 && mode.index.is_some_and(|index| index.1 > 0));
            let lea = self.cycles(Op::Add, ty, ty) + 4.0 * NUDGE;
            ways.extend(scaled.map(|mode| self.mode(mode, level, lea)));
        }
        ways
    }

    /// The ways in which a node is the next value of a counter.
    fn next_values(&mut self, node: &Node, price: f64) -> Vec<Way> {
        let mut ways = Vec::new();
        for [value, step] in node.either_way(Op::Add) {
            for rec in self.usable(value).filter(|rec| rec.operands.get(1) == Some(&step)) {
                if let Label::Rec(id) = rec.label {
                    ways.push(way(Recipe::Next, &[self.item(Want::Counter(id, [rec.operands[0], step]))], price));
                }
            }
        }
        ways
    }

    /// The item by which a node of `class` gets at an operand.
    fn operand(&mut self, class: Id, operand: Id, level: Option<LoopId>) -> ItemId {
        let counts = self.graph.nodes(operand).iter().any(|node| level.map(Label::Rec) == Some(node.label));
        if counts && self.last_tests.contains(&class) {
            self.item(Want::Last(operand))
        } else {
            self.value(operand, level)
        }
    }

    /// The sums of two classes that a class equals.
    fn sums(&self, class: Id) -> impl Iterator<Item = [Id; 2]> + use<'a, '_> {
        let open = self.graph.constant(class).is_none();
        let nodes = self
            .usable(class)
            .filter(move |node| open && !node.operands.contains(&class) && !(self.avoided)(class, node));
        nodes.flat_map(|node| node.either_way(Op::Add))
    }

    /// The ways to write a class that x86 can add up in one address.
    fn modes(&self, class: Id) -> Vec<Mode> {
        let graph = self.graph;
        let small = |id: Id| graph.constant(id).filter(|&it| fits_in_instruction(it)).map(Const::signed);
        let displaced = self.sums(class).filter_map(|[rest, offset]| Some((rest, small(offset)?)));
        let mut modes = Vec::new();
        for (rest, offset) in [(class, 0)].into_iter().chain(displaced) {
            if offset != 0 {
                modes.push(Mode { base: rest, index: None, offset });
            }
            for [base, index] in self.sums(rest).filter(|pair| pair.iter().all(|&id| small(id).is_none())) {
                let shifts = self.usable(index).filter_map(|node| node.binary(Op::Shl));
                let scaled =
                    shifts.filter_map(|[index, by]| Some((index, small(by).filter(|by| (1..=3).contains(by))? as u32)));
                let plain = (base <= index).then_some((index, 0));
                modes.extend(plain.into_iter().chain(scaled).map(|index| Mode { base, index: Some(index), offset }));
            }
        }
        modes
    }

    fn mode(&mut self, Mode { base, index, offset }: Mode, level: Option<LoopId>, price: f64) -> Way {
        let classes = [base].into_iter().chain(index.map(|index| index.0));
        let ingredients: SmallVec<[ItemId; 3]> = classes.map(|class| self.value(class, level)).collect();
        let recipe = Recipe::Mode { shift: index.map_or(0, |index| index.1), offset };
        way(recipe, &ingredients, price + NUDGE * ingredients.len() as f64)
    }
}

fn fits_in_instruction(constant: Const) -> bool {
    constant.ty.is_int() && !constant.ty.is_vector() && i32::try_from(constant.signed()).is_ok()
}
