//! The identities that the loop transforms need to have applied before they look at a loop.
//!
//! They undo what C's conversions do to conditions, gather constant offsets, and name minima and maxima. The rest of
//! algebra belongs to the e-graph.

use smallvec::SmallVec;

use crate::ir::{Const, Function, Op, Operand, Type, Var, eval, simplified};

#[derive(Clone, Debug)]
pub struct Operation {
    pub op: Op,
    pub operands: SmallVec<[Operand; 3]>,
    pub strict: bool,
}

impl Operation {
    pub fn new(op: Op, operands: &[Operand], strict: bool) -> Operation {
        Operation { op, operands: operands.into(), strict }
    }
}

pub enum Simpler {
    Value(Operand),
    Operation(Operation),
}

fn value(operand: impl Into<Operand>) -> Option<Simpler> {
    Some(Simpler::Value(operand.into()))
}

fn rewrite(op: Op, operands: &[Operand]) -> Option<Simpler> {
    Some(Simpler::Operation(Operation::new(op, operands, false)))
}

fn is(operand: Operand, number: i64) -> bool {
    operand.constant().is_some_and(|constant| constant == Const::int(constant.ty, number))
}

/// Remembers how each variable was computed, and simplifies operations on them.
pub struct Peephole {
    types: Vec<Type>,
    definitions: Vec<Option<Operation>>,
    /// The values that go round a loop. To look through one would keep its predecessor alive beside it.
    is_next: Vec<bool>,
}

impl Peephole {
    pub fn new(function: &Function) -> Peephole {
        let mut is_next = vec![false; function.vars.len()];
        for (id, block) in function.block_ids().zip(&function.blocks) {
            let arguments =
                block.terminator.edges.iter().filter(|edge| edge.target <= id).flat_map(|edge| &edge.arguments);
            arguments.filter_map(|argument| argument.var()).for_each(|var| is_next[var.index()] = true);
        }
        let types = function.vars.iter().map(|var| var.ty).collect();
        Peephole { types, definitions: vec![None; function.vars.len()], is_next }
    }

    pub fn define(&mut self, var: Var, operation: Operation) {
        self.definitions[var.index()] = Some(operation);
    }

    fn definition(&self, operand: Operand) -> Option<&Operation> {
        self.definitions[operand.var()?.index()].as_ref()
    }

    pub fn operation(&self, operand: Operand) -> Option<(Op, &[Operand])> {
        self.definition(operand).map(|operation| (operation.op, &operation.operands[..]))
    }

    fn type_of(&self, operand: Operand) -> Type {
        match operand {
            Operand::Var(var) => self.types[var.index()],
            Operand::Const(constant) => constant.ty,
        }
    }

    /// One step towards the simplest form of an operation whose result has type `ty`.
    pub fn simplify(&self, operation: &Operation, ty: Type) -> Option<Simpler> {
        let Operation { op, ref operands, strict } = *operation;
        if let Some(plain) = simplified(op, ty, operands) {
            return value(plain);
        }
        match (op, &operands[..]) {
            (Op::Copy, &[source]) => value(source),
            _ if ty.is_vector() || self.type_of(operands[0]).is_vector() => None,
            (Op::Select, &[condition, then, otherwise]) => self.select(condition, then, otherwise, ty),
            (_, &[operand]) => self.unary(op, operand, ty),
            (_, &[left @ Operand::Const(_), right @ Operand::Var(_)]) if op.is_commutative() => {
                Some(Simpler::Operation(Operation::new(op, &[right, left], strict)))
            }
            (_, &[left, Operand::Const(right)]) => self.with_constant(op, left, right, strict),
            (Op::Sub | Op::Xor | Op::Ne | Op::Slt | Op::Ult, &[left, right]) if left == right => {
                value(Const::int(ty, 0))
            }
            (Op::Eq | Op::Sle | Op::Ule, &[left, right]) if left == right => value(Const::int(ty, 1)),
            (Op::And | Op::Or, &[left, right]) if left == right => value(left),
            _ => None,
        }
    }

    fn unary(&self, op: Op, operand: Operand, ty: Type) -> Option<Simpler> {
        let (inner, sources) = self.operation(operand)?;
        let (source, from) = (sources[0], self.type_of(sources[0]));
        match (op, inner) {
            (Op::Not, Op::Not) => value(source),
            (Op::Not, _) => rewrite(inner.opposite()?, &[sources[1], source]),
            (Op::Trunc, Op::ZExt | Op::SExt) | (Op::Bitcast, Op::Bitcast) if from == ty => value(source),
            (Op::Trunc, Op::ZExt | Op::SExt) if from.bits() < ty.bits() => rewrite(inner, &[source]),
            (Op::Trunc, Op::ZExt | Op::SExt | Op::Trunc) => rewrite(Op::Trunc, &[source]),
            (Op::ZExt | Op::SExt, Op::ZExt) | (Op::SExt, Op::SExt) => rewrite(inner, &[source]),
            (Op::Trunc, Op::Or) => {
                let (low, _, shift) = self.halves(operand)?;
                (shift >= ty.bits()).then(|| rewrite(Op::Trunc, &[low]))?
            }
            _ => None,
        }
    }

    /// Sees `low | high << shift`, as promoted fields are put together, with `low` zero above the shift.
    fn halves(&self, whole: Operand) -> Option<(Operand, Operand, u32)> {
        let (Op::Or, &[low, shifted]) = self.operation(whole)? else { return None };
        let (Op::Shl, &[high, Operand::Const(shift)]) = self.operation(shifted)? else { return None };
        let shift = (shift.bits % u64::from(shift.ty.bits())) as u32;
        (self.significant_bits(low) <= shift).then_some((low, high, shift))
    }

    fn significant_bits(&self, operand: Operand) -> u32 {
        match self.operation(operand) {
            Some((Op::ZExt, &[narrow])) => self.type_of(narrow).bits(),
            _ => self.type_of(operand).bits(),
        }
    }

    fn with_constant(&self, op: Op, left: Operand, right: Const, strict: bool) -> Option<Simpler> {
        let ty = right.ty;
        let add = |base: Operand, amount: Const, strict| {
            Some(Simpler::Operation(Operation::new(Op::Add, &[base, amount.into()], strict)))
        };
        match op {
            Op::Mul | Op::And if right.bits == 0 => value(right),
            Op::Or if right.bits == ty.mask() => value(right),
            Op::Xor if ty == Type::I1 => rewrite(Op::Not, &[left]),
            Op::Sub if eval::in_range(Op::Neg, ty, ty, right.bits, 0) => {
                add(left, Const::int(ty, -right.signed()), strict)
            }
            Op::Add => {
                let inner =
                    self.definition(left).filter(|_| left.var().is_some_and(|var| !self.is_next[var.index()]))?;
                let (Op::Add, &[base, Operand::Const(first)]) = (inner.op, &inner.operands[..]) else { return None };
                let fits = eval::in_range(Op::Add, ty, ty, first.bits, right.bits);
                // A strict addition says more about its result than a wrapping sum would.
                (inner.strict == strict || !strict)
                    .then(|| add(base, Const::new(ty, first.bits.wrapping_add(right.bits)), strict && fits))?
            }
            Op::LShr => {
                let (_, high, shift) = self.halves(left)?;
                (u64::from(shift) == right.bits && self.significant_bits(high) + shift <= ty.bits())
                    .then(|| value(high))?
            }
            Op::Eq | Op::Ne if right.bits <= 1 => self.truth_test(left, (op == Op::Ne) == (right.bits == 0)),
            _ => None,
        }
    }

    /// The condition behind a value that is 0 or 1.
    fn truth(&self, operand: Operand) -> Option<Operand> {
        let inner = match self.operation(operand) {
            Some((Op::ZExt, &[condition])) => condition,
            _ => operand,
        };
        (self.type_of(inner) == Type::I1).then_some(inner)
    }

    /// Whether `operand`, which is 0 or 1, is `wanted`.
    fn truth_test(&self, operand: Operand, wanted: bool) -> Option<Simpler> {
        if let Some(condition) = self.truth(operand) {
            return if wanted { value(condition) } else { rewrite(Op::Not, &[condition]) };
        }
        match self.operation(operand)? {
            (op @ (Op::And | Op::Or | Op::Xor), &[left, right]) if wanted => {
                rewrite(op, &[self.truth(left)?, self.truth(right)?])
            }
            _ => None,
        }
    }

    fn select(&self, condition: Operand, then: Operand, otherwise: Operand, ty: Type) -> Option<Simpler> {
        match self.operation(condition) {
            _ if then == otherwise => value(then),
            _ if ty == Type::I1 && is(otherwise, 0) => rewrite(Op::And, &[condition, then]),
            _ if ty == Type::I1 && is(then, 1) => rewrite(Op::Or, &[condition, otherwise]),
            _ if ty == Type::I1 && is(then, 0) && is(otherwise, 1) => rewrite(Op::Not, &[condition]),
            _ if ty.is_int() && is(then, 1) && is(otherwise, 0) => rewrite(Op::ZExt, &[condition]),
            Some((Op::Not, &[inner])) => rewrite(Op::Select, &[inner, otherwise, then]),
            Some((op @ (Op::Slt | Op::Sle | Op::Ult | Op::Ule | Op::FLt), &[less, greater])) => self
                .extremum(op, [less, greater], [then, otherwise])
                .or_else(|| self.magnitude(op, [less, greater], [then, otherwise])),
            _ => None,
        }
    }

    /// Sees a choice between the two sides of a comparison, which may have been widened for it.
    fn extremum(&self, op: Op, [less, greater]: [Operand; 2], arms: [Operand; 2]) -> Option<Simpler> {
        let widens = |extension: Op, wide: Operand, narrow: Operand| match (wide, narrow) {
            _ if extension == Op::Copy => wide == narrow,
            _ if self.type_of(narrow) == Type::I1 || self.type_of(narrow).is_float() || op == Op::FLt => false,
            (Operand::Const(wide), Operand::Const(narrow)) => {
                narrow.ty.bits() < wide.ty.bits() && eval::fold(extension, &[narrow], wide.ty) == Some(wide)
            }
            _ => self.operation(wide) == Some((extension, &[narrow])),
        };
        [Op::Copy, Op::SExt, Op::ZExt].into_iter().find_map(|extension| {
            let (least, most) = match op {
                Op::FLt => (Op::FMin, Op::FMax),
                Op::Slt | Op::Sle if extension != Op::ZExt => (Op::SMin, Op::SMax),
                _ => (Op::UMin, Op::UMax),
            };
            let picks = |a, b| widens(extension, less, a) && widens(extension, greater, b);
            let op = picks(arms[0], arms[1]).then_some(least).or(picks(arms[1], arms[0]).then_some(most))?;
            rewrite(op, &arms)
        })
    }

    /// Sees `x < 0 ? -x : x`, and `0 < x ? x : -x`.
    fn magnitude(&self, op: Op, [less, greater]: [Operand; 2], [then, otherwise]: [Operand; 2]) -> Option<Simpler> {
        let (plain, negated) = match op {
            Op::Slt | Op::Sle if is(greater, 0) && less == otherwise => (otherwise, then),
            Op::Slt | Op::Sle if is(less, 0) && greater == then => (then, otherwise),
            _ => return None,
        };
        match self.operation(negated)? {
            (Op::Neg, &[source]) if source == plain => rewrite(Op::Abs, &[plain]),
            (Op::Sub, &[zero, source]) if is(zero, 0) && source == plain => rewrite(Op::Abs, &[plain]),
            _ => None,
        }
    }
}
