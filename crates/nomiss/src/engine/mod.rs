//! The one scan behind every search: prepare the queries, run the tiles, and settle the shortlists.

mod collector;
#[cfg(feature = "gpu")]
pub(crate) mod gpu;
mod part;
mod shortlist;
mod tiles;

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicIsize, AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use nomiss_kernels::LINE_LANES;
use nomiss_signatures::{Bounds, Items};
use rayon::prelude::*;

use crate::{Answer, Distance, Error, Hit, Index, Mode, Search, Stats};
use collector::Collector;
use part::Part;
use tiles::Span;

/// A part of a batch shares each tile that is read, so it should not be small. Its prepared queries
/// are read once for each tile, so they should stay in cache.
const PART_QUERIES: std::ops::RangeInclusive<usize> = 192..=1024;

/// Scans some rows of a part elsewhere, and returns the others.
type Offload<'a> = dyn Fn(&Part) -> Result<Vec<Span>, Error> + Sync + 'a;

/// What all the parts of one batch share.
struct Batch<'a> {
    index: &'a Index,
    search: &'a Search,
    /// Infinite if the search has none.
    radius: f64,
    /// None if it could not leave out any item.
    k: Option<usize>,
    /// How many rows of each segment to scan: all, unless this is a timing.
    rows: Vec<usize>,
    started: Instant,
    held: AtomicIsize,
    candidates: AtomicU64,
    verified: AtomicU64,
}

pub(crate) fn search(index: &Index, queries: &Items, search: &Search) -> Result<Answer, Error> {
    let batch = Batch::new(index, search)?;
    let queries = index.schema().conform(queries)?;
    #[cfg(feature = "gpu")]
    if let Some(resident) = index.gpu.as_ref().and_then(|gpu| gpu.pick(&batch, &queries)) {
        let (results, stats) = gpu::run(&batch, &queries, resident)?;
        let mut answer = batch.answer(results, Vec::new())?;
        (answer.stats.backend, answer.stats.gpu) = ("gpu", Some(stats));
        return Ok(answer);
    }
    let results = batch.run_on_cpu(&queries)?;
    batch.answer(results, Vec::new())
}

pub(crate) fn verify(
    index: &Index,
    queries: &Items,
    candidates: &[Vec<impl AsRef<str> + Sync>],
    search: &Search,
) -> Result<Answer, Error> {
    if search.mode != Mode::Exact {
        return Err(Error::option(format!("verify is exact, and has no mode {}", search.mode)));
    }
    let batch = Batch::new(index, search)?;
    let queries = index.schema().conform(queries)?;
    if candidates.len() != queries.len() {
        return Err(Error::option(format!(
            "each query needs a list of candidates, but there are {} queries and {} lists",
            queries.len(),
            candidates.len()
        )));
    }
    let collector = Collector::new(&batch, &queries);
    let unknown = Mutex::new(BTreeSet::new());
    candidates.par_iter().enumerate().try_for_each(|(query, ids)| {
        let mut places = BTreeSet::new();
        for id in ids.iter().map(AsRef::as_ref) {
            match index.place(id) {
                Some(place) => places.insert(place),
                None => lock(&unknown).insert(id.to_owned()),
            };
        }
        let unbounded = Bounds { lower: f64::NEG_INFINITY, upper: f64::INFINITY };
        places.into_iter().try_for_each(|place| collector.offer(query, place, unbounded))
    })?;
    let (results, unknown) = (collector.finish()?, std::mem::take(&mut *lock(&unknown)));
    batch.answer(results, unknown.into_iter().collect())
}

impl<'a> Batch<'a> {
    fn new(index: &'a Index, search: &'a Search) -> Result<Self, Error> {
        Ok(Self {
            index,
            search,
            rows: index.files.segments.iter().map(|segment| segment.rows).collect(),
            started: Instant::now(),
            radius: search.checked_radius(index.schema())?,
            k: search.k.filter(|&k| (k as u64) < index.len()),
            held: AtomicIsize::new(0),
            candidates: AtomicU64::new(0),
            verified: AtomicU64::new(0),
        })
    }

    fn run_on_cpu(&self, queries: &Items) -> Result<Vec<Vec<Hit>>, Error> {
        self.run(queries, rayon::current_num_threads(), &|_| {
            Ok(self.rows.iter().map(|&rows| 0..rows).enumerate().collect())
        })
    }

    /// The hits of each query. The CPU scans whatever `offload` leaves of a part. About
    /// `lanes` parts are under way at a time.
    fn run(
        &self,
        queries: &Items,
        lanes: usize,
        offload: &Offload,
    ) -> Result<Vec<Vec<Hit>>, Error> {
        let count = queries.len();
        let parts = (count / PART_QUERIES.start()).clamp(1, lanes);
        let size = count.div_ceil(parts).next_multiple_of(LINE_LANES).clamp(1, *PART_QUERIES.end());
        let answer_part = |number: usize| {
            let queries = queries.slice(number * size..count.min((number + 1) * size));
            let part = Part::new(self, &queries)?;
            part.scan_on_cpu(offload(&part)?)?;
            part.collector.finish()
        };
        let parts = (0..count.div_ceil(size)).into_par_iter();
        let in_a_row =
            if lanes < rayon::current_num_threads() { parts.len().div_ceil(lanes) } else { 1 };
        let parts = parts.with_min_len(in_a_row).map(answer_part);
        Ok(parts.collect::<Result<Vec<_>, Error>>()?.into_iter().flatten().collect())
    }

    /// Counts a change in the number of hits that are held.
    fn hold(&self, change: isize) -> Result<(), Error> {
        let held = self.held.fetch_add(change, Relaxed) + change;
        match self.search.max_hits {
            Some(most) if held.unsigned_abs() > most => Err(Error::TooManyHits(most)),
            _ => Ok(()),
        }
    }

    fn answer(self, results: Vec<Vec<Hit>>, unknown_ids: Vec<String>) -> Result<Answer, Error> {
        for (query, hits) in results.iter().enumerate() {
            let overflowed =
                |hit: &&Hit| matches!(hit.distance, Distance::Exact(d) if d.is_infinite());
            if let Some(hit) = hits.iter().find(overflowed) {
                return Err(Error::DistanceOverflow { query, id: hit.id.clone() });
            }
        }
        let stats = Stats {
            backend: "cpu",
            kernel: self.search.kernels.name(),
            items: self.index.len(),
            queries: results.len() as u64,
            candidates: self.candidates.into_inner(),
            verified: self.verified.into_inner(),
            gpu: None,
            seconds: self.started.elapsed().as_secs_f64(),
        };
        Ok(Answer { results, unknown_ids, stats })
    }
}

/// A panic under a lock ends the whole search, so what it poisons is never part of an answer.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
