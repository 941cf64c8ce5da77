//! Turns the S-expression of a rule into an equation, and works out which of its parts share a type.

use petgraph::unionfind::UnionFind;
use symbolic_expressions::Sexp;

use super::{Condition, Equation, Head, Literal, Pattern, Sort};
use crate::ir::{Op, Scalar, Shape, Type};

/// `:let` can double a pattern with each line.
const MOST_PARTS: usize = 2000;

/// What is wrong, and the word to point at.
pub struct Mistake {
    pub word: String,
    pub message: String,
}

type Parsed<T> = Result<T, Mistake>;

fn mistake<T>(word: &str, message: impl Into<String>) -> Parsed<T> {
    Err(Mistake { word: word.to_owned(), message: message.into() })
}

/// Reads `LEFT RIGHT`, then any `:let ?name TERM` and `:if CONDITION...`.
pub fn equation(items: &[Sexp]) -> Parsed<Equation> {
    let [left, right, clauses @ ..] = items else { return mistake("", "a rule needs a left side and a right side") };
    let mut parser = Parser::default();
    let left = parser.pattern(left)?;
    if left.operands.is_empty() || left.head == Head::Op(Op::Splat) {
        return mistake("", "the left side must start with an operator other than `splat`");
    }
    parser.past_left = true;
    let conditions = parser.clauses(clauses)?;
    let right = parser.pattern(right)?;
    parser.alike.push((left.sort, right.sort));
    parser.finish(left, right, conditions)
}

#[derive(Default)]
struct Parser {
    variables: Vec<(String, Sort)>,
    definitions: Vec<(String, Pattern)>,
    loop_name: Option<String>,
    past_left: bool,
    /// A sort for each part, until `finish` merges those that are `alike`.
    demands: Vec<Option<Scalar>>,
    alike: Vec<(Sort, Sort)>,
}

impl Parser {
    fn clauses(&mut self, mut items: &[Sexp]) -> Parsed<Vec<Condition>> {
        let mut conditions = Vec::new();
        while let [keyword, rest @ ..] = items {
            items = match (word(keyword), rest) {
                (":let", [Sexp::String(name), value, rest @ ..]) if name.starts_with('?') => {
                    if self.variables.iter().any(|known| known.0 == *name) {
                        return mistake(name, format!("`{name}` is already on the left side"));
                    }
                    let value = self.pattern(value)?;
                    self.definitions.push((name.clone(), value));
                    rest
                }
                (":if", [Sexp::List(_), ..]) => {
                    let count = rest.iter().take_while(|item| item.is_list()).count();
                    for item in &rest[..count] {
                        conditions.push(self.condition(item)?);
                    }
                    &rest[count..]
                }
                (other, _) => return mistake(other, "expected `:if CONDITION...` or `:let ?name TERM`"),
            };
        }
        Ok(conditions)
    }

    fn condition(&mut self, item: &Sexp) -> Parsed<Condition> {
        let words: Vec<&str> = item.list().into_iter().flatten().map(word).collect();
        Ok(match words[..] {
            ["fast-math"] => Condition::FastMath,
            ["contract"] => Condition::Contract,
            ["constant", name] => Condition::Constant(self.bound(name)?),
            ["hoistable", name] => Condition::Hoistable(self.bound(name)?),
            ["invariant", name, loop_name] => {
                self.name_loop(loop_name)?;
                Condition::Invariant(self.bound(name)?)
            }
            [kind @ ("scalar" | "vector"), name] => {
                Condition::Vector(self.variables[self.bound(name)?].1, kind == "vector")
            }
            ["bits", name, ref widths @ ..] => {
                let width = |text: &&str| text.parse().or_else(|_| mistake(text, "expected a number of bits"));
                Condition::Bits(self.variables[self.bound(name)?].1, widths.iter().map(width).collect::<Parsed<_>>()?)
            }
            [name, ..] if Op::named(name).is_some_and(Op::is_comparison) => Condition::Holds(self.pattern(item)?),
            _ => {
                let known = "a comparison, `(constant ?x)`, `(invariant ?x ?l)`, `(hoistable ?x)`, `(scalar ?x)`, \
                    `(vector ?x)`, `(bits ?x N...)`, `(fast-math)` or `(contract)`";
                return mistake(words.first().unwrap_or(&""), format!("a condition is {known}"));
            }
        })
    }

    fn pattern(&mut self, item: &Sexp) -> Parsed<Pattern> {
        let (text, operands) = match item {
            Sexp::List(items) if items.first().is_some_and(Sexp::is_string) => (word(&items[0]), Some(&items[1..])),
            Sexp::String(text) => (text.as_str(), None),
            _ => return mistake("", "a list must start with an operator"),
        };
        let annotated =
            text.rsplit_once('.').and_then(|(name, ty)| Some((name, Type::named(ty).filter(|ty| !ty.is_vector())?)));
        let name = annotated.map_or(text, |(name, _)| name);
        let sort = self.demands.len();
        self.demands.push(annotated.map(|(_, ty)| ty.scalar));
        let (head, operands) = match operands {
            Some(operands) => self.application(name, operands, sort)?,
            None => self.atom(name, sort)?,
        };
        let pattern = Pattern { head, sort, operands };
        if pattern.parts().len() > MOST_PARTS {
            return mistake(text, format!("a term may have {MOST_PARTS} parts at most"));
        }
        Ok(pattern)
    }

    fn atom(&mut self, name: &str, sort: Sort) -> Parsed<(Head, Vec<Pattern>)> {
        if let Some((_, value)) = self.definitions.iter().rfind(|defined| defined.0 == name) {
            self.alike.push((sort, value.sort));
            return Ok((value.head, value.operands.clone()));
        }
        if !name.starts_with('?') {
            let Some(literal) = literal(name) else {
                return mistake(name, format!("`{name}` is neither a number nor a variable such as `?x`"));
            };
            return Ok((Head::Literal(literal), Vec::new()));
        }
        if !self.past_left && self.bound(name).is_err() {
            self.variables.push((name.to_owned(), sort));
        }
        let index = self.bound(name)?;
        self.alike.push((sort, self.variables[index].1));
        Ok((Head::Variable(index), Vec::new()))
    }

    fn application(&mut self, name: &str, mut items: &[Sexp], sort: Sort) -> Parsed<(Head, Vec<Pattern>)> {
        let (head, arity) = match (name, Op::named(name)) {
            ("rec", _) => (Head::Rec, 2),
            ("exit", _) if !self.past_left => (Head::Exit, 1),
            ("trips", _) if self.past_left => (Head::Trips, 0),
            ("exit" | "trips", _) => return mistake(name, "`exit` belongs on the left side, and `trips` on the right"),
            (_, None | Some(Op::Copy)) => return mistake(name, format!("there is no operator `{name}`")),
            (_, Some(op)) => match op.shape() {
                Shape::Int(count) | Shape::Float(count) => (Head::Op(op), count),
                Shape::IntCompare | Shape::FloatCompare => (Head::Op(op), 2),
                Shape::Any => (Head::Op(op), 3),
                _ if op.states_type() => (Head::Op(op), 1),
                _ => return mistake(name, format!("`{name}` works across lanes, and rules work lane by lane")),
            },
        };
        if !matches!(head, Head::Op(_)) {
            self.name_loop(items.first().map_or("", word))?;
            items = &items[1..];
        }
        if items.len() != arity {
            return mistake(name, format!("`{name}` takes {arity} operands, not {}", items.len()));
        }
        let operands: Vec<Pattern> = items.iter().map(|item| self.pattern(item)).collect::<Parsed<_>>()?;
        let (model, followers) = match head {
            Head::Op(op) if op.states_type() => (sort, &operands[..0]),
            Head::Op(op) if op.is_comparison() => (operands[0].sort, &operands[1..]),
            Head::Op(Op::Select) => (sort, &operands[1..]),
            _ => (sort, &operands[..]),
        };
        self.alike.extend(followers.iter().map(|operand| (model, operand.sort)));
        Ok((head, operands))
    }

    fn bound(&self, name: &str) -> Parsed<usize> {
        let index = self.variables.iter().position(|known| known.0 == name);
        index.map_or_else(|| mistake(name, format!("`{name}` is not a variable of the left side")), Ok)
    }

    fn name_loop(&mut self, name: &str) -> Parsed<()> {
        if !self.past_left && name.starts_with('?') {
            self.loop_name.get_or_insert_with(|| name.to_owned());
        }
        match &self.loop_name {
            Some(known) if known == name => Ok(()),
            Some(known) => mistake(name, format!("a rule speaks of one loop, and this one's is `{known}`")),
            None => mistake(name, "expected a loop that the left side names, such as `?l`"),
        }
    }

    fn finish(self, mut left: Pattern, mut right: Pattern, mut conditions: Vec<Condition>) -> Parsed<Equation> {
        let mut groups = UnionFind::new(self.demands.len());
        for &(a, b) in &self.alike {
            groups.union(a, b);
        }
        let leaders: Vec<Sort> = (0..self.demands.len()).filter(|&sort| groups.find(sort) == sort).collect();
        let merged = |sort: Sort| leaders.partition_point(|&leader| leader < groups.find(sort));
        let mut demands = vec![None; leaders.len()];
        for (sort, &demand) in self.demands.iter().enumerate() {
            if demand.is_some_and(|scalar| *demands[merged(sort)].get_or_insert(scalar) != scalar) {
                return mistake("", "the rule gives one value two types");
            }
        }
        renumber(&mut left, &merged);
        renumber(&mut right, &merged);
        for condition in &mut conditions {
            match condition {
                Condition::Holds(pattern) => renumber(pattern, &merged),
                Condition::Vector(sort, _) | Condition::Bits(sort, _) => *sort = merged(*sort),
                _ => {}
            }
        }
        let variables = self.variables.into_iter().map(|(name, _)| name).collect();
        let mut equation = Equation { left, right, conditions, variables, demands, derived: Vec::new() };
        equation.derive_sorts().or_else(|part| {
            let name = if let Head::Op(op) = part.head { op.name() } else { "" };
            mistake(name, "nothing determines the type of this part; state it, as in `zext.i64`")
        })?;
        Ok(equation)
    }
}

fn renumber(pattern: &mut Pattern, merged: &impl Fn(Sort) -> Sort) {
    pattern.sort = merged(pattern.sort);
    pattern.operands.iter_mut().for_each(|operand| renumber(operand, merged));
}

/// The text of an atom; nothing for a list.
pub fn word(item: &Sexp) -> &str {
    if let Sexp::String(text) = item { text } else { "" }
}

fn literal(text: &str) -> Option<Literal> {
    match text {
        "width" => Some(Literal::Width),
        "lowest" => Some(Literal::Lowest),
        _ if text.contains('.') => text.parse().ok().map(Literal::Float),
        _ => match text.strip_prefix("0x") {
            Some(digits) => u64::from_str_radix(digits, 16).ok().map(|bits| Literal::Int(bits as i64)),
            None => text.parse().ok().map(Literal::Int),
        },
    }
}
