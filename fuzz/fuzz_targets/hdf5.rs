//! HDF5. The parser is a library's, and the choice of dataset is ours.

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| nomiss_fuzz::files::read(
    &["hdf5"],
    b"\x89HDF\r\n\x1a\n",
    input
));
