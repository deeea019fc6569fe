//! word2vec's text and binary forms.

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| nomiss_fuzz::files::read(&["bin"], b"2 2\n", input));
