//! Lowers one function, with its entry and its returns.

use rustc_hash::FxHashMap;

use super::Program;
use super::abi::{self, Passing, Registers};
use super::place::Place;
use super::state::{Lowering, Storage, Value};
use crate::analysis::Cfg;
use crate::front::c::ast::{Body, GlobalId};
use crate::front::c::layout;
use crate::front::c::problem::Result;
use crate::front::c::types::Type;
use crate::ir::{self, BlockId, Builder, Const, Function, Inlining, Operand};
use crate::ir::{Param, SourceType, Terminator, Var};

pub fn lower(program: &Program, id: GlobalId, body: &Body) -> Result<Function> {
    let global = &program.unit.globals[id];
    let signature = global.ty.signature().expect("it has a body");
    let mut function = Function::new(program.symbol(id), global.loc);
    function.variadic = signature.variadic;
    function.inlining = if body.calls_setjmp { Inlining::Never } else { global.inlining };
    let mut lowering = Lowering {
        program,
        body,
        b: Builder::new(&mut function, BlockId::ENTRY, global.loc),
        locals: FxHashMap::default(),
        labels: vec![None; body.labels.len()],
        dispatch: None,
        cold: false,
        update: [Value::Void; 2],
        result: &signature.result,
        result_address: None,
        problems: Vec::new(),
    };
    lowering.entry();
    body.statements.iter().for_each(|statement| lowering.statement(statement));
    lowering.b.loc = body.end;
    lowering.ret(None);

    let problems = lowering.problems;
    let cfg = Cfg::new(&function);
    function.reorder_blocks(cfg.order());
    problems.into_iter().find(|&(block, _)| cfg.is_reachable(block)).map_or(Ok(function), |(_, problem)| Err(problem))
}

fn source_type(ty: &Type) -> SourceType {
    match (ty.pointee(), ty.as_int()) {
        (Some(pointee), _) => {
            let leaves = layout::leaves(pointee.innermost());
            let element = leaves.first().and_then(|first| first.ty);
            let element = element.filter(|_| leaves.iter().all(|leaf| leaf.ty == element));
            SourceType::Pointer { element, restrict: ty.qualifiers.restrict }
        }
        (_, Some(int)) if ty.size() < 4 || (!int.signed && !ty.is_wide()) => {
            SourceType::Integer { bits: if ty.is_bool() { 1 } else { ty.size() as u32 * 8 }, signed: int.signed }
        }
        _ => SourceType::Plain,
    }
}

impl Lowering<'_> {
    fn param(&mut self, ty: ir::Type, name: Option<std::sync::Arc<str>>, source: SourceType) -> Var {
        let var = self.b.function.add_var(ty, name);
        self.b.function.params.push(Param { var, source });
        var
    }

    fn entry(&mut self) {
        let mut registers = Registers::default();
        match self.classify(self.result) {
            Passing::Registers(words) => self.b.function.returns = words.iter().map(|word| word.ty).collect(),
            Passing::Memory => {
                let source = source_type(&self.result.clone().pointer());
                self.result_address = Some(self.param(ir::Type::I64, Some("result".into()), source));
                self.b.function.returns = vec![ir::Type::I64];
                registers.take_address();
            }
        }
        for &id in &self.body.params {
            let local = &self.program.unit.locals[id];
            let (ty, name) = (&local.ty, || local.name.clone());
            let value = match registers.assign(self.classify(ty), ty) {
                Passing::Memory => {
                    let address = self.param(ir::Type::I64, name(), SourceType::ByValue(abi::stack_layout(ty)));
                    if !ty.is_wide() && local.align <= abi::stack_layout(ty).align {
                        self.locals.insert(id, Storage::Indirect { address, saved_stack: address });
                        continue;
                    }
                    self.read(Place::memory(address.into()), ty)
                }
                Passing::Registers(words) => {
                    let vars: Vec<Var> =
                        words.iter().map(|word| self.param(word.ty, name(), source_type(ty))).collect();
                    if ty.machine().is_some_and(|machine| machine == words[0].ty) && self.fits_variable(id) {
                        self.locals.insert(id, Storage::Variable(vars[0]));
                        continue;
                    }
                    self.unpack(&vars.into_iter().map(Operand::Var).collect::<Vec<_>>(), &words, ty)
                }
            };
            let place = self.local(id);
            self.write(place, ty, value);
        }
    }

    /// Returns `value`. Without one, the result is zero.
    pub fn ret(&mut self, value: Option<Value>) {
        let values = match (self.result_address, self.classify(self.result), value) {
            (Some(address), _, _) => {
                if let Some(value) = value {
                    self.write(Place::memory(address.into()), self.result, value);
                }
                vec![address.into()]
            }
            (None, Passing::Registers(words), Some(value)) => self.pack(value, &words, self.result),
            _ => self.b.function.returns.iter().map(|&ty| Const::new(ty, 0).into()).collect(),
        };
        self.finish(Terminator::ret(&values, self.b.loc));
    }
}
