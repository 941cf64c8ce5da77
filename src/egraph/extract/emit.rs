//! Writes the chosen terms back into the skeleton.

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::Extraction;
use super::menu::{ItemId, Recipe, Want};
use super::place::Placement;
use crate::analysis::{LoopId, Structure};
use crate::egraph::graph::Graph;
use crate::egraph::node::{Label, Node};
use crate::egraph::skeleton::{Skeleton, floats};
use crate::ir::{BlockId, Builder, Const, Function, Inst, Kind, Loc, Op, Operand, Var};

/// The result is in single-assignment form.
pub fn emit(graph: &Graph, skeleton: &Skeleton, extraction: &Extraction) -> Function {
    let structure = graph.structure();
    let mut emitter = Emitter {
        extraction,
        structure,
        placement: Placement::new(graph, skeleton, extraction),
        function: skeleton.function.clone(),
        block: BlockId::ENTRY,
        loc: Loc::default(),
        values: FxHashMap::default(),
        origins: FxHashMap::default(),
        counters: FxHashMap::default(),
    };
    for block in skeleton.function.block_ids() {
        for inst in skeleton.function.blocks[block].insts.iter().filter(|inst| floats(inst)) {
            if let Some(item) = skeleton.value(inst.results[0]).and_then(|class| extraction.item_of(graph, class)) {
                emitter.origins.entry(item).or_insert((inst.results[0], inst.loc));
            }
        }
    }
    let counters = emitter.declare_counters(graph, skeleton);
    let mut roots = &extraction.menu.roots[..];
    let roots: Vec<&[ItemId]> = skeleton.roots.iter().filter_map(|own| roots.split_off(..own.len())).collect();
    for &block in structure.dominators.preorder() {
        emitter.block = block;
        let mut roots = roots[block.index()].iter().copied();
        for mut inst in std::mem::take(&mut emitter.function.blocks[block].insts) {
            emitter.loc = inst.loc;
            if !floats(&inst) {
                inst.operands.iter_mut().zip(&mut roots).for_each(|(operand, root)| *operand = emitter.value(root));
                emitter.function.blocks[block].insts.push(inst);
            } else if let Some(item) =
                skeleton.value(inst.results[0]).and_then(|class| extraction.item_of(graph, class))
            {
                emitter.at_site(item);
            }
        }
        emitter.finish_block(roots.collect(), &counters);
    }
    emitter.function
}

struct Counter {
    param: Var,
    /// The source promised that stepping it does not overflow.
    strict: bool,
    /// The latest copy of its next value, and where that is.
    next: Option<(BlockId, Operand)>,
}

struct Emitter<'a> {
    extraction: &'a Extraction,
    structure: &'a Structure,
    placement: Placement<'a>,
    function: Function,
    block: BlockId,
    loc: Loc,
    values: FxHashMap<(ItemId, BlockId), Operand>,
    /// A variable that the source held an item in, and the place of its instruction.
    origins: FxHashMap<ItemId, (Var, Loc)>,
    counters: FxHashMap<ItemId, Counter>,
}

impl Emitter<'_> {
    /// Gives each counter its parameter, and lists them by loop.
    fn declare_counters(&mut self, graph: &Graph, skeleton: &Skeleton) -> FxHashMap<LoopId, Vec<ItemId>> {
        let want = |var: Var| match graph.node_of(skeleton.value(var)?) {
            Node { label: Label::Rec(id), operands, .. } => Some(Want::Counter(id, [operands[0], operands[1]])),
            _ => None,
        };
        let source: FxHashMap<Want, (Var, bool)> =
            skeleton.counters.iter().rev().filter_map(|&counter| Some((want(counter.0)?, counter))).collect();
        let mut by_loop: FxHashMap<LoopId, Vec<ItemId>> = FxHashMap::default();
        // A counter that is the step of another takes its own step later.
        for &item in self.extraction.live.iter().rev() {
            let offer = &self.extraction.menu.items[item];
            if let Want::Counter(id, _) = offer.want {
                let (param, strict) =
                    source.get(&offer.want).copied().unwrap_or_else(|| (self.function.add_var(offer.ty, None), false));
                self.function.blocks[self.structure.loops[id].header].params.push(param);
                self.counters.insert(item, Counter { param, strict, next: None });
                by_loop.entry(id).or_default().push(item);
            }
        }
        by_loop
    }

    /// Keeps the source's order of work, which kept few values alive at once.
    fn at_site(&mut self, mut item: ItemId) {
        while self.extraction.is_live(item) && self.extraction.is_alias(item) {
            let Some(&inner) = self.extraction.way(item).ingredients.first() else { return };
            item = inner;
        }
        let is_late = self.extraction.is_comparison(item) || self.extraction.way(item).recipe == Recipe::Next;
        if !is_late && self.placement.is_in(item, self.block) {
            self.value(item);
        }
    }

    /// Computes what later blocks need, and then what the terminator does, so that a comparison meets its branch.
    fn finish_block(&mut self, roots: Vec<ItemId>, counters: &FxHashMap<LoopId, Vec<ItemId>>) {
        let (block, extraction) = (self.block, self.extraction);
        let mut terminator = std::mem::take(&mut self.function.blocks[block].terminator);
        self.loc = terminator.loc;
        let scheduled = std::mem::take(&mut self.placement.schedule[block.index()]);
        let (late, early): (Vec<ItemId>, Vec<ItemId>) = scheduled
            .into_iter()
            .partition(|&item| extraction.is_comparison(item) || extraction.way(item).recipe == Recipe::Next);
        early.into_iter().for_each(|item| _ = self.value(item));
        let mut added: Vec<Vec<Operand>> = Vec::new();
        for edge in &terminator.edges {
            let id = self.structure.loops.headed_by(edge.target);
            let enters = id.is_some_and(|id| !self.structure.loops.contains(id, block));
            let own = id.and_then(|id| counters.get(&id)).into_iter().flatten();
            added.push(
                own.map(
                    |&item| {
                        if enters { self.value(extraction.way(item).ingredients[0]) } else { self.next(item, true) }
                    },
                )
                .collect(),
            );
        }
        late.into_iter().for_each(|item| _ = self.value(item));
        terminator.uses_mut().zip(roots).for_each(|(operand, root)| *operand = self.value(root));
        terminator.edges.iter_mut().zip(added).for_each(|(edge, added)| edge.arguments.extend(added));
        self.function.blocks[block].terminator = terminator;
    }

    /// The operand that holds `item` here, computing it if this block is its place.
    fn value(&mut self, item: ItemId) -> Operand {
        if let Some(counter) = self.counters.get(&item) {
            return counter.param.into();
        }
        let place = self.placement.place(item, self.block);
        if let Some(&value) = place.and_then(|place| self.values.get(&(item, place))) {
            return value;
        }
        let value = self.compute(item);
        self.values.extend(place.map(|place| ((item, place), value)));
        value
    }

    fn compute(&mut self, item: ItemId) -> Operand {
        let way = self.extraction.way(item);
        if way.recipe == Recipe::Next {
            return self.next(way.ingredients[0], false);
        }
        let operands: SmallVec<[Operand; 3]> =
            way.ingredients.iter().map(|&ingredient| self.value(ingredient)).collect();
        let origin = self.origins.get(&item).copied();
        let mut builder = Builder::new(&mut self.function, self.block, origin.map_or(self.loc, |origin| origin.1));
        let value = match way.recipe {
            Recipe::Node(Node { label: Label::Const(bits), ty, .. }) => return Const::new(ty, bits).into(),
            Recipe::Node(Node { label: Label::Var(var), .. }) => return var.into(),
            Recipe::Node(Node { label: Label::Address(place), .. }) => builder.address(place),
            Recipe::Node(Node { label: Label::Op(op) | Label::Division(op, _), ty, .. }) => {
                builder.value(Kind::Compute { op, strict: false }, ty, &operands)
            }
            Recipe::Mode { shift, offset } => {
                let index = operands.get(1).map(|&index| builder.op_with(Op::Shl, index, shift.into()));
                let sum = index.map_or(operands[0], |index| builder.op(Op::Add, &[operands[0], index]));
                builder.op_with(Op::Add, sum, offset)
            }
            _ => return operands[0],
        };
        if let (Some(var), Some((named, _))) = (value.var().filter(|_| !operands.contains(&value)), origin) {
            self.function.vars[var].name = self.function.vars[named].name.clone();
        }
        value
    }

    /// The next value of a counter. `goes_round` says that the latch has been reached, as the source's step was.
    fn next(&mut self, item: ItemId, goes_round: bool) -> Operand {
        let Counter { param, strict, next } = self.counters[&item];
        if let Some((_, next)) = next.filter(|&(block, _)| self.structure.dominators.dominates(block, self.block)) {
            return next;
        }
        let step = self.value(self.extraction.way(item).ingredients[1]);
        let next = self.function.add_var_like(param);
        let kind = Kind::Compute { op: Op::Add, strict: strict && goes_round };
        self.function.blocks[self.block].insts.push(Inst::new(kind, &[next], &[param.into(), step], self.loc));
        self.counters.insert(item, Counter { param, strict, next: Some((self.block, next.into())) });
        next.into()
    }
}
