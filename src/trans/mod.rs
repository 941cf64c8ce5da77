//! Flow rules: rewrites of statements under side conditions in temporal logic, in the manner of TRANS.
//!
//! `parse` reads rules and formulas into `syntax`. `bind` lists the values that their metavariables can take, `check`
//! evaluates a formula for all of those at once on the dataflow solver, and `rewrite` carries out one match.
//! `docs/flow-rules.md` describes the language.

mod bind;
mod check;
mod lex;
mod parse;
mod plain;
mod rewrite;
mod syntax;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use self::bind::{Binder, Binding, Matcher, Value};
use self::check::Checker;
use self::syntax::{Condition, Meta, Rewrite};
use crate::analysis::Structure;
use crate::analysis::flow::Point;
use crate::diagnostic::Diagnostic;
use crate::ir::{BlockId, Function, Loc, Operand, Symbol};

/// The names of the metavariables of a rule or a formula.
type Names = Arc<[String]>;

#[derive(Clone, Debug)]
pub struct Formula {
    names: Names,
    condition: Condition,
}

impl Formula {
    pub fn parse(text: &str) -> Result<Formula, Diagnostic> {
        parse::formula(text)
    }
}

#[derive(Clone, Debug)]
pub struct Rule {
    pub name: String,
    /// The rule as it was written.
    pub text: String,
    names: Names,
    rewrites: Vec<Rewrite>,
    /// New variables, each with the value whose type it has.
    fresh: Vec<(Meta, Meta)>,
    /// It has to hold at the statement of the first rewrite.
    condition: Condition,
}

impl Rule {
    /// Reads the rules in `source`, the contents of `file`.
    pub fn parse(file: &str, source: &str) -> Result<Vec<Rule>, Diagnostic> {
        parse::rules(file, source)
    }

    /// The rules of `rewrites/flow.rules`.
    pub fn standard() -> Vec<Rule> {
        Rule::parse("flow.rules", include_str!("../../rewrites/flow.rules")).expect("the standard rules should parse")
    }
}

/// A statement, and values for the metavariables with which a formula holds or a rule applies there.
#[derive(Clone, Debug)]
pub struct Match {
    pub point: Point,
    names: Names,
    binding: Binding,
}

impl Match {
    /// Each metavariable with its value, as in `?x = i`, given ways to name what is in the function.
    pub fn describe(
        &self,
        operand: impl Fn(Operand) -> String,
        block: impl Fn(BlockId) -> String,
        loc: impl Fn(Point) -> Loc,
    ) -> Vec<String> {
        let describe = |(name, value): (&String, &Option<Value>)| {
            let value = match (*value)? {
                Value::Operand(value) => operand(value),
                Value::Block(value) => block(value),
                Value::Op(op) => op.name().to_owned(),
                Value::Node(point) if point == self.point => return None,
                Value::Node(point) => format!("line {}", loc(point).line),
            };
            Some(format!("?{name} = {value}"))
        };
        self.names.iter().zip(&self.binding).filter_map(describe).collect()
    }
}

/// A function as flow rules see it: plain statements, with assignments in the place of block parameters.
#[derive(Clone, Debug)]
pub struct Subject(Function);

impl Subject {
    /// Takes a function in any valid form.
    pub fn new(mut function: Function) -> Subject {
        plain::make_plain(&mut function);
        Subject(function)
    }

    pub fn function(&self) -> &Function {
        &self.0
    }

    /// The reachable statements at which `formula` holds, once for each binding of its metavariables.
    pub fn holds(&self, formula: &Formula) -> Result<Vec<Match>, Diagnostic> {
        let structure = Structure::new(&self.0);
        let bindings = Binder::new(&self.0, &structure.cfg, formula.names.len()).complete(&formula.condition)?;
        let truth = Checker::new(&self.0, &structure, &bindings).evaluate(&formula.condition);
        let mut matches = Vec::new();
        for point in bind::statements(&self.0, &structure.cfg) {
            let found =
                |number: usize| Match { point, names: formula.names.clone(), binding: bindings[number].clone() };
            matches.extend(truth.at(point).members().into_iter().map(found));
            bind::check_size(matches.len())?;
        }
        Ok(matches)
    }

    /// The ways in which `rule` applies, in the order of their statements.
    pub fn matches(&self, rule: &Rule) -> Result<Vec<Match>, Diagnostic> {
        let structure = Structure::new(&self.0);
        let mut binder = Binder::new(&self.0, &structure.cfg, rule.names.len());
        rule.rewrites.iter().try_for_each(|rewrite| binder.join(&rewrite.pattern, Some(rewrite.node)))?;
        let bindings = binder.complete(&rule.condition)?;
        let truth = Checker::new(&self.0, &structure, &bindings).evaluate(&rule.condition);
        let matcher = Matcher::new(&self.0, rule.names.len());
        let applies = |(number, binding): (usize, Binding)| {
            let Some(Value::Node(point)) = binding[rule.rewrites[0].node] else { return None };
            (truth.at(point).contains(number) && rewrite::is_possible(&matcher, rule, &binding)).then(|| Match {
                point,
                names: rule.names.clone(),
                binding,
            })
        };
        Ok(bindings.into_iter().enumerate().filter_map(applies).collect())
    }

    /// Carries out one of the current `matches` of `rule`. Nothing changes if the result would be ill typed.
    pub fn apply(&mut self, rule: &Rule, found: &Match, symbols: &[Symbol]) -> Result<(), Diagnostic> {
        let rewritten = rewrite::apply(&self.0, rule, &found.binding, symbols);
        self.0 = rewritten.map_err(|why| Diagnostic::error(format!("`{}` cannot be applied: {why}", rule.name)))?;
        Ok(())
    }
}
