//! The UCR archive's `.ts`.

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| nomiss_fuzz::files::read(
    &["ts"],
    b"@problemName a\n",
    input
));
