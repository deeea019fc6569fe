//! `packed`: the bits or symbols themselves, shuffled and transposed for the popcount kernel.
//!
//! Both bounds are the true distance.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use nomiss_kernels::Kernels;
use nomiss_kernels::popcount::{
    Allowance, Close, Column, GROUP_ROWS, Groups, MOST_QUERIES, Queries,
};
use rayon::prelude::*;

use crate::distance::tanimoto;
use crate::planar::Planar;
use crate::{
    Bounds, Items, Limits, Metric, Offer, Primitive, Scan, Schema, Scheme, Screen, Signatures,
    Survivor, TILE_STEP,
};

const TILE_BYTES: usize = 128 << 10;

pub(crate) struct Packed {
    planar: Planar,
}

impl Packed {
    pub(crate) fn new(schema: Schema) -> Self {
        Self { planar: Planar::new(schema, &Items::none(&schema)) }
    }

    pub(crate) fn load(schema: Schema, model: &[u8]) -> Option<Self> {
        let words = &mut bytemuck::try_cast_slice(model).ok()?;
        Planar::from_words(schema, words).filter(|_| words.is_empty()).map(|planar| Self { planar })
    }

    /// Whole words, and under Tanimoto one more for the item's *weight*: its count of set bits.
    pub(crate) fn bits_for(schema: &Schema) -> usize {
        let words = Planar::planes_of(schema) * schema.length().div_ceil(32);
        32 * (words + usize::from(schema.metric() == Metric::Tanimoto))
    }

    fn words(&self) -> usize {
        self.planar.words()
    }

    fn columns(&self) -> usize {
        self.bits() / 32
    }

    fn weighted(&self) -> bool {
        self.planar.schema.metric() == Metric::Tanimoto
    }

    fn weight(&self, signatures: Signatures, row: usize) -> Option<f32> {
        let column =
            || self.groups(signatures, row..row + 1).columns[self.words()][row % GROUP_ROWS];
        self.weighted().then(|| f32::from_bits(column()))
    }

    fn row_words(&self, signatures: Signatures, row: usize) -> Vec<u32> {
        let columns = &self.groups(signatures, row..row + 1).columns[..self.words()];
        columns.iter().map(|column| column[row % GROUP_ROWS]).collect()
    }

    /// The groups that hold `rows`.
    fn groups<'a>(&self, signatures: Signatures<'a>, rows: Range<usize>) -> Groups<'a> {
        let all: &[Column] = bytemuck::cast_slice(signatures.bytes);
        let (first, end) = (rows.start / GROUP_ROWS, rows.end.div_ceil(GROUP_ROWS));
        let columns = &all[first * self.columns()..end * self.columns()];
        Groups {
            columns,
            words: self.words(),
            planes: self.planar.planes(),
            weighted: self.weighted(),
        }
    }
}

impl Scheme for Packed {
    fn model(&self) -> Vec<u8> {
        bytemuck::cast_slice(&self.planar.to_words()).to_vec()
    }

    fn bits(&self) -> usize {
        Self::bits_for(&self.planar.schema)
    }

    fn encoded_bytes(&self, rows: usize) -> usize {
        rows.next_multiple_of(GROUP_ROWS) * self.bits() / 8
    }

    fn encode(&self, items: &Items) -> Vec<u8> {
        let row_bytes = self.planar.schema.row_bytes();
        let mut encoded = vec![0; self.encoded_bytes(items.len())];
        let groups = items.as_bytes().par_chunks(GROUP_ROWS * row_bytes);
        encoded.par_chunks_mut(self.encoded_bytes(1)).zip(groups).for_each(|(encoded, group)| {
            let mut columns = vec![[0; GROUP_ROWS]; self.columns()];
            for (row, item) in group.chunks_exact(row_bytes).enumerate() {
                let weight = self.planar.spread(item, |word, mask| columns[word][row] |= mask);
                if self.weighted() {
                    columns[self.words()][row] = (weight as f32).to_bits();
                }
            }
            encoded.copy_from_slice(bytemuck::cast_slice(&columns));
        });
        encoded
    }

    fn gather(&self, segments: &[Signatures], _: usize, into: &mut [u8]) {
        let (into, columns): (&mut [Column], _) = (bytemuck::cast_slice_mut(into), self.columns());
        let mut next = 0;
        for &segment in segments {
            let all = self.groups(segment, 0..segment.rows).columns;
            for row in segment.wanted_rows() {
                let from = &all[row / GROUP_ROWS * columns..][..columns];
                for (to, from) in into[next / GROUP_ROWS * columns..].iter_mut().zip(from) {
                    to[next % GROUP_ROWS] = from[row % GROUP_ROWS];
                }
                next += 1;
            }
        }
    }

    fn gather_cost(&self, queries: usize) -> f64 {
        400.0 / (6 + queries) as f64
    }

    fn prepare<'a>(&'a self, queries: &Items, kernels: Kernels) -> Box<dyn Scan + 'a> {
        let (words, weights) = self.planar.spread_all(queries);
        Box::new(PackedScan { packed: self, kernels, words, weights, folds: AtomicUsize::new(0) })
    }

    fn prepare_stored<'a>(
        &'a self,
        from: Signatures,
        rows: &[usize],
        kernels: Kernels,
    ) -> Box<dyn Scan + 'a> {
        let words = rows.iter().flat_map(|&row| self.row_words(from, row)).collect();
        let weights =
            rows.iter().map(|&row| self.weight(from, row).unwrap_or(0.0) as u32).collect();
        Box::new(PackedScan { packed: self, kernels, words, weights, folds: AtomicUsize::new(0) })
    }

    fn dimensions(&self) -> usize {
        self.planar.dimensions()
    }

    fn write_stand_in(&self, signatures: Signatures, row: usize, point: &mut [f64]) -> f64 {
        self.planar.write_point(&self.row_words(signatures, row), point);
        0.0
    }
}

struct PackedScan<'a> {
    packed: &'a Packed,
    kernels: Kernels,
    words: Vec<u32>,
    weights: Vec<u32>,
    folds: AtomicUsize,
}

impl PackedScan<'_> {
    /// An allowance of differing bits that every row within `limit` meets.
    ///
    /// Under Tanimoto, with weights x and q and h differing bits, the union is (x + q + h)/2. So
    /// h/union ≤ r is h ≤ (x + q)·r/(2 − r). The distance is rounded by 2⁻⁵³ of itself, and the
    /// kernel's f32 steps by 3·2⁻²³ in all, so the slope is raised by 2⁻²⁰. A slope too small for
    /// an f32 admits only h = 0, which passes any allowance.
    fn allowance(&self, query: usize, limit: f64) -> Allowance {
        if !self.packed.weighted() {
            let bits = limit.min(self.packed.planar.schema.length() as f64) as u32;
            return Allowance { bits, per_weight: 0.0 };
        }
        let radius = limit.min(1.0);
        let slope = radius / (2.0 - radius) * (1.0 + 1.0 / f64::from(1 << 20));
        let bits = (slope * f64::from(self.weights[query])).ceil() as u32;
        Allowance { bits, per_weight: slope as f32 }
    }

    fn offer(
        &self,
        signatures: Signatures,
        (query, row): (usize, usize),
        differing: u32,
        limits: &Limits,
        offer: &mut Offer,
    ) {
        let distance = match self.packed.weight(signatures, row) {
            Some(weight) => tanimoto(
                differing,
                (weight as u32).saturating_add(self.weights[query] + differing) / 2,
            ),
            None => differing.into(),
        };
        if distance <= limits.get(query) {
            offer(query, row, Bounds::exactly(distance));
        }
    }

    /// Replaces `found` with what is close to `queries`. Returns the share counted in full.
    fn find(
        &self,
        groups: Groups,
        queries: Range<usize>,
        folds: usize,
        limits: &Limits,
        found: &mut Vec<Close>,
    ) -> f64 {
        let words = &self.words[queries.start * groups.words..queries.end * groups.words];
        let allowances: Vec<_> =
            queries.map(|query| self.allowance(query, limits.get(query))).collect();
        found.clear();
        self.kernels.find_close(groups, Queries { words, allowances: &allowances, folds }, found)
    }
}

impl Scan for PackedScan<'_> {
    fn tile_rows(&self) -> usize {
        (TILE_BYTES * 8 / self.packed.bits()).clamp(1, 4096).next_multiple_of(TILE_STEP)
    }

    /// Picks the number of folds that costs the fewest vector operations per register of rows.
    fn tune(&self, signatures: Signatures, ahead: usize, limits: &Limits) {
        const FOLD: f64 = 4.0;
        const WORD: f64 = 3.0;
        const RESTART: f64 = 4.0;
        const SAMPLE_QUERIES: usize = 32;
        let words = self.packed.words();
        let samples = (ahead / (16 * GROUP_ROWS)).clamp(1, 32);
        let mut found = Vec::new();
        let mut best = (WORD * words as f64, 0);
        for folds in (1..=(words / 2).min(self.packed.planar.blocks())).step_by(words.div_ceil(32))
        {
            if FOLD * folds as f64 >= best.0 {
                break;
            }
            let mut counted = 0.0;
            for sample in 0..samples {
                let row = sample * signatures.rows / samples;
                let first = sample * SAMPLE_QUERIES % self.weights.len();
                let queries = first..self.weights.len().min(first + SAMPLE_QUERIES);
                let group = self.packed.groups(signatures, row..row + 1);
                counted += self.find(group, queries, folds, limits, &mut found) / samples as f64;
            }
            let cost = FOLD * folds as f64 + counted * (WORD * words as f64 + RESTART);
            if cost < best.0 {
                best = (cost, folds);
            }
        }
        self.folds.store(best.1, Relaxed);
    }

    fn scan(&self, signatures: Signatures, rows: Range<usize>, limits: &Limits, offer: &mut Offer) {
        let groups = self.packed.groups(signatures, rows.clone());
        let mut found = Vec::new();
        for first in (0..self.weights.len()).step_by(MOST_QUERIES) {
            let queries = first..self.weights.len().min(first + MOST_QUERIES);
            self.find(groups, queries, self.folds.load(Relaxed), limits, &mut found);
            // The last group is padded with rows of zeros.
            for close in found.iter().filter(|close| (close.row as usize) < rows.len()) {
                let (query, row) = (first + close.query as usize, rows.start + close.row as usize);
                self.offer(signatures, (query, row), close.differing, limits, offer);
            }
        }
    }

    fn screen(&self) -> Option<&dyn Screen> {
        Some(self)
    }
}

impl Screen for PackedScan<'_> {
    fn primitive(&self) -> Primitive {
        Primitive::Popcount
    }

    fn words(&self) -> usize {
        self.packed.planar.gpu_words()
    }

    fn row(&self, signatures: Signatures, row: usize, words: &mut [u32]) -> [f32; 4] {
        let columns = self.packed.groups(signatures, row..row + 1).columns;
        self.packed.planar.write_for_gpu(|word| columns[word][row % GROUP_ROWS], words);
        [self.packed.weight(signatures, row).unwrap_or(0.0), 0.0, 0.0, 0.0]
    }

    fn query(&self, query: usize, words: &mut [u32]) {
        self.packed
            .planar
            .write_for_gpu(|word| self.words[query * self.packed.words() + word], words);
    }

    fn rule(&self, query: usize, limit: f64) -> [f32; 4] {
        let Allowance { bits, per_weight } = self.allowance(query, limit);
        [per_weight, 0.0, 0.0, (bits * self.packed.planar.bits_per_difference()) as f32]
    }

    fn finish(
        &self,
        signatures: Signatures,
        survivors: &[Survivor],
        limits: &Limits,
        offer: &mut Offer,
    ) {
        for &Survivor { row, query, sum } in survivors {
            self.offer(
                signatures,
                (query as usize, row as usize),
                sum.cast_unsigned() / self.packed.planar.bits_per_difference(),
                limits,
                offer,
            );
        }
    }
}
