//! Whether two statement instances can meet: linear constraints over the integers, by Fourier-Motzkin elimination.
//!
//! Each product of atoms counts as an unknown of its own. "Cannot" is always right; "can" may be too cautious.

use std::cmp::Ordering;

use super::{Atom, Monomial, Poly};

const COLUMNS: usize = 32;
const MOST_ROWS: usize = 256;
/// Two rows with entries below this can be combined without overflow.
const LARGEST_ENTRY: u64 = 1 << 30;

/// A constant, then the coefficient of each unknown.
type Row = [i64; COLUMNS];

/// One of the two instances.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    First,
    Second,
}

/// What is known about two instances. Each has its own value of the private atoms, and they share all others.
#[derive(Clone, Default)]
pub struct Dependence {
    private: Vec<Atom>,
    unknowns: Vec<(Monomial, Side)>,
    zero: Vec<Row>,
    nonnegative: Vec<Row>,
}

impl Dependence {
    pub fn new(private: Vec<Atom>) -> Dependence {
        Dependence { private, ..Dependence::default() }
    }

    /// Adds that `low < high` if `strictly`, else that `low <= high`.
    pub fn order(&mut self, low: &Poly, high: &Poly, strictly: bool, side: Side) {
        let row = self.difference((high, side), (low, side), strictly.into());
        self.nonnegative.extend(row);
    }

    /// Adds how `first`, in the first instance, compares with `second` in the second.
    pub fn relate(&mut self, first: &Poly, ordering: Ordering, second: &Poly) {
        let (first, second) = ((first, Side::First), (second, Side::Second));
        let (high, low) = if ordering.is_lt() { (second, first) } else { (first, second) };
        let row = self.difference(high, low, ordering.is_ne().into());
        if ordering.is_eq() { &mut self.zero } else { &mut self.nonnegative }.extend(row);
    }

    /// The same, with the value of `atom` in the first instance so related to its value in the second.
    pub fn given(&self, atom: Atom, ordering: Ordering) -> Dependence {
        let mut narrowed = self.clone();
        narrowed.relate(&atom.into(), ordering, &atom.into());
        narrowed
    }

    /// `high - low - gap`, if it fits in a row.
    fn difference(&mut self, high: (&Poly, Side), low: (&Poly, Side), gap: i64) -> Option<Row> {
        let mut row = [0; COLUMNS];
        row[0] = -gap;
        for ((poly, side), sign) in [(high, 1), (low, -1)] {
            for (monomial, coefficient) in poly.terms() {
                let modest = Some(*coefficient).filter(|it| it.unsigned_abs() < LARGEST_ENTRY / 4)?;
                *row.get_mut(self.column(monomial, side))? += sign * modest;
            }
        }
        Some(row)
    }

    fn column(&mut self, monomial: &Monomial, side: Side) -> usize {
        if monomial.is_empty() {
            return 0;
        }
        let side = if monomial.iter().any(|atom| self.private.contains(atom)) { side } else { Side::First };
        let known = self.unknowns.iter().position(|unknown| unknown.1 == side && unknown.0[..] == monomial[..]);
        1 + known.unwrap_or_else(|| {
            self.unknowns.push((monomial.clone(), side));
            self.unknowns.len() - 1
        })
    }

    pub fn is_possible(&self) -> bool {
        let width = COLUMNS.min(self.unknowns.len() + 1);
        let mut system = System { width, rows: self.nonnegative.clone() };
        system.substitute(self.zero.clone()) && system.eliminate()
    }
}

/// Rows that are at least zero. Dropping one only admits more solutions, so those that grow too large are dropped.
struct System {
    width: usize,
    rows: Vec<Row>,
}

impl System {
    /// Uses up the equations, and says whether they may have a solution.
    fn substitute(&mut self, mut equations: Vec<Row>) -> bool {
        let width = self.width;
        while let Some(mut equation) = equations.pop() {
            let divisor = common_divisor(&equation[1..width]);
            if equation[0].checked_rem(divisor).unwrap_or(equation[0]) != 0 {
                return false;
            }
            equation[..width].iter_mut().for_each(|entry| *entry /= divisor.max(1));
            let Some(pivot) = (1..width).find(|&column| equation[column].abs() == 1) else {
                self.rows.extend([equation, equation.map(|entry| -entry)]);
                continue;
            };
            for rows in [&mut equations, &mut self.rows] {
                rows.retain_mut(|row| {
                    row[pivot] == 0 || combine(row, 1, &equation, -row[pivot] * equation[pivot], width)
                });
            }
        }
        true
    }

    /// Says whether the rows may have a solution.
    fn eliminate(mut self) -> bool {
        let width = self.width;
        let mut work = std::mem::take(&mut self.rows);
        loop {
            if !work.drain(..).all(|row| self.insert(row)) {
                return false;
            }
            let Some(column) = self.cheapest_column().filter(|_| self.rows.len() <= MOST_ROWS) else { return true };
            let bounds: Vec<Row> = self.rows.extract_if(.., |row| row[column] != 0).collect();
            for lower in bounds.iter().filter(|row| row[column] > 0) {
                for upper in bounds.iter().filter(|row| row[column] < 0) {
                    let mut sum = *lower;
                    work.extend(combine(&mut sum, -upper[column], upper, lower[column], width).then_some(sum));
                }
            }
        }
    }

    /// Adds a row, rounded to the integers, and says whether it can hold.
    fn insert(&mut self, mut row: Row) -> bool {
        let width = self.width;
        match common_divisor(&row[1..width]) {
            0 => return row[0] >= 0,
            1 => {}
            divisor => row[..width].iter_mut().for_each(|entry| *entry = entry.div_euclid(divisor)),
        }
        match self.rows.iter_mut().find(|other| other[1..width] == row[1..width]) {
            Some(parallel) => parallel[0] = parallel[0].min(row[0]),
            None => self.rows.push(row),
        }
        true
    }

    /// The unknown whose elimination makes the fewest rows.
    fn cheapest_column(&self) -> Option<usize> {
        let mut signs = [[0usize; 2]; COLUMNS];
        for row in &self.rows {
            for column in 1..self.width {
                if row[column] != 0 {
                    signs[column][usize::from(row[column] > 0)] += 1;
                }
            }
        }
        (1..self.width).filter(|&it| signs[it] != [0, 0]).min_by_key(|&it| signs[it][0] * signs[it][1])
    }
}

/// Makes `row` into `a * row + b * other`, and says whether its entries are still small.
fn combine(row: &mut Row, a: i64, other: &Row, b: i64, width: usize) -> bool {
    (0..width).all(|column| {
        row[column] = a * row[column] + b * other[column];
        row[column].unsigned_abs() < LARGEST_ENTRY
    })
}

fn common_divisor(entries: &[i64]) -> i64 {
    let mut divisor = 0;
    for entry in entries {
        let mut rest = entry.abs();
        while rest != 0 {
            (divisor, rest) = (rest, divisor % rest);
        }
        if divisor == 1 {
            break;
        }
    }
    divisor
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::analysis::LoopId;

    const I: Atom = Atom::Counter(LoopId(0));
    const J: Atom = Atom::Counter(LoopId(1));

    fn linear([constant, i, j]: [i64; 3]) -> Poly {
        &(&Poly::from(I).scaled(i) + &Poly::from(J).scaled(j)) + &constant.into()
    }

    /// Two instances in `0 <= j < i < 5` with equal subscripts.
    fn meeting(first: [i64; 3], second: [i64; 3]) -> Dependence {
        let mut dependence = Dependence::new(vec![I, J]);
        for side in [Side::First, Side::Second] {
            dependence.order(&0.into(), &J.into(), false, side);
            dependence.order(&J.into(), &I.into(), true, side);
            dependence.order(&I.into(), &5.into(), true, side);
        }
        dependence.relate(&linear(first), Ordering::Equal, &linear(second));
        dependence
    }

    #[test]
    fn parity_and_triangles_separate_instances() {
        assert!(!meeting([0, 2, 0], [1, 0, 2]).is_possible());
        let diagonal_then_column = meeting([0, 1, 0], [0, 0, 1]);
        assert!(diagonal_then_column.given(I, Ordering::Less).is_possible());
        assert!(!diagonal_then_column.given(I, Ordering::Equal).is_possible());
    }

    proptest! {
        #[test]
        fn no_meeting_is_missed(first in [-4..5i64, -3..4i64, -3..4i64], second in [-4..5i64, -3..4i64, -3..4i64]) {
            let points = || (0..5).flat_map(|i| (0..i).map(move |j| (i, j)));
            let value = |[constant, a, b]: [i64; 3], (i, j): (i64, i64)| constant + a * i + b * j;
            let dependence = meeting(first, second);
            for (p, q) in points().flat_map(|p| points().map(move |q| (p, q))) {
                if value(first, p) == value(second, q) {
                    prop_assert!(dependence.given(I, p.0.cmp(&q.0)).given(J, p.1.cmp(&q.1)).is_possible());
                }
            }
        }
    }
}
