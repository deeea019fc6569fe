//! safetensors.

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| nomiss_fuzz::files::read(&["safetensors"], b"", input));
