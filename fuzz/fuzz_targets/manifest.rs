//! Edits to the manifest.

#![no_main]

libfuzzer_sys::fuzz_target!(
    |input: &[u8]| nomiss_fuzz::index::run(input, |name| name == "manifest")
);
