//! Calls.

use super::abi::{self, Passing, Registers};
use super::place::Place;
use super::state::{Lowering, Value};
use crate::front::c::ast::{Expr, ExprKind, GlobalId};
use crate::front::c::problem::Problem;
use crate::front::c::types::Type;
use crate::ir::{self, Call, Inst, Kind, Operand, Terminator, Var};

/// Whether evaluating `expr` plainly changes nothing.
fn is_simple(expr: &Expr) -> bool {
    match &expr.kind {
        ExprKind::Int(_) | ExprKind::Float(_) | ExprKind::Local(_) | ExprKind::Global(_) => true,
        ExprKind::Read(inner) | ExprKind::Address(inner) | ExprKind::Convert(inner) => is_simple(inner),
        ExprKind::Deref(inner) | ExprKind::Member(inner, ..) => is_simple(inner),
        _ => false,
    }
}

impl Lowering<'_> {
    pub fn call(&mut self, callee: &Expr, arguments: &[Expr], result: &Type) -> Value {
        let globals = &self.program.unit.globals;
        let named = match &callee.kind {
            ExprKind::Address(place) => match place.kind {
                ExprKind::Global(id) => Some(globals[id].inline_copy.unwrap_or(id)),
                _ => None,
            },
            _ => None,
        };
        let direct = named.map(|id| self.program.symbol(id)).filter(|symbol| globals[symbol.index()].ty.is_function());
        let address = direct.is_none().then(|| self.scalar(callee));
        let values = self.arguments(arguments);

        let signature = callee.ty.pointee().and_then(Type::signature).expect("the callee is a function");
        let is_known = direct.is_some_and(|symbol| super::is_defined(&globals[GlobalId(symbol.0)]));
        let variadic = signature.variadic || (!signature.prototyped && !is_known);
        let mut call = Call { callee: direct, by_value: Vec::new(), variadic };
        let (mut operands, mut registers) = (Vec::new(), Registers::default());
        let returned = self.classify(result);
        if let Passing::Memory = returned {
            operands.push(self.scratch(result));
            registers.take_address();
        }
        for (value, Expr { ty, .. }) in values.into_iter().zip(arguments) {
            match registers.assign(self.classify(ty), ty) {
                Passing::Registers(words) => operands.extend(self.pack(value, &words, ty)),
                Passing::Memory => {
                    call.by_value.push((operands.len(), abi::stack_layout(ty)));
                    operands.push(if let Value::Object(address) = value { address } else { self.spill(value, ty) });
                }
            }
        }
        if let Some(value) =
            named.filter(|_| call.by_value.is_empty()).and_then(|id| self.library(id, &operands, result))
        {
            return value;
        }
        operands.extend(address);

        let value = match returned {
            Passing::Memory => {
                self.emit_call(call, &operands, &[ir::Type::I64]);
                Value::Object(operands[0])
            }
            Passing::Registers(words) => {
                let results = self.emit_call(call, &operands, &words.iter().map(|word| word.ty).collect::<Vec<_>>());
                self.unpack(&results, &words, result)
            }
        };
        if named.is_some_and(|id| globals[id].noreturn) {
            self.b.function.blocks[self.b.block].cold |= self.b.block != ir::BlockId::ENTRY;
            self.finish(Terminator { loc: self.b.loc, ..Terminator::default() });
        }
        value
    }

    /// The order is unspecified. This is gcc's, from last to first, so that programs that depend on it agree.
    fn arguments(&mut self, arguments: &[Expr]) -> Vec<Value> {
        let first_complex = arguments.iter().position(|argument| !is_simple(argument)).unwrap_or(arguments.len());
        let mut values = vec![Value::Void; arguments.len()];
        for (position, argument) in arguments.iter().enumerate().rev() {
            let value = self.value(argument);
            values[position] = if position > first_complex { self.snapshot(value) } else { value };
        }
        values
    }

    /// The address of a copy of `value`.
    fn spill(&mut self, value: Value, ty: &Type) -> Operand {
        let address = self.scratch(ty);
        self.write(Place::memory(address), ty, value);
        address
    }

    fn emit_call(&mut self, call: Call, operands: &[Operand], types: &[ir::Type]) -> Vec<Operand> {
        let results: Vec<Var> = types.iter().map(|&ty| self.b.function.add_var(ty, None)).collect();
        let inst = Inst::new(Kind::Call(Box::new(call)), &results, operands, self.b.loc);
        self.b.function.blocks[self.b.block].insts.push(inst);
        results.into_iter().map(Operand::Var).collect()
    }

    /// Calls one of `HELPERS`.
    pub fn helper(&mut self, name: &str, operands: &[Operand], types: &[ir::Type]) -> Vec<Operand> {
        let id = self.program.by_name[name];
        if !self.program.unit.globals[id].ty.is_function() {
            let message =
                format!("this needs the library function `{name}`, but the program has an object of that name");
            self.problem(Problem::new(self.b.loc, message));
        }
        self.emit_call(Call { callee: Some(self.program.symbol(id)), ..Call::default() }, operands, types)
    }
}
