//! `.npz`.

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| nomiss_fuzz::files::read(&["npz"], b"PK", input));
