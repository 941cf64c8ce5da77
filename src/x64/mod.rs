//! IR to x86-64.
