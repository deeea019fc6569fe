//! A stream's saved state. Under the fuzzer every checksum matches.

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    if let Ok(mut stream) = nomiss_stream::Stream::resume(input) {
        stream.push(&input[..input.len().min(100)]);
        stream.save(std::io::sink()).unwrap();
    }
});
