//! The meaning of IR.
