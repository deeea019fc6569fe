//! Guesses each query's k-th distance from a sample, so that a search for many neighbours starts tight.
//!
//! Without that, about k·ln(items / k) rows are offered before the limit has come down. A guess is no
//! proof, but it is checked after the scan: if k items are then proved to lie within it, every hit
//! does, and so was offered. Any other query is searched again, without a guess.

use nomiss_signatures::{Limits, Precision, Shortcut, TILE_STEP};
use parking_lot::Mutex;
use rayon::prelude::*;

use super::part::Part;
use crate::Error;

/// One run of rows in this many is sampled. It is odd, so that they lie all over the clusters.
const EVERY: usize = 31;
/// Near rows may be stored together. So a guess must rest on at least this many runs.
const MIN_RUNS: usize = 10;
/// How far a guess errs on the wide side, in standard deviations of a count in the sample.
const MARGIN: f64 = 3.5;
/// With fewer, the sample costs as much as it saves.
const MIN_K: usize = 32;
const MIN_QUERIES: usize = 32;

impl Part<'_> {
    /// Lowers the limits to guesses, and returns those, if any. Infinity stands for none.
    pub(super) fn guess(&self) -> Result<Vec<f64>, Error> {
        let (job, limits) = (self.job, &self.collector.limits);
        let has_narrow_bounds = job.view.scheme().properties().precision == Precision::Narrow;
        let pays = has_narrow_bounds && limits.queries() >= MIN_QUERIES && job.share == 1.0;
        let Some(k) = job.k.filter(|&k| pays && k >= MIN_K) else { return Ok(Vec::new()) };
        let mut runs = Vec::new();
        for selected in job.selection.iter().filter(|selected| selected.count > 0) {
            let signatures = selected.signatures();
            let starts = (EVERY / 2 * TILE_STEP..signatures.rows).step_by(EVERY * TILE_STEP);
            runs.extend(starts.map(|at| (signatures, at..signatures.rows.min(at + TILE_STEP))));
        }
        if runs.len() < MIN_RUNS {
            return Ok(Vec::new());
        }

        let expected = k as f64 / EVERY as f64;
        let rank = (expected + MARGIN * expected.sqrt()) as usize + 2;
        let guesses = Limits::new(limits.queries(), f64::INFINITY, None);
        (0..limits.queries()).for_each(|query| guesses.tighten(query, limits.get(query)));
        let nearest = Mutex::new(vec![Vec::new(); limits.queries()]);
        runs.into_par_iter().try_for_each(|(signatures, rows)| {
            let mut found = vec![Vec::new(); limits.queries()];
            self.scan.scan(signatures, rows, &guesses, &mut |query, row, bounds| {
                if signatures.wants(row) {
                    found[query].push(bounds.upper);
                }
            });
            for uppers in &mut found {
                keep_least(uppers, rank.div_ceil(MIN_RUNS));
            }
            for (query, (nearest, found)) in nearest.lock().iter_mut().zip(found).enumerate() {
                nearest.extend(found);
                if let Some(last) = keep_least(nearest, rank) {
                    guesses.tighten(query, last);
                }
            }
            job.check_cancelled()
        })?;
        let take = |query| match guesses.get(query) {
            guess if guess < limits.get(query) => {
                Shortcut::GuessedLimit.log();
                limits.tighten(query, guess);
                guess
            }
            _ => f64::INFINITY,
        };
        Ok((0..limits.queries()).map(take).collect())
    }
}

/// Returns the greatest of those that are kept, if there are that many.
fn keep_least(values: &mut Vec<f64>, count: usize) -> Option<f64> {
    let last = (count <= values.len())
        .then(|| *values.select_nth_unstable_by(count - 1, f64::total_cmp).1);
    values.truncate(count);
    last
}
