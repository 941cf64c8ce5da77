//! Statements. `break`, `continue` and `case` all become labels.

use std::collections::BTreeMap;
use std::mem::replace;
use std::sync::Arc;

use super::Parser;
use crate::front::c::ast::{Expr, ExprKind, Label, LabelId, Loop, Stmt};
use crate::front::c::operator::{self, convert};
use crate::front::c::problem::{Problem, Result, fail};
use crate::front::c::token::Kind;
use crate::front::c::types::Type;
use crate::ir::Loc;

/// The innermost `switch`.
pub struct Cases {
    ty: Type,
    labels: BTreeMap<u64, LabelId>,
    default: Option<LabelId>,
    /// How many variable-length arrays are in scope at its head.
    arrays: usize,
}

impl<'a> Parser<'a> {
    /// Declarations and statements, up to a `}`.
    pub fn block_items(&mut self, out: &mut Vec<Stmt>) -> Result<()> {
        loop {
            self.labels(out)?;
            if self.is("}") {
                return Ok(());
            } else if self.eat("__label__") {
                self.local_labels()?;
            } else if self.at_declaration()? {
                self.declaration(out)?;
            } else {
                out.push(self.statement()?);
            }
        }
    }

    fn at_declaration(&mut self) -> Result<bool> {
        while self.eat("__extension__") {}
        let start = self.at;
        self.skip_attributes()?;
        let (token, next) = (self.peek(), self.ahead(1));
        let unknown_type = token.kind == Kind::Name && next.kind == Kind::Name && self.find(token.text).is_none();
        let answer = self.starts_type(token) || self.is("_Static_assert") || unknown_type;
        self.at = start;
        Ok(answer)
    }

    /// Runs `rule` in a scope, at whose end its variable-length arrays are freed.
    fn block(&mut self, rule: impl FnOnce(&mut Self, &mut Vec<Stmt>) -> Result<()>) -> Result<Stmt> {
        let (outer, mut statements) = (self.function.arrays.len(), Vec::new());
        self.scoped(|parser| rule(parser, &mut statements))?;
        statements.extend(self.function.arrays.drain(outer..).next().map(Stmt::Release));
        Ok(Stmt::Block(statements))
    }

    /// After `(`: `"{" item* "}"`, whose value is that of its last statement.
    pub fn statement_expression(&mut self) -> Result<Expr> {
        let loc = self.advance().loc;
        if self.function.ty.is_none() {
            return fail(loc, "a statement expression must be inside a function");
        }
        let (outer, mut statements) = (self.function.arrays.len(), Vec::new());
        self.scoped(|parser| parser.block_items(&mut statements))?;
        self.expect("}")?;
        let value = match statements.pop_if(|last| matches!(last, Stmt::Expr(_))) {
            Some(Stmt::Expr(value)) => value,
            _ => Expr::nothing(loc),
        };
        let (ty, array) = (value.ty.clone(), self.function.arrays.drain(outer..).next());
        if statements.is_empty() && value.as_int().is_some() {
            return Ok(value);
        }
        Ok(Expr::new(ExprKind::Block(statements, Box::new(value), array), ty, loc))
    }

    fn statement(&mut self) -> Result<Stmt> {
        let mut labelled = Vec::new();
        self.labels(&mut labelled)?;
        self.skip_attributes()?;
        let statement = self.nested(Self::unlabelled)?;
        if labelled.is_empty() {
            return Ok(statement);
        }
        labelled.push(statement);
        Ok(Stmt::Block(labelled))
    }

    fn unlabelled(&mut self) -> Result<Stmt> {
        let loc = self.loc();
        let statement = if self.eat("{") {
            let block = self.block(Self::block_items)?;
            return self.expect("}").map(|()| block);
        } else if self.is("if") {
            return self.scoped(Self::if_chain);
        } else if self.eat("switch") {
            return self.scoped(Self::switch);
        } else if self.eat("for") {
            return self.block(|parser, out| parser.for_loop(loc, out));
        } else if self.eat("while") {
            let test = self.parenthesized(Self::test)?;
            return self.loop_body(test, None, loc).map(Stmt::Loop);
        } else if self.eat("do") {
            let body = self.loop_body(Expr::nothing(loc), None, loc)?;
            self.expect("while")?;
            Stmt::Loop(Box::new(Loop { test: self.parenthesized(Self::test)?, tests_first: false, ..*body }))
        } else if self.eat("goto") {
            self.goto(loc)?
        } else if self.eat("break") {
            self.jump(self.function.break_to, "`break` is outside any loop or `switch`", loc)?
        } else if self.eat("continue") {
            self.jump(self.function.continue_to, "`continue` is outside any loop", loc)?
        } else if self.eat("return") {
            Stmt::Return(self.returned(loc)?, loc)
        } else if self.eat("asm") {
            while self.eat("volatile") || self.eat("inline") || self.eat("goto") {}
            self.skip_group()?;
            Stmt::Expr(Expr::unsupported("inline assembly", Type::VOID, loc))
        } else if self.is(";") {
            Stmt::Block(Vec::new())
        } else {
            Stmt::Expr(self.operand(Self::expression)?)
        };
        self.expect(";")?;
        Ok(statement)
    }

    fn test(&mut self) -> Result<Expr> {
        operator::condition(self.operand(Self::expression)?)
    }

    fn if_chain(&mut self) -> Result<Stmt> {
        let mut arms = Vec::new();
        while self.eat("if") {
            arms.push((self.parenthesized(Self::test)?, self.statement()?));
            if !self.eat("else") {
                return Ok(Stmt::If(arms, None));
            }
        }
        Ok(Stmt::If(arms, Some(Box::new(self.statement()?))))
    }

    fn for_loop(&mut self, loc: Loc, out: &mut Vec<Stmt>) -> Result<()> {
        self.expect("(")?;
        if self.at_declaration()? {
            self.declaration(out)?;
        } else {
            out.extend(self.expression_before(";")?.map(Stmt::Expr));
        }
        let test = self.expression_before(";")?.map_or(Ok(Expr::int(1, Type::INT, loc)), operator::condition)?;
        let step = self.expression_before(")")?;
        out.push(Stmt::Loop(self.loop_body(test, step, loc)?));
        Ok(())
    }

    /// `expression? end`
    fn expression_before(&mut self, end: &str) -> Result<Option<Expr>> {
        let found = if self.is(end) { None } else { Some(self.operand(Self::expression)?) };
        self.expect(end).map(|()| found)
    }

    fn loop_body(&mut self, test: Expr, step: Option<Expr>, loc: Loc) -> Result<Box<Loop>> {
        let (next, done) = (self.new_label(None, loc), self.new_label(None, loc));
        let outer = (self.function.continue_to.replace(next), self.function.break_to.replace(done));
        let body = self.statement()?;
        (self.function.continue_to, self.function.break_to) = outer;
        Ok(Box::new(Loop { test, tests_first: true, body, step, next, done, loc }))
    }

    fn switch(&mut self) -> Result<Stmt> {
        let value = operator::promote(self.parenthesized(|parser| parser.operand(Self::expression))?);
        if !value.ty.is_int() {
            return fail(value.loc, format!("`switch` needs an integer, not `{}`", value.ty));
        }
        if value.ty.is_wide() {
            return Err(Problem::unsupported(value.loc, "`switch` on `__int128`"));
        }
        let done = self.new_label(None, value.loc);
        let arrays = self.function.arrays.len();
        let cases = Cases { ty: value.ty.clone(), labels: BTreeMap::new(), default: None, arrays };
        let (outer_cases, outer_break) = (self.function.cases.replace(cases), self.function.break_to.replace(done));
        let body = self.statement()?;
        self.function.break_to = outer_break;
        let cases = replace(&mut self.function.cases, outer_cases).expect("it was set above");
        let head = Stmt::Switch(value, cases.labels.into_iter().collect(), cases.default.unwrap_or(done));
        Ok(Stmt::Block(vec![head, body, Stmt::Label(done)]))
    }

    fn returned(&mut self, loc: Loc) -> Result<Option<Expr>> {
        let ty = self.result_type();
        if self.is(";") {
            if !ty.is_void() {
                self.warn(
                    loc,
                    "return-type",
                    format!("`return` gives no value, but `{}` returns `{ty}`", self.function.name),
                );
            }
            return Ok(None);
        }
        let value = self.operand(Self::expression)?;
        Ok(Some(if ty.is_void() { convert(value, &ty) } else { self.assigned(value, &ty)? }))
    }

    fn goto(&mut self, loc: Loc) -> Result<Stmt> {
        if self.eat("*") {
            let address = self.operand(Self::expression)?;
            return Ok(Stmt::ComputedGoto(self.assigned(address, &Type::VOID.pointer())?));
        }
        let label = self.label_use()?;
        Ok(Stmt::Goto(label, self.function.arrays.clone(), loc))
    }

    fn jump(&self, target: Option<LabelId>, complaint: &str, loc: Loc) -> Result<Stmt> {
        target.map_or_else(|| fail(loc, complaint), |label| Ok(Stmt::Goto(label, self.function.arrays.clone(), loc)))
    }

    fn new_label(&mut self, name: Option<&str>, loc: Loc) -> LabelId {
        let (name, arrays) = (name.map(Arc::from), self.function.arrays.clone());
        self.function.body.labels.push(Label { name, arrays, defined: false, used: false, loc });
        LabelId::new(self.function.body.labels.len() - 1)
    }

    fn named_label(&mut self) -> Result<LabelId> {
        let (loc, name) = (self.loc(), self.name()?);
        let local = self.scopes.iter().rev().find_map(|scope| scope.labels.get(name));
        Ok(local.or(self.function.labels.get(name)).copied().unwrap_or_else(|| {
            let label = self.new_label(Some(name), loc);
            self.function.labels.insert(name, label);
            label
        }))
    }

    pub fn label_use(&mut self) -> Result<LabelId> {
        let label = self.named_label()?;
        self.function.body.labels[label].used = true;
        Ok(label)
    }

    /// After `__label__`: `name,* ";"`
    fn local_labels(&mut self) -> Result<()> {
        loop {
            let (loc, name) = (self.loc(), self.name()?);
            let label = self.new_label(Some(name), loc);
            self.scope().labels.insert(name, label);
            if !self.eat(",") {
                return self.expect(";");
            }
        }
    }

    /// `((name | "case" constant ("..." constant)? | "default") ":")*`
    fn labels(&mut self, out: &mut Vec<Stmt>) -> Result<()> {
        loop {
            let loc = self.loc();
            let label = if self.is("case") || self.is("default") {
                self.case(loc)?
            } else if self.peek().kind == Kind::Name && self.ahead(1).text == ":" {
                let id = self.named_label()?;
                let label = &mut self.function.body.labels[id];
                if replace(&mut label.defined, true) {
                    return fail(loc, "this label is already defined");
                }
                (label.arrays, label.loc) = (self.function.arrays.clone(), loc);
                id
            } else {
                return Ok(());
            };
            self.expect(":")?;
            out.push(Stmt::Label(label));
        }
    }

    fn case(&mut self, loc: Loc) -> Result<LabelId> {
        let label = self.new_label(None, loc);
        let mut values = None;
        if self.advance().text == "case" {
            let first = self.integer_constant()?;
            let last = if self.eat("...") { self.integer_constant()? } else { first };
            self.expand_range(first, last, loc)?;
            values = Some(first..=last);
        }
        let Some(cases) = &mut self.function.cases else { return fail(loc, "this label is outside any `switch`") };
        if cases.arrays != self.function.arrays.len() {
            return fail(loc, "this label is in the scope of a variable-length array");
        }
        let mask = u64::MAX >> (64 - 8 * cases.ty.size());
        let repeated = match values {
            Some(mut values) => values.any(|value| cases.labels.insert(value as u64 & mask, label).is_some()),
            None => cases.default.replace(label).is_some(),
        };
        if repeated { fail(loc, "the `switch` already has this label") } else { Ok(label) }
    }
}
