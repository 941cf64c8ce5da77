//! The stores of a step, between their planning and their code.

use crate::ir::{Operand, Type};

/// A store that waits until the step has made all its loads.
pub enum Write {
    Plain { address: Operand, value: Operand },
    Masked { address: Operand, value: Operand, mask: Operand },
    Sparse(Sparse),
}

pub struct Sparse {
    /// Of lane 0.
    pub address: Operand,
    pub step: i64,
    /// An `i64` with a bit for each lane to store.
    pub chosen: Operand,
    pub values: Values,
}

pub enum Values {
    Uniform(Operand),
    /// Lanes of this type in the stack frame, at this address.
    Spilled(Type, Operand),
}
