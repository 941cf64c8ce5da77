//! Terms for induction variables.

use egg::Id;
use rustc_hash::FxHashMap;

use super::Translator;
use crate::analysis::{Atom, Carried, LoopId, Poly};
use crate::egraph::node::Label;
use crate::ir::{BlockId, Builder, Const, Inst, Loc, Op, Operand, Type};

impl Translator<'_> {
    /// The term for a value that an analysis computes, at `user`, from the counters of the loops around it.
    pub(super) fn derived(&mut self, user: BlockId, emit: impl FnOnce(&mut Builder, &[(LoopId, Operand)]) -> Operand) -> Id {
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

    pub(super) fn find_counters(&mut self, id: LoopId) {
        let carried = self.structure.loops[id].carried(self.function);
        let mut counters: FxHashMap<(Operand, Operand), Id> = FxHashMap::default();
        for &value in &carried {
            self.induction(id, value);
            counters.extend(self.values[value.var.index()].map(|term| ((value.initial, value.next), term)));
        }
        // Value numbering can leave one counter stepping by way of its twin.
        for Carried { var, initial, next } in carried {
            if let (None, Some(&twin)) = (self.values[var.index()], counters.get(&(initial, next))) {
                self.values[var.index()] = Some(twin);
                self.counters.push((var, false));
            }
        }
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
