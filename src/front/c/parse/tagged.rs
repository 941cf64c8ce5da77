//! Structs, unions and enumerations.

use std::cell::OnceCell;
use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::Parser;
use super::attribute::Attributes;
use super::declarator::Naming;
use super::scope::Entity;
use super::specifier::Specifiers;
use crate::front::c::layout::{self, Bits, Member};
use crate::front::c::problem::{Problem, Result, fail};
use crate::front::c::types::{Int, Kind, Length, Rank, Record, Type};
use crate::ir::Loc;

#[derive(Default)]
pub struct Members<'a> {
    /// Without unnamed bit-fields.
    pub list: Vec<Member<'a>>,
    /// The position of the member that has a name, or of the anonymous one that holds it.
    pub positions: FxHashMap<&'a str, usize>,
    /// A parameter of this union takes any of its members.
    pub transparent: bool,
}

impl<'a> Parser<'a> {
    fn new_record(&mut self, tag: Option<&str>, is_union: bool) -> Rc<Record> {
        self.records.push(Members::default());
        let index = self.records.len() - 1;
        Rc::new(Record { index, tag: tag.map(str::to_owned), is_union, layout: OnceCell::new() })
    }

    pub fn va_list_record(&mut self) -> Type {
        let record = self.new_record(Some("__va_list_tag"), false);
        let address = Type::VOID.pointer();
        let mut members = [Type::UINT, Type::UINT, address.clone(), address].map(|ty| Member {
            name: None,
            ty,
            offset: 0,
            bits: None,
            align: 0,
            packed: false,
        });
        record.layout.get_or_init(|| layout::place(&mut members, false, 0, 0).expect("it is small"));
        self.records[record.index].list = members.into();
        Type::of(Kind::Record(record))
    }

    /// The type that `tag` already names. A definition, or a tag alone, looks only in the innermost scope.
    fn tagged(&mut self, tag: Option<&str>) -> Option<Type> {
        if self.is("{") || self.is(";") { self.scope().tags.get(tag?) } else { self.find_tag(tag?) }.cloned()
    }

    /// After `struct` or `union`: `tag? ("{" member* "}")?`
    pub fn record(&mut self, is_union: bool) -> Result<Type> {
        let mut attributes = Attributes::default();
        self.attributes(&mut attributes)?;
        let (loc, tag) = (self.loc(), self.optional_name());
        let record = match self.tagged(tag).map(|ty| ty.kind) {
            Some(Kind::Record(record)) if record.is_union == is_union => record,
            Some(_) => return fail(loc, "this tag belongs to another kind of type"),
            None => self.new_record(tag, is_union),
        };
        let ty = Type::of(Kind::Record(record.clone()));
        match tag {
            Some(tag) if record.index + 1 == self.records.len() && self.tagged(Some(tag)).is_none() => {
                self.scope().tags.insert(tag, ty.clone());
            }
            None if !self.is("{") => return self.expected("a tag or `{`"),
            _ => {}
        }
        if self.eat("{") {
            self.record_body(&record, attributes, loc)?;
        }
        Ok(ty)
    }

    fn record_body(&mut self, record: &Record, mut attributes: Attributes<'a>, loc: Loc) -> Result<()> {
        let mut list = Vec::new();
        while !self.is("}") {
            self.member_declaration(&mut list)?;
        }
        let pack = self.advance().mode.pack;
        self.attributes(&mut attributes)?;
        if let Some(problem) = attributes.problem {
            return Err(problem);
        }
        list.iter_mut().for_each(|member| member.packed |= attributes.packed);
        if list.iter().rev().skip(1).any(|member| !member.ty.is_complete()) {
            return fail(loc, "only the last member can be an array without a length");
        }
        let Some(layout) = layout::place(&mut list, record.is_union, pack.into(), attributes.align) else {
            return fail(loc, "this type is too large");
        };
        if record.layout.set(layout).is_err() {
            return fail(loc, "this type is already defined");
        }
        list.retain(|member| member.name.is_some() || member.bits.is_none());
        let mut positions = FxHashMap::default();
        for (position, member) in list.iter().enumerate() {
            let inner = member.ty.as_record().filter(|_| member.name.is_none());
            let inner = inner.into_iter().flat_map(|inner| self.records[inner.index].positions.keys().copied());
            if let Some(name) = inner.chain(member.name).find(|name| positions.insert(*name, position).is_some()) {
                return fail(loc, format!("this type has two members named `{name}`"));
            }
        }
        self.records[record.index] = Members { list, positions, transparent: attributes.transparent };
        Ok(())
    }

    fn member_declaration(&mut self, list: &mut Vec<Member<'a>>) -> Result<()> {
        if self.eat(";") || self.static_assertion()? {
            return Ok(());
        }
        if !self.starts_type(self.peek()) && !self.is("__extension__") && self.peek().kind != super::Kind::Name {
            return self.expected("a member or `}`");
        }
        let specifiers = self.specifiers()?;
        if self.eat(";") {
            if specifiers.ty.as_record().is_some_and(|record| record.tag.is_none()) {
                let Specifiers { ty, attributes: Attributes { align, packed, .. }, .. } = specifiers;
                list.push(Member { name: None, ty, offset: 0, bits: None, align, packed });
            }
            return Ok(());
        }
        loop {
            list.push(self.member(&specifiers)?);
            if !self.eat(",") {
                return if self.is("}") { Ok(()) } else { self.expect(";") };
            }
        }
    }

    fn member(&mut self, specifiers: &Specifiers<'a>) -> Result<Member<'a>> {
        let naming = if self.is(":") { Naming::Optional } else { Naming::Required };
        let mut declarator = self.declarator(specifiers, naming)?;
        let (name, ty, loc) = (declarator.name, declarator.ty, declarator.loc);
        let mut bits = None;
        if self.eat(":") {
            let width = self.integer_constant()?;
            let widest = if ty.is_bool() { 1 } else { ty.size() as i128 * 8 };
            if !ty.is_int() || !(i128::from(name.is_some())..=widest).contains(&width) {
                return fail(loc, format!("a bit-field of type `{ty}` cannot be {width} bits wide"));
            }
            bits = Some(Bits { shift: 0, width: width as u8 });
            self.attributes(&mut declarator.attributes)?;
        }
        if ty.is_variable() {
            return Err(Problem::unsupported(loc, "a member of variable length"));
        }
        if !ty.is_complete() && !matches!(ty.kind, Kind::Array(_, Length::Unknown)) {
            return fail(loc, format!("a member cannot have the incomplete type `{ty}`"));
        }
        let Attributes { align, packed, .. } = declarator.attributes;
        Ok(Member { name, ty, offset: 0, bits, align, packed })
    }

    /// The position in `ty` of the member `name`, or of the anonymous member that holds it.
    pub fn member_position(&self, ty: &Type, name: &str, loc: Loc) -> Result<(usize, &Member<'a>)> {
        let Some(record) = ty.as_record() else { return fail(loc, format!("`{ty}` is not a struct or a union")) };
        let members = &self.records[record.index];
        match members.positions.get(name) {
            Some(&position) => Ok((position, &members.list[position])),
            None if ty.is_complete() => fail(loc, format!("`{ty}` has no member `{name}`")),
            None => fail(loc, format!("`{ty}` is not defined here")),
        }
    }

    /// After `enum`: `tag? ("{" (name ("=" constant)?),* "}")?`
    pub fn enumeration(&mut self) -> Result<Type> {
        let mut attributes = Attributes::default();
        self.attributes(&mut attributes)?;
        let (loc, tag) = (self.loc(), self.optional_name());
        let known = match self.tagged(tag).map(|ty| ty.as_int()) {
            Some(None) => return fail(loc, "this tag belongs to another kind of type"),
            known => known.flatten(),
        };
        self.enumerations += 1;
        let mut int = known.unwrap_or(Int { rank: Rank::Int, signed: false, enumeration: self.enumerations });
        if self.eat("{") {
            let (least, greatest) = self.enumerators()?;
            self.attributes(&mut attributes)?;
            let holds = |rank: &Rank| [least, greatest].iter().all(|&end| Type::int(*rank, least < 0).wrap(end) == end);
            let ranks = &[Rank::Char, Rank::Short, Rank::Int][if attributes.packed { 0 } else { 2 }..];
            (int.rank, int.signed) = (ranks.iter().copied().find(holds).unwrap_or(Rank::Long), least < 0);
        } else if known.is_some() {
            return Ok(Type::of(Kind::Int(int)));
        } else if tag.is_none() {
            return self.expected("a tag or `{`");
        }
        let ty = Type::of(Kind::Int(int));
        self.scope().tags.extend(tag.map(|tag| (tag, ty.clone())));
        Ok(ty)
    }

    /// Declares the constants, and gives their range.
    fn enumerators(&mut self) -> Result<(i128, i128)> {
        let (mut value, mut least, mut greatest) = (0i128, 0, 0);
        while !self.is("}") {
            let (loc, name) = (self.loc(), self.name()?);
            self.skip_attributes()?;
            if self.eat("=") {
                value = self.integer_constant()?;
            }
            let types = [Type::INT, Type::UINT, Type::ULONG, Type::LONG];
            let Some(ty) = types.into_iter().find(|ty| ty.wrap(value) == value) else {
                return fail(loc, format!("the value of `{name}` is too large"));
            };
            self.declare(name, Entity::Enumerator(value, ty), loc)?;
            (least, greatest, value) = (value.min(least), value.max(greatest), value + 1);
            if !self.eat(",") {
                break;
            }
        }
        self.expect("}")?;
        Ok((least, greatest))
    }
}
