//! The dataflow solver and its clients.
