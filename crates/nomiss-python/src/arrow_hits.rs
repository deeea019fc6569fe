//! Reads a server's Arrow answer, so that the client needs no Arrow package.

use std::collections::HashMap;

use arrow_array::RecordBatch;
use arrow_array::cast::AsArray;
use arrow_array::types::{Float64Type, Int64Type};
use arrow_ipc::reader::StreamReader;
use numpy::PyArray1;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyString;

/// What an Arrow IPC stream ends with. Its reader would take one that was cut between two batches.
const END_OF_STREAM: [u8; 8] = [0xff, 0xff, 0xff, 0xff, 0, 0, 0, 0];

/// Each column as a numpy array, and the schema's metadata.
type ColumnsTuple<'py> = (HashMap<String, Bound<'py, PyAny>>, HashMap<String, String>);

/// Reads an Arrow IPC stream whose columns are integers, floats and texts, none of them null.
#[pyfunction]
pub fn read_arrow_hits<'py>(py: Python<'py>, body: &[u8]) -> PyResult<ColumnsTuple<'py>> {
    let malformed = |cause: String| PyValueError::new_err(format!("malformed Arrow: {cause}"));
    if !body.ends_with(&END_OF_STREAM) {
        return Err(malformed("it is cut short".into()));
    }
    let reader = StreamReader::try_new(body, None).map_err(|error| malformed(error.to_string()))?;
    let schema = reader.schema();
    let batches: Result<Vec<_>, _> = py.detach(|| reader.collect());
    let mut batches = batches.map_err(|error| malformed(error.to_string()))?;
    // Its types tell what to make of a column, even in an answer without hits.
    batches.push(RecordBatch::new_empty(schema.clone()));

    let mut columns = HashMap::new();
    for (place, field) in schema.fields().iter().enumerate() {
        let array = column(py, &batches, place);
        let array = array.ok_or_else(|| malformed(format!("the column {field} is unexpected")))?;
        columns.insert(field.name().clone(), array);
    }
    let metadata = schema.metadata().iter().map(|(key, value)| (key.clone(), value.clone()));
    Ok((columns, metadata.collect()))
}

fn column<'py>(
    py: Python<'py>,
    batches: &[RecordBatch],
    place: usize,
) -> Option<Bound<'py, PyAny>> {
    let (mut integers, mut floats, mut texts) = (None, None, None::<Vec<_>>);
    let text = |text: Option<&str>| PyString::new(py, text.unwrap_or_default()).into_any().unbind();
    for array in batches.iter().map(|batch| batch.column(place)) {
        if array.null_count() > 0 {
            return None;
        } else if let Some(array) = array.as_primitive_opt::<Int64Type>() {
            integers.get_or_insert_with(Vec::new).extend_from_slice(array.values());
        } else if let Some(array) = array.as_primitive_opt::<Float64Type>() {
            floats.get_or_insert_with(Vec::new).extend_from_slice(array.values());
        } else if let Some(array) = array.as_string_opt::<i32>() {
            texts.get_or_insert_default().extend(array.iter().map(text));
        } else {
            texts.get_or_insert_default().extend(array.as_string_opt::<i64>()?.iter().map(text));
        }
    }
    let integers = integers.map(|all| PyArray1::from_vec(py, all).into_any());
    let floats = floats.map(|all| PyArray1::from_vec(py, all).into_any());
    integers.or(floats).or(texts.map(|all| PyArray1::from_vec(py, all).into_any()))
}
