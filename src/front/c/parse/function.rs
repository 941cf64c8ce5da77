//! Function definitions, old-style ones included.

use rustc_hash::FxHashMap;

use super::Parser;
use super::declarator::{Declarator, Parameters};
use super::scope::Entity;
use super::specifier::{Specifiers, Storage};
use super::statement::Cases;
use crate::front::c::ast::{Body, Definition, GlobalId, Item, LabelId, LocalId, Stmt};
use crate::front::c::problem::{Problem, Result, fail};
use crate::front::c::types::Type;
use crate::ir::Loc;

/// The function being parsed.
#[derive(Default)]
pub struct Enclosing<'a> {
    pub name: &'a str,
    /// Its type, which is `None` outside functions.
    pub ty: Option<Type>,
    pub body: Body,
    pub labels: FxHashMap<&'a str, LabelId>,
    /// The variable-length arrays in scope.
    pub arrays: Vec<LocalId>,
    pub break_to: Option<LabelId>,
    pub continue_to: Option<LabelId>,
    pub cases: Option<Cases>,
}

impl<'a> Parser<'a> {
    pub fn function_definition(&mut self, specifiers: &Specifiers<'a>, mut declarator: Declarator<'a>) -> Result<()> {
        let (name, loc) = (declarator.name.unwrap_or_default(), declarator.loc);
        if !self.at_file_scope() {
            return Err(Problem::unsupported(loc, "a nested function"));
        }
        if specifiers.storage == Storage::Typedef {
            return fail(loc, "a typedef cannot have a body");
        }
        let id = self.linked(specifiers, &declarator)?;
        let global = &mut self.unit.globals[id];
        let defined = matches!(global.definition, Definition::Function(_));
        if defined && (global.internal || !global.replaceable) {
            return fail(loc, format!("`{name}` is already defined"));
        }
        if declarator.attributes.gnu_inline || self.options.gnu89_inline || defined {
            global.replaceable = specifiers.inline && specifiers.storage == Storage::Extern;
            global.exported = !global.replaceable;
        }
        global.loc = loc;
        self.function = Enclosing { name, ty: Some(global.ty.clone()), ..Enclosing::default() };
        self.unit.functions.extend((!defined).then_some(id));

        let Parameters { locals, scope, lengths, names, .. } = declarator.parameters.take().unwrap_or_default();
        self.scopes.push(scope);
        self.function.body.params = locals;
        let mut statements: Vec<Stmt> = lengths.into_iter().map(Stmt::Expr).collect();
        if !names.is_empty() {
            self.warn(loc, "old-style-definition", format!("`{name}` has an old-style definition"));
            self.old_style_parameters(id, &names, loc, &mut statements)?;
        }
        self.check_signature(loc)?;
        let parsed = self.deferring(|parser| parser.function_body(&mut statements))?;
        self.scopes.pop();
        let body = Body { statements, ..std::mem::take(&mut self.function).body };
        let global = &mut self.unit.globals[id];
        global.definition = Definition::Function(Box::new(body));
        global.problem = parsed.err().or(global.problem.take());
        Ok(())
    }

    fn check_signature(&self, loc: Loc) -> Result<()> {
        let params = self.function.body.params.iter().map(|&param| &self.unit.locals[param].ty);
        let result = self.result_type();
        match params.chain([&result]).find(|ty| !ty.is_complete() && !ty.is_void()) {
            Some(ty) => fail(loc, format!("`{}` takes or returns the incomplete type `{ty}`", self.function.name)),
            None => Ok(()),
        }
    }

    pub fn result_type(&self) -> Type {
        self.function.ty.as_ref().and_then(Type::signature).map_or(Type::VOID, |signature| signature.result.clone())
    }

    fn function_body(&mut self, statements: &mut Vec<Stmt>) -> Result<()> {
        self.expect("{")?;
        self.block_items(statements)?;
        self.function.body.end = self.advance().loc;
        match self.function.body.labels.iter().find(|label| !label.defined && label.used) {
            Some(label) => fail(label.loc, format!("there is no label `{}`", label.name.as_deref().unwrap_or(""))),
            None => Ok(()),
        }
    }

    /// The arguments arrive promoted, unless a prototype says otherwise, and are converted on entry.
    fn old_style_parameters(&mut self, id: GlobalId, names: &[&'a str], loc: Loc, out: &mut Vec<Stmt>) -> Result<()> {
        while !self.is("{") {
            if !self.starts_type(self.peek()) {
                return self.expected("`{`");
            }
            let specifiers = self.specifiers()?;
            self.parameter(&specifiers)?;
            while self.eat(",") {
                self.parameter(&specifiers)?;
            }
            self.expect(";")?;
        }
        let prototype = self.unit.globals[id].ty.signature().cloned();
        for (position, &name) in names.iter().enumerate() {
            let local = match self.scope().names.get(name) {
                Some(&Entity::Local(local)) => local,
                _ => self.unit.add_local(Some(name), Type::INT),
            };
            self.scope().names.insert(name, Entity::Local(local));
            let ty = self.unit.locals[local].ty.clone();
            let stated = prototype.as_ref().and_then(|signature| signature.params.get(position).cloned());
            let arriving = self.unit.add_local(Some(name), stated.unwrap_or_else(|| ty.promoted_argument()));
            self.function.body.params.push(arriving);
            let value = self.assigned(self.read(arriving, loc), &ty)?;
            out.push(Stmt::Initialize(local, vec![Item { offset: 0, bits: None, value }], loc));
        }
        out.extend(self.lengths.drain(..).map(Stmt::Expr));
        Ok(())
    }
}
