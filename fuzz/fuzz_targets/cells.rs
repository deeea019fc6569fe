//! Printed vectors, lists and objects, as the item and as a field.

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let cell = String::from_utf8_lossy(input).replace('"', "\"\"");
    for table in [format!("embedding\n\"{cell}\"\n"), format!("embedding,tags\n[1],\"{cell}\"\n")] {
        nomiss_fuzz::files::read(&["csv"], b"", table.as_bytes());
    }
});
