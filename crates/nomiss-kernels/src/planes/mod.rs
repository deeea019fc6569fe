//! Counts by bit planes: 512 rows at a time, with one bit of each row's count in each register.
//!
//! A *plane* holds one bit position of a block's rows. A query lists the planes of its set bits, or
//! those of its clear bits. A row *misses* in a listed plane if its bit there is not the query's.
//! Carry-save adders (Harley–Seal) add up 16 planes at a time.

mod count;
mod transpose;

use std::ops::Range;

use crate::{LINE_LANES, Line};
pub(crate) use count::count_misses;
pub use transpose::transpose;

/// The rows in a block.
pub const PLANE_ROWS: usize = 32 * LINE_LANES;
/// The planes that are added in one step.
pub const RUN_PLANES: usize = 16;
/// The most misses that a query can allow.
pub const MAX_MISSES: u32 = (1 << 14) - 1;
/// A block's own planes are followed by these, of zeros and of ones. They fill a list's last run.
pub const SPARE_PLANES: [Line; 2] = [Line([0; LINE_LANES]), Line([!0; LINE_LANES])];

/// A plane with a bit for each of a block's first `rows` rows.
pub fn first_rows(rows: usize) -> Line {
    let count = |lane: usize| (rows + LINE_LANES - 1 - lane) / LINE_LANES;
    Line(std::array::from_fn(|lane| !u32::MAX.unbounded_shl(count(lane) as u32)))
}

/// Lists of planes, for blocks of one width.
pub struct PlaneLists {
    /// The planes in a block, without the spare ones.
    width: usize,
    /// Where each listed plane starts in a block, in bytes. None is past the spare planes.
    runs: Vec<[u32; RUN_PLANES]>,
}

/// One of some [`PlaneLists`].
#[derive(Clone, Copy, Debug)]
pub struct PlaneList {
    first_run: u32,
    runs: u16,
    /// The query's bit in all of these planes.
    bit: bool,
}

impl PlaneList {
    /// The number of planes, with those that fill the last run.
    pub fn planes(self) -> usize {
        RUN_PLANES * usize::from(self.runs)
    }

    /// The query's bit in all of the planes.
    pub fn bit(self) -> bool {
        self.bit
    }

    fn range(self) -> Range<usize> {
        self.first_run as usize..self.first_run as usize + usize::from(self.runs)
    }
}

impl PlaneLists {
    /// No lists yet, for rows of `width` bits.
    pub fn new(width: usize) -> Self {
        assert!(width <= usize::from(u16::MAX));
        Self { width, runs: Vec::new() }
    }

    /// Adds a list of planes in which a query has this `bit`.
    pub fn push(&mut self, bit: bool, planes: impl IntoIterator<Item = usize>) -> PlaneList {
        let offset = |plane: usize| (plane * size_of::<Line>()) as u32;
        let first_run = self.runs.len();
        for (count, plane) in planes.into_iter().enumerate() {
            assert!(plane < self.width && count < self.width);
            if count % RUN_PLANES == 0 {
                self.runs.push([offset(self.width + usize::from(bit)); RUN_PLANES]);
            }
            self.runs[first_run + count / RUN_PLANES][count % RUN_PLANES] = offset(plane);
        }
        PlaneList { first_run: first_run as u32, runs: (self.runs.len() - first_run) as u16, bit }
    }
}

/// A query, as one block is to be counted for it.
#[derive(Clone, Copy, Debug)]
pub struct PlaneQuery {
    /// A number of the caller's, which comes back with the rows that pass.
    pub number: u32,
    /// The planes to count.
    pub list: PlaneList,
    /// The most misses with which a row passes, up to [`MAX_MISSES`].
    pub allowed: u32,
    /// The runs to add before the first look at whether any row is left. A look whose outcome the
    /// CPU cannot foresee costs more than a run.
    pub blind_runs: u32,
}

/// The arguments of one count.
#[derive(Clone, Copy)]
pub struct PlaneCount<'a> {
    /// The planes of the rows, and then the [`SPARE_PLANES`].
    pub block: &'a [Line],
    /// A bit for each row that may pass.
    pub wanted: &'a Line,
    /// The lists that the queries name.
    pub lists: &'a PlaneLists,
    /// The queries to count for.
    pub queries: &'a [PlaneQuery],
    /// Memory to fetch into the cache meanwhile, such as the next block.
    pub ahead: &'a [Line],
}

/// A row that has no more misses than its query allows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct PlaneHit {
    /// The query's [`PlaneQuery::number`].
    pub query: u32,
    /// The row's number in the block.
    pub row: u16,
    /// The bit of the list that was counted.
    pub bit: bool,
    /// The exact number of misses.
    pub misses: u32,
}
