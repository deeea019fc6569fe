//! `nomiss._native`, which the package in `python/` wraps.
//!
//! Arrays cross as numpy's own memory. Options, fields and statistics cross as JSON, so that they
//! are read by the same rules as over HTTP.

mod arrow_hits;
mod builder;
mod error;
mod found;
mod index;
mod jobs;
mod owned;
mod rows;
mod source;
mod tables;
mod texts;
mod work;

#[pyo3::pymodule]
mod _native {
    use std::ffi::OsString;

    use pyo3::prelude::*;

    #[pymodule_export]
    use crate::arrow_hits::read_arrow_hits;
    #[pymodule_export]
    use crate::builder::NativeBuilder;
    #[pymodule_export]
    use crate::index::{ItemIterator, NativeIndex};
    #[pymodule_export]
    use crate::jobs::read_found;
    #[pymodule_export]
    use crate::source::PythonItems;
    #[pymodule_export]
    use crate::tables::{packed_bits_warnings, plain_order, read_fields, read_table};
    #[pymodule_export]
    use crate::texts::{NativeStream, locate};
    #[pymodule_export]
    use crate::work::set_cancel_check;

    /// Runs the command line, and returns its exit status.
    #[pyfunction]
    fn main(py: Python, arguments: Vec<OsString>) -> u8 {
        py.detach(|| nomiss_cli::main(arguments))
    }
}
