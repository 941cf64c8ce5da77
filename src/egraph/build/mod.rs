//! Turns a function into terms. Definitions say which term a use means, and induction variables become recurrences.

mod counts;
mod induction;

use std::sync::Arc;

use egg::Id;
use rustc_hash::FxHashMap;

use super::graph::Graph;
use super::node::{Label, Point};
use super::skeleton::{CountedExit, LoopTerms, Root, Skeleton, floats};
use crate::analysis::{Evolution, Structure};
use crate::ir::{BlockId, Function, Inst, Kind, Op, Operand, Type, Var};
use crate::transform::edit::{retain_params, split_edge};

/// Needs canonical form. `widen` names the rule that lets narrow counters count in 64 bits, if it is enabled.
pub fn build(mut function: Function, widen: Option<Arc<str>>, explain: bool) -> (Graph, Skeleton) {
    let structure = Arc::new(with_plain_exits(&mut function));
    let evolution = Evolution::new(&function, &structure);
    let mut translator = Translator {
        function: &function,
        structure: &structure,
        evolution: &evolution,
        graph: Graph::new(structure.clone(), explain),
        widen,
        scratch: Function { vars: function.vars.clone(), ..Function::new(function.symbol, function.loc) },
        values: vec![None; function.vars.len()],
        aftermaths: aftermaths(&structure),
        divisions: FxHashMap::default(),
        counters: Vec::new(),
        loops: vec![LoopTerms::default(); structure.loops.ids().len()],
        exits: Vec::new(),
    };
    structure.cfg.order().iter().for_each(|&block| translator.block(block));
    structure.loops.ids().for_each(|id| translator.count(id));

    let mut kept = function.clone();
    let mut is_counter = vec![false; function.vars.len()];
    translator.counters.iter().for_each(|(var, _)| is_counter[var.index()] = true);
    retain_params(&mut kept, |param| !is_counter[param.index()]);
    let roots: Vec<Vec<Root>> = kept.block_ids().map(|block| translator.roots(&kept, block)).collect();
    let Translator { mut graph, values, counters, loops, exits, .. } = translator;
    graph.classes.rebuild();
    let mut skeleton =
        Skeleton { function: kept, roots, values, counters, loops, exits, source_size: graph.classes.nodes().len() };
    for exit in &skeleton.exits {
        let index = skeleton.condition_index(exit.point.block).expect("a counted exit is a branch");
        skeleton.roots[exit.point.block.index()][index].class = exit.condition;
    }
    (graph, skeleton)
}

/// Gives the arguments of each exit a block of their own, so that they are computed outside the loop.
fn with_plain_exits(function: &mut Function) -> Structure {
    let structure = Structure::new(function);
    let blocks = function.blocks.len();
    for id in structure.loops.ids() {
        for &exit in &structure.loops[id].exits {
            if !exit.get(function).arguments.is_empty() {
                split_edge(function, exit);
            }
        }
    }
    if function.blocks.len() == blocks { structure } else { Structure::new(function) }
}

/// For each loop, the blocks outside it whose immediate dominators are inside.
fn aftermaths(Structure { cfg, dominators, loops, .. }: &Structure) -> Vec<Vec<BlockId>> {
    let mut aftermaths = vec![Vec::new(); loops.ids().len()];
    for &block in cfg.order() {
        let around = dominators.parent(block).into_iter().flat_map(|parent| loops.around(parent));
        around.take_while(|&id| !loops.contains(id, block)).for_each(|id| aftermaths[id.index()].push(block));
    }
    aftermaths
}

struct Translator<'a> {
    function: &'a Function,
    structure: &'a Structure,
    evolution: &'a Evolution<'a>,
    graph: Graph,
    widen: Option<Arc<str>>,
    /// Where the analyses emit the values that they derive.
    scratch: Function,
    values: Vec<Option<Id>>,
    aftermaths: Vec<Vec<BlockId>>,
    /// The latest pin of a division, by its signedness and operands. A quotient and a remainder share one.
    divisions: FxHashMap<(bool, Id, Id), Point>,
    counters: Vec<(Var, bool)>,
    loops: Vec<LoopTerms>,
    exits: Vec<CountedExit>,
}

impl Translator<'_> {
    fn add(&mut self, label: Label, ty: Type, operands: &[Id]) -> Id {
        self.graph.add(label, ty, operands).expect("definitions dominate their uses")
    }

    fn block(&mut self, block: BlockId) {
        if let Some(id) = self.structure.loops.headed_by(block) {
            self.find_counters(id);
        }
        for (index, inst) in self.function.blocks[block].insts.iter().enumerate().filter(|(_, inst)| floats(inst)) {
            let term = self.widened(inst, block).unwrap_or_else(|| self.inst(inst, Point { block, index }));
            self.values[inst.results[0].index()] = Some(term);
        }
    }

    fn inst(&mut self, inst: &Inst, point: Point) -> Id {
        let ty = self.scratch.type_of(inst.results[0]);
        let operands: Vec<Id> = inst.operands.iter().map(|&operand| self.operand(operand, point.block)).collect();
        match inst.kind {
            Kind::Address(place) => self.add(Label::Address(place), ty, &[]),
            Kind::Compute { op: Op::Copy, .. } => operands[0],
            Kind::Compute { op, .. } => {
                let pin = op.is_division().then(|| self.pin(op, [operands[0], operands[1]], point));
                self.graph.add_pinned(op, ty, &operands, pin).expect("definitions dominate their uses")
            }
            _ => unreachable!("only pure instructions float"),
        }
    }

    /// The first point from which on the source is sure to make this division.
    fn pin(&mut self, op: Op, [dividend, divisor]: [Id; 2], mut point: Point) -> Point {
        let Structure { loops, dominators, .. } = self.structure;
        while let Some(id) = loops.headed_by(point.block) {
            let may_leave = |inst: &Inst| {
                matches!(inst.kind, Kind::Call(_) | Kind::Load { volatile: true } | Kind::Store { volatile: true })
            };
            let invariant = self.graph.is_invariant(dividend, id) && self.graph.is_invariant(divisor, id);
            if !invariant || self.function.blocks[point.block].insts[..point.index].iter().any(may_leave) {
                break;
            }
            point = self.end_of(loops[id].preheader());
        }
        let key = (matches!(op, Op::SDiv | Op::SRem), self.graph.find(dividend), self.graph.find(divisor));
        let earlier = self.divisions.entry(key).or_insert(point);
        let is_running = loops.innermost(earlier.block).is_none_or(|id| loops.contains(id, point.block));
        if !is_running || !earlier.dominates(point, dominators) {
            *earlier = point;
        }
        *earlier
    }

    fn end_of(&self, block: BlockId) -> Point {
        Point { block, index: self.function.blocks[block].insts.len() }
    }

    /// The term for `operand` where `user` reads it.
    fn operand(&mut self, operand: Operand, user: BlockId) -> Id {
        let var = match operand {
            Operand::Const(constant) => return self.graph.add_constant(constant),
            Operand::Var(var) => var,
        };
        let ty = self.scratch.type_of(var);
        let term = self.values[var.index()].unwrap_or_else(|| self.add(Label::Var(var), ty, &[]));
        self.values[var.index()] = Some(term);
        let Structure { loops, dominators, .. } = self.structure;
        match loops.around(self.graph.home(term).block).take_while(|&id| !loops.contains(id, user)).last() {
            None => term,
            Some(id) => {
                let after = self.aftermaths[id.index()].iter().find(|&&after| dominators.dominates(after, user));
                self.add(Label::Exit(id, Point::start(*after.expect("a path leaves the loop"))), ty, &[term])
            }
        }
    }

    fn roots(&mut self, function: &Function, block: BlockId) -> Vec<Root> {
        let mut roots = Vec::new();
        for inst in function.blocks[block].insts.iter().filter(|inst| !floats(inst)) {
            let accesses = !matches!(inst.kind, Kind::Call(_) | Kind::Alloca | Kind::StackRestore | Kind::VaStart);
            for (at, &operand) in inst.operands.iter().enumerate() {
                let (operand, offset) = if accesses && at == 0 { self.displaced(operand) } else { (operand, None) };
                roots.push(Root { class: self.operand(operand, block), offset });
            }
        }
        let uses = function.blocks[block].terminator.uses();
        roots.extend(uses.map(|operand| Root { class: self.operand(operand, block), offset: None }));
        roots
    }

    /// An address without the constant that is added to it last, and that constant.
    fn displaced(&self, address: Operand) -> (Operand, Option<i32>) {
        match self.structure.definitions.operation(self.function, address) {
            Some((Op::Add, &[base, Operand::Const(offset)])) if i32::try_from(offset.signed()).is_ok() => {
                (base, Some(offset.signed() as i32))
            }
            _ => (address, Some(0)),
        }
    }
}
