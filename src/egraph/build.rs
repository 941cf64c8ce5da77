//! Turns a function into terms. Definitions say which term a use means, and induction variables become recurrences.

use std::sync::Arc;

use egg::Id;
use rustc_hash::FxHashMap;

use super::graph::Graph;
use super::node::{Label, Point};
use super::skeleton::{CountedExit, LoopTerms, Root, Skeleton, floats};
use crate::analysis::{Atom, Carried, Evolution, LoopId, Poly, Structure, Trips};
use crate::ir::{BlockId, Builder, Const, Function, Inst, Kind, Loc, Op, Operand, Role, Type, Var};
use crate::transform::edit::{retain_params, split_edge};

/// The iterations expected of a loop whose count is not known.
const USUAL_TRIPS: f64 = 32.0;
const LEFTOVER_TRIPS: f64 = 3.0;
/// Keeps the costs of very deep nests within the precision of a float.
const HIGHEST_FREQUENCY: f64 = 1e9;
/// No process can address more.
const ADDRESS_BITS: u32 = 57;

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
    let mut roots: Vec<Vec<Root>> = kept.block_ids().map(|block| translator.roots(&kept, block)).collect();
    let Translator { mut graph, values, counters, loops, exits, .. } = translator;
    for exit in &exits {
        let block = exit.point.block;
        let index = roots[block.index()].len() - kept.blocks[block].terminator.uses().count();
        roots[block.index()][index].class = exit.condition;
    }
    graph.classes.rebuild();
    let source_size = graph.size();
    (graph, Skeleton { function: kept, roots, values, counters, loops, exits, source_size })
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
            self.structure.loops[id].carried(self.function).into_iter().for_each(|carried| self.induction(id, carried));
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

    /// The term for a value that an analysis computes, at `user`, from the counters of the loops around it.
    fn derived(&mut self, user: BlockId, emit: impl FnOnce(&mut Builder, &[(LoopId, Operand)]) -> Operand) -> Id {
        let mut counters = Vec::new();
        for id in self.structure.loops.around(user) {
            let [zero, one] = [0, 1].map(|value| self.graph.add_constant(Const::int(Type::I64, value)));
            let counter = self.add(Label::Rec(id), Type::I64, &[zero, one]);
            counters.push((id, self.scratch.add_var(Type::I64, None).into()));
            self.values.push(Some(counter));
        }
        let result = emit(&mut Builder::new(&mut self.scratch, BlockId::ENTRY, Loc::default()), &counters);
        self.values.resize(self.scratch.vars.len(), None);
        for inst in std::mem::take(&mut self.scratch.blocks[BlockId::ENTRY].insts) {
            self.values[inst.results[0].index()] = Some(self.inst(&inst, self.end_of(user)));
        }
        let term = self.operand(result, user);
        self.values.truncate(self.function.vars.len());
        self.scratch.vars.truncate(self.function.vars.len());
        term
    }

    fn polynomial(&mut self, poly: &Poly, id: LoopId, user: BlockId) -> Id {
        let evolution = self.evolution;
        self.derived(user, |builder, counters| evolution.emit(builder, poly, id, counters))
    }

    /// Makes a recurrence of a carried value that each iteration only adds invariants to.
    fn induction(&mut self, id: LoopId, Carried { var, initial, next }: Carried) {
        let (ty, definitions, evolution) = (self.function.type_of(var), &self.structure.definitions, self.evolution);
        let mut amounts = Vec::new();
        let mut value = next;
        while value != var.into() {
            let (op, rest, amount) = match definitions.operation(self.function, value) {
                Some((op @ (Op::Add | Op::Sub), &[a, b])) if evolution.is_invariant(b, id) => (op, a, b),
                Some((Op::Add, &[a, b])) if evolution.is_invariant(a, id) => (Op::Add, b, a),
                _ => return,
            };
            amounts.push((op, amount));
            value = rest;
        }
        if amounts.is_empty() {
            return;
        }
        let preheader = self.structure.loops[id].preheader();
        let step = self.derived(preheader, |builder, _| {
            amounts.iter().fold(Operand::int(ty, 0), |sum, &(op, amount)| {
                let amount = evolution.hoist(builder, amount, id);
                builder.op(op, &[sum, amount])
            })
        });
        let initial = self.operand(initial, preheader);
        let term = self.add(Label::Rec(id), ty, &[initial, step]);
        self.values[var.index()] = Some(term);
        self.loops[id.index()].counters.push(term);
        let strict =
            matches!(amounts[..], [(Op::Add, _)]) && definitions.inst(self.function, next).is_some_and(Inst::is_strict);
        self.counters.push((var, strict));
    }

    /// The extension of a narrow value that cannot have wrapped, as arithmetic in 64 bits.
    ///
    /// That rests on promises made on the way to this instruction, so the extension itself is not added as its equal.
    fn widened(&mut self, inst: &Inst, block: BlockId) -> Option<Id> {
        let (rule, id) = self.widen.clone().zip(self.structure.loops.innermost(block))?;
        let result = inst.results[0];
        if !matches!(inst.op()?, Op::SExt | Op::ZExt) || self.function.type_of(result) != Type::I64 {
            return None;
        }
        let poly = self.evolution.wrapped(result, block);
        let changing = poly.atoms().filter(|&atom| atom.var().is_some() && !self.evolution.is_invariant_atom(atom, id));
        let counts = changing.count() == 0 && poly.atoms().any(|atom| matches!(atom, Atom::Counter(_)));
        let is_offset = poly.atoms().count() == 1 && poly.constant_term() != 0;
        if !counts && !is_offset {
            return None;
        }
        let (wide, narrow) = (self.polynomial(&poly, id, block), self.operand(inst.operands[0], block));
        let low_bits = self.add(Label::Op(Op::Trunc), self.graph.type_of(narrow), &[wide]);
        self.graph.equate(narrow, low_bits, &rule);
        self.graph.derived.push((wide, rule));
        Some(wide)
    }

    /// Finds how often a loop runs, and which of its exits are counted.
    fn count(&mut self, id: LoopId) {
        let natural = &self.structure.loops[id];
        let counts: Vec<Trips> =
            self.evolution.trips(self.function, id).into_iter().filter(|trips| trips.certain).collect();
        let usual = if natural.mark(self.function).role == Role::Leftover { LEFTOVER_TRIPS } else { USUAL_TRIPS };
        let known =
            counts.iter().filter_map(Trips::constant).min().map(|count| (count as f64 + 1.0).min(USUAL_TRIPS * 8.0));
        let entries = natural.parent.map_or(1.0, |parent| self.loops[parent.index()].frequency);
        self.loops[id.index()].frequency = (entries * known.unwrap_or(usual)).min(HIGHEST_FREQUENCY);
        for trips in counts {
            let exit = self.counted_exit(&trips);
            if natural.exits.len() == 1 {
                self.loops[id.index()].trips = Some(exit.trips);
            }
            self.exits.push(exit);
        }
    }

    fn counted_exit(&mut self, trips: &Trips) -> CountedExit {
        let (id, test, evolution) = (trips.id, trips.test, self.evolution);
        let (block, preheader) = (test.exit.from, self.structure.loops[id].preheader());
        let point = self.end_of(block);
        let condition = self.operand(self.function.blocks[block].terminator.operands[0], block);
        let widened = (trips.exact && trips.ty != Type::I64 && self.widen.is_some()).then(|| {
            let signed = matches!(test.op, Op::Slt | Op::Sle | Op::Ne);
            let sides = [test.left, test.right]
                .map(|side| self.polynomial(&evolution.extended(side, signed, block), id, block));
            self.loops[id.index()].counters.extend(sides);
            (test.op, sides)
        });
        let step_bits = trips.step.as_constant().map_or(0, |step| step.unsigned_abs().ilog2());
        CountedExit {
            natural: id,
            point,
            condition: self.add(Label::At(point), Type::I1, &[condition]),
            stays_if_true: test.exit.index == 1,
            trips: self.derived(preheader, |builder, counters| trips.emit_before(evolution, builder, id, counters)),
            trip_bits: (trips.ty.bits() + u32::from(test.op != Op::Ne) - step_bits)
                .min(self.bits_of_addressable_trips(id)),
            widened,
        }
    }

    /// A loop that nothing ends early cannot stride through more memory than there is.
    fn bits_of_addressable_trips(&self, id: LoopId) -> u32 {
        let Structure { loops, dominators, .. } = self.structure;
        let natural = &loops[id];
        let body = || {
            natural
                .blocks
                .iter()
                .flat_map(|&block| self.function.blocks[block].insts.iter().map(move |inst| (block, inst)))
        };
        if natural.exits.len() > 1 || body().any(|(_, inst)| matches!(inst.kind, Kind::Call(_))) {
            return u64::BITS;
        }
        let stride = |(block, inst): (BlockId, &Inst)| {
            let always = matches!(inst.kind, Kind::Load { .. } | Kind::Store { .. })
                && dominators.dominates(block, natural.latch());
            let (_, step) =
                self.evolution.affine(&always.then(|| self.evolution.wrapped(inst.operands[0], block))?, id)?;
            step.as_constant()?.unsigned_abs().checked_ilog2()
        };
        body().filter_map(stride).max().map_or(u64::BITS, |bits| (ADDRESS_BITS + 1).saturating_sub(bits).max(2))
    }

    fn roots(&mut self, function: &Function, block: BlockId) -> Vec<Root> {
        let mut roots = Vec::new();
        for inst in function.blocks[block].insts.iter().filter(|inst| !floats(inst)) {
            let accesses = !matches!(inst.kind, Kind::Call(_) | Kind::Alloca | Kind::StackRestore | Kind::VaStart);
            let operands = inst.operands.iter().enumerate();
            roots.extend(
                operands.map(|(at, &operand)| Root {
                    class: self.operand(operand, block),
                    is_address: accesses && at == 0,
                }),
            );
        }
        let uses = function.blocks[block].terminator.uses();
        roots.extend(uses.map(|operand| Root { class: self.operand(operand, block), is_address: false }));
        roots
    }
}
