//! Initializers, with designators and elided braces. They are flattened to values at offsets.

use std::collections::BTreeMap;

use super::Parser;
use super::declarator::array_of;
use crate::front::c::ast::{Definition, Expr, ExprKind, Initializer, Item};
use crate::front::c::data;
use crate::front::c::layout::Bits;
use crate::front::c::problem::{Problem, Result, fail};
use crate::front::c::token;
use crate::front::c::types::{Kind, LARGEST_OBJECT, Length, Type};

/// An automatic object with more constants than this is copied from a static image.
const MOST_STORES: usize = 16;

/// The object being initialized, or something inside it.
#[derive(Clone)]
struct Part {
    ty: Type,
    offset: u64,
    bits: Option<Bits>,
}

/// An aggregate whose braces are open or elided, and the position of its next element.
#[derive(Clone)]
struct Level {
    part: Part,
    next: u64,
}

/// The values so far, by their first bit.
#[derive(Default)]
struct Items(BTreeMap<u64, Item>);

fn bit_range(offset: u64, bits: Option<Bits>, ty: &Type) -> std::ops::Range<u64> {
    let start = offset * 8 + bits.map_or(0, |bits| bits.shift.into());
    start..start + bits.map_or(ty.size() * 8, |bits| bits.width.into())
}

impl Items {
    /// Forgets the values that overlap `part`.
    fn clear(&mut self, part: &Part) {
        let range = bit_range(part.offset, part.bits, &part.ty);
        while let Some((&start, item)) = self.0.range(..range.end).next_back()
            && bit_range(item.offset, item.bits, &item.value.ty).end > range.start
        {
            self.0.remove(&start);
        }
    }

    fn set(&mut self, part: &Part, value: Expr) {
        self.clear(part);
        let start = bit_range(part.offset, part.bits, &part.ty).start;
        self.0.insert(start, Item { offset: part.offset, bits: part.bits, value });
    }
}

impl Parser<'_> {
    /// The values, and the type with any unknown length filled in.
    pub fn initializer(&mut self, ty: &Type) -> Result<(Type, Initializer)> {
        let loc = self.loc();
        if ty.is_variable() || !(ty.is_complete() || ty.is_array()) {
            return fail(loc, format!("an object of type `{ty}` cannot be initialized"));
        }
        let (whole, mut items) = (Part { ty: ty.clone(), offset: 0, bits: None }, Items::default());
        let length = if self.is("{") {
            self.braced(&whole, &mut items)?
        } else {
            let value = self.assignment()?;
            self.store(&whole, value, &mut items)?
        };
        let ty = match &ty.kind {
            Kind::Array(element, Length::Unknown) => array_of(Type::clone(element), Length::Fixed(length), loc)?,
            _ => ty.clone(),
        };
        Ok((ty, items.0.into_values().collect()))
    }

    pub fn automatic_initializer(&mut self, ty: &Type) -> Result<(Type, Initializer)> {
        let loc = self.loc();
        let (ty, items) = self.initializer(ty)?;
        let end = items.last().map_or(0, |last| bit_range(last.offset, last.bits, &last.value.ty).end);
        if end > ty.size() * 8 {
            return fail(loc, "only a static object can have its flexible array member initialized");
        }
        let is_dense = items.len() > MOST_STORES && items.len() as u64 * 32 >= ty.size();
        let Some(mut image) = is_dense.then(|| data::image(&self.unit, &ty, &items).ok()).flatten() else {
            return Ok((ty, items));
        };
        image.read_only = true;
        let global = self.unit.add_private("image", ty.clone(), loc);
        self.unit.globals[global].definition = Definition::Data(image);
        let place = Expr::new(ExprKind::Global(global), ty.unqualified(), loc);
        let value = Expr::new(ExprKind::Read(Box::new(place)), ty.unqualified(), loc);
        Ok((ty, vec![Item { offset: 0, bits: None, value }]))
    }

    /// `"{" (designator* "="? initializer),* "}"`. Gives the number of elements that it reaches.
    fn braced(&mut self, whole: &Part, items: &mut Items) -> Result<u64> {
        self.expect("{")?;
        items.clear(whole);
        let mut length = 0;
        let is_text = matches!(&whole.ty.kind, Kind::Array(element, _) if element.is_int());
        let strings = self.tokens[self.at..].iter().take_while(|token| token.kind == token::Kind::String).count();
        if is_text && strings > 0 && matches!(self.ahead(strings).text, "," | "}") {
            let value = self.assignment()?;
            length = self.store(whole, value, items)?;
            self.eat(",");
        } else {
            let mut levels = vec![Level { part: whole.clone(), next: 0 }];
            while !self.is("}") {
                self.nested(|parser| parser.element(&mut levels, items))?;
                length = length.max(levels[0].next + u64::from(levels.len() > 1));
                if !self.eat(",") {
                    break;
                }
            }
        }
        self.expect("}")?;
        Ok(length)
    }

    fn element(&mut self, levels: &mut Vec<Level>, items: &mut Items) -> Result<()> {
        if self.is(".") || self.is("[") || (self.peek().kind == token::Kind::Name && self.ahead(1).text == ":") {
            levels.truncate(1);
            return self.designated(levels, items);
        }
        self.element_value(levels, items)
    }

    /// Follows a designator within the last level, then any further ones, and reads the value.
    fn designated(&mut self, levels: &mut Vec<Level>, items: &mut Items) -> Result<()> {
        let (loc, depth) = (self.loc(), levels.len());
        if !self.eat("[") {
            self.eat(".");
            let name = self.name()?;
            loop {
                let level = levels.last_mut().expect("the outermost stays");
                let (position, member) = self.member_position(&level.part.ty, name, loc)?;
                level.next = position as u64;
                if member.name.is_some() {
                    return self.after_designator(levels, items);
                }
                self.descend(levels);
            }
        }
        let first = self.integer_constant()?;
        let last = if self.eat("...") { self.integer_constant()? } else { first };
        self.expect("]")?;
        self.expand_range(first, last, loc)?;
        let level = Level { next: last.clamp(0, LARGEST_OBJECT.into()) as u64, ..levels[depth - 1].clone() };
        if !level.part.ty.is_array() || !(0..=last).contains(&first) || self.next_part(&level).is_none() {
            return fail(loc, format!("`{}` has no such element", level.part.ty));
        }
        // A range reads its value again for each element.
        let (start, effects) = (self.at, self.usage.effects);
        for index in first..=last {
            if self.usage.effects != effects {
                return Err(Problem::unsupported(loc, "a side effect in the initializer of a range"));
            }
            self.at = start;
            levels.truncate(depth);
            levels[depth - 1].next = index as u64;
            self.after_designator(levels, items)?;
        }
        Ok(())
    }

    fn after_designator(&mut self, levels: &mut Vec<Level>, items: &mut Items) -> Result<()> {
        if self.is(".") || self.is("[") {
            self.descend(levels);
            return self.nested(|parser| parser.designated(levels, items));
        }
        if !self.eat("=") {
            self.eat(":");
        }
        self.element_value(levels, items)
    }

    /// Opens the next part of the last level.
    fn descend(&self, levels: &mut Vec<Level>) {
        let part = levels.last().and_then(|level| self.next_part(level));
        levels.extend(part.map(|part| Level { part, next: 0 }));
    }

    fn next_part(&self, Level { part, next }: &Level) -> Option<Part> {
        match &part.ty.kind {
            Kind::Array(_, Length::Fixed(length)) if next >= length => None,
            Kind::Array(element, _) => {
                let offset = next.saturating_mul(element.size()).saturating_add(part.offset);
                (offset < LARGEST_OBJECT).then(|| Part { ty: Type::clone(element), offset, bits: None })
            }
            Kind::Record(record) => {
                let member = self.records[record.index].list.get(*next as usize)?;
                Some(Part { ty: member.ty.clone(), offset: part.offset + member.offset, bits: member.bits })
            }
            _ => (*next == 0).then(|| part.clone()),
        }
    }

    /// The part that is due, once the levels that are full are closed.
    fn due(&self, levels: &mut Vec<Level>) -> Option<Part> {
        loop {
            let part = self.next_part(levels.last()?);
            if part.is_some() || levels.len() == 1 {
                return part;
            }
            levels.pop();
            step(levels);
        }
    }

    fn element_value(&mut self, levels: &mut Vec<Level>, items: &mut Items) -> Result<()> {
        let loc = self.loc();
        let value = if self.is("{") { None } else { Some(self.assignment()?) };
        while let Some(part) = self.due(levels) {
            match value {
                Some(ref value) if part.ty.is_aggregate() && !self.fills(&part.ty, value) => {
                    if self.next_part(&Level { part: part.clone(), next: 0 }).is_none() {
                        return fail(loc, format!("an initializer for the empty type `{}` needs braces", part.ty));
                    }
                    self.descend(levels);
                    continue;
                }
                Some(value) => self.store(&part, value, items)?,
                None => self.braced(&part, items)?,
            };
            step(levels);
            return Ok(());
        }
        if levels[0].part.ty.is_exotic() {
            return Err(Problem::unsupported(loc, format!("a `{}` constant", levels[0].part.ty)));
        }
        self.warn(loc, "excess-initializers", "this initializer has no element left to go to");
        if self.is("{") && value.is_none() { self.skip_group() } else { Ok(()) }
    }

    /// Whether `value` initializes all of an aggregate, and not just its first scalar.
    fn fills(&self, ty: &Type, value: &Expr) -> bool {
        self.characters(ty, value).is_some() || (!ty.is_array() && ty.is_like(&value.ty))
    }

    /// The bytes of `value` and its length, if it is a string literal that suits the array `ty`.
    fn characters(&self, ty: &Type, value: &Expr) -> Option<(&[u8], u64)> {
        let (Kind::Array(element, _), &ExprKind::Global(id)) = (&ty.kind, &value.kind) else { return None };
        let global = &self.unit.globals[id];
        let Definition::Data(data) = &global.definition else { return None };
        let suits = element.is_int() && element.size() == value.ty.innermost().size();
        (suits && global.literal && value.ty.is_array()).then(|| (&data.bytes[..], data.size / element.size()))
    }

    /// Gives `part` a value that has no braces. For a string, the result is its length.
    fn store(&mut self, part: &Part, value: Expr, items: &mut Items) -> Result<u64> {
        let Some((bytes, length)) = self.characters(&part.ty, &value) else {
            if part.ty.is_array() {
                return fail(value.loc, "an array is initialized by a list in braces, or by a string");
            }
            let value = self.value(value)?;
            items.set(part, self.assigned(value, &part.ty)?);
            return Ok(1);
        };
        items.clear(part);
        let element = part.ty.innermost().unqualified();
        let room = if part.ty.is_complete() { part.ty.size() / element.size() } else { length };
        for index in 0..length.min(room) {
            let offset = index * element.size();
            let unit = bytes.iter().skip(offset as usize).take(element.size() as usize);
            let unit = unit.rev().fold(0, |unit, &byte| unit << 8 | i128::from(byte));
            let character = Part { ty: element.clone(), offset: part.offset + offset, bits: None };
            items.set(&character, Expr::int(unit, element.clone(), value.loc));
        }
        if length > room + 1 {
            self.warn(value.loc, "excess-initializers", "this string is too long for its array");
        }
        Ok(length)
    }
}

/// Moves past the part that was due. A union takes only one value.
fn step(levels: &mut [Level]) {
    if let Some(level) = levels.last_mut() {
        let is_union = level.part.ty.as_record().is_some_and(|record| record.is_union);
        level.next = if is_union { u32::MAX.into() } else { level.next + 1 };
    }
}
