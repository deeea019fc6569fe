//! One part of a batch: its prepared queries, its collector, and its scan on the CPU.

use std::sync::Mutex;

use nomiss_signatures::{Items, Offer, Scan};
use rayon::prelude::*;

use super::Batch;
use super::collector::Collector;
use super::tiles::{Span, tiles};
use crate::{Error, lock};

pub(super) struct Part<'a> {
    batch: &'a Batch<'a>,
    pub(super) scan: Box<dyn Scan + 'a>,
    pub(super) collector: Collector<'a>,
}

impl<'a> Part<'a> {
    pub(super) fn new(batch: &'a Batch, queries: &'a Items) -> Self {
        let scan = batch.view.scheme().prepare(queries, batch.search.kernels);
        Self { batch, scan, collector: Collector::new(batch, queries) }
    }

    /// Any thread that has no part of its own joins in, a tile at a time.
    pub(super) fn scan_on_cpu(&self, spans: Vec<Span>) -> Result<(), Error> {
        let limits = &self.collector.limits;
        let tiles = Mutex::new(Some(tiles(spans, self.scan.tile_rows())));
        let next_tile = || lock(&tiles).as_mut()?.next();
        (0..rayon::current_num_threads()).into_par_iter().try_for_each(|_| {
            while let Some(tile) = next_tile() {
                let signatures = self.batch.selection[tile.segment].signatures();
                if let Some(ahead) = tile.tune_for {
                    self.scan.tune(signatures, ahead, limits);
                }
                self.collect(tile.segment, |offer| {
                    if signatures.wants_any(tile.rows.clone()) {
                        self.scan.scan(signatures, tile.rows, limits, offer);
                    }
                })
                .inspect_err(|_| *lock(&tiles) = None)?;
            }
            Ok(())
        })
    }

    /// Collects the wanted rows of `segment` that `work` offers.
    pub(super) fn collect(
        &self,
        segment: usize,
        work: impl FnOnce(&mut Offer),
    ) -> Result<(), Error> {
        self.batch.check_cancelled()?;
        let (selected, mut outcome) = (&self.batch.selection[segment], Ok(()));
        work(&mut |query, row, bounds| {
            if let (Ok(()), Some(place)) = (&outcome, selected.place(row)) {
                outcome = self.collector.offer(query, place, bounds);
            }
        });
        outcome
    }
}
