//! GNU attributes and asm labels. Those that are only hints or checks are skipped.

use super::Parser;
use crate::front::c::literal;
use crate::front::c::problem::{Problem, Result, fail, shown};
use crate::front::c::token::{Kind, visibility_named};
use crate::front::c::types::{Exotic, Rank, Type};
use crate::ir::{Inlining, Loc, Visibility};

const LARGEST_ALIGNMENT: i128 = 1 << 28;

#[derive(Clone, Default)]
pub struct Attributes<'a> {
    /// 0 if none is asked for.
    pub align: u64,
    pub packed: bool,
    pub inlining: Option<Inlining>,
    pub gnu_inline: bool,
    pub noreturn: bool,
    pub returns_twice: bool,
    pub weak: bool,
    pub used: bool,
    pub transparent: bool,
    pub visibility: Option<Visibility>,
    pub asm_label: Option<String>,
    /// An attribute that changes the program's meaning in a way that loopsat cannot follow.
    pub problem: Option<Problem>,
    mode: Option<&'a str>,
    vector_size: Option<u16>,
}

fn undecorated(word: &str) -> &str {
    word.strip_prefix("__").and_then(|word| word.strip_suffix("__")).unwrap_or(word)
}

impl Attributes<'_> {
    /// Applies `mode` and `vector_size`.
    pub fn adjust(&self, ty: Type, loc: Loc) -> Result<Type> {
        let integer = |rank| Type::int(rank, ty.is_signed());
        let adjusted = match (self.vector_size, self.mode) {
            _ if !ty.is_arithmetic() => return Ok(ty),
            (None, None) => return Ok(ty),
            (Some(size), _) => Type::exotic(Exotic { name: Exotic::VECTOR, size, align: size.min(16) }),
            (_, Some("QI" | "byte")) => integer(Rank::Char),
            (_, Some("HI")) => integer(Rank::Short),
            (_, Some("SI")) => integer(Rank::Int),
            (_, Some("DI" | "word" | "pointer" | "unwind_word")) => integer(Rank::Long),
            (_, Some("TI")) => integer(Rank::Int128),
            (_, Some("SF")) => Type::FLOAT,
            (_, Some("DF")) => Type::DOUBLE,
            (_, Some("XF")) => Type::exotic(Exotic::LONG_DOUBLE),
            (_, Some("TF")) => Type::exotic(Exotic::FLOAT128),
            (_, Some("TC" | "XC")) => Type::complex(&Type::exotic(Exotic::FLOAT128)),
            (_, Some(mode)) => return Err(Problem::unsupported(loc, format!("the machine mode `{mode}`"))),
        };
        Ok(adjusted.qualified(ty.qualifiers))
    }
}

impl<'a> Parser<'a> {
    pub fn at_attribute(&self) -> bool {
        self.is("__attribute__") || (self.is("[") && self.ahead(1).text == "[")
    }

    /// `("__attribute__" "((" attribute,* "))" | "[[" attribute,* "]]")*`
    pub fn attributes(&mut self, found: &mut Attributes<'a>) -> Result<()> {
        while self.at_attribute() {
            let (open, close) = if self.eat("__attribute__") { ("(", ")") } else { ("[", "]") };
            self.expect(open)?;
            self.expect(open)?;
            while !self.eat(close) {
                if !self.eat(",") && !self.eat(":") {
                    self.attribute(found)?;
                }
            }
            self.expect(close)?;
        }
        Ok(())
    }

    pub fn skip_attributes(&mut self) -> Result<()> {
        self.attributes(&mut Attributes::default())
    }

    fn attribute(&mut self, found: &mut Attributes<'a>) -> Result<()> {
        if !matches!(self.peek().kind, Kind::Name | Kind::Keyword) {
            return self.expected("an attribute");
        }
        let token = self.advance();
        match undecorated(token.text) {
            "aligned" if self.is("(") => found.align = found.align.max(self.parenthesized(Self::alignment)?),
            "aligned" => found.align = found.align.max(16),
            "packed" => found.packed = true,
            "noinline" | "noipa" => found.inlining = Some(Inlining::Never),
            "always_inline" => found.inlining = Some(Inlining::Always),
            "gnu_inline" => found.gnu_inline = true,
            "noreturn" => found.noreturn = true,
            "returns_twice" => found.returns_twice = true,
            "weak" => found.weak = true,
            "used" => found.used = true,
            "transparent_union" => found.transparent = true,
            "mode" => found.mode = Some(undecorated(self.parenthesized(Self::name)?)),
            "vector_size" => found.vector_size = Some(self.parenthesized(Self::alignment)?.clamp(1, 1 << 15) as u16),
            "visibility" => match visibility_named(&self.parenthesized(Self::text)?) {
                None => return fail(token.loc, "a visibility is default, hidden, internal or protected"),
                visibility => found.visibility = visibility,
            },
            // These act without anything referring to what they mark.
            name @ ("constructor" | "destructor" | "alias" | "ifunc" | "symver") => {
                found.used = true;
                found.problem = Some(Problem::unsupported(token.loc, format!("the attribute `{name}`")));
            }
            name @ ("cleanup"
            | "section"
            | "weakref"
            | "naked"
            | "interrupt"
            | "ms_abi"
            | "ms_struct"
            | "scalar_storage_order"
            | "common") => {
                found.problem = Some(Problem::unsupported(token.loc, format!("the attribute `{name}`")));
            }
            _ => {}
        }
        if self.is("(") { self.skip_group() } else { Ok(()) }
    }

    /// A constant that is 0 or a power of two.
    pub fn alignment(&mut self) -> Result<u64> {
        let loc = self.loc();
        match self.integer_constant()? {
            align @ 0..=LARGEST_ALIGNMENT if align.count_ones() <= 1 => Ok(align as u64),
            _ => fail(loc, format!("this must be a power of two, up to {LARGEST_ALIGNMENT}")),
        }
    }

    /// What may follow a declarator: `("asm" "(" string ")")? attributes`
    pub fn label_and_attributes(&mut self, found: &mut Attributes<'a>) -> Result<()> {
        self.attributes(found)?;
        if self.eat("asm") {
            let loc = self.loc();
            let label = self.parenthesized(Self::text)?;
            if label.is_empty() || label.contains('\0') {
                return fail(loc, "this is not a valid name for a symbol");
            }
            found.asm_label = Some(label);
        }
        self.attributes(found)
    }

    /// Adjacent string literals that are meant for the compiler.
    pub fn text(&mut self) -> Result<String> {
        if self.peek().kind != Kind::String {
            return self.expected("a string");
        }
        let mut bytes = Vec::new();
        while self.peek().kind == Kind::String {
            bytes.extend(literal::units(self.advance(), 1)?.into_iter().map(|unit| unit as u8));
        }
        Ok(shown(&bytes))
    }
}
