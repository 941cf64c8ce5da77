//! One copy of a statement. A value is a vector if it differs between the lanes, and a condition is then a mask.

use smallvec::SmallVec;

use super::Emitter;
use crate::analysis::Poly;
use crate::ir::{Op, Operand, Type};
use crate::transform::nest::tree::{Statement, Term, slope};

impl Emitter<'_> {
    pub(super) fn statement(&mut self, statement: &Statement) {
        self.writer.builder.loc = statement.loc;
        let mut values: Vec<Operand> = Vec::new();
        for term in &statement.terms {
            let value = match term {
                Term::Fixed(operand, _) => self.writer.invariant(*operand),
                Term::Test(_, comparison) => values[*comparison],
                Term::Index(index, ty) => self.index(index, *ty),
                Term::Read(access, condition) => self.read(access, condition.map(|it| values[it])),
                Term::Fetch { pointer, condition, .. } => {
                    self.fetch(term.ty(), values[*pointer], condition.map(|it| values[it]))
                }
                Term::Apply(op, ty, operands) => {
                    let from = statement.terms[operands[0]].ty();
                    self.apply(*op, from, *ty, operands.iter().map(|&it| values[it]).collect())
                }
            };
            values.push(value);
        }
        self.write(&statement.target, values[statement.value], statement.condition.map(|it| values[it]));
    }

    fn index(&mut self, index: &Poly, ty: Type) -> Operand {
        let lanes = self.lockstep.iter().copied().find(|it| it.shape.lanes > 1 && index.mentions(it.point));
        let mut narrowed = |poly: Poly| {
            let value = self.writer.poly(&self.resolved(&poly));
            self.writer.resize(value, ty)
        };
        let first = narrowed(index.clone());
        let Some((step, lanes)) = lanes.map(|it| (narrowed(slope(index, it.point)), it.shape.lanes)) else {
            return first;
        };
        let offsets: Vec<Operand> =
            (0..lanes).map(|lane| self.writer.op(Op::Mul, &[step, Operand::int(ty, lane.into())])).collect();
        let (first, offsets) =
            (self.spread(first, lanes), self.writer.compute(Op::Vector, ty.with_lanes(lanes), &offsets));
        self.writer.op(Op::Add, &[first, offsets])
    }

    /// `from` is the type that the first operand has in the source.
    fn apply(&mut self, op: Op, from: Type, ty: Type, mut operands: SmallVec<[Operand; 3]>) -> Operand {
        let mut types = operands.iter().map(|&operand| self.writer.builder.type_of(operand));
        let Some(vector) = types.rfind(|ty| ty.is_vector()) else { return self.writer.compute(op, ty, &operands) };
        let lanes = vector.lanes.into();
        let result = match ty {
            Type::I1 if from == Type::I1 => vector,
            Type::I1 => from.with_lanes(lanes).condition(),
            _ => ty.with_lanes(lanes),
        };
        for (position, operand) in operands.iter_mut().enumerate() {
            let is_condition = from == Type::I1 && (position == 0 || ty == Type::I1);
            *operand = if is_condition { self.mask(*operand, result) } else { self.spread(*operand, lanes) };
        }
        match op {
            Op::SExt if from == Type::I1 => operands[0],
            Op::ZExt if from == Type::I1 => self.writer.op(Op::Neg, &operands),
            Op::Trunc if ty == Type::I1 => {
                let bit = self.writer.op(Op::And, &[operands[0], Operand::int(result, 1)]);
                self.writer.op(Op::Neg, &[bit])
            }
            _ => self.writer.compute(op, result, &operands),
        }
    }

    pub(super) fn spread(&mut self, value: Operand, lanes: u32) -> Operand {
        let ty = self.writer.builder.type_of(value);
        if u32::from(ty.lanes) == lanes {
            value
        } else {
            self.writer.compute(Op::Splat, ty.with_lanes(lanes), &[value])
        }
    }

    /// A condition as a mask for vectors of type `ty`.
    pub(super) fn mask(&mut self, condition: Operand, ty: Type) -> Operand {
        let lanes = self.writer.builder.type_of(condition).lanes;
        let resized = self.writer.resize(condition, ty.as_int().with_lanes(lanes.into()));
        self.spread(resized, ty.lanes.into())
    }
}
