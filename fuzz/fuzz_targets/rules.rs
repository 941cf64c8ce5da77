//! The rule loader accepts or refuses the input without a panic.
#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| loopsat::internal::targets::rules(input));
