//! Rewrites each operation that has no instruction in terms of those that have one, and removes copies.
//!
//! What comes out is for instruction selection only, and departs from the IR's meaning in these ways:
//!
//! - A `bitcast` within a class of registers may change the size. The bits that it adds are arbitrary.
//! - The amounts of vector shifts are in range. For 16-bit lanes, one that is not constant is a single 64-bit count.
//! - The first operand of `fraction` is below the second, and each lane of a mask is 0 or -1.

mod scalar;
mod vector;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::abi::STACK_ALIGN;
use super::nesting::Nesting;
use crate::ir::{BlockId, Const, Function, Inst, Kind, Loc, Op, Operand, Place, Type, Var, simplified};

pub fn legalize(function: &mut Function, nesting: &Nesting) {
    for slot in function.slots.iter_mut().filter(|slot| slot.layout.align > STACK_ALIGN) {
        slot.layout.size = slot.layout.size.saturating_add(slot.layout.align);
    }
    let values = vec![Value::default(); function.vars.len()];
    let mut legalizer =
        Legalizer { function, nesting, values, made: FxHashMap::default(), block: BlockId::ENTRY, loc: Loc::default() };
    for &block in &nesting.order {
        legalizer.block(block);
    }
}

/// What is known of a variable.
#[derive(Clone, Default)]
struct Value {
    replacement: Option<Operand>,
    block: Option<BlockId>,
    definition: Option<(Op, SmallVec<[Operand; 2]>)>,
    /// Each aligned group of this many bits is all zeros or all ones.
    mask_bits: u32,
}

type Operation = (Kind, Type, SmallVec<[Operand; 2]>);

struct Legalizer<'a> {
    function: &'a mut Function,
    nesting: &'a Nesting,
    values: Vec<Value>,
    /// The operations that expansions have put in each block.
    made: FxHashMap<(BlockId, Operation), Var>,
    block: BlockId,
    loc: Loc,
}

impl Legalizer<'_> {
    fn block(&mut self, block: BlockId) {
        self.block = block;
        for param in &self.function.blocks[block].params {
            self.values[param.index()].block = Some(block);
        }
        for mut inst in std::mem::take(&mut self.function.blocks[block].insts) {
            inst.operands.iter_mut().for_each(|operand| substitute(&self.values, operand));
            self.loc = inst.loc;
            match self.replace(&mut inst) {
                Some(value) => self.values[inst.results[0].index()].replacement = Some(value),
                None => self.append(block, inst),
            }
        }
        self.function.blocks[block].terminator.uses_mut().for_each(|operand| substitute(&self.values, operand));
    }

    /// The value to use in place of the result of `inst`, unless it can stay.
    fn replace(&mut self, inst: &mut Inst) -> Option<Operand> {
        match inst.kind {
            Kind::Compute { op, .. } => self.expand(op, self.type_of(inst.results[0].into()), &inst.operands),
            Kind::Address(Place::Slot(slot)) if self.function.slots[slot].layout.align > STACK_ALIGN => {
                let align = self.function.slots[slot].layout.align as i64;
                let start = self.emit(inst.kind.clone(), Type::I64, &[]);
                let beyond = self.with(Op::Add, start, align - 1);
                Some(self.with(Op::And, beyond, -align))
            }
            Kind::MaskedLoad | Kind::MaskedStore => {
                let mask = inst.operands.last_mut().expect("it has a mask");
                if !self.is_mask(*mask) {
                    *mask = self.with(Op::Ne, *mask, 0);
                }
                None
            }
            _ => None,
        }
    }

    fn expand(&mut self, op: Op, ty: Type, operands: &[Operand]) -> Option<Operand> {
        let from = self.type_of(operands[operands.len() - 1]);
        if op == Op::Copy || (op == Op::Bitcast && from == ty) {
            return Some(operands[0]);
        }
        let value = simplified(op, ty, operands).or_else(|| {
            if ty.is_vector() || self.type_of(operands[0]).is_vector() {
                self.expand_vector(op, ty, operands)
            } else {
                self.expand_scalar(op, ty, operands)
            }
        })?;
        if let Operand::Var(var) = value {
            self.values[var.index()].mask_bits = self.mask_bits(value).max(self.result_mask_bits(op, ty, operands));
        }
        Some(value)
    }

    fn append(&mut self, block: BlockId, inst: Inst) {
        for result in &inst.results {
            self.values[result.index()].block = Some(block);
        }
        if let Some(op) = inst.op() {
            let mask_bits = self.result_mask_bits(op, self.type_of(inst.results[0].into()), &inst.operands);
            let value = &mut self.values[inst.results[0].index()];
            (value.definition, value.mask_bits) = (Some((op, inst.operands.clone())), mask_bits);
        }
        self.function.blocks[block].insts.push(inst);
    }

    /// Adds an instruction. No optimization comes later, so it goes in front of the loop if it can.
    fn emit(&mut self, kind: Kind, ty: Type, operands: &[Operand]) -> Operand {
        let result = Var::new(self.values.len());
        let inst = Inst::new(kind.clone(), &[result], operands, self.loc);
        let outside = self.nesting.loop_of(self.block).filter(|enclosing| {
            let varies = |var: Var| self.values[var.index()].block.is_some_and(|at| self.nesting.holds(enclosing, at));
            ty != Type::I1 && inst.can_speculate() && !operands.iter().filter_map(|operand| operand.var()).any(varies)
        });
        let block = outside.map_or(self.block, |enclosing| enclosing.before);
        let known = *self.made.entry((block, (kind, ty, operands.into()))).or_insert(result);
        if known == result {
            self.function.add_var(ty, None);
            self.values.push(Value::default());
            self.append(block, inst);
        }
        known.into()
    }

    /// An operation that has an instruction.
    fn native(&mut self, op: Op, ty: Type, operands: &[Operand]) -> Operand {
        self.emit(Kind::Compute { op, strict: false }, ty, operands)
    }

    /// Any operation.
    fn compute(&mut self, op: Op, ty: Type, operands: &[Operand]) -> Operand {
        self.expand(op, ty, operands).unwrap_or_else(|| self.native(op, ty, operands))
    }

    fn op(&mut self, op: Op, operands: &[Operand]) -> Operand {
        let types: SmallVec<[Type; 3]> = operands.iter().map(|&operand| self.type_of(operand)).collect();
        self.compute(op, op.result_type(&types).expect("expansions are well typed"), operands)
    }

    fn with(&mut self, op: Op, left: Operand, right: i64) -> Operand {
        self.op(op, &[left, Operand::int(self.type_of(left), right)])
    }

    /// The register that holds `operand`, read as another type.
    fn view(&mut self, operand: Operand, ty: Type) -> Operand {
        let from = self.type_of(operand);
        match operand {
            _ if from == ty => operand,
            Operand::Const(constant) if ty.bits() >= from.bits() => {
                Const::new(ty, constant.bits.wrapping_mul(u64::MAX / from.mask())).into()
            }
            _ => self.native(Op::Bitcast, ty, &[operand]),
        }
    }

    fn type_of(&self, operand: Operand) -> Type {
        self.function.type_of(operand)
    }

    fn definition(&self, operand: Operand) -> Option<(Op, &[Operand])> {
        self.values[operand.var()?.index()].definition.as_ref().map(|(op, operands)| (*op, &operands[..]))
    }

    fn is_mask(&self, operand: Operand) -> bool {
        self.mask_bits(operand) >= self.type_of(operand).bits()
    }

    fn mask_bits(&self, operand: Operand) -> u32 {
        match operand {
            Operand::Var(var) => self.values[var.index()].mask_bits.max(1),
            Operand::Const(constant) if matches!(constant.signed(), 0 | -1) => constant.ty.bits(),
            Operand::Const(_) => 1,
        }
    }

    fn result_mask_bits(&self, op: Op, ty: Type, operands: &[Operand]) -> u32 {
        use Op::*;
        let least = |operands: &[Operand]| operands.iter().map(|&operand| self.mask_bits(operand)).min().unwrap_or(1);
        match op {
            _ if op.is_comparison() => ty.bits(),
            AShr if operands[1].constant().is_some_and(|amount| amount.bits == u64::from(ty.bits() - 1)) => ty.bits(),
            SExt | Trunc | PackSigned if operands.iter().all(|&operand| self.is_mask(operand)) => ty.bits(),
            Bitcast => least(operands),
            And | Or | Xor | Not | Splat | Vector | LowHalf | HighHalf | Concat | ZipLow | ZipHigh => {
                least(operands).min(ty.bits())
            }
            Select => least(&operands[1..]).min(ty.bits()),
            Permute => least(&operands[..1]).min(ty.bits()),
            _ => 1,
        }
    }
}

fn substitute(values: &[Value], operand: &mut Operand) {
    if let Some(replacement) = operand.var().and_then(|var| values[var.index()].replacement) {
        *operand = replacement;
    }
}
