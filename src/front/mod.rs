//! Source text to IR.

pub mod c;
