//! A recursive-descent parser that types each expression as it builds it. Functions are named after the grammar.
//!
//! This file holds the parser's state, and the outermost rule.

mod attribute;
mod builtin;
mod cursor;
mod declaration;
mod declarator;
mod expression;
mod function;
mod initializer;
mod library;
mod primary;
mod scope;
mod specifier;
mod statement;
mod tagged;
mod value;

use rustc_hash::{FxHashMap, FxHashSet};

use self::function::Enclosing;
use self::scope::{Entity, Scope};
use self::tagged::Members;
use super::ast::{Definition, Expr, GlobalId, Unit};
use super::problem::{Problem, Result, fail};
use super::token::{Kind, Source, Token};
use super::types::{self, Exotic, Length, Rank, Type};
use super::{Options, data};

struct Parser<'a> {
    tokens: &'a [Token<'a>],
    at: usize,
    options: &'a Options,
    unit: Unit,
    warnings: Vec<Problem>,
    scopes: Vec<Scope<'a>>,
    /// Indexed by `Record::index`.
    records: Vec<Members<'a>>,
    enumerations: u32,
    function: Enclosing<'a>,
    /// Assignments of the lengths of variable-length arrays whose types were just read.
    lengths: Vec<Expr>,
    /// Equal string literals share one global.
    strings: FxHashMap<(u64, Vec<u8>), GlobalId>,
    /// Functions that were called before any declaration.
    implicit: FxHashSet<GlobalId>,
    /// Compound literals have static duration here.
    in_static_initializer: bool,
    usage: cursor::Usage,
}

/// Parses a translation unit, and gives its warnings too.
pub fn unit<'a>(source: &'a Source<'a>, options: &'a Options) -> Result<(Unit, Vec<Problem>)> {
    let mut parser = Parser {
        tokens: &source.tokens,
        at: 0,
        options,
        unit: Unit::default(),
        warnings: Vec::new(),
        scopes: vec![Scope::default()],
        records: Vec::new(),
        enumerations: 0,
        function: Enclosing::default(),
        lengths: Vec::new(),
        strings: FxHashMap::default(),
        implicit: FxHashSet::default(),
        in_static_initializer: false,
        usage: cursor::Usage::default(),
    };
    parser.predefine();
    while parser.peek().kind != Kind::End {
        parser.external_declaration()?;
    }
    let mut unit = parser.unit;
    for global in source.weak.iter().filter_map(|&name| unit.linked.get(name)) {
        unit.globals[*global].weak = true;
    }
    settle_tentative(&mut unit)?;
    separate_inline_definitions(&mut unit);
    Ok((unit, parser.warnings))
}

impl Parser<'_> {
    fn predefine(&mut self) {
        let va_list = self.va_list_record().array(Length::Fixed(1));
        let types = [
            ("__builtin_va_list", va_list),
            ("__int128_t", Type::int(Rank::Int128, true)),
            ("__uint128_t", Type::int(Rank::Int128, false)),
            ("__float128", Type::exotic(Exotic::FLOAT128)),
            ("__float80", Type::exotic(Exotic::LONG_DOUBLE)),
            ("__bf16", Type::exotic(Exotic::FLOAT16)),
            ("_Float16", Type::exotic(Exotic::FLOAT16)),
            ("_Float32", Type::FLOAT),
            ("_Float32x", Type::DOUBLE),
            ("_Float64", Type::DOUBLE),
            ("_Float64x", Type::exotic(Exotic::LONG_DOUBLE)),
            ("_Float128", Type::exotic(Exotic::FLOAT128)),
        ];
        self.scopes[0].names.extend(types.map(|(name, ty)| (name, Entity::Typedef(ty))));
        // <stdatomic.h> needs these names, which are not macros so that programs do not take atomics for supported.
        let orders =
            "__ATOMIC_RELAXED __ATOMIC_CONSUME __ATOMIC_ACQUIRE __ATOMIC_RELEASE __ATOMIC_ACQ_REL __ATOMIC_SEQ_CST";
        self.scopes[0].names.extend(orders.split(' ').zip((0..).map(|order| Entity::Enumerator(order, Type::INT))));
    }

    fn external_declaration(&mut self) -> Result<()> {
        if self.is("asm") {
            return Err(Problem::unsupported(self.loc(), "inline assembly"));
        }
        if !self.eat(";") {
            self.declaration(&mut Vec::new())?;
        }
        Ok(())
    }

    fn plain_char(&self) -> Type {
        Type::int(Rank::PlainChar, !self.options.unsigned_char)
    }
}

/// Objects that never got an initializer are zero.
fn settle_tentative(unit: &mut Unit) -> Result<()> {
    for global in unit.globals.iter_mut().filter(|global| matches!(global.definition, Definition::Tentative)) {
        if let types::Kind::Array(element, Length::Unknown) = &global.ty.kind {
            global.ty = Type::clone(element).array(Length::Fixed(1));
        }
        if !global.ty.is_complete() {
            return fail(global.loc, format!("the size of `{}` is not known", global.name));
        }
        global.definition = Definition::Data(data::zeroed(&global.ty));
    }
    Ok(())
}

/// Moves each body that is only for inlining to an internal function, which direct calls will use.
fn separate_inline_definitions(unit: &mut Unit) {
    for index in 0..unit.functions.len() {
        let id = unit.functions[index];
        let global = &mut unit.globals[id];
        if global.internal || global.exported {
            continue;
        }
        let (definition, problem) = (std::mem::take(&mut global.definition), global.problem.take());
        let (name, ty, loc, inlining) = (global.name.clone(), global.ty.clone(), global.loc, global.inlining);
        let copy = unit.add_global(format!("{name}.inline"), ty, true, loc);
        unit.globals[id].inline_copy = Some(copy);
        unit.functions[index] = copy;
        let copy = &mut unit.globals[copy];
        (copy.definition, copy.problem, copy.inlining) = (definition, problem, inlining);
    }
}
