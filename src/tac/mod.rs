//! The text form of IR.
