//! Checks that IR is well formed: its indices, types and edges, and on request single assignment.

use std::fmt;

use rustc_hash::FxHashSet;
use smallvec::SmallVec;

use super::{BlockId, Exit, Function, Inst, Kind, Layout, Loc, Module, Op, Operand, Place, Shape, SourceType};
use super::{Symbol, SymbolKind, Terminator, Type, Var};

/// The most results of one register class that a function can have.
const RESULTS_PER_CLASS: usize = 2;

/// What is wrong, and where.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Invalid {
    pub message: String,
    pub loc: Loc,
    /// The block, and the position in it; the terminator comes after the instructions.
    pub site: Option<(BlockId, usize)>,
}

impl fmt::Display for Invalid {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some((block, position)) = self.site {
            write!(out, "block {}, statement {position}: ", block.0)?;
        }
        out.write_str(&self.message)
    }
}

type Check = Result<(), String>;

macro_rules! require {
    ($condition:expr, $($message:tt)*) => {
        let holds: bool = $condition;
        if !holds {
            return Err(format!($($message)*));
        }
    };
}

/// Checks the data and every function.
pub fn module(module: &Module) -> Result<(), Invalid> {
    for symbol in &module.symbols {
        data(symbol, &module.symbols).map_err(|message| Invalid { message, loc: Loc::default(), site: None })?;
    }
    module.functions.iter().try_for_each(|body| {
        function(body, &module.symbols)
            .map_err(|error| Invalid { message: format!("{} (in `{}`)", error.message, module.name_of(body)), ..error })
    })
}

/// Checks indices, types and edges.
pub fn function(function: &Function, symbols: &[Symbol]) -> Result<(), Invalid> {
    let checker = Checker { function, symbols };
    checker.header().map_err(|message| Invalid { message, loc: function.loc, site: None })?;
    for (id, block) in function.block_ids().zip(&function.blocks) {
        let at = |position, loc| move |message| Invalid { message, loc, site: Some((id, position)) };
        for (position, inst) in block.insts.iter().enumerate() {
            checker.inst(inst).map_err(at(position, inst.loc))?;
        }
        checker.terminator(&block.terminator).map_err(at(block.insts.len(), block.terminator.loc))?;
    }
    Ok(())
}

/// Checks that each variable of a well-formed function is assigned once, at a place that dominates its uses.
///
/// `dominates` is asked only about distinct blocks. Unreachable blocks are ignored.
pub fn single_assignment(function: &Function, dominates: impl Fn(BlockId, BlockId) -> bool) -> Result<(), Invalid> {
    let blocks = reachable(function);
    let invalid = |block: BlockId, position: usize, var: Var, problem: &str| {
        let body = &function.blocks[block];
        let loc = body.insts.get(position).map_or(body.terminator.loc, |inst| inst.loc);
        let name = function.vars[var].name.as_ref().map_or("%".to_owned(), |name| format!("{name}."));
        Invalid { message: format!("`{name}{}` {problem}", var.0), loc, site: Some((block, position)) }
    };

    // Where each variable first has its value.
    let mut ready: Vec<Option<(BlockId, usize)>> = vec![None; function.vars.len()];
    let params = function.params.iter().map(|param| (param.var, BlockId::ENTRY, 0));
    let assignments = blocks.iter().flat_map(|&id| {
        let block = &function.blocks[id];
        let results = block.insts.iter().enumerate();
        let results = results.flat_map(move |(at, inst)| inst.results.iter().map(move |&var| (var, id, at + 1)));
        block.params.iter().map(move |&var| (var, id, 0)).chain(results)
    });
    for (var, block, position) in params.chain(assignments) {
        if ready[var.index()].replace((block, position)).is_some() {
            return Err(invalid(block, position.saturating_sub(1), var, "is assigned twice"));
        }
    }

    for &id in &blocks {
        let block = &function.blocks[id];
        let operands = block.insts.iter().enumerate();
        let operands = operands.flat_map(|(at, inst)| inst.operands.iter().map(move |&operand| (operand, at)));
        for (operand, position) in operands.chain(block.terminator.uses().map(|used| (used, block.insts.len()))) {
            let Some(var) = operand.var() else { continue };
            match ready[var.index()] {
                None => return Err(invalid(id, position, var, "is never assigned")),
                Some((home, from)) if home == id && from <= position => {}
                Some((home, _)) if home != id && dominates(home, id) => {}
                Some(_) => return Err(invalid(id, position, var, "is used where its assignment does not dominate")),
            }
        }
    }
    Ok(())
}

fn reachable(function: &Function) -> Vec<BlockId> {
    let mut seen = vec![false; function.blocks.len()];
    let (mut blocks, mut next) = (vec![BlockId::ENTRY], 0);
    while let Some(&block) = blocks.get(next) {
        let targets = function.blocks[block].terminator.targets();
        blocks.extend(targets.filter(|target| !std::mem::replace(&mut seen[target.index()], true)));
        next += 1;
    }
    blocks
}

fn data(symbol: &Symbol, symbols: &[Symbol]) -> Check {
    let SymbolKind::Data(Some(data)) = &symbol.kind else { return Ok(()) };
    let name = &symbol.name;
    require!(data.align.is_power_of_two(), "the alignment of `{name}` is not a power of two");
    require!(data.bytes.len() as u64 <= data.size, "`{name}` has more bytes than its size");
    for relocation in &data.relocations {
        require!(relocation.offset.saturating_add(8) <= data.size, "an address lies outside `{name}`");
        require!(relocation.target.index() < symbols.len(), "`{name}` refers to a symbol that does not exist");
    }
    Ok(())
}

fn list(types: &[Type]) -> String {
    format!("({})", types.iter().map(Type::to_string).collect::<Vec<_>>().join(", "))
}

fn aligned(layout: Layout) -> Check {
    require!(layout.align.is_power_of_two(), "the alignment {} is not a power of two", layout.align);
    Ok(())
}

/// Checks what a function returns, or a call receives.
fn returnable(types: &[Type]) -> Check {
    require!(!types.iter().any(|ty| ty.is_vector()), "a function cannot return a vector");
    let floats = types.iter().filter(|ty| ty.is_float()).count();
    require!(
        floats.max(types.len() - floats) <= RESULTS_PER_CLASS,
        "a function returns at most two integers and two floats"
    );
    Ok(())
}

type Types = SmallVec<[Type; 4]>;

struct Checker<'a> {
    function: &'a Function,
    symbols: &'a [Symbol],
}

impl Checker<'_> {
    fn types<T: Copy + Into<Operand>>(&self, operands: &[T]) -> Result<Types, String> {
        let type_of = |&operand: &T| match operand.into() {
            Operand::Var(var) => match self.function.vars.get(var.index()) {
                Some(variable) => Ok(variable.ty),
                None => Err(format!("variable {} does not exist", var.0)),
            },
            Operand::Const(constant) => {
                require!(constant.ty.is_valid(), "{} is not a type", constant.ty);
                require!(constant.bits <= constant.ty.mask(), "{:#x} does not fit {}", constant.bits, constant.ty);
                Ok(constant.ty)
            }
        };
        operands.iter().map(type_of).collect()
    }

    /// The types of variables that are assigned all at once.
    fn distinct(&self, vars: &[Var]) -> Result<Types, String> {
        let repeated = vars.len() > 1 && vars.iter().collect::<FxHashSet<_>>().len() < vars.len();
        require!(!repeated, "a variable is assigned twice at once");
        self.types(vars)
    }

    fn header(&self) -> Check {
        let function = self.function;
        let symbol = self.symbols.get(function.symbol.index());
        require!(symbol.is_some_and(|symbol| symbol.kind == SymbolKind::Function), "its symbol is not a function");
        require!(
            function.blocks.first().is_some_and(|entry| entry.params.is_empty()),
            "the entry block has parameters"
        );
        for variable in &function.vars {
            require!(variable.ty.is_valid(), "{} is not a type", variable.ty);
        }
        let vars: Vec<Var> = function.params.iter().map(|param| param.var).collect();
        for (param, ty) in function.params.iter().zip(self.distinct(&vars)?) {
            require!(!ty.is_vector(), "a function cannot take a vector");
            match param.source {
                SourceType::Plain => {}
                SourceType::Integer { bits, .. } => {
                    require!(
                        ty.is_int() && (1..=ty.bits()).contains(&bits),
                        "{ty} cannot hold an integer of {bits} bits"
                    );
                }
                SourceType::Pointer { .. } | SourceType::ByValue(_) => {
                    require!(ty == Type::I64, "an address must be an i64, not {ty}");
                }
            }
            if let SourceType::ByValue(layout) = param.source {
                aligned(layout)?;
            }
        }
        function.slots.iter().try_for_each(|slot| aligned(slot.layout))?;
        function.blocks.iter().try_for_each(|block| self.distinct(&block.params).map(drop))?;
        returnable(&function.returns)
    }

    fn inst(&self, inst: &Inst) -> Check {
        const ADDRESS: Type = Type::I64;
        let (operands, results) = (self.types(&inst.operands)?, self.distinct(&inst.results)?);
        let masked = |value: Type, mask: Type| value.is_vector() && value.bits() >= 32 && mask == value.condition();
        let fits = match (&inst.kind, &operands[..], &results[..]) {
            (&Kind::Compute { op, strict }, _, &[result]) if op.accepts(&operands, result) => {
                return Self::compute(op, strict, inst, &operands);
            }
            (&Kind::Address(place), [], [ADDRESS]) => {
                let (index, count) = match place {
                    Place::Symbol(symbol) => (symbol.index(), self.symbols.len()),
                    Place::Slot(slot) => (slot.index(), self.function.slots.len()),
                    Place::Table(table) => (table.index(), self.function.tables.len()),
                };
                require!(index < count, "{place:?} does not exist");
                true
            }
            (Kind::Load { .. }, [ADDRESS], &[value]) | (Kind::Store { .. }, &[ADDRESS, value], []) => value != Type::I1,
            (Kind::MaskedLoad, &[ADDRESS, mask], &[value]) | (Kind::MaskedStore, &[ADDRESS, value, mask], []) => {
                masked(value, mask)
            }
            (Kind::Peek, [ADDRESS], [value]) => value.is_vector(),
            (Kind::Prefetch | Kind::StackRestore, [ADDRESS], []) => true,
            (Kind::Alloca, [Type::I64], [ADDRESS]) | (Kind::StackSave, [], [ADDRESS]) => true,
            (Kind::VaStart, [ADDRESS], []) => {
                require!(self.function.variadic, "`vastart` is in a function that is not variadic");
                true
            }
            (Kind::Call(call), _, _) => {
                let arguments = match (call.callee, &operands[..]) {
                    (Some(callee), all) => {
                        let kind = self.symbols.get(callee.index()).map(|symbol| &symbol.kind);
                        require!(kind == Some(&SymbolKind::Function), "what is called is not a function");
                        all
                    }
                    (None, [arguments @ .., ADDRESS]) => arguments,
                    (None, _) => return Err("an indirect call needs an address".to_owned()),
                };
                require!(!arguments.iter().any(|ty| ty.is_vector()), "a call cannot pass a vector");
                for &(position, layout) in &call.by_value {
                    require!(arguments.get(position) == Some(&ADDRESS), "argument {position} must be an address");
                    aligned(layout)?;
                }
                return returnable(&results);
            }
            _ => false,
        };
        require!(fits, "`{}` does not take {} to {}", mnemonic(&inst.kind), list(&operands), list(&results));
        Ok(())
    }

    fn compute(op: Op, strict: bool, inst: &Inst, types: &[Type]) -> Check {
        require!(!strict || op.shape() != Shape::Across, "`{}` cannot be strict", op.name());
        if op == Op::Lane {
            let inside = inst.operands[1].constant().is_some_and(|lane| lane.bits < types[0].lanes.into());
            require!(inside, "`lane` needs a constant below {}", types[0].lanes);
        }
        Ok(())
    }

    fn terminator(&self, terminator: &Terminator) -> Check {
        let operands = self.types(&terminator.operands)?;
        let (expected, edges): (&[Type], usize) = match &terminator.exit {
            Exit::Jump => (&[], 1),
            Exit::Branch => (&[Type::I1], 2),
            Exit::Switch(cases) => {
                let &[ty] = &operands[..] else { return Err("`switch` takes one operand".to_owned()) };
                require!(ty.is_int() && !ty.is_vector(), "`switch` needs an integer, not {ty}");
                require!(cases.iter().all(|&case| case <= ty.mask()), "a case does not fit {ty}");
                require!(cases.iter().collect::<FxHashSet<_>>().len() == cases.len(), "a case is repeated");
                (&operands, cases.len() + 1)
            }
            Exit::Return => (&self.function.returns, 0),
            Exit::Unreachable => (&[], 0),
        };
        require!(operands[..] == *expected, "expected {}, found {}", list(expected), list(&operands));
        require!(terminator.edges.len() == edges, "expected {edges} edges, found {}", terminator.edges.len());
        for edge in &terminator.edges {
            require!(edge.target != BlockId::ENTRY, "nothing may jump to the entry block");
            let target = self.function.blocks.get(edge.target.index());
            let target = target.ok_or_else(|| format!("block {} does not exist", edge.target.0))?;
            let (params, arguments) = (self.types(&target.params)?, self.types(&edge.arguments)?);
            require!(params == arguments, "the target takes {}, but is given {}", list(&params), list(&arguments));
        }
        Ok(())
    }
}

/// The name of an instruction in listings, messages and counts.
pub fn mnemonic(kind: &Kind) -> &'static str {
    match kind {
        Kind::Compute { op, .. } => op.name(),
        Kind::Address(_) => "address",
        Kind::Load { .. } => "load",
        Kind::Store { .. } => "store",
        Kind::MaskedLoad => "maskedload",
        Kind::MaskedStore => "maskedstore",
        Kind::Peek => "peek",
        Kind::Prefetch => "prefetch",
        Kind::Call(_) => "call",
        Kind::Alloca => "alloca",
        Kind::StackSave => "stacksave",
        Kind::StackRestore => "stackrestore",
        Kind::VaStart => "vastart",
    }
}
