//! Facts about a function.

pub mod flow;
