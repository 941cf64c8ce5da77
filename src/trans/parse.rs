//! Reads rules and formulas by recursive descent. Each function is named after the part of the grammar that it reads.

use super::lex::{Spanned, Token, tokens};
use super::syntax::{Condition, Meta, Operator, Paths, Rewrite, Statement, Term};
use super::{Formula, Rule};
use crate::diagnostic::Diagnostic;
use crate::ir::Op;

/// Bounds the depth of every recursion over a rule.
const MOST_TOKENS: usize = 400;

type Parsed<T> = Result<T, Diagnostic>;

pub fn formula(text: &str) -> Parsed<Formula> {
    let mut parser = Parser::new("formula", text);
    let condition = parser.condition()?;
    if parser.peek() != Token::End {
        return parser.expected("`and`, `or` or the end of the formula");
    }
    Ok(Formula { names: parser.take_names(&condition.bound())?.into(), condition })
}

pub fn rules(file: &str, source: &str) -> Parsed<Vec<Rule>> {
    let (mut parser, mut rules) = (Parser::new(file, source), Vec::<Rule>::new());
    while parser.peek() != Token::End {
        let (start, rule) = (parser.offset(), parser.rule()?);
        if rules.iter().any(|earlier| earlier.name == rule.name) {
            return Err(parser.error_at(start, format!("there is already a rule `{}`", rule.name)));
        }
        rules.push(rule);
    }
    Ok(rules)
}

struct Parser<'s> {
    file: &'s str,
    source: &'s str,
    tokens: Vec<Spanned<'s>>,
    next: usize,
    /// The first token of the rule being read.
    first: usize,
    /// Its metavariables, each with the offset of its first mention.
    metas: Vec<(&'s str, usize)>,
}

impl<'s> Parser<'s> {
    fn new(file: &'s str, source: &'s str) -> Parser<'s> {
        Parser { file, source, tokens: tokens(source), next: 0, first: 0, metas: Vec::new() }
    }

    fn ahead(&self, distance: usize) -> Spanned<'s> {
        self.tokens[(self.next + distance).min(self.tokens.len() - 1)]
    }

    fn peek(&self) -> Token<'s> {
        self.ahead(0).token
    }

    fn offset(&self) -> usize {
        self.ahead(0).start
    }

    /// Takes the word or mark `text`, if it comes next.
    fn eat(&mut self, text: &str) -> bool {
        let found = matches!(self.peek(), Token::Word(next) | Token::Mark(next) if next == text);
        self.next += usize::from(found);
        found
    }

    fn expect(&mut self, text: &str) -> Parsed<()> {
        if self.eat(text) { Ok(()) } else { self.expected(&format!("`{text}`")) }
    }

    fn error_at(&self, offset: usize, message: impl Into<String>) -> Diagnostic {
        Diagnostic::error(message).at_offset(self.file, self.source, offset)
    }

    fn expected<T>(&self, what: &str) -> Parsed<T> {
        let Spanned { token, start, end, .. } = self.ahead(0);
        let found =
            if token == Token::End { "nothing more".to_owned() } else { format!("`{}`", &self.source[start..end]) };
        Err(self.error_at(start, format!("expected {what}, but found {found}")))
    }

    fn check_length(&self) -> Parsed<()> {
        if self.next - self.first > MOST_TOKENS {
            return Err(self.error_at(self.offset(), format!("a rule or a formula has at most {MOST_TOKENS} tokens")));
        }
        Ok(())
    }

    fn enclosed<T>(&mut self, [open, close]: [&str; 2], inside: impl FnOnce(&mut Self) -> Parsed<T>) -> Parsed<T> {
        self.expect(open)?;
        let value = inside(self)?;
        self.expect(close).map(|()| value)
    }

    fn list<T>(&mut self, separator: &str, mut item: impl FnMut(&mut Self) -> Parsed<T>) -> Parsed<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.eat(separator) {
            items.push(item(self)?);
        }
        Ok(items)
    }

    /// The names of the metavariables so far, all of which must be among `bound`.
    fn take_names(&mut self, bound: &[Meta]) -> Parsed<Vec<String>> {
        if let Some((_, &(name, offset))) = self.metas.iter().enumerate().find(|(meta, _)| !bound.contains(meta)) {
            let help = "mention it in a pattern, or in `stmt`, `def`, `use` or `node`";
            return Err(self.error_at(offset, format!("nothing gives `?{name}` a value")).with_help(help));
        }
        Ok(self.metas.drain(..).map(|(name, _)| name.to_owned()).collect())
    }

    fn meta(&mut self) -> Parsed<Meta> {
        let Token::Meta(name) = self.peek() else { return self.expected("a metavariable such as `?x`") };
        let meta = self.metas.iter().position(|&(known, _)| known == name).unwrap_or(self.metas.len());
        if meta == self.metas.len() {
            self.metas.push((name, self.offset()));
        }
        self.next += 1;
        Ok(meta)
    }

    fn rule(&mut self) -> Parsed<Rule> {
        let start = self.offset();
        self.first = self.next;
        self.expect("rule")?;
        let name = self.rule_name()?;
        let mut rewrites = vec![self.rewrite()?];
        while let Token::Meta(_) = self.peek() {
            rewrites.push(self.rewrite()?);
        }
        let fresh = if self.eat("fresh") { self.list(",", Self::fresh)? } else { Vec::new() };
        let condition = if self.eat("if") { self.condition()? } else { Condition::True };

        let mut bound = condition.bound();
        bound.extend(rewrites.iter().flat_map(|rewrite| rewrite.pattern.metas().into_iter().chain([rewrite.node])));
        if let Some(&(stale, _)) = fresh.iter().find(|(meta, _)| bound.contains(meta)) {
            let (name, offset) = self.metas[stale];
            return Err(self.error_at(offset, format!("`?{name}` is fresh, so it can only be in a replacement")));
        }
        bound.extend(fresh.iter().map(|&(meta, _)| meta));
        let text = self.source[start..self.tokens[self.next - 1].end].to_owned();
        Ok(Rule { name, text, names: self.take_names(&bound)?.into(), rewrites, fresh, condition })
    }

    /// Words and hyphens with no space between them.
    fn rule_name(&mut self) -> Parsed<String> {
        let Token::Word(_) = self.peek() else { return self.expected("the name of the rule") };
        let (start, mut end) = (self.offset(), self.offset());
        while self.offset() == end && matches!(self.peek(), Token::Word(_) | Token::Number(_) | Token::Mark("-")) {
            end = self.ahead(0).end;
            self.next += 1;
        }
        Ok(self.source[start..end].to_owned())
    }

    fn rewrite(&mut self) -> Parsed<Rewrite> {
        let node = self.meta()?;
        self.expect(":")?;
        let pattern = self.pattern()?;
        self.expect("=>")?;
        let replacement = if self.eat("skip") { Vec::new() } else { self.list(";", |it| it.template(&pattern))? };
        Ok(Rewrite { node, pattern, replacement })
    }

    fn fresh(&mut self) -> Parsed<(Meta, Meta)> {
        let meta = self.meta()?;
        self.expect("like")?;
        Ok((meta, self.meta()?))
    }

    fn pattern(&mut self) -> Parsed<Statement> {
        let (start, pattern) = (self.offset(), self.statement()?);
        if pattern.terms().iter().any(|term| matches!(term, Term::Apply(..))) {
            return Err(self.error_at(start, "a pattern cannot compute").with_help("compare in the condition instead"));
        }
        Ok(pattern)
    }

    fn template(&mut self, pattern: &Statement) -> Parsed<Statement> {
        let (start, template) = (self.offset(), self.statement()?);
        if matches!(template, Statement::Pure(_)) || template.terms().iter().any(|term| matches!(term, Term::Any)) {
            return Err(self.error_at(start, "in a replacement, `_` can only stand for the whole statement"));
        }
        if matches!(template, Statement::Reading(_)) && !matches!(pattern, Statement::Reading(Term::Meta(_))) {
            return Err(self.error_at(start, "`_[...]` in a replacement needs a pattern such as `_[?x]`"));
        }
        Ok(template)
    }

    fn statement(&mut self) -> Parsed<Statement> {
        if self.ahead(1).token == Token::Mark("=") {
            return self.assignment();
        }
        Ok(match () {
            () if self.eat("jump") => Statement::Jump(self.operand()?),
            () if self.eat("branch") => Statement::Branch(self.operands()?),
            () if self.eat("store") => self.operands().map(|[address, value]| Statement::Store(address, value))?,
            () if !self.eat("_") => return self.expected("a statement"),
            () if self.peek() == Token::Mark("[") => Statement::Reading(self.enclosed(["[", "]"], Self::operand)?),
            () => Statement::Any,
        })
    }

    fn assignment(&mut self) -> Parsed<Statement> {
        let result = self.operand()?;
        self.expect("=")?;
        let starts_operand = match self.ahead(1).token {
            Token::Word(word) => !matches!(word, "if" | "fresh" | "rule"),
            Token::Meta(_) => self.ahead(2).token != Token::Mark(":"),
            token => matches!(token, Token::Number(_) | Token::Mark("{" | "-")),
        };
        Ok(match () {
            () if self.eat("_") => Statement::Pure(result),
            () if !starts_operand || self.ahead(1).opens_line || matches!(self.peek(), Token::Mark(_)) => {
                Statement::Compute(result, Operator::Known(Op::Copy), vec![self.operand()?])
            }
            () if self.eat("load") => Statement::Load(result, self.operand()?),
            () => Statement::Compute(result, self.operator()?, self.list(",", Self::operand)?),
        })
    }

    fn operator(&mut self) -> Parsed<Operator> {
        let Token::Word(name) = self.peek() else { return self.meta().map(Operator::Meta) };
        let op =
            Op::named(name).ok_or_else(|| self.error_at(self.offset(), format!("there is no operator `{name}`")))?;
        self.next += 1;
        Ok(Operator::Known(op))
    }

    fn operands<const COUNT: usize>(&mut self) -> Parsed<[Term; COUNT]> {
        let (start, operands) = (self.offset(), self.list(",", Self::operand)?);
        operands.try_into().map_err(|_| self.error_at(start, format!("this statement takes {COUNT} operands")))
    }

    fn operand(&mut self) -> Parsed<Term> {
        self.check_length()?;
        let negative = self.eat("-");
        let term = match self.peek() {
            Token::Number(digits) => match digits.parse::<u64>() {
                Ok(number) => Term::Number(if negative { number.wrapping_neg() } else { number } as i64),
                Err(_) => return self.expected("a decimal integer"),
            },
            _ if negative => return self.expected("a number"),
            Token::Meta(_) => return self.meta().map(Term::Meta),
            Token::Mark("{") => return self.enclosed(["{", "}"], Self::sum),
            Token::Word("_") => Term::Any,
            Token::Word(name) => Term::Name(name.to_owned()),
            _ => return self.expected("a variable, a number or a metavariable"),
        };
        self.next += 1;
        Ok(term)
    }

    fn sum(&mut self) -> Parsed<Term> {
        self.chain([("+", Op::Add), ("-", Op::Sub)], |parser| {
            parser.chain([("*", Op::Mul), ("/", Op::SDiv)], Self::factor)
        })
    }

    fn chain(&mut self, signs: [(&str, Op); 2], part: fn(&mut Self) -> Parsed<Term>) -> Parsed<Term> {
        let mut term = part(self)?;
        while let Some(&(_, op)) = signs.iter().find(|(sign, _)| self.eat(sign)) {
            term = Term::Apply(Operator::Known(op), vec![term, part(self)?]);
        }
        Ok(term)
    }

    fn factor(&mut self) -> Parsed<Term> {
        self.check_length()?;
        match (self.peek(), self.ahead(1).token) {
            (Token::Mark("("), _) => self.enclosed(["(", ")"], Self::sum),
            (Token::Word(_) | Token::Meta(_), Token::Mark("(")) => {
                Ok(Term::Apply(self.operator()?, self.enclosed(["(", ")"], |parser| parser.list(",", Self::sum))?))
            }
            _ => self.operand(),
        }
    }

    fn condition(&mut self) -> Parsed<Condition> {
        let conjunction = |parser: &mut Self| Ok(joined(parser.list("and", Self::anchored)?, Condition::And));
        Ok(joined(self.list("or", conjunction)?, Condition::Or))
    }

    fn anchored(&mut self) -> Parsed<Condition> {
        let condition = self.unary()?;
        Ok(if self.eat("@") { Condition::At(condition.into(), self.meta()?) } else { condition })
    }

    fn unary(&mut self) -> Parsed<Condition> {
        self.check_length()?;
        if self.eat("not") {
            return self.unary().map(not);
        }
        let back = self.eat("back");
        let Token::Word(operator @ ("EX" | "AX" | "EF" | "AF" | "AG" | "E" | "A")) = self.peek() else {
            return if back { self.expected("EX, AX, EF, AF, AG, E or A") } else { self.atom() };
        };
        self.next += 1;
        let paths = Paths { all: operator.starts_with('A'), back };
        let finally = |paths, goal: Condition| Condition::Until {
            paths,
            weak: false,
            hold: Condition::True.into(),
            goal: goal.into(),
        };
        Ok(match operator {
            "EX" | "AX" => Condition::Next(paths, self.unary()?.into()),
            "EF" | "AF" => finally(paths, self.unary()?),
            "AG" => not(finally(Paths { all: false, back }, not(self.unary()?))),
            _ => self.enclosed(["(", ")"], |parser| parser.until(paths))?,
        })
    }

    fn until(&mut self, paths: Paths) -> Parsed<Condition> {
        let (hold, weak) = (self.condition()?.into(), self.eat("W"));
        if !weak && !self.eat("U") {
            return self.expected("`U` or `W`");
        }
        Ok(Condition::Until { paths, weak, hold, goal: self.condition()?.into() })
    }

    fn atom(&mut self) -> Parsed<Condition> {
        const ROUND: [&str; 2] = ["(", ")"];
        Ok(match self.peek() {
            Token::Mark("(") => self.enclosed(ROUND, Self::condition)?,
            Token::Meta(_) | Token::Number(_) | Token::Mark("-" | "{") => self.comparison()?,
            _ if self.eat("true") => Condition::True,
            _ if self.eat("false") => not(Condition::True),
            _ if self.eat("def") => Condition::Def(self.enclosed(ROUND, Self::variable)?),
            _ if self.eat("use") => Condition::Use(self.enclosed(ROUND, Self::variable)?),
            _ if self.eat("stmt") => Condition::Stmt(self.enclosed(ROUND, Self::pattern)?),
            _ if self.eat("node") => Condition::Node(self.enclosed(ROUND, Self::meta)?),
            _ if self.eat("const") => Condition::IsConstant(self.enclosed(ROUND, Self::meta)?),
            _ if self.eat("var") => Condition::IsVariable(self.enclosed(ROUND, Self::meta)?),
            _ => return self.expected("a condition such as `def(x)`, `use(?x)`, `stmt(...)` or `EX ...`"),
        })
    }

    fn variable(&mut self) -> Parsed<Term> {
        if matches!(self.peek(), Token::Word(_) | Token::Meta(_)) {
            self.operand()
        } else {
            self.expected("a variable")
        }
    }

    fn comparison(&mut self) -> Parsed<Condition> {
        let left = self.sum()?;
        let Some(sign) = ["==", "!=", "<", "<=", ">", ">="].into_iter().find(|sign| self.eat(sign)) else {
            return self.expected("a comparison");
        };
        let right = self.sum()?;
        Ok(match sign {
            "==" => Condition::Compare(Op::Eq, left, right),
            "!=" => not(Condition::Compare(Op::Eq, left, right)),
            "<" => Condition::Compare(Op::Slt, left, right),
            "<=" => Condition::Compare(Op::Sle, left, right),
            ">" => Condition::Compare(Op::Slt, right, left),
            _ => Condition::Compare(Op::Sle, right, left),
        })
    }
}

fn not(condition: Condition) -> Condition {
    Condition::Not(condition.into())
}

fn joined(parts: Vec<Condition>, join: fn(Box<Condition>, Box<Condition>) -> Condition) -> Condition {
    parts.into_iter().reduce(|left, right| join(left.into(), right.into())).expect("a list is never empty")
}
