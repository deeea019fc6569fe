//! FAISS's files of exact indexes.

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| nomiss_fuzz::files::read(&["faiss"], b"I", input));
