//! The one definition that reaches each use of a variable in single-assignment form.

use crate::ir::{BlockId, Function, Inst, Op, Operand, Var};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Definition {
    /// A parameter of the function, or a variable that nothing assigns.
    Entry,
    Param {
        block: BlockId,
        index: usize,
    },
    Inst {
        block: BlockId,
        index: usize,
    },
}

pub struct Definitions(Vec<Definition>);

impl Definitions {
    pub fn new(function: &Function) -> Definitions {
        let mut definitions = vec![Definition::Entry; function.vars.len()];
        for block in function.block_ids() {
            for (index, param) in function.blocks[block].params.iter().enumerate() {
                definitions[param.index()] = Definition::Param { block, index };
            }
            for (index, inst) in function.blocks[block].insts.iter().enumerate() {
                for result in &inst.results {
                    definitions[result.index()] = Definition::Inst { block, index };
                }
            }
        }
        Definitions(definitions)
    }

    pub fn of(&self, var: Var) -> Definition {
        self.0[var.index()]
    }

    pub fn block(&self, var: Var) -> BlockId {
        match self.of(var) {
            Definition::Entry => BlockId::ENTRY,
            Definition::Param { block, .. } | Definition::Inst { block, .. } => block,
        }
    }

    /// The instruction that gives `operand` its value.
    pub fn inst<'f>(&self, function: &'f Function, operand: Operand) -> Option<&'f Inst> {
        match self.of(operand.var()?) {
            Definition::Inst { block, index } => Some(&function.blocks[block].insts[index]),
            _ => None,
        }
    }

    /// The operator and operands that compute `operand`.
    pub fn operation<'f>(&self, function: &'f Function, operand: Operand) -> Option<(Op, &'f [Operand])> {
        let inst = self.inst(function, operand)?;
        Some((inst.op()?, &inst.operands))
    }
}
