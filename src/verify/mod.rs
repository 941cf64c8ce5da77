//! The hunt for miscompiles.
