//! What names and tags stand for.

use rustc_hash::FxHashMap;

use super::Parser;
use crate::front::c::ast::{GlobalId, LabelId, LocalId};
use crate::front::c::problem::{Result, fail};
use crate::front::c::token::{Kind, Token};
use crate::front::c::types::Type;
use crate::ir::Loc;

#[derive(Clone)]
pub enum Entity {
    Local(LocalId),
    Global(GlobalId),
    Typedef(Type),
    Enumerator(i128, Type),
}

#[derive(Default)]
pub struct Scope<'a> {
    pub names: FxHashMap<&'a str, Entity>,
    pub tags: FxHashMap<&'a str, Type>,
    /// Declared with `__label__`.
    pub labels: FxHashMap<&'a str, LabelId>,
}

impl<'a> Parser<'a> {
    pub fn scoped<T>(&mut self, rule: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.scopes.push(Scope::default());
        let result = rule(self)?;
        self.scopes.pop();
        Ok(result)
    }

    pub fn scope(&mut self) -> &mut Scope<'a> {
        self.scopes.last_mut().expect("the file's scope stays")
    }

    pub fn at_file_scope(&self) -> bool {
        self.scopes.len() == 1
    }

    pub fn find(&self, name: &str) -> Option<&Entity> {
        self.scopes.iter().rev().find_map(|scope| scope.names.get(name))
    }

    pub fn find_tag(&self, tag: &str) -> Option<&Type> {
        self.scopes.iter().rev().find_map(|scope| scope.tags.get(tag))
    }

    pub fn typedef_named(&self, token: &Token) -> Option<&Type> {
        match (token.kind == Kind::Name).then(|| self.find(token.text))? {
            Some(Entity::Typedef(ty)) => Some(ty),
            _ => None,
        }
    }

    pub fn declare(&mut self, name: &'a str, entity: Entity, loc: Loc) -> Result<()> {
        match (self.scope().names.insert(name, entity.clone()), entity) {
            (None, _) => Ok(()),
            (Some(Entity::Global(old)), Entity::Global(new)) if old == new => Ok(()),
            (Some(Entity::Typedef(old)), Entity::Typedef(new)) if old.is_compatible(&new) => Ok(()),
            _ => fail(loc, format!("`{name}` is already declared in this scope")),
        }
    }
}
