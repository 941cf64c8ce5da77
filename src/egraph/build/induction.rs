//! Terms for induction variables.

use egg::Id;

use super::Translator;
use crate::analysis::{Atom, Carried, LoopId, Poly};
use crate::egraph::node::Label;
use crate::ir::{BlockId, Builder, Const, Inst, Loc, Op, Operand, Type};

impl Translator<'_> {
    /// The term for a value that an analysis computes, at `user`, from the counters of the loops around it.
    pub(super) fn derived(
        &mut self,
        user: BlockId,
        emit: impl FnOnce(&mut Builder, &[(LoopId, Operand)]) -> Operand,
    ) -> Id {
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

    pub(super) fn polynomial(&mut self, poly: &Poly, id: LoopId, user: BlockId) -> Id {
        let evolution = self.evolution;
        self.derived(user, |builder, counters| evolution.emit(builder, poly, id, counters))
    }

    /// Makes a recurrence of each carried value that grows by an invariant.
    pub(super) fn find_counters(&mut self, id: LoopId) {
        let natural = &self.structure.loops[id];
        for carried in natural.carried(self.function) {
            let Some(step) = self.added_amounts(id, carried).or_else(|| self.derived_step(id, carried)) else {
                continue;
            };
            let initial = self.operand(carried.initial, natural.preheader());
            let term = self.add(Label::Rec(id), self.graph.type_of(step), &[initial, step]);
            self.values[carried.var.index()] = Some(term);
            self.loops[id.index()].counters.push(term);
            let is_promise = |inst: &Inst| {
                inst.is_strict() && inst.op() == Some(Op::Add) && inst.operands.contains(&carried.var.into())
            };
            self.counters.push((
                carried.var,
                self.structure.definitions.inst(self.function, carried.next).is_some_and(is_promise),
            ));
        }
    }

    /// The step of a scalar or a vector that each iteration only adds invariants to.
    fn added_amounts(&mut self, id: LoopId, Carried { var, next, .. }: Carried) -> Option<Id> {
        let (ty, evolution) = (self.function.type_of(var), self.evolution);
        let mut amounts = Vec::new();
        let mut value = next;
        while value != var.into() || amounts.is_empty() {
            let (op, rest, amount) = match self.structure.definitions.operation(self.function, value)? {
                (op @ (Op::Add | Op::Sub), &[a, b]) if evolution.is_invariant(b, id) => (op, a, b),
                (Op::Add, &[a, b]) if evolution.is_invariant(a, id) => (Op::Add, b, a),
                _ => return None,
            };
            amounts.push((op, amount));
            value = rest;
        }
        Some(self.derived(self.structure.loops[id].preheader(), |builder, _| {
            amounts.iter().fold(Operand::int(ty, 0), |sum, &(op, amount)| {
                let amount = evolution.hoist(builder, amount, id);
                builder.op(op, &[sum, amount])
            })
        }))
    }

    /// The step of a value that is stepped in a wider type, or that trails another counter from the very start.
    fn derived_step(&mut self, id: LoopId, Carried { var, initial, next }: Carried) -> Option<Id> {
        let (ty, natural, evolution) = (self.function.type_of(var), &self.structure.loops[id], self.evolution);
        if ty.is_float() || ty.is_vector() || ty == Type::I1 {
            return None;
        }
        let (second, step) = evolution.affine(&evolution.wrapped(next, natural.latch()), id)?;
        (&second - &step == evolution.wrapped(initial, natural.header)).then(|| {
            self.derived(natural.preheader(), |builder, counters| {
                let wide = evolution.emit(builder, &step, id, counters);
                builder.resize(wide, ty, true)
            })
        })
    }

    /// The extension of a narrow value that cannot have wrapped, as arithmetic in 64 bits.
    ///
    /// That rests on promises made on the way to this instruction, so the extension itself is not added as its equal.
    pub(super) fn widened(&mut self, inst: &Inst, block: BlockId) -> Option<Id> {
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
}
