//! Expressions, from the comma down to the prefix operators. A rule gives a place where the text names one.

use super::Parser;
use crate::front::c::ast::{BinaryOp, Comparison, Expr, ExprKind, Item};
use crate::front::c::operator::{self, convert};
use crate::front::c::problem::{Problem, Result, fail};
use crate::front::c::token::Kind;
use crate::front::c::types::Type;
use crate::ir::Loc;

#[derive(Clone, Copy)]
enum Infix {
    Binary(BinaryOp),
    Compare(Comparison),
    /// Holds the value of the left operand that decides the result.
    Logical(bool),
}

/// An operator, and how tightly it binds.
fn infix(text: &str) -> Option<(Infix, u8)> {
    use Infix::*;
    Some(match text {
        "||" => (Logical(true), 1),
        "&&" => (Logical(false), 2),
        "|" => (Binary(BinaryOp::Or), 3),
        "^" => (Binary(BinaryOp::Xor), 4),
        "&" => (Binary(BinaryOp::And), 5),
        "==" => (Compare(Comparison::Eq), 6),
        "!=" => (Compare(Comparison::Ne), 6),
        "<" => (Compare(Comparison::Lt), 7),
        "<=" => (Compare(Comparison::Le), 7),
        ">" => (Compare(Comparison::Gt), 7),
        ">=" => (Compare(Comparison::Ge), 7),
        "<<" => (Binary(BinaryOp::Shl), 8),
        ">>" => (Binary(BinaryOp::Shr), 8),
        "+" => (Binary(BinaryOp::Add), 9),
        "-" => (Binary(BinaryOp::Sub), 9),
        "*" => (Binary(BinaryOp::Mul), 10),
        "/" => (Binary(BinaryOp::Div), 10),
        "%" => (Binary(BinaryOp::Rem), 10),
        _ => return None,
    })
}

impl Parser<'_> {
    /// `assignment ("," assignment)*`
    pub fn expression(&mut self) -> Result<Expr> {
        self.counted(|parser| {
            let mut expr = parser.assignment()?;
            while parser.is(",") {
                parser.chain()?;
                expr = parser.value(expr)?.then(parser.operand(Self::assignment)?);
            }
            Ok(expr)
        })
    }

    pub fn integer_constant(&mut self) -> Result<i128> {
        let expr = self.counted(|parser| parser.nested(|parser| parser.operand(Self::conditional)))?;
        match expr.kind {
            ExprKind::Int(value) if expr.ty.is_int() => Ok(value),
            ExprKind::Unsupported(construct) => Err(Problem::unsupported(expr.loc, construct)),
            _ => fail(expr.loc, "this must be an integer constant"),
        }
    }

    /// `conditional (("=" | "+=" | ...) assignment)?`
    pub fn assignment(&mut self) -> Result<Expr> {
        self.counted(|parser| {
            parser.nested(|parser| {
                let (target, loc) = (parser.conditional()?, parser.loc());
                if parser.eat("=") {
                    let value = parser.operand(Self::assignment)?;
                    return parser.assign(target, value, loc);
                }
                let Some((Infix::Binary(op), _)) = parser.peek().text.strip_suffix('=').and_then(infix) else {
                    return Ok(target);
                };
                parser.advance();
                let operand = parser.operand(Self::assignment)?;
                parser.update(op, target, operand, false, loc)
            })
        })
    }

    /// `binary ("?" expression? ":" conditional)?`
    fn conditional(&mut self) -> Result<Expr> {
        let (test, loc) = (self.binary(1)?, self.loc());
        if !self.eat("?") {
            return Ok(test);
        }
        let test = self.value(test)?;
        let then = if self.is(":") { None } else { Some(self.operand(Self::expression)?) };
        self.expect(":")?;
        let otherwise = self.nested(|parser| parser.operand(Self::conditional))?;
        match (then, test.as_int()) {
            (Some(then), _) => operator::conditional(test, then, otherwise, loc),
            (None, Some(value)) => operator::conditional(Expr::int(value, test.ty.clone(), loc), test, otherwise, loc),
            (None, None) => {
                let (assignment, local) = self.temporary("tested", test);
                operator::conditional(assignment, self.read(local, loc), otherwise, loc)
            }
        }
    }

    /// Climbs through the operators that bind at least as tightly as `least`.
    fn binary(&mut self, least: u8) -> Result<Expr> {
        let mut left = self.unary()?;
        while let Some((infix, strength)) = infix(self.peek().text).filter(|&(_, strength)| strength >= least) {
            let loc = self.chain()?;
            let (first, second) = (self.value(left)?, self.operand(|parser| parser.binary(strength + 1))?);
            left = match infix {
                Infix::Binary(op) => operator::binary(op, first, second, loc),
                Infix::Compare(comparison) => operator::compare(comparison, first, second, loc),
                Infix::Logical(decisive) => operator::logical(decisive, first, second, loc),
            }?;
        }
        Ok(left)
    }

    fn inner_unary(&mut self) -> Result<Expr> {
        self.nested(Self::unary)
    }

    fn at_type_name(&self) -> bool {
        self.is("(") && self.starts_type(self.ahead(1))
    }

    /// A cast, a prefix operator with its operand, or a postfix expression.
    fn unary(&mut self) -> Result<Expr> {
        if self.at_type_name() {
            return self.with_lengths(Self::cast_or_literal);
        }
        let (token, loc) = (self.peek(), self.loc());
        let is_prefix = match token.kind {
            Kind::Punctuator => matches!(token.text, "+" | "-" | "~" | "!" | "*" | "&" | "&&" | "++" | "--"),
            Kind::Keyword => matches!(token.text, "sizeof" | "_Alignof" | "__extension__" | "__real__" | "__imag__"),
            _ => false,
        };
        if !is_prefix {
            let primary = self.primary()?;
            return self.postfix(primary);
        }
        match self.advance().text {
            "+" | "-" | "~" => operator::unary(token.text, self.operand(Self::inner_unary)?, loc),
            "!" => operator::not(self.operand(Self::inner_unary)?, loc),
            "*" => operator::dereference(self.operand(Self::inner_unary)?, loc),
            "&" => self.inner_unary().and_then(|place| self.address_of(place, loc)),
            "&&" => self.label_address(loc),
            "++" | "--" => self.inner_unary().and_then(|target| self.increment(token.text, target, false, loc)),
            "sizeof" => self.with_lengths(|parser| parser.size_of(loc)),
            "_Alignof" => self.align_of(loc),
            "__extension__" => self.inner_unary(),
            _ => Err(Problem::unsupported(loc, "`_Complex` arithmetic")),
        }
    }

    pub fn increment(&mut self, sign: &str, target: Expr, yields_old: bool, loc: Loc) -> Result<Expr> {
        let op = if sign == "++" { BinaryOp::Add } else { BinaryOp::Sub };
        self.update(op, target, Expr::int(1, Type::INT, loc), yields_old, loc)
    }

    /// Runs a rule that reads a type name, and evaluates the lengths of its arrays first.
    pub fn with_lengths(&mut self, rule: impl FnOnce(&mut Self) -> Result<Expr>) -> Result<Expr> {
        let outer = self.lengths.len();
        let mut expr = rule(self)?;
        while self.lengths.len() > outer
            && let Some(length) = self.lengths.pop()
        {
            expr = length.then(self.value(expr)?);
        }
        Ok(expr)
    }

    fn cast_or_literal(&mut self) -> Result<Expr> {
        let (loc, ty) = (self.loc(), self.parenthesized(Self::type_name)?);
        if self.is("{") {
            let literal = self.compound_literal(ty, loc)?;
            return self.postfix(literal);
        }
        let value = self.operand(Self::inner_unary)?;
        if ty.is_void() || (operator::is_convertible(&value.ty, &ty) && !ty.is_array() && !ty.is_function()) {
            return Ok(convert(value, &ty));
        }
        let members = ty.as_record().filter(|record| record.is_union).map(|record| &self.records[record.index].list);
        if members.is_some_and(|members| members.iter().any(|member| member.ty.is_like(&value.ty))) {
            let local = self.unit.add_local(None, ty.clone());
            let items = vec![Item { offset: 0, bits: None, value }];
            return self.value(Expr::new(ExprKind::Literal(local, items), ty, loc));
        }
        fail(loc, format!("`{}` cannot be cast to `{ty}`", value.ty))
    }

    /// The operand of `sizeof` or `_Alignof`: its type, and the expression if it is one.
    fn measured(&mut self) -> Result<(Type, Option<Expr>)> {
        let expr = if self.at_type_name() {
            let (loc, ty) = (self.loc(), self.parenthesized(Self::type_name)?);
            if !self.is("{") {
                return Ok((ty, None));
            }
            self.compound_literal(ty, loc).and_then(|literal| self.postfix(literal))?
        } else {
            self.inner_unary()?
        };
        Ok((expr.ty.clone(), Some(expr)))
    }

    fn size_of(&mut self, loc: Loc) -> Result<Expr> {
        let outer = self.lengths.len();
        let (ty, expr) = self.measured()?;
        let size = convert(operator::size_of(&ty, loc)?, &Type::ULONG);
        match expr {
            Some(Expr { kind: ExprKind::Member(_, _, Some(_)), .. }) => fail(loc, "a bit-field has no size in bytes"),
            Some(array) if ty.is_variable() => Ok(self.value(array)?.then(size)),
            _ if ty.is_variable() => Ok(size),
            _ => {
                self.lengths.truncate(outer);
                Ok(size)
            }
        }
    }

    fn align_of(&mut self, loc: Loc) -> Result<Expr> {
        let (ty, expr) = self.measured()?;
        let align = match expr.map(|expr| expr.kind) {
            Some(ExprKind::Local(local)) => self.unit.locals[local].align,
            Some(ExprKind::Global(global)) => self.unit.globals[global].align.max(ty.align()),
            Some(ExprKind::Member(record, offset, _)) => {
                let members = record.ty.as_record().map_or(&[][..], |record| &self.records[record.index].list);
                let member = members.iter().find(|member| member.offset == offset && member.ty.is_like(&ty));
                member.map_or(ty.align(), |member| member.align)
            }
            _ => ty.align(),
        };
        Ok(Expr::int(align.into(), Type::ULONG, loc))
    }

    fn label_address(&mut self, loc: Loc) -> Result<Expr> {
        if self.function.ty.is_none() {
            return fail(loc, "the address of a label can be taken only inside its function");
        }
        let label = self.label_use()?;
        let addressed = &mut self.function.body.addressed;
        let position = addressed.iter().position(|&known| known == label).unwrap_or_else(|| {
            addressed.push(label);
            addressed.len() - 1
        });
        Ok(Expr::int(position as i128 + 1, Type::VOID.pointer(), loc))
    }
}
