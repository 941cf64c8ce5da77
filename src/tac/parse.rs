//! The grammar: one declaration, label or statement a line.

use std::iter::Zip;
use std::ops::RangeFrom;
use std::str::Lines;

use super::lex::{self, Token};
use super::syntax::{self, Binding, Block, Body, Contents, Ending, Item, ItemKind, Literal, Name, Origin};
use super::syntax::{Statement, Target, Unit, Value};
use super::{At, Error, VERSION};
use crate::ir::verify::mnemonic;
use crate::ir::{
    Call, Exit, Inlining, Kind, Layout, Linkage, Loc, Op, Place, Role, SlotId, SourceType, Type, Visibility,
};

/// The largest size or alignment that can be stated, and the most bytes that one object can spell out.
const SIZE_LIMIT: u64 = 1 << 30;
const DEFAULT_ALIGN: u64 = 16;

/// Comparisons that are written for another with its operands exchanged.
const MIRRORED: [(&str, Op); 6] =
    [("sgt", Op::Slt), ("sge", Op::Sle), ("ugt", Op::Ult), ("uge", Op::Ule), ("fgt", Op::FLt), ("fge", Op::FLe)];

type Parsed<T> = Result<T, Error>;

pub fn unit(source: &str) -> Parsed<Unit<'_>> {
    let mut parser = Parser { lines: (1..).zip(source.lines()), tokens: Vec::new(), end: At::default() };
    let mut unit = Unit { files: Vec::new(), items: Vec::new() };
    while parser.next_line()? {
        if parser.eat_word("tac") {
            let (at, version) = (parser.at(), parser.count()?);
            if version != VERSION {
                return Err(at.error(format!("this is version {version} of the format; loopsat reads {VERSION}")));
            }
        } else if parser.eat_word("file") {
            let Some(Token::Text(name)) = parser.peek().cloned() else { return parser.expected("a quoted name") };
            parser.advance();
            unit.files.push(String::from_utf8_lossy(&name).into_owned());
        } else {
            unit.items.push(parser.item()?);
        }
    }
    Ok(unit)
}

/// The instruction that `word` names, such as `add.strict`, and whether its operands are mirrored.
pub fn opcode(word: &str) -> Option<(Kind, bool)> {
    let (name, suffix) = word.split_once('.').unwrap_or((word, ""));
    let (strict, volatile) = (suffix == "strict", suffix == "volatile");
    let mirrored = MIRRORED.into_iter().find(|&(known, _)| known == name).map(|(_, op)| op);
    let others = || {
        use Kind::*;
        let accesses = [Load { volatile }, Store { volatile }, MaskedLoad, MaskedStore, Peek, Prefetch];
        let rest = [Address(Place::Slot(SlotId(0))), Call(Box::default()), Alloca, StackSave, StackRestore, VaStart];
        accesses.into_iter().chain(rest).find(|kind| mnemonic(kind) == name)
    };
    let kind = Op::named(name).or(mirrored).map(|op| Kind::Compute { op, strict }).or_else(others)?;
    let suffix_fits = match kind {
        Kind::Compute { .. } => strict,
        Kind::Load { .. } | Kind::Store { .. } => volatile,
        _ => false,
    };
    (name == word || suffix_fits).then_some((kind, mirrored.is_some()))
}

struct Parser<'s> {
    lines: Zip<RangeFrom<u32>, Lines<'s>>,
    /// What is left of the line, last token first.
    tokens: Vec<(Token<'s>, At)>,
    end: At,
}

impl<'s> Parser<'s> {
    /// Moves to the next line that has tokens, once this one is used up.
    fn next_line(&mut self) -> Parsed<bool> {
        if self.peek().is_some() {
            return self.expected("the end of the line");
        }
        while self.tokens.is_empty() {
            let Some((number, line)) = self.lines.next() else { return Ok(false) };
            (self.tokens, self.end) = lex::tokens(line, number)?;
        }
        self.tokens.reverse();
        Ok(true)
    }

    fn peek(&self) -> Option<&Token<'s>> {
        self.tokens.last().map(|(token, _)| token)
    }

    fn at(&self) -> At {
        self.tokens.last().map_or(self.end, |&(_, at)| at)
    }

    fn advance(&mut self) {
        self.tokens.pop();
    }

    fn expected<T>(&self, what: &str) -> Parsed<T> {
        let found = match self.peek() {
            None => "the end of the line".to_owned(),
            Some(Token::Word(text) | Token::Number(text) | Token::Mark(text)) => format!("`{text}`"),
            Some(Token::Global(name)) => format!("`@{name}`"),
            Some(Token::Text(_)) => "a string".to_owned(),
        };
        Err(self.at().error(format!("expected {what}, found {found}")))
    }

    fn eat(&mut self, mark: &'static str) -> bool {
        self.tokens.pop_if(|(token, _)| *token == Token::Mark(mark)).is_some()
    }

    fn eat_word(&mut self, word: &str) -> bool {
        self.tokens.pop_if(|(token, _)| *token == Token::Word(word)).is_some()
    }

    /// What goes with the next word, if it is one of `choices`.
    fn eat_choice<T: Copy>(&mut self, choices: &[(&str, T)]) -> Option<T> {
        choices.iter().find(|(word, _)| self.eat_word(word)).map(|&(_, value)| value)
    }

    fn expect(&mut self, mark: &'static str) -> Parsed<()> {
        if self.eat(mark) { Ok(()) } else { self.expected(&format!("`{mark}`")) }
    }

    fn name(&mut self) -> Parsed<Name<'s>> {
        let (Some(&Token::Word(text)), at) = (self.peek(), self.at()) else { return self.expected("a name") };
        self.advance();
        Ok(Name { text, at })
    }

    fn eat_global(&mut self) -> Option<String> {
        let Token::Global(name) = self.peek()?.clone() else { return None };
        self.advance();
        Some(name)
    }

    fn count(&mut self) -> Parsed<u64> {
        self.count_up_to(SIZE_LIMIT)
    }

    fn count_up_to(&mut self, limit: u64) -> Parsed<u64> {
        let value = if let Some(Token::Number(text)) = self.peek() { syntax::integer(text) } else { None };
        let Some(value) = value.filter(|value| (0..=limit.into()).contains(value)) else {
            return self.expected(&format!("a number from 0 to {limit}"));
        };
        self.advance();
        Ok(value as u64)
    }

    fn eat_type(&mut self) -> Option<Type> {
        let &Token::Word(word) = self.peek()? else { return None };
        let ty = if word == "ptr" { Type::I64 } else { Type::named(word)? };
        self.advance();
        Some(ty)
    }

    fn ty(&mut self) -> Parsed<Type> {
        self.eat_type().map_or_else(|| self.expected("a type"), Ok)
    }

    /// One or more of `item`, with commas between.
    fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> Parsed<T>) -> Parsed<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.eat(",") {
            items.push(item(self)?);
        }
        Ok(items)
    }

    /// A list in parentheses, which may be empty or absent.
    fn parenthesized<T>(&mut self, item: impl FnMut(&mut Self) -> Parsed<T>) -> Parsed<Vec<T>> {
        if !self.eat("(") || self.eat(")") {
            return Ok(Vec::new());
        }
        let items = self.list(item)?;
        self.expect(")").map(|()| items)
    }

    /// The `!line:column` or `!file:line:column` that may end what started at `at`.
    fn origin(&mut self, at: At) -> Parsed<Origin> {
        if !self.eat("!") {
            return Ok(Origin { at, stated: None });
        }
        let mut number = |first: bool| -> Parsed<Option<u32>> {
            if first || self.eat(":") { Ok(Some(self.count_up_to(u32::MAX.into())? as u32)) } else { Ok(None) }
        };
        let (file, line, column) = match (number(true)?, number(false)?, number(false)?) {
            (Some(file), Some(line), Some(column)) => (file, line, column),
            (Some(line), Some(column), None) => (0, line, column),
            _ => return self.expected("`:`"),
        };
        Ok(Origin { at, stated: Some(Loc { file, line, column }) })
    }

    fn align(&mut self) -> Parsed<u64> {
        if !self.eat_word("align") {
            return Ok(DEFAULT_ALIGN);
        }
        let (at, align) = (self.at(), self.count()?);
        if align.is_power_of_two() { Ok(align) } else { Err(at.error("an alignment must be a power of two")) }
    }

    fn layout(&mut self) -> Parsed<Layout> {
        Ok(Layout { size: self.count()?, align: self.align()? })
    }

    fn item(&mut self) -> Parsed<Item<'s>> {
        let at = self.at();
        let declared = self.eat_word("extern");
        let linkage = self.eat_choice(&[("internal", Linkage::Internal), ("weak", Linkage::Weak)]).unwrap_or_default();
        let visibility = self.eat_choice(&[("hidden", Visibility::Hidden), ("protected", Visibility::Protected)]);
        let Some(keyword) = self.eat_choice(&["func", "data", "const"].map(|word| (word, word))) else {
            return self.expected("`func`, `data` or `const`");
        };
        let Some(name) = self.eat_global() else { return self.expected("a name that starts with `@`") };
        let kind = match keyword {
            "func" if declared => ItemKind::Function(None),
            "func" => ItemKind::Function(Some(self.function(at)?)),
            _ if declared => ItemKind::Data(None),
            _ => ItemKind::Data(Some(Contents {
                read_only: keyword == "const",
                align: self.align()?,
                ..self.contents()?
            })),
        };
        Ok(Item { name, linkage, visibility: visibility.unwrap_or_default(), kind, at })
    }

    /// `= "text", i32 1 2 3, zero 8, @symbol + 4`
    fn contents(&mut self) -> Parsed<Contents> {
        self.expect("=")?;
        let mut contents = Contents::default();
        self.list(|parser| {
            let (at, mut bytes) = (parser.at(), Vec::new());
            if parser.eat_word("zero") {
                contents.size = contents.size.saturating_add(parser.count_up_to(1 << 46)?);
            } else if let Some(target) = parser.eat_global() {
                let adds = parser.eat("+") || matches!(parser.peek(), Some(Token::Number(_)));
                let addend = if adds { parser.literal()?.value(Some(Type::I64))?.signed() } else { 0 };
                contents.addresses.push((contents.size, target, addend));
                contents.size = contents.size.saturating_add(8);
            } else if let Some(Token::Text(text)) = parser.peek() {
                bytes = text.clone();
                parser.advance();
            } else if let Some(ty) = parser.eat_type().filter(|ty| !ty.is_vector()) {
                while let Some(Token::Number(_)) = parser.peek() {
                    bytes.extend(&parser.literal()?.value(Some(ty))?.bits.to_le_bytes()[..ty.bytes() as usize]);
                }
            } else {
                return Err(at.error("expected a string, a scalar type with numbers, `zero` or a symbol"));
            }
            if !bytes.is_empty() {
                if contents.size > SIZE_LIMIT {
                    return Err(at.error(format!("only the first {SIZE_LIMIT} bytes of an object can be other than 0")));
                }
                contents.bytes.resize(contents.size as usize, 0);
                contents.size += bytes.len() as u64;
                contents.bytes.append(&mut bytes);
            }
            Ok(())
        })?;
        Ok(contents)
    }

    fn function(&mut self, at: At) -> Parsed<Body<'s>> {
        let mut body = Body::default();
        self.parenthesized(|parser| {
            if body.variadic {
                return Err(parser.at().error("`...` must come last"));
            }
            body.variadic = parser.eat("...");
            if !body.variadic {
                body.params.push(parser.param()?);
            }
            Ok(())
        })?;
        if self.eat("->") {
            body.returns = self.list(Self::ty)?;
        }
        let inlining =
            [("noinline", Inlining::Never), ("inline", Inlining::Wanted), ("alwaysinline", Inlining::Always)];
        body.inlining = self.eat_choice(&inlining).unwrap_or_default();
        body.origin = self.origin(at)?;
        self.expect("{")?;
        loop {
            if !self.next_line()? {
                return Err(at.error("this function has no closing `}`"));
            }
            if self.eat("}") {
                return Ok(body);
            }
            self.line(&mut body)?;
        }
    }

    fn param(&mut self) -> Parsed<(Binding<'s>, SourceType)> {
        let name = self.name()?;
        self.expect(":")?;
        let (ty, source) = if self.eat_word("ptr") {
            (Type::I64, SourceType::Pointer { element: self.eat_type(), restrict: self.eat_word("restrict") })
        } else if self.eat_word("byval") {
            (Type::I64, SourceType::ByValue(self.layout()?))
        } else {
            (self.ty()?, if self.eat_word("as") { self.integer_source()? } else { SourceType::Plain })
        };
        Ok((Binding { name, ty: Some(ty) }, source))
    }

    fn integer_source(&mut self) -> Parsed<SourceType> {
        let Name { text, at } = self.name()?;
        match text.strip_prefix(['s', 'u']).and_then(|bits| bits.parse().ok()) {
            Some(bits) => Ok(SourceType::Integer { bits, signed: text.starts_with('s') }),
            None => Err(at.error("expected a signedness and a width, such as `u8` or `s16`")),
        }
    }

    fn binding(&mut self) -> Parsed<Binding<'s>> {
        Ok(Binding { name: self.name()?, ty: if self.eat(":") { Some(self.ty()?) } else { None } })
    }

    fn line(&mut self, body: &mut Body<'s>) -> Parsed<()> {
        let at = self.at();
        let assigns = self.tokens.iter().any(|(token, _)| *token == Token::Mark("="));
        match self.tokens.iter().rev().nth(1).map(|(token, _)| token) {
            Some(Token::Mark(":" | "(")) if !assigns => return self.label().map(|block| body.blocks.push(block)),
            Some(Token::Word(_)) => match self.eat_choice(&["var", "slot", "table"].map(|word| (word, word))) {
                Some("var") => return self.list(Self::binding).map(|vars| body.vars.extend(vars)),
                Some("slot") => {
                    body.slots.push((self.name()?, self.layout()?));
                    return Ok(());
                }
                Some(_) => return self.table().map(|table| body.tables.push(table)),
                None => {}
            },
            _ => {}
        }
        if body.blocks.is_empty() {
            body.blocks.push(Block { origin: body.origin, ..Block::default() });
        }
        let block = body.blocks.last_mut().expect("there is a block");
        if block.ending.is_some() {
            return Err(at.error("the block has ended, so this statement needs a label"));
        }
        if assigns {
            let results = self.list(Self::binding)?;
            self.expect("=")?;
            block.statements.push(self.statement(results, at)?);
        } else if let Some(ending) = self.ending()? {
            block.ending = Some(ending);
        } else {
            block.statements.push(self.statement(Vec::new(), at)?);
        }
        Ok(())
    }

    fn table(&mut self) -> Parsed<(Name<'s>, Vec<u8>)> {
        let (name, mut contents) = (self.name()?, self.contents()?);
        if !contents.addresses.is_empty() || contents.size > SIZE_LIMIT {
            return Err(name.at.error(format!("a table holds at most {SIZE_LIMIT} bytes, and no address")));
        }
        contents.bytes.resize(contents.size as usize, 0);
        Ok((name, contents.bytes))
    }

    /// `name(params): loop leftover times 4 apart cold`
    fn label(&mut self) -> Parsed<Block<'s>> {
        let (label, params) = (self.name()?, self.parenthesized(Self::binding)?);
        self.expect(":")?;
        let mut mark = None;
        if self.eat_word("loop") {
            let role =
                self.eat_choice(&[("leftover", Role::Leftover), ("short", Role::Short), ("fallback", Role::Fallback)]);
            let iterations = if self.eat_word("times") { self.count()?.max(1) as u32 } else { 1 };
            mark = Some((role.unwrap_or_default(), iterations, self.eat_word("apart")));
        }
        let (cold, origin) = (self.eat_word("cold"), self.origin(label.at)?);
        Ok(Block { label: Some(label), params, mark, cold, origin, ..Block::default() })
    }

    fn literal(&mut self) -> Parsed<Literal<'s>> {
        let (Some(&Token::Number(text)), at) = (self.peek(), self.at()) else { return self.expected("a number") };
        self.advance();
        Ok(Literal { text, ty: None, at })
    }

    fn value(&mut self) -> Parsed<Value<'s>> {
        match self.peek() {
            Some(Token::Word(_)) => self.name().map(Value::Var),
            Some(Token::Number(_)) => {
                let literal = self.literal()?;
                Ok(Value::Literal(Literal { ty: if self.eat(":") { Some(self.ty()?) } else { None }, ..literal }))
            }
            Some(Token::Global(name)) => Err(self.at().error(format!("take the address first: `p = address @{name}`"))),
            _ => self.expected("a variable or a number"),
        }
    }

    fn values(&mut self) -> Parsed<Vec<Value<'s>>> {
        if matches!(self.peek(), None | Some(Token::Mark("!"))) { Ok(Vec::new()) } else { self.list(Self::value) }
    }

    fn statement(&mut self, results: Vec<Binding<'s>>, at: At) -> Parsed<Statement<'s>> {
        let word = if let Some(&Token::Word(word)) = self.peek() { Some(word) } else { None };
        let alone = matches!(self.tokens[..], [_] | [.., (Token::Mark("!"), _), _]);
        let copies = !results.is_empty() && (word.is_none() || (alone && word != Some("stacksave")));
        let (mut kind, mirrored) = if copies {
            (Kind::Compute { op: Op::Copy, strict: false }, false)
        } else {
            let name = self.name()?;
            opcode(name.text).ok_or_else(|| name.at.error(format!("unknown instruction `{}`", name.text)))?
        };
        let (target, mut operands) = match &mut kind {
            Kind::Address(_) => match self.eat_global() {
                Some(symbol) => (Some(Target::Global(symbol)), Vec::new()),
                None => (Some(Target::Local(self.name()?)), Vec::new()),
            },
            Kind::Call(call) => self.call(call)?,
            _ => (None, self.values()?),
        };
        if mirrored {
            operands.reverse();
        }
        Ok(Statement { kind, target, results, operands, origin: self.origin(at)? })
    }

    /// `@callee(a, b byval 24 align 8, ...)`, or the same with a value for the callee.
    fn call(&mut self, call: &mut Call) -> Parsed<(Option<Target<'s>>, Vec<Value<'s>>)> {
        let target = self.eat_global().map(Target::Global);
        let address = if target.is_none() { Some(self.value()?) } else { None };
        let mut operands = Vec::new();
        self.parenthesized(|parser| {
            if parser.eat("...") {
                call.variadic = true;
                return Ok(());
            }
            operands.push(parser.value()?);
            if parser.eat_word("byval") {
                call.by_value.push((operands.len() - 1, parser.layout()?));
            }
            Ok(())
        })?;
        operands.extend(address);
        Ok((target, operands))
    }

    fn edge(&mut self) -> Parsed<(Name<'s>, Vec<Value<'s>>)> {
        Ok((self.name()?, self.parenthesized(Self::value)?))
    }

    fn ending(&mut self) -> Parsed<Option<Ending<'s>>> {
        let (at, mut cases) = (self.at(), Vec::new());
        let (exit, operands, edges) = if self.eat_word("jump") {
            (Exit::Jump, Vec::new(), vec![self.edge()?])
        } else if self.eat_word("branch") {
            let (condition, (), then, (), otherwise) =
                (self.value()?, self.expect(",")?, self.edge()?, self.expect(",")?, self.edge()?);
            (Exit::Branch, vec![condition], vec![then, otherwise])
        } else if self.eat_word("switch") {
            let (operand, mut edges) = (self.value()?, Vec::new());
            self.expect(",")?;
            while !self.eat_word("else") {
                cases.push(self.literal()?);
                self.expect("->")?;
                edges.push(self.edge()?);
                self.expect(",")?;
            }
            edges.push(self.edge()?);
            (Exit::Switch(Vec::new()), vec![operand], edges)
        } else if self.eat_word("return") {
            (Exit::Return, self.values()?, Vec::new())
        } else if self.eat_word("unreachable") {
            (Exit::Unreachable, Vec::new(), Vec::new())
        } else {
            return Ok(None);
        };
        Ok(Some(Ending { exit, operands, cases, edges, origin: self.origin(at)? }))
    }
}
