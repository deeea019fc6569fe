//! One part of a batch: its prepared queries, its collector, and its scan on the CPU.

use std::sync::Mutex;

use nomiss_signatures::{Items, Offer, Scan, Signatures};
use rayon::prelude::*;

use super::collector::Collector;
use super::tiles::{Span, tiles};
use super::{Batch, lock};
use crate::Error;
use crate::index::Place;

pub(super) struct Part<'a> {
    pub(super) scan: Box<dyn Scan + 'a>,
    pub(super) collector: Collector<'a>,
    pub(super) segments: Vec<Signatures<'a>>,
}

impl<'a> Part<'a> {
    pub(super) fn new(batch: &'a Batch, queries: &'a Items) -> Result<Self, Error> {
        let segments = (batch.index.files.segments.iter())
            .map(|segment| {
                Ok(Signatures { bytes: segment.signatures.whole()?, rows: segment.rows })
            })
            .collect::<Result<_, Error>>()?;
        let scan = batch.index.scheme.prepare(queries, batch.search.kernels);
        Ok(Self { scan, collector: Collector::new(batch, queries), segments })
    }

    /// Any thread that has no part of its own joins in, a tile at a time.
    pub(super) fn scan_on_cpu(&self, spans: Vec<Span>) -> Result<(), Error> {
        let limits = &self.collector.limits;
        let tiles = Mutex::new(Some(tiles(spans, self.scan.tile_rows())));
        let next_tile = || lock(&tiles).as_mut()?.next();
        (0..rayon::current_num_threads()).into_par_iter().try_for_each(|_| {
            while let Some(tile) = next_tile() {
                let signatures = self.segments[tile.segment];
                if let Some(ahead) = tile.tune_for {
                    self.scan.tune(signatures, ahead, limits);
                }
                self.collect(tile.segment, |offer| {
                    self.scan.scan(signatures, tile.rows, limits, offer)
                })
                .inspect_err(|_| *lock(&tiles) = None)?;
            }
            Ok(())
        })
    }

    /// Collects the rows of `segment` that `work` offers.
    pub(super) fn collect(
        &self,
        segment: usize,
        work: impl FnOnce(&mut Offer),
    ) -> Result<(), Error> {
        let mut outcome = Ok(());
        work(&mut |query, row, bounds| {
            if outcome.is_ok() {
                let place = Place { segment: segment as u32, row: row as u32 };
                outcome = self.collector.offer(query, place, bounds);
            }
        });
        outcome
    }
}
