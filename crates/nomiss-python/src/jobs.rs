//! The results of whole jobs, as the package unpacks them.

use std::path::PathBuf;

use nomiss::{Dedup, Error, Graph, Id, Recall};
use nomiss_formats::FoundIds;
use numpy::PyArray1;
use pyo3::prelude::*;
use serde_json::json;

use crate::error::{Result, to_json};
use crate::found::{self, HitsTuple, NumpyVector, Texts};
use crate::work;

/// The dropped ids, those that they duplicate, the distances, the kept ids, and the statistics as
/// JSON and the snapshot.
pub type DedupTuple<'py> =
    (Texts<'py>, Texts<'py>, NumpyVector<'py, f64>, Texts<'py>, String, String);

pub fn dedup(py: Python<'_>, found: Dedup) -> Result<DedupTuple<'_>> {
    let kept =
        work::brief(py, || Ok(found.kept().collect::<std::result::Result<Vec<_>, Error>>()?))?;
    let dropped = || found.duplicates.iter();
    Ok((
        found::ids(py, dropped().map(|it| &it.id)),
        found::ids(py, dropped().map(|it| &it.duplicate_of)),
        PyArray1::from_iter(py, dropped().map(|it| it.distance)),
        found::ids(py, kept.iter()),
        to_json(&found.stats),
        found.snapshot,
    ))
}

/// The hits of each item, and the items' ids.
pub fn graph(
    py: Python<'_>,
    graph: Graph,
    are_bounded: bool,
    with_fields: bool,
) -> (HitsTuple<'_>, Texts<'_>) {
    let Graph { ids, results, stats, snapshot, .. } = graph;
    let lists = found::HitLists { results, stats, snapshot, unknown_ids: Vec::new() };
    (found::hits(py, lists, are_bounded, with_fields), found::ids(py, ids.iter()))
}

/// The JSON that the server answers with, too.
pub fn recall(found: &Recall, k: Option<usize>) -> String {
    to_json(&json!({
        "k": k, "queries": found.stats.queries, "recall": found.share(), "worst": found.worst,
        "misses": found.misses, "unknown_ids": found.unknown_ids,
    }))
}

/// The ids that another tool found for each query.
#[derive(FromPyObject)]
pub enum GivenFound {
    Lists(Vec<Vec<String>>),
    /// A file of them, in which the queries go by their numbers.
    File(PathBuf),
}

impl GivenFound {
    pub fn lists(self, queries: usize) -> Result<Vec<Vec<String>>> {
        let (mut file, mut lists) = match self {
            Self::Lists(lists) => return Ok(lists),
            Self::File(path) => (FoundIds::open(&path)?, Vec::new()),
        };
        for query in 0..queries {
            lists.push(
                file.take(&query.to_string().into(), query)?.iter().map(Id::to_string).collect(),
            );
        }
        Ok(file.finish(queries).map(|()| lists)?)
    }
}

/// Returns a list of ids for each of some queries.
#[pyfunction]
pub fn read_found(py: Python, found: GivenFound, queries: usize) -> Result<Vec<Vec<String>>> {
    work::brief(py, || found.lists(queries))
}
