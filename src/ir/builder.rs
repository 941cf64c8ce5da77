//! Appends instructions to a block.

use smallvec::SmallVec;

use super::{BlockId, Const, Edge, Function, Inst, Kind, Loc, Op, Operand, Place, Terminator, Type, Var, eval};

/// A cursor at the end of a block. It folds constants and the plainest identities as it goes.
pub struct Builder<'f> {
    pub function: &'f mut Function,
    pub block: BlockId,
    pub loc: Loc,
}

impl<'f> Builder<'f> {
    pub fn new(function: &'f mut Function, block: BlockId, loc: Loc) -> Builder<'f> {
        Builder { function, block, loc }
    }

    pub fn type_of(&self, operand: Operand) -> Type {
        self.function.type_of(operand)
    }

    /// Appends an instruction that has no result.
    pub fn effect(&mut self, kind: Kind, operands: &[Operand]) {
        self.function.blocks[self.block].insts.push(Inst::new(kind, &[], operands, self.loc));
    }

    /// Appends an instruction that has one result.
    pub fn value(&mut self, kind: Kind, ty: Type, operands: &[Operand]) -> Operand {
        let result = self.function.add_var(ty, None);
        self.function.blocks[self.block].insts.push(Inst::new(kind, &[result], operands, self.loc));
        result.into()
    }

    /// Applies an operator whose operands determine its type.
    pub fn op(&mut self, op: Op, operands: &[Operand]) -> Operand {
        let types: SmallVec<[Type; 3]> = operands.iter().map(|&operand| self.type_of(operand)).collect();
        let ty = op.result_type(&types).unwrap_or_else(|| panic!("{op:?} does not take {types:?}"));
        self.compute(op, ty, operands)
    }

    /// Applies a binary operator to `left` and an integer of its type.
    pub fn op_with(&mut self, op: Op, left: Operand, right: i64) -> Operand {
        self.op(op, &[left, Operand::int(self.type_of(left), right)])
    }

    /// Applies an operator that states its type.
    pub fn cast(&mut self, op: Op, ty: Type, operand: Operand) -> Operand {
        if self.type_of(operand) == ty { operand } else { self.compute(op, ty, &[operand]) }
    }

    /// Truncates or extends an integer to `ty`.
    pub fn resize(&mut self, operand: Operand, ty: Type, signed: bool) -> Operand {
        let extension = if signed { Op::SExt } else { Op::ZExt };
        self.cast(if ty.bits() < self.type_of(operand).bits() { Op::Trunc } else { extension }, ty, operand)
    }

    pub fn compute(&mut self, op: Op, ty: Type, operands: &[Operand]) -> Operand {
        simplified(op, ty, operands).unwrap_or_else(|| self.value(Kind::Compute { op, strict: false }, ty, operands))
    }

    pub fn assign(&mut self, var: Var, value: Operand) {
        self.function.blocks[self.block].insts.push(Inst::compute(Op::Copy, var, &[value], self.loc));
    }

    pub fn address(&mut self, place: Place) -> Operand {
        self.value(Kind::Address(place), Type::I64, &[])
    }

    pub fn load(&mut self, ty: Type, address: Operand) -> Operand {
        self.value(Kind::Load { volatile: false }, ty, &[address])
    }

    pub fn store(&mut self, address: Operand, value: Operand) {
        self.effect(Kind::Store { volatile: false }, &[address, value]);
    }

    pub fn jump(&mut self, edge: impl Into<Edge>) {
        self.function.blocks[self.block].terminator = Terminator::jump(edge, self.loc);
    }

    /// `then` if `condition` holds, and else `otherwise`.
    pub fn choose(&mut self, condition: Operand, then: Operand, otherwise: Operand) -> Operand {
        if then == otherwise { then } else { self.op(Op::Select, &[condition, then, otherwise]) }
    }

    /// One edge that does the work of a branch along two with the same target.
    pub fn merge_edges(&mut self, condition: Operand, then: &Edge, otherwise: &Edge) -> Edge {
        let pairs = then.arguments.iter().zip(&otherwise.arguments);
        Edge { target: then.target, arguments: pairs.map(|(&a, &b)| self.choose(condition, a, b)).collect() }
    }

    pub fn branch(&mut self, condition: Operand, then: impl Into<Edge>, otherwise: impl Into<Edge>) {
        self.function.blocks[self.block].terminator = Terminator::branch(condition, then, otherwise, self.loc);
    }
}

/// The constant or the operand that an operation plainly equals.
pub fn simplified(op: Op, ty: Type, operands: &[Operand]) -> Option<Operand> {
    let constants: Option<SmallVec<[Const; 3]>> = operands.iter().map(|operand| operand.constant()).collect();
    if let Some(constants) = constants {
        return eval::fold(op, &constants, ty).map(Operand::Const);
    }
    let neutral = |operand: Operand| {
        operand.constant().is_some_and(|constant| match op {
            Op::Add | Op::Sub | Op::Or | Op::Xor | Op::Shl | Op::LShr | Op::AShr => constant.bits == 0,
            Op::Mul | Op::UDiv | Op::SDiv => constant.bits == 1,
            Op::And => constant.signed() == -1,
            _ => false,
        })
    };
    match *operands {
        [Operand::Const(condition), then, otherwise] if op == Op::Select => {
            Some(if condition.bits == 0 { otherwise } else { then })
        }
        [left, right] if neutral(right) => Some(left),
        [left, right] if op.is_commutative() && neutral(left) => Some(right),
        _ => None,
    }
}
