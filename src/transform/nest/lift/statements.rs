//! Turns an outline into statements: one for each store, and two for each carried variable that is needed.
//!
//! A statement takes in all the computations and loads that it uses, even those from further out, since that leaves
//! the fewest ties between statements. Only a value that is overwritten before its use is *saved* in a scalar.

use std::collections::BTreeSet;
use std::rc::Rc;

use indexmap::IndexMap;
use rustc_hash::FxHashMap;

use super::arrays::Arrays;
use super::outline::{Counted, Item, Outline, Value, ValueId};
use crate::analysis::Poly;
use crate::ir::{Function, Loc, Type, Var};
use crate::transform::nest::tree::{Access, Extent, Loop, Node, Piece, Statement, Term};

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
enum Scalar {
    Carried(Var),
    /// A carried variable as it was before the updates at the end of an iteration.
    Former(Var),
    Saved(usize),
}

struct Builder<'a> {
    function: &'a Function,
    outline: &'a Outline,
    arrays: Arrays,
    scalars: IndexMap<Scalar, Access>,
    needed: BTreeSet<Scalar>,
    open: Vec<&'a Counted>,
    /// The number of the next reference.
    clock: usize,
    /// The carried variables that have their next values already.
    updated: Vec<Var>,
    terms: Vec<Term>,
    positions: FxHashMap<ValueId, usize>,
}

/// The tree, the scalars that hold the nest's results, and the names of all arrays and scalars.
pub fn build(function: &Function, outline: &Outline, arrays: Arrays) -> (Vec<Node>, Vec<(Var, Access)>, Vec<String>) {
    let needed = outline.results.iter().map(|&var| Scalar::Carried(var)).collect();
    let (scalars, open, updated, terms, positions) = Default::default();
    let mut builder = Builder { function, outline, arrays, scalars, needed, open, clock: 0, updated, terms, positions };
    loop {
        let (known, mut body) = (builder.needed.len(), Vec::new());
        builder.counted(&outline.root, &mut body);
        if builder.needed.len() == known {
            let results = outline.results.iter().map(|&var| (var, builder.scalars[&Scalar::Carried(var)].clone()));
            return (body, results.collect(), builder.arrays.names);
        }
    }
}

impl<'a> Builder<'a> {
    fn counted(&mut self, counted: &'a Counted, nodes: &mut Vec<Node>) {
        self.clock = counted.references.start;
        for update in &counted.updates {
            if let Some(target) = self.declare_var(Scalar::Carried(update.var), update.var) {
                let value = self.term(update.initial);
                nodes.push(self.finish(target, value, None, counted.loc));
            }
        }
        self.open.push(counted);
        let mut body = Vec::new();
        for item in &counted.items {
            match item {
                Item::Reference(number) => body.extend(self.reference(*number)),
                Item::Loop(inner) => self.counted(inner, &mut body),
            }
        }
        self.clock = counted.references.end;
        self.update(counted, &mut body);
        self.open.pop();
        let (range, name) = (counted.range.clone(), counted.name.clone());
        nodes.push(Loop { range, extent: Extent::Whole, name, loc: counted.loc, body }.into());
    }

    fn update(&mut self, counted: &Counted, body: &mut Vec<Node>) {
        for update in &counted.updates {
            if let Some(target) = self.declare_var(Scalar::Former(update.var), update.var) {
                let value = self.read(Scalar::Carried(update.var));
                body.push(self.finish(target, value, None, counted.loc));
            }
        }
        for update in &counted.updates {
            if self.needed.contains(&Scalar::Carried(update.var)) {
                let value = self.term(update.next);
                let target = self.scalars[&Scalar::Carried(update.var)].clone();
                body.push(self.finish(target, value, None, counted.loc));
                self.updated.push(update.var);
            }
        }
        self.updated.clear();
    }

    fn reference(&mut self, number: usize) -> Option<Node> {
        let reference = &self.outline.references[number];
        self.clock = number;
        let Some(stored) = reference.stored else {
            let name = self.arrays.names[self.arrays.accesses[number].array].clone();
            let target = self.declare(Scalar::Saved(number), reference.ty, &name)?;
            let value = self.load(number);
            return Some(self.finish(target, value, None, reference.loc));
        };
        let (value, condition) = (self.term(stored), reference.condition.map(|it| self.term(it)));
        Some(self.finish(self.arrays.accesses[number].clone(), value, condition, reference.loc))
    }

    fn declare_var(&mut self, scalar: Scalar, var: Var) -> Option<Access> {
        let variable = &self.function.vars[var];
        self.declare(scalar, variable.ty, variable.name.as_deref().unwrap_or("a temporary"))
    }

    /// Makes a scalar that each iteration of the open loops has for itself, and returns it if it is needed.
    fn declare(&mut self, scalar: Scalar, ty: Type, name: &str) -> Option<Access> {
        let access = self.scalars.entry(scalar).or_insert_with(|| {
            self.arrays.names.push(name.to_owned());
            let subscripts = self.open.iter().map(|open| Poly::from(open.range.counter)).collect();
            Access { array: self.arrays.names.len() - 1, ty, address: None, subscripts }
        });
        self.needed.contains(&scalar).then(|| access.clone())
    }

    fn finish(&mut self, target: Access, value: usize, condition: Option<usize>, loc: Loc) -> Node {
        self.positions.clear();
        Node::Statement(Rc::new(Statement { target, terms: std::mem::take(&mut self.terms), value, condition, loc }))
    }

    fn term(&mut self, value: ValueId) -> usize {
        if let Some(&position) = self.positions.get(&value) {
            return position;
        }
        let position = match self.outline.values[value] {
            Value::Fixed(operand) => self.push(Term::Fixed(operand, self.function.type_of(operand))),
            Value::Loaded(number) if self.is_overwritten(number) => self.read(Scalar::Saved(number)),
            Value::Loaded(number) => self.load(number),
            Value::Piecewise { pointer, ref references } => {
                let all = &self.outline.references;
                let piece = |number: usize| {
                    Some(Piece { access: self.arrays.accesses[number].clone(), tests: all[number].piece.clone()? })
                };
                let pieces = references.clone().filter_map(piece).collect();
                let (pointer, condition) =
                    (self.term(pointer), all[references.start].condition.map(|it| self.term(it)));
                self.push(Term::Fetch { pointer, condition, pieces })
            }
            Value::Carried { var, home, index: Some(ref index) } if self.open.iter().any(|open| open.id == home) => {
                self.push(Term::Index(index.clone(), self.function.type_of(var)))
            }
            Value::Carried { var, .. } if self.updated.contains(&var) => self.read(Scalar::Former(var)),
            Value::Carried { var, .. } => self.read(Scalar::Carried(var)),
            Value::Test(ref test, comparison) => {
                let comparison = self.term(comparison);
                self.push(Term::Test(test.clone(), comparison))
            }
            Value::Apply(op, ty, ref operands) => {
                let operands = operands.iter().map(|&operand| self.term(operand)).collect();
                self.push(Term::Apply(op, ty, operands))
            }
        };
        self.positions.insert(value, position);
        position
    }

    /// Whether a store to its array can come between a load and the present point.
    fn is_overwritten(&self, load: usize) -> bool {
        let entered_since = self.open.iter().find(|open| open.references.start > load);
        let reach = entered_since.map_or(self.clock, |open| open.references.end);
        let array = |number: usize| self.arrays.accesses[number].array;
        (load..reach).any(|number| self.outline.references[number].stored.is_some() && array(number) == array(load))
    }

    fn load(&mut self, number: usize) -> usize {
        let references = &self.outline.references;
        let load = &references[number];
        let is_touched_anyway = references.iter().any(|other| {
            other.condition.is_none()
                && other.piece.is_none()
                && (&other.address, other.ty) == (&load.address, load.ty)
                && load.ranges.starts_with(&other.ranges)
        });
        let condition = load.condition.filter(|_| !is_touched_anyway).map(|condition| self.term(condition));
        self.push(Term::Read(self.arrays.accesses[number].clone(), condition))
    }

    fn read(&mut self, scalar: Scalar) -> usize {
        self.needed.insert(scalar);
        self.push(Term::Read(self.scalars[&scalar].clone(), None))
    }

    fn push(&mut self, term: Term) -> usize {
        self.terms.push(term);
        self.terms.len() - 1
    }
}
