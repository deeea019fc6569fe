//! One part of a batch: its prepared queries, its collector, and its scan on the CPU.

use std::ops::Range;

use nomiss_signatures::{LookupRequest, Offer, Scan, Shortcut, Span, Tiling};
use parking_lot::Mutex;
use rayon::prelude::*;

use super::background::start_waiting_build;
use super::collector::Collector;
use super::tiles::{Tile, merged, tiles};
use super::{Found, FoundHits, Queries, SearchJob};
use crate::Error;

/// A scan of fewer bits of signatures, over all its queries, ends before another thread has woken.
const MIN_SHARED_BITS: usize = 1 << 24;

pub(super) struct Part<'a> {
    pub(super) job: &'a SearchJob<'a>,
    pub(super) queries: &'a Queries<'a>,
    pub(super) scan: Box<dyn Scan + 'a>,
    pub(super) collector: Collector<'a>,
}

impl<'a> Part<'a> {
    pub(super) fn new(job: &'a SearchJob, queries: &'a Queries) -> Self {
        Self { job, queries, scan: queries.prepare(job), collector: Collector::new(job, queries) }
    }

    /// Gives a search for the k nearest its first limits, on up to `threads`.
    pub(super) fn seed(&self, threads: usize) {
        if self.job.k.is_none() {
            return;
        }
        let selected = self.job.selection.iter().filter(|selected| selected.count > 0);
        let segments: Vec<_> = selected.map(|selected| selected.signatures()).collect();
        let (count, share) = (self.queries.len(), self.queries.len().div_ceil(threads));
        (0..count).into_par_iter().step_by(share).for_each(|first| {
            self.scan.seed(&segments, first..count.min(first + share), &self.collector.limits);
        });
    }

    /// Scans all rows on the CPU, from guessed limits where those pay, and returns the hits.
    pub(super) fn run_on_cpu(self) -> Result<Found, Error> {
        let (job, guesses) = (self.job, self.guess()?);
        self.scan_on_cpu(job.spans(self.queries))?;
        let refuted = self.collector.refute(&guesses);
        let mut found = self.collector.finish()?;
        if !refuted.is_empty() {
            Shortcut::RefutedGuess.log();
            let again = self.queries.select(&refuted);
            let hits = job.run(&again, 1, &|part| part.complete(job.spans(&again)))?;
            for (query, FoundHits { hits, mut work }) in refuted.into_iter().zip(hits) {
                work.verified += found[query].work.verified;
                work.candidates += found[query].work.verified;
                found[query] = FoundHits { hits, work };
            }
        }
        Ok(found)
    }

    /// Scans the rows that are left, and returns the hits.
    pub(super) fn complete(self, spans: Vec<Span>) -> Result<Found, Error> {
        self.scan_on_cpu(spans)?;
        self.collector.finish()
    }

    /// Any thread that has no part of its own joins in, a tile at a time.
    pub(super) fn scan_on_cpu(&self, mut spans: Vec<Span>) -> Result<(), Error> {
        let (limits, mut walked) = (&self.collector.limits, vec![0; self.job.selection.len()]);
        let whole = self.job.spans(self.queries);
        for span @ Span { segment, rows } in &spans {
            // A walk covers all of a segment, so not what a GPU has left of it.
            if !rows.is_empty() && *span == whole[*segment] && self.job.share == 1.0 {
                walked[*segment] = self.walk(*segment, rows.len())?;
            }
        }
        spans.retain(|span| walked[span.segment] < self.queries.len());
        let spans = merged(spans);
        let signatures = |span: usize| self.job.selection[spans[span].segment].signatures();
        let Tiling { tile_rows, shuffled_rows } = self.scan.tiling();
        // A timing needs the right amount of work, and no particular rows.
        let run = if self.job.share < 1.0 { 1 } else { shuffled_rows };
        let covering = |span: usize, rows: &Range<usize>| {
            rows.start / run * run..rows.end.next_multiple_of(run).min(signatures(span).rows)
        };
        let stored = spans.iter().enumerate().map(|(span, Span { rows, .. })| covering(span, rows));
        let tiles = Mutex::new(Some(tiles(stored.collect(), tile_rows)));
        let next_tile = || tiles.lock().as_mut()?.next();
        let rows: usize = spans.iter().map(|span| span.rows.len()).sum();
        let bits =
            rows.saturating_mul(self.queries.len()).saturating_mul(self.job.view.scheme().bits());
        let threads = if bits < MIN_SHARED_BITS { 1 } else { rayon::current_num_threads() };
        (0..threads).into_par_iter().try_for_each(|_| {
            while let Some(Tile { span, rows, tune_for }) = next_tile() {
                let (Span { segment, rows: kept }, signatures) = (&spans[span], signatures(span));
                if let Some(ahead) = tune_for {
                    self.scan.tune(signatures, ahead, limits);
                }
                self.collect(*segment, walked[*segment], |offer| {
                    if signatures.wants_any(covering(span, &rows)) {
                        self.scan.scan(signatures, rows, limits, &mut |query, row, bounds| {
                            if kept.contains(&row) {
                                offer(query, row, bounds);
                            }
                        });
                    }
                })
                .inspect_err(|_| *tiles.lock() = None)?;
            }
            Ok(())
        })
    }

    /// Takes ever more of the queries through a segment's look-up, for as long as the rest would be
    /// done sooner that way than by a scan of `rows`. Returns how many it took.
    fn walk(&self, segment: usize, rows: usize) -> Result<usize, Error> {
        let (signatures, choice) =
            (self.job.selection[segment].signatures(), self.job.search.lookups);
        if choice == Some(false) {
            return Ok(0);
        }
        // A segment of a join needs only the rows from here on, and ever fewer of those.
        let later_share = if self.queries.start().is_some() { 0.5 } else { 1.0 };
        let batches_ahead = later_share * self.job.queries_ahead as f64 / self.queries.len() as f64;
        let request = LookupRequest { forced: choice.is_some(), batches_ahead };
        let lookup = self.scan.lookup(signatures, &self.collector.limits, request);
        start_waiting_build(&self.job.view.segments[segment]);
        let Some(lookup) = lookup else { return Ok(0) };
        let walk = |query| {
            let mut scans = 0.0;
            self.collector.count_walk(query);
            self.collect(segment, 0, |offer| {
                scans = lookup.walk(query, &self.collector.limits, offer)
            })?;
            Ok(scans * signatures.rows as f64 / rows as f64)
        };
        let (count, mut done, mut scans) = (self.queries.len(), 0, 0.0);
        while done < count && (choice.is_some() || scans * (count - done) as f64 <= done as f64) {
            let end = count.min(4 * done + rayon::current_num_threads());
            scans += (done..end).into_par_iter().map(walk).sum::<Result<f64, Error>>()?;
            done = end;
        }
        signatures.lookups.filter(|_| done == count).inspect(|kept| kept.note_walk());
        Ok(done)
    }

    /// Collects the wanted rows of `segment` that `work` offers, for the queries from `first` on.
    pub(super) fn collect(
        &self,
        segment: usize,
        first: usize,
        work: impl FnOnce(&mut Offer),
    ) -> Result<(), Error> {
        self.job.check_cancelled()?;
        let (selected, mut outcome) = (&self.job.selection[segment], Ok(()));
        work(&mut |query, row, bounds| {
            if let (Ok(()), Some(place)) = (&outcome, selected.place(row))
                && query >= first
            {
                outcome = self.collector.offer(query, place, bounds);
            }
        });
        outcome
    }
}
