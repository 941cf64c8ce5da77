//! Inlining, from the leaves of the call graph upwards, so that a callee is judged by its simplified size.

use rustc_hash::{FxHashMap, FxHashSet};

use super::promote::copy_bytes;
use super::tidy::settle;
use super::{dead_ends, promote, tail};
use crate::analysis::Structure;
use crate::analysis::flow::Library;
use crate::context::{Context, Log, Settings, Technique};
use crate::ir::{Block, BlockId, Builder, Edge, Exit, Function, Inlining, Inst, Kind, Linkage, Module, Operand, Place};
use crate::ir::{SlotId, SourceType, Symbol, SymbolId, SymbolKind, TableId, Terminator, Var};

pub const TECHNIQUE: Technique =
    Technique { name: "inline", family: "calls", summary: "replaces a call to a small function by its body" };

pub const RECURSION: Technique = Technique {
    name: "inline-recursion",
    family: "calls",
    summary: "replaces a small function's calls to itself by its body, a few levels deep",
};

/// The largest callees, in statements: one no larger than a call, an ordinary one, one that is declared `inline` or
/// called in a loop, and one whose only call this is.
const TINY: usize = 8;
const ORDINARY: usize = 40;
const FAVOURED: usize = 120;
const ONLY_CALL: usize = 1000;
/// What a constant argument adds to the limit.
const CONSTANT_BONUS: usize = 20;
/// A caller stops growing here.
const LARGEST_CALLER: usize = 3000;
const LARGEST_FRAME: u64 = 4096;
const LARGEST_BY_VALUE: u64 = 128;
/// Inlining can turn a call through a pointer into a direct one, which the next round sees.
const ROUNDS: usize = 3;
/// A recursive function grows to about this size.
const UNFOLDED: usize = 100;

/// What decides whether a finished function is inlined.
struct Callee {
    function: Function,
    size: usize,
    /// Its loops would lose what `restrict` says about its parameters.
    has_restrict_loops: bool,
    is_called_once: bool,
}

/// Inlines calls, and drops the internal functions that nothing uses.
pub fn inline(module: &mut Module, settings: &Settings, log: &mut Log) {
    if !settings.allows(TECHNIQUE.name, TECHNIQUE.family) {
        return;
    }
    drop_unused(module);
    let mut mentions = vec![0usize; module.symbols.len()];
    let everywhere = module.functions.iter().flat_map(mentioned_by).chain(mentioned_by_data(&module.symbols));
    everywhere.for_each(|symbol| mentions[symbol.index()] += 1);

    let mut callees: FxHashMap<SymbolId, Callee> = FxHashMap::default();
    let mut endless: FxHashSet<SymbolId> = FxHashSet::default();
    let order = callees_first(module, module.functions.iter().map(|function| function.symbol).collect());
    let mut context = Context { settings, symbols: &module.symbols, log: std::mem::take(log) };
    for index in order {
        let function = &mut module.functions[index];
        let is_called = mentions[function.symbol.index()] > 0;
        if !is_called && !mentioned_by(function).any(|it| callees.contains_key(&it) || endless.contains(&it)) {
            continue;
        }
        dead_ends::run_knowing(function, &mut context, &endless);
        simplify(function, &mut context);
        for _ in 0..ROUNDS {
            if !inline_calls(function, &callees) {
                break;
            }
            context.fired(&TECHNIQUE);
            simplify(function, &mut context);
        }
        let is_final = context.symbols[function.symbol.index()].linkage != Linkage::Weak;
        if is_final && function.blocks.iter().all(|block| block.terminator.exit != Exit::Return) {
            endless.insert(function.symbol);
        }
        if !is_called || !is_final || !can_inline(function, context.symbols) {
            continue;
        }
        if mentioned_by(function).any(|symbol| symbol == function.symbol) {
            unfold(function, &mut context);
        } else {
            let is_internal = context.symbols[function.symbol.index()].linkage == Linkage::Internal;
            callees
                .insert(function.symbol, Callee::new(function, is_internal && mentions[function.symbol.index()] == 1));
        }
    }
    *log = context.log;
    drop_unused(module);
}

/// Inlines a recursive function into itself. Most calls end at once, and those now cost only their test.
fn unfold(function: &mut Function, context: &mut Context) {
    let itself = FxHashMap::from_iter([(function.symbol, Callee::new(function, false))]);
    let size = function.size();
    for _ in 0..ROUNDS {
        let growth = size * mentioned_by(function).filter(|&symbol| symbol == function.symbol).count();
        let fits = function.size() + growth <= UNFOLDED && function.slots.is_empty();
        if !fits || !context.allows(&RECURSION) || !inline_calls(function, &itself) {
            break;
        }
        context.fired(&RECURSION);
        settle(function, context);
    }
}

fn simplify(function: &mut Function, context: &mut Context) {
    settle(function, context);
    for pass in [promote::copies, promote::slots, tail::run] {
        if pass(function, context) {
            settle(function, context);
        }
    }
}

fn mentioned_by(function: &Function) -> impl Iterator<Item = SymbolId> + '_ {
    function.blocks.iter().flat_map(|block| &block.insts).filter_map(|inst| match &inst.kind {
        Kind::Call(call) => call.callee,
        &Kind::Address(Place::Symbol(symbol)) => Some(symbol),
        _ => None,
    })
}

fn mentioned_by_data(symbols: &[Symbol]) -> impl Iterator<Item = SymbolId> + '_ {
    let data = symbols
        .iter()
        .filter_map(|symbol| if let SymbolKind::Data(data) = &symbol.kind { data.as_ref() } else { None });
    data.flat_map(|data| &data.relocations).map(|relocation| relocation.target)
}

/// The positions of the functions that `roots` lead to, each after those that it mentions, recursion aside.
fn callees_first(module: &Module, roots: Vec<SymbolId>) -> Vec<usize> {
    let mut unvisited: FxHashMap<SymbolId, usize> =
        module.functions.iter().enumerate().map(|(index, function)| (function.symbol, index)).collect();
    let mut order = Vec::new();
    let mut stack = vec![(None, roots.into_iter())];
    while let Some((current, rest)) = stack.last_mut() {
        if let Some(next) = rest.find_map(|symbol| unvisited.remove(&symbol)) {
            stack.push((Some(next), mentioned_by(&module.functions[next]).collect::<Vec<_>>().into_iter()));
        } else {
            order.extend(*current);
            stack.pop();
        }
    }
    order
}

fn drop_unused(module: &mut Module) {
    let defined = module.functions.iter().map(|function| function.symbol);
    let visible = defined.filter(|&symbol| module.symbols[symbol].linkage != Linkage::Internal);
    let mut used = vec![false; module.functions.len()];
    for index in callees_first(module, visible.chain(mentioned_by_data(&module.symbols)).collect()) {
        used[index] = true;
    }
    let mut used = used.into_iter();
    module.functions.retain(|_| used.next() == Some(true));
}

fn can_inline(function: &Function, symbols: &[Symbol]) -> bool {
    let needs_own_frame = |inst: &Inst| {
        matches!(inst.kind, Kind::Alloca | Kind::VaStart)
            || Library::called_by(inst, function, symbols) == Some(Library::Resume)
    };
    let is_large = |source| matches!(source, SourceType::ByValue(layout) if layout.size > LARGEST_BY_VALUE);
    function.inlining != Inlining::Never
        && !function.variadic
        && function.slots.iter().map(|slot| slot.layout.size).sum::<u64>() <= LARGEST_FRAME
        && !function.params.iter().any(|param| is_large(param.source))
        && !function.blocks.iter().flat_map(|block| &block.insts).any(needs_own_frame)
}

impl Callee {
    fn new(function: &Function, is_called_once: bool) -> Callee {
        let has_restrict =
            function.params.iter().any(|it| matches!(it.source, SourceType::Pointer { restrict: true, .. }));
        let has_restrict_loops = has_restrict && function.blocks.iter().any(|block| block.mark.is_some());
        Callee { function: function.clone(), size: function.size(), has_restrict_loops, is_called_once }
    }

    fn is_worth_inlining(&self, call: &Inst, cold: bool, in_loop: bool, caller_size: usize) -> bool {
        let constants = call.operands.iter().filter(|operand| operand.constant().is_some()).count();
        let limit = match self.function.inlining {
            Inlining::Always if caller_size < 10 * LARGEST_CALLER => usize::MAX,
            _ if cold || caller_size > LARGEST_CALLER || self.has_restrict_loops => TINY,
            _ if self.is_called_once => ONLY_CALL,
            inlining if in_loop || inlining == Inlining::Wanted => FAVOURED + CONSTANT_BONUS * constants,
            _ => ORDINARY + CONSTANT_BONUS * constants,
        };
        self.size <= limit
    }
}

fn inline_calls(function: &mut Function, callees: &FxHashMap<SymbolId, Callee>) -> bool {
    let loops = Structure::new(function).loops;
    let (mut size, mut changed) = (function.size(), false);
    // Calls in the deepest loops get the room first.
    let mut blocks: Vec<BlockId> = function.block_ids().collect();
    blocks.sort_by_key(|&block| std::cmp::Reverse(loops.depth(block)));
    for id in blocks {
        for index in (0..function.blocks[id].insts.len()).rev() {
            let block = &function.blocks[id];
            let inst = &block.insts[index];
            if let Kind::Call(call) = &inst.kind
                && let Some(callee) = call.callee.and_then(|symbol| callees.get(&symbol))
                && tail::fits(inst, function, &callee.function)
                && callee.is_worth_inlining(inst, block.cold, loops.depth(id) > 0, size)
            {
                splice(function, id, index, &callee.function);
                size += callee.size;
                changed = true;
            }
        }
    }
    changed
}

/// Replaces the call at `index` of `block` by a copy of `callee`.
fn splice(caller: &mut Function, block: BlockId, index: usize, callee: &Function) {
    let after = caller.add_block();
    let old = &mut caller.blocks[block];
    let (insts, terminator, cold) = (old.insts.split_off(index + 1), std::mem::take(&mut old.terminator), old.cold);
    let call = old.insts.remove(index);
    caller.blocks[after] = Block { params: call.results.to_vec(), insts, terminator, cold, ..Block::default() };

    let (vars, blocks, slots, tables) =
        (caller.vars.len(), caller.blocks.len(), caller.slots.len(), caller.tables.len());
    let moved = |var: Var| Var::new(var.index() + vars);
    caller.vars.extend_from_slice(&callee.vars);
    caller.slots.extend_from_slice(&callee.slots);
    caller.tables.extend_from_slice(&callee.tables);
    for mut copy in callee.blocks.iter().cloned() {
        copy.cold |= cold;
        copy.params.iter_mut().for_each(|param| *param = moved(*param));
        copy.uses_mut().for_each(|operand| *operand = operand.var().map_or(*operand, |var| moved(var).into()));
        copy.terminator.edges.iter_mut().for_each(|edge| edge.target = BlockId::new(edge.target.index() + blocks));
        for inst in &mut copy.insts {
            inst.results.iter_mut().for_each(|result| *result = moved(*result));
            match &mut inst.kind {
                Kind::Address(Place::Slot(slot)) => *slot = SlotId::new(slot.index() + slots),
                Kind::Address(Place::Table(table)) => *table = TableId::new(table.index() + tables),
                _ => {}
            }
        }
        if copy.terminator.exit == Exit::Return {
            let arguments = copy.terminator.operands[..call.results.len()].to_vec();
            copy.terminator = Terminator::jump(Edge { target: after, arguments }, copy.terminator.loc);
        }
        caller.blocks.push(copy);
    }

    let mut builder = Builder::new(caller, block, call.loc);
    for (param, &argument) in callee.params.iter().zip(&call.operands) {
        let mut value: Operand = argument;
        if let SourceType::ByValue(layout) = param.source {
            let slot = builder.function.add_slot(layout, callee.vars[param.var].name.clone());
            value = builder.address(Place::Slot(slot));
            copy_bytes(&mut builder, value, argument, layout.size as i64);
        }
        builder.assign(moved(param.var), value);
    }
    builder.jump(BlockId::new(blocks));
}
