//! Primary expressions, and the postfix operators after them.

use super::Parser;
use super::scope::Entity;
use crate::front::c::ast::{BinaryOp, Definition, Expr, ExprKind, GlobalId};
use crate::front::c::problem::{Result, fail};
use crate::front::c::token::Kind;
use crate::front::c::types::{Length, Type};
use crate::front::c::{data, literal, operator};
use crate::ir::{Data, Loc};

impl Parser<'_> {
    pub fn primary(&mut self) -> Result<Expr> {
        match self.peek().kind {
            Kind::Number => literal::number(self.advance()),
            Kind::Character => literal::character(self.advance(), &self.plain_char()),
            Kind::String => self.string(),
            Kind::Name => self.identifier(),
            _ if self.eat("_Generic") => self.parenthesized(Self::generic_selection),
            _ if self.is("(") && self.ahead(1).text == "{" => self.parenthesized(Self::statement_expression),
            _ if self.is("(") => self.parenthesized(Self::expression),
            _ => self.expected("an expression"),
        }
    }

    pub fn postfix(&mut self, mut expr: Expr) -> Result<Expr> {
        while let text @ ("[" | "(" | "." | "->" | "++" | "--") = self.peek().text {
            let loc = self.chain()?;
            expr = match text {
                "[" => {
                    let (base, index) = (self.value(expr)?, self.operand(Self::expression)?);
                    self.expect("]")?;
                    operator::dereference(operator::binary(BinaryOp::Add, base, index, loc)?, loc)?
                }
                "(" => {
                    let (callee, arguments) = (self.value(expr)?, self.arguments()?);
                    self.call(callee, arguments)?
                }
                "." | "->" => {
                    let record = if text == "." { expr } else { operator::dereference(self.value(expr)?, loc)? };
                    let (loc, name) = (self.loc(), self.name()?);
                    self.member_of(record, name, loc)?
                }
                _ => self.increment(text, expr, true, loc)?,
            };
        }
        Ok(expr)
    }

    /// After `(`: `assignment,* ")"`
    pub fn arguments(&mut self) -> Result<Vec<Expr>> {
        let mut arguments = Vec::new();
        while !self.is(")") && (arguments.is_empty() || self.eat(",")) {
            arguments.push(self.operand(Self::assignment)?);
        }
        self.expect(")")?;
        Ok(arguments)
    }

    pub fn global(&self, id: GlobalId, loc: Loc) -> Expr {
        Expr::new(ExprKind::Global(id), self.unit.globals[id].ty.clone(), loc)
    }

    fn identifier(&mut self) -> Result<Expr> {
        let (loc, name) = (self.loc(), self.name()?);
        let is_alloca = |parser: &Self, id: GlobalId| name == "alloca" && !parser.unit.globals[id].internal;
        match self.find(name) {
            Some(&Entity::Local(local)) => Ok(self.local(local, loc)),
            Some(&Entity::Global(id)) if self.is("(") && is_alloca(self, id) => self.builtin(name, loc),
            Some(&Entity::Global(id)) => Ok(self.global(id, loc)),
            Some(Entity::Enumerator(value, ty)) => Ok(Expr::int(*value, ty.clone(), loc)),
            Some(Entity::Typedef(_)) => fail(loc, format!("expected an expression, found the type `{name}`")),
            None if matches!(name, "__func__" | "__FUNCTION__" | "__PRETTY_FUNCTION__") => {
                let units = self.function.name.bytes().map(u32::from).collect();
                Ok(self.string_of(units, self.plain_char(), loc))
            }
            None if !self.is("(") => fail(loc, format!("`{name}` is not declared")),
            None => self.undeclared_function(name, loc),
        }
    }

    fn string(&mut self) -> Result<Expr> {
        let loc = self.loc();
        let count = self.tokens[self.at..].iter().take_while(|token| token.kind == Kind::String).count();
        let pieces = &self.tokens[self.at..self.at + count];
        self.at += count;
        let element = pieces.iter().find_map(literal::wide_type).unwrap_or_else(|| self.plain_char());
        let mut units = Vec::new();
        for piece in pieces {
            units.extend(literal::units(piece, element.size())?);
        }
        Ok(self.string_of(units, element, loc))
    }

    fn string_of(&mut self, units: Vec<u32>, element: Type, loc: Loc) -> Expr {
        let width = element.size();
        let ty = element.array(Length::Fixed(units.len() as u64 + 1));
        let bytes = units.iter().flat_map(|unit| unit.to_le_bytes().into_iter().take(width as usize)).collect();
        let id = *self.strings.entry((width, bytes)).or_insert_with_key(|(_, bytes)| {
            let id = self.unit.add_private("string", ty.clone(), loc);
            let data = Data { bytes: bytes.clone(), read_only: true, ..data::zeroed(&ty) };
            (self.unit.globals[id].definition, self.unit.globals[id].literal) = (Definition::Data(data), true);
            id
        });
        Expr::new(ExprKind::Global(id), ty, loc)
    }

    pub fn compound_literal(&mut self, ty: Type, loc: Loc) -> Result<Expr> {
        if self.function.ty.is_none() || self.in_static_initializer {
            let id = self.unit.add_private("literal", ty, loc);
            self.unit.globals[id].literal = true;
            self.define_object(id, false)?;
            return self.unit.globals[id].problem.clone().map_or_else(|| Ok(self.global(id, loc)), Err);
        }
        let (ty, items) = self.automatic_initializer(&ty)?;
        Ok(Expr::new(ExprKind::Literal(self.unit.add_local(None, ty.clone()), items), ty, loc))
    }

    /// `assignment ("," (type-name | "default") ":" assignment)*`
    fn generic_selection(&mut self) -> Result<Expr> {
        let Expr { ty, loc, .. } = self.operand(Self::assignment)?;
        let (mut chosen, mut default) = (None, None);
        while self.eat(",") {
            let association = if self.eat("default") { None } else { Some(self.type_name()?) };
            self.expect(":")?;
            let expr = self.assignment()?;
            match association {
                None => default = Some(expr),
                Some(association) if association.is_compatible(&ty.unqualified()) => chosen = chosen.or(Some(expr)),
                Some(_) => {}
            }
        }
        chosen.or(default).map_or_else(|| fail(loc, format!("this `_Generic` has no case for `{ty}`")), Ok)
    }
}
