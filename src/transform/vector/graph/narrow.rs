//! Computes each integer in the narrowest type that its range, or the bits demanded of it, allow.
//!
//! C widens everything to `int`, and a vector holds four times as many bytes. A node is never made narrower than
//! what feeds it, because packing costs more than it saves, so values only shrink where the source truncates them.

use rustc_hash::{FxHashMap, FxHashSet};

use super::{Graph, Node, NodeId, Operands, int_type};
use crate::ir::{Op, Type};

#[derive(Default)]
pub struct Narrowing {
    /// No integer is made narrower than this.
    floor: u32,
    /// A float multiplication and addition may be fused.
    pub(super) fuses: bool,
    sealed: FxHashSet<NodeId>,
    widths: FxHashMap<(NodeId, u32), u32>,
    results: FxHashMap<(NodeId, u32, Type), NodeId>,
    idioms: FxHashMap<NodeId, NodeId>,
}

/// How a node is computed at some width: by `op`, from operands of which so many bits are demanded.
struct Recipe {
    op: Op,
    demands: [u32; 3],
}

impl Graph {
    /// Sets the terms of `lower`. It does not look into the `sealed` nodes.
    pub fn prepare_narrowing(&mut self, floor: u32, fuses: bool, sealed: impl IntoIterator<Item = NodeId>) {
        self.narrowing = Narrowing { floor, fuses, sealed: sealed.into_iter().collect(), ..Narrowing::default() };
    }

    /// An equal node that is cheaper in vectors.
    pub fn lower(&mut self, id: NodeId) -> NodeId {
        self.low_bits(id, self.ty(id).bits(), self.ty(id))
    }

    /// The width in which the low `demanded` bits of an integer are computed, or the operands of a condition compared.
    pub fn width(&mut self, id: NodeId, demanded: u32) -> u32 {
        if let Some(&width) = self.narrowing.widths.get(&(id, demanded)) {
            return width;
        }
        let width = self.find_width(id, demanded);
        self.narrowing.widths.insert((id, demanded), width);
        width
    }

    /// The operation of a node that `lower` looks into.
    pub fn open_operation(&self, id: NodeId) -> Option<(Op, Operands)> {
        let (op, operands) = self.operation(id).filter(|_| !self.narrowing.sealed.contains(&id))?;
        Some((op, operands.into()))
    }

    fn widths(&self, up_to: u32) -> impl Iterator<Item = u32> + use<> {
        let floor = self.narrowing.floor.min(up_to);
        [8, 16, 32, 64].into_iter().filter(move |bits| (floor..=up_to).contains(bits))
    }

    fn with_idioms(&mut self, id: NodeId) -> NodeId {
        if let Some(&known) = self.narrowing.idioms.get(&id) {
            return known;
        }
        let better = self.open_operation(id).and_then(|(op, operands)| self.idiom(op, self.ty(id), &operands));
        let best = better.filter(|&better| better != id).map_or(id, |better| self.with_idioms(better));
        self.narrowing.idioms.insert(id, best);
        best
    }

    fn find_width(&mut self, id: NodeId, demanded: u32) -> u32 {
        if self.is_uniform(id) {
            return 8;
        }
        let id = self.with_idioms(id);
        let (ty, own) = (self.ty(id), self.ty(id).bits());
        let Some((op, operands)) = self.open_operation(id) else {
            let is_free = matches!(self[id], Node::Induction { .. }) && !self.narrowing.sealed.contains(&id);
            return self.widths(own).find(|&bits| is_free && bits >= demanded).unwrap_or(own);
        };
        let from = self.ty(operands[0]);
        match op {
            _ if ty == Type::I1 && from == Type::I1 => operands.iter().map(|&it| self.width(it, 1)).max().unwrap_or(8),
            _ if ty == Type::I1 && from.is_float() => from.bits(),
            _ if ty.is_float() => own,
            Op::ZExt | Op::SExt if from == Type::I1 => self.width(operands[0], 1).min(own),
            Op::ZExt | Op::SExt if demanded > from.bits() => self.width(operands[0], from.bits()).min(from.bits()),
            Op::ZExt | Op::SExt | Op::Trunc => self.width(operands[0], demanded),
            _ => {
                let widest = if ty == Type::I1 { from.bits() } else { own };
                self.widths(widest).find(|&bits| self.works_in(id, demanded, bits)).unwrap_or(widest)
            }
        }
    }

    /// Whether the node can be computed in `bits`, from operands that are no wider.
    fn works_in(&mut self, id: NodeId, demanded: u32, bits: u32) -> bool {
        let suffices = bits >= demanded || self.fits(id, bits, true) || self.fits(id, bits, false);
        let Some(recipe) = self.recipe(id, demanded.min(bits), bits).filter(|_| suffices) else { return false };
        let operands = Operands::from(self.children(id));
        operands.into_iter().zip(recipe.demands).all(|(operand, demand)| self.width(operand, demand) <= bits)
    }

    fn recipe(&self, id: NodeId, demanded: u32, bits: u32) -> Option<Recipe> {
        use Op::*;
        let (op, operands) = self.operation(id)?;
        let (first, last) = (operands[0], operands[operands.len() - 1]);
        let (own, constant) = (self.ty(last).bits(), self.constant(last));
        let amount = constant.map(|amount| (amount.bits % u64::from(own)) as u32).filter(|&amount| amount < bits);
        let all_fit = |signed| operands.iter().all(|&operand| self.fits(operand, bits, signed));
        let is_natural = |id| self.range(id, true).low >= 0;
        let (op, demands) = match op {
            Mul | SDiv | UDiv | SRem | URem if bits == 8 => return None,
            And if let Some(mask) = constant => (op, [demanded.min(64 - mask.bits.leading_zeros()), demanded, 0]),
            Add | Sub | Mul | And | Or | Xor | Neg | Not => (op, [demanded; 3]),
            Select => (op, [1, demanded, demanded]),
            Shl => (op, [demanded.saturating_sub(amount?).max(1), bits, 0]),
            LShr | AShr if demanded + amount? <= bits => (LShr, [demanded + amount?, bits, 0]),
            LShr | AShr if self.fits(first, bits, false) && is_natural(first) => (LShr, [bits; 3]),
            AShr if self.fits(first, bits, true) => (op, [bits; 3]),
            Abs if all_fit(true) => (op, [bits; 3]),
            SDiv | UDiv | SRem | URem if all_fit(false) && is_natural(first) && is_natural(last) => {
                (if matches!(op, SDiv | UDiv) { UDiv } else { URem }, [bits; 3])
            }
            // The narrow quotient of the most negative number and -1 would trap.
            SDiv | SRem if all_fit(true) && is_natural(last) => (op, [bits; 3]),
            _ if self.ty(first).is_int() => (self.op_within(op, operands, bits)?, [bits; 3]),
            _ => return None,
        };
        Some(Recipe { op, demands })
    }

    /// A node of type `ty` that agrees with this one in the low `demanded` bits.
    fn low_bits(&mut self, id: NodeId, demanded: u32, ty: Type) -> NodeId {
        if let Some(&known) = self.narrowing.results.get(&(id, demanded, ty)) {
            return known;
        }
        let result = self.find_low_bits(id, demanded, ty);
        self.narrowing.results.insert((id, demanded, ty), result);
        result
    }

    fn find_low_bits(&mut self, id: NodeId, demanded: u32, ty: Type) -> NodeId {
        if self.is_uniform(id) {
            return self.resize(id, ty, false);
        }
        let id = self.with_idioms(id);
        let own = self.ty(id);
        let Some((op, operands)) = self.open_operation(id) else {
            let is_free = matches!(self[id], Node::Induction { .. }) && !self.narrowing.sealed.contains(&id);
            return if is_free { self.add(self[id].clone(), ty) } else { self.resize(id, ty, false) };
        };
        let from = self.ty(operands[0]);
        if matches!(op, Op::ZExt | Op::SExt | Op::Trunc) {
            if demanded <= from.bits() && from != Type::I1 {
                return self.low_bits(operands[0], demanded, ty);
            }
            let source = self.lower(operands[0]);
            return self.resize(source, ty, op == Op::SExt);
        }
        let bits = self.width(id, demanded);
        let is_integer = own.is_int() && self.ty(operands[operands.len() - 1]) != Type::I1;
        let computed = match self.recipe(id, demanded.min(bits), bits).filter(|_| is_integer) {
            Some(Recipe { op, demands }) => {
                let mut narrow = operands.clone();
                for (operand, demand) in narrow.iter_mut().zip(demands) {
                    let is_condition = self.ty(*operand) == Type::I1;
                    *operand = self.low_bits(*operand, demand, if is_condition { Type::I1 } else { int_type(bits) });
                }
                // The amount of a shift counts modulo the width that it had.
                if let (Op::Shl | Op::LShr | Op::AShr, Some(amount)) = (op, self.constant(operands[operands.len() - 1]))
                {
                    narrow[1] = self.int(int_type(bits), (amount.bits % u64::from(own.bits())) as i64);
                }
                self.op(op, &narrow)
            }
            None => {
                let lowered: Operands = operands.iter().map(|&operand| self.lower(operand)).collect();
                self.compute(op, own, &lowered)
            }
        };
        self.resize(computed, ty, !self.fits(id, bits, false))
    }
}
