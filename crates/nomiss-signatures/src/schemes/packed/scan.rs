//! Runs a batch over tiles through the cheapest prefilter, or over a whole segment through its tables.

use std::ops::Range;

use nomiss_kernels::Kernels;
use nomiss_kernels::popcount::{Allowance, Close, GROUP_ROWS, MAX_QUERIES, QueryWords, RowGroups};
use parking_lot::Mutex;

use super::Packed;
use super::multi_index::{Candidates, MultiIndex, Ring};
use super::prefilter::{FoldedQueries, PassRates, Prefilter, fold_fingerprints};
use crate::items::distance::tanimoto;
use crate::scheme::lookups::LazyIndex;
use crate::{
    Bounds, GpuRule, GpuTerms, Limits, Lookup, Offer, Primitive, Scan, Screen, Shortcut,
    SignatureLayout, Signatures, Survivor, TILE_STEP, Tiling,
};

const TILE_BYTES: usize = 128 << 10;

pub(super) struct PackedScan<'a> {
    packed: &'a Packed,
    kernels: Kernels,
    words: Vec<u32>,
    weights: Vec<u32>,
    folded_queries: FoldedQueries,
    prefilter: Mutex<Prefilter>,
}

impl<'a> PackedScan<'a> {
    pub(super) fn new(
        packed: &'a Packed,
        kernels: Kernels,
        words: Vec<u32>,
        weights: Vec<u32>,
    ) -> Self {
        let (folded_queries, prefilter) =
            (FoldedQueries::default(), Mutex::new(Prefilter::WordPairs(0)));
        Self { packed, kernels, words, weights, folded_queries, prefilter }
    }

    #[inline]
    fn query_words(&self, query: usize) -> &[u32] {
        &self.words[query * self.packed.words()..][..self.packed.words()]
    }

    /// About how many cycles a scan at a small radius takes for the whole batch.
    fn scan_cycles(&self, signatures: Signatures) -> f64 {
        let per_word = 0.3 + self.weights.len() as f64 * self.kernels.word_cycles() / 3.0;
        (signatures.rows * self.packed.words()) as f64 * per_word
    }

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

    #[inline]
    fn offer(
        &self,
        signatures: Signatures,
        query: usize,
        row: usize,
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

    /// Calls `take` with what passes a prefilter, for some queries. Returns the share of pairs that the
    /// kernel counted in all the words that it got.
    fn sift(
        &self,
        groups: RowGroups,
        prefilter: Prefilter,
        queries: Range<usize>,
        limits: &Limits,
        mut take: impl FnMut(&[Close], usize),
    ) -> f64 {
        let laid;
        let (groups, all, folds) = match prefilter {
            Prefilter::WordPairs(folds) => (groups, &self.words[..], folds),
            Prefilter::FoldedFingerprint(words) => {
                laid = self.kernels.vectorised(
                    #[inline(always)]
                    || fold_fingerprints(groups, words),
                );
                let all = self.folded_queries.of(&self.words, groups.words, words);
                (RowGroups { columns: &laid, words, ..groups }, all, 0)
            }
        };
        let (mut found, mut counted) = (Vec::new(), 0.0);
        for first in queries.clone().step_by(MAX_QUERIES) {
            let some = first..queries.end.min(first + MAX_QUERIES);
            let words = &all[some.start * groups.words..some.end * groups.words];
            let allowances: Vec<_> = some.map(|it| self.allowance(it, limits.get(it))).collect();
            let some = QueryWords { words, allowances: &allowances, folds };
            counted += self.kernels.find_close(groups, some, &mut found) * allowances.len() as f64;
            take(&found, first);
            found.clear();
        }
        counted / queries.len() as f64
    }

    /// Runs a prefilter on a sample of the rows.
    fn try_prefilter(
        &self,
        prefilter: Prefilter,
        signatures: Signatures,
        ahead: usize,
        limits: &Limits,
    ) -> PassRates {
        const SAMPLE_QUERIES: usize = 32;
        let samples = (ahead / (16 * GROUP_ROWS)).clamp(1, 32);
        let (mut counted, mut listed) = (0.0, 0.0);
        for sample in 0..samples {
            let row = sample * signatures.rows / samples;
            let first = sample * SAMPLE_QUERIES % self.weights.len();
            let queries = first..self.weights.len().min(first + SAMPLE_QUERIES);
            let (group, pairs) =
                (self.packed.groups(signatures, row..row + 1), GROUP_ROWS * queries.len());
            let list = |found: &[Close], _| listed += found.len() as f64 / pairs as f64;
            counted += self.sift(group, prefilter, queries, limits, list);
        }
        PassRates { counted: counted / samples as f64, listed: listed / samples as f64 }
    }
}

impl Scan for PackedScan<'_> {
    fn tiling(&self) -> Tiling {
        Tiling::of((TILE_BYTES * 8 / self.packed.bits()).clamp(1, 4096).next_multiple_of(TILE_STEP))
    }

    fn tune(&self, signatures: Signatures, ahead: usize, limits: &Limits) {
        let trial = |prefilter| self.try_prefilter(prefilter, signatures, ahead, limits);
        let prefilter = Prefilter::cheapest(&self.packed.planar, self.weights.len(), trial);
        *self.prefilter.lock() = prefilter;
    }

    fn scan(&self, signatures: Signatures, rows: Range<usize>, limits: &Limits, offer: &mut Offer) {
        let (groups, prefilter) =
            (self.packed.groups(signatures, rows.clone()), *self.prefilter.lock());
        if let Prefilter::FoldedFingerprint(_) = prefilter {
            Shortcut::FoldedFingerprint.log();
        }
        self.sift(groups, prefilter, 0..self.weights.len(), limits, |found, first| {
            self.kernels.vectorised(
                #[inline(always)]
                || {
                    // The last group is padded with rows of zeros.
                    for close in found.iter().filter(|close| (close.row as usize) < rows.len()) {
                        let (query, row) =
                            (first + close.query as usize, rows.start + close.row as usize);
                        let differing = match prefilter {
                            Prefilter::WordPairs(_) => close.differing,
                            Prefilter::FoldedFingerprint(_) => {
                                self.packed.differing(signatures, row, self.query_words(query))
                            }
                        };
                        self.offer(signatures, query, row, differing, limits, offer);
                    }
                },
            );
        });
    }

    fn lookup<'a>(
        &'a self,
        signatures: Signatures<'a>,
        limits: &Limits,
        forced: bool,
    ) -> Option<Box<dyn Lookup + 'a>> {
        let tables: &LazyIndex<MultiIndex> = signatures.lookups?.get()?;
        let parts = MultiIndex::parts(self.packed)?;
        let radius = (0..limits.queries()).map(|it| self.allowance(it, limits.get(it)).bits).max();
        let ring = Ring::new(parts, radius.unwrap_or(0))?;
        let walks = ring.expected_cycles(signatures.rows);
        let saving = self.scan_cycles(signatures) - walks * limits.queries() as f64;
        let cost = MultiIndex::build_cycles(parts, signatures.rows);
        let is_ready = tables.is_ready(saving, cost, forced, || {
            MultiIndex::new(
                self.packed.groups(signatures, 0..signatures.rows),
                signatures.rows,
                parts,
            )
        });
        is_ready.then(|| Box::new(TableLookup { scan: self, signatures, tables }) as _)
    }

    fn screen(&self) -> Option<&dyn Screen> {
        Some(self)
    }
}

/// A batch's way through the tables of one segment.
struct TableLookup<'a> {
    scan: &'a PackedScan<'a>,
    signatures: Signatures<'a>,
    tables: &'a LazyIndex<MultiIndex>,
}

impl Lookup for TableLookup<'_> {
    fn walk(&self, query: usize, limits: &Limits, offer: &mut Offer) -> f64 {
        let Self { scan, signatures, tables } = *self;
        let (words, radius) =
            (scan.query_words(query), scan.allowance(query, limits.get(query)).bits);
        let cycles = scan.kernels.vectorised(
            #[inline(always)]
            || {
                let Candidates { mut rows, cycles } = tables.get().candidates(words, radius);
                rows.retain(|&row| signatures.wants(row as usize));
                // Each word of a row is in a cache line of its own, and a few rule out most rows. All
                // are counted before any is looked at, so that their loads overlap.
                let some = &words[..words.len().min(radius as usize / 12 + 2)];
                let mut counts = Vec::with_capacity(rows.len());
                for &row in &rows {
                    counts.push(scan.packed.differing(signatures, row as usize, some));
                }
                for (row, _) in rows.into_iter().zip(counts).filter(|&(_, count)| count <= radius) {
                    let differing = scan.packed.differing(signatures, row as usize, words);
                    scan.offer(signatures, query, row as usize, differing, limits, offer);
                }
                cycles
            },
        );
        let share = cycles / scan.scan_cycles(signatures);
        tables.note(share * scan.weights.len() as f64);
        share
    }
}

impl Screen for PackedScan<'_> {
    fn primitive(&self) -> Primitive {
        Primitive::Popcount
    }

    fn words(&self) -> usize {
        self.packed.planar.gpu_words()
    }

    fn row(&self, signatures: Signatures, row: usize, words: &mut [u32]) -> GpuTerms {
        let columns = self.packed.groups(signatures, row..row + 1).columns;
        self.packed.planar.write_for_gpu(|word| columns[word][row % GROUP_ROWS], words);
        GpuTerms::Popcount { weight: self.packed.weight(signatures, row).unwrap_or(0.0) }
    }

    fn query(&self, query: usize, words: &mut [u32]) {
        self.packed
            .planar
            .write_for_gpu(|word| self.words[query * self.packed.words() + word], words);
    }

    fn rule(&self, query: usize, limit: f64) -> GpuRule {
        let Allowance { bits, per_weight } = self.allowance(query, limit);
        GpuRule::Popcount {
            per_weight,
            bits: (bits * self.packed.planar.bits_per_difference()) as f32,
        }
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
                query as usize,
                row as usize,
                sum.cast_unsigned() / self.packed.planar.bits_per_difference(),
                limits,
                offer,
            );
        }
    }
}
