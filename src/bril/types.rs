//! Recovers the Bril type of each variable, above all which integers are pointers.

use indexmap::IndexSet;

use crate::front::bril::signatures::Signature;
use crate::front::bril::syntax::Type;
use crate::ir::{self, Function, Inst, Kind, Op, Operand, Var};

/// What is known beyond the IR's types.
pub struct Types(Vec<Option<Type>>);

impl Types {
    pub fn of(&self, function: &Function, operand: impl Into<Operand>) -> Type {
        let operand = operand.into();
        self.known(operand).unwrap_or(match function.type_of(operand) {
            ir::Type::I1 => Type::BOOL,
            ir::Type::F64 => Type::FLOAT,
            _ => Type::INT,
        })
    }

    fn known(&self, operand: Operand) -> Option<Type> {
        *self.0.get(operand.var()?.index())?
    }

    pub fn pointer(&self, operand: Operand) -> Option<Type> {
        self.known(operand).filter(|ty| ty.is_pointer())
    }

    /// Says whether `ty` is news.
    fn learn(&mut self, var: Var, ty: Option<Type>) -> bool {
        let is_news = self.0[var.index()].is_none() && ty.is_some();
        self.0[var.index()] = self.0[var.index()].or(ty);
        is_news
    }

    fn of_result(&self, inst: &Inst, signatures: &IndexSet<Signature>) -> Option<Type> {
        match &inst.kind {
            Kind::Call(call) => signatures[call.callee?.index()].result,
            Kind::Load { .. } => self.known(inst.operands[0])?.pointee(),
            Kind::Compute { op: Op::ZExt, .. } => Some(Type::BOOL),
            Kind::Compute { op: Op::Add | Op::Sub | Op::Select, .. } => {
                inst.operands.iter().find_map(|&operand| self.pointer(operand))
            }
            _ => None,
        }
    }
}

/// Spreads types forward from parameters and calls.
pub fn infer(function: &Function, signatures: &IndexSet<Signature>) -> Types {
    let mut types = Types(vec![None; function.vars.len()]);
    for (param, &ty) in function.params.iter().zip(&signatures[function.symbol.index()].params) {
        types.learn(param.var, Some(ty));
    }
    let mut changed = true;
    while std::mem::take(&mut changed) {
        for block in &function.blocks {
            for inst in &block.insts {
                let ty = types.of_result(inst, signatures);
                changed |= inst.results.first().is_some_and(|&result| types.learn(result, ty));
            }
            for edge in &block.terminator.edges {
                for (&param, &argument) in function.blocks[edge.target].params.iter().zip(&edge.arguments) {
                    changed |= types.learn(param, types.pointer(argument));
                }
            }
        }
    }
    types
}
