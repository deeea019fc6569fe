//! Cuts the segments into tiles.
//!
//! A search for the k nearest starts with no limit, which then falls quickly. So the first tiles
//! are small, and the scan is tuned again each time that the rows behind it have doubled.

use std::ops::Range;

use nomiss_signatures::TILE_STEP;

/// Long scans are tuned at least this often, in case the data changes along the way.
const MOST_UNTUNED: usize = 1 << 18;

pub(super) struct Tile {
    pub(super) segment: usize,
    pub(super) rows: Range<usize>,
    /// The rows ahead, if the scan should be tuned on them first.
    pub(super) tune_on: Option<Range<usize>>,
}

pub(super) struct Tiles {
    segment_rows: Vec<usize>,
    tile_rows: usize,
    segment: usize,
    row: usize,
    behind: usize,
    tune_at: usize,
}

impl Tiles {
    pub(super) fn new(segment_rows: Vec<usize>, tile_rows: usize) -> Self {
        Self { segment_rows, tile_rows, segment: 0, row: 0, behind: 0, tune_at: 4 * TILE_STEP }
    }
}

impl Iterator for Tiles {
    type Item = Tile;

    fn next(&mut self) -> Option<Tile> {
        while self.row == *self.segment_rows.get(self.segment)? {
            (self.segment, self.row) = (self.segment + 1, 0);
        }
        let ahead = |rows: usize| self.row..self.segment_rows[self.segment].min(self.row + rows);
        let rows = ahead(self.behind.clamp(1, self.tile_rows).next_multiple_of(TILE_STEP));
        let stretch = self.behind.min(MOST_UNTUNED);
        let tune_on = (self.behind >= self.tune_at).then(|| ahead(stretch));
        if let Some(tuned) = &tune_on {
            self.tune_at = self.behind + tuned.len();
        }
        self.behind += rows.len();
        self.row = rows.end;
        Some(Tile { segment: self.segment, rows, tune_on })
    }
}
