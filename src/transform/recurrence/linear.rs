//! Skips a linear recurrence ahead in logarithmic time, by squaring the matrix of its step.
//!
//! The vector that the matrix acts on holds products of the carried variables and the counter: as many as it takes
//! for the next value of each to be linear in them all. The empty product, 1, carries the constant terms.

use super::algebra::{Algebra, State, substitute};
use super::matrix::Matrix;
use super::shortcut::{Shortcut, skippable};
use crate::analysis::{Atom, Evolution, LoopId, Monomial, Poly};
use crate::context::{Context, Technique};
use crate::cost::{CostTable, Estimate};
use crate::ir::{Builder, Function, Op, Operand, Type};

pub const TECHNIQUE: Technique = Technique {
    name: "square-steps",
    family: "recurrence",
    summary: "takes a linear recurrence to its end by squaring its matrix",
};

const LARGEST_DIMENSION: usize = 8;

/// `basis' = rows * basis`, with invariant coefficients.
struct System {
    /// The states come first, in their order.
    basis: Vec<Monomial>,
    rows: Vec<Vec<Poly>>,
}

impl System {
    fn of(algebra: Algebra, states: &[State]) -> Option<System> {
        let counter = Atom::Counter(algebra.id);
        let stepped = |atom: Atom| match states.iter().find(|state| state.atom() == atom) {
            Some(state) => Some(state.next.clone()),
            None => Some(&Poly::from(counter) + &1.into()),
        };
        if !states.iter().all(|state| algebra.is_closed(&state.next, state.bits, states)) {
            return None;
        }
        let mut basis: Vec<Monomial> = states.iter().map(|state| [state.atom()].into_iter().collect()).collect();
        let mut rows = Vec::new();
        while let Some(product) = basis.get(rows.len()) {
            let mut row = vec![Poly::default(); LARGEST_DIMENSION];
            for (monomial, coefficient) in substitute(&Poly::from_iter([(product.clone(), 1)]), stepped)?.terms() {
                let (fixed, moving): (Monomial, Monomial) =
                    monomial.iter().copied().partition(|&atom| algebra.evolution.is_invariant_atom(atom, algebra.id));
                let column = basis.iter().position(|known| *known == moving).unwrap_or_else(|| {
                    basis.push(moving);
                    basis.len() - 1
                });
                let entry = row.get_mut(column)?;
                *entry = &*entry + &Poly::from_iter([(fixed, *coefficient)]);
            }
            rows.push(row);
        }
        rows.iter_mut().for_each(|row| row.truncate(basis.len()));
        (basis.len() <= LARGEST_DIMENSION).then_some(System { basis, rows })
    }

    /// The matrix, as `i64`s in front of the loop.
    fn emit_matrix(&self, builder: &mut Builder, evolution: &Evolution, id: LoopId) -> Matrix {
        Matrix(
            self.rows
                .iter()
                .map(|row| row.iter().map(|entry| evolution.emit(builder, entry, id, &[])).collect())
                .collect(),
        )
    }

    /// The basis on entry to the loop.
    fn emit_start(&self, builder: &mut Builder, states: &[State]) -> Vec<Operand> {
        let mut times = |product: Operand, atom: &Atom| match states.iter().find(|state| state.atom() == *atom) {
            Some(state) => {
                let initial = builder.resize(state.carried.initial, Type::I64, false);
                builder.op(Op::Mul, &[product, initial])
            }
            None => Operand::int(Type::I64, 0),
        };
        self.basis.iter().map(|monomial| monomial.iter().fold(Operand::int(Type::I64, 1), &mut times)).collect()
    }
}

pub fn square(function: &mut Function, evolution: &Evolution, id: LoopId, context: &mut Context) -> Option<String> {
    let trips = skippable(function, evolution, id).filter(|_| evolution.structure.loops[id].children.is_empty())?;
    let algebra = Algebra { function, evolution, id };
    let states = algebra.states(id).filter(|states| !states.is_empty())?;
    let system = System::of(algebra, &states)?;
    let changing = system.rows.iter().flatten().filter(|entry| !entry.is_zero()).count();

    let costs = &context.settings.costs;
    let multiply = costs.of(Op::Mul, Type::I64, Type::I64);
    let round = multiply.latency + multiply.throughput * (changing * (system.basis.len() + 1)) as f64;
    let least = break_even(Estimate::of_loop(function, evolution.structure, id, costs).cycles(), round);
    let is_constant = system.rows.iter().flatten().all(|entry| entry.as_constant().is_some());
    let known_count = trips.constant().filter(|_| is_constant);
    if trips.constant().is_some_and(|count| count < if is_constant { 2 * system.basis.len() as u64 } else { least }) {
        return None;
    }

    let (shortcut, mut builder) = Shortcut::open(function, evolution, &trips);
    shortcut.require_iterations(&mut builder);
    let matrix = system.emit_matrix(&mut builder, evolution, id);
    let mut vector = system.emit_start(&mut builder, &states);
    if let Some(count) = known_count {
        vector = matrix.power(&mut builder, count).apply(&mut builder, &vector);
    } else {
        vector = matrix.apply_power(&mut builder, &vector, shortcut.count, shortcut.mark, |_, value| value);
    }
    let finals: Vec<_> = states
        .iter()
        .zip(vector)
        .map(|(state, value)| (state.carried.var, state.narrowed(&mut builder, value)))
        .collect();
    let resume = shortcut.resume(&mut builder, shortcut.count, &finals);
    shortcut.close(builder, resume, least);
    Some(format!("skipped to its end by squaring a {0}x{0} matrix", system.basis.len()))
}

/// The count from which a `round` for each of its bits is quicker than an `iteration` for each unit.
fn break_even(iteration: f64, round: f64) -> u64 {
    let pays =
        |&count: &u64| count as f64 * iteration > CostTable::MISPREDICTION + round * f64::from(count.ilog2() + 1);
    (4..1 << 16).find(pays).unwrap_or(1 << 16)
}
