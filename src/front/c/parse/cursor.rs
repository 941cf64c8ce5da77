//! Moving through the tokens, within limits that keep every later recursion off the end of the stack.

use super::Parser;
use crate::front::c::problem::{Problem, Result, fail, shown};
use crate::front::c::token::{Kind, Token};
use crate::ir::Loc;

const DEEPEST_NESTING: usize = 2_000;
const MOST_OPERATORS: usize = 50_000;
const MOST_WARNINGS: usize = 1_000;

/// How near the limits the parser is.
#[derive(Clone, Copy, Default)]
pub struct Usage {
    depth: usize,
    open_expressions: usize,
    operators: usize,
    /// How many elements and cases GNU ranges have stood for.
    expanded: u64,
    /// How many assignments and calls have been read.
    pub effects: u64,
}

impl<'a> Parser<'a> {
    pub fn peek(&self) -> &'a Token<'a> {
        self.ahead(0)
    }

    pub fn ahead(&self, distance: usize) -> &'a Token<'a> {
        &self.tokens[(self.at + distance).min(self.tokens.len() - 1)]
    }

    pub fn loc(&self) -> Loc {
        self.peek().loc
    }

    pub fn advance(&mut self) -> &'a Token<'a> {
        let token = self.peek();
        self.at += usize::from(token.kind != Kind::End);
        token
    }

    /// Whether the next token is this keyword or punctuator.
    pub fn is(&self, text: &str) -> bool {
        self.peek().text == text && self.peek().kind != Kind::Name
    }

    pub fn eat(&mut self, text: &str) -> bool {
        let found = self.is(text);
        self.at += usize::from(found);
        found
    }

    pub fn expect(&mut self, text: &str) -> Result<()> {
        if self.eat(text) { Ok(()) } else { self.expected(&format!("`{text}`")) }
    }

    pub fn expected<T>(&self, what: &str) -> Result<T> {
        match self.peek() {
            Token { kind: Kind::End, loc, .. } => fail(*loc, format!("expected {what}, but the file ends")),
            token => fail(token.loc, format!("expected {what}, found `{}`", shown(token.bytes))),
        }
    }

    pub fn optional_name(&mut self) -> Option<&'a str> {
        (self.peek().kind == Kind::Name).then(|| self.advance().text)
    }

    pub fn name(&mut self) -> Result<&'a str> {
        self.optional_name().map_or_else(|| self.expected("a name"), Ok)
    }

    /// `"(" inside ")"`
    pub fn parenthesized<T>(&mut self, inside: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.expect("(")?;
        let value = inside(self)?;
        self.expect(")")?;
        Ok(value)
    }

    /// Skips one token, or a whole bracketed group.
    pub fn skip_group(&mut self) -> Result<()> {
        let mut depth = 0;
        loop {
            match self.peek().text {
                "(" | "[" | "{" => depth += 1,
                ")" | "]" | "}" => depth -= 1,
                _ if self.peek().kind == Kind::End => return self.expected("a closing bracket"),
                _ => {}
            }
            self.advance();
            if depth <= 0 {
                return Ok(());
            }
        }
    }

    /// `name` is what gcc's `-W` flags call the warning.
    pub fn warn(&mut self, loc: Loc, name: &str, message: impl std::fmt::Display) {
        if !self.peek().mode.system_header && self.warnings.len() < MOST_WARNINGS {
            self.warnings.push(Problem::new(loc, format!("{message} [-W{name}]")));
        }
    }

    /// Runs a rule that can contain itself.
    pub fn nested<T>(&mut self, rule: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.check_nesting(1)?;
        self.usage.depth += 1;
        let result = rule(self);
        self.usage.depth -= 1;
        result
    }

    pub fn check_nesting(&self, further: usize) -> Result<()> {
        if self.usage.depth + further > DEEPEST_NESTING {
            return fail(self.loc(), format!("this is nested more than {DEEPEST_NESTING} levels deep"));
        }
        Ok(())
    }

    /// Runs a rule for an expression. The count of operators starts anew unless it is part of another.
    pub fn counted<T>(&mut self, rule: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        if self.usage.open_expressions == 0 {
            self.usage.operators = 0;
        }
        self.usage.open_expressions += 1;
        let result = rule(self);
        self.usage.open_expressions -= 1;
        result
    }

    /// Takes an operator that deepens the tree without deepening the parser's recursion.
    pub fn chain(&mut self) -> Result<Loc> {
        self.usage.operators += 1;
        if self.usage.operators > MOST_OPERATORS {
            return fail(self.loc(), format!("this expression has more than {MOST_OPERATORS} operators"));
        }
        Ok(self.advance().loc)
    }

    /// Accounts for a range such as `1 ... 9`, which is expanded.
    pub fn expand_range(&mut self, first: i128, last: i128, loc: Loc) -> Result<()> {
        const MOST: u64 = 1 << 20;
        self.usage.expanded += last.saturating_sub(first).clamp(0, MOST.into()) as u64;
        if self.usage.expanded >= MOST {
            return Err(Problem::unsupported(loc, format!("a total of more than {MOST} values in `...` ranges")));
        }
        Ok(())
    }

    /// Runs `rule` on a bracketed group or an initializer. If that is valid but unsupported, it is skipped, and the
    /// problem is handed back to be raised if the program turns out to need it.
    pub fn deferring<T>(&mut self, rule: impl FnOnce(&mut Self) -> Result<T>) -> Result<Result<T>> {
        let (start, scopes) = (self.at, self.scopes.len());
        match rule(self) {
            Err(problem) if problem.unsupported => {
                self.at = start;
                self.scopes.truncate(scopes);
                self.lengths.clear();
                let braced = self.is("{");
                self.skip_group()?;
                while !braced && !self.is(",") && !self.is(";") {
                    self.skip_group()?;
                }
                Ok(Err(problem))
            }
            other => other.map(Ok),
        }
    }
}
