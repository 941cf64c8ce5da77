//! The control flow of a nest as counted loops around loads and stores.

use std::rc::Rc;
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;

use super::indices::Indices;
use super::{Refusal, Source, pieces};
use crate::analysis::{Atom, EdgeId, LoopId, Poly};
use crate::ir::{BlockId, Inst, Kind, Loc, Op, Operand, Role, Shape, Type, Var, id};
use crate::transform::nest::tree::{Counters, Outcomes, Range, Test};

id!(ValueId => Value);

pub enum Value {
    Fixed(Operand),
    /// That of a reference.
    Loaded(usize),
    /// What is loaded at `pointer`, which is the address of one of the references.
    Piecewise {
        pointer: ValueId,
        references: std::ops::Range<usize>,
    },
    /// A parameter of a loop's header, and its polynomial within the loop if it is an induction variable.
    Carried {
        var: Var,
        home: LoopId,
        index: Option<Poly>,
    },
    Apply(Op, Type, SmallVec<[ValueId; 3]>),
    Test(Test, ValueId),
}

/// When a block runs, or an edge is taken.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum When {
    Always,
    If(ValueId),
    /// Not once the guard has held.
    Never,
}

impl When {
    pub fn condition(self) -> Option<ValueId> {
        if let When::If(condition) = self { Some(condition) } else { None }
    }
}

/// A load or a store. They are numbered in the order of the source.
pub struct Reference {
    pub address: Poly,
    pub pointer: Operand,
    pub ty: Type,
    pub stored: Option<ValueId>,
    pub condition: Option<ValueId>,
    /// If it is one piece of a load: how the tests come out where it is the one.
    pub piece: Option<Outcomes>,
    /// Those of the loops around it.
    pub ranges: Vec<Rc<Range>>,
    pub loc: Loc,
}

pub enum Item {
    Reference(usize),
    Loop(Counted),
}

pub struct Update {
    pub var: Var,
    pub initial: ValueId,
    pub next: ValueId,
}

pub struct Counted {
    pub id: LoopId,
    pub range: Rc<Range>,
    pub name: Arc<str>,
    pub loc: Loc,
    pub updates: Vec<Update>,
    pub items: Vec<Item>,
    /// The numbers of the references in it.
    pub references: std::ops::Range<usize>,
}

pub struct Outline {
    pub root: Counted,
    pub values: Vec<Value>,
    pub references: Vec<Reference>,
    /// The parameters of the root's header that are needed after it.
    pub results: Vec<Var>,
}

pub(super) struct Tracer<'a, 'c> {
    pub source: Source<'a>,
    pub root: LoopId,
    pub indices: Indices<'a>,
    counters: &'c mut Counters,
    pub values: Vec<Value>,
    pub known: FxHashMap<Operand, ValueId>,
    references: Vec<Reference>,
    pub arrivals: FxHashMap<BlockId, Vec<(EdgeId, When)>>,
}

pub fn trace<'a>(source: Source<'a>, root: LoopId, counters: &mut Counters) -> Result<(Outline, Indices<'a>), Refusal> {
    let (values, known, references, arrivals) = Default::default();
    let indices = Indices::new(source, root);
    let mut tracer = Tracer { source, root, indices, counters, values, known, references, arrivals };
    let counted = tracer.counted(root, When::Always)?;
    let Tracer { values, references, indices, .. } = tracer;
    Ok((Outline { root: counted, values, references, results: results(source, root) }, indices))
}

fn results(Source { function, evolution, .. }: Source, root: LoopId) -> Vec<Var> {
    let loops = &evolution.structure.loops;
    let outside = function.block_ids().filter(|&block| !loops.contains(root, block));
    let mut used: FxHashSet<Operand> = outside.flat_map(|block| function.blocks[block].uses()).collect();
    used.extend(&loops[root].exits[0].get(function).arguments);
    let header = &function.blocks[loops[root].header];
    for inst in header.insts.iter().rev() {
        if used.contains(&inst.results[0].into()) {
            used.extend(&inst.operands);
        }
    }
    header.params.iter().copied().filter(|&param| used.contains(&param.into())).collect()
}

impl Tracer<'_, '_> {
    fn counted(&mut self, id: LoopId, when: When) -> Result<Counted, Refusal> {
        let Source { function, evolution, .. } = self.source;
        let natural = &evolution.structure.loops[id];
        let (header, mark) = (&function.blocks[natural.header], natural.mark(function));
        let refusal = |why: &str| format!("the loop at line {} {why}", mark.loc.line);
        if mark.role != Role::Main || mark.iterations != 1 {
            return Err(refusal("has been transformed already"));
        }
        let trips = evolution.sole_trips(function, id).ok_or_else(|| refusal("has no trip count"))?;
        if trips.test.exit.from != natural.header || !header.insts.iter().all(Inst::can_speculate) {
            return Err(refusal("does not start with its test"));
        }
        let range =
            self.indices.enter(&trips, self.counters).ok_or_else(|| refusal("has a bound that is not affine"))?;
        let carried = natural.carried(function);
        let initial: Vec<ValueId> = carried.iter().map(|it| self.value(it.initial)).collect();
        for &var in &header.params {
            let ty = function.type_of(var);
            if ty.is_vector() || ty == Type::I1 {
                return Err(refusal("carries a flag or a vector"));
            }
            let index = self.indices.linear(&evolution.wrapped(var, natural.header));
            let value = self.add(Value::Carried { var, home: id, index });
            self.known.insert(var.into(), value);
        }
        let first = self.references.len();
        let items = self.items(id, when)?;
        self.indices.leave();
        let updates =
            carried.iter().zip(initial).map(|(it, initial)| Update { var: it.var, initial, next: self.value(it.next) });
        let updates = updates.collect();
        let counts = |var: &&Var| evolution.wrapped(**var, natural.header).mentions(Atom::Counter(id));
        let tested = header.params.iter().filter(|&&var| [trips.test.left, trips.test.right].contains(&var.into()));
        let name = tested.chain(&header.params).filter(counts).find_map(|&var| function.vars[var].name.clone());
        let name = name.unwrap_or_else(|| format!("line {}", mark.loc.line).into());
        Ok(Counted { id, range, name, loc: mark.loc, updates, items, references: first..self.references.len() })
    }

    /// `entered` tells when the loop runs.
    fn items(&mut self, id: LoopId, entered: When) -> Result<Vec<Item>, Refusal> {
        let Source { function, evolution, .. } = self.source;
        let (loops, dominators) = (&evolution.structure.loops, &evolution.structure.dominators);
        let mut items = Vec::new();
        for &block in &loops[id].blocks {
            if let Some(inner) = loops.headed_by(block).filter(|&inner| loops[inner].parent == Some(id)) {
                let when = self.enter(inner)?;
                items.push(Item::Loop(self.counted(inner, when)?));
            } else if loops.innermost(block) == Some(id) {
                let is_sure = dominators.dominates(block, loops[id].latch());
                let when =
                    if block == loops[id].header { entered } else { self.arrive(block, is_sure.then_some(entered))? };
                for inst in function.blocks[block].insts.iter().filter(|_| when != When::Never) {
                    items.extend(self.inst(inst, block, when.condition())?);
                }
                self.depart(block, id, when)?;
            }
        }
        Ok(items)
    }

    fn inst(&mut self, inst: &Inst, block: BlockId, condition: Option<ValueId>) -> Result<Option<Item>, Refusal> {
        let Source { function, evolution, .. } = self.source;
        let refusal = |why: &str| format!("line {} {why}", inst.loc.line);
        let values = inst.results.iter().map(|&result| result.into()).chain(inst.operands.iter().copied());
        if values.clone().any(|value| function.type_of(value).is_vector()) {
            return Err(refusal("works on vectors"));
        }
        let (ty, stored) = match inst.kind {
            _ if inst.can_speculate() && evolution.is_invariant(inst.results[0], self.root) => return Ok(None),
            Kind::Compute { op, .. } if op.shape() != Shape::Across || op == Op::Bitcast => {
                let ty = function.type_of(inst.results[0]);
                let mut operands: SmallVec<[ValueId; 3]> = inst.operands.iter().map(|&it| self.value(it)).collect();
                if let Some(condition) = condition.filter(|_| !inst.can_speculate()) {
                    let one = self.value(Operand::int(ty, 1));
                    operands[1] = self.apply(Op::Select, ty, &[condition, operands[1], one]);
                }
                let mut value = self.apply(op, ty, &operands);
                if let Some(test) = self.indices.test(inst, block) {
                    value = self.add(Value::Test(test, value));
                }
                self.known.insert(inst.results[0].into(), value);
                return Ok(None);
            }
            Kind::Load { volatile: false } => (function.type_of(inst.results[0]), None),
            Kind::Store { volatile: false } => (function.type_of(inst.operands[1]), Some(self.value(inst.operands[1]))),
            Kind::Call(_) => return Err(refusal("makes a call")),
            _ => return Err(refusal("has an effect whose order is fixed")),
        };
        let pointer = inst.operands[0];
        let (address, number, ranges) =
            (evolution.wrapped(pointer, block), self.references.len(), self.indices.ranges.clone());
        let reference = |address: Poly, condition: Option<ValueId>, piece: Option<Outcomes>| Reference {
            address,
            pointer,
            ty,
            stored,
            condition,
            piece,
            ranges: ranges.clone(),
            loc: inst.loc,
        };
        let Some(address) = self.indices.exact(&address, block) else {
            let pieces = stored.is_none().then(|| pieces::of(&mut self.indices, &address, block)).flatten();
            let pieces = pieces.ok_or_else(|| refusal("has an address that is not affine"))?;
            self.references
                .extend(pieces.into_iter().map(|(address, tests)| reference(address, condition, Some(tests))));
            let pointer = self.value(pointer);
            let value = self.add(Value::Piecewise { pointer, references: number..self.references.len() });
            self.known.insert(inst.results[0].into(), value);
            return Ok(None);
        };
        let condition = condition.filter(|&it| stored.is_some() || !self.is_read_anyway(&address, it));
        self.references.push(reference(address, condition, None));
        if stored.is_none() {
            let value = self.add(Value::Loaded(number));
            self.known.insert(inst.results[0].into(), value);
        }
        Ok(Some(Item::Reference(number)))
    }

    /// All that the nest changes is known before it is used.
    pub(super) fn value(&mut self, operand: Operand) -> ValueId {
        self.known.get(&operand).copied().unwrap_or_else(|| {
            let value = self.add(Value::Fixed(operand));
            self.known.insert(operand, value);
            value
        })
    }

    pub(super) fn apply(&mut self, op: Op, ty: Type, operands: &[ValueId]) -> ValueId {
        self.add(Value::Apply(op, ty, operands.into()))
    }

    fn add(&mut self, value: Value) -> ValueId {
        self.values.push(value);
        ValueId::new(self.values.len() - 1)
    }
}
