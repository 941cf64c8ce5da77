//! Peeling the edges off a loop, so that the tests and clipped bounds in it are settled for the iterations between.
//!
//! This is what frees a filter from its `if (i - k >= 0)`.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::legality::{Surroundings, pruned};
use super::plan::Change;
use super::reshape::{Form, cut};
use super::tree::{Extent, Loop, Node, Piece, Range, Statement, Term, Test, constant_slope, distance, plus};
use crate::analysis::{Atom, Poly};
use crate::ir::{Op, Operand, Type};

/// In telling the inside of a loop from its edges, its own sizes are taken to be this and all else to be zero.
const LONG: i64 = 1000;

pub fn peeled(outer: &Loop, around: &Surroundings) -> Option<Form> {
    let counter = outer.counter();
    let mut facts = Vec::new();
    wishes(&outer.body, &mut Vec::new(), &mut facts);
    let (lower, upper) = (&outer.range.lower[0], &outer.range.upper[0]);
    let length = upper - lower;
    let is_long = |atom: &Atom| constant_slope(&length, *atom).is_none_or(|slope| slope > 0);
    let value = |poly: &Poly| {
        let terms = poly.terms().iter().filter(|(atoms, _)| atoms.iter().all(is_long));
        terms.fold(0i64, |sum, (atoms, factor)| {
            sum.wrapping_add(factor.wrapping_mul(if atoms.is_empty() { 1 } else { LONG }))
        })
    };
    let middle = Poly::from(value(&(lower + upper)) / 2);
    // The start and the end of the iterations in which those hold that hold in the middle.
    let mut ends: [Option<Poly>; 2] = [None, None];
    for fact in facts.iter().filter(|fact| fact.mentions(counter) && value(&fact.with(counter, &middle)) >= 0) {
        let (end, sign, bound) = match constant_slope(fact, counter) {
            Some(1) => (&mut ends[0], 1, &Poly::from(counter) - fact),
            Some(-1) => (&mut ends[1], -1, plus(&(fact + &counter.into()), 1)),
            _ => continue,
        };
        if end.as_ref().is_none_or(|known| distance(&bound, known).is_some_and(|gap| gap.signum() == sign)) {
            *end = Some(bound);
        }
    }
    let [start, end] = ends;
    let (start, end) = (start.filter(|it| !around.implies(it, lower)), end.filter(|it| !around.implies(upper, it)));
    start.as_ref().or(end.as_ref())?;
    let mut inside = cut(outer, start.as_slice(), end.as_slice(), Extent::Whole, around);
    let mut changed = false;
    inside.body = settled(&inside.body, &around.and(&inside.range), &mut changed);
    let head = start.clone().map(|start| cut(outer, &[], &[start], Extent::Scrap, around));
    let tail = end.map(|end| cut(outer, &[start.as_slice(), &[end]].concat(), &[], Extent::Scrap, around));
    let nodes = head.into_iter().chain([inside]).chain(tail).map(Node::from).collect();
    changed.then(|| Form { nodes, change: Change::Peeled(outer.name.clone()) })
}

/// Lists polynomials that settle something in `nodes` if they are at least zero. `ranges` are those entered so far.
fn wishes<'a>(nodes: &'a [Node], ranges: &mut Vec<&'a Range>, found: &mut Vec<Poly>) {
    for node in nodes {
        let mut margins = Vec::new();
        match node {
            Node::Loop(inner) => {
                for bounds in [&inner.range.lower, &inner.range.upper] {
                    margins
                        .extend(bounds.iter().flat_map(|a| bounds.iter().filter(move |&b| a != b).map(move |b| a - b)));
                }
                ranges.push(&inner.range);
                wishes(&inner.body, ranges, found);
                ranges.pop();
            }
            Node::Statement(statement) => {
                for term in &statement.terms {
                    let tests: Vec<&Test> = match term {
                        Term::Test(test, _) => vec![test],
                        Term::Fetch { pieces, .. } => pieces[0].tests.iter().map(|it| &it.0).collect(),
                        _ => Vec::new(),
                    };
                    margins.extend(tests.into_iter().flat_map(Test::outcomes).map(|outcome| outcome.0));
                }
            }
        }
        let least = |margin: Poly, range: &&Range| {
            let rises = constant_slope(&margin, range.counter)? > 0;
            Some(margin.with(range.counter, &if rises { range.lower[0].clone() } else { plus(&range.upper[0], -1) }))
        };
        found.extend(margins.into_iter().filter_map(|margin| ranges.iter().try_rfold(margin, least)));
    }
}

/// `nodes` without the bounds and tests that `around` settles.
fn settled(nodes: &[Node], around: &Surroundings, changed: &mut bool) -> Vec<Node> {
    let settle = |node: &Node| match node {
        Node::Loop(inner) => {
            let range = Rc::new(pruned(&inner.range, around));
            *changed |= range != inner.range;
            Some(inner.with(range.clone(), settled(&inner.body, &around.and(&range), changed)).into())
        }
        Node::Statement(old) => {
            let mut folder = Folder { old, around, terms: Vec::new(), done: FxHashMap::default(), changed };
            let condition = folder.condition(old.condition)?;
            let value = folder.term(old.value);
            let value = folder.place(value);
            Some(Node::Statement(Rc::new(Statement {
                target: old.target.clone(),
                terms: folder.terms,
                value,
                condition,
                loc: old.loc,
            })))
        }
    };
    nodes.iter().filter_map(settle).collect()
}

#[derive(Clone, Copy)]
enum Folded {
    Truth(bool),
    Term(usize),
}

/// Copies the terms of a statement that are still needed.
struct Folder<'a> {
    old: &'a Statement,
    around: &'a Surroundings,
    terms: Vec<Term>,
    done: FxHashMap<usize, Folded>,
    changed: &'a mut bool,
}

impl Folder<'_> {
    /// `None` if it never holds, and no condition if it always does.
    fn condition(&mut self, condition: Option<usize>) -> Option<Option<usize>> {
        match condition.map_or(Folded::Truth(true), |condition| self.term(condition)) {
            Folded::Truth(holds) => holds.then_some(None),
            Folded::Term(position) => Some(Some(position)),
        }
    }

    fn term(&mut self, position: usize) -> Folded {
        self.done.get(&position).copied().unwrap_or_else(|| {
            let folded = self.fold(&self.old.terms[position]);
            self.done.insert(position, folded);
            folded
        })
    }

    fn fold(&mut self, term: &Term) -> Folded {
        let new = match term {
            Term::Fixed(Operand::Const(truth), Type::I1) => return Folded::Truth(truth.bits != 0),
            Term::Fixed(..) | Term::Index(..) => term.clone(),
            Term::Test(test, comparison) => {
                if let Some(outcome) = self.outcome(test) {
                    *self.changed = true;
                    return Folded::Truth(outcome);
                }
                let comparison = self.term(*comparison);
                Term::Test(test.clone(), self.place(comparison))
            }
            Term::Read(access, condition) => match self.condition(*condition) {
                Some(condition) => Term::Read(access.clone(), condition),
                None => Term::Fixed(Operand::int(access.ty, 0), access.ty),
            },
            Term::Fetch { pointer, condition, pieces } => {
                let is_possible =
                    |piece: &&Piece| piece.tests.iter().all(|(test, holds)| self.outcome(test) != Some(!holds));
                let left: Rc<[Piece]> = pieces.iter().filter(is_possible).cloned().collect();
                *self.changed |= left.len() < pieces.len();
                if let [only] = &left[..] {
                    return self.fold(&Term::Read(only.access.clone(), *condition));
                }
                // With none left, the statement never runs.
                match self.condition(*condition).filter(|_| !left.is_empty()) {
                    Some(condition) => {
                        let pointer = self.term(*pointer);
                        Term::Fetch { pointer: self.place(pointer), condition, pieces: left }
                    }
                    None => Term::Fixed(Operand::int(term.ty(), 0), term.ty()),
                }
            }
            Term::Apply(op, ty, operands) => {
                if let (Op::Select, Folded::Truth(holds)) = (op, self.term(operands[0])) {
                    return self.term(operands[if holds { 1 } else { 2 }]);
                }
                let operands: Vec<Folded> = operands.iter().map(|&operand| self.term(operand)).collect();
                match (op, &operands[..]) {
                    (Op::Not, &[Folded::Truth(holds)]) => return Folded::Truth(!holds),
                    (Op::And | Op::Or, &[Folded::Truth(holds), other] | &[other, Folded::Truth(holds)]) => {
                        return if holds == (*op == Op::And) { other } else { Folded::Truth(holds) };
                    }
                    _ => Term::Apply(*op, *ty, operands.into_iter().map(|operand| self.place(operand)).collect()),
                }
            }
        };
        self.terms.push(new);
        Folded::Term(self.terms.len() - 1)
    }

    fn outcome(&self, test: &Test) -> Option<bool> {
        test.outcomes().into_iter().find(|it| self.around.implies(&0.into(), &it.0)).map(|it| it.1)
    }

    fn place(&mut self, folded: Folded) -> usize {
        match folded {
            Folded::Term(position) => position,
            Folded::Truth(holds) => {
                self.terms.push(Term::Fixed(Operand::int(Type::I1, holds.into()), Type::I1));
                self.terms.len() - 1
            }
        }
    }
}
