//! The typed tree to IR. Only what the program can reach is emitted, and only that can be unsupported.
//!
//! While functions are lowered, a `SymbolId` is the number of a global. They are numbered anew at the end.

mod abi;
mod call;
mod convert;
mod expression;
mod function;
mod library;
mod memory;
mod pieces;
mod place;
mod state;
mod statement;
mod variadic;
mod wide;

use rustc_hash::FxHashMap;

use super::Options;
use super::ast::{Definition, Global, GlobalId, Unit};
use super::problem::{Problem, Result, fail};
use super::types::{Signature, Type};
use crate::ir::{Function, Kind, Linkage, Loc, Module, Place, Symbol, SymbolId, SymbolKind};

/// The functions of libc and libgcc that lowering itself may call.
const HELPERS: &str = "memcpy memset __divti3 __udivti3 __modti3 __umodti3 __floattidf __floattisf __floatuntidf \
    __floatuntisf __fixdfti __fixsfti __fixunsdfti __fixunssfti";

/// What the lowering of every function reads.
struct Program<'a> {
    unit: &'a Unit,
    options: &'a Options,
    /// Asm labels and builtins give several globals one name. This is the one that stands for them all.
    by_name: FxHashMap<&'a str, GlobalId>,
}

impl Program<'_> {
    fn symbol(&self, global: GlobalId) -> SymbolId {
        SymbolId(self.by_name[self.unit.globals[global].name.as_str()].0)
    }
}

fn is_defined(global: &Global) -> bool {
    !matches!(global.definition, Definition::Elsewhere)
}

pub fn module(mut unit: Unit, files: Vec<String>, options: &Options) -> Result<Module> {
    for name in HELPERS.split_whitespace() {
        let signature = Signature { result: Type::VOID, params: Vec::new(), variadic: false, prototyped: false };
        unit.add_global(name.to_owned(), Type::function(signature), false, Loc::default());
    }
    let program = Program { unit: &unit, options, by_name: representatives(&unit)? };
    let (reached, mut functions) = reach(&program)?;

    let mut module = Module { files, ..Module::default() };
    let mut numbers = vec![SymbolId(0); unit.globals.len()];
    for (index, global) in unit.globals.iter().enumerate().filter(|&(index, _)| reached[index]) {
        numbers[index] = SymbolId::new(module.symbols.len());
        module.symbols.push(symbol(global, &program));
    }
    module.functions = unit.functions.iter().filter_map(|id| functions.remove(id)).collect();
    for function in &mut module.functions {
        function.symbol = numbers[function.symbol.index()];
        references(function).for_each(|(symbol, _)| *symbol = numbers[symbol.index()]);
    }
    for symbol in &mut module.symbols {
        if let SymbolKind::Data(Some(data)) = &mut symbol.kind {
            data.relocations.iter_mut().for_each(|relocation| relocation.target = numbers[relocation.target.index()]);
        }
    }
    Ok(module)
}

fn representatives(unit: &Unit) -> Result<FxHashMap<&str, GlobalId>> {
    let mut by_name = FxHashMap::default();
    for (index, global) in unit.globals.iter().enumerate() {
        let chosen = by_name.entry(global.name.as_str()).or_insert(GlobalId::new(index));
        let earlier = &unit.globals[*chosen];
        if chosen.index() != index && is_defined(global) && is_defined(earlier) {
            return fail(global.loc, format!("the symbol `{}` is defined twice", global.name));
        }
        if is_defined(global) {
            *chosen = GlobalId::new(index);
        }
    }
    Ok(by_name)
}

/// Finds the globals that the object needs, and lowers the functions among them.
fn reach(program: &Program) -> Result<(Vec<bool>, FxHashMap<GlobalId, Function>)> {
    let globals = &program.unit.globals;
    let is_root = |global: &Global| match global.problem {
        Some(_) if global.used => true,
        _ => is_defined(global) && (global.used || !global.internal),
    };
    let roots = globals.iter().enumerate().rev().filter(|(_, global)| is_root(global));
    let mut work: Vec<(GlobalId, Option<Loc>)> = roots.map(|(index, _)| (GlobalId::new(index), None)).collect();
    let (mut reached, mut functions) = (vec![false; globals.len()], FxHashMap::default());
    while let Some((id, user)) = work.pop() {
        if std::mem::replace(&mut reached[id.index()], true) {
            continue;
        }
        let global = &globals[id];
        // A problem inside a header is shown where the program uses it.
        let blame = |problem: Problem| match user {
            Some(loc) if loc.file != problem.loc.file => {
                Problem { loc, message: format!("{} (in `{}`)", problem.message, global.source_name()), ..problem }
            }
            _ => problem,
        };
        global.problem.clone().map_or(Ok(()), Err).map_err(blame)?;
        match &global.definition {
            Definition::Function(body) => {
                let mut function = function::lower(program, id, body).map_err(blame)?;
                let outer = user.filter(|user| user.file != global.loc.file);
                work.extend(references(&mut function).map(|(symbol, loc)| (GlobalId(symbol.0), outer.or(Some(loc)))));
                functions.insert(id, function);
            }
            Definition::Data(data) => {
                let targets = data.relocations.iter().map(|relocation| program.symbol(GlobalId(relocation.target.0)));
                work.extend(targets.map(|target| (GlobalId(target.0), Some(global.loc))));
            }
            Definition::Elsewhere | Definition::Tentative => {}
        }
    }
    Ok((reached, functions))
}

fn references(function: &mut Function) -> impl Iterator<Item = (&mut SymbolId, Loc)> {
    function.blocks.iter_mut().flat_map(|block| &mut block.insts).filter_map(|inst| match &mut inst.kind {
        Kind::Address(Place::Symbol(symbol)) => Some((symbol, inst.loc)),
        Kind::Call(call) => Some((call.callee.as_mut()?, inst.loc)),
        _ => None,
    })
}

fn symbol(global: &Global, program: &Program) -> Symbol {
    let kind = match &global.definition {
        _ if global.ty.is_function() => SymbolKind::Function,
        Definition::Data(data) => {
            let mut data = data.clone();
            // The ABI promises 16 bytes for an array of that size, and gcc's code relies on it.
            let promised = if global.ty.is_array() && data.size >= 16 && !global.literal { 16 } else { 1 };
            data.align = data.align.max(global.align).max(promised);
            for relocation in &mut data.relocations {
                relocation.target = program.symbol(GlobalId(relocation.target.0));
            }
            SymbolKind::Data(Some(data))
        }
        _ => SymbolKind::Data(None),
    };
    let linkage = match global {
        Global { internal: true, .. } if is_defined(global) => Linkage::Internal,
        Global { weak: true, .. } => Linkage::Weak,
        _ => Linkage::External,
    };
    let usual = (is_defined(global) && !global.internal).then_some(program.options.visibility);
    let visibility = global.visibility.filter(|_| !global.internal).or(usual).unwrap_or_default();
    Symbol { name: global.name.clone(), kind, linkage, visibility }
}
