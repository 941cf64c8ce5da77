//! Rewrites a function in canonical form until it has only Bril's operators, `copy` and `select`.
//!
//! Afterwards what is added to a pointer counts cells and not bytes, so the result is fit only to be emitted.

use rustc_hash::{FxHashMap, FxHashSet};

use super::Unsayable;
use super::types::Types;
use crate::front::bril::{CELL_BYTES, syntax};
use crate::ir::{Builder, Const, Exit, Function, Inst, Op, Operand, Type, Var};
use crate::transform::edit::Substitution;

pub fn run(function: &mut Function, types: &Types) -> Result<(), Unsayable> {
    let offsets = function.blocks.iter().flat_map(|block| &block.insts).filter_map(|inst| step(inst, types));
    let offsets = offsets.filter_map(|(_, offset)| offset.var()).collect();
    let mut legalizer = Legalizer { types, offsets, cells: FxHashMap::default(), equal: Substitution::default() };
    for block in function.block_ids() {
        let insts = std::mem::take(&mut function.blocks[block].insts);
        let params = function.params.iter().map(|param| param.var).filter(|_| block.index() == 0);
        let params: Vec<Var> = params.chain(function.blocks[block].params.iter().copied()).collect();
        let mut builder = Builder::new(function, block, Default::default());
        params.into_iter().for_each(|param| legalizer.divide(&mut builder, param));
        insts.into_iter().try_for_each(|inst| legalizer.inst(&mut builder, inst))?;
    }
    legalizer.equal.apply(function);
    branch_past_negations(function);
    remove_unused(function);
    Ok(())
}

/// The pointer that `inst` moves, and by how many bytes.
fn step(inst: &Inst, types: &Types) -> Option<(Operand, Operand)> {
    match (inst.op()?, &inst.operands[..]) {
        (Op::Add | Op::Sub, &[pointer, offset]) | (Op::Add, &[offset, pointer]) if types.pointer(pointer).is_some() => {
            Some((pointer, offset))
        }
        _ => None,
    }
}

struct Legalizer<'a> {
    types: &'a Types,
    /// The variables that are added to pointers.
    offsets: FxHashSet<Var>,
    /// For a number of bytes, the number of cells. Most are never used.
    cells: FxHashMap<Var, Operand>,
    equal: Substitution,
}

impl Legalizer<'_> {
    fn inst(&mut self, builder: &mut Builder, mut inst: Inst) -> Result<(), Unsayable> {
        let (result, operands) = (inst.results.first().copied(), inst.operands.clone());
        let ty = result.map_or(Type::I64, |result| builder.function.type_of(result));
        if !matches!(ty, Type::I1 | Type::I64 | Type::F64) {
            return Err(Unsayable(format!("the type {ty}")));
        }
        let mut replacement = None;
        if let Some((pointer, offset)) = step(&inst, self.types) {
            let cells = self.cells_of(offset).filter(|_| self.types.pointer(offset).is_none());
            let cells = cells.ok_or_else(|| Unsayable("this arithmetic on pointers".to_owned()))?;
            let cells = if inst.op() == Some(Op::Sub) { negate(builder, cells) } else { cells };
            inst = Inst::compute(Op::Add, inst.results[0], &[pointer, cells], inst.loc);
        } else if let Some(op) = inst.op() {
            replacement = self.spell_out(builder, op, &operands)?;
        }
        let op = inst.op();
        match (result, replacement) {
            (Some(result), Some(replacement)) => self.equal.insert(result, replacement),
            _ => builder.function.blocks[builder.block].insts.push(inst),
        }
        if let Some(result) = result {
            let cells = op.and_then(|op| self.scaled(builder, op, &operands));
            self.cells.extend(cells.map(|cells| (result, cells)));
            self.divide(builder, result);
        }
        Ok(())
    }

    fn cells_of(&self, bytes: Operand) -> Option<Operand> {
        match bytes {
            Operand::Var(var) => self.cells.get(&var).copied(),
            Operand::Const(bytes) => (bytes.signed() % CELL_BYTES == 0).then(|| int(bytes.signed() / CELL_BYTES)),
        }
    }

    /// The result of `op` in cells, if its operands show that it is a whole number of them.
    fn scaled(&self, builder: &mut Builder, op: Op, operands: &[Operand]) -> Option<Operand> {
        let product = |builder: &mut Builder, a: Operand, b: Operand| {
            let (a, b) = self.cells_of(a).map(|a| (a, b)).or(self.cells_of(b).map(|b| (a, b)))?;
            Some(builder.op(Op::Mul, &[a, b]))
        };
        match (op, operands) {
            (Op::Add | Op::Sub, &[a, b]) => Some(builder.op(op, &[self.cells_of(a)?, self.cells_of(b)?])),
            (Op::Neg, &[a]) => Some(negate(builder, self.cells_of(a)?)),
            (Op::Mul, &[a, b]) => product(builder, a, b),
            (Op::Shl, &[a, Operand::Const(amount)]) => product(builder, a, int(1 << (amount.bits % 64))),
            _ => None,
        }
    }

    /// The last resort for an offset.
    fn divide(&mut self, builder: &mut Builder, var: Var) {
        if self.offsets.contains(&var) {
            self.cells.entry(var).or_insert_with(|| builder.op_with(Op::SDiv, var.into(), CELL_BYTES));
        }
    }

    /// The same value from Bril's operators, or `None` if `op` is one of them.
    fn spell_out(&self, builder: &mut Builder, op: Op, operands: &[Operand]) -> Result<Option<Operand>, Unsayable> {
        use Op::*;
        let (a, b) = (operands[0], operands[operands.len() - 1]);
        let (logical, constant) = (builder.type_of(a) == Type::I1, b.constant().map(|constant| constant.bits));
        let is_widened = !logical && self.types.of(builder.function, a) == syntax::Type::BOOL && constant == Some(0);
        let not = |builder: &mut Builder, op: Op, operands: &[Operand]| {
            let holds = builder.op(op, operands);
            builder.op(Not, &[holds])
        };
        let choose = |builder: &mut Builder, test: Op, left: Operand, right: Operand| {
            let holds = compare(builder, test, left, right);
            builder.op(Select, &[holds, a, b])
        };
        Ok(Some(match (op, constant) {
            (Xor | Ne | Eq, _) if logical => {
                let (either, not_both) = (builder.op(Or, &[a, b]), not(builder, And, &[a, b]));
                if op == Eq { not(builder, And, &[either, not_both]) } else { builder.op(And, &[either, not_both]) }
            }
            (And | Or | Not | ZExt, _) if logical => return Ok(None),
            (Ne, _) if is_widened => builder.cast(Copy, Type::I1, a),
            (Eq, _) if is_widened => {
                let truth = builder.cast(Copy, Type::I1, a);
                builder.op(Not, &[truth])
            }
            (Add | Sub | Mul | SDiv | Eq | Slt | Sle | Select | Bitcast, _) => return Ok(None),
            (FAdd | FSub | FMul | FDiv | FEq | FLt | FLe, _) => return Ok(None),
            (Ne, _) => not(builder, Eq, operands),
            (FNe, _) => not(builder, FEq, operands),
            (Ult | Ule, _) => compare(builder, op, a, b),
            (Neg, _) => negate(builder, a),
            (Not, _) => builder.op(Sub, &[int(-1), a]),
            (SExt, _) if logical => builder.op(Select, &[a, int(-1), int(0)]),
            (FNeg, _) => builder.op(FMul, &[a, Const::float(Type::F64, -1.0).into()]),
            (SMin, _) => choose(builder, Slt, a, b),
            (SMax, _) => choose(builder, Slt, b, a),
            (UMin, _) => choose(builder, Ult, a, b),
            (UMax, _) => choose(builder, Ult, b, a),
            (FMin, _) => choose(builder, FLt, a, b),
            (FMax, _) => choose(builder, FLt, b, a),
            (Abs, _) => {
                let (negative, negated) = (builder.op_with(Slt, a, 0), negate(builder, a));
                builder.op(Select, &[negative, negated, a])
            }
            (SRem, _) => {
                let quotient = builder.op(SDiv, operands);
                remainder(builder, a, quotient, b)
            }
            (Shl, Some(amount)) => builder.op_with(Mul, a, 1 << (amount % 64)),
            (AShr, Some(amount @ 1..64)) => shift_right(builder, a, amount),
            (LShr, Some(amount @ 1..64)) => {
                let (shifted, negative) = (shift_right(builder, a, amount), builder.op_with(Slt, a, 0));
                let upper = builder.op(Select, &[negative, int(1 << (64 - amount)), int(0)]);
                builder.op(Add, &[shifted, upper])
            }
            (And, Some(mask)) if mask.wrapping_add(1).is_power_of_two() && mask > 0 => {
                let quotient = shift_right(builder, a, mask.count_ones().into());
                remainder(builder, a, quotient, int((mask + 1) as i64))
            }
            _ => return Err(Unsayable(format!("`{}`", op.name()))),
        }))
    }
}

fn int(value: i64) -> Operand {
    Operand::int(Type::I64, value)
}

fn negate(builder: &mut Builder, value: Operand) -> Operand {
    builder.op(Op::Sub, &[int(0), value])
}

fn remainder(builder: &mut Builder, dividend: Operand, quotient: Operand, divisor: Operand) -> Operand {
    let whole = builder.op(Op::Mul, &[quotient, divisor]);
    builder.op(Op::Sub, &[dividend, whole])
}

/// Turning the sign bits over makes an unsigned comparison a signed one.
fn compare(builder: &mut Builder, op: Op, a: Operand, b: Operand) -> Operand {
    if !matches!(op, Op::Ult | Op::Ule) {
        return builder.op(op, &[a, b]);
    }
    let turned = [a, b].map(|operand| builder.op_with(Op::Add, operand, i64::MIN));
    builder.op(if op == Op::Ult { Op::Slt } else { Op::Sle }, &turned)
}

/// A shift rounds down where a division rounds toward zero, so a negative `a` gives `(a + 1) / 2^amount - 1`.
fn shift_right(builder: &mut Builder, a: Operand, amount: u64) -> Operand {
    let negative = builder.op_with(Op::Slt, a, 0);
    let bias = builder.op(Op::Select, &[negative, int(1), int(0)]);
    let biased = builder.op(Op::Add, &[a, bias]);
    let quotient = if amount == 63 { int(0) } else { builder.op_with(Op::SDiv, biased, 1 << amount) };
    builder.op(Op::Sub, &[quotient, bias])
}

fn branch_past_negations(function: &mut Function) {
    let negations = function.blocks.iter().flat_map(|block| &block.insts).filter(|inst| inst.op() == Some(Op::Not));
    let negated: FxHashMap<Operand, Operand> =
        negations.map(|inst| (inst.results[0].into(), inst.operands[0])).collect();
    for branch in function.blocks.iter_mut().map(|block| &mut block.terminator).filter(|end| end.exit == Exit::Branch) {
        while let Some(&opposite) = negated.get(&branch.operands[0]) {
            branch.operands[0] = opposite;
            branch.edges.reverse();
        }
    }
}

/// Blocks are in reverse postorder, so a backward sweep meets the uses of a value before its definition.
fn remove_unused(function: &mut Function) {
    let mut used = FxHashSet::default();
    for block in function.blocks.iter_mut().rev() {
        used.extend(block.terminator.uses());
        block.insts.reverse();
        block.insts.retain(|inst| {
            let is_needed = inst.has_effect() || used.contains(&Operand::Var(inst.results[0]));
            used.extend(inst.operands.iter().copied().filter(|_| is_needed));
            is_needed
        });
        block.insts.reverse();
    }
}
