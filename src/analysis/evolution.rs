//! Induction variables: each integer as a polynomial in loop counters and in values that are not looked into.
//!
//! A basic induction variable is `start + step * counter`, and the derived ones follow by arithmetic. A narrow
//! integer always agrees with its polynomial in its low bits. Its extension to 64 bits does so only if nothing
//! wrapped, which `strict` instructions or the loop's test can show.

use std::ops::Deref;

use super::{Atom, Carried, Definition, Invariants, LoopId, Poly, Structure, Test};
use crate::ir::{BlockId, Function, Inst, Op, Operand, Type, Var};

const MAX_TERMS: usize = 32;
const MAX_DEGREE: usize = 8;
/// How many operations the search for a step may look at.
const STEP_BUDGET: u32 = 64;

#[derive(Clone, Debug)]
struct Form {
    /// Right in the low bits.
    wrapped: Poly,
    /// Equal to the signed value, over the integers.
    signed: Option<Poly>,
    unsigned: Option<Poly>,
}

/// Holds if the value of `poly` is within the signed or unsigned range of `ty`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct NoWrap {
    pub poly: Poly,
    pub ty: Type,
    pub signed: bool,
}

/// Each query names the block `at` that uses the value. A value out of a loop that has ended there is not looked into.
pub struct Evolution<'s> {
    invariants: Invariants<'s>,
    types: Vec<Type>,
    forms: Vec<Option<Form>>,
}

impl<'s> Deref for Evolution<'s> {
    type Target = Invariants<'s>;

    fn deref(&self) -> &Invariants<'s> {
        &self.invariants
    }
}

impl<'s> Evolution<'s> {
    /// Needs canonical form.
    pub fn new(function: &Function, structure: &'s Structure) -> Evolution<'s> {
        let types = function.vars.iter().map(|variable| variable.ty).collect();
        let invariants = Invariants::new(function, structure);
        let mut evolution = Evolution { invariants, types, forms: vec![None; function.vars.len()] };
        for &block in structure.cfg.order() {
            if let Some(id) = structure.loops.headed_by(block) {
                evolution.enter_loop(function, id);
            }
            function.blocks[block].insts.iter().for_each(|inst| evolution.derive(inst, block));
        }
        evolution
    }

    /// A polynomial that agrees with `operand` in as many bits as it has.
    pub fn wrapped(&self, operand: impl Into<Operand>, at: BlockId) -> Poly {
        match operand.into() {
            Operand::Const(constant) => constant.signed().into(),
            Operand::Var(var) => self.form(var, at).map_or(Atom::Signed(var).into(), |form| form.wrapped.clone()),
        }
    }

    /// `operand`, extended to 64 bits.
    pub fn extended(&self, operand: impl Into<Operand>, signed: bool, at: BlockId) -> Poly {
        let operand = operand.into();
        if self.type_of(operand).bits() == 64 { self.wrapped(operand, at) } else { self.exact(operand, signed, at) }
    }

    /// Whether `operand` is known to follow its polynomial without wrapping, as a signed or an unsigned number.
    pub fn never_wraps(&self, operand: Operand, signed: bool, at: BlockId) -> bool {
        let known = |form: &Form| if signed { form.signed.is_some() } else { form.unsigned.is_some() };
        operand.var().is_none_or(|var| self.form(var, at).is_some_and(known))
    }

    /// Splits `poly` as `start + step * counter`, if both are invariants of the loop.
    pub fn affine(&self, poly: &Poly, id: LoopId) -> Option<(Poly, Poly)> {
        let parts = poly.linear_in(Atom::Counter(id))?;
        (self.is_invariant_poly(&parts.0, id) && self.is_invariant_poly(&parts.1, id)).then_some(parts)
    }

    /// Looks into the narrow counters in `poly` that may wrap, and lists what then has to be tested at run time.
    pub fn assuming_no_wrap(&self, poly: &Poly, id: LoopId, at: BlockId, tests: &mut Vec<NoWrap>) -> Poly {
        let mut result = poly.clone();
        for atom in poly.atoms().filter(|&atom| !self.is_invariant_atom(atom, id)) {
            let Some(var) = atom.var().filter(|&var| self.types[var.index()].bits() < 64) else { continue };
            let inside = self.wrapped(var, at);
            if !inside.mentions(Atom::Signed(var)) && result.mentions(atom) {
                let poly = self.assuming_no_wrap(&inside, id, at, tests);
                result = result.with(atom, &poly);
                let test = NoWrap { poly, ty: self.types[var.index()], signed: matches!(atom, Atom::Signed(_)) };
                if !tests.contains(&test) {
                    tests.push(test);
                }
            }
        }
        result
    }

    fn type_of(&self, operand: Operand) -> Type {
        match operand {
            Operand::Var(var) => self.types[var.index()],
            Operand::Const(constant) => constant.ty,
        }
    }

    fn form(&self, var: Var, at: BlockId) -> Option<&Form> {
        let Structure { loops, definitions, .. } = self.structure;
        let form = self.forms.get(var.index())?.as_ref()?;
        let finished = loops.around(definitions.block(var)).take_while(|&id| !loops.contains(id, at)).last();
        let mut polys = [Some(&form.wrapped), form.signed.as_ref(), form.unsigned.as_ref()].into_iter().flatten();
        finished.is_none_or(|id| polys.all(|poly| self.is_invariant_poly(poly, id))).then_some(form)
    }

    /// The value over the integers, even of an `i64`.
    fn exact(&self, operand: Operand, signed: bool, at: BlockId) -> Poly {
        let var = match operand {
            Operand::Const(constant) if signed => return constant.signed().into(),
            Operand::Const(constant) => return (constant.bits as i64).into(),
            Operand::Var(var) => var,
        };
        let known =
            self.form(var, at).and_then(|form| if signed { form.signed.clone() } else { form.unsigned.clone() });
        known.unwrap_or_else(|| if signed { Atom::Signed(var) } else { Atom::Unsigned(var) }.into())
    }

    fn record(&mut self, var: Var, mut form: Form) {
        let small = |poly: &Poly| poly.terms().len() <= MAX_TERMS && poly.degree() <= MAX_DEGREE;
        // Coefficients this small can be multiplied without wrapping.
        let modest = |poly: &Poly| small(poly) && poly.terms().iter().all(|term| term.1.unsigned_abs() < 1 << 31);
        form.signed = form.signed.filter(modest);
        form.unsigned = form.unsigned.filter(modest).or_else(|| form.signed.clone().filter(is_nonnegative));
        if small(&form.wrapped) {
            self.forms[var.index()] = Some(form);
        }
    }

    fn derive(&mut self, inst: &Inst, at: BlockId) {
        let Some(op) = inst.op() else { return };
        let (result, a, b) = (inst.results[0], inst.operands[0], inst.operands[inst.operands.len() - 1]);
        let ty = self.types[result.index()];
        if ty.is_vector() || ty.is_float() || ty == Type::I1 || self.forms[result.index()].is_some() {
            return;
        }
        let arithmetic = |combine: &dyn Fn(&Poly, &Poly) -> Poly| {
            let bounded =
                |operand: Operand| operand.constant().is_none_or(|constant| constant.signed().unsigned_abs() < 1 << 31);
            let exact = inst.is_strict() && bounded(a) && bounded(b);
            let signed = exact.then(|| combine(&self.exact(a, true, at), &self.exact(b, true, at)));
            Form { wrapped: combine(&self.wrapped(a, at), &self.wrapped(b, at)), signed, unsigned: None }
        };
        let wrapping = |wrapped: Poly| Form { wrapped, signed: None, unsigned: None };
        let form = match (op, b.constant()) {
            (Op::Add, _) => arithmetic(&|a, b| a + b),
            (Op::Sub, _) => arithmetic(&|a, b| a - b),
            (Op::Mul, _) => arithmetic(&|a, b| a * b),
            (Op::Neg, _) => arithmetic(&|a, _| -a),
            (Op::Not, _) => wrapping(&Poly::from(-1) - &self.wrapped(a, at)),
            (Op::Shl, Some(amount)) => wrapping(self.wrapped(a, at).scaled(1 << (amount.bits % u64::from(ty.bits())))),
            (Op::Trunc, _) => wrapping(self.wrapped(a, at)),
            (Op::SExt | Op::ZExt, _) => {
                let value = self.exact(a, op == Op::SExt, at);
                Form { unsigned: (op == Op::ZExt).then(|| value.clone()), signed: Some(value.clone()), wrapped: value }
            }
            (Op::SDiv, Some(divisor)) => {
                let Some(quotient) = self.exact(a, true, at).divided(divisor.signed()) else { return };
                Form { signed: Some(quotient.clone()), ..wrapping(quotient) }
            }
            _ => return,
        };
        self.record(result, form);
    }

    fn enter_loop(&mut self, function: &Function, id: LoopId) {
        let natural = &self.structure.loops[id];
        let header = natural.header;
        // Steps and bounds may be computed inside the loop.
        for &block in &natural.blocks {
            for inst in &function.blocks[block].insts {
                if inst.op().is_some() && self.is_invariant(inst.results[0], id) {
                    self.derive(inst, block);
                }
            }
        }
        let tests = Test::of_loop(function, self.structure, id);
        for Carried { var, initial, next } in natural.carried(function) {
            let ty = self.types[var.index()];
            if ty.is_vector() || ty.is_float() || ty == Type::I1 {
                continue;
            }
            let Some(step) = self.step(function, var, next, id, &mut { STEP_BUDGET }) else { continue };
            let counter = Poly::from(Atom::Counter(id));
            let from = |start: Poly, step: &Poly| &start + &(step * &counter);
            let unit = step.wrapped.as_constant().filter(|step| step.abs_diff(0) == 1);
            let fenced = |signed: bool| {
                let step =
                    unit.filter(|&step| tests.iter().any(|test| self.fences(test, var, initial, step, signed, id)))?;
                Some(from(self.exact(initial, signed, header), &step.into()))
            };
            let signed = step.signed.as_ref().map(|step| from(self.exact(initial, true, header), step));
            let form = Form {
                wrapped: from(self.wrapped(initial, header), &step.wrapped),
                signed: signed.or_else(|| fenced(true)),
                unsigned: fenced(false),
            };
            self.record(var, form);
        }
    }

    /// Whether `test` ends the loop before `var`, stepping by 1 or -1 from `initial`, can wrap.
    fn fences(&self, test: &Test, var: Var, initial: Operand, step: i64, signed: bool, id: LoopId) -> bool {
        let (ahead, behind) = if step > 0 { (test.left, test.right) } else { (test.right, test.left) };
        let is_zero = |operand: Operand| operand.constant().is_some_and(|constant| constant.bits == 0);
        match test.op {
            Op::Slt | Op::Ult => signed == (test.op == Op::Slt) && ahead == var.into(),
            Op::Ne if !signed && (ahead == var.into() || behind == var.into()) => {
                let bound = if ahead == var.into() { behind } else { ahead };
                if step > 0 { is_zero(initial) && self.is_invariant(bound, id) } else { is_zero(bound) }
            }
            _ => false,
        }
    }

    /// What `value` adds to the carried variable `var`, if that is an invariant.
    fn step(&self, function: &Function, var: Var, value: Operand, id: LoopId, budget: &mut u32) -> Option<Form> {
        if value == var.into() {
            return Some(Form { wrapped: 0.into(), signed: Some(0.into()), unsigned: None });
        }
        *budget = budget.checked_sub(1)?;
        let Definition::Inst { block, index } = self.structure.definitions.of(value.var()?) else { return None };
        let inst = &function.blocks[block].insts[index];
        if !self.structure.loops.contains(id, block) || self.type_of(value).bits() < self.types[var.index()].bits() {
            return None;
        }
        let (rest, amount, sign) = match (inst.op()?, &inst.operands[..]) {
            (Op::Add, &[a, b]) if self.is_invariant(a, id) => (b, a, 1),
            (Op::Add, &[a, b]) if self.is_invariant(b, id) => (a, b, 1),
            (Op::Sub, &[a, b]) if self.is_invariant(b, id) => (a, b, -1),
            (Op::Trunc | Op::SExt | Op::ZExt, &[a]) => {
                return Some(Form { signed: None, ..self.step(function, var, a, id, budget)? });
            }
            _ => return None,
        };
        let earlier = self.step(function, var, rest, id, budget)?;
        let header = self.structure.loops[id].header;
        let signed = earlier.signed.filter(|_| inst.is_strict());
        Some(Form {
            wrapped: &earlier.wrapped + &self.wrapped(amount, header).scaled(sign),
            signed: signed.map(|signed| &signed + &self.exact(amount, true, header).scaled(sign)),
            unsigned: None,
        })
    }
}

/// Whether an exact polynomial is plainly never below zero.
fn is_nonnegative(poly: &Poly) -> bool {
    poly.terms().iter().all(|term| term.1 > 0) && poly.atoms().all(|atom| !matches!(atom, Atom::Signed(_)))
}
