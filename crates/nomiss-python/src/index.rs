//! An open index.

use std::path::PathBuf;
use std::sync::{LazyLock, Mutex};

use nomiss::{
    Backend, Clustering, CopyOptions, Error, Filter, GpuOptions, Item, Items, Label, Mode, Search,
};
use nomiss_formats::{JsonWhere, Purpose};
use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;

use crate::error::{NativeError, Result, from_json, named, to_json};
use crate::found::{self, DistancesTuple, HitsTuple, ItemTuple, NumpyVector, Texts};
use crate::jobs::{self, DedupTuple, GivenFound};
use crate::owned::Owned;
use crate::rows::{self, FlatHits, GivenRows, RowsTuple};
use crate::source::{AddReport, Borrowed, Given, GivenIds, Notes};
use crate::work;

/// A search that compares up to this many bytes with each other ends within a moment. A pair counts
/// as at least [`PAIR_BYTES`], since it may be a hit.
const BRIEF_BYTES: f64 = 1e9;
const PAIR_BYTES: usize = 1024;
/// Up to this many items of another index are held in memory to be added.
const FEW_ITEMS: u64 = 4096;

/// The options of a search, as the package's tuple has them: `k`, `radius`, `min_similarity`, the
/// mode, the filter as JSON, `with_fields`, `snapshot`, `max_hits` and `group_by`.
#[derive(FromPyObject)]
struct Asked(
    Option<usize>,
    Option<f64>,
    Option<f64>,
    String,
    Option<String>,
    bool,
    Option<String>,
    Option<usize>,
    Option<String>,
);

fn filter(json: Option<&str>) -> Result<Filter> {
    json.map_or(Ok(Filter::default()), |json| from_json("where", json))
}

impl Asked {
    fn search(self) -> Result<Search> {
        let Self(
            k,
            radius,
            min_similarity,
            mode,
            conditions,
            with_fields,
            snapshot,
            max_hits,
            group_by,
        ) = self;
        let mut search = Search::default().in_mode(named("mode", &mode)?);
        (search.k, search.radius, search.min_similarity) = (k, radius, min_similarity);
        if let Some(json) = conditions {
            from_json::<JsonWhere>("where", &json)?.apply(&mut search);
        }
        search.group_by = group_by;
        (search.with_fields, search.snapshot, search.max_hits) = (with_fields, snapshot, max_hits);
        Ok(search)
    }
}

/// The native part of `nomiss.Index`.
#[pyclass(name = "Index", frozen, module = "nomiss._native")]
pub struct NativeIndex(Owned<nomiss::Index>);

impl NativeIndex {
    /// Returns the backend of this name. All indexes share one GPU device, which `NOMISS_ADAPTER`
    /// may name.
    pub fn backend(name: &str) -> Result<Backend> {
        fn options() -> GpuOptions {
            let mut options = GpuOptions::default();
            options.adapter = std::env::var("NOMISS_ADAPTER").ok().filter(|name| !name.is_empty());
            options
        }
        static AUTO: LazyLock<Backend> = LazyLock::new(|| Backend::auto(&options()));
        static GPU: LazyLock<std::result::Result<Backend, String>> =
            LazyLock::new(|| Backend::gpu(&options()).map_err(|error| error.to_string()));
        match name {
            "auto" => Ok(AUTO.clone()),
            "cpu" => Ok(Backend::cpu()),
            "gpu" => Ok(GPU.clone().map_err(Error::NoGpu)?),
            _ => Err(NativeError::input(format!("the backend is auto, cpu or gpu, not {name:?}"))),
        }
    }

    pub fn on(mut index: nomiss::Index, backend: &Backend) -> Self {
        index.set_backend(backend);
        Self(Owned::new(index))
    }

    /// The warnings that a search's filters get, as the first of its notes.
    fn notes_on(&self, search: &Search) -> Result<Notes> {
        Ok((Vec::new(), self.0.search_warnings(search)?))
    }

    fn is_brief(&self, queries: usize) -> bool {
        let bytes = self.0.len() as f64 * self.0.schema().row_bytes().max(PAIR_BYTES) as f64;
        queries as f64 * bytes <= BRIEF_BYTES
    }

    /// Runs a search that Ctrl-C can cancel.
    fn long<T: Send>(
        py: Python,
        mut search: Search,
        run: impl FnOnce(&Search) -> Result<T> + Send,
    ) -> Result<T> {
        work::long(py, |cancel| {
            search.cancel = Some(cancel.clone());
            run(&search)
        })
    }
}

#[pymethods]
impl NativeIndex {
    #[new]
    fn open(py: Python, path: PathBuf, backend: &str) -> Result<Self> {
        work::brief(py, || Ok(Self::on(nomiss::Index::open(path)?, &Self::backend(backend)?)))
    }

    #[staticmethod]
    fn remove(py: Python, path: PathBuf) -> Result<()> {
        work::brief(py, || Ok(nomiss::Index::remove(path)?))
    }

    fn __len__(&self) -> usize {
        self.0.len() as usize
    }

    fn info(&self) -> String {
        to_json(&self.0.info())
    }

    fn search<'py>(
        &self,
        py: Python<'py>,
        queries: Given,
        asked: Asked,
    ) -> Result<(HitsTuple<'py>, Notes)> {
        let (search, queries) = (asked.search()?, queries.borrowed()?);
        let (are_bounded, with_fields) = (search.mode == Mode::Candidates, search.with_fields);
        let is_brief = matches!(&queries, Borrowed::Array(all) if self.is_brief(all.len()));
        let mut notes = self.notes_on(&search)?;
        let run =
            |search: &Search| Ok(self.0.search(&queries.queries(&self.0, &mut notes)?, search)?);
        let answer =
            if is_brief { work::brief(py, || run(&search)) } else { Self::long(py, search, run) };
        Ok((found::hits(py, answer?, are_bounded, with_fields), notes))
    }

    /// `near` is `k`, the radius and the least similarity.
    fn search_rows<'py>(
        &self,
        py: Python<'py>,
        queries: Given,
        near: (Option<usize>, Option<f64>, Option<f64>),
        among: Option<GivenRows>,
        threads: usize,
    ) -> Result<RowsTuple<'py>> {
        let Borrowed::Array(queries) = queries.borrowed()? else {
            return Err(NativeError::input("the queries must be an array"));
        };
        let mut search =
            Search::default().filtered(among.map(|it| it.filter()).unwrap_or_default());
        (search.k, search.radius, search.min_similarity) = near;
        let run = |search: &Search| {
            rows::on_threads(threads, || FlatHits::search(&self.0, &queries, search))
        };
        let hits = match self.is_brief(queries.len()) {
            true => work::brief(py, || run(&search)),
            false => Self::long(py, search, run),
        };
        Ok(hits?.into_tuple(py))
    }

    fn originals<'py>(
        &self,
        py: Python<'py>,
        ids: PyReadonlyArray1<i64>,
    ) -> Result<NumpyVector<'py, u8>> {
        let ids = ids.as_array().to_vec();
        Ok(PyArray1::from_vec(py, work::brief(py, || rows::originals(&self.0, &ids))?))
    }

    fn ids<'py>(
        &self,
        py: Python<'py>,
        conditions: Option<&str>,
        order: &str,
    ) -> Result<Texts<'py>> {
        let ids = work::brief(py, || Ok(self.0.ids(&filter(conditions)?, &order.parse()?)?))?;
        Ok(found::ids(py, ids.iter()))
    }

    fn contains(&self, py: Python, ids: Vec<String>) -> Result<Vec<bool>> {
        work::brief(py, || ids.iter().map(|id| Ok(self.0.contains(id)?)).collect())
    }

    /// Inserts all items of another index, with their ids and fields, as one write.
    fn add_from(&self, py: Python, other: &Self) -> Result<()> {
        let labelled = |item: Item| {
            let mut label = Label::from_parts(Some(item.id), item.fields);
            label.lists = item.lists;
            (item.value, Some(vec![label]))
        };
        work::brief(py, || {
            let batches = other.0.items()?.map(|item| item.map(labelled));
            if other.0.len() > FEW_ITEMS {
                return Ok(self.0.add_stream(batches).map(drop)?);
            }
            // A small write goes through the log, and makes no segment of its own.
            let all = batches.collect::<std::result::Result<Vec<_>, _>>()?;
            let items = Items::concat(&self.0.schema(), all.iter().map(|(item, _)| item));
            let labels = Vec::from_iter(all.iter().flat_map(|(_, label)| label.clone()).flatten());
            Ok(self.0.add_labelled(&items, &labels).map(drop)?)
        })
    }

    fn search_ids<'py>(
        &self,
        py: Python<'py>,
        ids: Vec<String>,
        asked: Asked,
    ) -> Result<(HitsTuple<'py>, Notes)> {
        let search = asked.search()?;
        let notes = self.notes_on(&search)?;
        let (are_bounded, with_fields) = (search.mode == Mode::Candidates, search.with_fields);
        let answer = match self.is_brief(ids.len()) {
            true => work::brief(py, || Ok(self.0.search_ids(&ids, &search)?)),
            false => Self::long(py, search, |search| Ok(self.0.search_ids(&ids, search)?)),
        };
        Ok((found::hits(py, answer?, are_bounded, with_fields), notes))
    }

    fn graph<'py>(&self, py: Python<'py>, asked: Asked) -> Result<(HitsTuple<'py>, Texts<'py>)> {
        let search = asked.search()?;
        let (are_bounded, with_fields) = (search.mode == Mode::Candidates, search.with_fields);
        let graph = Self::long(py, search, |search| Ok(self.0.graph(search)?))?;
        Ok(jobs::graph(py, graph, are_bounded, with_fields))
    }

    fn dedup<'py>(
        &self,
        py: Python<'py>,
        asked: Asked,
        keep: &str,
        apply: bool,
    ) -> Result<DedupTuple<'py>> {
        let (search, keep) = (asked.search()?, keep.parse()?);
        let mut found = Self::long(py, search, |search| Ok(self.0.dedup(search, &keep, drop)?))?;
        if apply {
            found.snapshot = work::brief(py, || Ok(self.0.delete_duplicates(&found)?))?.snapshot;
        }
        jobs::dedup(py, found)
    }

    fn recall(
        &self,
        py: Python,
        queries: Given,
        found: GivenFound,
        asked: Asked,
    ) -> Result<(String, Notes)> {
        let (search, queries) = (asked.search()?, queries.borrowed()?);
        let mut notes = self.notes_on(&search)?;
        let run = |search: &Search| {
            let queries = queries.queries(&self.0, &mut notes)?;
            let recall = self.0.recall(&queries, &found.lists(queries.len())?, search)?;
            Ok(jobs::recall(&recall, search.k))
        };
        Ok((Self::long(py, search, run)?, notes))
    }

    fn verify<'py>(
        &self,
        py: Python<'py>,
        queries: Given,
        candidates: Vec<Vec<String>>,
        asked: Asked,
    ) -> Result<(HitsTuple<'py>, Notes)> {
        let (search, queries) = (asked.search()?, queries.borrowed()?);
        let (with_fields, mut notes) = (search.with_fields, self.notes_on(&search)?);
        let run = |search: &Search| {
            Ok(self.0.verify(&queries.queries(&self.0, &mut notes)?, &candidates, search)?)
        };
        let answer = Self::long(py, search, run)?;
        Ok((found::hits(py, answer, false, with_fields), notes))
    }

    fn pairs<'py>(
        &self,
        py: Python<'py>,
        asked: Asked,
    ) -> Result<(Texts<'py>, Texts<'py>, DistancesTuple<'py>)> {
        let search = asked.search()?;
        let are_bounded = search.mode == Mode::Candidates;
        let pairs = Self::long(py, search, |search| Ok(self.0.pairs(search)?))?.pairs;
        Ok((
            found::ids(py, pairs.iter().map(|pair| &pair.a)),
            found::ids(py, pairs.iter().map(|pair| &pair.b)),
            found::distances(py, pairs.iter().map(|pair| pair.distance), are_bounded),
        ))
    }

    fn groups(&self, py: Python, asked: Asked) -> Result<String> {
        Self::long(py, asked.search()?, |search| Ok(to_json(&self.0.groups(search, drop)?.groups)))
    }

    fn cluster<'py>(
        &self,
        py: Python<'py>,
        k: usize,
        seed: u64,
        starts: Vec<String>,
        max_steps: usize,
        conditions: Option<&str>,
    ) -> Result<(Texts<'py>, NumpyVector<'py, i64>, usize, bool)> {
        let mut options = Clustering::new(k);
        (options.seed, options.starts, options.max_steps) = (seed, starts, max_steps);
        options.filter = filter(conditions)?;
        let clusters = work::long(py, |cancel| {
            options.cancel = Some(cancel.clone());
            Ok(self.0.cluster(&options, drop)?)
        })?;
        let labels = PyArray1::from_iter(py, clusters.items.iter().map(|&(_, label)| label as i64));
        Ok((
            found::ids(py, clusters.items.iter().map(|(id, _)| id)),
            labels,
            clusters.steps,
            clusters.converged,
        ))
    }

    fn add(
        &self,
        py: Python,
        items: Given,
        ids: Option<GivenIds>,
        fields: Option<&str>,
        conventions: Option<&str>,
    ) -> Result<(String, Notes)> {
        let items = items.borrowed()?;
        work::long(py, |cancel| {
            let (expected, purpose) =
                ((&self.0.schema()).into(), Purpose::adding(self.0.conventions()));
            let opened = items.open(expected, &purpose)?.labelled(ids, fields, conventions)?;
            let AddReport { added, notes } = opened.add_to(&self.0, cancel)?;
            Ok((to_json(&added), notes))
        })
    }

    fn search_warnings(&self, asked: Asked) -> Result<Vec<String>> {
        Ok(self.0.search_warnings(&asked.search()?)?)
    }

    fn delete_warnings(&self, conditions: &str) -> Result<Vec<String>> {
        Ok(self.0.delete_warnings(&filter(Some(conditions))?)?)
    }

    fn delete_where(&self, py: Python, conditions: &str) -> Result<String> {
        work::brief(py, || Ok(to_json(&self.0.delete_where(&filter(Some(conditions))?)?)))
    }

    fn delete(&self, py: Python, ids: Vec<String>) -> Result<String> {
        work::brief(py, || Ok(to_json(&self.0.delete(&ids)?)))
    }

    fn get(&self, py: Python, id: &str) -> Result<Option<ItemTuple>> {
        let item = work::brief(py, || Ok(self.0.get(id)?))?;
        Ok(item.map(|item| found::item(py, &item)).transpose()?)
    }

    fn items(&self) -> Result<ItemIterator> {
        Ok(ItemIterator(Mutex::new(Box::new(self.0.items()?))))
    }

    fn copy(&self, py: Python, path: PathBuf, signatures_only: bool, force: bool) -> Result<()> {
        let mut options = CopyOptions::default();
        (options.signatures_only, options.force) = (signatures_only, force);
        work::brief(py, || Ok(self.0.copy(path, options).map(drop)?))
    }

    fn compact(&self, py: Python) -> Result<()> {
        work::brief(py, || Ok(self.0.compact()?))
    }

    fn tidy(&self, py: Python) -> Result<()> {
        work::brief(py, || Ok(self.0.tidy()?))
    }

    fn check(&self, py: Python) -> Result<()> {
        work::brief(py, || Ok(self.0.check(drop)?))
    }

    fn refresh(&self, py: Python) -> Result<()> {
        work::brief(py, || Ok(self.0.refresh()?))
    }

    fn close(&self, py: Python) -> Result<()> {
        if self.0.is_inherited() {
            return Ok(());
        }
        work::brief(py, || {
            self.0.close();
            Ok(())
        })
    }
}

/// A Python iterator over an index's items.
#[pyclass(frozen, module = "nomiss._native")]
pub struct ItemIterator(Mutex<Box<dyn Iterator<Item = std::result::Result<Item, Error>> + Send>>);

#[pymethods]
impl ItemIterator {
    fn __iter__(this: Bound<Self>) -> Bound<Self> {
        this
    }

    fn __next__(&self, py: Python) -> Result<Option<ItemTuple>> {
        let item = self.0.lock().expect("nothing panics under it").next().transpose()?;
        Ok(item.map(|item| found::item(py, &item)).transpose()?)
    }
}
