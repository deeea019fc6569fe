//! Runs a batch over tiles: a shallow screen of every pair, then full depth for the survivors.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use nomiss_kernels::dot::{
    self, PANEL_QUERIES, Pair, Panel, PanelTerms, ROW_STEP, RowTerms, SLICE, Tile,
};
use nomiss_kernels::{Kernels, LINE_LANES};

use super::Head;
use super::layout::Layout;
use super::query::{Prepared, Query};
use crate::{Items, Limits, Metric, Offer, Scan, Signatures, TILE_STEP};

/// A tile's codes stay in the second-level cache while every panel passes over them.
const TILE_BYTES: usize = 256 << 10;

pub(super) struct HeadScan<'a> {
    head: &'a Head,
    kernels: Kernels,
    queries: Vec<Query>,
    panels: Vec<Panel>,
    fine_codes: Vec<i16>,
    /// How deep the screen goes.
    slices: AtomicUsize,
}

impl<'a> HeadScan<'a> {
    pub(super) fn new(head: &'a Head, queries: &Items, kernels: Kernels) -> Self {
        let Prepared { queries, coarse_codes, fine_codes } = head.prepare_queries(queries, kernels);
        let panels = coarse_codes.chunks(PANEL_QUERIES * head.slices() * SLICE);
        let panels = panels.map(|codes| Panel::new(codes, head.slices())).collect();
        Self { head, kernels, queries, panels, fine_codes, slices: AtomicUsize::new(head.slices()) }
    }

    fn layout(&self, signatures: Signatures) -> Layout {
        Layout::new(signatures.rows, self.head.depth)
    }

    fn row_terms(
        &self,
        signatures: Signatures,
        rows: Range<usize>,
        slices: usize,
    ) -> Vec<RowTerms> {
        let sides = self.layout(signatures).sides(signatures.bytes, slices);
        let sides = sides.range(rows.start..rows.end.next_multiple_of(ROW_STEP));
        let dot = self.head.frame.schema.metric() == Metric::Dot;
        sides.map(|side| side.screen(dot)).collect()
    }

    fn panel_terms(&self, panel: usize, slices: usize, limits: &Limits) -> PanelTerms {
        let mut all = PanelTerms::default();
        for lane in 0..self.panels[panel].queries() {
            let number = panel * PANEL_QUERIES + lane;
            let query = &self.queries[number];
            let (terms, least) = query.form.screen(&query.coarse[slices - 1], limits.get(number));
            all.set(lane, terms, least);
        }
        all
    }

    /// The share of pairs that pass a screen of `slices`, in a sample spread over `rows`.
    fn survival(
        &self,
        signatures: Signatures,
        rows: &Range<usize>,
        slices: usize,
        limits: &Limits,
    ) -> f64 {
        let planes = self.layout(signatures).planes(signatures.bytes);
        let blocks = rows.len().div_ceil(ROW_STEP);
        let per_panel = (blocks / 128).clamp(1, 64_usize.div_ceil(self.panels.len()));
        let mut survivors = 0;
        for (number, panel) in self.panels.iter().enumerate() {
            let terms = self.panel_terms(number, slices, limits);
            for sample in (0..per_panel).map(|turn| turn * self.panels.len() + number) {
                let block = sample * blocks / (per_panel * self.panels.len());
                let first_row = rows.start + block * ROW_STEP;
                let sides = self.row_terms(signatures, first_row..first_row + ROW_STEP, slices);
                let tile = Tile { planes, first_row, rows: &sides, slices };
                let mut passed = [0; ROW_STEP];
                self.kernels.screen(&tile, panel, &terms, &mut passed);
                survivors += passed.iter().map(|mask| mask.count_ones()).sum::<u32>();
            }
        }
        f64::from(survivors) / (per_panel * ROW_STEP * self.queries.len()) as f64
    }
}

impl Scan for HeadScan<'_> {
    fn tile_rows(&self) -> usize {
        (TILE_BYTES / self.head.depth).clamp(1, 1024).next_multiple_of(TILE_STEP)
    }

    /// Picks the depth that costs the fewest cycles per row: a deeper screen leaves fewer survivors.
    fn tune(&self, signatures: Signatures, rows: Range<usize>, limits: &Limits) {
        let (queries, all) = (self.queries.len(), self.head.slices());
        let lines = queries.div_ceil(LINE_LANES) as f64;
        let slice_cost = self.kernels.slice_cycles() * lines;
        // In a small batch, a survivor is the first to touch its deep slices, and waits for memory.
        let per_slice = 2.0 + self.kernels.slice_cycles() / 8.0 + 16.0 / lines;
        let survivor_cost = 30.0 + per_slice * all as f64;

        let mut best = (f64::INFINITY, all);
        let deeper = |&slices: &usize| (slices < all).then(|| all.min(slices + 1 + slices / 8));
        for slices in std::iter::successors(Some(1), deeper) {
            let screen_cost = slice_cost * slices as f64;
            if screen_cost >= best.0 {
                break;
            }
            let survivors = self.survival(signatures, &rows, slices, limits) * queries as f64;
            let cost = screen_cost + survivors * survivor_cost;
            if cost < best.0 {
                best = (cost, slices);
            }
        }
        self.slices.store(best.1, Relaxed);
    }

    fn scan(&self, signatures: Signatures, rows: Range<usize>, limits: &Limits, offer: &mut Offer) {
        let slices = self.slices.load(Relaxed);
        let layout = self.layout(signatures);
        let planes = layout.planes(signatures.bytes);
        let sides = layout.sides(signatures.bytes, self.head.slices());
        let row_terms = self.row_terms(signatures, rows.clone(), slices);
        let tile = Tile { planes, first_row: rows.start, rows: &row_terms, slices };
        let (mut passed, mut pairs, mut dots) = (vec![0; row_terms.len()], Vec::new(), Vec::new());

        for (number, panel) in self.panels.iter().enumerate() {
            self.kernels.screen(
                &tile,
                panel,
                &self.panel_terms(number, slices, limits),
                &mut passed,
            );
            let first = Pair { row: rows.start as u32, query: (number * PANEL_QUERIES) as u32 };
            pairs.clear();
            dot::list_pairs(&mut passed[..rows.len()], first, &mut pairs);
            dots.resize(pairs.len(), 0);
            self.kernels.pair_dots(planes, &self.fine_codes, &pairs, &mut dots);

            for (pair, dot) in pairs.iter().zip(&dots) {
                let (number, row) = (pair.query as usize, pair.row as usize);
                let query = &self.queries[number];
                let dot = dot.wrapping_sub(query.fine_offset);
                let bounds = query.form.bounds(sides.get(row), &query.fine, dot);
                if bounds.lower <= limits.get(number) {
                    offer(number, row, bounds);
                }
            }
        }
    }
}
