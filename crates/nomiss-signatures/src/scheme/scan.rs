//! What a scan takes and gives, whatever the scheme.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use fixedbitset::FixedBitSet;

use crate::{Lookups, Screen};

/// A tile starts at a multiple of this many rows.
pub const TILE_STEP: usize = 64;

/// An interval that holds a true distance. If the ends are equal, they are that distance.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Bounds {
    /// Negative infinity if unbounded, which only `dot` can be.
    pub lower: f64,
    /// Infinity if unbounded.
    pub upper: f64,
}

impl Bounds {
    /// A distance that is known.
    pub fn exactly(distance: f64) -> Self {
        Self { lower: distance, upper: distance }
    }
}

/// The encoded rows of one segment.
#[derive(Clone, Copy)]
pub struct Signatures<'a> {
    /// What [`Scheme::encode`](crate::Scheme::encode) returned, aligned to 64 bytes.
    pub bytes: &'a [u8],
    /// How many items were encoded.
    pub rows: usize,
    /// The rows that can be hits, unless all can. A scan need not offer the others.
    pub wanted: Option<&'a FixedBitSet>,
    /// Unless the signatures last for one search only.
    pub lookups: Option<&'a Lookups>,
}

impl<'a> Signatures<'a> {
    /// With every row wanted, and nothing kept.
    pub fn new(bytes: &'a [u8], rows: usize) -> Self {
        Self { bytes, rows, wanted: None, lookups: None }
    }

    /// Whether a row can be a hit.
    #[inline]
    pub fn wants(&self, row: usize) -> bool {
        self.wanted.is_none_or(|wanted| wanted.contains(row))
    }

    /// Whether any of some rows can be a hit.
    pub fn wants_any(&self, rows: Range<usize>) -> bool {
        self.wanted.is_none_or(|wanted| wanted.contains_any_in_range(rows))
    }

    /// The rows that can be hits, in order.
    pub fn wanted_rows(&self) -> Vec<usize> {
        self.wanted.map_or_else(|| (0..self.rows).collect(), |wanted| wanted.ones().collect())
    }
}

/// For each query, the distance past which a row is of no interest.
///
/// A limit only ever falls. So a thread that reads an outdated one passes more rows, never fewer,
/// and relaxed ordering is enough.
pub struct Limits {
    distances: Vec<AtomicU64>,
    k: Option<usize>,
}

impl Limits {
    /// The same limit, which may be infinite, for each of `queries`.
    pub fn new(queries: usize, limit: f64, k: Option<usize>) -> Self {
        Self { distances: (0..queries).map(|_| AtomicU64::new(limit.to_bits())).collect(), k }
    }

    /// The most hits that a query can have. A row that this many others are proved to come
    /// before is of no interest either.
    pub fn most_hits(&self) -> usize {
        self.k.unwrap_or(usize::MAX)
    }

    /// The number of queries.
    pub fn queries(&self) -> usize {
        self.distances.len()
    }

    /// The limit of one query.
    #[inline]
    pub fn get(&self, query: usize) -> f64 {
        f64::from_bits(self.distances[query].load(Relaxed))
    }

    /// Lowers a limit, unless it is lower already. One thread at a time may do so for a query.
    pub fn tighten(&self, query: usize, limit: f64) {
        if limit < self.get(query) {
            self.distances[query].store(limit.to_bits(), Relaxed);
        }
    }
}

/// Takes a query, a row of the segment, and the bounds on their distance.
pub type Offer<'a> = dyn FnMut(usize, usize, Bounds) + 'a;

/// As [`Scan::scan`] over all rows, for one query, through a segment's tree or tables. It returns how
/// long that took, as a share of the time that a scan would take for the whole batch.
pub type Walk<'a> = dyn Fn(usize, &Limits, &mut Offer) -> f64 + Sync + 'a;

/// A batch of queries, prepared once and then run over any number of tiles, from any thread.
pub trait Scan: Send + Sync {
    /// The tile size that suits the caches: a multiple of [`TILE_STEP`]. A look-up gives `usize::MAX`,
    /// and gets whole segments.
    fn tile_rows(&self) -> usize;

    /// The rows are stored in another order within each run of this many. The ranges that are scanned
    /// then count stored places, and hold the same rows only if they cover whole runs.
    fn shuffled_rows(&self) -> usize {
        1
    }

    /// Lowers the limits of some queries for the k nearest, if a look at a few rows can do that. The
    /// segments are all that will be scanned.
    fn seed(&self, _segments: &[Signatures], _queries: Range<usize>, _: &Limits) {}

    /// Tries a sample of the segment, to settle how to scan the `ahead` rows that come next. The
    /// sample is small beside those. This affects speed only.
    fn tune(&self, _: Signatures, _ahead: usize, _: &Limits) {}

    /// Offers, once each, all pairs of a query and a wanted one of `rows`, except those that are proved
    /// to be past the query's limits.
    fn scan(&self, signatures: Signatures, rows: Range<usize>, limits: &Limits, offer: &mut Offer);

    /// A way through the segment's tree or tables, if it has any that may pay for this batch. They
    /// are built once scans have taken as long as that does, or at once if this is `forced`.
    fn lookup<'a>(&'a self, _: Signatures<'a>, _: &Limits, _forced: bool) -> Option<Box<Walk<'a>>> {
        None
    }

    /// The same scan, for a GPU to run, unless it is a look-up.
    fn screen(&self) -> Option<&dyn Screen>;
}
