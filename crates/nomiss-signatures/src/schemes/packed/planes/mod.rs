//! The scan by bit planes, and when it beats the scan by rows.
//!
//! Let x and q be the weights of a row and a query, and h their differing bits. If the row misses m
//! of the query's set bits, it has x − q + m bits that the query lacks. So
//!
//! ```text
//! h = 2m + x − q        and, if it misses m of the query's clear bits,  h = 2m + q − x
//! ```
//!
//! Either count gives the exact distance, and a query needs only the planes of one of the two.
//! The rows of a tile are sorted by weight, so that a block's rows all allow about as many misses.
//! A symbol takes part as one set bit among several, so a sequence's distance is h/2.

mod queries;
mod tile;

use std::ops::Range;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use nomiss_kernels::planes::PLANE_ROWS;

use super::Packed;
use crate::Signatures;
pub(super) use queries::{PlaneMatch, PlaneQueries};
pub(super) use tile::PlaneTile;

/// Wider rows would make a block too large for the cache.
const MAX_WIDTH: usize = 1 << 13;
const TILE_BITS: usize = 16 << 20;

/// The cycles that it takes to sort one row, and to turn one of its words into planes.
const SORTED_ROW: f64 = 8.0;
const TURNED_WORD: f64 = 2.5;
/// The same for a tile that is kept, whose pages the system must provide first.
const KEPT_WORD: f64 = 6.0;

/// The planes of a row, unless it has too many.
pub(super) fn width(packed: &Packed) -> Option<usize> {
    Some(packed.planar.dimensions()).filter(|&width| width <= MAX_WIDTH)
}

/// The rows that are sorted together.
pub(super) fn tile_rows(width: usize) -> usize {
    (TILE_BITS / width).min(tile::MAX_ROWS).next_multiple_of(PLANE_ROWS)
}

/// The cycles that it takes to turn one row into planes.
pub(super) fn turning_cycles(width: usize) -> f64 {
    SORTED_ROW + TURNED_WORD * (width / 32) as f64
}

/// The tiles of one segment that are kept as planes.
///
/// A sparse query reads few planes. Turning the rows would then take most of a batch's time, and a
/// single query gains only from planes that are there already.
#[derive(Default)]
pub(super) struct KeptTiles(OnceLock<Box<[KeptTile]>>);

#[derive(Default)]
pub(super) struct KeptTile {
    planes: OnceLock<PlaneTile>,
    /// The cycles that planes would have saved so far.
    forgone: AtomicU64,
}

impl KeptTiles {
    /// Whether the planes of most tiles are there.
    pub(super) fn has_most(&self) -> bool {
        let kept = |all: &[KeptTile]| all.iter().filter(|it| it.planes.get().is_some()).count();
        self.0.get().is_some_and(|all| 2 * kept(all) > all.len())
    }

    /// The place for `rows`, if they are one whole tile.
    pub(super) fn of(
        &self,
        all: Signatures,
        rows: &Range<usize>,
        width: usize,
    ) -> Option<&KeptTile> {
        let size = tile_rows(width);
        let is_whole =
            rows.start.is_multiple_of(size) && rows.end == all.rows.min(rows.start + size);
        let make = || (0..all.rows.div_ceil(size)).map(|_| KeptTile::default()).collect();
        is_whole.then(|| &self.0.get_or_init(make)[rows.start / size])
    }
}

impl KeptTile {
    /// The tile's planes, which are made once they would have saved about their cost.
    pub(super) fn planes(
        &self,
        rows: &Range<usize>,
        width: usize,
        saving: f64,
        make: impl FnOnce() -> PlaneTile,
    ) -> Option<&PlaneTile> {
        if let Some(planes) = self.planes.get() {
            return Some(planes);
        }
        let cost = rows.len().next_multiple_of(PLANE_ROWS) as f64
            * (SORTED_ROW + KEPT_WORD * (width / 32) as f64);
        // Each tile has a threshold of its own, so that no single query pays for all of them.
        let stagger = (rows.start / tile_rows(width) % 8 + 1) as f64 / 8.0;
        let forgone = self.forgone.fetch_add(saving as u64, Relaxed) as f64 + saving;
        (forgone >= stagger * cost).then(|| self.planes.get_or_init(make))
    }
}
