//! The words that open a declaration: storage class, qualifiers and base type.

use super::Parser;
use super::attribute::Attributes;
use crate::front::c::problem::{Result, fail};
use crate::front::c::token::{Kind, Token};
use crate::front::c::types::{Exotic, Qualifiers, Rank, Type};
use crate::ir::Loc;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Storage {
    #[default]
    Unstated,
    Automatic,
    Static,
    Extern,
    Typedef,
}

pub struct Specifiers<'a> {
    pub ty: Type,
    pub storage: Storage,
    pub inline: bool,
    pub thread_local: bool,
    /// `__auto_type`: the initializer gives the type.
    pub inferred: bool,
    pub attributes: Attributes<'a>,
}

/// In the order in which `arithmetic_type` expects them.
const TYPE_WORDS: [&str; 9] = ["short", "long", "int", "char", "__int128", "float", "double", "_Bool", "void"];

impl<'a> Parser<'a> {
    pub fn starts_type(&self, token: &Token) -> bool {
        const OTHERS: &[&str] = &[
            "signed",
            "unsigned",
            "_Complex",
            "struct",
            "union",
            "enum",
            "typeof",
            "const",
            "volatile",
            "restrict",
            "_Atomic",
            "_Alignas",
            "__attribute__",
            "__auto_type",
            "typedef",
            "static",
            "extern",
            "auto",
            "register",
            "inline",
            "_Noreturn",
            "_Thread_local",
        ];
        match token.kind {
            Kind::Keyword => TYPE_WORDS.contains(&token.text) || OTHERS.contains(&token.text),
            _ => self.typedef_named(token).is_some(),
        }
    }

    pub fn qualifier(&mut self, qualifiers: &mut Qualifiers) -> bool {
        let flag = match self.peek().text {
            _ if self.peek().kind != Kind::Keyword => return false,
            "const" => &mut qualifiers.constant,
            "volatile" => &mut qualifiers.volatile,
            "restrict" => &mut qualifiers.restrict,
            "_Atomic" if self.ahead(1).text != "(" => &mut qualifiers.atomic,
            _ => return false,
        };
        *flag = true;
        self.advance();
        true
    }

    pub fn specifiers(&mut self) -> Result<Specifiers<'a>> {
        self.nested(Self::specifier_list)
    }

    fn specifier_list(&mut self) -> Result<Specifiers<'a>> {
        let loc = self.loc();
        let mut found = Specifiers {
            ty: Type::INT,
            storage: Storage::Unstated,
            inline: false,
            thread_local: false,
            inferred: false,
            attributes: Attributes::default(),
        };
        let (mut qualifiers, mut words, mut named) = (Qualifiers::NONE, Vec::new(), None);
        let (mut signed, mut complex) = (None, false);
        loop {
            self.attributes(&mut found.attributes)?;
            if self.qualifier(&mut qualifiers) {
                continue;
            }
            let token = self.peek();
            if token.kind != Kind::Keyword {
                let untyped = named.is_none() && words.is_empty() && signed.is_none() && !found.inferred;
                let Some(ty) = self.typedef_named(token).filter(|_| untyped) else { break };
                named = Some(ty.clone());
                self.advance();
                continue;
            }
            if !self.starts_type(token) && token.text != "__extension__" {
                break;
            }
            match self.advance().text {
                "typedef" | "static" | "extern" | "auto" | "register" if found.storage != Storage::Unstated => {
                    return fail(token.loc, "a declaration can have only one storage class");
                }
                "typedef" => found.storage = Storage::Typedef,
                "static" => found.storage = Storage::Static,
                "extern" => found.storage = Storage::Extern,
                "auto" | "register" => found.storage = Storage::Automatic,
                "inline" => found.inline = true,
                "_Noreturn" => found.attributes.noreturn = true,
                "_Thread_local" => found.thread_local = true,
                "__auto_type" => found.inferred = true,
                "_Alignas" => found.attributes.align = found.attributes.align.max(self.alignas()?),
                "signed" | "unsigned" => signed = Some(token.text == "signed"),
                "_Complex" => complex = true,
                "struct" | "union" | "enum" | "typeof" | "_Atomic" if named.is_some() => {
                    return fail(token.loc, "a second type in one declaration; is a `;` missing?");
                }
                "struct" | "union" => named = Some(self.record(token.text == "union")?),
                "enum" => named = Some(self.enumeration()?),
                "typeof" => named = Some(self.parenthesized(Self::type_or_expression)?),
                "_Atomic" => (named, qualifiers.atomic) = (Some(self.parenthesized(Self::type_name)?), true),
                word => words.extend(TYPE_WORDS.iter().position(|&known| known == word)),
            }
        }
        let ty = match named {
            Some(ty) if words.is_empty() && signed.is_none() => ty,
            Some(_) => return fail(loc, "a second type in one declaration; is a `;` missing?"),
            None if words.is_empty() && complex => Type::DOUBLE,
            None if words.is_empty() && signed.is_none() && !found.inferred => self.implicit_int(loc)?,
            None => self.arithmetic_type(words, signed, loc)?,
        };
        found.ty = if complex { Type::complex(&ty) } else { ty }.qualified(qualifiers);
        Ok(found)
    }

    fn implicit_int(&mut self, loc: Loc) -> Result<Type> {
        let (token, next) = (self.peek(), self.ahead(1));
        if token.kind == Kind::Name && (next.kind == Kind::Name || next.text == "*" || self.starts_type(next)) {
            return fail(token.loc, format!("`{}` is not a known type", token.text));
        }
        self.warn(loc, "implicit-int", "no type is given, so it is `int`");
        Ok(Type::INT)
    }

    fn arithmetic_type(&self, mut words: Vec<usize>, signed: Option<bool>, loc: Loc) -> Result<Type> {
        words.sort_unstable();
        let words: Vec<&str> = words.into_iter().map(|word| TYPE_WORDS[word]).collect();
        let integer = |rank| Type::int(rank, signed.unwrap_or(true));
        Ok(match (&words[..], signed) {
            (["char"], None) => self.plain_char(),
            (["char"], _) => integer(Rank::Char),
            (["short"] | ["short", "int"], _) => integer(Rank::Short),
            ([] | ["int"], _) => integer(Rank::Int),
            (["long"] | ["long", "int"], _) => integer(Rank::Long),
            (["long", "long"] | ["long", "long", "int"], _) => integer(Rank::LongLong),
            (["__int128"], _) => integer(Rank::Int128),
            (["float"], None) => Type::FLOAT,
            (["double"], None) => Type::DOUBLE,
            (["long", "double"], None) => Type::exotic(Exotic::LONG_DOUBLE),
            (["_Bool"], None) => Type::BOOL,
            (["void"], None) => Type::VOID,
            _ => return fail(loc, "these words do not make a type"),
        })
    }

    fn alignas(&mut self) -> Result<u64> {
        self.parenthesized(|parser| match parser.starts_type(parser.peek()) {
            true => Ok(parser.type_name()?.align()),
            false => parser.alignment(),
        })
    }

    fn type_or_expression(&mut self) -> Result<Type> {
        if self.starts_type(self.peek()) { self.type_name() } else { Ok(self.expression()?.ty) }
    }
}
