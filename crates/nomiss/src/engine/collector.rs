//! Takes what the scan offers, keeps each query's shortlist and limit, and makes hits of them.

use std::sync::OnceLock;

use nomiss_signatures::{Bounds, DistanceComputer, Limits, Metric, Shortcut};
use parking_lot::Mutex;
use rayon::prelude::*;

use super::shortlist::{Candidate, Shortlist};
use super::{Found, FoundHits, Neighbour, Queries, SearchJob};
use crate::answer::Work;
use crate::segment::Place;
use crate::{Distance, Error, Mode};

/// How many entries may wait, beyond [`WAITING_PER_HIT`] for each hit, before an exact search reads
/// originals to thin them out. Waiting pays, since most are ruled out by later ones without being read.
const MAX_WAITING: usize = 128;
const WAITING_PER_HIT: usize = 4;
/// Originals that one thread reads between two checks for a cancellation.
const READ_RUN: usize = 4096;

pub(super) struct Collector<'a> {
    job: &'a SearchJob<'a>,
    queries: &'a Queries<'a>,
    farthest: f64,
    pub(super) limits: Limits,
    computers: Vec<OnceLock<DistanceComputer<'a>>>,
    states: Vec<Mutex<QueryState>>,
}

/// All threads share one state for each query, so each gains from what the others have found.
struct QueryState {
    list: Shortlist,
    /// The length at which the list is next tidied.
    tidy_at: usize,
    /// What has been counted towards the batch's hits.
    held: usize,
    verified: u64,
    walked: bool,
}

impl<'a> Collector<'a> {
    pub(super) fn new(job: &'a SearchJob, queries: &'a Queries) -> Self {
        let state = || QueryState {
            list: Shortlist::new(job.k, job.radius),
            tidy_at: MAX_WAITING,
            held: 0,
            verified: 0,
            walked: false,
        };
        Self {
            job,
            queries,
            farthest: job.view.schema().metric().farthest(),
            limits: Limits::new(queries.len(), job.radius, job.k.map(|k| k + queries.own_rows())),
            computers: (0..queries.len()).map(|_| OnceLock::new()).collect(),
            states: (0..queries.len()).map(|_| Mutex::new(state())).collect(),
        }
    }

    #[inline]
    pub(super) fn offer(
        &self,
        query: usize,
        place: Place,
        mut bounds: Bounds,
    ) -> Result<(), Error> {
        if self.queries.skips(query, place) {
            return Ok(());
        }
        let mode = self.job.search.mode;
        // Without k nothing later can rule an entry out, so read it now, outside the lock.
        let measured = mode == Mode::Exact && self.job.k.is_none() && bounds.lower != bounds.upper;
        if measured {
            bounds = Bounds::exactly(self.measure(query, place)?);
        } else if mode == Mode::Estimate {
            bounds = Bounds::exactly(
                estimate(self.job.view.schema().metric(), bounds).min(self.farthest),
            );
        }
        bounds.upper = bounds.upper.min(self.farthest);
        let state = &mut *self.states[query].lock();
        state.verified += u64::from(measured);
        state.list.offer(Candidate { place, bounds });
        if state.list.entries().len() >= state.tidy_at {
            self.tidy(query, state, MAX_WAITING)?;
        }
        self.limits.tighten(query, state.list.limit());
        Ok(())
    }

    pub(super) fn count_walk(&self, query: usize) {
        self.states[query].lock().walked = true;
    }

    /// Empties the lists of the queries whose guessed limits are not proved by now, and returns those.
    pub(super) fn refute(&self, guesses: &[f64]) -> Vec<usize> {
        let is_refuted = |&query: &usize| {
            let list = &mut self.states[query].lock().list;
            list.prune();
            let is_refuted = list.limit() > guesses[query];
            if is_refuted {
                *list = Shortlist::new(self.job.k, self.job.radius);
            }
            is_refuted
        };
        (0..guesses.len()).filter(is_refuted).collect()
    }

    pub(super) fn finish(self) -> Result<Found, Error> {
        let candidates: Vec<_> =
            self.states.iter().map(|it| Self::count_candidates(&mut it.lock())).collect();
        if let (Mode::Exact, Some(k)) = (self.job.search.mode, self.job.k)
            && (k * self.states.len()) as u64 >= self.job.view.len()
            && self.states.iter().any(|state| state.lock().list.needs_reading())
        {
            Shortcut::ReadByRow.log();
            self.read_by_row(k)?;
            self.read_by_row(WAITING_PER_HIT * k)?;
        }
        candidates
            .into_par_iter()
            .enumerate()
            .map(|(query, count)| self.hits(query, count))
            .collect()
    }

    /// Counts a query's candidates. An item that was read is one, whether or not it is still
    /// listed.
    fn count_candidates(QueryState { list, verified, .. }: &mut QueryState) -> u64 {
        list.prune();
        let listed = list.entries().iter().filter(|entry| *verified == 0 || entry.is_unread());
        *verified + listed.count() as u64
    }

    /// With more hits than items, many queries need the same original. In order of row, it comes from
    /// memory once. This verifies the first `count` entries of each query.
    fn read_by_row(&self, count: usize) -> Result<(), Error> {
        let mut reads = Vec::new();
        for (query, state) in self.states.iter().enumerate() {
            let QueryState { list, verified, .. } = &mut *state.lock();
            let before = reads.len();
            reads.extend(list.promising(count).map(|(position, place)| (place, query, position)));
            *verified += (reads.len() - before) as u64;
        }
        reads.sort_unstable_by_key(|(place, ..)| {
            u64::from(place.segment) << 32 | u64::from(place.row)
        });
        reads.par_chunks(READ_RUN).try_for_each(|reads| {
            self.job.check_cancelled()?;
            let distances = reads.iter().map(|&(place, query, _)| self.measure(query, place));
            let distances: Vec<_> = distances.collect::<Result<_, _>>()?;
            for (&(_, query, position), distance) in reads.iter().zip(distances) {
                self.states[query].lock().list.resolve(position, distance);
            }
            Ok(())
        })
    }

    fn measure(&self, query: usize, place: Place) -> Result<f64, Error> {
        let SearchJob { view, search, .. } = self.job;
        let computer = self.computers[query].get_or_init(|| {
            let items = self.queries.items().expect("an exact search has its queries' originals");
            DistanceComputer::new(view.schema(), items.slice(query..query + 1), search.kernels)
        });
        Ok(computer.distance(&view.original(place)?))
    }

    /// Shortens the list, and counts it towards the batch's hits.
    fn tidy(&self, query: usize, state: &mut QueryState, most_waiting: usize) -> Result<(), Error> {
        let QueryState { list, verified, .. } = state;
        list.prune();
        let mut held = list.entries().len();
        if let (Mode::Exact, Some(k)) = (self.job.search.mode, self.job.k) {
            let inside = |list: &Shortlist| {
                list.entries().iter().filter(|entry| entry.bounds.upper <= self.job.radius).count()
            };
            let is_due =
                || most_waiting == 0 || held > WAITING_PER_HIT * inside(list).min(k) + most_waiting;
            if list.needs_reading() && is_due() {
                list.verify(|place| {
                    *verified += 1;
                    self.measure(query, place)
                })?;
            }
            // Only what is sure to be answered counts.
            held = inside(list).min(k);
        }
        state.tidy_at = 2 * list.entries().len() + MAX_WAITING;
        let before = std::mem::replace(&mut state.held, held);
        self.job.hold(held.cast_signed() - before.cast_signed())
    }

    fn hits(&self, query: usize, candidates: u64) -> Result<FoundHits, Error> {
        self.job.check_cancelled()?;
        let state = &mut *self.states[query].lock();
        self.tidy(query, state, 0)?;
        let mut list = std::mem::replace(&mut state.list, Shortlist::new(None, 0.0));
        list.sort();

        let hit = |(position, entry): (usize, &Candidate)| {
            let Bounds { lower, upper } = entry.bounds;
            let distance = match self.job.search.mode {
                Mode::Exact => Distance::Exact(lower),
                Mode::Estimate => Distance::Estimate(lower),
                Mode::Candidates => {
                    let verdict = list.verdict(position);
                    Distance::Bounded { lower: lower.max(f64::MIN), upper, verdict }
                }
            };
            Neighbour { place: entry.place, distance }
        };
        let work = Work { candidates, verified: state.verified, walked: state.walked };
        Ok(FoundHits { hits: list.entries().iter().enumerate().map(hit).collect(), work })
    }
}

/// The middle of the bounds. Without bounds, one of the two is far out, so the pair counts as far.
/// Blobs whose hashes agree are all but sure to be equal.
fn estimate(metric: Metric, Bounds { lower, upper }: Bounds) -> f64 {
    match metric {
        Metric::Exact => lower,
        _ if upper.is_finite() => lower.midpoint(upper),
        _ => f64::MAX,
    }
}
