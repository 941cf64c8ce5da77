//! Declarators: the pointers, arrays and parameter lists around a declared name.

use super::Parser;
use super::attribute::Attributes;
use super::scope::{Entity, Scope};
use super::specifier::Specifiers;
use crate::front::c::ast::{Expr, LocalId};
use crate::front::c::operator::convert;
use crate::front::c::problem::{Result, fail};
use crate::front::c::token;
use crate::front::c::types::{Kind, LARGEST_OBJECT, Length, Qualifiers, Signature, Type};
use crate::ir::Loc;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Naming {
    Required,
    Optional,
}

pub struct Declarator<'a> {
    pub name: Option<&'a str>,
    pub loc: Loc,
    pub ty: Type,
    /// Its own and those of its specifiers.
    pub attributes: Attributes<'a>,
    /// The list next to the name, which a function's body would see.
    pub parameters: Option<Parameters<'a>>,
    /// Those between the brackets next to the name, which a parameter's pointer takes.
    decayed_qualifiers: Qualifiers,
}

#[derive(Default)]
pub struct Parameters<'a> {
    pub locals: Vec<LocalId>,
    pub scope: Scope<'a>,
    /// Evaluates the lengths of their variable-length arrays.
    pub lengths: Vec<Expr>,
    /// The list of an old-style definition.
    pub names: Vec<&'a str>,
    variadic: bool,
    prototyped: bool,
}

/// One step from the base type toward the declared one.
enum Step<'a> {
    Pointer(Qualifiers),
    Array(Length, Qualifiers),
    Function(Box<Parameters<'a>>),
}

impl<'a> Parser<'a> {
    pub fn declarator(&mut self, specifiers: &Specifiers<'a>, naming: Naming) -> Result<Declarator<'a>> {
        let mut found = Declarator {
            name: None,
            loc: self.loc(),
            ty: Type::VOID,
            attributes: specifiers.attributes.clone(),
            parameters: None,
            decayed_qualifiers: Qualifiers::NONE,
        };
        let steps = self.steps(&mut found, naming)?;
        self.check_nesting(steps.len())?;
        self.label_and_attributes(&mut found.attributes)?;
        let mut ty = found.attributes.adjust(specifiers.ty.clone(), found.loc)?;
        for step in steps.into_iter().rev() {
            (found.parameters, found.decayed_qualifiers) = (None, Qualifiers::NONE);
            ty = match step {
                Step::Pointer(qualifiers) => ty.pointer().qualified(qualifiers),
                Step::Array(length, qualifiers) => {
                    found.decayed_qualifiers = qualifiers;
                    array_of(ty, length, found.loc)?
                }
                Step::Function(_) if ty.is_array() || ty.is_function() => {
                    return fail(found.loc, "a function cannot return an array or a function");
                }
                Step::Function(parameters) => {
                    let params = parameters.locals.iter().map(|&local| self.unit.locals[local].ty.clone()).collect();
                    let Parameters { variadic, prototyped, .. } = *found.parameters.insert(*parameters);
                    Type::function(Signature { result: ty.unqualified(), params, variadic, prototyped })
                }
            };
        }
        Ok(Declarator { ty, ..found })
    }

    /// `("*" qualifier*)* (name | "(" steps ")")? suffix*`, from the name outward.
    fn steps(&mut self, found: &mut Declarator<'a>, naming: Naming) -> Result<Vec<Step<'a>>> {
        let mut pointers = Vec::new();
        self.attributes(&mut found.attributes)?;
        while self.eat("*") {
            pointers.push(Step::Pointer(self.qualifiers(&mut found.attributes)?));
        }
        let mut steps = Vec::new();
        if self.is("(") && (naming == Naming::Required || !self.at_parameters()?) {
            steps = self.parenthesized(|parser| parser.nested(|parser| parser.steps(found, naming)))?;
        } else if naming == Naming::Required || self.peek().kind == token::Kind::Name {
            (found.loc, found.name) = (self.loc(), Some(self.name()?));
        }
        loop {
            if self.is("(") {
                steps.push(Step::Function(Box::new(self.parenthesized(|parser| parser.nested(Self::parameters))?)));
            } else if !self.at_attribute() && self.eat("[") {
                steps.push(self.dimension()?);
                self.expect("]")?;
            } else {
                steps.extend(pointers.into_iter().rev());
                return Ok(steps);
            }
        }
    }

    fn qualifiers(&mut self, attributes: &mut Attributes<'a>) -> Result<Qualifiers> {
        let mut qualifiers = Qualifiers::NONE;
        loop {
            self.attributes(attributes)?;
            if !self.qualifier(&mut qualifiers) {
                return Ok(qualifiers);
            }
        }
    }

    /// Whether the `(` ahead opens a parameter list, and not an inner declarator.
    fn at_parameters(&mut self) -> Result<bool> {
        let start = self.at;
        self.advance();
        while self.eat("__attribute__") {
            self.skip_group()?;
        }
        let answer = self.is(")") || self.is("...") || self.starts_type(self.peek());
        self.at = start;
        Ok(answer)
    }

    fn dimension(&mut self) -> Result<Step<'a>> {
        self.eat("static");
        let qualifiers = self.qualifiers(&mut Attributes::default())?;
        self.eat("static");
        if self.is("]") {
            return Ok(Step::Array(Length::Unknown, qualifiers));
        }
        if self.ahead(1).text == "]" && self.eat("*") {
            return Ok(Step::Array(Length::Variable(self.unit.add_local(None, Type::LONG)), qualifiers));
        }
        let length = self.operand(Self::assignment)?;
        let length = match length.as_int() {
            _ if !length.ty.is_int() => return fail(length.loc, "the length of an array must be an integer"),
            Some(..0) => return fail(length.loc, "the length of an array cannot be negative"),
            Some(length) => Length::Fixed(length.min(u64::MAX.into()) as u64),
            None if self.at_file_scope() => return fail(length.loc, "outside a function, a length must be a constant"),
            None => {
                let (assignment, local) = self.temporary("length", convert(length, &Type::LONG));
                self.lengths.push(assignment);
                Length::Variable(local)
            }
        };
        Ok(Step::Array(length, qualifiers))
    }

    fn parameters(&mut self) -> Result<Parameters<'a>> {
        let mut found = Parameters::default();
        if self.is(")") {
            return Ok(found);
        }
        if !self.starts_type(self.peek()) && matches!(self.ahead(1).text, "," | ")") {
            found.names.push(self.name()?);
            while self.eat(",") {
                found.names.push(self.name()?);
            }
            return Ok(found);
        }
        found.prototyped = true;
        let outer_lengths = self.lengths.len();
        found.scope = self.scoped(|parser| {
            loop {
                found.variadic = parser.eat("...");
                if found.variadic {
                    break;
                }
                let specifiers = parser.specifiers()?;
                if specifiers.ty.is_void() && found.locals.is_empty() && parser.is(")") {
                    break;
                }
                found.locals.push(parser.parameter(&specifiers)?);
                if !parser.eat(",") {
                    break;
                }
            }
            Ok(std::mem::take(parser.scope()))
        })?;
        found.lengths = self.lengths.split_off(outer_lengths);
        Ok(found)
    }

    /// Reads a parameter's declarator, and declares it.
    pub fn parameter(&mut self, specifiers: &Specifiers<'a>) -> Result<LocalId> {
        let Declarator { name, loc, ty, decayed_qualifiers, .. } = self.declarator(specifiers, Naming::Optional)?;
        let ty = match &ty.kind {
            Kind::Void => return fail(loc, "a parameter cannot have the type `void`"),
            Kind::Array(element, _) => Type::clone(element).pointer().qualified(decayed_qualifiers),
            Kind::Function(_) => ty.pointer(),
            _ => ty,
        };
        let local = self.unit.add_local(name, ty);
        name.map_or(Ok(()), |name| self.declare(name, Entity::Local(local), loc))?;
        Ok(local)
    }

    pub fn type_name(&mut self) -> Result<Type> {
        if !self.starts_type(self.peek()) {
            return self.expected("a type");
        }
        let specifiers = self.specifiers()?;
        match self.declarator(&specifiers, Naming::Optional)? {
            Declarator { name: Some(name), loc, .. } => fail(loc, format!("expected `)`, found `{name}`")),
            Declarator { ty, attributes: Attributes { align: 0, .. }, .. } => Ok(ty),
            Declarator { ty, attributes, .. } => Ok(Type { aligned: attributes.align as u32, ..ty }),
        }
    }
}

pub fn array_of(element: Type, length: Length, loc: Loc) -> Result<Type> {
    if !element.is_complete() {
        return fail(loc, format!("an array cannot hold the incomplete type `{element}`"));
    }
    if matches!(length, Length::Fixed(length) if length.saturating_mul(element.size().max(1)) > LARGEST_OBJECT) {
        return fail(loc, "this array is too large");
    }
    Ok(element.array(length))
}
