//! Picks the cheapest way for each tile: by rows, by planes, or for a whole segment its tables.

use std::ops::Range;
use std::sync::OnceLock;

use nomiss_kernels::planes::PLANE_ROWS;
use parking_lot::Mutex;

use super::PackedCache;
use super::batch::PackedBatch;
use super::multi_index::TableLookup;
use super::planes::{self, PlaneMatch, PlaneQueries, PlaneTile};
use super::prefilter::{Prefilter, PricedPrefilter};
use super::rows::RowScan;
use crate::{Limits, Lookup, LookupRequest, Offer, Scan, Screen, Shortcut, Signatures, Tiling};

/// The cycles that it takes to bring one stored word from memory.
const READ_WORD: f64 = 0.5;
/// The queries whose limits stand for the batch's, in an estimate of its cost.
const SAMPLE_QUERIES: usize = 32;
/// The rows whose density stands for their segment's.
const SAMPLE_ROWS: usize = 8;

pub(super) struct PackedScan<'a> {
    by_rows: RowScan<'a>,
    /// The planes of a row, unless it has too many.
    width: Option<usize>,
    by_planes: OnceLock<PlaneQueries>,
    costs: Mutex<RowCosts>,
}

/// The cycles that each way takes for one row and the whole batch.
#[derive(Clone, Copy)]
struct RowCosts {
    prefilter: Prefilter,
    by_rows: f64,
    /// This leaves out turning the row into planes.
    by_planes: f64,
    /// Whether rows and queries are bits of which few are set, so that planes are worth keeping.
    is_sparse: bool,
}

impl<'a> PackedScan<'a> {
    pub(super) fn new(batch: PackedBatch<'a>) -> Self {
        let width = planes::width(batch.packed);
        // The first rows come before any limit is tight, and are too few for planes.
        let costs = RowCosts {
            prefilter: Prefilter::WordPairs(0),
            by_rows: 0.0,
            by_planes: f64::INFINITY,
            is_sparse: false,
        };
        let (by_rows, by_planes) = (RowScan::new(batch), OnceLock::new());
        Self { by_rows, width, by_planes, costs: costs.into() }
    }

    fn batch(&self) -> &PackedBatch<'a> {
        &self.by_rows.batch
    }

    /// The cycles of a count by planes, for one row and the whole batch.
    fn plane_cycles(&self, limits: &Limits) -> f64 {
        let batch = self.batch();
        let sample = (0..batch.len()).step_by(batch.len().div_ceil(SAMPLE_QUERIES));
        let cycles = |query: usize| {
            let (weight, allowance) = (batch.weights[query], batch.allowance(query, limits));
            PlaneQueries::pair_cycles(&batch.packed.planar, weight, allowance, batch.kernels)
        };
        let scale = batch.len() as f64 / sample.len() as f64;
        self.width.map_or(f64::INFINITY, |_| scale * sample.map(cycles).sum::<f64>())
    }

    /// The cycles of a scan by rows that counts `words` of each pair, for one row and the batch.
    fn row_cycles(&self, words: f64) -> f64 {
        let batch = self.batch();
        READ_WORD * batch.packed.words() as f64
            + batch.len() as f64 * words * batch.kernels.word_cycles()
    }

    /// Whether at most one bit in eight is set, in the queries and in the segment's first rows.
    fn is_sparse(&self, signatures: Signatures) -> bool {
        let (batch, planar) = (self.batch(), &self.batch().packed.planar);
        let (nothing, rows) = (vec![0; planar.words()], signatures.rows.min(SAMPLE_ROWS));
        let in_rows =
            (0..rows).map(|row| batch.packed.differing(signatures, row, &nothing) as usize);
        let in_queries = batch.weights.iter().map(|&weight| weight as usize);
        planar.planes() == 1
            && 8 * in_queries.sum::<usize>() <= batch.len() * planar.dimensions()
            && 8 * in_rows.sum::<usize>() <= rows * planar.dimensions()
    }

    fn turning_cycles(&self) -> f64 {
        self.width.map_or(f64::INFINITY, planes::turning_cycles)
    }

    /// The kept planes of `rows`, if they are there or are now worth making.
    fn kept_planes<'b>(
        &self,
        all: Signatures<'b>,
        rows: &Range<usize>,
        saving: f64,
    ) -> Option<&'b PlaneTile> {
        let width = self.width.filter(|_| !all.saves_memory)?;
        let kept = all.lookups?.get::<PackedCache>()?.planes.of(all, rows, width)?;
        let (batch, every_row) = (self.batch(), Signatures { wanted: None, ..all });
        let make = || PlaneTile::new(batch.packed, every_row, rows.clone(), batch.kernels);
        kept.planes(rows, width, saving, make)
    }

    fn scan_tile(
        &self,
        signatures: Signatures,
        rows: Range<usize>,
        limits: &Limits,
        offer: &mut Offer,
    ) {
        let (batch, costs) = (self.batch(), *self.costs.lock());
        // A block takes as long however few rows it has.
        let slots = rows.len().next_multiple_of(PLANE_ROWS) as f64;
        let saving = rows.len() as f64 * costs.by_rows - slots * costs.by_planes;
        let may_keep = costs.is_sparse && saving > 0.0;
        if may_keep && let Some(tile) = self.kept_planes(signatures, &rows, saving) {
            Shortcut::KeptPlanes.log();
            return self.scan_planes(tile, rows.start, limits, offer);
        }
        if saving > slots * self.turning_cycles() {
            let tile = PlaneTile::new(batch.packed, signatures, rows.clone(), batch.kernels);
            return self.scan_planes(&tile, rows.start, limits, offer);
        }
        self.by_rows.scan(signatures, rows, costs.prefilter, limits, offer);
    }

    fn scan_planes(&self, tile: &PlaneTile, first_row: usize, limits: &Limits, offer: &mut Offer) {
        Shortcut::BitPlanes.log();
        let (batch, is_weighted) = (self.batch(), self.batch().packed.weighted());
        let queries =
            self.by_planes.get_or_init(|| PlaneQueries::new(&batch.packed.planar, &batch.words));
        let take = |PlaneMatch { query, row, differing, weight }| {
            batch.offer(
                query,
                first_row + row,
                differing,
                is_weighted.then_some(weight),
                limits,
                offer,
            );
        };
        queries.count(tile, batch.kernels, |query| batch.allowance(query, limits), take);
    }
}

impl Scan for PackedScan<'_> {
    fn scan(&self, signatures: Signatures, rows: Range<usize>, limits: &Limits, offer: &mut Offer) {
        let size = self.tiling().tile_rows;
        for start in rows.clone().step_by(size) {
            self.scan_tile(signatures, start..rows.end.min(start + size), limits, offer);
        }
    }

    fn tiling(&self) -> Tiling {
        Tiling::of(self.width.map_or(self.by_rows.piece_rows(), planes::tile_rows))
    }

    fn tune(&self, signatures: Signatures, ahead: usize, limits: &Limits) {
        let (batch, by_planes) = (self.batch(), self.plane_cycles(limits));
        let cache = signatures.lookups.filter(|_| !signatures.saves_memory).and_then(|it| it.get());
        let is_sparse = self.is_sparse(signatures);
        let are_kept = is_sparse && cache.is_some_and(|it: &PackedCache| it.planes.has_most());
        let turning = if are_kept { 0.0 } else { self.turning_cycles() };
        // A prefilter that must lose to the planes is not worth a trial.
        let rival = (by_planes + turning - self.row_cycles(0.0))
            / (self.row_cycles(1.0) - self.row_cycles(0.0));
        let trial = |prefilter| self.by_rows.try_prefilter(prefilter, signatures, ahead, limits);
        let PricedPrefilter { prefilter, words } =
            Prefilter::cheapest(&batch.packed.planar, batch.len(), rival, trial);
        *self.costs.lock() =
            RowCosts { prefilter, by_rows: self.row_cycles(words), by_planes, is_sparse };
    }

    fn lookup<'a>(
        &'a self,
        signatures: Signatures<'a>,
        limits: &Limits,
        request: LookupRequest,
    ) -> Option<Box<dyn Lookup + 'a>> {
        let scan_cycles = || {
            // At a radius that tables take, a prefilter counts about a third of the words.
            let by_rows = self.row_cycles(self.batch().packed.words() as f64 / 3.0);
            signatures.rows as f64 * by_rows.min(self.plane_cycles(limits) + self.turning_cycles())
        };
        Some(Box::new(TableLookup::new(self.batch(), signatures, limits, request, scan_cycles)?))
    }

    fn screen(&self) -> Option<&dyn Screen> {
        Some(self.batch())
    }
}
