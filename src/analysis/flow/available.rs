//! Available expressions: what every path has computed, loaded or stored, and has not changed since.

use std::cmp::Reverse;

use indexmap::IndexMap;
use rustc_hash::{FxBuildHasher, FxHashMap};
use smallvec::SmallVec;

use super::{Access, Aliases, Direction, Object, Point, Position, Problem, Set};
use crate::ir::{Edge, Function, Inst, Kind, Op, Operand, Type, Var};

#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Expression {
    /// The value of this type in memory, which a store makes available as a load does.
    Contents(Position, Type),
    Compute(Op, Type, SmallVec<[Operand; 2]>),
}

/// No value is larger than this many bytes.
const WIDEST: i64 = 32;
/// With more expressions than this, a store is compared only with those that share its base.
const MOST_COMPARED: usize = 128;

/// Forward, by intersection: full at first, and empty at the entry.
pub struct Available<'f> {
    function: &'f Function,
    aliases: &'f Aliases,
    /// Each with a statement that has it. Contents come first, in order of position.
    expressions: IndexMap<Expression, Point, FxBuildHasher>,
    everything: Set,
    /// What assigning a variable kills.
    users: FxHashMap<Var, Set>,
    /// What writing to an object kills.
    residents: FxHashMap<Object, Set>,
}

impl<'f> Available<'f> {
    /// Tracks the expressions that are `wanted`.
    pub fn new(function: &'f Function, aliases: &'f Aliases, wanted: impl Fn(&Expression) -> bool) -> Available<'f> {
        let mut expressions = IndexMap::default();
        let mut assignments = vec![0u32; function.vars.len()];
        for block in function.block_ids() {
            function.blocks[block].definitions().for_each(|var| assignments[var.index()] += 1);
            for (index, inst) in function.blocks[block].insts.iter().enumerate() {
                if let Some(expression) = Expression::of(function, aliases, inst).filter(&wanted) {
                    expressions.entry(expression).or_insert(Point { block, index });
                }
            }
        }
        // What is often killed together is numbered together, which makes the killing cheap.
        expressions.sort_by_cached_key(|expression, _| match expression {
            &Expression::Contents(position, _) => Ok(position),
            Expression::Compute(_, _, operands) => {
                let vars = operands.iter().filter_map(|operand| operand.var());
                Err(vars.map(|var| (Reverse(assignments[var.index()]), var)).min())
            }
        });
        let everything = Set::full(expressions.len());
        let (users, residents) = (FxHashMap::default(), FxHashMap::default());
        let mut available = Available { function, aliases, expressions, everything, users, residents };
        available.find_users();
        available.find_residents();
        available
    }

    fn find_users(&mut self) {
        let nothing = self.boundary();
        for (number, expression) in self.expressions.keys().enumerate() {
            let vars: SmallVec<[Var; 4]> = match expression {
                Expression::Contents(position, _) => self.aliases.variables(position.base).collect(),
                Expression::Compute(_, _, operands) => operands.iter().filter_map(|operand| operand.var()).collect(),
            };
            vars.into_iter().for_each(|var| self.users.entry(var).or_insert_with(|| nothing.clone()).insert(number));
        }
    }

    fn find_residents(&mut self) {
        let (aliases, nothing) = (self.aliases, self.boundary());
        let insts = || self.function.blocks.iter().flat_map(|block| &block.insts);
        let mut contents: IndexMap<Object, Set, FxBuildHasher> = IndexMap::default();
        for inst in insts().filter(|inst| inst.op().is_none()) {
            let Some(number) = self.number(inst) else { continue };
            for &object in aliases.objects_at(inst.operands[0]) {
                contents.entry(object).or_insert_with(|| nothing.clone()).insert(number);
            }
        }
        let is_vague = |object: Object| matches!(object, Object::Argument(_) | Object::Unknown);
        let all: Vec<Object> = contents.keys().copied().collect();
        let vague: Vec<Object> = all.iter().copied().filter(|&object| is_vague(object)).collect();
        let mut residents = FxHashMap::default();
        for address in insts().flat_map(|inst| aliases.written_by(inst)) {
            for &written in aliases.objects_at(address) {
                residents.entry(written).or_insert_with(|| {
                    let mut killed = contents.get(&written).unwrap_or(&nothing).clone();
                    let others = if is_vague(written) { &all } else { &vague };
                    for other in others.iter().filter(|&&other| aliases.objects.may_coincide(written, other)) {
                        killed.unite(&contents[other]);
                    }
                    killed
                });
            }
        }
        self.residents = residents;
    }

    /// The member that stands for the expression of `inst`.
    pub fn number(&self, inst: &Inst) -> Option<usize> {
        self.expressions.get_index_of(&Expression::of(self.function, self.aliases, inst)?)
    }

    /// The expression that a member stands for, and a statement that has it.
    pub fn expression(&self, number: usize) -> (&Expression, Point) {
        let (expression, &point) = self.expressions.get_index(number).expect("a member should be in range");
        (expression, point)
    }

    fn assign(&self, fact: &mut Set, var: Var) {
        if let Some(users) = self.users.get(&var) {
            fact.subtract(users);
        }
    }

    /// The first member that lies at `offset` from the base of `position`, or beyond.
    fn first_from(&self, position: Position, offset: i64) -> usize {
        let start = Position { offset, ..position };
        self.expressions
            .partition_point(|expression, _| matches!(*expression, Expression::Contents(at, _) if at < start))
    }

    /// The contents that lie clear of `store`, though they may be in the same object.
    fn beside(&self, fact: &Set, store: Access) -> Option<Set> {
        let position = self.aliases.position(store.address)?;
        let written = position.extent(store.ty);
        let mut beside = fact.within(self.first_from(position, i64::MIN)..self.first_from(position, i64::MAX));
        let near = self.first_from(position, written.start - WIDEST)..self.first_from(position, written.end);
        for number in beside.members_in(near) {
            if matches!(*self.expression(number).0, Expression::Contents(at, ty) if at.extent(ty).end > written.start) {
                beside.remove(number);
            }
        }
        if self.expressions.len() <= MOST_COMPARED {
            beside.extend(fact.members().into_iter().filter(|&number| match *self.expression(number).0 {
                Expression::Contents(at, ty) => self.aliases.interleave((position, store.ty), (at, ty)),
                Expression::Compute(..) => false,
            }));
        }
        Some(beside)
    }
}

impl Expression {
    pub fn of(function: &Function, aliases: &Aliases, inst: &Inst) -> Option<Expression> {
        match inst.kind {
            Kind::Compute { op, .. } if op != Op::Copy => {
                let mut operands = inst.operands.clone();
                if op.is_commutative() {
                    operands.sort();
                }
                Some(Expression::Compute(op, function.type_of(inst.results[0]), operands))
            }
            Kind::Load { volatile: false } | Kind::Store { volatile: false } => {
                let access = Access::of(function, inst)?;
                Some(Expression::Contents(aliases.position(access.address)?, access.ty))
            }
            _ => None,
        }
    }
}

impl Problem for Available<'_> {
    type Fact = Set;

    fn direction(&self) -> Direction {
        Direction::Forward
    }

    fn initial(&self) -> Set {
        self.everything.clone()
    }

    fn boundary(&self) -> Set {
        Set::new(self.expressions.len())
    }

    fn meet(&self, fact: &mut Set, other: &Set) {
        fact.intersect(other);
    }

    fn step(&self, fact: &mut Set, point: Point) {
        let Some(inst) = self.function.blocks[point.block].insts.get(point.index) else { return };
        for address in self.aliases.written_by(inst) {
            let spared = Access::of(self.function, inst).and_then(|store| self.beside(fact, store));
            self.aliases.objects_at(address).iter().for_each(|object| fact.subtract(&self.residents[object]));
            spared.inspect(|spared| fact.unite(spared));
        }
        fact.extend(self.number(inst));
        inst.results.iter().for_each(|&result| self.assign(fact, result));
    }

    fn cross(&self, fact: &mut Set, edge: &Edge) {
        self.function.blocks[edge.target].params.iter().for_each(|&param| self.assign(fact, param));
    }
}
