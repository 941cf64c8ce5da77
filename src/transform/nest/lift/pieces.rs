//! An address that is affine piece by piece, as with a subscript that is clamped, mirrored or wrapped at the edges.
//!
//! Each piece has its tests of the indices, which `interior` can settle for most iterations.

use super::Source;
use super::indices::Indices;
use crate::analysis::{Atom, NoWrap, Poly};
use crate::ir::{BlockId, Op, Operand, Shape};
use crate::transform::nest::tree::Outcomes;

/// Enough for both ends of two dimensions.
const MOST_CHOICES: usize = 4;

/// A variable that is the first of `arms` if `op` holds of `compared`, and else the second.
struct Choice {
    op: Op,
    compared: [Operand; 2],
    arms: [Poly; 2],
    /// It is an absolute value, whose first arm is right only if that does not wrap.
    negates: bool,
}

/// The choices that have been made on the way to a piece.
#[derive(Clone, Default)]
struct Path {
    /// What their variables stand for. Each may mention any other.
    decided: Vec<(Atom, Poly)>,
    /// Each says what its comparison does only if those before it come out as stated.
    tests: Outcomes,
    assumed: Vec<NoWrap>,
}

/// The pieces of `address`, each with its tests. The one that follows the most counters comes first.
pub fn of(indices: &mut Indices, address: &Poly, at: BlockId) -> Option<Vec<(Poly, Outcomes)>> {
    let (mut open, mut pieces) = (vec![Path::default()], Vec::new());
    while let Some(mut path) = open.pop() {
        let Some((atom, choice)) = path.next_choice(indices, address, at, MOST_CHOICES) else {
            pieces.push((path.affine(indices, address, at)?, path.tests));
            continue;
        };
        let ty =
            Some(indices.source.function.type_of(choice.compared[0])).filter(|_| path.tests.len() < MOST_CHOICES)?;
        let [left, right] = indices.sides(choice.op, choice.compared, at).map(|side| path.affine(indices, &side, at));
        let test = indices.test_of(choice.op, ty, [left?, right?])?;
        if choice.negates {
            indices.assumptions.require_within(&test.gap, ty, true, &indices.ranges);
        }
        for (arm, holds) in choice.arms.into_iter().zip([true, false]) {
            let mut onward = path.clone();
            onward.decided.push((atom, arm));
            onward.tests.push((test.clone(), holds));
            open.push(onward);
        }
    }
    pieces.sort_by_key(|piece| indices.ranges.iter().filter(|range| !piece.0.mentions(range.counter)).count());
    Some(pieces)
}

impl Path {
    /// `poly` without the decided atoms, and without narrow ones that are sums if they do not wrap.
    fn expanded(&mut self, indices: &Indices, poly: &Poly, at: BlockId) -> Poly {
        let poly = indices.source.evolution.assuming_no_wrap(poly, indices.root, at, &mut self.assumed);
        match self.decided.iter().find(|(atom, _)| poly.mentions(*atom)) {
            Some((atom, arm)) => self.expanded(indices, &poly.with(*atom, arm), at),
            None => poly,
        }
    }

    /// `poly` in the nest's own terms, given that it depends on no open choice.
    fn affine(&mut self, indices: &mut Indices, poly: &Poly, at: BlockId) -> Option<Poly> {
        self.assumed.clear();
        let expanded = self.expanded(indices, poly, at);
        while let Some(NoWrap { poly, ty, signed }) = self.assumed.pop() {
            let value = self.expanded(indices, &poly, at);
            let value = indices.exact(&value, at)?;
            indices.assumptions.require_within(&value, ty, signed, &indices.ranges);
        }
        let opened = indices.opened(&expanded, at)?;
        indices.exact(&opened, at)
    }

    /// An open choice on which `poly` depends, and whose own test depends on none.
    fn next_choice(&mut self, indices: &Indices, poly: &Poly, at: BlockId, depth: usize) -> Option<(Atom, Choice)> {
        let poly = Some(self.expanded(indices, poly, at)).filter(|_| depth > 0)?;
        let (atom, choice) = poly.atoms().find_map(|atom| Some((atom, Choice::of(indices, atom, at)?)))?;
        let sides = indices.sides(choice.op, choice.compared, at);
        sides.iter().find_map(|side| self.next_choice(indices, side, at, depth - 1)).or(Some((atom, choice)))
    }
}

impl Choice {
    fn of(indices: &Indices, atom: Atom, at: BlockId) -> Option<Choice> {
        let Source { function, evolution, .. } = indices.source;
        let var = atom.var().filter(|&var| !evolution.is_invariant(var, indices.root))?;
        let (structure, signed) = (evolution.structure, matches!(atom, Atom::Signed(_)));
        // What a finished loop has left behind is not what its instructions would give here.
        structure.loops.innermost(structure.definitions.block(var)).filter(|&id| structure.loops.contains(id, at))?;
        let operation = |operand: Operand| structure.definitions.operation(function, operand);
        let (op, compared, arms) = match operation(var.into())? {
            (Op::Abs, &[a]) => {
                let (compared, value) = ([a, Operand::int(function.type_of(a), 0)], evolution.extended(a, true, at));
                return Some(Choice { op: Op::Slt, compared, arms: [-&value, value], negates: true });
            }
            (Op::SMin, &[a, b]) => (Op::Slt, [a, b], [a, b]),
            (Op::UMin, &[a, b]) => (Op::Ult, [a, b], [a, b]),
            (Op::SMax, &[a, b]) => (Op::Slt, [a, b], [b, a]),
            (Op::UMax, &[a, b]) => (Op::Ult, [a, b], [b, a]),
            (Op::Select, &[condition, then, otherwise]) => match operation(condition)? {
                (op, &[a, b]) if op.shape() == Shape::IntCompare => (op, [a, b], [then, otherwise]),
                _ => return None,
            },
            _ => return None,
        };
        Some(Choice { op, compared, arms: arms.map(|arm| evolution.extended(arm, signed, at)), negates: false })
    }
}
