//! Answers, as numpy arrays.

use nomiss::{Answer, Distance, Hit, Id, Item, Stats, Values, Verdict};
use numpy::PyArray1;
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyString};

use crate::error::to_json;

/// A numpy array of one dimension.
pub type NumpyVector<'py, T> = Bound<'py, PyArray1<T>>;
/// A numpy array of `str` objects.
pub type Texts<'py> = NumpyVector<'py, Py<PyAny>>;
/// Distances as the package unpacks them. First come the distances, lower bounds or estimates.
/// Candidates also have their upper bounds, and whether each is a *yes*.
pub type DistancesTuple<'py> =
    (NumpyVector<'py, f64>, Option<(NumpyVector<'py, f64>, NumpyVector<'py, bool>)>);
/// An answer as the package unpacks it: offsets, ids, distances, the fields and the statistics as
/// JSON, the snapshot, and unknown ids.
pub type HitsTuple<'py> = (
    NumpyVector<'py, i64>,
    Texts<'py>,
    DistancesTuple<'py>,
    Option<String>,
    String,
    String,
    Vec<String>,
);

pub fn ids<'py, 'a>(py: Python<'py>, all: impl Iterator<Item = &'a Id>) -> Texts<'py> {
    let texts = all.map(|id| id.with_text(|text| PyString::new(py, text).into_any().unbind()));
    PyArray1::from_vec(py, texts.collect())
}

pub fn distances(
    py: Python<'_>,
    all: impl Iterator<Item = Distance>,
    are_bounded: bool,
) -> DistancesTuple<'_> {
    let (mut firsts, mut uppers, mut yeses) = (Vec::new(), Vec::new(), Vec::new());
    for distance in all {
        match distance {
            Distance::Exact(value) | Distance::Estimate(value) => firsts.push(value),
            Distance::Bounded { lower, upper, verdict } => {
                firsts.push(lower);
                uppers.push(upper);
                yeses.push(verdict == Verdict::Yes);
            }
        }
    }
    let bounds =
        are_bounded.then(|| (PyArray1::from_vec(py, uppers), PyArray1::from_vec(py, yeses)));
    (PyArray1::from_vec(py, firsts), bounds)
}

/// What a search and a graph both return.
pub struct HitLists {
    pub results: Vec<Vec<Hit>>,
    pub stats: Stats,
    pub snapshot: String,
    pub unknown_ids: Vec<String>,
}

impl From<Answer> for HitLists {
    fn from(Answer { results, stats, snapshot, unknown_ids, .. }: Answer) -> Self {
        Self { results, stats, snapshot, unknown_ids }
    }
}

pub fn hits(
    py: Python<'_>,
    answer: impl Into<HitLists>,
    are_bounded: bool,
    with_fields: bool,
) -> HitsTuple<'_> {
    let answer = answer.into();
    let all = || answer.results.iter().flatten();
    let ends = answer.results.iter().scan(0, |end, hits| {
        *end += hits.len() as i64;
        Some(*end)
    });
    (
        PyArray1::from_vec(py, [0].into_iter().chain(ends).collect()),
        ids(py, all().map(|hit| &hit.id)),
        distances(py, all().map(|hit| hit.distance), are_bounded),
        with_fields.then(|| to_json(&Vec::from_iter(all().map(Hit::all_fields)))),
        to_json(&answer.stats),
        answer.snapshot,
        answer.unknown_ids,
    )
}

/// An item as the package unpacks it: the id, the value, and the fields as JSON.
pub type ItemTuple = (String, Py<PyAny>, String);

pub fn item(py: Python, item: &Item) -> PyResult<ItemTuple> {
    let value = match item.value.values() {
        Values::F32(numbers) => PyArray1::from_slice(py, numbers).into_py_any(py),
        Values::F64(numbers) => PyArray1::from_slice(py, numbers).into_py_any(py),
        Values::Bits(bytes) => PyArray1::from_slice(py, bytes).into_py_any(py),
        Values::Symbols(symbols) => String::from_utf8_lossy(symbols).into_py_any(py),
        _ => PyBytes::new(py, item.value.row(0)).into_py_any(py),
    }?;
    Ok((item.id.to_string(), value, to_json(&item.all_fields())))
}
