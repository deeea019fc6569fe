//! Edits to the log.

#![no_main]

libfuzzer_sys::fuzz_target!(
    |input: &[u8]| nomiss_fuzz::index::run(input, |name| name.ends_with(".log"))
);
