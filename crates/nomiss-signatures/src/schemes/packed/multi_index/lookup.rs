//! Decides whether a batch goes through the tables, and counts the rows that they list.

use nomiss_kernels::popcount::{Close, GROUP_ROWS, QueryWords};
use nomiss_kernels::prefetch;

use super::probe::Candidates;
use super::{MultiIndex, Quotas};
use crate::scheme::lookups::{LazyIndex, Prospect};
use crate::schemes::packed::PackedCache;
use crate::schemes::packed::batch::PackedBatch;
use crate::{Limits, Lookup, LookupRequest, Offer, Shortcut, Signatures};

/// The rows that are scanned at a time, which bounds the list of close ones.
const PIECE_ROWS: usize = 64 * GROUP_ROWS;

/// A batch's way through the tables of one segment.
pub(crate) struct TableLookup<'a> {
    batch: &'a PackedBatch<'a>,
    signatures: Signatures<'a>,
    tables: &'a LazyIndex<MultiIndex>,
    /// About how many cycles a scan would take for the whole batch.
    scan_cycles: f64,
}

impl<'a> TableLookup<'a> {
    /// The lookup, if the tables are there and may pay. `scan_cycles` estimates the other way.
    pub(crate) fn new(
        batch: &'a PackedBatch,
        signatures: Signatures<'a>,
        limits: &Limits,
        request: LookupRequest,
        scan_cycles: impl FnOnce() -> f64,
    ) -> Option<Self> {
        let (parts, words) = (MultiIndex::parts(batch.packed)?, batch.packed.words());
        let tables = &signatures.lookups?.get::<PackedCache>()?.tables;
        let radius = (0..batch.len()).map(|query| batch.allowance(query, limits).bits).max()?;
        let walks = Quotas::new(parts, radius)?.expected_cycles(signatures.rows);
        let scan_cycles = scan_cycles();
        let saving = scan_cycles - walks * batch.len() as f64;
        let prospect = Prospect { saving, cost: MultiIndex::build_cycles(parts, signatures.rows) };
        tables.build_without_delay(signatures, prospect, request, move |signatures, pace| {
            MultiIndex::new(signatures, words, parts, pace)
        });
        let lookup = Self { batch, signatures, tables, scan_cycles };
        tables.is_ready(saving, request.forced).then_some(lookup)
    }

    /// Scans the segment for a query that the tables gave up on. Returns about the cycles it took.
    fn scan(&self, query: usize, limits: &Limits, offer: &mut Offer) -> f64 {
        Shortcut::AbandonedTables.log();
        let (batch, all, mut found) = (self.batch, self.signatures.rows, Vec::new());
        let allowances = &[batch.allowance(query, limits)];
        let one = QueryWords { words: batch.query_words(query), allowances, folds: 0 };
        for rows in (0..all).step_by(PIECE_ROWS).map(|start| start..all.min(start + PIECE_ROWS)) {
            batch.kernels.find_close(
                batch.packed.groups(self.signatures, rows.clone()),
                one,
                &mut found,
            );
            for Close { row, differing, .. } in
                found.drain(..).filter(|it| (it.row as usize) < rows.len())
            {
                batch.offer(query, rows.start + row as usize, differing, None, limits, offer);
            }
        }
        (all * batch.packed.words()) as f64
    }
}

impl Lookup for TableLookup<'_> {
    fn walk(&self, query: usize, limits: &Limits, offer: &mut Offer) -> f64 {
        let Self { batch, signatures, tables, scan_cycles } = *self;
        let (words, radius) = (batch.query_words(query), batch.allowance(query, limits).bits);
        let groups = batch.packed.groups(signatures, 0..signatures.rows);
        let cycles = batch.kernels.vectorised(
            #[inline(always)]
            || {
                let Candidates { rows, cycles } = tables.get().candidates(groups, words, radius);
                let Some(mut rows) = rows else { return cycles + self.scan(query, limits, offer) };
                rows.retain(|&row| signatures.wants(row as usize));
                // Each word of a row is in a cache line of its own, and a few rule out most rows.
                let some = &words[..words.len().min(radius as usize / 12 + 2)];
                for row in rows.iter().map(|&row| row as usize) {
                    let columns = &groups.columns[row / GROUP_ROWS * groups.words..][..some.len()];
                    columns.iter().for_each(|column| prefetch(&column[row % GROUP_ROWS]));
                }
                for row in rows.into_iter().map(|row| row as usize) {
                    if batch.packed.differing(signatures, row, some) <= radius {
                        let differing = batch.packed.differing(signatures, row, words);
                        batch.offer(query, row, differing, None, limits, offer);
                    }
                }
                cycles
            },
        );
        let share = cycles / scan_cycles;
        tables.note(share * batch.len() as f64);
        share
    }
}
