//! The types that each Bril operation takes and gives.

use super::syntax::Type;
use crate::ir::Op;

const INT: Type = Type::INT;
const BOOL: Type = Type::BOOL;
const FLOAT: Type = Type::FLOAT;
const CHAR: Type = Type::CHAR;

/// An operation that is one operator of the IR.
#[derive(Clone, Copy)]
pub struct Simple {
    pub name: &'static str,
    pub op: Op,
    /// The operator takes the arguments in the other order.
    pub mirrored: bool,
    pub params: &'static [Type],
    pub result: Type,
}

const fn simple(name: &'static str, op: Op, params: &'static [Type], result: Type) -> Simple {
    Simple { name, op, mirrored: false, params, result }
}

const fn mirrored(name: &'static str, op: Op, params: &'static [Type]) -> Simple {
    Simple { mirrored: true, ..simple(name, op, params, BOOL) }
}

pub const SIMPLE: &[Simple] = &[
    simple("add", Op::Add, &[INT, INT], INT),
    simple("sub", Op::Sub, &[INT, INT], INT),
    simple("mul", Op::Mul, &[INT, INT], INT),
    simple("div", Op::SDiv, &[INT, INT], INT),
    simple("eq", Op::Eq, &[INT, INT], BOOL),
    simple("lt", Op::Slt, &[INT, INT], BOOL),
    simple("le", Op::Sle, &[INT, INT], BOOL),
    mirrored("gt", Op::Slt, &[INT, INT]),
    mirrored("ge", Op::Sle, &[INT, INT]),
    simple("not", Op::Not, &[BOOL], BOOL),
    simple("and", Op::And, &[BOOL, BOOL], BOOL),
    simple("or", Op::Or, &[BOOL, BOOL], BOOL),
    simple("fadd", Op::FAdd, &[FLOAT, FLOAT], FLOAT),
    simple("fsub", Op::FSub, &[FLOAT, FLOAT], FLOAT),
    simple("fmul", Op::FMul, &[FLOAT, FLOAT], FLOAT),
    simple("fdiv", Op::FDiv, &[FLOAT, FLOAT], FLOAT),
    simple("feq", Op::FEq, &[FLOAT, FLOAT], BOOL),
    simple("flt", Op::FLt, &[FLOAT, FLOAT], BOOL),
    simple("fle", Op::FLe, &[FLOAT, FLOAT], BOOL),
    mirrored("fgt", Op::FLt, &[FLOAT, FLOAT]),
    mirrored("fge", Op::FLe, &[FLOAT, FLOAT]),
    simple("ceq", Op::Eq, &[CHAR, CHAR], BOOL),
    simple("clt", Op::Slt, &[CHAR, CHAR], BOOL),
    simple("cle", Op::Sle, &[CHAR, CHAR], BOOL),
    mirrored("cgt", Op::Slt, &[CHAR, CHAR]),
    mirrored("cge", Op::Sle, &[CHAR, CHAR]),
    simple("char2int", Op::Copy, &[CHAR], INT),
    simple("float2bits", Op::Bitcast, &[FLOAT], INT),
    simple("bits2float", Op::Bitcast, &[INT], FLOAT),
];

/// What a call in the IR stands for.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Signature {
    /// `call`, or an operation that the IR has no operator for, such as `print`.
    pub op: String,
    pub callee: Option<String>,
    pub params: Vec<Type>,
    pub result: Option<Type>,
}
