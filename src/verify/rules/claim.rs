//! What a rule says at one choice of types, as claims about scalars with no loop in them.
//!
//! One lane stands for a vector. A loop is unrolled: a variable that may change has a value for each iteration. Any
//! iteration may be the last, so `exit` is its operand and `trips` is the iteration's number.

use indexmap::IndexSet;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use crate::egraph::rules::{Condition, Equation, Head, Pattern};
use crate::ir::{Const, Op, Type, eval};

/// The iterations after the first that are tested.
const LATER_ITERATIONS: [u32; 2] = [1, 4];

pub type Id = usize;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Term {
    Input(String),
    Constant(u64),
    Apply(Op, SmallVec<[Id; 3]>),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Node {
    pub ty: Type,
    pub term: Term,
}

/// If the assumptions are not zero and none of the given nodes traps, no other does, and the two sides are equal.
#[derive(Clone, Debug, PartialEq)]
pub struct Claim {
    /// Each after its operands.
    pub nodes: Vec<Node>,
    /// How many of them are given.
    pub given: usize,
    pub assumptions: Vec<Id>,
    pub left: Id,
    pub right: Id,
    /// The iteration that it is about, if the rule has a loop.
    pub iteration: Option<u32>,
    /// Floats may round differently.
    pub inexact: bool,
}

pub enum Outcome {
    /// The values do not meet the assumptions.
    Idle,
    Holds,
    Fails(String),
}

impl Claim {
    /// About the first iteration, if the rule has a loop. The inputs have the names of its variables.
    pub fn at_start(equation: &Equation, types: &[Type]) -> Claim {
        Lowering::new(equation, types, false, false).claim(0)
    }

    pub fn inputs(&self) -> impl Iterator<Item = Id> + '_ {
        (0..self.nodes.len()).filter(|&id| matches!(self.nodes[id].term, Term::Input(_)))
    }

    /// Fills in `values`, which has one for each node and holds those of the inputs.
    pub fn evaluate(&self, values: &mut [u64]) -> Outcome {
        for (id, node) in self.nodes.iter().enumerate() {
            values[id] = match &node.term {
                Term::Input(_) => values[id],
                Term::Constant(bits) => *bits,
                Term::Apply(op, operands) => {
                    let operands = operands.as_slice();
                    let last = operands[operands.len() - 1];
                    let bits = [values[operands[0]], values[operands[operands.len() / 2]], values[last]];
                    match eval::lane(*op, self.nodes[last].ty, node.ty, bits) {
                        Ok(bits) => bits,
                        Err(_) if id < self.given => return Outcome::Idle,
                        Err(_) => return Outcome::Fails(self.describe(values, "traps")),
                    }
                }
            };
            if values[id] == 0 && self.assumptions.contains(&id) {
                return Outcome::Idle;
            }
        }
        let (left, right) = (self.value(values, self.left), self.value(values, self.right));
        let (a, b) = (left.as_float(), right.as_float());
        match left.ty.is_float() {
            _ if left == right => Outcome::Holds,
            true if a.is_nan() && b.is_nan() => Outcome::Holds,
            true if self.inexact && !a.is_finite() => Outcome::Idle,
            true if self.inexact && (a - b).abs() <= 1e-3 * a.abs().max(1.0) => Outcome::Holds,
            _ => Outcome::Fails(self.describe(values, &right.to_string())),
        }
    }

    /// The claim for one value of an input, with constants folded. `None` if the assumptions rule that value out.
    pub fn specialized(&self, input: Id, value: u64) -> Option<Claim> {
        let mut known: Vec<Option<u64>> = Vec::with_capacity(self.nodes.len());
        for (id, node) in self.nodes.iter().enumerate() {
            let bits = match &node.term {
                Term::Input(_) => (id == input).then_some(value),
                Term::Constant(bits) => Some(*bits),
                Term::Apply(op, operands) => {
                    let constant = |&operand: &Id| Some(Const::new(self.nodes[operand].ty, known[operand]?));
                    let operands: Option<SmallVec<[Const; 3]>> = operands.iter().map(constant).collect();
                    operands.and_then(|operands| eval::fold(*op, &operands, node.ty)).map(|result| result.bits)
                }
            };
            if bits == Some(0) && self.assumptions.contains(&id) {
                return None;
            }
            known.push(bits);
        }
        let mut claim = self.clone();
        for (node, bits) in claim.nodes.iter_mut().zip(known) {
            node.term = bits.map_or_else(|| node.term.clone(), Term::Constant);
        }
        Some(claim)
    }

    fn value(&self, values: &[u64], id: Id) -> Const {
        Const::new(self.nodes[id].ty, values[id])
    }

    fn describe(&self, values: &[u64], right: &str) -> String {
        let input = |(id, node): (Id, &Node)| match &node.term {
            Term::Input(name) => Some(format!("{name} = {} ({})", self.value(values, id), node.ty)),
            _ => None,
        };
        let mut facts: Vec<String> = self.nodes.iter().enumerate().filter_map(input).collect();
        facts.extend(self.iteration.map(|iteration| format!("in iteration {iteration}")));
        if facts.is_empty() {
            facts.push(format!("at {}", self.nodes[self.left].ty));
        }
        format!("{}: the left side is {}, the right {right}", facts.join(", "), self.value(values, self.left))
    }
}

/// A rule at one choice of types.
#[derive(PartialEq)]
pub struct Instance {
    /// About the first iteration, or all there is to a rule without a loop.
    pub first: Claim,
    later: Vec<Claim>,
    /// If the sides are equal in some iteration, they are in the next. It may fail for a true rule.
    pub step: Option<Claim>,
}

impl Instance {
    /// Without the vector instances that say the same as a scalar one.
    pub fn all(equation: &Equation) -> Vec<Instance> {
        let parts: Vec<&Pattern> = equation.patterns().flat_map(Pattern::parts).collect();
        let has_loop = parts.iter().any(|part| matches!(part.head, Head::Rec | Head::Exit | Head::Trips));
        let mut instances = Vec::new();
        for types in equation.instances() {
            let claim = |iteration, midway| Lowering::new(equation, &types, has_loop, midway).claim(iteration);
            let later = LATER_ITERATIONS.into_iter().filter(|_| has_loop).map(|iteration| claim(iteration, false));
            let instance =
                Instance { first: claim(0, false), later: later.collect(), step: has_loop.then(|| claim(1, true)) };
            if !instances.contains(&instance) {
                instances.push(instance);
            }
        }
        instances
    }

    pub fn testable(&self) -> impl Iterator<Item = &Claim> {
        std::iter::once(&self.first).chain(&self.later)
    }

    /// That of its widest type.
    pub fn width(&self) -> u32 {
        self.first.nodes.iter().map(|node| node.ty.bits()).max().unwrap_or(0)
    }
}

struct Lowering<'e> {
    equation: &'e Equation,
    types: &'e [Type],
    /// By variable: it has a value for each iteration.
    varies: Vec<bool>,
    has_loop: bool,
    /// Iteration 0 stands for any, so each recurrence starts from an unknown value.
    midway: bool,
    recurrences: Vec<&'e Pattern>,
    nodes: IndexSet<Node>,
    done: FxHashMap<(*const Pattern, u32), Id>,
}

impl<'e> Lowering<'e> {
    fn new(equation: &'e Equation, types: &'e [Type], has_loop: bool, midway: bool) -> Lowering<'e> {
        let mut varies = vec![has_loop; equation.variables.len()];
        for condition in &equation.conditions {
            if let Condition::Invariant(variable) | Condition::Constant(variable) = *condition {
                varies[variable] = false;
            }
        }
        // What a recurrence starts from is computed in front of the loop.
        let recurrences = equation.left.parts().into_iter().filter(|part| part.head == Head::Rec);
        for part in recurrences.flat_map(|recurrence| recurrence.operands[0].parts()) {
            if let Head::Variable(variable) = part.head {
                varies[variable] = false;
            }
        }
        let (nodes, done) = Default::default();
        Lowering { equation, types, varies, has_loop, midway, recurrences: Vec::new(), nodes, done }
    }

    fn claim(mut self, iteration: u32) -> Claim {
        let Equation { left, right, conditions, .. } = self.equation;
        let mut assumptions = Vec::new();
        for earlier in 0..=iteration {
            for condition in conditions {
                if let Condition::Holds(pattern) = condition {
                    assumptions.push(self.term(pattern, earlier));
                }
            }
            self.term(left, earlier);
            // Each lane of a vector's condition is 0 or -1.
            for select in left.parts().into_iter().filter(|part| part.head == Head::Op(Op::Select)) {
                if self.types[select.sort].is_vector() {
                    let mask = self.term(&select.operands[0], earlier);
                    let ty = self.nodes[mask].ty;
                    let (one, negated) = (self.add(ty, Term::Constant(1)), self.apply(ty, Op::Neg, &[mask]));
                    assumptions.push(self.apply(Type::I1, Op::Ule, &[negated, one]));
                }
            }
        }
        if self.midway {
            let sides = [self.term(left, 0), self.term(right, 0)];
            let ty = self.nodes[sides[0]].ty;
            let sides =
                sides.map(|side| if ty.is_float() { self.apply(ty.as_int(), Op::Bitcast, &[side]) } else { side });
            assumptions.push(self.apply(Type::I1, Op::Eq, &sides));
        }
        let (left, given) = (self.term(left, iteration), self.nodes.len());
        let right = self.term(right, iteration);
        let inexact = conditions.iter().any(|condition| matches!(condition, Condition::FastMath | Condition::Contract));
        let iteration = self.has_loop.then_some(iteration);
        Claim { nodes: self.nodes.into_iter().collect(), given, assumptions, left, right, iteration, inexact }
    }

    fn add(&mut self, ty: Type, term: Term) -> Id {
        self.nodes.insert_full(Node { ty, term }).0
    }

    fn apply(&mut self, ty: Type, op: Op, operands: &[Id]) -> Id {
        self.add(ty, Term::Apply(op, operands.into()))
    }

    fn term(&mut self, pattern: &'e Pattern, iteration: u32) -> Id {
        if let Some(&id) = self.done.get(&(pattern, iteration)) {
            return id;
        }
        let ty = self.types[pattern.sort].element();
        let id = match pattern.head {
            Head::Variable(variable) => {
                let name = &self.equation.variables[variable];
                self.add(
                    ty,
                    Term::Input(if self.varies[variable] { format!("{name}[{iteration}]") } else { name.clone() }),
                )
            }
            Head::Literal(literal) => self.add(ty, Term::Constant(literal.at(ty).map_or(0, |value| value.bits))),
            Head::Op(Op::Splat | Op::Copy) | Head::Exit => self.term(&pattern.operands[0], iteration),
            Head::Op(op) => {
                let operands: Vec<Id> = pattern.operands.iter().map(|operand| self.term(operand, iteration)).collect();
                self.apply(ty, op, &operands)
            }
            Head::Trips if self.midway => {
                let terms = [Term::Input(format!("trips.{ty}")), Term::Constant(iteration.into())];
                let terms = terms.map(|term| self.add(ty, term));
                self.apply(ty, Op::Add, &terms)
            }
            Head::Trips => self.add(ty, Term::Constant(iteration.into())),
            Head::Rec if iteration > 0 => {
                let terms = [self.term(pattern, iteration - 1), self.term(&pattern.operands[1], iteration - 1)];
                self.apply(ty, Op::Add, &terms)
            }
            Head::Rec if self.midway => {
                self.recurrences.push(pattern);
                let number = self.recurrences.iter().take_while(|&&other| other != pattern).count();
                self.add(ty, Term::Input(format!("rec{number}")))
            }
            Head::Rec => self.term(&pattern.operands[0], 0),
        };
        self.done.insert((pattern, iteration), id);
        id
    }
}
