//! Searches of an index whose ids are all numbers, which cross as numpy's integers.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use nomiss::{Distance, Error, Field, Filter, Hit, Index, Search, Test};
use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::error::{NativeError, Result};
use crate::found::NumpyVector;

/// The offsets of each query's hits, and the hits' ids and distances.
pub type RowsTuple<'py> = (NumpyVector<'py, i64>, NumpyVector<'py, i64>, NumpyVector<'py, f64>);

/// Some ids, and whether they are those that are wanted or all the others.
#[derive(FromPyObject)]
pub struct GivenRows<'py>(PyReadonlyArray1<'py, i64>, bool);

impl GivenRows<'_> {
    pub fn filter(&self) -> Filter {
        let ids = self.0.as_array().iter().map(|&id| Field::from(id)).collect();
        Filter::default().and("$id", if self.1 { Test::In(ids) } else { Test::Nin(ids) })
    }
}

/// Runs work on at most `threads`. Zero is one for each core.
pub fn on_threads<T: Send>(threads: usize, work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    static POOLS: Mutex<BTreeMap<usize, Arc<ThreadPool>>> = Mutex::new(BTreeMap::new());
    if !(1..rayon::current_num_threads()).contains(&threads) {
        return work();
    }
    let mut pools = POOLS.lock().expect("nothing panics under it");
    let pool = match pools.get(&threads) {
        Some(pool) => pool.clone(),
        None => {
            let pool = ThreadPoolBuilder::new().num_threads(threads).build();
            pools.entry(threads).or_insert(pool.map_err(std::io::Error::other)?.into()).clone()
        }
    };
    drop(pools);
    pool.install(work)
}

/// The hits of a search in the mode `exact`, flat.
#[derive(Default)]
pub struct FlatHits {
    offsets: Vec<i64>,
    ids: Vec<i64>,
    distances: Vec<f64>,
}

impl FlatHits {
    pub fn search(index: &Index, queries: &nomiss::Items, search: &Search) -> Result<Self> {
        let mut flat = Self { offsets: vec![0], ..Self::default() };
        for hits in index.search(queries, search)?.results {
            for Hit { id, distance, .. } in hits {
                let (Ok(number), Distance::Exact(distance)) = (id.with_text(str::parse), distance)
                else {
                    return Err(NativeError::input(format!(
                        "the hit {id} has no number, or no distance"
                    )));
                };
                flat.ids.push(number);
                flat.distances.push(distance);
            }
            flat.offsets.push(flat.ids.len() as i64);
        }
        Ok(flat)
    }

    pub fn into_tuple(self, py: Python<'_>) -> RowsTuple<'_> {
        (
            PyArray1::from_vec(py, self.offsets),
            PyArray1::from_vec(py, self.ids),
            PyArray1::from_vec(py, self.distances),
        )
    }
}

/// The bytes of some items, end to end.
pub fn originals(index: &Index, ids: &[i64]) -> Result<Vec<u8>> {
    let mut bytes = Vec::with_capacity(ids.len() * index.schema().row_bytes());
    for id in ids {
        let item = index.get(id)?.ok_or_else(|| Error::UnknownId(id.to_string().into()))?;
        bytes.extend_from_slice(item.value.as_bytes());
    }
    Ok(bytes)
}
