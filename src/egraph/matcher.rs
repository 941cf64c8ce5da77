//! Finds the left side of an equation in the graph, and adds its right side.

use std::sync::Arc;

use egg::Id;
use smallvec::{SmallVec, smallvec};

use super::facts::Class;
use super::graph::Graph;
use super::known::Known;
use super::node::{Label, Node, Point};
use super::rules::{Condition, Equation, Head, Pattern};
use super::skeleton::Skeleton;
use crate::analysis::LoopId;
use crate::context::Settings;
use crate::ir::{Op, Type};

/// One way in which a left side matches.
#[derive(Clone)]
pub struct Match {
    class: Id,
    variables: SmallVec<[Option<Id>; 4]>,
    types: SmallVec<[Option<Type>; 4]>,
    natural: Option<LoopId>,
    /// The latest pin among the matched nodes. The equality holds from there on.
    pin: Option<Point>,
    /// The labels of the matched nodes, each before those of its operands.
    labels: SmallVec<[Label; 3]>,
}

/// Whether the equation may be used under these settings.
pub fn is_permitted(equation: &Equation, settings: &Settings) -> bool {
    equation.conditions.iter().all(|condition| match condition {
        Condition::FastMath => settings.fast_math,
        Condition::Contract => settings.contract,
        _ => true,
    })
}

/// A quick look at the classes of a node's operands, which rules out most equations.
pub fn may_match(equation: &Equation, node: &Node, operands: &[&Class]) -> bool {
    let fits = |(pattern, class): (&Pattern, &&Class)| match (pattern.head, class.data.known.constant()) {
        (Head::Variable(index), None) => !equation.conditions.contains(&Condition::Constant(index)),
        (Head::Variable(_) | Head::Op(Op::Splat), _) => true,
        (Head::Literal(literal), constant) => constant.is_some_and(|it| literal.at(it.ty) == Some(it)),
        (head, constant) => constant.is_none() && class.iter().any(|node| head_of(node.label) == Some(head)),
    };
    let patterns = equation.left.operands.iter();
    patterns.clone().zip(operands).all(fits)
        || (node.label.op().is_some_and(Op::is_commutative) && patterns.rev().zip(operands).all(fits))
}

/// Adds to `found` the matches that start at `node` of `class`.
pub fn search(graph: &Graph, equation: &Equation, class: Id, node: &Node, found: &mut Vec<Match>) {
    let mut state = Match {
        class,
        variables: smallvec![None; equation.variables.len()],
        types: smallvec![None; equation.demands.len()],
        natural: None,
        pin: None,
        labels: SmallVec::new(),
    };
    state.types[equation.left.sort] = Some(node.ty);
    match_node(graph, &equation.left, node, state, &mut |mut state| {
        if equation.conditions.iter().all(|condition| state.has_shape(graph, condition))
            && equation.complete(&mut state.types)
            && equation.conditions.iter().all(|condition| state.is_shown(graph, condition))
        {
            found.push(state);
        }
    });
}

type Sequel<'a> = &'a mut dyn FnMut(Match);

fn match_class(graph: &Graph, pattern: &Pattern, class: Id, mut state: Match, then: Sequel) {
    let known = graph.known(class);
    if *state.types[pattern.sort].get_or_insert(known.ty) != known.ty {
        return;
    }
    match pattern.head {
        Head::Variable(index) if *state.variables[index].get_or_insert(class) == class => then(state),
        Head::Literal(literal) if known.constant().is_some_and(|it| literal.at(known.ty) == Some(it)) => then(state),
        Head::Variable(_) | Head::Literal(_) => {}
        Head::Op(Op::Splat) if !known.ty.is_vector() => match_class(graph, &pattern.operands[0], class, state, then),
        // Nothing is gained by looking at the other ways to write a constant.
        _ if known.constant().is_some() => {}
        head => {
            for node in graph.nodes(class).iter().filter(|node| head_of(node.label) == Some(head)) {
                match_node(graph, pattern, node, state.clone(), then);
            }
        }
    }
}

/// The head of the patterns that can match a node.
pub fn head_of(label: Label) -> Option<Head> {
    match label {
        Label::Rec(_) => Some(Head::Rec),
        Label::Exit(..) => Some(Head::Exit),
        _ => label.op().map(Head::Op),
    }
}

fn match_node(graph: &Graph, pattern: &Pattern, node: &Node, mut state: Match, then: Sequel) {
    if let Label::Rec(id) | Label::Exit(id, _) = node.label
        && *state.natural.get_or_insert(id) != id
    {
        return;
    }
    if let Some(pin) = node.label.pin() {
        let Some(latest) = state.pin.unwrap_or(pin).later(pin, &graph.structure().dominators) else { return };
        state.pin = Some(latest);
    }
    state.labels.push(node.label);
    if let &[a, b] = &node.operands[..]
        && a != b
        && node.label.op().is_some_and(Op::is_commutative)
    {
        match_operands(graph, &pattern.operands, &[b, a], state.clone(), then);
    }
    match_operands(graph, &pattern.operands, &node.operands, state, then);
}

fn match_operands(graph: &Graph, patterns: &[Pattern], classes: &[Id], state: Match, then: Sequel) {
    match patterns {
        [] => then(state),
        [first, rest @ ..] => {
            match_class(graph, first, classes[0], state, &mut |state| {
                match_operands(graph, rest, &classes[1..], state, then)
            });
        }
    }
}

impl Match {
    fn variable(&self, index: usize) -> Id {
        self.variables[index].expect("the left side binds every variable")
    }

    /// The conditions that need no types, and are quick to test.
    fn has_shape(&self, graph: &Graph, condition: &Condition) -> bool {
        match *condition {
            Condition::Constant(index) => graph.constant(self.variable(index)).is_some(),
            Condition::Invariant(index) => self.natural.is_some_and(|id| graph.is_invariant(self.variable(index), id)),
            Condition::Hoistable(index) => {
                let value = self.variable(index);
                graph.constant(value).is_none()
                    && graph.level(self.class).is_some_and(|id| graph.is_invariant(value, id))
            }
            _ => true,
        }
    }

    fn is_shown(&self, graph: &Graph, condition: &Condition) -> bool {
        let Condition::Holds(comparison) = condition else { return true };
        self.known(graph, comparison).is_some_and(|known| known.is_true())
    }

    fn known(&self, graph: &Graph, pattern: &Pattern) -> Option<Known> {
        let ty = self.types[pattern.sort]?;
        Some(match pattern.head {
            Head::Variable(index) => graph.known(self.variable(index)),
            Head::Literal(literal) => literal.at(ty)?.into(),
            Head::Op(op) => {
                let operands: SmallVec<[Known; 3]> =
                    pattern.operands.iter().map(|operand| self.known(graph, operand)).collect::<Option<_>>()?;
                if op.is_division() && !operands[1].is_safe_divisor(op) {
                    return None;
                }
                Known::of(op, &operands, ty)
            }
            Head::Rec | Head::Exit | Head::Trips => Known::nothing(ty),
        })
    }

    /// Makes the right side equal to the left, and says whether that is news.
    pub fn apply(&self, graph: &mut Graph, skeleton: &Skeleton, equation: &Equation, rule: &Arc<str>) -> Option<bool> {
        // A second recurrence for one class would be the same, and around a cycle of sums there is no end of them.
        let recurrence = self.natural.filter(|_| equation.right.head == Head::Rec).map(Label::Rec);
        if recurrence.is_some_and(|label| graph.nodes(self.class).iter().any(|node| node.label == label)) {
            return None;
        }
        let mut right = self.instantiate(graph, skeleton, &equation.right, &mut [].iter())?;
        if let Some(pin) = self.pin {
            right = graph.add(Label::At(pin), graph.type_of(right), &[right])?;
        }
        // An explanation has to start from the very term that matched.
        let explains = graph.classes.are_explanations_enabled();
        let left = if explains {
            self.instantiate(graph, skeleton, &equation.left, &mut self.labels.iter())?
        } else {
            self.class
        };
        Some(graph.equate(left, right, rule))
    }

    fn instantiate(
        &self,
        graph: &mut Graph,
        skeleton: &Skeleton,
        pattern: &Pattern,
        matched: &mut std::slice::Iter<Label>,
    ) -> Option<Id> {
        let ty = self.types[pattern.sort]?;
        match pattern.head {
            Head::Variable(index) => return Some(self.variable(index)),
            Head::Op(Op::Splat) if !ty.is_vector() => {
                return self.instantiate(graph, skeleton, &pattern.operands[0], matched);
            }
            Head::Trips => {
                let trips = skeleton.loops[self.natural?.index()].trips?;
                return if ty == Type::I64 { Some(trips) } else { graph.add(Label::Op(Op::Trunc), ty, &[trips]) };
            }
            Head::Literal(literal) => return Some(graph.add_constant(literal.at(ty)?)),
            _ => {}
        }
        let label = matched.next().copied();
        let operands: SmallVec<[Id; 3]> = pattern
            .operands
            .iter()
            .map(|operand| self.instantiate(graph, skeleton, operand, matched))
            .collect::<Option<_>>()?;
        match (label, pattern.head) {
            (Some(label), _) => graph.add(label, ty, &operands),
            (None, Head::Op(op)) => graph.add_plainly(op, ty, &operands, self.pin),
            (None, _) => graph.add(Label::Rec(self.natural?), ty, &operands),
        }
    }
}
