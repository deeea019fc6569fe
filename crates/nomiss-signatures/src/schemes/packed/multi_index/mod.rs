//! Multi-index hashing: tables that find the rows within a small Hamming radius without a scan.
//!
//! A row's leading bits are cut into *parts* of 16, two to a word. Each part gets a *quota*, and the
//! quotas add up to the radius plus one. By the pigeonhole principle, for a row within the radius,
//!
//! - some word differs in fewer bits than the quotas of its two parts together,
//! - and one of those parts differs in fewer bits than its own quota.
//!
//! Each part has a table, whose buckets are probed for the second condition. An entry holds the
//! word's other part, so the first is checked without a look at the row.
//!
//! To keep the tables small, no entry holds a row. The table of a word's low part holds the number
//! of the row's *stretch* of up to 128 rows, in which the word is then looked for. The table of its
//! high part gives only the word, which is then looked up in the other.

mod build;
mod lookup;
mod probe;

use memmap2::MmapMut;

use super::Packed;
pub(super) use lookup::TableLookup;

const PART_BITS: usize = 16;
const BUCKETS: usize = 1 << PART_BITS;
/// The two tables of a word take 6 bytes for each row.
const MAX_PARTS: usize = 16;
/// With a higher quota, a query would read over a twentieth of each table.
const MAX_QUOTA: u32 = 4;
/// Entries that are checked at a time. Each array of them has this many to spare at its end.
const RUN: usize = 32;

/// Costs in cycles. Nearly all are waits for memory, several of which overlap.
const PROBE: f64 = 60.0;
const ENTRY: f64 = 0.5;
const CANDIDATE: f64 = 400.0;
const BUILT_ENTRY: f64 = 25.0;

/// How many patterns of a part's bits have fewer than `quota` set.
fn fewer_than(quota: u32) -> usize {
    let choices = (0..=PART_BITS).scan(1, |choices, set| {
        Some(std::mem::replace(choices, *choices * (PART_BITS - set) / (set + 1)))
    });
    choices.take(quota as usize).sum()
}

/// How a radius is shared out among the parts. Part 2w is the low half of word w.
#[derive(Clone, Copy)]
pub(super) struct Quotas {
    parts: usize,
    radius: u32,
}

impl Quotas {
    /// The quotas for a radius, unless that is too large for tables to be of use.
    pub(super) fn new(parts: usize, radius: u32) -> Option<Self> {
        (radius < MAX_QUOTA * parts as u32).then_some(Self { parts, radius })
    }

    /// A last word may have only its low part. The other has a quota of 0 then.
    fn of_part(self, part: usize) -> u32 {
        let shares = self.radius + (self.parts as u32).saturating_sub(part as u32);
        if part < self.parts { shares / self.parts as u32 } else { 0 }
    }

    /// The quota of the word that holds a part.
    fn of_word(self, part: usize) -> u32 {
        self.of_part(part) + self.of_part(part ^ 1)
    }

    /// The cycles that one query takes through the tables, if the bits are random.
    pub(super) fn expected_cycles(self, rows: usize) -> f64 {
        let cycles = |part| {
            let (own, both) = (self.of_part(part), self.of_word(part));
            let passing = fewer_than(both + 1 - own.max(1)) as f64 / BUCKETS as f64;
            let entries = rows as f64 / BUCKETS as f64;
            fewer_than(own) as f64 * (PROBE + entries * (ENTRY + passing * CANDIDATE))
        };
        (0..self.parts).map(cycles).sum()
    }
}

/// The rows in order of one part.
#[derive(Clone, Copy)]
struct PartTable<'a> {
    /// Where each bucket starts, and where the last ends.
    starts: &'a [u32],
    /// The other part of each entry's word.
    others: &'a [u16],
    /// The stretch of each entry's row. The table of a high part has none.
    stretches: &'a [u16],
}

/// The tables of one segment.
pub(crate) struct MultiIndex {
    /// The memory of each table.
    tables: Vec<MmapMut>,
    rows: usize,
}

impl MultiIndex {
    /// How many tables such rows get, unless they can have none.
    pub(super) fn parts(packed: &Packed) -> Option<usize> {
        let parts = MAX_PARTS.min(packed.planar.schema.length() / PART_BITS);
        (parts > 0 && packed.planar.planes() == 1 && !packed.weighted()).then_some(parts)
    }

    pub(super) fn build_cycles(parts: usize, rows: usize) -> f64 {
        (parts * (rows + BUCKETS / 4)) as f64 * BUILT_ENTRY
    }

    /// The logarithm of the rows in a stretch: the fewest for which 16 bits number all stretches.
    fn stretch_shift(rows: usize) -> u32 {
        rows.div_ceil(1 << u16::BITS).next_power_of_two().ilog2()
    }

    #[inline(always)]
    fn table(&self, part: usize) -> PartTable<'_> {
        let (starts, entries) = self.tables[part].split_at((BUCKETS + 1) * size_of::<u32>());
        let (others, stretches) = bytemuck::cast_slice(entries).split_at(self.rows + RUN);
        PartTable { starts: bytemuck::cast_slice(starts), others, stretches }
    }
}
