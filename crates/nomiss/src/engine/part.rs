//! One part of a batch: its prepared queries, its collector, and its scan on the CPU.

use std::sync::Mutex;

use nomiss_signatures::{Offer, Scan};
use rayon::prelude::*;

use super::collector::Collector;
use super::tiles::{Span, tiles};
use super::{Batch, Queries};
use crate::{Error, lock};

pub(super) struct Part<'a> {
    batch: &'a Batch<'a>,
    pub(super) queries: &'a Queries<'a>,
    pub(super) scan: Box<dyn Scan + 'a>,
    pub(super) collector: Collector<'a>,
}

impl<'a> Part<'a> {
    pub(super) fn new(batch: &'a Batch, queries: &'a Queries) -> Self {
        Self {
            batch,
            queries,
            scan: queries.prepare(batch),
            collector: Collector::new(batch, queries),
        }
    }

    /// Any thread that has no part of its own joins in, a tile at a time.
    pub(super) fn scan_on_cpu(&self, mut spans: Vec<Span>) -> Result<(), Error> {
        let (limits, mut walked) = (&self.collector.limits, vec![0; self.batch.selection.len()]);
        for (segment, rows) in &spans {
            if !rows.is_empty() && rows.len() == self.batch.selection[*segment].signatures().rows {
                walked[*segment] = self.walk(*segment)?;
            }
        }
        spans.retain(|&(segment, _)| walked[segment] < self.queries.len());
        let tiles = Mutex::new(Some(tiles(spans, self.scan.tile_rows())));
        let next_tile = || lock(&tiles).as_mut()?.next();
        (0..rayon::current_num_threads()).into_par_iter().try_for_each(|_| {
            while let Some(tile) = next_tile() {
                let signatures = self.batch.selection[tile.segment].signatures();
                if let Some(ahead) = tile.tune_for {
                    self.scan.tune(signatures, ahead, limits);
                }
                self.collect(tile.segment, walked[tile.segment], |offer| {
                    if signatures.wants_any(tile.rows.clone()) {
                        self.scan.scan(signatures, tile.rows, limits, offer);
                    }
                })
                .inspect_err(|_| *lock(&tiles) = None)?;
            }
            Ok(())
        })
    }

    /// Takes ever more of the queries through a segment's tree, for as long as the rest would be
    /// done sooner that way than by a scan. Returns how many it took.
    fn walk(&self, segment: usize) -> Result<usize, Error> {
        let (signatures, choice) =
            (self.batch.selection[segment].signatures(), self.batch.search.tree);
        if choice == Some(false) || !self.scan.has_tree(signatures, choice.is_some()) {
            return Ok(0);
        }
        let walk = |query| {
            let mut scans = 0.0;
            self.collector.count_walk(query);
            self.collect(segment, 0, |offer| {
                scans = self.scan.walk(signatures, query, &self.collector.limits, offer)
            })?;
            Ok(scans)
        };
        let (count, mut done, mut scans) = (self.queries.len(), 0, 0.0);
        while done < count && (choice.is_some() || scans * (count - done) as f64 <= done as f64) {
            let end = count.min(4 * done + rayon::current_num_threads());
            scans += (done..end).into_par_iter().map(walk).sum::<Result<f64, Error>>()?;
            done = end;
        }
        Ok(done)
    }

    /// Collects the wanted rows of `segment` that `work` offers, for the queries from `first` on.
    pub(super) fn collect(
        &self,
        segment: usize,
        first: usize,
        work: impl FnOnce(&mut Offer),
    ) -> Result<(), Error> {
        self.batch.check_cancelled()?;
        let (selected, mut outcome) = (&self.batch.selection[segment], Ok(()));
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
