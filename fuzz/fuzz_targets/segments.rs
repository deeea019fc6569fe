//! Edits to the model and to the files of the segments.

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| nomiss_fuzz::index::run(input, |name| name
    .contains('.')
    && !name.ends_with(".log")));
