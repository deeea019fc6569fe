//! Runs stored items as queries, a block at a time, for the jobs that go through a whole index.

use super::selection::{gather_masked, places};
use super::{Finds, Neighbour, Queries, SearchJob};
use crate::segment::Place;
use crate::view::View;
use crate::{Error, Hit, Index, Search, Stats};

/// Enough to give every thread a few parts, which take unequal times.
const ROWS_PER_THREAD: usize = 4096;
/// The most numbers in the originals of a block, and so in the points that they become.
const MAX_BLOCK_NUMBERS: usize = 1 << 24;
/// A block that would hold more hits than this is split. One item's hits are always held whole.
const MAX_HELD: usize = 1 << 20;
/// The first block is short, since nothing is known yet of how many hits an item has.
const FIRST_BLOCK: usize = 64;
/// The most by which one block is longer than the last, and by which one that fails is cut.
const BLOCK_GROWTH: usize = 16;

pub(crate) struct Sweep<'a> {
    index: &'a Index,
    job: SearchJob<'a>,
    block: usize,
    longest_block: usize,
    stats: Stats,
}

impl<'a> Sweep<'a> {
    /// Starts a sweep over the items that pass the search's filter. `name` is the job's, for errors.
    pub(crate) fn new(
        name: &str,
        index: &'a Index,
        view: &'a View,
        search: &'a Search,
    ) -> Result<Self, Error> {
        if search.group_by.is_some() || search.query_filters.is_some() {
            let message =
                format!("{name} takes one filter for all items, and no field to group by");
            return Err(Error::option(message));
        }
        let mut job = SearchJob::for_scan(view, search)?;
        job.queries_ahead = job.rows();
        let longest_block = (MAX_BLOCK_NUMBERS / view.schema().length().max(1))
            .clamp(1, ROWS_PER_THREAD * rayon::current_num_threads());
        let (block, stats) = (FIRST_BLOCK.min(longest_block), job.stats(&Vec::new(), None));
        let mut sweep = Self { index, job, block, longest_block, stats };
        sweep.gather(longest_block);
        Ok(sweep)
    }

    /// The search's radius, or infinity if it has none.
    pub(crate) fn radius(&self) -> f64 {
        self.job.radius
    }

    /// The items that can be hits, in order of insertion.
    pub(crate) fn places(&self) -> Vec<Place> {
        places(&self.job.selection)
    }

    /// Whether no item is left that can be a hit.
    pub(crate) fn is_empty(&self) -> bool {
        self.job.rows() == 0
    }

    /// Keeps an item from being a hit of later queries.
    pub(crate) fn exclude(&mut self, place: Place) {
        self.job.selection[place.segment as usize].exclude(place.row);
    }

    /// Gathers the rows that are left, if that pays for this many queries.
    pub(crate) fn gather(&mut self, queries: usize) {
        self.job.gather(self.job.view.scheme().gather_cost(queries.max(1)));
    }

    /// Gathers the rows that are left, however few were excluded.
    pub(crate) fn drop_excluded(&mut self) {
        gather_masked(self.job.view, &mut self.job.selection);
    }

    /// Counts the work of another sweep towards this one's.
    pub(crate) fn add_work(&mut self, other: &Self) {
        self.stats.add(&other.stats);
    }

    /// The most queries that the next call of [`Self::find`] answers.
    pub(crate) fn block(&self) -> usize {
        self.block
    }

    pub(crate) fn shorten_block(&mut self, most: usize) {
        self.block = self.block.min(most).max(1);
    }

    /// The hits of the first few of some items, and of at least one.
    pub(crate) fn find(
        &mut self,
        items: &[Place],
        finds: Finds,
    ) -> Result<Vec<Vec<Neighbour>>, Error> {
        loop {
            let items = &items[..self.block.min(items.len())];
            let found = match self.find_all(items, finds, (items.len() > 1).then_some(MAX_HELD)) {
                Err(Error::TooManyHits(_)) => {
                    self.block = items.len().div_ceil(BLOCK_GROWTH);
                    continue;
                }
                found => found?,
            };
            let hits = found.iter().map(Vec::len).sum::<usize>();
            let fitting = (MAX_HELD / 2 * items.len()) / hits.max(1);
            self.block = fitting.clamp(1, self.longest_block).min(BLOCK_GROWTH * self.block);
            return Ok(found);
        }
    }

    /// The hits of all of some items, unless they are more than `most_hits`.
    pub(crate) fn find_all(
        &mut self,
        items: &[Place],
        finds: Finds,
        most_hits: Option<usize>,
    ) -> Result<Vec<Vec<Neighbour>>, Error> {
        let job = &mut self.job;
        job.check_cancelled()?;
        (job.held, job.most_held) = (0.into(), most_hits);
        let queries = Queries::stored(job.view, items, job.search.mode, finds)?;
        let outcome = job.find(self.index, &queries, false)?;
        self.stats.add(&job.stats(&outcome.found, outcome.gpu));
        job.queries_ahead = job.queries_ahead.saturating_sub(items.len());
        Ok(outcome.found.into_iter().map(|it| it.hits).collect())
    }

    /// Reads the ids of an item's neighbours, and their fields if the search asks for those. It adds
    /// to `held` the hits that the fields count as.
    pub(crate) fn hits(
        &mut self,
        query: usize,
        found: Vec<Neighbour>,
        held: &mut usize,
    ) -> Result<Vec<Hit>, Error> {
        (self.job.held, self.job.most_held) = (0.into(), None);
        let hits = found.into_iter().map(|neighbour| self.job.hit(query, neighbour)).collect();
        *held += self.job.held.get_mut().unsigned_abs();
        hits
    }

    /// The work so far, for a job that has gone through `items`.
    pub(crate) fn stats(&self, items: usize) -> Stats {
        let seconds = self.job.started.elapsed().as_secs_f64();
        Stats { queries: items as u64, seconds, ..self.stats.clone() }
    }
}
