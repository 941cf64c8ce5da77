//! Arithmetic on small matrices of integers, written as instructions. Constants fold, and zeros cost nothing.

use crate::ir::{Builder, Op, Operand};

/// Its entries are scalars of one type.
#[derive(Clone)]
pub struct Matrix(pub Vec<Vec<Operand>>);

pub fn is_zero(operand: Operand) -> bool {
    operand.constant().is_some_and(|constant| constant.bits == 0)
}

/// The values may be vectors, whose lanes all get the same weights.
pub fn dot(builder: &mut Builder, weights: &[Operand], values: &[Operand]) -> Operand {
    let ty = builder.type_of(values[0]);
    let terms = weights.iter().zip(values).filter(|&(&weight, &value)| !is_zero(weight) && !is_zero(value));
    terms.fold(Operand::int(ty, 0), |sum, (&weight, &value)| {
        let weight = builder.cast(Op::Splat, ty, weight);
        let product = builder.op(Op::Mul, &[value, weight]);
        builder.op(Op::Add, &[sum, product])
    })
}

impl Matrix {
    pub fn apply(&self, builder: &mut Builder, vector: &[Operand]) -> Vec<Operand> {
        self.0.iter().map(|row| dot(builder, row, vector)).collect()
    }

    pub fn times(&self, builder: &mut Builder, other: &Matrix) -> Matrix {
        let columns = Matrix((0..other.0.len()).map(|at| other.0.iter().map(|row| row[at]).collect()).collect());
        Matrix(self.0.iter().map(|row| columns.apply(builder, row)).collect())
    }

    /// The exponent is not zero.
    pub fn power(&self, builder: &mut Builder, exponent: u64) -> Matrix {
        (0..exponent.ilog2()).rev().fold(self.clone(), |power, bit| {
            let square = power.times(builder, &power);
            if exponent >> bit & 1 == 0 { square } else { square.times(builder, self) }
        })
    }

    /// Its powers 1, 2, 4 and so on up to `highest`.
    pub fn doublings(self, builder: &mut Builder, highest: u32) -> Vec<Matrix> {
        let mut powers = vec![self];
        for at in 0..highest.ilog2() as usize {
            powers.push(powers[at].times(builder, &powers[at]));
        }
        powers
    }
}
