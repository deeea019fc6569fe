//! Data frames and other tables in memory, read by the rules for files.

use arrow_array::ffi_stream::RecordBatchStreamReader;
use arrow_pyarrow::FromPyArrow;
use nomiss::{BitOrder, Conventions, Items, Kind, Label, Metric, Values};
use nomiss_formats::{Expected, Frame, Purpose, Reader, frame_fields};
use numpy::{PyArray1, PyArrayMethods};
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use pyo3::types::PyBytes;
use serde::Deserialize;

use crate::error::{NativeError, Result, from_json, to_json};
use crate::source::{BAD_QUERY, FileOptions, GivenIds, Notes, Opened};
use crate::work;

/// What is known of the items before they are seen, as `Form` in the package has it.
#[derive(Deserialize)]
struct KnownForm {
    kind: Option<Kind>,
    metric: Option<Metric>,
    length: Option<usize>,
    bit_order: Option<BitOrder>,
    conventions: Option<Conventions>,
    are_queries: bool,
}

impl KnownForm {
    fn read(json: &str) -> Result<Self> {
        from_json("the options", json)
    }

    fn expected(&self) -> Expected {
        let Self { kind, metric, length, bit_order, .. } = *self;
        Expected { kind, metric, length, bit_order, ..Expected::default() }
    }

    fn into_purpose(self) -> Purpose {
        match self.are_queries {
            true => Purpose::Query(self.conventions.unwrap_or_default()),
            false => Purpose::adding(self.conventions),
        }
    }
}

/// Imports an object that has `__arrow_c_stream__`. Whatever that raises is passed on.
fn frame(data: &Bound<PyAny>) -> PyResult<impl FnOnce() -> Frame + Send + use<>> {
    let rows = data.hasattr("shape")?.then(|| data.len().ok()).flatten().map(|rows| rows as u64);
    let batches = RecordBatchStreamReader::from_pyarrow_bound(data)?;
    Ok(move || Frame { batches: Box::new(batches), rows })
}

/// A table as the package unpacks it: the items, their length, their ids, their fields and
/// conventions as JSON, and the notes.
type TableTuple = (Py<PyAny>, usize, GivenIds, Option<String>, String, Notes);

/// Reads all of a data frame, or of the bytes of a file that is called `name`.
#[pyfunction]
pub fn read_table(
    data: &Bound<PyAny>,
    name: &str,
    form: &str,
    options: &str,
) -> Result<TableTuple> {
    let form = KnownForm::read(form)?;
    let (expected, purpose) = (form.expected(), form.into_purpose());
    let options: FileOptions = from_json("the table's options", options)?;
    let (skip_bad, dialect) = (options.skip_bad, options.dialect()?);
    if skip_bad && matches!(purpose, Purpose::Query(_)) {
        return Err(NativeError::input(BAD_QUERY));
    }
    let bytes = data.extract::<PyBackedBytes>().ok();
    let frame = bytes.is_none().then(|| frame(data)).transpose()?;
    let ((items, labels), conventions, notes) = work::brief(data.py(), || {
        let reader = match frame {
            Some(frame) => frame().open(expected, &dialect, &purpose),
            None => Reader::from_bytes_for(
                name,
                bytes.as_deref().unwrap_or_default(),
                expected,
                &dialect,
                &purpose,
            ),
        };
        let mut opened = Opened::of_reader(reader?.skip_bad(skip_bad));
        Ok((opened.whole()?, opened.conventions(), opened.remarks()))
    })?;
    let labels = labels.unwrap_or_default();
    let ids = labels.iter().map(|label| label.id.as_ref().map(ToString::to_string)).collect();
    let has_fields = labels.iter().any(|label| label.fields.len() + label.lists.len() > 0);
    let fields = has_fields.then(|| fields_json(&labels));
    Ok((values(data.py(), &items)?, items.length(), ids, fields, to_json(&conventions), notes))
}

fn fields_json(labels: &[Label]) -> String {
    to_json(&Vec::from_iter(labels.iter().map(Label::all_fields)))
}

/// An array with a row for each item, or a list of texts or of bytes.
fn values(py: Python, items: &Items) -> PyResult<Py<PyAny>> {
    let (rows, length) = (items.len(), items.length());
    match items.values() {
        Values::F32(all) => PyArray1::from_slice(py, all).reshape([rows, length])?.into_py_any(py),
        Values::F64(all) => PyArray1::from_slice(py, all).reshape([rows, length])?.into_py_any(py),
        Values::Bits(all) => {
            PyArray1::from_slice(py, all).reshape([rows, length.div_ceil(8)])?.into_py_any(py)
        }
        Values::Symbols(_) => {
            Vec::from_iter(items.rows().map(String::from_utf8_lossy)).into_py_any(py)
        }
        _ => Vec::from_iter(items.rows().map(|blob| PyBytes::new(py, blob))).into_py_any(py),
    }
}

/// The rows of a data frame whose columns are all fields, as JSON, and any warnings.
#[pyfunction]
pub fn read_fields(data: &Bound<PyAny>) -> Result<(String, Vec<String>)> {
    let frame = frame(data)?;
    let (labels, warnings) = work::brief(data.py(), || Ok(frame_fields(frame())?))?;
    // JSON would turn an infinite number into a null.
    match labels.iter().enumerate().find_map(|(row, label)| Some((row, label.fault()?))) {
        Some((row, fault)) => Err(NativeError::input(format!("row {row} {fault}"))),
        None => Ok((fields_json(&labels), warnings)),
    }
}

/// The order of the coordinates in a frame of numbers, unless a name gives a column another role.
#[pyfunction]
pub fn plain_order(names: Vec<String>, form: &str) -> Result<Option<(Vec<usize>, Option<String>)>> {
    let names = Vec::from_iter(names.iter().map(String::as_str));
    Ok(nomiss_formats::plain_order(&names, &KnownForm::read(form)?.into_purpose()))
}

#[pyfunction]
pub fn packed_bits_warnings(bytes: &[u8], columns: usize, form: &str) -> Result<Vec<String>> {
    let form = KnownForm::read(form)?;
    let (expected, purpose) = (form.expected(), form.into_purpose());
    Ok(nomiss_formats::packed_bits_warnings(bytes, columns, expected, &purpose))
}
