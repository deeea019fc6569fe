//! The arrays without a magic number.

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| nomiss_fuzz::files::read(
    &["fvecs", "ivecs", "bvecs", "fbin", "u8bin", "i8bin", "bin"],
    b"",
    input
));
