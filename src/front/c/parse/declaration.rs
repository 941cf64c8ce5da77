//! Declarations of typedefs, objects and functions, and how those with linkage combine.

use super::Parser;
use super::declarator::{Declarator, Naming};
use super::scope::Entity;
use super::specifier::{Specifiers, Storage};
use crate::front::c::ast::{Definition, Expr, GlobalId, Item, Stmt};
use crate::front::c::problem::{Problem, Result, fail};
use crate::front::c::types::{Kind, Length, Type};
use crate::front::c::{data, operator, token};
use crate::ir::Inlining;

/// Functions after whose call the caller's variables must be found in memory.
const RETURN_TWICE: &[&str] = &["setjmp", "_setjmp", "sigsetjmp", "__sigsetjmp", "vfork", "getcontext"];

impl<'a> Parser<'a> {
    /// `specifiers (declarator ("=" initializer)?),* ";"`, or a function's definition. Its effects go to `out`.
    pub fn declaration(&mut self, out: &mut Vec<Stmt>) -> Result<()> {
        while self.eat("__extension__") {}
        if self.static_assertion()? {
            return Ok(());
        }
        let starts = self.starts_type(self.peek()) || self.at_attribute() || self.peek().kind == token::Kind::Name;
        if !starts && !self.is("*") {
            return self.expected("a declaration");
        }
        let outer_lengths = self.lengths.len();
        let specifiers = self.specifiers()?;
        let mut more = !self.is(";");
        while more {
            let declarator = self.declarator(&specifiers, Naming::Required)?;
            out.extend(self.lengths.drain(outer_lengths..).map(Stmt::Expr));
            let old_style = |names: &[&str]| !names.is_empty() && self.starts_type(self.peek());
            if declarator.parameters.as_ref().is_some_and(|list| self.is("{") || old_style(&list.names)) {
                return self.function_definition(&specifiers, declarator);
            }
            self.declared(&specifiers, declarator, out)?;
            more = self.eat(",");
        }
        self.expect(";")
    }

    /// `"_Static_assert" "(" constant ("," string)? ")" ";"`, if that is next.
    pub fn static_assertion(&mut self) -> Result<bool> {
        let loc = self.loc();
        if !self.eat("_Static_assert") {
            return Ok(false);
        }
        self.expect("(")?;
        let holds = self.integer_constant()? != 0;
        let message = if self.eat(",") { format!(": {}", self.text()?) } else { String::new() };
        self.expect(")")?;
        self.expect(";")?;
        if holds { Ok(true) } else { fail(loc, format!("static assertion failed{message}")) }
    }

    fn declared(&mut self, specifiers: &Specifiers<'a>, declarator: Declarator<'a>, out: &mut Vec<Stmt>) -> Result<()> {
        let (name, loc) = (declarator.name.unwrap_or_default(), declarator.loc);
        let global = match specifiers.storage {
            Storage::Typedef => return self.typedef(name, declarator),
            _ if declarator.ty.is_function() => return self.linked(specifiers, &declarator).map(drop),
            Storage::Unstated | Storage::Automatic if !self.at_file_scope() => {
                return self.automatic(specifiers, declarator, out);
            }
            _ if declarator.ty.is_variable() => return fail(loc, format!("the size of `{name}` must be a constant")),
            Storage::Static if !self.at_file_scope() => {
                let global = self.unit.add_private(name, declarator.ty.clone(), loc);
                self.declare(name, Entity::Global(global), loc)?;
                self.apply_attributes(global, specifiers, &declarator);
                global
            }
            _ => self.linked(specifiers, &declarator)?,
        };
        if self.eat("=") {
            return self.define_object(global, specifiers.inferred);
        }
        let definition = &mut self.unit.globals[global].definition;
        if specifiers.storage != Storage::Extern && matches!(definition, Definition::Elsewhere) {
            *definition = Definition::Tentative;
        }
        Ok(())
    }

    fn typedef(&mut self, name: &'a str, Declarator { mut ty, attributes, loc, .. }: Declarator<'a>) -> Result<()> {
        if let Some(problem) = attributes.problem {
            return Err(problem);
        }
        if attributes.align != 0 {
            ty.aligned = attributes.align as u32;
        }
        if let Some(record) = ty.as_record() {
            self.records[record.index].transparent |= attributes.transparent;
        }
        // Where `cc` is not gcc, glibc defines these itself.
        if name.starts_with("_Float") {
            self.scope().names.remove(name);
        }
        self.declare(name, Entity::Typedef(ty), loc)
    }

    fn automatic(&mut self, specifiers: &Specifiers, declarator: Declarator<'a>, out: &mut Vec<Stmt>) -> Result<()> {
        let Declarator { name, loc, mut ty, attributes, .. } = declarator;
        let name = name.unwrap_or_default();
        if let Some(problem) = attributes.problem {
            return Err(problem);
        }
        let inferred = if specifiers.inferred {
            Some(self.expect("=").and_then(|()| self.operand(Self::assignment))?)
        } else {
            None
        };
        if let Some(value) = &inferred {
            ty = value.ty.unqualified().qualified(ty.qualifiers);
        }
        let local = self.unit.add_local(Some(name), ty.clone());
        self.declare(name, Entity::Local(local), loc)?;
        if let Some(value) = inferred {
            out.push(Stmt::Initialize(local, vec![Item { offset: 0, bits: None, value }], loc));
        } else if self.eat("=") {
            let items;
            (ty, items) = self.automatic_initializer(&ty)?;
            out.push(Stmt::Initialize(local, items, loc));
        } else if ty.is_variable() {
            out.push(Stmt::Allocate(local, operator::size_of(&ty, loc)?));
            self.function.arrays.push(local);
        }
        if !ty.is_complete() {
            return fail(loc, format!("`{name}` has the incomplete type `{ty}`"));
        }
        let local = &mut self.unit.locals[local];
        (local.align, local.ty) = (ty.align().max(attributes.align), ty);
        Ok(())
    }

    /// Reads the initializer of an object with static duration.
    pub fn define_object(&mut self, id: GlobalId, inferred: bool) -> Result<()> {
        let global = &self.unit.globals[id];
        if matches!(global.definition, Definition::Data(_)) {
            return fail(self.loc(), format!("`{}` is already defined", global.name));
        }
        let ty = global.ty.clone();
        let outer = std::mem::replace(&mut self.in_static_initializer, true);
        let defined = self.deferring(|parser| {
            let (ty, items) = if inferred {
                let value: Expr = parser.operand(Self::assignment)?;
                (value.ty.unqualified().qualified(ty.qualifiers), vec![Item { offset: 0, bits: None, value }])
            } else {
                parser.initializer(&ty)?
            };
            parser.unit.globals[id].ty = ty.clone();
            data::image(&parser.unit, &ty, &items)
        })?;
        self.in_static_initializer = outer;
        let global = &mut self.unit.globals[id];
        global.definition = Definition::Data(defined.unwrap_or_else(|problem| {
            global.problem = Some(problem);
            crate::ir::Data { read_only: false, ..data::zeroed(&global.ty) }
        }));
        Ok(())
    }

    /// Declares a name that has linkage, or adds to what earlier declarations said of it.
    pub fn linked(&mut self, specifiers: &Specifiers<'a>, declarator: &Declarator<'a>) -> Result<GlobalId> {
        let Declarator { name, loc, ref ty, .. } = *declarator;
        let (name, internal) = (name.unwrap_or_default(), specifiers.storage == Storage::Static);
        let id = self.linked_named(name, ty, loc);
        let was_implicit = self.implicit.remove(&id);
        let at_file_scope = self.at_file_scope();
        let global = &mut self.unit.globals[id];
        if !(global.ty.is_compatible(ty) || was_implicit && ty.is_function()) {
            return fail(loc, format!("`{name}` was declared with another type before, `{}`", global.ty));
        }
        let says_less = match (&ty.kind, global.ty.signature()) {
            (Kind::Function(new), Some(old)) => old.prototyped && !new.prototyped && !was_implicit,
            (kind, _) => matches!(kind, Kind::Array(_, Length::Unknown)),
        };
        if !says_less {
            global.ty = ty.clone();
        }
        global.internal |= internal;
        let is_extern = specifiers.storage == Storage::Extern;
        global.exported |= match declarator.attributes.gnu_inline || self.options.gnu89_inline {
            true => specifiers.inline && !is_extern,
            false => at_file_scope && (!specifiers.inline || is_extern),
        };
        self.apply_attributes(id, specifiers, declarator);
        self.declare(name, Entity::Global(id), loc)?;
        Ok(id)
    }

    /// The global that has this name in the source. If there is none yet, it is made with the type `ty`.
    pub fn linked_named(&mut self, name: &str, ty: &Type, loc: crate::ir::Loc) -> GlobalId {
        self.unit.linked.get(name).copied().unwrap_or_else(|| {
            let id = self.unit.add_global(name.to_owned(), ty.clone(), false, loc);
            self.unit.globals[id].returns_twice = RETURN_TWICE.contains(&name);
            self.unit.linked.insert(name.to_owned(), id);
            id
        })
    }

    fn apply_attributes(&mut self, id: GlobalId, specifiers: &Specifiers, declarator: &Declarator) {
        let attributes = &declarator.attributes;
        let pragma_visibility = self.peek().mode.visibility;
        let global = &mut self.unit.globals[id];
        global.align = global.align.max(attributes.align);
        global.weak |= attributes.weak;
        global.used |= attributes.used;
        global.noreturn |= attributes.noreturn;
        global.returns_twice |= attributes.returns_twice;
        global.visibility = attributes.visibility.or(global.visibility).or(pragma_visibility);
        if specifiers.inline && global.inlining == Inlining::Allowed {
            global.inlining = Inlining::Wanted;
        }
        global.inlining = attributes.inlining.unwrap_or(global.inlining);
        if let Some(label) = &attributes.asm_label {
            global.name.clone_from(label);
        }
        if specifiers.thread_local {
            global.problem = Some(Problem::unsupported(declarator.loc, "thread-local storage"));
        } else if attributes.asm_label.is_some() && specifiers.storage == Storage::Automatic {
            global.problem = Some(Problem::unsupported(declarator.loc, "a global register variable"));
        } else if attributes.problem.is_some() {
            global.problem.clone_from(&attributes.problem);
        }
    }
}
