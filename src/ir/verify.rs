//! Checks that IR is well formed.
