//! Cuts the segments into tiles, and orders them.
//!
//! A search for the k nearest starts with no limit, which then falls quickly. So the first tiles
//! are small, and the scan is tuned again each time that the rows behind it have doubled. The tiles
//! of a segment are taken in a scattered order, so that limits fall as quickly on sorted data.

use std::ops::Range;

use nomiss_signatures::{Span, TILE_STEP};

/// Long scans are tuned at least this often, in case the data changes along the way.
const MAX_UNTUNED: usize = 1 << 18;

/// Rows that one thread scans at a time.
pub(super) struct Tile {
    /// The number of the span that the tile lies in.
    pub(super) span: usize,
    pub(super) rows: Range<usize>,
    /// If the scan should be tuned first, the number of rows until it next is.
    pub(super) tune_for: Option<usize>,
}

/// The same rows, in as few spans as can be.
pub(super) fn merged(mut spans: Vec<Span>) -> Vec<Span> {
    spans.retain(|span| !span.rows.is_empty());
    spans.sort_unstable_by_key(|span| (span.segment, span.rows.start));
    spans.dedup_by(|span, last| {
        let follows = span.segment == last.segment && span.rows.start == last.rows.end;
        if follows {
            last.rows.end = span.rows.end;
        }
        follows
    });
    spans
}

/// Yields each row of the spans once.
pub(super) fn tiles(spans: Vec<Range<usize>>, tile_rows: usize) -> impl Iterator<Item = Tile> {
    let total: usize = spans.iter().map(|rows| rows.len()).sum();
    let mut whole = spans.into_iter().enumerate().flat_map(move |(span, Range { start, end })| {
        let starts =
            scattered((end - start).div_ceil(tile_rows)).map(move |tile| start + tile * tile_rows);
        starts.map(move |start| (span, start..end.min(start.saturating_add(tile_rows))))
    });
    let (mut span, mut left) = (0, 0..0);
    let (mut behind, mut tune_at) = (0_usize, 4 * TILE_STEP);
    std::iter::from_fn(move || {
        if left.is_empty() {
            (span, left) = whole.next()?;
        }
        let most = if tile_rows == usize::MAX {
            tile_rows
        } else {
            behind.max(1).next_multiple_of(TILE_STEP)
        };
        let rows = left.start..left.end.min(left.start.saturating_add(most));
        let tune_for = (behind >= tune_at).then(|| behind.min(MAX_UNTUNED).min(total - behind));
        tune_at = tune_for.map_or(tune_at, |stretch| behind + stretch);
        behind += rows.len();
        left.start = rows.end;
        Some(Tile { span, rows, tune_for })
    })
}

/// The numbers below `count`, with their bits reversed, so that any first few are evenly spread.
fn scattered(count: usize) -> impl Iterator<Item = usize> {
    let span = count.next_power_of_two();
    let reversed = move |number: usize| number.reverse_bits().rotate_left(span.trailing_zeros());
    (0..span).map(reversed).filter(move |&number| number < count)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_row_is_in_one_tile() {
        for segments in [vec![], vec![1], vec![64, 0, 65], vec![5000, 129, 7777], vec![3; 200]] {
            for tile_rows in [64, 192, 4096] {
                let mut seen = Vec::new();
                for tile in tiles(segments.iter().map(|&n| 128..128 + n).collect(), tile_rows) {
                    assert!(tile.rows.start % TILE_STEP == 0 && tile.rows.len() <= tile_rows);
                    seen.extend(tile.rows.map(|row| (tile.span, row)));
                }
                seen.sort();
                let all = segments
                    .iter()
                    .enumerate()
                    .flat_map(|(s, &n)| (128..128 + n).map(move |r| (s, r)));
                assert_eq!(seen, all.collect::<Vec<_>>());
            }
        }
    }
}
