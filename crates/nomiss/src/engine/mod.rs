//! The one scan behind every search: prepare the queries, run the tiles, and settle the shortlists.

mod collector;
#[cfg(feature = "gpu")]
pub(crate) mod gpu;
mod part;
mod selection;
mod shortlist;
mod tiles;

use std::collections::BTreeSet;
use std::sync::Mutex;
use std::sync::atomic::{AtomicIsize, Ordering::Relaxed};
use std::time::Instant;

use nomiss_kernels::LINE_LANES;
use nomiss_signatures::{Bounds, Items};
use rayon::prelude::*;

use crate::answer::Work;
use crate::view::View;
use crate::{Answer, Cancel, Distance, Error, Hit, Index, Mode, Search, Stats, lock};
use collector::Collector;
use part::Part;
use selection::Selected;
use tiles::Span;

/// A part of a batch shares each tile that is read, so it should not be small. Its prepared queries
/// are read once for each tile, so they should stay in cache.
const PART_QUERIES: std::ops::RangeInclusive<usize> = 192..=1024;

/// Scans some rows of a part elsewhere, and returns the others.
type Offload<'a> = dyn Fn(&Part) -> Result<Vec<Span>, Error> + Sync + 'a;

/// The hits of each query, and what they took.
type Found = Vec<(Vec<Hit>, Work)>;

/// What all the parts of one batch share.
struct Batch<'a> {
    view: &'a View,
    search: &'a Search,
    /// Infinite if the search has none.
    radius: f64,
    /// None if it could not leave out any item.
    k: Option<usize>,
    selection: Vec<Selected<'a>>,
    /// The share of each segment to scan: all, unless this is a timing.
    share: f64,
    started: Instant,
    held: AtomicIsize,
}

pub(crate) fn search(index: &Index, queries: &Items, search: &Search) -> Result<Answer, Error> {
    let view = index.live.view();
    let mut batch = Batch::new(&view, search)?;
    let queries = view.schema().conform(queries)?;
    #[cfg(feature = "gpu")]
    if let Some(resident) = index.gpu.as_ref().and_then(|gpu| gpu.pick(&batch, &queries)) {
        batch.gather(gpu::GATHER_COST);
        let (found, stats) = gpu::run(&batch, &queries, resident)?;
        let mut answer = batch.answer(found, Vec::new())?;
        (answer.stats.backend, answer.stats.gpu) = ("gpu", Some(stats));
        return Ok(answer);
    }
    if !queries.is_empty() {
        batch.gather(view.scheme().gather_cost(queries.len()));
    }
    let found = batch.run_on_cpu(&queries)?;
    batch.answer(found, Vec::new())
}

pub(crate) fn verify(
    view: &View,
    queries: &Items,
    candidates: &[Vec<impl AsRef<str> + Sync>],
    search: &Search,
) -> Result<Answer, Error> {
    if search.mode != Mode::Exact {
        return Err(Error::option(format!("verify is exact, and has no mode {}", search.mode)));
    }
    let batch = Batch::new(view, search)?;
    let queries = view.schema().conform(queries)?;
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
            batch.check_cancelled()?;
            match view.find(&id.into())? {
                Some(place) => {
                    places.extend(batch.selection[place.segment as usize].place(place.row as usize))
                }
                None => lock(&unknown).extend([id.to_owned()]),
            }
        }
        let unbounded = Bounds { lower: f64::NEG_INFINITY, upper: f64::INFINITY };
        places.into_iter().try_for_each(|place| collector.offer(query, place, unbounded))
    })?;
    let (found, unknown) = (collector.finish()?, std::mem::take(&mut *lock(&unknown)));
    batch.answer(found, unknown.into_iter().collect())
}

impl<'a> Batch<'a> {
    fn new(view: &'a View, search: &'a Search) -> Result<Self, Error> {
        let (started, radius) = (Instant::now(), search.checked_radius(view.schema())?);
        if search.mode == Mode::Exact {
            view.require_originals()?;
        }
        if let Some(given) =
            search.snapshot.clone().filter(|given| *given != view.version.to_string())
        {
            return Err(Error::StaleSnapshot { given, current: view.version.to_string() });
        }
        let selection = selection::select(view, &search.filter)?;
        let selected: usize = selection.iter().map(|selected| selected.count).sum();
        let k = search.k.filter(|&k| k < selected);
        Ok(Self { view, search, radius, k, selection, share: 1.0, started, held: 0.into() })
    }

    fn gather(&mut self, cost: f64) {
        selection::gather(self.view, &mut self.selection, cost);
    }

    /// How many of the first rows of a segment to scan.
    fn rows(&self, selected: &Selected) -> usize {
        let rows = if selected.count > 0 { selected.signatures().rows } else { 0 };
        (rows as f64 * self.share).ceil() as usize
    }

    fn check_cancelled(&self) -> Result<(), Error> {
        match self.search.cancel.as_ref().is_some_and(Cancel::is_cancelled) {
            true => Err(Error::Cancelled),
            false => Ok(()),
        }
    }

    fn run_on_cpu(&self, queries: &Items) -> Result<Found, Error> {
        self.run(queries, rayon::current_num_threads(), &|_| {
            Ok(self.selection.iter().map(|selected| 0..self.rows(selected)).enumerate().collect())
        })
    }

    /// The CPU scans whatever `offload` leaves of a part. About `at_once` parts are under way.
    fn run(&self, queries: &Items, at_once: usize, offload: &Offload) -> Result<Found, Error> {
        let count = queries.len();
        let parts = (count / PART_QUERIES.start()).clamp(1, at_once);
        let size = count.div_ceil(parts).next_multiple_of(LINE_LANES).clamp(1, *PART_QUERIES.end());
        let answer_part = |number: usize| {
            let queries = queries.slice(number * size..count.min((number + 1) * size));
            self.check_cancelled()?;
            let part = Part::new(self, &queries);
            part.scan_on_cpu(offload(&part)?)?;
            part.collector.finish()
        };
        let parts = (0..count.div_ceil(size)).into_par_iter();
        let in_a_row =
            if at_once < rayon::current_num_threads() { parts.len().div_ceil(at_once) } else { 1 };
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

    fn answer(self, found: Found, unknown_ids: Vec<String>) -> Result<Answer, Error> {
        let (results, work): (Vec<Vec<Hit>>, _) = found.into_iter().unzip();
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
            items: self.view.len(),
            queries: 0,
            candidates: 0,
            verified: 0,
            gpu: None,
            seconds: self.started.elapsed().as_secs_f64(),
        };
        let snapshot = self.view.version.to_string();
        let mut answer = Answer { results, unknown_ids, stats, snapshot, work };
        answer.count_work();
        Ok(answer)
    }
}
