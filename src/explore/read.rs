//! Reads a term that the user typed, in either notation, and adds it to a graph.

use egg::Id;

use super::notation::SIGNS;
use crate::egraph::{Graph, Label, Point};
use crate::ir::{Op, Type};
use crate::tac;

const DEEPEST: usize = 200;

pub enum Term<'s> {
    /// A variable or a number.
    Word(&'s str),
    /// An operator, or the one for floats where there is another, with its stated type.
    Apply(Op, Option<Op>, Option<Type>, Vec<Term<'s>>),
}

type Read<T> = Result<T, String>;

/// Two terms, with `,` or `==` between them.
pub fn pair(text: &str) -> Read<[Term<'_>; 2]> {
    let mut reader = Reader { rest: text.trim(), depth: 0 };
    let first = reader.term(0)?;
    let pair = match first {
        _ if reader.eat(",") => [first, reader.term(0)?],
        Term::Apply(Op::Eq, _, _, sides) => sides.try_into().map_err(|_| "`eq` takes two operands")?,
        _ => return reader.expected("`==` or `,`, and a second term"),
    };
    if reader.rest.is_empty() { Ok(pair) } else { reader.expected("the end of the line") }
}

struct Reader<'s> {
    rest: &'s str,
    depth: usize,
}

fn operator(word: &str) -> Option<(Op, Option<Type>)> {
    match word.split_once('.') {
        Some((name, ty)) => Some((Op::named(name)?, Some(Type::named(ty)?))),
        None => Some((Op::named(word)?, None)),
    }
}

impl<'s> Reader<'s> {
    fn expected<T>(&self, what: &str) -> Read<T> {
        Err(if self.rest.is_empty() {
            format!("expected {what} at the end")
        } else {
            format!("expected {what} at `{}`", self.rest)
        })
    }

    fn eat(&mut self, token: &str) -> bool {
        self.rest.strip_prefix(token).map(|rest| self.rest = rest.trim_start()).is_some()
    }

    fn close(&mut self) -> Read<()> {
        if self.eat(")") { Ok(()) } else { self.expected("`)`") }
    }

    /// The name or number that comes next.
    fn word(&self) -> &'s str {
        let is_signed = self.rest.strip_prefix('-').is_some_and(|rest| rest.starts_with(|c: char| c.is_ascii_digit()));
        let start = usize::from(is_signed || self.rest.starts_with('%'));
        let length = self.rest[start..].find(|c: char| !c.is_alphanumeric() && !"_.".contains(c));
        &self.rest[..length.map_or(self.rest.len(), |length| start + length)]
    }

    /// A term whose signs bind tighter than `floor`.
    fn term(&mut self, floor: u8) -> Read<Term<'s>> {
        let mut left = self.operand()?;
        let mirrored = [(">=", 1, Op::Sle, Some(Op::FLe)), (">", 1, Op::Slt, Some(Op::FLt))];
        while let Some((sign, binding, int, float)) = SIGNS
            .into_iter()
            .chain(mirrored)
            .find(|(sign, ..)| self.rest.starts_with(sign))
            .filter(|sign| sign.1 > floor)
        {
            self.eat(sign);
            let mut sides = vec![left, self.term(binding)?];
            sides.rotate_left(usize::from(matches!(sign, ">" | ">=")));
            left = Term::Apply(int, float, None, sides);
        }
        Ok(left)
    }

    fn operand(&mut self) -> Read<Term<'s>> {
        self.depth += 1;
        if self.depth > DEEPEST {
            return Err(format!("a term may have at most {DEEPEST} operands"));
        }
        let word = self.word();
        if !word.is_empty() {
            let call = operator(word).filter(|_| self.rest[word.len()..].starts_with('('));
            self.eat(word);
            let Some((op, ty)) = call else { return Ok(Term::Word(word)) };
            let mut operands = Vec::new();
            while self.eat(if operands.is_empty() { "(" } else { "," }) {
                operands.push(self.term(0)?);
            }
            return self.close().map(|()| Term::Apply(op, None, ty, operands));
        }
        match () {
            () if self.eat("-") => Ok(Term::Apply(Op::Neg, Some(Op::FNeg), None, vec![self.operand()?])),
            () if self.eat("~") || self.eat("!") => Ok(Term::Apply(Op::Not, None, None, vec![self.operand()?])),
            () if self.eat("(") => self.bracketed(),
            () => self.expected("a term"),
        }
    }

    /// After `(`: a cast, an S-expression, or a term in brackets.
    fn bracketed(&mut self) -> Read<Term<'s>> {
        let word = self.word();
        if let Some(ty) = Type::named(word) {
            self.eat(word);
            self.close()?;
            return Ok(Term::Apply(Op::SExt, None, Some(ty), vec![self.operand()?]));
        }
        let has_operand = self.rest[word.len()..]
            .strip_prefix(' ')
            .is_some_and(|rest| rest.starts_with('(') || !matches!(Reader { rest, depth: 0 }.word(), "" | "%"));
        let Some((op, ty)) = operator(word).filter(|_| has_operand) else {
            let term = self.term(0)?;
            return self.close().map(|()| term);
        };
        self.eat(word);
        let mut operands = Vec::new();
        while !self.eat(")") {
            operands.push(self.operand()?);
        }
        Ok(Term::Apply(op, None, ty, operands))
    }
}

/// Adds terms over some named classes to a graph.
pub struct Adder<'a> {
    pub graph: &'a mut Graph,
    pub names: &'a [(String, Id)],
}

impl Adder<'_> {
    fn variable(&self, word: &str) -> Option<Id> {
        self.names.iter().find(|(name, _)| name == word).map(|&(_, id)| id)
    }

    /// The type of a term, unless it has only numbers to go by.
    fn type_of(&self, term: &Term) -> Option<Type> {
        match term {
            Term::Word(word) => self.variable(word).map(|id| self.graph.type_of(id)),
            Term::Apply(_, _, Some(ty), _) => Some(*ty),
            Term::Apply(op, _, _, operands) if op.is_comparison() => {
                Some(self.common_type(operands).map_or(Type::I1, Type::condition))
            }
            Term::Apply(op, _, _, operands) => self.common_type(operands.get(usize::from(*op == Op::Select)..)?),
        }
    }

    pub fn common_type(&self, terms: &[Term]) -> Option<Type> {
        terms.iter().find_map(|term| self.type_of(term))
    }

    /// A number gets the type that its neighbours have, or else `wanted`.
    pub fn add(&mut self, term: &Term, wanted: Type) -> Read<Id> {
        let (int, float, stated, operands) = match term {
            &Term::Apply(int, float, stated, ref operands) => (int, float, stated, operands),
            Term::Word(word) if word.starts_with(|c: char| c.is_ascii_digit() || c == '-') => {
                let constant =
                    tac::literal(word, wanted).ok_or_else(|| format!("`{word}` is not a value of type {wanted}"))?;
                return Ok(self.graph.add_constant(constant));
            }
            Term::Word(word) => return self.variable(word).ok_or_else(|| self.unknown(word)),
        };
        let otherwise = if int.is_comparison() || stated.is_some() { Type::I64 } else { wanted };
        let shared =
            self.common_type(&operands[usize::from(int == Op::Select).min(operands.len())..]).unwrap_or(otherwise);
        let ids: Vec<Id> = operands.iter().map(|operand| self.add(operand, shared)).collect::<Read<_>>()?;
        let types: Vec<Type> = ids.iter().map(|&id| self.graph.type_of(id)).collect();
        let op = match (int, stated) {
            (Op::SExt, Some(ty)) if types == [ty] => return Ok(ids[0]),
            (Op::SExt, Some(ty)) if ty.bits() < shared.bits() => Op::Trunc,
            _ => float.filter(|_| shared.is_float()).unwrap_or(int),
        };
        let Some(ty) = stated.or_else(|| op.result_type(&types)).filter(|&ty| op.accepts(&types, ty)) else {
            let types: Vec<String> = types.iter().map(Type::to_string).collect();
            return Err(format!(
                "`{}` does not take {}; a cast such as `(i64)x` converts",
                op.name(),
                types.join(" and ")
            ));
        };
        let dominators = &self.graph.structure().dominators;
        let pin = ids.iter().try_fold(Point::ENTRY, |latest, &id| latest.later(self.graph.home(id), dominators));
        let added = if op.is_division() {
            self.graph.add_pinned(op, ty, &ids, pin)
        } else {
            self.graph.add(Label::Op(op), ty, &ids)
        };
        added.ok_or_else(|| "these variables never have values at the same time".to_owned())
    }

    fn unknown(&self, word: &str) -> String {
        let names = self.names.iter().map(|(name, _)| name.as_str()).filter(|name| !name.contains(['.', '%']));
        format!("there is no variable `{word}`; there are {}", names.take(20).collect::<Vec<_>>().join(", "))
    }
}
