//! The type that a bare literal takes from its surroundings. The printer leaves out what the reader finds here.

use crate::ir::{Kind, Op, Shape, Type};

/// The type of operand `index`, given the result's type and those of the operands that have one of their own.
pub fn operand_type(kind: &Kind, index: usize, known: &[Option<Type>], result: Option<Type>) -> Option<Type> {
    let known_at = |index: usize| known.get(index).copied().flatten();
    let sibling = || known.iter().find_map(|&ty| ty);
    match *kind {
        Kind::Compute { op, .. } => match (op, op.shape()) {
            (Op::Select, _) => {
                let value = result.or(known_at(1)).or(known_at(2));
                if index == 0 { Some(value.map_or(Type::I1, Type::condition)) } else { value }
            }
            (Op::Lane, _) => (index == 1).then_some(Type::I32),
            (Op::Permute, _) if index == 1 => known_at(0).map(Type::as_int),
            (Op::Splat | Op::Vector, _) => result.map(Type::element).or_else(sibling),
            (_, Shape::Int(_) | Shape::Float(_) | Shape::Any) => result.or_else(sibling),
            _ => sibling(),
        },
        Kind::MaskedLoad if index == 1 => result.map(Type::condition),
        Kind::MaskedStore if index == 2 => known_at(1).map(Type::condition),
        Kind::Call(_) => None,
        _ => (index == 0).then_some(Type::I64),
    }
}
