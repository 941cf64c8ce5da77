//! Splits preprocessed text into tokens, following its line markers and pragmas.

use indexmap::IndexSet;

use super::problem::{Problem, Result, fail, shown};
use super::{Options, quoted};
use crate::ir::{Loc, Visibility};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Name,
    Keyword,
    Punctuator,
    Number,
    Character,
    String,
    End,
}

/// The state that directives set for the tokens after them.
#[derive(Clone, Copy, Debug, Default)]
pub struct Mode {
    /// The largest alignment of a member, or 0.
    pub pack: u8,
    pub visibility: Option<Visibility>,
    pub system_header: bool,
}

#[derive(Clone, Copy, Debug)]
pub struct Token<'a> {
    pub kind: Kind,
    /// The standard spelling. It is empty for quoted tokens, which need not be UTF-8.
    pub text: &'a str,
    /// As written.
    pub bytes: &'a [u8],
    pub loc: Loc,
    pub mode: Mode,
}

pub struct Source<'a> {
    /// The last is `End`.
    pub tokens: Vec<Token<'a>>,
    pub files: Vec<String>,
    /// Named by `#pragma weak`.
    pub weak: Vec<&'a str>,
}

/// The tokens of `text`, up to its first lexical error if it has one.
pub fn split<'a>(name: &str, text: &'a [u8], options: &Options) -> (Source<'a>, Option<Problem>) {
    let mut lexer = Lexer { text, line: 1, files: IndexSet::from([name.to_owned()]), ..Lexer::default() };
    let failure = lexer.run(options).err();
    let after = |last: &Token| Loc { column: last.loc.column + last.bytes.len() as u32, ..last.loc };
    let loc = lexer.tokens.last().map_or(lexer.loc(), after);
    lexer.tokens.push(Token { kind: Kind::End, text: "", bytes: b"", loc, mode: lexer.mode });
    (Source { tokens: lexer.tokens, files: lexer.files.into_iter().collect(), weak: lexer.weak }, failure)
}

#[derive(Default)]
struct Lexer<'a> {
    text: &'a [u8],
    at: usize,
    line_start: usize,
    line: u32,
    file: u32,
    files: IndexSet<String>,
    mode: Mode,
    packs: Vec<u8>,
    visibilities: Vec<Option<Visibility>>,
    weak: Vec<&'a str>,
    tokens: Vec<Token<'a>>,
}

impl<'a> Lexer<'a> {
    fn loc(&self) -> Loc {
        Loc { file: self.file, line: self.line, column: (self.at - self.line_start) as u32 + 1 }
    }

    fn run(&mut self, options: &Options) -> Result<()> {
        loop {
            let rest = &self.text[self.at..];
            match rest {
                [] => return Ok(()),
                [b' ' | b'\t' | b'\r' | b'\n' | 0x0b | 0x0c, ..] => self.skip(1),
                [b'/', b'/', ..] => self.at += line_length(rest),
                [b'/', b'*', inside @ ..] => match inside.windows(2).position(|pair| pair == b"*/") {
                    Some(length) => self.skip(length + 4),
                    None => return fail(self.loc(), "this comment is never closed"),
                },
                [b'#', ..] if self.text[self.line_start..self.at].trim_ascii().is_empty() => {
                    self.directive(&rest[1..line_length(rest)])?;
                    self.at += line_length(rest);
                }
                _ => self.token(rest, options)?,
            }
        }
    }

    fn skip(&mut self, length: usize) {
        for _ in 0..length {
            self.at += 1;
            if self.text[self.at - 1] == b'\n' {
                self.line = self.line.wrapping_add(1);
                self.line_start = self.at;
            }
        }
    }

    fn token(&mut self, rest: &'a [u8], options: &Options) -> Result<()> {
        let loc = self.loc();
        let (mut kind, length) = match rest {
            [b'"' | b'\'', ..] => quoted(rest, 0, loc)?,
            [b'L' | b'u' | b'U', b'"' | b'\'', ..] => quoted(rest, 1, loc)?,
            [b'u', b'8', b'"', ..] => quoted(rest, 2, loc)?,
            [b'0'..=b'9', ..] | [b'.', b'0'..=b'9', ..] => (Kind::Number, number_length(rest)),
            _ => match name_length(rest) {
                0 => (Kind::Punctuator, punctuator_length(rest)),
                length => (Kind::Name, length),
            },
        };
        let bytes = &rest[..length];
        let mut text = match (kind, str::from_utf8(bytes)) {
            (Kind::String | Kind::Character, _) => "",
            (_, Ok(text)) if length > 0 => text,
            _ => return fail(loc, format!("stray `{}` in the program", rest[..length.max(1)].escape_ascii())),
        };
        if kind == Kind::Punctuator {
            text = undigraph(text);
        } else if let Some(keyword) = keyword(text).filter(|_| !options.free_words.contains(&text)) {
            (kind, text) = (Kind::Keyword, keyword);
        }
        self.tokens.push(Token { kind, text, bytes, loc, mode: self.mode });
        self.at += length;
        Ok(())
    }

    fn directive(&mut self, line: &'a [u8]) -> Result<()> {
        if line.trim_ascii_start().starts_with(b"pragma") {
            return str::from_utf8(line).map_or(Ok(()), |line| self.pragma(line));
        }
        let mut lexer = Lexer { text: line.trim_ascii_start(), ..Lexer::default() };
        // What follows an error is of no interest.
        if !lexer.text.starts_with(b"#") {
            lexer.run(&Options::default()).ok();
        }
        let words = &lexer.tokens[usize::from(lexer.tokens.first().is_some_and(|word| word.text == "line"))..];
        let Some((first, rest)) = words.split_first() else { return Ok(()) };
        match first.text.parse::<u32>() {
            Ok(number) => self.line = number.wrapping_sub(1),
            Err(_) if matches!(first.text, "ident" | "define" | "undef") => return Ok(()),
            Err(_) => return fail(self.loc(), format!("`#{}` in text that should be preprocessed", first.text)),
        }
        if let Some(name) = rest.first().filter(|name| name.kind == Kind::String) {
            let name = quoted::units(name.bytes, 1, self.loc())?;
            let name: Vec<u8> = name.into_iter().map(|unit| unit as u8).collect();
            self.file = self.files.insert_full(shown(&name)).0 as u32;
            self.mode.system_header = rest.iter().any(|flag| flag.text == "3");
        }
        Ok(())
    }

    fn pragma(&mut self, line: &'a str) -> Result<()> {
        let separates = |letter: char| letter.is_whitespace() || "(),".contains(letter);
        let words: Vec<&str> = line.split(separates).filter(|word| !word.is_empty()).skip(1).collect();
        match words[..] {
            ["pack"] => self.mode.pack = 0,
            ["pack", "pop"] => self.mode.pack = self.packs.pop().unwrap_or(0),
            ["pack", "push"] => self.packs.push(self.mode.pack),
            ["pack", size] | ["pack", "push", size] if matches!(size, "0" | "1" | "2" | "4" | "8" | "16") => {
                self.packs.extend((words.len() == 3).then_some(self.mode.pack));
                self.mode.pack = size.parse().unwrap_or(0);
            }
            ["GCC", "visibility", "push", name] => {
                self.visibilities.push(std::mem::replace(&mut self.mode.visibility, visibility_named(name)));
            }
            ["GCC", "visibility", "pop"] => self.mode.visibility = self.visibilities.pop().flatten(),
            ["weak", name] if !name.contains('=') => self.weak.push(name),
            ["pack" | "weak" | "redefine_extname" | "scalar_storage_order", ..] => {
                return Err(Problem::unsupported(self.loc(), format!("`#{}`", line.trim())));
            }
            _ => {}
        }
        Ok(())
    }
}

pub fn visibility_named(name: &str) -> Option<Visibility> {
    match name {
        "default" => Some(Visibility::Default),
        "hidden" | "internal" => Some(Visibility::Hidden),
        "protected" => Some(Visibility::Protected),
        _ => None,
    }
}

fn line_length(text: &[u8]) -> usize {
    text.iter().position(|&byte| byte == b'\n').unwrap_or(text.len())
}

fn quoted(text: &[u8], prefix: usize, loc: Loc) -> Result<(Kind, usize)> {
    let quote = text[prefix];
    let mut at = prefix + 1;
    loop {
        match text[at..] {
            [b'\\', escaped, ..] if escaped != b'\n' => at += 2,
            [] | [b'\n', ..] => return fail(loc, format!("missing closing {}", char::from(quote))),
            [byte, ..] if byte != quote => at += 1,
            _ => return Ok((if quote == b'"' { Kind::String } else { Kind::Character }, at + 1)),
        }
    }
}

fn number_length(text: &[u8]) -> usize {
    let mut at = 0;
    loop {
        match text[at..] {
            [b'e' | b'E' | b'p' | b'P', b'+' | b'-', ..] => at += 2,
            [b'0'..=b'9' | b'a'..=b'z' | b'A'..=b'Z' | b'.' | b'_', ..] => at += 1,
            _ => return at,
        }
    }
}

fn name_length(text: &[u8]) -> usize {
    let mut at = 0;
    while let [b'a'..=b'z' | b'A'..=b'Z' | b'0'..=b'9' | b'_' | b'$' | 0x80.., ..] | [b'\\', b'u' | b'U', ..] =
        text[at..]
    {
        at += 1;
    }
    at
}

fn punctuator_length(text: &[u8]) -> usize {
    match text {
        [b'<', b'<', b'=', ..] | [b'>', b'>', b'=', ..] | [b'.', b'.', b'.', ..] => 3,
        [b'=' | b'!' | b'<' | b'>' | b'+' | b'-' | b'*' | b'/' | b'%' | b'&' | b'|' | b'^', b'=', ..] => 2,
        [first @ (b'+' | b'-' | b'&' | b'|' | b'<' | b'>'), second, ..] if first == second => 2,
        [b'-' | b':' | b'%', b'>', ..] | [b'<', b':' | b'%', ..] => 2,
        [first, ..] => usize::from(b"()[]{},;:?.~=!<>+-*/%&|^".contains(first)),
        [] => 0,
    }
}

fn undigraph(text: &str) -> &str {
    match text {
        "<:" => "[",
        ":>" => "]",
        "<%" => "{",
        "%>" => "}",
        _ => text,
    }
}

/// The standard spelling of a keyword.
fn keyword(word: &str) -> Option<&str> {
    Some(match word {
        "auto" | "break" | "case" | "char" | "const" | "continue" | "default" | "do" | "double" | "else" | "enum"
        | "extern" | "float" | "for" | "goto" | "if" | "inline" | "int" | "long" | "register" | "restrict"
        | "return" | "short" | "signed" | "sizeof" | "static" | "struct" | "switch" | "typedef" | "union"
        | "unsigned" | "void" | "volatile" | "while" | "asm" | "typeof" => word,
        _ if !word.starts_with('_') => return None,
        "_Alignas" | "_Alignof" | "_Atomic" | "_Bool" | "_Complex" | "_Generic" | "_Noreturn" | "_Static_assert"
        | "_Thread_local" | "__attribute__" | "__auto_type" | "__extension__" | "__int128" | "__label__"
        | "__real__" | "__imag__" => word,
        "__alignof" | "__alignof__" => "_Alignof",
        "__real" => "__real__",
        "__imag" => "__imag__",
        "__asm" | "__asm__" => "asm",
        "__attribute" => "__attribute__",
        "__complex" | "__complex__" => "_Complex",
        "__const" | "__const__" => "const",
        "__inline" | "__inline__" => "inline",
        "__restrict" | "__restrict__" => "restrict",
        "__signed" | "__signed__" => "signed",
        "__thread" => "_Thread_local",
        "__typeof" | "__typeof__" => "typeof",
        "__volatile" | "__volatile__" => "volatile",
        _ => return None,
    })
}
