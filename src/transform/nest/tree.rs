//! A nest as a tree of loops and statements.
//!
//! Bounds and addresses are polynomials over the integers, linear in the counters of the loops around them. Their
//! other atoms are the nest's *parameters*, which it does not change.

use std::rc::Rc;
use std::sync::Arc;

use smallvec::SmallVec;

use crate::analysis::{Atom, LoopId, Monomial, Poly};
use crate::ir::{Loc, Op, Operand, Type};

#[derive(Clone)]
pub enum Node {
    Loop(Rc<Loop>),
    Statement(Rc<Statement>),
}

/// The values of a counter: upward from the greatest of `lower`, and below the least of `upper`.
#[derive(Clone, PartialEq)]
pub struct Range {
    pub counter: Atom,
    pub lower: Vec<Poly>,
    pub upper: Vec<Poly>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Extent {
    Whole,
    /// What was cut off a loop: a few iterations, which are not worth transforming.
    Scrap,
    /// It steps over tiles of this many iterations.
    Tiles(i64),
}

#[derive(Clone)]
pub struct Loop {
    pub range: Rc<Range>,
    pub extent: Extent,
    /// What reports call it.
    pub name: Arc<str>,
    pub loc: Loc,
    pub body: Vec<Node>,
}

/// An element of an array, or a scalar.
///
/// A scalar counts as an array with a subscript for each loop whose iterations each have their own.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Access {
    /// Different arrays do not overlap if either is written.
    pub array: usize,
    pub ty: Type,
    /// A scalar has none.
    pub address: Option<Poly>,
    /// In an array that is written, two accesses overlap exactly if these are equal.
    pub subscripts: Vec<Poly>,
}

/// A step in computing a statement's value. It refers to earlier terms by position.
#[derive(Clone)]
pub enum Term {
    /// A value that the nest does not change.
    Fixed(Operand, Type),
    Index(Poly, Type),
    /// It reads only if its condition holds.
    Read(Access, Option<usize>),
    /// The same at a computed address, which is that of one of the pieces. The nest does not write their arrays.
    Fetch {
        pointer: usize,
        condition: Option<usize>,
        pieces: Rc<[Piece]>,
    },
    Apply(Op, Type, SmallVec<[usize; 3]>),
    /// A comparison of indices, and the term that makes it.
    Test(Test, usize),
}

/// It holds if `0 op gap` does, over the integers.
#[derive(Clone)]
pub struct Test {
    pub op: Op,
    pub gap: Poly,
}

/// Some tests, and how each comes out.
pub type Outcomes = Vec<(Test, bool)>;

/// What is fetched where each of the tests comes out as stated.
#[derive(Clone)]
pub struct Piece {
    pub access: Access,
    pub tests: Outcomes,
}

/// `if (condition) target = value`, where both are terms.
#[derive(Clone)]
pub struct Statement {
    pub target: Access,
    pub terms: Vec<Term>,
    pub value: usize,
    pub condition: Option<usize>,
    pub loc: Loc,
}

/// A read or a write that a statement makes.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Use<'a> {
    pub access: &'a Access,
    pub writes: bool,
    pub is_conditional: bool,
}

/// A supply of atoms for the loops that transforms add.
pub struct Counters(pub usize);

impl Counters {
    pub fn fresh(&mut self) -> Atom {
        self.0 += 1;
        Atom::Counter(LoopId::new(self.0 - 1))
    }
}

/// What `poly` gains when `counter` steps by one.
pub fn slope(poly: &Poly, counter: Atom) -> Poly {
    let terms = poly.terms().iter().filter(|(monomial, _)| monomial.contains(&counter));
    terms.map(|(monomial, factor)| (monomial.iter().copied().filter(|&it| it != counter).collect(), *factor)).collect()
}

/// The slope, if it is a constant.
pub fn constant_slope(poly: &Poly, counter: Atom) -> Option<i64> {
    let mut found = 0;
    for (monomial, factor) in poly.terms() {
        match monomial[..] {
            [atom] if atom == counter => found = *factor,
            [_, _, ..] if monomial.contains(&counter) => return None,
            _ => {}
        }
    }
    Some(found)
}

/// `poly`, with `amount` added to `counter`.
pub fn shifted(poly: &Poly, counter: Atom, amount: &Poly) -> Poly {
    if poly.mentions(counter) { poly + &(&slope(poly, counter) * amount) } else { poly.clone() }
}

pub fn plus(poly: &Poly, amount: i64) -> Poly {
    poly + &amount.into()
}

/// The term that is taken to decide the sign: one of the highest degree, and positive if any of those is.
pub fn leading(poly: &Poly) -> (Monomial, i64) {
    poly.terms().iter().max_by_key(|(atoms, factor)| (atoms.len(), *factor > 0)).cloned().unwrap_or_default()
}

/// `a - b`, if that is a constant.
pub fn distance(a: &Poly, b: &Poly) -> Option<i64> {
    let [a_rest, b_rest] = [a, b].map(|poly| &poly.terms()[usize::from(poly.constant_term() != 0)..]);
    (a_rest == b_rest).then(|| a.constant_term().wrapping_sub(b.constant_term()))
}

impl Range {
    pub fn new(counter: Atom, lower: Poly, upper: Poly) -> Range {
        Range { counter, lower: vec![lower], upper: vec![upper] }
    }

    pub fn bounds(&self) -> impl Iterator<Item = &Poly> {
        self.lower.iter().chain(&self.upper)
    }

    pub fn depends_on(&self, counter: Atom) -> bool {
        self.bounds().any(|bound| bound.mentions(counter))
    }

    pub fn map(&self, change: &dyn Fn(&Poly) -> Poly) -> Range {
        let [lower, upper] = [&self.lower, &self.upper].map(|bounds| bounds.iter().map(change).collect());
        Range { counter: self.counter, lower, upper }
    }

    /// Each upper bound less each lower one.
    pub fn lengths(&self) -> impl Iterator<Item = Poly> {
        self.upper.iter().flat_map(|upper| self.lower.iter().map(move |lower| upper - lower))
    }

    /// How many values it has, if that is a constant.
    pub fn count(&self) -> Option<i64> {
        let ([lower], [upper]) = (&self.lower[..], &self.upper[..]) else { return None };
        Some(distance(upper, lower)?.max(0))
    }
}

impl Access {
    pub fn depends_on(&self, counter: Atom) -> bool {
        match &self.address {
            Some(address) => address.mentions(counter),
            None => self.subscripts.iter().any(|subscript| subscript.mentions(counter)),
        }
    }

    pub fn map(&self, change: &dyn Fn(&Poly) -> Poly) -> Access {
        let subscripts = self.subscripts.iter().map(change).collect();
        Access { array: self.array, ty: self.ty, address: self.address.as_ref().map(change), subscripts }
    }
}

impl Test {
    /// Polynomials, each with what the test gives if it is at least zero.
    pub fn outcomes(&self) -> [(Poly, bool); 2] {
        let Test { op, gap } = self;
        let (above, below) = (plus(gap, -1), plus(&-gap, -1));
        match op {
            Op::Slt | Op::Ult => [(above, true), (-gap, false)],
            Op::Sle | Op::Ule => [(gap.clone(), true), (below, false)],
            _ => [(above, *op == Op::Ne), (below, *op == Op::Ne)],
        }
    }
}

impl Term {
    pub fn ty(&self) -> Type {
        match self {
            Term::Fixed(_, ty) | Term::Index(_, ty) | Term::Apply(_, ty, _) => *ty,
            Term::Read(access, _) => access.ty,
            Term::Fetch { pieces, .. } => pieces[0].access.ty,
            Term::Test(..) => Type::I1,
        }
    }
}

impl Statement {
    /// Its reads, then its write. The first piece of a fetch stands for all.
    pub fn uses(&self) -> impl Iterator<Item = Use<'_>> {
        let reads = self.terms.iter().filter_map(|term| match term {
            Term::Read(access, condition) => Some(Use { access, writes: false, is_conditional: condition.is_some() }),
            Term::Fetch { pieces, .. } => Some(Use { access: &pieces[0].access, writes: false, is_conditional: true }),
            _ => None,
        });
        reads.chain([Use { access: &self.target, writes: true, is_conditional: self.condition.is_some() }])
    }
}

impl Node {
    pub fn as_loop(&self) -> Option<&Rc<Loop>> {
        if let Node::Loop(inner) = self { Some(inner) } else { None }
    }

    /// A copy with `amount` added to `counter` throughout.
    pub fn shifted(&self, counter: Atom, amount: &Poly) -> Node {
        let change = |poly: &Poly| shifted(poly, counter, amount);
        self.map(&change, &|access| access.map(&change))
    }

    /// A copy with its bounds and indices changed by `poly`, and its accesses by `access`.
    pub fn map(&self, poly: &dyn Fn(&Poly) -> Poly, access: &dyn Fn(&Access) -> Access) -> Node {
        match self {
            Node::Loop(inner) => {
                let body = inner.body.iter().map(|node| node.map(poly, access)).collect();
                inner.with(inner.range.map(poly), body).into()
            }
            Node::Statement(statement) => {
                let test = |Test { op, gap }: &Test| Test { op: *op, gap: poly(gap) };
                let piece = |piece: &Piece| Piece {
                    access: access(&piece.access),
                    tests: piece.tests.iter().map(|(own, holds)| (test(own), *holds)).collect(),
                };
                let term = |term: &Term| match term {
                    Term::Index(index, ty) => Term::Index(poly(index), *ty),
                    Term::Read(read, condition) => Term::Read(access(read), *condition),
                    Term::Fetch { pointer, condition, pieces } => Term::Fetch {
                        pointer: *pointer,
                        condition: *condition,
                        pieces: pieces.iter().map(piece).collect(),
                    },
                    Term::Test(own, comparison) => Term::Test(test(own), *comparison),
                    _ => term.clone(),
                };
                let terms = statement.terms.iter().map(term).collect();
                Node::Statement(Rc::new(Statement { target: access(&statement.target), terms, ..**statement }))
            }
        }
    }
}

impl From<Loop> for Node {
    fn from(inner: Loop) -> Node {
        Node::Loop(Rc::new(inner))
    }
}

impl Loop {
    pub fn counter(&self) -> Atom {
        self.range.counter
    }

    /// A loop that stands for the same source loop.
    pub fn with(&self, range: impl Into<Rc<Range>>, body: Vec<Node>) -> Loop {
        Loop { range: range.into(), extent: self.extent, name: self.name.clone(), loc: self.loc, body }
    }

    pub fn is_innermost(&self) -> bool {
        self.body.iter().all(|node| node.as_loop().is_none())
    }

    /// This loop and those in it, for as long as each is the whole body of the one before.
    pub fn band(&self) -> Vec<&Loop> {
        std::iter::successors(Some(self), |outer| match &outer.body[..] {
            [Node::Loop(inner)] => Some(inner),
            _ => None,
        })
        .collect()
    }
}

/// Every statement in `nodes`, at any depth.
pub fn statements(nodes: &[Node]) -> Vec<&Statement> {
    let mut found = Vec::new();
    for node in nodes {
        match node {
            Node::Loop(inner) => found.extend(statements(&inner.body)),
            Node::Statement(statement) => found.push(&**statement),
        }
    }
    found
}

pub fn uses(nodes: &[Node]) -> impl Iterator<Item = Use<'_>> {
    statements(nodes).into_iter().flat_map(Statement::uses)
}

/// Whether a bound of any loop in `nodes` depends on `counter`.
pub fn bounds_depend_on(nodes: &[Node], counter: Atom) -> bool {
    let mut loops = nodes.iter().filter_map(Node::as_loop);
    loops.any(|inner| inner.range.depends_on(counter) || bounds_depend_on(&inner.body, counter))
}

/// `nodes` as single loops, and *runs* of statements.
pub fn groups(nodes: &[Node]) -> impl Iterator<Item = &[Node]> {
    nodes.chunk_by(|a, b| a.as_loop().is_none() && b.as_loop().is_none())
}
