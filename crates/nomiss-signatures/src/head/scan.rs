//! Runs a batch over tiles: a shallow screen of every pair, then deeper bounds for the survivors.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use nomiss_kernels::dot::{self, PANEL_QUERIES, Pair, Panel, ROW_STEP, Refine, RowTerms, Tile};
use nomiss_kernels::{Kernels, LINE_LANES};

use super::Head;
use super::layout::Layout;
use super::placed::Placed;
use super::query::Prepared;
use crate::{
    Bounds, Limits, Metric, Offer, Primitive, Scan, Screen, Signatures, Survivor, TILE_STEP,
};

/// A tile's codes stay in the second-level cache while every panel passes over them.
const TILE_BYTES: usize = 256 << 10;

pub(super) struct HeadScan<'a> {
    head: &'a Head,
    kernels: Kernels,
    queries: Prepared,
    panels: Vec<Panel>,
    /// How deep the screen goes.
    slices: AtomicUsize,
}

impl<'a> HeadScan<'a> {
    pub(super) fn new(head: &'a Head, queries: &Placed, kernels: Kernels) -> Self {
        let queries = Prepared::new(queries, head.steps(), kernels);
        let panels = queries.panels();
        Self { head, kernels, queries, panels, slices: AtomicUsize::new(head.slices()) }
    }

    /// How deep survivors of a screen of `slices` are bounded first. Most fall there, so stopping
    /// pays if it leaves out at least half of the slices.
    fn first_stop(&self, slices: usize) -> usize {
        Some(2 * slices + 2)
            .filter(|stop| 2 * stop <= self.head.slices())
            .unwrap_or(self.head.slices())
    }

    /// Calls `take` with each pair and its bounds from the first `slices` slices.
    fn refine(
        &self,
        signatures: Signatures,
        pairs: &[Pair],
        slices: usize,
        mut take: impl FnMut(Pair, Bounds),
    ) {
        let layout = self.layout(signatures);
        let (planes, sides) =
            (layout.planes(signatures.bytes), layout.sides(signatures.bytes, slices));
        let mut dots = vec![0; pairs.len()];
        self.kernels.pair_dots(
            &Refine { planes, queries: &self.queries.fine_codes, pairs, slices },
            &mut dots,
        );
        let stand_ins = &self.queries.fine[slices - 1];
        for (&pair, dot) in pairs.iter().zip(dots) {
            let (form, (stand_in, offset)) =
                (self.queries.forms[pair.query as usize], &stand_ins[pair.query as usize]);
            take(
                pair,
                form.bounds(sides.get(pair.row as usize), stand_in, dot.wrapping_sub(*offset)),
            );
        }
    }

    fn offer_refined(
        &self,
        signatures: Signatures,
        pairs: &[Pair],
        limits: &Limits,
        offer: &mut Offer,
    ) {
        self.refine(signatures, pairs, self.head.slices(), |Pair { row, query }, bounds| {
            if bounds.lower <= limits.get(query as usize) {
                offer(query as usize, row as usize, bounds);
            }
        });
    }

    fn is_dot(&self) -> bool {
        self.head.frame.schema.metric() == Metric::Dot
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
        let dot = self.is_dot();
        sides.map(|side| side.screen(dot)).collect()
    }

    /// The share of pairs that pass a screen of `slices`, in a sample spread over the segment.
    fn survival(
        &self,
        signatures: Signatures,
        ahead: usize,
        slices: usize,
        limits: &Limits,
    ) -> f64 {
        let planes = self.layout(signatures).planes(signatures.bytes);
        let blocks = signatures.rows.div_ceil(ROW_STEP);
        let per_panel = (ahead / (128 * ROW_STEP)).clamp(1, 64_usize.div_ceil(self.panels.len()));
        let mut survivors = 0;
        for (number, panel) in self.panels.iter().enumerate() {
            let terms = self.queries.panel_terms(number, slices, limits);
            for sample in (0..per_panel).map(|turn| turn * self.panels.len() + number) {
                let block = sample * blocks / (per_panel * self.panels.len());
                let first_row = block * ROW_STEP;
                let sides = self.row_terms(signatures, first_row..first_row + ROW_STEP, slices);
                let tile = Tile { planes, first_row, rows: &sides, slices };
                let mut passed = [0; ROW_STEP];
                self.kernels.screen(&tile, panel, &terms, &mut passed);
                let wanted = (first_row..).zip(passed).filter(|&(row, _)| signatures.wants(row));
                survivors += wanted.map(|(_, mask)| mask.count_ones()).sum::<u32>();
            }
        }
        f64::from(survivors) / (per_panel * ROW_STEP * self.queries.forms.len()) as f64
    }
}

impl Scan for HeadScan<'_> {
    fn tile_rows(&self) -> usize {
        (TILE_BYTES / self.head.depth).clamp(1, 1024).next_multiple_of(TILE_STEP)
    }

    /// Picks the depth that costs the fewest cycles per row: a deeper screen leaves fewer survivors.
    fn tune(&self, signatures: Signatures, ahead: usize, limits: &Limits) {
        let (queries, all) = (self.queries.forms.len(), self.head.slices());
        let lines = queries.div_ceil(LINE_LANES) as f64;
        let slice_cost = self.kernels.slice_cycles() * lines;
        // In a small batch, a survivor is the first to touch its deep slices, and waits for memory.
        let per_slice = 2.0 + self.kernels.slice_cycles() / 8.0 + 16.0 / lines;

        let mut best = (f64::INFINITY, all);
        let deeper = |&slices: &usize| (slices < all).then(|| all.min(slices + 1 + slices / 8));
        for slices in std::iter::successors(Some(1), deeper) {
            let screen_cost = slice_cost * slices as f64;
            if screen_cost >= best.0 {
                break;
            }
            let survivors = self.survival(signatures, ahead, slices, limits) * queries as f64;
            let survivor_cost = 50.0 + per_slice * self.first_stop(slices) as f64;
            let cost = screen_cost + survivors * survivor_cost;
            if cost < best.0 {
                best = (cost, slices);
            }
        }
        self.slices.store(best.1, Relaxed);
    }

    fn scan(&self, signatures: Signatures, rows: Range<usize>, limits: &Limits, offer: &mut Offer) {
        let slices = self.slices.load(Relaxed);
        let planes = self.layout(signatures).planes(signatures.bytes);
        let row_terms = self.row_terms(signatures, rows.clone(), slices);
        let tile = Tile { planes, first_row: rows.start, rows: &row_terms, slices };

        let (mut passed, mut pairs, mut kept) = (vec![0; row_terms.len()], Vec::new(), Vec::new());
        for (number, panel) in self.panels.iter().enumerate() {
            self.kernels.screen(
                &tile,
                panel,
                &self.queries.panel_terms(number, slices, limits),
                &mut passed,
            );
            let first = Pair { row: rows.start as u32, query: (number * PANEL_QUERIES) as u32 };
            pairs.clear();
            dot::list_pairs(&mut passed[..rows.len()], first, &mut pairs);
            if signatures.wanted.is_some() {
                pairs.retain(|pair| signatures.wants(pair.row as usize));
            }

            if self.first_stop(slices) < self.head.slices() {
                kept.resize(pairs.len(), first);
                let mut count = 0;
                self.refine(signatures, &pairs, self.first_stop(slices), |pair, bounds| {
                    kept[count] = pair;
                    count += usize::from(bounds.lower <= limits.get(pair.query as usize));
                });
                kept.truncate(count);
                std::mem::swap(&mut pairs, &mut kept);
            }
            self.offer_refined(signatures, &pairs, limits, offer);
        }
    }

    fn screen(&self) -> Option<&dyn Screen> {
        Some(self)
    }
}

/// The screen at full depth. A GPU multiplies so much faster than the CPU refines that a shallower
/// one would not pay.
impl Screen for HeadScan<'_> {
    fn primitive(&self) -> Primitive {
        Primitive::Dot
    }

    fn words(&self) -> usize {
        self.head.depth / dot::QUAD
    }

    fn row(&self, signatures: Signatures, row: usize, words: &mut [u32]) -> [f32; 4] {
        let layout = self.layout(signatures);
        layout.read_codes(signatures.bytes, row, bytemuck::cast_slice_mut(words));
        let side = layout.sides(signatures.bytes, self.head.slices()).get(row);
        let RowTerms { gain, terms: [first, second, third] } = side.screen(self.is_dot());
        [gain, first, second, third]
    }

    fn query(&self, query: usize, words: &mut [u32]) {
        self.queries.write_codes(query, words);
    }

    fn rule(&self, query: usize, limit: f64) -> [f32; 4] {
        self.queries.rule(query, limit)
    }

    fn finish(
        &self,
        signatures: Signatures,
        survivors: &[Survivor],
        limits: &Limits,
        offer: &mut Offer,
    ) {
        let pairs: Vec<_> =
            survivors.iter().map(|&Survivor { row, query, .. }| Pair { row, query }).collect();
        self.offer_refined(signatures, &pairs, limits, offer);
    }
}

#[cfg(test)]
mod tests;
