//! What a scan takes and gives, whatever the scheme.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use fixedbitset::FixedBitSet;

use crate::{LookupCache, LookupRequest, Screen};

/// A tile starts at a multiple of this many rows.
pub const TILE_STEP: usize = 64;

/// An interval that holds a true distance. If the ends are equal, they are that distance.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Bounds {
    /// Negative infinity if unbounded, which only `dot` can be.
    pub lower: f64,
    /// The upper end, which is infinite if nothing bounds the distance.
    pub upper: f64,
}

impl Bounds {
    /// A distance that is known.
    pub fn exactly(distance: f64) -> Self {
        Self { lower: distance, upper: distance }
    }
}

/// Some rows of one segment. They start at a multiple of [`TILE_STEP`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Span {
    /// The segment's number.
    pub segment: usize,
    /// The rows, counted from the segment's first.
    pub rows: Range<usize>,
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
    /// What earlier searches built over these signatures. None if they last for one search only.
    pub lookups: Option<&'a LookupCache>,
    /// Whether the user has asked that nothing be kept which only adds speed.
    pub saves_memory: bool,
}

impl<'a> Signatures<'a> {
    /// Signatures whose rows are all wanted, and that have no cache of lookups.
    pub fn new(bytes: &'a [u8], rows: usize) -> Self {
        Self { bytes, rows, wanted: None, lookups: None, saves_memory: false }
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

/// A way through one segment's tree or tables, for the queries of one [`Scan`].
pub trait Lookup: Sync {
    /// Offers what [`Scan::scan`] would over all rows, for one query. Returns how long that took, as
    /// a share of the time that a scan would take for the whole batch.
    fn walk(&self, query: usize, limits: &Limits, offer: &mut Offer) -> f64;
}

/// A batch of queries, prepared once and then run over any number of tiles, from any thread.
///
/// Only [`Self::scan`] is required. The other methods are for speed.
pub trait Scan: Send + Sync {
    /// Offers, once each, all pairs of a query and a wanted one of `rows`, except those that are proved
    /// to be past the query's limit. It may offer rows that are not wanted, too.
    fn scan(&self, signatures: Signatures, rows: Range<usize>, limits: &Limits, offer: &mut Offer);

    /// How the rows should be cut into the ranges that [`Self::scan`] gets.
    fn tiling(&self) -> Tiling {
        Tiling::of(64 * TILE_STEP)
    }

    /// Lowers the limits of some queries for the k nearest, if a look at a few rows can do that. The
    /// segments are all that will be scanned.
    fn seed(&self, _segments: &[Signatures], _queries: Range<usize>, _: &Limits) {}

    /// Tries a sample of the segment, to choose how to scan the `ahead` rows that come next. The
    /// sample is small beside those.
    fn tune(&self, _: Signatures, _ahead: usize, _: &Limits) {}

    /// The segment's tree or tables, if it has any that may pay for this batch.
    /// They are built on the way, or by a [`BackgroundBuild`](crate::BackgroundBuild).
    fn lookup<'a>(
        &'a self,
        _: Signatures<'a>,
        _: &Limits,
        _: LookupRequest,
    ) -> Option<Box<dyn Lookup + 'a>> {
        None
    }

    /// The same scan for a GPU to run, if the scheme's [`Properties`](crate::Properties) promise one.
    fn screen(&self) -> Option<&dyn Screen> {
        None
    }
}

/// How a scan wants a segment cut up. A *tile* is the range of rows that one thread takes at a time.
#[derive(Clone, Copy)]
pub struct Tiling {
    /// The tile size that suits the caches: a multiple of [`TILE_STEP`], or `usize::MAX` for whole
    /// segments.
    pub tile_rows: usize,
    /// The rows are stored in another order within each run of this many. The ranges that are scanned
    /// then count stored places, and hold the same rows only if they cover whole runs.
    pub shuffled_rows: usize,
}

impl Tiling {
    /// Tiles of this size, over rows that are stored in their order.
    pub fn of(tile_rows: usize) -> Self {
        Self { tile_rows, shuffled_rows: 1 }
    }
}
