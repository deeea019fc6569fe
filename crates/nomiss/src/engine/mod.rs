//! The one scan behind every search: prepare the queries, run the tiles, and verify the shortlists.

mod background;
mod collector;
#[cfg(feature = "gpu")]
pub(crate) mod gpu;
mod grouping;
mod guess;
mod outcome;
mod part;
mod queries;
mod query_filters;
pub(crate) mod selection;
mod shortlist;
pub(crate) mod sweep;
mod tiles;

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicIsize, Ordering::Relaxed};
use std::time::Instant;

use nomiss_kernels::LINE_LANES;
use nomiss_signatures::{Bounds, Items, Precision, Span, TILE_STEP};
use parking_lot::Mutex;
use rayon::prelude::*;

use crate::segment::Place;
use crate::view::View;
use crate::{Answer, Cancel, Distance, Error, GpuStats, Hit, Index, Mode, Search, Stats};
use collector::Collector;
pub(crate) use outcome::Neighbour;
use outcome::{Found, FoundHits, ScanOutcome};
use part::Part;
pub(crate) use queries::Finds;
use queries::Queries;
use selection::Selected;

/// A part of a batch shares each tile that is read, so it should not be small. Its prepared queries
/// are read once for each tile, so they should stay in cache.
const PART_QUERIES: std::ops::RangeInclusive<usize> = 192..=1024;

/// Scans a part, and verifies its shortlists.
type RunPart<'a> = dyn Fn(Part) -> Result<Found, Error> + Sync + 'a;

/// This many bytes of fields count as one more hit.
const HIT_BYTES: usize = 64;

/// What all the parts of one batch share.
struct SearchJob<'a> {
    view: &'a View,
    search: &'a Search,
    /// The search's radius, or infinity if it has none.
    radius: f64,
    /// The search's k, unless that could not leave out any item.
    k: Option<usize>,
    selection: Vec<Selected<'a>>,
    /// The share of each segment to scan: 1, except in the trials that time the GPU against the
    /// CPU.
    share: f64,
    /// The queries of the whole call that have not been answered, those being scanned included.
    queries_ahead: usize,
    started: Instant,
    /// How many hits are in memory. The search fails if they exceed `most_held`.
    held: AtomicIsize,
    most_held: Option<usize>,
}

pub(crate) fn search(
    index: &Index,
    view: &View,
    queries: &Items,
    search: &Search,
) -> Result<Answer, Error> {
    SearchJob::for_scan(view, search)?
        .search(index, &Queries::Given(view.schema().conform(queries)?))
}

pub(crate) fn search_stored(
    index: &Index,
    view: &View,
    places: &[Place],
    search: &Search,
) -> Result<Answer, Error> {
    let job = SearchJob::for_scan(view, search)?;
    job.search(index, &Queries::stored(view, places, search.mode, Finds::Others)?)
}

pub(crate) fn verify(
    view: &View,
    queries: &Items,
    candidates: &[Vec<impl std::fmt::Display + Sync>],
    search: &Search,
) -> Result<Answer, Error> {
    if search.mode != Mode::Exact {
        return Err(Error::option(format!("verify is exact, and has no mode {}", search.mode)));
    }
    let job = SearchJob::new(view, search)?;
    let queries = view.schema().conform(queries)?;
    if candidates.len() != queries.len() {
        return Err(Error::option(format!(
            "each query needs a list of candidates, but there are {} queries and {} lists",
            queries.len(),
            candidates.len()
        )));
    }
    let (queries, unknown) = (Queries::Given(queries), Mutex::new(BTreeSet::new()));
    let outcome = job.for_each_filter(&queries, &|job, queries, numbers| {
        // A group's nearest item may come after any number of others.
        job.k = job.k.filter(|_| search.group_by.is_none());
        let collector = Collector::new(job, queries);
        numbers.par_iter().enumerate().try_for_each(|(query, &number)| {
            let mut places = BTreeSet::new();
            for id in candidates[number].iter().map(ToString::to_string) {
                job.check_cancelled()?;
                match view.find(&id.as_str().into())? {
                    Some(Place { segment, row }) => {
                        places.extend(job.selection[segment as usize].place(row as usize));
                    }
                    None => unknown.lock().extend([id]),
                }
            }
            let unbounded = Bounds { lower: f64::NEG_INFINITY, upper: f64::INFINITY };
            places.into_iter().try_for_each(|place| collector.offer(query, place, unbounded))
        })?;
        job.first_of_each_group(ScanOutcome { found: collector.finish()?, gpu: None })
    })?;
    job.answer(outcome, unknown.into_inner().into_iter().collect())
}

impl<'a> SearchJob<'a> {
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
        let unselected = Self {
            view,
            search,
            radius,
            k: None,
            selection: Vec::new(),
            share: 1.0,
            queries_ahead: 0,
            started,
            held: 0.into(),
            most_held: search.max_hits,
        };
        Ok(unselected.among(selection::select(view, &search.filter)?, search.k))
    }

    /// The same job over other rows, for another k. It holds no hits yet.
    fn among(&self, mut selection: Vec<Selected<'a>>, k: Option<usize>) -> Self {
        if self.search.lookups == Some(false) {
            selection.iter_mut().for_each(Selected::save_memory);
        }
        let k = k.filter(|&k| k < selection.iter().map(|selected| selected.count).sum());
        Self { k, selection, held: 0.into(), ..*self }
    }

    /// The number of rows that it scans.
    fn rows(&self) -> usize {
        self.selection.iter().map(|selected| selected.count).sum()
    }

    fn search(mut self, index: &Index, queries: &Queries) -> Result<Answer, Error> {
        self.queries_ahead = queries.len().saturating_add(self.search.later_queries);
        let outcome =
            self.for_each_filter(queries, &|job, queries, _| match &job.search.group_by {
                Some(field) => job.find_groups(index, queries, field),
                None => job.find(index, queries, true),
            })?;
        self.answer(outcome, Vec::new())
    }

    fn for_scan(view: &'a View, search: &'a Search) -> Result<Self, Error> {
        let precision = view.scheme().properties().precision;
        if precision == Precision::Estimate && search.mode != Mode::Estimate {
            return Err(Error::option(format!(
                "the signature {} proves nothing, so it answers only in the mode estimate, not {}",
                view.about.signature, search.mode
            )));
        }
        Self::new(view, search)
    }

    /// Scans on the backend that suits the batch. A caller that scans the same rows many times
    /// gathers them itself.
    #[cfg_attr(not(feature = "gpu"), expect(clippy::only_used_in_recursion, reason = "no GPU"))]
    fn find(
        &mut self,
        index: &Index,
        queries: &Queries,
        may_gather: bool,
    ) -> Result<ScanOutcome, Error> {
        if let Some(runs) = queries.by_segment() {
            let mut outcome = ScanOutcome::empty(queries.len());
            for numbers in runs {
                outcome.put(&numbers, self.find(index, &queries.select(&numbers), may_gather)?);
            }
            return Ok(outcome);
        }
        let _searching = background::Searching::start();
        #[cfg(feature = "gpu")]
        if let Some(resident) = index.gpu.as_ref().and_then(|gpu| gpu.pick(self, queries)) {
            if may_gather {
                self.gather(gpu::GATHER_COST);
            }
            return gpu::run(self, queries, resident);
        }
        if may_gather && queries.len() > 0 {
            self.gather(self.view.scheme().gather_cost(queries.len()));
        }
        Ok(ScanOutcome { found: self.run_on_cpu(queries)?, gpu: None })
    }

    fn gather(&mut self, cost: f64) {
        let may_walk = self.k.is_none() && self.search.lookups != Some(false);
        selection::gather(self.view, &mut self.selection, cost, may_walk);
    }

    /// The rows of each segment that some queries must be compared with.
    fn spans(&self, queries: &Queries) -> Vec<Span> {
        let (first, row) = queries.start().map_or((0, 0), |Place { segment, row }| {
            (segment as usize, self.selection[segment as usize].rows_before(row))
        });
        let span = |(segment, selected): (usize, &Selected)| {
            let rows =
                if selected.count > 0 && segment >= first { selected.signatures().rows } else { 0 };
            let start = if segment == first { row / TILE_STEP * TILE_STEP } else { 0 };
            Span {
                segment,
                rows: start..start + ((rows - start) as f64 * self.share).ceil() as usize,
            }
        };
        self.selection.iter().enumerate().map(span).collect()
    }

    fn check_cancelled(&self) -> Result<(), Error> {
        Cancel::check(self.search.cancel.as_ref())
    }

    fn run_on_cpu(&self, queries: &Queries) -> Result<Found, Error> {
        self.run(queries, rayon::current_num_threads(), &|part| part.run_on_cpu())
    }

    /// Cuts the queries into parts for `answer`. About `at_once` parts run at a time.
    fn run(&self, queries: &Queries, at_once: usize, answer: &RunPart) -> Result<Found, Error> {
        let count = queries.len();
        let parts = (count / PART_QUERIES.start()).clamp(1, at_once);
        let size = count.div_ceil(parts).next_multiple_of(LINE_LANES).clamp(1, *PART_QUERIES.end());
        let answer_part = |number: usize| {
            let queries = queries.slice(number * size..count.min((number + 1) * size));
            self.check_cancelled()?;
            let part = Part::new(self, &queries);
            part.seed(rayon::current_num_threads().div_ceil(parts));
            answer(part)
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
        match self.most_held {
            Some(most) if held.unsigned_abs() > most => Err(Error::TooManyHits(most)),
            _ => Ok(()),
        }
    }

    fn hit(&self, query: usize, Neighbour { place, distance }: Neighbour) -> Result<Hit, Error> {
        let (rows, row) = self.view.rows(place);
        if matches!(distance, Distance::Exact(distance) if distance.is_infinite()) {
            return Err(Error::DistanceOverflow { query, id: rows.id(row)? });
        }
        let mut hit = Hit { id: rows.id(row)?, distance, fields: None, lists: None };
        if self.search.with_fields {
            self.hold((rows.encoded_fields(row)?.len() / HIT_BYTES).cast_signed())?;
            let (fields, lists) = rows.fields(row)?;
            (hit.fields, hit.lists) =
                (Some(fields.into()), (!lists.is_empty()).then(|| lists.into()));
        }
        Ok(hit)
    }

    fn stats(&self, found: &Found, gpu: Option<GpuStats>) -> Stats {
        let backend = if gpu.is_some() { "gpu" } else { "cpu" };
        let mut stats = Stats { backend, gpu, ..Stats::new(self.search.kernels, self.view.len()) };
        stats.count(found.iter().map(|query| &query.work));
        stats
    }

    fn answer(
        self,
        ScanOutcome { found, gpu }: ScanOutcome,
        unknown_ids: Vec<String>,
    ) -> Result<Answer, Error> {
        let (mut stats, work) =
            (self.stats(&found, gpu), found.iter().map(|query| query.work).collect());
        let hits = |(query, FoundHits { hits: near, .. }): (usize, FoundHits)| {
            self.check_cancelled()?;
            let mut hits = Vec::with_capacity(near.len());
            near.into_iter()
                .try_for_each(|near| self.hit(query, near).map(|hit| hits.push(hit)))
                .map(|()| hits)
        };
        // Collected whole, so that the error is the first query's at any thread count.
        let results: Vec<_> =
            found.into_par_iter().enumerate().with_min_len(LINE_LANES).map(hits).collect();
        let results = results.into_iter().collect::<Result<_, Error>>()?;
        stats.seconds = self.started.elapsed().as_secs_f64();
        Ok(Answer { results, unknown_ids, stats, snapshot: self.view.version.to_string(), work })
    }
}
