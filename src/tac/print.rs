//! Writes IR as text that reads back as the same IR.

use rustc_hash::FxHashSet;

use super::lex::{continues_word, quote};
use super::{Names, VERSION, infer};
use crate::ir::verify::mnemonic;
use crate::ir::{Block, BlockId, Call, Const, Data, Edge, Exit, Function, Inlining, Inst, Kind, Layout, Linkage, Loc};
use crate::ir::{Module, Op, Operand, Param, Place, Role, Scalar, SlotId, SourceType, Symbol, SymbolId, SymbolKind};
use crate::ir::{Terminator, Type, Var, Visibility};

/// The module without its source locations.
pub fn print(module: &Module) -> String {
    print_module(module, false)
}

/// The module with a source location on each line.
pub fn print_located(module: &Module) -> String {
    print_module(module, true)
}

/// One function, well formed or not, numbered as the verifier's messages are.
pub fn print_function(function: &Function, symbols: &[Symbol]) -> String {
    Printer { function, symbols, names: Names::indexed(function), located: false }.function()
}

fn print_module(module: &Module, located: bool) -> String {
    let mut text = format!("tac {VERSION}\n");
    for file in module.files.iter().filter(|_| located) {
        text += &format!("file {}\n", quote(file.as_bytes()));
    }
    let symbols = distinct(&module.symbols);
    let mut bodies = vec![None; symbols.len()];
    for function in &module.functions {
        bodies[function.symbol.index()] = Some(function);
    }
    let mut gap = true;
    for (symbol, body) in symbols.iter().zip(bodies) {
        if std::mem::replace(&mut gap, body.is_some()) || body.is_some() {
            text.push('\n');
        }
        text += &match (&symbol.kind, body) {
            (_, Some(function)) => Printer { located, ..Printer::new(function, &symbols) }.function(),
            (SymbolKind::Function, None) => format!("extern {}\n", heading(symbol, "func")),
            (SymbolKind::Data(None), None) => format!("extern {}\n", heading(symbol, "data")),
            (SymbolKind::Data(Some(data)), None) => {
                let heading = heading(symbol, if data.read_only { "const" } else { "data" });
                format!("{heading} align {} = {}\n", data.align, contents(data, &symbols))
            }
        };
    }
    text
}

/// The symbols, with internal ones renamed where names repeat.
fn distinct(symbols: &[Symbol]) -> Vec<Symbol> {
    let shared = symbols.iter().filter(|symbol| symbol.linkage != Linkage::Internal);
    let mut taken: FxHashSet<String> = shared.map(|symbol| symbol.name.clone()).collect();
    let mut symbols = symbols.to_vec();
    for (index, symbol) in symbols.iter_mut().enumerate().filter(|(_, symbol)| symbol.linkage == Linkage::Internal) {
        while symbol.name.is_empty() || !taken.insert(symbol.name.clone()) {
            symbol.name += &format!(".{index}");
        }
    }
    symbols
}

fn global(symbol: &Symbol) -> String {
    let name = &symbol.name;
    if name.chars().all(continues_word) { format!("@{name}") } else { format!("@{}", quote(name.as_bytes())) }
}

fn heading(symbol: &Symbol, keyword: &str) -> String {
    let linkage = match symbol.linkage {
        Linkage::Internal => "internal ",
        Linkage::External => "",
        Linkage::Weak => "weak ",
    };
    let visibility = match symbol.visibility {
        Visibility::Default => "",
        Visibility::Hidden => "hidden ",
        Visibility::Protected => "protected ",
    };
    format!("{linkage}{visibility}{keyword} {}", global(symbol))
}

fn contents(data: &Data, symbols: &[Symbol]) -> String {
    let plain = |from: u64, to: u64| {
        let clamp = |offset: u64| offset.min(data.bytes.len() as u64) as usize;
        let bytes = &data.bytes[clamp(from)..clamp(to.max(from))];
        let zeros = to.saturating_sub(from) - bytes.len() as u64;
        [(!bytes.is_empty()).then(|| quote(bytes)), (zeros > 0).then(|| format!("zero {zeros}"))].into_iter().flatten()
    };
    let mut relocations: Vec<_> = data.relocations.iter().collect();
    relocations.sort_by_key(|relocation| relocation.offset);
    let (mut pieces, mut offset) = (Vec::new(), 0);
    for relocation in relocations {
        pieces.extend(plain(offset, relocation.offset));
        let target = global(&symbols[relocation.target.index()]);
        pieces.push(if relocation.addend == 0 { target } else { format!("{target} + {}", relocation.addend) });
        offset = relocation.offset + 8;
    }
    pieces.extend(plain(offset, data.size));
    if pieces.is_empty() { "zero 0".to_owned() } else { pieces.join(", ") }
}

fn literal(constant: Const) -> String {
    let quiet = if constant.ty.scalar == Scalar::F32 { f32::NAN.to_bits().into() } else { f64::NAN.to_bits() };
    match constant.ty.is_float() && constant.as_float().is_nan() {
        true if constant.bits == quiet => "nan".to_owned(),
        true => format!("{:#x}", constant.bits),
        false => constant.to_string(),
    }
}

fn layout(Layout { size, align }: Layout) -> String {
    format!("{size} align {align}")
}

fn join(items: impl IntoIterator<Item = String>) -> String {
    items.into_iter().collect::<Vec<_>>().join(", ")
}

/// Writes the parts of one function.
pub struct Printer<'a> {
    function: &'a Function,
    symbols: &'a [Symbol],
    pub names: Names,
    located: bool,
}

impl<'a> Printer<'a> {
    pub fn new(function: &'a Function, symbols: &'a [Symbol]) -> Printer<'a> {
        Printer { function, symbols, names: Names::new(function), located: false }
    }

    pub fn function(&self) -> String {
        let function = self.function;
        let variadic = function.variadic.then(|| "...".to_owned());
        let params = join(function.params.iter().map(|param| self.param(param)).chain(variadic));
        let mut text = format!("{}({params})", heading(&self.symbols[function.symbol.index()], "func"));
        if !function.returns.is_empty() {
            text += &format!(" -> {}", join(function.returns.iter().map(Type::to_string)));
        }
        text += match function.inlining {
            Inlining::Never => " noinline",
            Inlining::Allowed => "",
            Inlining::Wanted => " inline",
            Inlining::Always => " alwaysinline",
        };
        text += &format!("{} {{\n", self.loc(function.loc));
        for (index, slot) in function.slots.iter().enumerate() {
            text += &format!("  slot {} {}\n", self.names.slot(SlotId::new(index)), layout(slot.layout));
        }
        for (index, table) in function.tables.iter().enumerate() {
            text += &format!("  table %t{index} = {}\n", quote(&table.bytes));
        }
        let assigned = function.blocks.iter().flat_map(Block::definitions);
        let mut known: FxHashSet<Var> = assigned.chain(function.params.iter().map(|param| param.var)).collect();
        for var in
            function.blocks.iter().flat_map(Block::uses).filter_map(Operand::var).filter(|&var| known.insert(var))
        {
            text += &format!("  var {}\n", self.binding(var));
        }
        for (id, block) in function.block_ids().zip(&function.blocks) {
            if id != BlockId::ENTRY || block.label.is_some() || block.mark.is_some() || block.cold {
                text += &format!("{}\n", self.label(id));
            }
            for inst in &block.insts {
                text += &format!("  {}{}\n", self.inst(inst), self.loc(inst.loc));
            }
            text += &format!("  {}{}\n", self.terminator(&block.terminator), self.loc(block.terminator.loc));
        }
        text + "}\n"
    }

    fn loc(&self, Loc { file, line, column }: Loc) -> String {
        match file {
            _ if !self.located => String::new(),
            0 => format!(" !{line}:{column}"),
            _ => format!(" !{file}:{line}:{column}"),
        }
    }

    fn type_of(&self, var: Var) -> Option<Type> {
        self.function.vars.get(var.index()).map(|variable| variable.ty)
    }

    fn binding(&self, var: Var) -> String {
        self.type_of(var).map_or("?".to_owned(), |ty| format!("{}: {ty}", self.names.var(var)))
    }

    fn symbol(&self, symbol: SymbolId) -> String {
        self.symbols.get(symbol.index()).map_or("?".to_owned(), global)
    }

    fn param(&self, &Param { var, source }: &Param) -> String {
        let name = self.names.var(var);
        match source {
            SourceType::Plain => self.binding(var),
            SourceType::Integer { bits, signed } => {
                format!("{} as {}{bits}", self.binding(var), if signed { 's' } else { 'u' })
            }
            SourceType::Pointer { element, restrict } => {
                let element = element.map(|ty| format!(" {ty}")).unwrap_or_default();
                format!("{name}: ptr{element}{}", if restrict { " restrict" } else { "" })
            }
            SourceType::ByValue(object) => format!("{name}: byval {}", layout(object)),
        }
    }

    /// The line that opens a block.
    pub fn label(&self, id: BlockId) -> String {
        let block = &self.function.blocks[id];
        let mut text = self.names.block(id).to_owned();
        if !block.params.is_empty() {
            text += &format!("({})", join(block.params.iter().map(|&var| self.binding(var))));
        }
        text.push(':');
        if let Some(mark) = block.mark {
            text += match mark.role {
                Role::Main => " loop",
                Role::Leftover => " loop leftover",
                Role::Short => " loop short",
                Role::Fallback => " loop fallback",
            };
            if mark.iterations != 1 {
                text += &format!(" times {}", mark.iterations);
            }
            if mark.apart {
                text += " apart";
            }
        }
        if block.cold {
            text += " cold";
        }
        text + &block.mark.map(|mark| self.loc(mark.loc)).unwrap_or_default()
    }

    /// A constant is followed by its type unless that is the `expected` one.
    pub fn operand(&self, operand: Operand, expected: Option<Type>) -> String {
        match operand {
            Operand::Var(var) => self.names.var(var).to_owned(),
            Operand::Const(constant) if expected == Some(constant.ty) => literal(constant),
            Operand::Const(constant) => format!("{}:{}", literal(constant), constant.ty),
        }
    }

    pub fn inst(&self, inst: &Inst) -> String {
        let known: Vec<_> = inst.operands.iter().map(|operand| self.type_of(operand.var()?)).collect();
        let result = inst.results.first().and_then(|&var| self.type_of(var));
        let operands = inst.operands.iter().enumerate();
        let operands =
            operands.map(|(at, &operand)| self.operand(operand, infer::operand_type(&inst.kind, at, &known, result)));
        let name = mnemonic(&inst.kind);
        let action = match &inst.kind {
            Kind::Compute { op: Op::Copy, strict: false } => join(operands),
            Kind::Compute { strict: true, .. } => format!("{name}.strict {}", join(operands)),
            Kind::Load { volatile: true } | Kind::Store { volatile: true } => {
                format!("{name}.volatile {}", join(operands))
            }
            &Kind::Address(Place::Symbol(symbol)) => format!("{name} {}", self.symbol(symbol)),
            &Kind::Address(Place::Slot(slot)) => format!("{name} {}", self.names.slot(slot)),
            Kind::Address(Place::Table(table)) => format!("{name} %t{}", table.0),
            Kind::Call(call) => self.call(call, operands.collect()),
            Kind::StackSave => name.to_owned(),
            _ => format!("{name} {}", join(operands)),
        };
        if inst.results.is_empty() {
            return action;
        }
        format!("{} = {action}", join(inst.results.iter().map(|&var| self.binding(var))))
    }

    fn call(&self, call: &Call, mut arguments: Vec<String>) -> String {
        let callee = call.callee.map(|callee| self.symbol(callee)).or_else(|| arguments.pop()).unwrap_or_default();
        for &(position, object) in &call.by_value {
            if let Some(argument) = arguments.get_mut(position) {
                *argument += &format!(" byval {}", layout(object));
            }
        }
        arguments.extend(call.variadic.then(|| "...".to_owned()));
        format!("call {callee}({})", join(arguments))
    }

    fn edge(&self, edge: &Edge) -> String {
        let name = self.names.block(edge.target);
        let expected = |at: usize| self.type_of(*self.function.blocks.get(edge.target.index())?.params.get(at)?);
        let arguments = edge.arguments.iter().enumerate().map(|(at, &argument)| self.operand(argument, expected(at)));
        if edge.arguments.is_empty() { name.to_owned() } else { format!("{name}({})", join(arguments)) }
    }

    pub fn terminator(&self, terminator: &Terminator) -> String {
        let (keyword, expected): (_, &[Type]) = match terminator.exit {
            Exit::Jump => ("jump", &[]),
            Exit::Branch => ("branch", &[Type::I1]),
            Exit::Switch(_) => ("switch", &[]),
            Exit::Return => ("return", &self.function.returns),
            Exit::Unreachable => ("unreachable", &[]),
        };
        let operands = terminator.operands.iter().enumerate();
        let operands = operands.map(|(at, &operand)| self.operand(operand, expected.get(at).copied()));
        let edges = terminator.edges.iter().enumerate().map(|(at, edge)| {
            match (&terminator.exit, terminator.operands.first()) {
                (Exit::Switch(cases), Some(&operand)) => match cases.get(at) {
                    Some(&bits) => {
                        format!("{} -> {}", Const::new(self.function.type_of(operand), bits), self.edge(edge))
                    }
                    None => format!("else {}", self.edge(edge)),
                },
                _ => self.edge(edge),
            }
        });
        format!("{keyword} {}", join(operands.chain(edges))).trim_end().to_owned()
    }
}
