//! Values in memory and across calls, where each takes a cell of one size.

use super::syntax::Type;
use crate::ir::{self, Builder, Call, Inst, Kind, Operand, SymbolId};

/// The size of every value in memory.
pub const CELL_BYTES: i64 = 8;

/// The type of a value in memory and across calls.
pub fn cell_type(ty: Type) -> ir::Type {
    if ty == Type::FLOAT { ir::Type::F64 } else { ir::Type::I64 }
}

/// Appends a call, and gives its result.
pub fn call(builder: &mut Builder, callee: SymbolId, arguments: &[Operand], result: Option<Type>) -> Option<Operand> {
    let kind = Kind::Call(Box::new(Call { callee: Some(callee), ..Call::default() }));
    let results = result.map(|ty| builder.function.add_var(cell_type(ty), None));
    builder.function.blocks[builder.block].insts.push(Inst::new(kind, results.as_slice(), arguments, builder.loc));
    results.map(Operand::Var)
}
