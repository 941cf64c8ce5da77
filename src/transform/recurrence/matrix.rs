//! Arithmetic on small matrices of integers, written as instructions. Constants fold, and zeros cost nothing.

use super::shortcut::{repeat_while, variable};
use crate::ir::{Builder, LoopMark, Op, Operand};

/// Its entries are scalars of one type.
#[derive(Clone)]
pub struct Matrix(pub Vec<Vec<Operand>>);

fn is_zero(operand: Operand) -> bool {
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

    pub fn reduced(self, builder: &mut Builder, reduce: impl Fn(&mut Builder, Operand) -> Operand) -> Matrix {
        Matrix(self.0.into_iter().map(|row| row.into_iter().map(|entry| reduce(builder, entry)).collect()).collect())
    }

    /// Appends a loop that applies it `count` times by squaring. `reduce` is given each sum of products.
    pub fn apply_power(
        mut self,
        builder: &mut Builder,
        vector: &[Operand],
        count: Operand,
        mark: LoopMark,
        reduce: impl Fn(&mut Builder, Operand) -> Operand + Copy,
    ) -> Vec<Operand> {
        let mut entries = Vec::new();
        for (row, column) in self.changing_entries() {
            let entry = variable(builder, self.0[row][column]);
            self.0[row][column] = entry.into();
            entries.push((row, column, entry));
        }
        let cells: Vec<_> = vector.iter().map(|&value| variable(builder, value)).collect();
        let vector: Vec<Operand> = cells.iter().map(|&cell| cell.into()).collect();
        let left = variable(builder, count);
        repeat_while(
            builder,
            mark,
            |builder| builder.op_with(Op::Ne, left.into(), 0),
            |builder| {
                let lowest = builder.op_with(Op::And, left.into(), 1);
                let odd = builder.op_with(Op::Ne, lowest, 0);
                let mut assignments = vec![(left, builder.op_with(Op::LShr, left.into(), 1))];
                for (&cell, stepped) in
                    cells.iter().zip(self.apply(builder, &vector)).filter(|&(&cell, new)| new != cell.into())
                {
                    let stepped = reduce(builder, stepped);
                    assignments.push((cell, builder.op(Op::Select, &[odd, stepped, cell.into()])));
                }
                let square = self.times(builder, &self).reduced(builder, reduce);
                // All are computed before any is assigned.
                assignments.extend(
                    entries
                        .iter()
                        .map(|&(row, column, entry)| (entry, variable(builder, square.0[row][column]).into())),
                );
                assignments.into_iter().for_each(|(var, value)| builder.assign(var, value));
            },
        );
        vector
    }

    /// The entries that differ among its powers. The others keep their zero, or their one on the diagonal.
    fn changing_entries(&self) -> Vec<(usize, usize)> {
        let size = self.0.len();
        let mut reaches: Vec<Vec<bool>> =
            self.0.iter().map(|row| row.iter().map(|&entry| !is_zero(entry)).collect()).collect();
        let pairs = || (0..size).flat_map(|row| (0..size).map(move |column| (row, column)));
        for middle in 0..size {
            pairs().for_each(|(row, column)| reaches[row][column] |= reaches[row][middle] && reaches[middle][column]);
        }
        let stays_one = |at: usize| {
            let is_alone = (0..size).all(|other| other == at || !(reaches[at][other] && reaches[other][at]));
            is_alone && self.0[at][at].constant().is_some_and(|constant| constant.bits == 1)
        };
        pairs().filter(|&(row, column)| reaches[row][column] && !(row == column && stays_one(row))).collect()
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
