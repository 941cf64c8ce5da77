//! The input is the generator's choices, and the program that they describe goes through the differential check.
#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| loopsat::internal::targets::differential(input));
