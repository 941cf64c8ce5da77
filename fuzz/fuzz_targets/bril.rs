//! The Bril front end refuses the input or makes valid IR of it.
#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| loopsat::internal::targets::bril(input));
