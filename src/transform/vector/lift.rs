//! Reads an innermost loop into a `Body`. Branches become masks, and a load sees the iteration's own stores.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;

use super::body::{Body, Cycle, Obstacle, Store, Track};
use super::graph::{Graph, Node, NodeId, Operands};
use super::refine::refine;
use crate::analysis::flow::Access;
use crate::analysis::{EdgeId, Evolution, Loop, LoopId};
use crate::ir::{BlockId, Const, Exit, Function, Inst, Kind, Op, Operand, Shape, Type, Var};
use crate::transform::overlap::Stream;

const LARGEST_BODY: usize = 600;

/// The tracks that every path to some point has touched, each with whether that was by a store.
type Touched = BTreeSet<(usize, bool)>;

struct Lifter<'f, 'e> {
    function: &'f Function,
    natural: &'e Loop,
    body: Body<'e>,
    /// The track of each access that has one, by block and index.
    tracks: FxHashMap<(BlockId, usize), usize>,
    /// What has been touched at the end of each block.
    touched: FxHashMap<BlockId, Touched>,
    /// When each block runs, given that its immediate dominator does. No exit is taken.
    guards: FxHashMap<BlockId, NodeId>,
    position: usize,
}

pub fn lift<'e>(function: &Function, evolution: &'e Evolution<'e>, id: LoopId) -> Result<Body<'e>, Obstacle> {
    let natural = &evolution.structure.loops[id];
    let body = Body {
        evolution,
        id,
        mark: natural.mark(function),
        graph: Graph::new(),
        tracks: Vec::new(),
        gathered: Vec::new(),
        assumptions: Vec::new(),
        unit_strides: Vec::new(),
        cycles: Vec::new(),
        narrowed: Vec::new(),
        trips: evolution.trips(function, id),
        exits: Vec::new(),
        nodes: FxHashMap::default(),
    };
    let (tracks, touched, guards) = Default::default();
    let mut lifter = Lifter { function, natural, body, tracks, touched, guards, position: 0 };
    lifter.find_tracks()?;
    lifter.lift_loop()?;
    Ok(lifter.body)
}

impl Lifter<'_, '_> {
    /// The edges of the loop that lead to `block`.
    fn edges_to(&self, block: BlockId) -> Vec<EdgeId> {
        let edges_of = |&from: &BlockId| {
            (0..self.function.blocks[from].terminator.edges.len()).map(move |index| EdgeId { from, index })
        };
        self.natural.blocks.iter().flat_map(edges_of).filter(|edge| edge.get(self.function).target == block).collect()
    }

    fn find_tracks(&mut self) -> Result<(), Obstacle> {
        let function = self.function;
        if self.natural.blocks.iter().map(|&block| function.blocks[block].insts.len() + 4).sum::<usize>() > LARGEST_BODY
        {
            return Err("its body is too long".into());
        }
        for &block in &self.natural.blocks {
            let edges = if block == self.natural.header { Vec::new() } else { self.edges_to(block) };
            let before: Option<Vec<&Touched>> = edges.iter().map(|edge| self.touched.get(&edge.from)).collect();
            let before = before.ok_or("it holds a cycle with two entries")?;
            let mut touched = before.into_iter().cloned().reduce(|a, b| &a & &b).unwrap_or_default();
            for (index, inst) in function.blocks[block].insts.iter().enumerate() {
                if let Some(track) = Access::of(function, inst).and_then(|access| self.track_of(access, block)) {
                    self.tracks.insert((block, index), track);
                    touched.extend([(track, false), (track, inst.results.is_empty())]);
                }
            }
            self.touched.insert(block, touched);
        }
        Ok(())
    }

    fn track_of(&mut self, access: Access, block: BlockId) -> Option<usize> {
        let Body { evolution, id, tracks, assumptions, unit_strides, .. } = &mut self.body;
        let (mut stream, Access { address, ty }) = (Stream::of(evolution, *id, block, access, assumptions)?, access);
        // A stride that the caller gives is most often 1. One that walks down a column of a nest never is.
        if let [(stride, size)] = stream.step.terms()
            && let &[stride] = &stride[..]
            && size.unsigned_abs() == stream.bytes.unsigned_abs()
            && stream.start.atoms().chain([stride]).all(|atom| atom.var().is_some())
        {
            unit_strides.extend(Some(stride).filter(|stride| !unit_strides.contains(stride)));
            stream.step = (*size).into();
        }
        tracks.iter().position(|track| track.stream == stream && track.ty == ty).or_else(|| {
            tracks.push(Track { stream, ty, address, last_load: None, store: None, sure_after: None });
            Some(tracks.len() - 1)
        })
    }

    fn always_touches(&self, track: usize, by_store: bool) -> bool {
        self.touched[&self.natural.latch()].contains(&(track, by_store))
    }

    fn lift_loop(&mut self) -> Result<(), Obstacle> {
        let mut carried = self.natural.carried(self.function);
        carried.retain(|value| {
            let induction = self.induction(value.var, self.natural.header);
            let node = induction
                .unwrap_or_else(|| self.body.graph.add(Node::Carried(value.var), self.function.type_of(value.var)));
            self.body.nodes.insert(value.var, node);
            induction.is_none()
        });
        for &block in &self.natural.blocks {
            self.lift_block(block)?;
        }
        let mut initials = Vec::new();
        for value in carried {
            initials.push(self.node(value.initial));
            if self.function.type_of(value.var) == Type::I1 {
                return Err("it carries a truth value".into());
            }
            let cycle = Cycle { var: value.var, current: self.body.nodes[&value.var], next: self.node(value.next) };
            self.body.cycles.push(cycle);
        }
        for index in 0..self.body.tracks.len() {
            if self.always_touches(index, true) {
                self.body.tracks[index].store.iter_mut().for_each(|store| store.mask = Graph::TRUE);
            }
        }
        let divides = |node: &Node| matches!(node, Node::Op(op, operands) if op.is_division() && !self.is_safe_divisor(operands[1]));
        if !self.body.exits.is_empty()
            && self.body.roots(&[]).into_iter().any(|root| self.body.graph.contains(root, divides))
        {
            return Err("it divides, and may leave early".into());
        }
        refine(&mut self.body, &initials);
        Ok(())
    }

    fn lift_block(&mut self, block: BlockId) -> Result<(), Obstacle> {
        let (function, dominators) = (self.function, &self.body.evolution.structure.dominators);
        if let Some(parent) = dominators.parent(block).filter(|_| block != self.natural.header) {
            self.join(block, parent);
        }
        let mask = self.guard(block, self.natural.header);
        let always_runs = dominators.dominates(block, self.natural.latch());
        for (index, inst) in function.blocks[block].insts.iter().enumerate() {
            self.position += 1;
            self.lift_inst(inst, block, self.tracks.get(&(block, index)).copied(), mask)?;
        }
        if always_runs {
            for &(track, _) in &self.touched[&block] {
                self.body.tracks[track].sure_after.get_or_insert(self.body.exits.len());
            }
        }
        for &exit in self.natural.exits.iter().filter(|exit| exit.from == block) {
            if !self.body.trips.iter().any(|trips| trips.test.exit == exit) {
                self.lift_exit(exit, mask);
            }
        }
        Ok(())
    }

    fn lift_exit(&mut self, exit: EdgeId, mask: NodeId) {
        let taken = self.condition(exit);
        let Body { graph, exits, tracks, .. } = &mut self.body;
        let leaves = graph.op(Op::And, &[mask, taken]);
        let follows_access = tracks.iter().any(|track| track.sure_after == Some(exits.len()));
        match exits.last_mut() {
            Some(last) if !follows_access => *last = graph.op(Op::Or, &[*last, leaves]),
            _ => exits.push(leaves),
        }
    }

    /// Finds when `block` runs, and selects its parameters.
    fn join(&mut self, block: BlockId, parent: BlockId) {
        let mut guard = Graph::FALSE;
        for (rank, edge) in self.edges_to(block).into_iter().enumerate() {
            let terminator = &self.function.blocks[edge.from].terminator;
            let stays = terminator.targets().filter(|target| self.natural.blocks.contains(target)).count();
            let sides = [self.guard(edge.from, parent), if stays == 1 { Graph::TRUE } else { self.condition(edge) }];
            let taken = self.body.graph.op(Op::And, &sides);
            guard = self.body.graph.op(Op::Or, &[guard, taken]);
            for (&param, &argument) in self.function.blocks[block].params.iter().zip(&edge.get(self.function).arguments)
            {
                let mut value = self.node(argument);
                if rank > 0 {
                    value = self.body.graph.choose(taken, value, self.body.nodes[&param]);
                }
                self.body.nodes.insert(param, value);
            }
        }
        self.guards.insert(block, if self.always_reaches(parent, block) { Graph::TRUE } else { guard });
    }

    /// Whether an iteration that runs `from` and leaves by no exit also runs `to`.
    fn always_reaches(&self, from: BlockId, to: BlockId) -> bool {
        let mut avoiding = BTreeSet::from([from]);
        for &block in &self.natural.blocks {
            if avoiding.contains(&block) {
                avoiding.extend(
                    self.function.blocks[block].terminator.targets().filter(|&next| next != to && next > block),
                );
            }
        }
        !avoiding.contains(&self.natural.latch())
    }

    /// When `block` runs, given that its dominator `top` does.
    fn guard(&mut self, block: BlockId, top: BlockId) -> NodeId {
        let dominators = &self.body.evolution.structure.dominators;
        let Some(parent) = dominators.parent(block).filter(|_| block != top) else { return Graph::TRUE };
        let sides = [self.guard(parent, top), self.guards[&block]];
        self.body.graph.op(Op::And, &sides)
    }

    /// When an edge is taken, given that its block runs.
    fn condition(&mut self, edge: EdgeId) -> NodeId {
        let terminator = &self.function.blocks[edge.from].terminator;
        let Some(&tested) = terminator.operands.first() else { return Graph::TRUE };
        let tested = self.node(tested);
        let graph = &mut self.body.graph;
        let Exit::Switch(cases) = &terminator.exit else {
            return if edge.index == 0 { tested } else { graph.op(Op::Not, &[tested]) };
        };
        match cases.get(edge.index) {
            Some(&case) => graph.op_with(Op::Eq, tested, case as i64),
            None => cases.iter().fold(Graph::TRUE, |none, &case| {
                let differs = graph.op_with(Op::Ne, tested, case as i64);
                graph.op(Op::And, &[none, differs])
            }),
        }
    }

    fn node(&mut self, operand: Operand) -> NodeId {
        if let Some(known) = operand.var().and_then(|var| self.body.node_of(var)) {
            return known;
        }
        // What bounds an invariant is looked into, so that it can be used in a narrow type.
        let ty = self.function.type_of(operand);
        let node = match self.body.evolution.structure.definitions.operation(self.function, operand) {
            Some((op @ (Op::ZExt | Op::SExt), operands))
            | Some((op @ (Op::And | Op::LShr), operands @ [_, Operand::Const(_)])) => {
                let operands: Operands = operands
                    .iter()
                    .map(|&it| self.body.graph.add(Node::Invariant(it), self.function.type_of(it)))
                    .collect();
                self.body.graph.compute(op, ty, &operands)
            }
            _ => self.body.graph.add(Node::Invariant(operand), ty),
        };
        self.body.nodes.extend(operand.var().map(|var| (var, node)));
        node
    }

    fn induction(&mut self, var: Var, block: BlockId) -> Option<NodeId> {
        let (evolution, ty) = (self.body.evolution, self.function.type_of(var));
        let (start, step) = evolution.affine(&evolution.wrapped(var, block), self.body.id)?;
        (!step.is_zero()).then(|| self.body.graph.add(Node::Induction { start, step }, ty))
    }

    fn lift_inst(&mut self, inst: &Inst, block: BlockId, track: Option<usize>, mask: NodeId) -> Result<(), Obstacle> {
        let mut operands: Operands = inst.operands.iter().map(|&operand| self.node(operand)).collect();
        let result = inst.results.first().map(|&result| (result, self.function.type_of(result)));
        let node = match (&inst.kind, result, track) {
            (&Kind::Compute { op, .. }, Some((result, ty)), _) if op.shape() != Shape::Across || op == Op::Bitcast => {
                if op.is_division() && mask != Graph::TRUE && !self.is_safe_divisor(operands[1]) {
                    self.defuse_division(op, &mut operands, mask);
                }
                // An extension says more about the range than an induction would.
                let induction = if matches!(op, Op::ZExt | Op::SExt) { None } else { self.induction(result, block) };
                induction.unwrap_or_else(|| match operands[..] {
                    [condition, a, b] if op == Op::Select => self.body.graph.choose(condition, a, b),
                    _ => self.body.graph.compute(op, ty, &operands),
                })
            }
            (Kind::Address(_), Some((result, ty)), _) => self.body.graph.add(Node::Invariant(result.into()), ty),
            (Kind::Load { volatile: false }, _, Some(track)) => self.load(track, mask),
            (Kind::Load { volatile: false }, Some((_, ty)), None) if mask == Graph::TRUE => {
                self.body.gathered.push(inst.operands[0]);
                let poly = self.body.evolution.wrapped(inst.operands[0], block);
                self.body.graph.add(Node::Gather { address: operands[0], poly }, ty)
            }
            (Kind::Store { volatile: false }, _, Some(track)) => return self.store(track, operands[1], mask),
            (Kind::Prefetch, ..) => return Ok(()),
            (Kind::Load { volatile: false }, ..) => {
                return Err("a load under a condition moves by no fixed step".into());
            }
            (Kind::Store { volatile: false }, ..) => return Err("a store moves by no fixed step".into()),
            (Kind::Load { .. } | Kind::Store { .. }, ..) => return Err("it has a volatile access".into()),
            (Kind::Call(_), ..) => return Err("it makes a call".into()),
            (kind, ..) => return Err(format!("`{}` has no vector form", crate::ir::verify::mnemonic(kind))),
        };
        self.body.nodes.insert(inst.results[0], node);
        Ok(())
    }

    fn is_safe_divisor(&self, divisor: NodeId) -> bool {
        self.body.graph.constant(divisor).is_some_and(|divisor: Const| !matches!(divisor.signed(), 0 | -1))
    }

    /// Keeps a division from trapping where `mask` is off. An invariant divisor stays one.
    fn defuse_division(&mut self, op: Op, operands: &mut [NodeId], mask: NodeId) {
        let graph = &mut self.body.graph;
        let [zero, one] = [0, 1].map(|value| graph.int(graph.ty(operands[0]), value));
        let is_invariant = graph.is_uniform(operands[1]);
        let keeps_divisor = if is_invariant { graph.op(Op::Ne, &[operands[1], zero]) } else { mask };
        operands[1] = graph.op(Op::Select, &[keeps_divisor, operands[1], one]);
        if is_invariant && matches!(op, Op::SDiv | Op::SRem) {
            operands[0] = graph.op(Op::Select, &[mask, operands[0], zero]);
        }
    }

    fn load(&mut self, index: usize, mask: NodeId) -> NodeId {
        let mask = if self.always_touches(index, false) { Graph::TRUE } else { mask };
        let Body { graph, tracks, .. } = &mut self.body;
        let track = &mut tracks[index];
        track.last_load = Some(self.position);
        let loaded = graph.add(Node::Load { track: index, mask }, track.ty);
        track.store.map_or(loaded, |store| graph.choose(store.mask, store.value, loaded))
    }

    fn store(&mut self, index: usize, value: NodeId, mask: NodeId) -> Result<(), Obstacle> {
        let Body { graph, tracks, .. } = &mut self.body;
        let track = &mut tracks[index];
        match track.step() {
            None => return Err("a store moves by a step that is not a small constant".into()),
            Some(step) if step.abs() < track.stream.bytes => {
                return Err("each iteration stores to the same place".into());
            }
            Some(_) => {}
        }
        track.store = Some(match track.store {
            Some(earlier) => Store {
                value: graph.choose(mask, value, earlier.value),
                mask: graph.op(Op::Or, &[earlier.mask, mask]),
                ..earlier
            },
            None => Store { value, mask, position: self.position },
        });
        Ok(())
    }
}
