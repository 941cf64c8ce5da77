//! Reads and writes Bril's text form.

use super::syntax::{Function, Instruction, Item, Literal, Program, Type};
use super::{Error, fail};
use crate::ir::Loc;

/// The letter that follows a backslash in a character, and what it stands for.
const ESCAPES: [(char, char); 8] =
    [('0', '\0'), ('a', '\x07'), ('b', '\x08'), ('t', '\t'), ('n', '\n'), ('v', '\x0b'), ('f', '\x0c'), ('r', '\r')];

pub fn parse(source: &str) -> Result<Program, Error> {
    let mut parser = Parser { rest: source, loc: Loc { file: 0, line: 1, column: 1 } };
    let mut functions = Vec::new();
    parser.advance(0);
    while !parser.rest.is_empty() {
        functions.push(parser.function()?);
    }
    Ok(Program { functions })
}

fn continues_name(c: char) -> bool {
    c.is_alphanumeric() || matches!(c, '_' | '%' | '.')
}

struct Parser<'s> {
    /// It starts at a token.
    rest: &'s str,
    loc: Loc,
}

impl<'s> Parser<'s> {
    /// Takes `length` bytes, and skips the space and comments after them.
    fn advance(&mut self, length: usize) -> &'s str {
        let (token, mut rest) = self.rest.split_at(length);
        while let Some(comment) = rest.trim_start().strip_prefix('#') {
            rest = comment.trim_start_matches(|c| c != '\n');
        }
        rest = rest.trim_start();
        for c in self.rest[..self.rest.len() - rest.len()].chars() {
            let Loc { line, column, .. } = self.loc;
            (self.loc.line, self.loc.column) = if c == '\n' { (line + 1, 1) } else { (line, column + 1) };
        }
        self.rest = rest;
        token
    }

    fn run_of(&self, belongs: impl Fn(char) -> bool) -> &'s str {
        &self.rest[..self.rest.find(|c| !belongs(c)).unwrap_or(self.rest.len())]
    }

    fn expected<T>(&self, what: &str) -> Result<T, Error> {
        let found = match (self.run_of(continues_name), self.rest.chars().next()) {
            (_, None) => "the end of the file".to_owned(),
            ("", Some(mark)) => format!("`{}`", mark.escape_debug()),
            (word, _) => format!("`{word}`"),
        };
        fail(self.loc, format!("expected {what}, found {found}"))
    }

    fn eat(&mut self, mark: char) -> bool {
        self.rest.starts_with(mark) && !self.advance(1).is_empty()
    }

    fn expect(&mut self, mark: char) -> Result<(), Error> {
        if self.eat(mark) { Ok(()) } else { self.expected(&format!("`{mark}`")) }
    }

    fn name(&mut self, what: &str) -> Result<String, Error> {
        match self.run_of(continues_name) {
            name if name.starts_with(|c: char| !c.is_ascii_digit()) => Ok(self.advance(name.len()).to_owned()),
            _ => self.expected(what),
        }
    }

    fn ty(&mut self) -> Result<Type, Error> {
        let (loc, mut depth, mut name) = (self.loc, 0, self.name("a type")?);
        while name == "ptr" {
            self.expect('<')?;
            (depth, name) = (depth + 1, self.name("a type")?);
        }
        let ty = Type::named(&name, depth).or_else(|message| fail(loc, message))?;
        (0..depth).try_for_each(|_| self.expect('>')).map(|()| ty)
    }

    fn function(&mut self) -> Result<Function, Error> {
        let loc = self.loc;
        if !self.eat('@') {
            return self.expected("a function, such as `@main`");
        }
        let mut function = Function { name: self.name("a function's name")?, loc, ..Function::default() };
        if self.eat('(') {
            while !self.eat(')') {
                if !function.params.is_empty() {
                    self.expect(',')?;
                }
                let (name, ()) = (self.name("a parameter")?, self.expect(':')?);
                function.params.push((name, self.ty()?));
            }
        }
        if self.eat(':') {
            function.result = Some(self.ty()?);
        }
        self.expect('{')?;
        while !self.eat('}') {
            function.body.push(self.item()?);
        }
        Ok(function)
    }

    fn item(&mut self) -> Result<Item, Error> {
        let loc = self.loc;
        if self.eat('.') {
            let label = self.name("a label")?;
            return self.expect(':').map(|()| Item::Label(label, loc));
        }
        let mut inst = Instruction { op: self.name("an instruction, a label or `}`")?, loc, ..Instruction::default() };
        if self.rest.starts_with('=') {
            return fail(loc, format!("`{0}` needs a type, as in `{0}: int = ...`", inst.op));
        }
        if self.eat(':') {
            inst.dest = Some((inst.op, self.ty()?));
            self.expect('=')?;
            inst.op = self.name("an operation")?;
        }
        if inst.op == "const" {
            inst.value = Some(self.literal()?);
        }
        while !self.eat(';') {
            let list = match () {
                () if self.eat('@') => &mut inst.funcs,
                () if self.eat('.') => &mut inst.labels,
                () => &mut inst.args,
            };
            list.push(self.name("an argument or `;`")?);
        }
        Ok(Item::Instruction(inst))
    }

    fn literal(&mut self) -> Result<Literal, Error> {
        let word = self.run_of(|c| continues_name(c) || matches!(c, '+' | '-'));
        let is_whole = word.trim_start_matches(['+', '-']).bytes().all(|byte| byte.is_ascii_digit());
        let (length, literal) = match self.rest.chars().take(4).collect::<Vec<_>>()[..] {
            ['\'', '\\', letter, '\''] => {
                (4, ESCAPES.into_iter().find(|&(known, _)| known == letter).map(|(_, c)| Literal::Char(c)))
            }
            ['\'', c, '\'', ..] => (2 + c.len_utf8(), Some(Literal::Char(c))),
            _ if is_whole && word.parse::<i64>().is_ok() => (word.len(), word.parse().ok().map(Literal::Int)),
            _ if word.contains(|c: char| c.is_ascii_digit()) => (word.len(), word.parse().ok().map(Literal::Float)),
            _ => (word.len(), word.parse().ok().map(Literal::Bool)),
        };
        let Some(literal) = literal else { return self.expected("a number, a character, `true` or `false`") };
        self.advance(length);
        Ok(literal)
    }
}

/// Gives each part the place where `print` puts it.
pub fn locate(program: &mut Program) {
    let mut lines = 1..;
    let mut next = |column| Loc { file: 0, line: lines.next().unwrap_or_default(), column };
    for function in &mut program.functions {
        function.loc = next(1);
        for item in &mut function.body {
            match item {
                Item::Label(_, loc) => *loc = next(1),
                Item::Instruction(inst) => inst.loc = next(3),
            }
        }
        next(1);
    }
}

pub fn print(program: &Program) -> String {
    let mut text = String::new();
    for function in &program.functions {
        let params: Vec<String> = function.params.iter().map(|(name, ty)| format!("{name}: {ty}")).collect();
        let params = if params.is_empty() { String::new() } else { format!("({})", params.join(", ")) };
        let result = function.result.map(|ty| format!(": {ty}")).unwrap_or_default();
        text += &format!("@{}{params}{result} {{\n", function.name);
        text.extend(function.body.iter().map(|item| match item {
            Item::Label(label, _) => format!(".{label}:\n"),
            Item::Instruction(inst) => format!("  {};\n", instruction(inst)),
        }));
        text += "}\n";
    }
    text
}

fn instruction(inst: &Instruction) -> String {
    let mut text = inst.dest.as_ref().map(|(name, ty)| format!("{name}: {ty} = ")).unwrap_or_default() + &inst.op;
    for (sigil, names) in [("@", &inst.funcs), ("", &inst.args), (".", &inst.labels)] {
        text.extend(names.iter().map(|name| format!(" {sigil}{name}")));
    }
    text.extend(inst.value.map(|value| match value {
        Literal::Int(value) => format!(" {value}"),
        Literal::Bool(value) => format!(" {value}"),
        Literal::Float(value) if value.is_infinite() => format!(" {}e999", value.signum()),
        Literal::Float(value) => format!(" {value:?}"),
        Literal::Char(c) => match ESCAPES.into_iter().find(|&(_, known)| known == c) {
            Some((letter, _)) => format!(" '\\{letter}'"),
            None => format!(" '{c}'"),
        },
    }));
    text
}
