//! CSV and TSV that start as an export does.

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    nomiss_fuzz::files::read(&["csv"], b"id,value,fields\n", input);
    nomiss_fuzz::files::read(&["tsv"], b"id\tvalue\tfields\n", input);
});
