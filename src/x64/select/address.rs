//! Matches sums to `base + index * scale + displacement`, for memory operands and `lea`.

use super::Selector;
use crate::ir::{Kind, Op, Operand, Place, Var};
use crate::x64::mir::{Anchor, Area, Base, Mem};

/// How many levels of operations one address can take in.
const DEPTH: u32 = 3;
/// Leaves room for the offset of a slot in its frame, or of a symbol from the code.
const PLACE_REACH: u32 = 1 << 24;

#[derive(Clone, Copy, Default)]
pub(super) struct Sum {
    /// It takes the place of the base.
    place: Option<Place>,
    base: Option<Operand>,
    index: Option<(Operand, u8)>,
    displacement: i32,
}

impl Sum {
    fn plus_constant(self, value: i64, scale: u8) -> Option<Sum> {
        let displacement = value.checked_mul(scale.into())?.checked_add(self.displacement.into())?;
        Sum { displacement: displacement.try_into().ok()?, ..self }.checked()
    }

    fn plus_register(self, operand: Operand, scale: u8) -> Option<Sum> {
        match self {
            Sum { place: None, base: None, .. } if scale == 1 => Some(Sum { base: Some(operand), ..self }),
            Sum { index: None, .. } => Sum { index: Some((operand, scale)), ..self }.checked(),
            _ => None,
        }
    }

    fn plus_place(self, place: Place) -> Option<Sum> {
        let sum = Sum { place: Some(place), base: None, ..self.place.is_none().then_some(self)? };
        self.base.map_or(sum.checked(), |base| sum.plus_register(base, 1))
    }

    fn checked(self) -> Option<Sum> {
        // An instruction may add a few bytes of its own.
        let Some(place) = self.place else { return (self.displacement < i32::MAX - 32).then_some(self) };
        let indexable = self.index.is_none() || matches!(place, Place::Slot(_));
        (indexable && self.displacement.unsigned_abs() < PLACE_REACH).then_some(self)
    }
}

/// What a sum is for.
#[derive(Clone, Copy, PartialEq)]
enum Purpose {
    Memory,
    Arithmetic,
}

impl Selector<'_> {
    pub(super) fn address(&mut self, operand: Operand) -> Mem {
        let sum = self.plus(Sum::default(), operand, 1, DEPTH, Purpose::Memory);
        self.realize(sum.expect("any value can be a base"))
    }

    /// The operand of a `lea` that does this operation.
    pub(super) fn effective(&mut self, op: Op, operands: &[Operand]) -> Option<Mem> {
        // A longer `lea` takes two cycles, so what does not depend on a loop's sum is computed beside it.
        let facts = |operand: &Operand| operand.var().map(|var| self.survey[var]);
        let carried = operands.iter().filter_map(facts).any(|facts| facts.web.is_some() && facts.web == self.web);
        let fresh = operands.iter().filter_map(facts).any(|facts| facts.distance == u8::MAX);
        let depth = if op == Op::Add && carried && fresh { 0 } else { DEPTH - 1 };
        let sum = self.plus_operation(Sum::default(), op, operands, 1, depth, Purpose::Arithmetic)?;
        Some(self.realize(sum))
    }

    /// `sum + operand * scale`
    fn plus(&self, sum: Sum, operand: Operand, scale: u8, depth: u32, purpose: Purpose) -> Option<Sum> {
        let opened = match operand {
            Operand::Const(constant) => sum.plus_constant(constant.signed(), scale),
            Operand::Var(_) if depth == 0 => None,
            Operand::Var(var) => self.definitions.inst(self.function, operand).and_then(|inst| match inst.kind {
                Kind::Address(place) if scale == 1 && self.is_direct(place) => sum.plus_place(place),
                Kind::Compute { op, .. } if self.should_open(var, op, &inst.operands, purpose) => {
                    self.plus_operation(sum, op, &inst.operands, scale, depth - 1, purpose)
                }
                _ => None,
            }),
        };
        opened.or_else(|| sum.plus_register(operand, scale))
    }

    fn plus_operation(
        &self,
        sum: Sum,
        op: Op,
        operands: &[Operand],
        scale: u8,
        depth: u32,
        purpose: Purpose,
    ) -> Option<Sum> {
        let scaled = |operand, factor: u64| {
            let scale = factor.checked_mul(scale.into()).filter(|scale| matches!(scale, 1 | 2 | 4 | 8))?;
            self.plus(sum, operand, scale as u8, depth + 1, purpose)
        };
        match (op, operands) {
            (Op::Add, &[a, b]) => [(depth, depth), (0, depth), (depth, 0), (0, 0)].into_iter().find_map(|depths| {
                self.plus(self.plus(sum, a, scale, depths.0, purpose)?, b, scale, depths.1, purpose)
            }),
            (Op::Sub, &[a, Operand::Const(b)]) => {
                self.plus(sum.plus_constant(b.signed().checked_neg()?, scale)?, a, scale, depth, purpose)
            }
            (Op::Shl, &[a, Operand::Const(amount)]) if matches!(amount.bits, 1..=3) => scaled(a, 1 << amount.bits),
            (Op::Mul, &[a, Operand::Const(factor)] | &[Operand::Const(factor), a]) => match factor.bits {
                3 | 5 | 9 if scale == 1 => sum.plus_register(a, 1)?.plus_register(a, factor.bits as u8 - 1),
                2 | 4 | 8 => scaled(a, factor.bits),
                _ => None,
            },
            _ => None,
        }
    }

    /// Taking an operation in must not keep its operands alive beside its result.
    fn should_open(&self, var: Var, op: Op, operands: &[Operand], purpose: Purpose) -> bool {
        if purpose == Purpose::Arithmetic {
            // A load is better added from memory.
            let plain = |&operand: &Operand| self.movable_load(operand, 4).is_none();
            return self.sole(var.into()).is_some() && (op != Op::Add || operands.iter().all(plain));
        }
        let home = self.definitions.block(var);
        let same_loop = self.nesting.loop_index(home) == self.nesting.loop_index(self.block);
        let inside = self.nesting.loop_of(home).is_none_or(|enclosing| self.nesting.holds(enclosing, self.block));
        match op {
            Op::Shl | Op::Mul => same_loop && !self.survey[var].passed,
            _ if self.survey[var].kept => false,
            _ => same_loop || (inside && operands.iter().any(|operand| operand.constant().is_some())),
        }
    }

    pub(super) fn is_direct(&self, place: Place) -> bool {
        if let Place::Symbol(symbol) = place { self.direct[symbol.index()] } else { true }
    }

    pub(super) fn place(&self, place: Place) -> Mem {
        match place {
            Place::Symbol(symbol) => Mem::new(Base::Anchor(Anchor::Symbol(symbol)), 0),
            Place::Slot(slot) => Mem::new(Base::Frame(Area::Locals), self.slots[slot.index()]),
            Place::Table(table) => self.constants.table(table),
        }
    }

    fn realize(&mut self, mut sum: Sum) -> Mem {
        // An index without a base would need four bytes of displacement.
        if let Sum { place: None, base: None, index: Some((index, scale @ 1..=2)), .. } = sum {
            (sum.base, sum.index) = (Some(index), (scale == 2).then_some((index, 1)));
        }
        let start = match (sum.place, sum.base) {
            (Some(place), _) => self.place(place),
            (None, base) => Mem::new(base.map_or(Base::None, |base| Base::Reg(self.read(base))), 0),
        };
        Mem { index: sum.index.map(|(index, scale)| (self.read(index), scale)), ..start.offset(sum.displacement) }
    }
}
