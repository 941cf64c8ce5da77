//! Checks the types of a Bril program, and translates it to IR.
//!
//! A `bool` is an `i1` in a variable, and an `i64` in memory and across calls. A `char` and a pointer are `i64`s.

use indexmap::IndexSet;
use rustc_hash::FxHashMap;

use super::cells::{CELL_BYTES, call, cell_type};
use super::signatures::{SIMPLE, Signature};
use super::syntax::{Function, Instruction, Item, Literal, Program, Type};
use super::{Error, entry, fail};
use crate::ir::{self, BlockId, Builder, Const, Linkage, Loc, Module, Op, Operand, Param};
use crate::ir::{SourceType, SymbolId, SymbolKind, Terminator, Var};

/// What the IR is going to become.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Target {
    /// Something to run, with `runtime.tac` for what the IR has no operator for.
    Machine,
    /// Bril again. Those operations stay calls of undefined symbols, one for each signature.
    Bril,
}

pub struct Lowered {
    pub module: Module,
    /// By symbol, for `Target::Bril`. The program's functions come first.
    pub signatures: IndexSet<Signature>,
}

pub fn lower(program: &Program, target: Target) -> Result<Lowered, Error> {
    let module = if target == Target::Machine { entry::runtime() } else { Module::default() };
    let mut lowered = Lowered { module, signatures: IndexSet::new() };
    let main = program.functions.iter().find(|function| function.name == "main").filter(|_| target == Target::Machine);
    // A program with a `main` is whole, and its `abs` or `pow` must not be taken for the C library's.
    let linkage = if main.is_some() { Linkage::Internal } else { Linkage::External };
    let reserved: Vec<String> = lowered.module.symbols.iter().map(|symbol| symbol.name.clone()).collect();
    let mut callees = FxHashMap::default();
    for function in &program.functions {
        let Function { name, result, .. } = function;
        let marked = target == Target::Bril || name == "main" || name.starts_with('@') || reserved.contains(name);
        let symbol = if marked { format!("@{name}") } else { name.clone() };
        let symbol = lowered.module.add_symbol(symbol, SymbolKind::Function, linkage);
        if callees.insert(name.as_str(), (symbol, function)).is_some() {
            return fail(function.loc, format!("`@{name}` is defined twice"));
        }
        let params = function.params.iter().map(|&(_, ty)| ty).collect();
        lowered.signatures.insert(Signature {
            op: "call".to_owned(),
            callee: Some(name.clone()),
            params,
            result: *result,
        });
    }
    for source in &program.functions {
        let mut function = ir::Function::new(callees[source.name.as_str()].0, source.loc);
        let builder = Builder::new(&mut function, BlockId::ENTRY, source.loc);
        let (variables, labels, latest) = Default::default();
        Lowering { source, builder, target, callees: &callees, lowered: &mut lowered, variables, labels, latest }
            .function()?;
        lowered.module.functions.push(function);
    }
    if let Some(main) = main {
        entry::add_main(&mut lowered.module, main, callees["main"].0)?;
    }
    Ok(lowered)
}

fn variable_type(ty: Type) -> ir::Type {
    if ty == Type::BOOL { ir::Type::I1 } else { cell_type(ty) }
}

struct Lowering<'a> {
    source: &'a Function,
    builder: Builder<'a>,
    target: Target,
    callees: &'a FxHashMap<&'a str, (SymbolId, &'a Function)>,
    lowered: &'a mut Lowered,
    /// A name has one variable for each type that it is given.
    variables: FxHashMap<&'a str, Vec<(Type, Var)>>,
    labels: FxHashMap<&'a str, BlockId>,
    /// The type of each name that the current block has assigned.
    latest: FxHashMap<&'a str, Type>,
}

impl<'a> Lowering<'a> {
    fn function(mut self) -> Result<(), Error> {
        let source = self.source;
        self.declare()?;
        for (name, ty) in &source.params {
            let var = self.builder.function.add_var(cell_type(*ty), Some(name.as_str().into()));
            let pointer = ty.pointee().map(|to| SourceType::Pointer { element: Some(cell_type(to)), restrict: false });
            self.builder.function.params.push(Param { var, source: pointer.unwrap_or_default() });
            let value = self.narrow(var.into(), *ty);
            self.assign(name, *ty, value);
        }
        self.builder.function.returns.extend(source.result.map(cell_type));
        for item in &source.body {
            match item {
                Item::Label(label, loc) => {
                    self.builder.loc = *loc;
                    self.builder.jump(self.labels[label.as_str()]);
                    self.builder.block = self.labels[label.as_str()];
                    self.latest.clear();
                }
                Item::Instruction(inst) => self.instruction(inst)?,
            }
        }
        let zero = source.result.map(|ty| Const::new(cell_type(ty), 0).into());
        self.end_block(Terminator::ret(zero.as_slice(), self.builder.loc));
        Ok(())
    }

    /// Makes the variables and the labelled blocks.
    fn declare(&mut self) -> Result<(), Error> {
        let (source, function) = (self.source, &mut *self.builder.function);
        for (name, ty) in source.params.iter().chain(source.instructions().flat_map(|inst| &inst.dest)) {
            let known = self.variables.entry(name).or_default();
            if known.iter().all(|(other, _)| other != ty) {
                known.push((*ty, function.add_var(variable_type(*ty), Some(name.as_str().into()))));
            }
        }
        for item in &source.body {
            let Item::Label(label, loc) = item else { continue };
            let block = function.add_block();
            function.blocks[block].label = Some(label.as_str().into());
            if self.labels.insert(label, block).is_some() {
                return fail(*loc, format!("the label `.{label}` is defined twice"));
            }
        }
        Ok(())
    }

    fn fail<T>(&self, message: String) -> Result<T, Error> {
        fail(self.builder.loc, message)
    }

    fn type_of(&self, name: &str) -> Result<Type, Error> {
        match (self.latest.get(name), self.variables.get(name).map(Vec::as_slice)) {
            (Some(&ty), _) | (_, Some(&[(ty, _)])) => Ok(ty),
            (_, Some(_)) => self.fail(format!("`{name}` is given several types, and could have any of them here")),
            (_, None) => self.fail(format!("`{name}` is never assigned")),
        }
    }

    fn variable(&self, name: &str, ty: Type) -> Option<Var> {
        self.variables.get(name)?.iter().find(|&&(known, _)| known == ty).map(|&(_, var)| var)
    }

    fn read(&self, name: &str, wanted: Type) -> Result<Operand, Error> {
        match self.variable(name, wanted).filter(|_| self.latest.get(name).is_none_or(|&ty| ty == wanted)) {
            Some(var) => Ok(var.into()),
            None => self.fail(format!("`{name}` has type {}, but {wanted} is needed", self.type_of(name)?)),
        }
    }

    fn assign(&mut self, name: &'a str, ty: Type, value: Operand) {
        let var = self.variable(name, ty).expect("every destination is declared");
        let Builder { function, block, .. } = &mut self.builder;
        match (function.blocks[*block].insts.last_mut(), value) {
            (Some(last), Operand::Var(fresh)) if function.vars[fresh].name.is_none() && last.results[..] == [fresh] => {
                last.results[0] = var;
            }
            _ => self.builder.assign(var, value),
        }
        self.latest.insert(name, ty);
    }

    fn widen(&mut self, value: Operand) -> Operand {
        if self.builder.type_of(value) == ir::Type::I1 {
            self.builder.cast(Op::ZExt, ir::Type::I64, value)
        } else {
            value
        }
    }

    fn narrow(&mut self, cell: Operand, ty: Type) -> Operand {
        if ty == Type::BOOL { self.builder.op_with(Op::Ne, cell, 0) } else { cell }
    }

    fn end_block(&mut self, terminator: Terminator) {
        self.builder.function.blocks[self.builder.block].terminator = terminator;
        self.builder.block = self.builder.function.add_block();
    }

    /// The types that `inst` takes and gives.
    fn signature(&self, inst: &Instruction) -> Result<Signature, Error> {
        let declared = inst.dest.as_ref().map(|&(_, ty)| ty);
        let pointer = || match inst.args.first().map(|name| self.type_of(name)).transpose()? {
            Some(ty) if ty.is_pointer() => Ok(ty),
            _ => self.fail(format!("`{}` takes a pointer first", inst.op)),
        };
        let (params, result) = match inst.op.as_str() {
            "const" => (vec![], declared.or(Some(Type::INT))),
            "id" => (vec![declared.unwrap_or(Type::INT)], declared.or(Some(Type::INT))),
            "nop" | "jmp" => (vec![], None),
            "br" => (vec![Type::BOOL], None),
            "ret" => (Vec::from_iter(self.source.result), None),
            "print" => (inst.args.iter().map(|name| self.type_of(name)).collect::<Result<_, _>>()?, None),
            "int2char" => (vec![Type::INT], Some(Type::CHAR)),
            "alloc" if declared.is_some_and(Type::is_pointer) => (vec![Type::INT], declared),
            "alloc" => return self.fail("`alloc` gives a pointer".to_owned()),
            "free" => (vec![pointer()?], None),
            "load" => (vec![pointer()?], pointer()?.pointee()),
            "store" => ([pointer()?].into_iter().chain(pointer()?.pointee()).collect(), None),
            "ptradd" => (vec![pointer()?, Type::INT], Some(pointer()?)),
            "call" => {
                let [name] = &inst.funcs[..] else { return self.fail("`call` takes one function".to_owned()) };
                let Some((_, callee)) = self.callees.get(name.as_str()) else {
                    return self.fail(format!("`@{name}` is not defined"));
                };
                (callee.params.iter().map(|&(_, ty)| ty).collect(), callee.result)
            }
            op => match SIMPLE.iter().find(|simple| simple.name == op) {
                Some(simple) => (simple.params.to_vec(), Some(simple.result)),
                None => return self.fail(format!("`{op}` is not in core Bril, nor in memory, float, char or bitcast")),
            },
        };
        Ok(Signature { op: inst.op.clone(), callee: None, params, result })
    }

    fn instruction(&mut self, inst: &'a Instruction) -> Result<(), Error> {
        self.builder.loc = inst.loc;
        let (signature, op) = (self.signature(inst)?, &inst.op);
        let labels = usize::from(op == "jmp") + 2 * usize::from(op == "br");
        for (what, wanted, found) in
            [("argument", signature.params.len(), inst.args.len()), ("label", labels, inst.labels.len())]
        {
            if wanted != found {
                return self.fail(format!(
                    "this `{op}` takes {wanted} {what}{}, not {found}",
                    if wanted == 1 { "" } else { "s" }
                ));
            }
        }
        match (signature.result, &inst.dest) {
            (None, Some(_)) => return self.fail(format!("this `{op}` gives no value")),
            (Some(_), None) if op != "call" => return self.fail(format!("`{op}` needs a destination")),
            (Some(ty), Some((_, declared))) if ty != *declared => {
                return self.fail(format!("this `{op}` gives {ty}, not {declared}"));
            }
            _ => {}
        }
        let arguments = inst.args.iter().zip(&signature.params).map(|(name, &ty)| self.read(name, ty));
        let arguments = arguments.collect::<Result<_, _>>()?;
        if let (Some(value), Some((name, ty))) = (self.operation(inst, signature, arguments)?, &inst.dest) {
            self.assign(name, *ty, value);
        }
        Ok(())
    }

    fn operation(
        &mut self,
        inst: &Instruction,
        signature: Signature,
        mut arguments: Vec<Operand>,
    ) -> Result<Option<Operand>, Error> {
        let (loc, ty) = (inst.loc, signature.result.unwrap_or(Type::INT));
        let label = |index: usize| {
            let label = &inst.labels[index];
            self.labels
                .get(label.as_str())
                .copied()
                .map_or_else(|| self.fail(format!("there is no label `.{label}`")), Ok)
        };
        let terminator = match inst.op.as_str() {
            "jmp" => Terminator::jump(label(0)?, loc),
            "br" => Terminator::branch(arguments[0], label(0)?, label(1)?, loc),
            "ret" => Terminator::ret(arguments.pop().map(|value| self.widen(value)).as_slice(), loc),
            "nop" => return Ok(None),
            "const" => return constant(inst.value, ty, loc).map(Some),
            "id" => return Ok(Some(arguments[0])),
            "div" if self.target == Target::Machine => return Ok(Some(self.divide(arguments[0], arguments[1]))),
            "ptradd" => {
                let offset = self.builder.op_with(Op::Shl, arguments[1], CELL_BYTES.ilog2().into());
                return Ok(Some(self.builder.op(Op::Add, &[arguments[0], offset])));
            }
            "load" => {
                let cell = self.builder.load(cell_type(ty), arguments[0]);
                return Ok(Some(self.narrow(cell, ty)));
            }
            "store" => {
                let cell = self.widen(arguments[1]);
                self.builder.store(arguments[0], cell);
                return Ok(None);
            }
            op => match SIMPLE.iter().find(|simple| simple.name == op) {
                Some(simple) => {
                    arguments.rotate_left(simple.mirrored.into());
                    return Ok(Some(self.builder.compute(simple.op, variable_type(ty), &arguments)));
                }
                None => return Ok(self.call(inst, signature, &arguments).map(|cell| self.narrow(cell, ty))),
            },
        };
        self.end_block(terminator);
        Ok(None)
    }

    fn call(&mut self, inst: &Instruction, signature: Signature, arguments: &[Operand]) -> Option<Operand> {
        let cells: Vec<Operand> = arguments.iter().map(|&argument| self.widen(argument)).collect();
        let result = signature.result;
        let callee = match self.target {
            _ if inst.op == "call" => self.callees[inst.funcs[0].as_str()].0,
            Target::Machine => return entry::call_runtime(&mut self.builder, &self.lowered.module, &signature, &cells),
            Target::Bril => {
                let (index, is_new) = self.lowered.signatures.insert_full(signature);
                if is_new {
                    self.lowered.module.add_symbol(
                        format!("{}.{index}", inst.op),
                        SymbolKind::Function,
                        Linkage::External,
                    );
                }
                SymbolId::new(index)
            }
        };
        call(&mut self.builder, callee, &cells, result)
    }

    /// In Bril the most negative number divided by -1 wraps, where `sdiv` would trap.
    fn divide(&mut self, dividend: Operand, divisor: Operand) -> Operand {
        let builder = &mut self.builder;
        let (negates, negated) = (builder.op_with(Op::Eq, divisor, -1), builder.op(Op::Neg, &[dividend]));
        let dividend = builder.op(Op::Select, &[negates, negated, dividend]);
        let divisor = builder.op(Op::Select, &[negates, Operand::int(ir::Type::I64, 1), divisor]);
        builder.op(Op::SDiv, &[dividend, divisor])
    }
}

fn constant(literal: Option<Literal>, ty: Type, loc: Loc) -> Result<Operand, Error> {
    let bits = match (literal, ty) {
        (Some(Literal::Int(value)), Type::INT) => value as u64,
        (Some(Literal::Float(value)), Type::INT) if value.fract() == 0.0 && value.abs() < i64::MAX as f64 => {
            value as i64 as u64
        }
        (Some(Literal::Int(value)), Type::FLOAT) => (value as f64).to_bits(),
        (Some(Literal::Float(value)), Type::FLOAT) => value.to_bits(),
        (Some(Literal::Bool(value)), Type::BOOL) => value.into(),
        (Some(Literal::Char(value)), Type::CHAR) => value.into(),
        _ => return fail(loc, format!("this is not a constant of type {ty}")),
    };
    Ok(Const::new(variable_type(ty), bits).into())
}
