//! The scan by rows: the popcount kernel counts the words of each pair, after a prefilter.

use std::ops::Range;

use nomiss_kernels::popcount::{Close, GROUP_ROWS, MAX_QUERIES, QueryWords, RowGroups};

use super::batch::PackedBatch;
use super::prefilter::{FoldedQueries, PassRates, Prefilter, fold_fingerprints};
use crate::{Limits, Offer, Shortcut, SignatureLayout, Signatures, TILE_STEP};

/// The rows of one call of the kernel stay in the cache while all queries pass by.
const PIECE_BYTES: usize = 128 << 10;

pub(super) struct RowScan<'a> {
    pub(super) batch: PackedBatch<'a>,
    folded_queries: FoldedQueries,
}

impl<'a> RowScan<'a> {
    pub(super) fn new(batch: PackedBatch<'a>) -> Self {
        Self { batch, folded_queries: FoldedQueries::default() }
    }

    pub(super) fn piece_rows(&self) -> usize {
        (PIECE_BYTES * 8 / self.batch.packed.bits()).clamp(1, 4096).next_multiple_of(TILE_STEP)
    }

    pub(super) fn scan(
        &self,
        signatures: Signatures,
        rows: Range<usize>,
        prefilter: Prefilter,
        limits: &Limits,
        offer: &mut Offer,
    ) {
        let (batch, packed) = (&self.batch, self.batch.packed);
        if let Prefilter::FoldedFingerprint(_) = prefilter {
            Shortcut::FoldedFingerprint.log();
        }
        for start in rows.clone().step_by(self.piece_rows()) {
            let rows = start..rows.end.min(start + self.piece_rows());
            if !signatures.wants_any(rows.clone()) {
                continue;
            }
            let groups = packed.groups(signatures, rows.clone());
            self.sift(groups, prefilter, 0..batch.len(), limits, |found, first| {
                batch.kernels.vectorised(
                    #[inline(always)]
                    || {
                        // The last group is padded with rows of zeros.
                        for close in found.iter().filter(|it| (it.row as usize) < rows.len()) {
                            let (query, row) =
                                (first + close.query as usize, start + close.row as usize);
                            let differing = match prefilter {
                                Prefilter::WordPairs(_) => close.differing,
                                Prefilter::FoldedFingerprint(_) => {
                                    packed.differing(signatures, row, batch.query_words(query))
                                }
                            };
                            let weight = packed.weight(signatures, row);
                            batch.offer(query, row, differing, weight, limits, offer);
                        }
                    },
                );
            });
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
            Prefilter::WordPairs(folds) => (groups, &self.batch.words[..], folds),
            Prefilter::FoldedFingerprint(words) => {
                laid = self.batch.kernels.vectorised(
                    #[inline(always)]
                    || fold_fingerprints(groups, words),
                );
                let all = self.folded_queries.of(&self.batch.words, groups.words, words);
                (RowGroups { columns: &laid, words, ..groups }, all, 0)
            }
        };
        let (mut found, mut counted) = (Vec::new(), 0.0);
        for first in queries.clone().step_by(MAX_QUERIES) {
            let some = first..queries.end.min(first + MAX_QUERIES);
            let words = &all[some.start * groups.words..some.end * groups.words];
            let allowances: Vec<_> = some.map(|it| self.batch.allowance(it, limits)).collect();
            let some = QueryWords { words, allowances: &allowances, folds };
            counted +=
                self.batch.kernels.find_close(groups, some, &mut found) * allowances.len() as f64;
            take(&found, first);
            found.clear();
        }
        counted / queries.len() as f64
    }

    /// Runs a prefilter on a sample of the rows.
    pub(super) fn try_prefilter(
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
            let first = sample * SAMPLE_QUERIES % self.batch.weights.len();
            let queries = first..self.batch.weights.len().min(first + SAMPLE_QUERIES);
            let (group, pairs) =
                (self.batch.packed.groups(signatures, row..row + 1), GROUP_ROWS * queries.len());
            let list = |found: &[Close], _| listed += found.len() as f64 / pairs as f64;
            counted += self.sift(group, prefilter, queries, limits, list);
        }
        PassRates { counted: counted / samples as f64, listed: listed / samples as f64 }
    }
}
