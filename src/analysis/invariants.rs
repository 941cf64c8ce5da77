//! Which values stay the same throughout a loop, and how to have them in front of it.

use rustc_hash::FxHashMap;

use super::{Atom, LoopId, Poly, Structure};
use crate::ir::{Builder, Function, Inst, Kind, Op, Operand, Type, Var};

pub struct Invariants<'s> {
    pub structure: &'s Structure,
    /// The innermost loop in which each variable changes.
    level: Vec<Option<LoopId>>,
    /// The instructions that could run further out than they do.
    hoistable: FxHashMap<Var, Inst>,
}

impl<'s> Invariants<'s> {
    /// Needs canonical form.
    pub fn new(function: &Function, structure: &'s Structure) -> Invariants<'s> {
        let loops = &structure.loops;
        let mut level = vec![None; function.vars.len()];
        let mut hoistable = FxHashMap::default();
        for &block in structure.cfg.order() {
            let Some(here) = loops.innermost(block) else { continue };
            function.blocks[block].definitions().for_each(|var| level[var.index()] = Some(here));
            for inst in function.blocks[block].insts.iter().filter(|inst| inst.can_speculate()) {
                // A value out of a finished loop stays where it was computed.
                let changes_in = |var: Var, id: LoopId| {
                    let home = structure.definitions.block(var);
                    let finished = loops.innermost(home).is_some_and(|inner| !loops.contains(inner, block));
                    if finished { loops.contains(id, home) } else { level[var.index()] == Some(id) }
                };
                let vars = || inst.operands.iter().filter_map(|operand| operand.var());
                let changing = loops.around(block).find(|&id| vars().any(|var| changes_in(var, id)));
                level[inst.results[0].index()] = changing;
                if changing != Some(here) {
                    hoistable.insert(inst.results[0], inst.clone());
                }
            }
        }
        Invariants { structure, level, hoistable }
    }

    /// Whether `operand` has one value throughout each run of the loop, and can be computed before it.
    pub fn is_invariant(&self, operand: impl Into<Operand>, id: LoopId) -> bool {
        let level = operand.into().var().and_then(|var| *self.level.get(var.index())?);
        level.is_none_or(|level| !self.structure.loops.encloses(id, level))
    }

    pub fn is_invariant_atom(&self, atom: Atom, id: LoopId) -> bool {
        match atom {
            Atom::Signed(var) | Atom::Unsigned(var) => self.is_invariant(var, id),
            Atom::Counter(counted) => !self.structure.loops.encloses(id, counted),
        }
    }

    pub fn is_invariant_poly(&self, poly: &Poly, id: LoopId) -> bool {
        poly.atoms().all(|atom| self.is_invariant_atom(atom, id))
    }

    /// An invariant of the loop, computed again at `builder` if the source computes it inside the loop.
    pub fn hoist(&self, builder: &mut Builder, operand: Operand, id: LoopId) -> Operand {
        self.hoist_once(builder, operand, id, &mut FxHashMap::default())
    }

    fn hoist_once(
        &self,
        builder: &mut Builder,
        operand: Operand,
        id: LoopId,
        done: &mut FxHashMap<Var, Operand>,
    ) -> Operand {
        let Some((&var, inst)) = operand.var().and_then(|var| self.hoistable.get_key_value(&var)) else {
            return operand;
        };
        if !self.structure.loops.contains(id, self.structure.definitions.block(var)) {
            return operand;
        }
        if let Some(&hoisted) = done.get(&var) {
            return hoisted;
        }
        let mut copy = inst.clone();
        copy.relax();
        copy.operands.iter_mut().for_each(|operand| *operand = self.hoist_once(builder, *operand, id, done));
        let hoisted = builder.value(copy.kind, builder.type_of(operand), &copy.operands);
        done.insert(var, hoisted);
        hoisted
    }

    /// Computes `poly` as an `i64` in front of the loop, whose invariants its variables must be.
    ///
    /// `counters` gives the counters that it mentions; for any other, the loop that it counts is given a counter.
    pub fn emit(&self, builder: &mut Builder, poly: &Poly, id: LoopId, counters: &[(LoopId, Operand)]) -> Operand {
        let mut sum = Operand::int(Type::I64, 0);
        for (monomial, coefficient) in poly.terms().iter().rev() {
            let mut product = Operand::int(Type::I64, 1);
            for &atom in monomial {
                let factor = match atom {
                    Atom::Signed(var) | Atom::Unsigned(var) => {
                        let value = self.hoist(builder, var.into(), id);
                        builder.resize(value, Type::I64, matches!(atom, Atom::Signed(_)))
                    }
                    Atom::Counter(counted) => match counters.iter().find(|(given, _)| *given == counted) {
                        Some(&(_, value)) => value,
                        None => self.add_counter(builder.function, counted).into(),
                    },
                };
                product = builder.op(Op::Mul, &[product, factor]);
            }
            sum = if *coefficient == -1 {
                builder.op(Op::Sub, &[sum, product])
            } else {
                let term = builder.op_with(Op::Mul, product, *coefficient);
                builder.op(Op::Add, &[sum, term])
            };
        }
        sum
    }

    /// A new variable that counts the finished iterations of a loop, whose header and preheader must still be such.
    ///
    /// It is assigned at the ends of the preheader and the header, so edges and instruction indices stay as they are.
    fn add_counter(&self, function: &mut Function, id: LoopId) -> Var {
        let natural = &self.structure.loops[id];
        let loc = natural.mark(function).loc;
        let counter = function.add_var(Type::I64, None);
        let ahead = function.add_var(Type::I64, None);
        let strict_add = Kind::Compute { op: Op::Add, strict: true };
        let step = Inst::new(strict_add, &[ahead], &[counter.into(), Operand::int(Type::I64, 1)], loc);
        function.blocks[natural.preheader()].insts.push(Inst::compute(
            Op::Copy,
            ahead,
            &[Operand::int(Type::I64, 0)],
            loc,
        ));
        function.blocks[natural.header].insts.extend([Inst::compute(Op::Copy, counter, &[ahead.into()], loc), step]);
        counter
    }
}
