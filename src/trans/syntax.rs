//! Rules and formulas as they are parsed.

use crate::ir::Op;

/// The number of a metavariable.
pub type Meta = usize;

/// What stands for an operand, or for the target of a jump.
#[derive(Clone, Debug)]
pub enum Term {
    /// `_`
    Any,
    Meta(Meta),
    /// A variable or a label of the program.
    Name(String),
    Number(i64),
    /// Arithmetic on constants.
    Apply(Operator, Vec<Term>),
}

#[derive(Clone, Copy, Debug)]
pub enum Operator {
    Known(Op),
    Meta(Meta),
}

/// A pattern for a statement, or a template for one.
#[derive(Clone, Debug)]
pub enum Statement {
    /// `_`: any statement. As a template, the one that was matched.
    Any,
    /// `_[a]`: one that reads `a`. As a template, the one that was matched, with `a` in the place of that operand.
    Reading(Term),
    /// `x = _`: any assignment that has no effect.
    Pure(Term),
    Compute(Term, Operator, Vec<Term>),
    Load(Term, Term),
    Store(Term, Term),
    Jump(Term),
    Branch([Term; 3]),
}

/// `?node: pattern => replacement`
#[derive(Clone, Debug)]
pub struct Rewrite {
    pub node: Meta,
    pub pattern: Statement,
    pub replacement: Vec<Statement>,
}

/// The paths from a statement that a temporal operator is about.
#[derive(Clone, Copy, Debug)]
pub struct Paths {
    pub all: bool,
    pub back: bool,
}

#[derive(Clone, Debug)]
pub enum Condition {
    True,
    Def(Term),
    Use(Term),
    Stmt(Statement),
    Node(Meta),
    IsConstant(Meta),
    IsVariable(Meta),
    /// `Eq`, `Slt` or `Sle`.
    Compare(Op, Term, Term),
    Not(Box<Condition>),
    And(Box<Condition>, Box<Condition>),
    Or(Box<Condition>, Box<Condition>),
    /// True everywhere if the condition holds at that statement.
    At(Box<Condition>, Meta),
    Next(Paths, Box<Condition>),
    /// If it is `weak`, an endless path on which `hold` holds will do.
    Until {
        paths: Paths,
        weak: bool,
        hold: Box<Condition>,
        goal: Box<Condition>,
    },
}

impl Term {
    fn add_metas(&self, metas: &mut Vec<Meta>) {
        match self {
            Term::Meta(meta) => metas.push(*meta),
            Term::Apply(operator, arguments) => {
                metas.extend(operator.meta());
                arguments.iter().for_each(|argument| argument.add_metas(metas));
            }
            Term::Any | Term::Name(_) | Term::Number(_) => {}
        }
    }

    pub fn metas(&self) -> Vec<Meta> {
        let mut metas = Vec::new();
        self.add_metas(&mut metas);
        metas
    }
}

impl Operator {
    fn meta(self) -> Option<Meta> {
        if let Operator::Meta(meta) = self { Some(meta) } else { None }
    }
}

impl Statement {
    pub fn terms(&self) -> Vec<&Term> {
        match self {
            Statement::Any => vec![],
            Statement::Reading(term) | Statement::Pure(term) | Statement::Jump(term) => vec![term],
            Statement::Compute(result, _, operands) => std::iter::once(result).chain(operands).collect(),
            Statement::Load(first, second) | Statement::Store(first, second) => vec![first, second],
            Statement::Branch(terms) => terms.iter().collect(),
        }
    }

    pub fn metas(&self) -> Vec<Meta> {
        let operator = if let Statement::Compute(_, operator, _) = self { operator.meta() } else { None };
        self.terms().into_iter().flat_map(Term::metas).chain(operator).collect()
    }
}

impl Condition {
    /// It, and all the conditions in it.
    pub fn parts(&self) -> Vec<&Condition> {
        let (mut parts, mut stack) = (Vec::new(), vec![self]);
        while let Some(part) = stack.pop() {
            parts.push(part);
            match part {
                Condition::Not(inner) | Condition::At(inner, _) | Condition::Next(_, inner) => stack.push(inner),
                Condition::And(a, b) | Condition::Or(a, b) | Condition::Until { hold: a, goal: b, .. } => {
                    stack.extend([&**b, &**a]);
                }
                _ => {}
            }
        }
        parts
    }

    /// The metavariables that it gives a range of values.
    pub fn bound(&self) -> Vec<Meta> {
        let bound_by = |part: &Condition| match part {
            Condition::Stmt(pattern) => pattern.metas(),
            Condition::Def(term) | Condition::Use(term) => term.metas(),
            Condition::Node(meta) | Condition::At(_, meta) => vec![*meta],
            _ => vec![],
        };
        self.parts().into_iter().flat_map(bound_by).collect()
    }
}
