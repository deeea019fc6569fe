//! Multi-index hashing: tables that find the rows within a small Hamming radius without a scan.
//!
//! A row's leading bits are cut into *parts* of 16, set in a ring. Each part gets a *quota*, and the
//! quotas add up to the radius plus one. Call a part's differing bits less its quota its *excess*. For
//! a row within the radius, the excesses add up to less than 0. Go round the ring, and start just after
//! the last place where their running sum is highest: from there, every running sum is below 0. So
//!
//! - some part differs in fewer bits than its quota,
//! - and that part and the next together differ in fewer bits than their two quotas.
//!
//! Each part has a table, whose buckets are probed for the first condition. An entry holds the next
//! part, so the second is checked without a look at the row.

use std::sync::LazyLock;

use memmap2::MmapMut;
use nomiss_kernels::popcount::{GROUP_ROWS, RowGroups};
use rayon::prelude::*;

use super::Packed;

const PART_BITS: usize = 16;
const BUCKETS: usize = 1 << PART_BITS;
/// A table takes 6 bytes for each row.
const MAX_PARTS: usize = 16;
/// With a higher quota, a query would read over a twentieth of each table.
const MAX_QUOTA: u32 = 4;
/// Entries that are checked at a time.
const RUN: usize = 16;

/// Costs in cycles. Nearly all are waits for memory, several of which overlap.
const PROBE: f64 = 60.0;
const ENTRY: f64 = 0.5;
const CANDIDATE: f64 = 300.0;
const BUILT_ENTRY: f64 = 40.0;

/// The patterns of flipped bits that are probed, the fewest flips first.
static FLIPS: LazyLock<Vec<u16>> = LazyLock::new(|| {
    let mut all: Vec<_> = (0..=u16::MAX).filter(|it| it.count_ones() < MAX_QUOTA).collect();
    all.sort_by_key(|flips| flips.count_ones());
    all
});

/// How many patterns of `bits` bits have fewer than `quota` set.
fn fewer_than(quota: u32, bits: usize) -> usize {
    let choices = (0..=bits).scan(1, |choices, set| {
        Some(std::mem::replace(choices, *choices * (bits - set) / (set + 1)))
    });
    choices.take(quota as usize).sum()
}

/// A row within the radius differs in fewer bits than these, at some part.
struct Quotas {
    /// The quota of the part itself.
    own: u32,
    /// The sum of its quota and the next part's.
    both: u32,
}

/// What the tables list for one query.
pub(super) struct Candidates {
    /// The rows, each once and in order.
    pub(super) rows: Vec<u32>,
    /// About how many cycles it takes to find and count them.
    pub(super) cycles: f64,
}

/// How a radius is shared out among the parts.
#[derive(Clone, Copy)]
pub(super) struct Ring {
    parts: usize,
    radius: u32,
}

impl Ring {
    /// The ring for a radius, unless that is too large for tables to be of use.
    pub(super) fn new(parts: usize, radius: u32) -> Option<Self> {
        (radius < MAX_QUOTA * parts as u32).then_some(Self { parts, radius })
    }

    fn quotas(self, part: usize) -> Quotas {
        let quota = |part: usize| (self.radius + (self.parts - part) as u32) / self.parts as u32;
        Quotas { own: quota(part), both: quota(part) + quota((part + 1) % self.parts) }
    }

    /// The cycles that one query takes through the tables, if the bits are random.
    pub(super) fn expected_cycles(self, rows: usize) -> f64 {
        let cycles = |part| {
            let Quotas { own, both } = self.quotas(part);
            let probes = fewer_than(own, PART_BITS) as f64;
            let passing = fewer_than(both + 1 - own.max(1), PART_BITS) as f64 / BUCKETS as f64;
            probes * (PROBE + rows as f64 / BUCKETS as f64 * (ENTRY + passing * CANDIDATE))
        };
        (0..self.parts).map(cycles).sum()
    }
}

#[inline(always)]
fn part_of(word: impl Fn(usize) -> u32, part: usize) -> u16 {
    (word(part / 2) >> (part % 2 * PART_BITS)) as u16
}

/// The rows in order of one part.
struct PartTable<'a> {
    /// Where each bucket starts, and where the last ends.
    starts: &'a [u32],
    rows: &'a [u32],
    /// The next part of each of those rows. It has a [`RUN`] of entries to spare at its end.
    next_parts: &'a [u16],
}

impl<'a> PartTable<'a> {
    fn words(rows: usize) -> usize {
        BUCKETS + 1 + rows + (rows + RUN).div_ceil(2)
    }

    #[inline(always)]
    fn of(words: &'a [u32], rows: usize) -> Self {
        let (starts, rest) = words.split_at(BUCKETS + 1);
        let (rows, next_parts) = rest.split_at(rows);
        Self { starts, rows, next_parts: bytemuck::cast_slice(next_parts) }
    }

    /// `words` are zeroed.
    fn fill(words: &mut [u32], groups: RowGroups, count: usize, [part, next]: [usize; 2]) {
        let parts = |part: usize| {
            let groups = groups.columns.chunks_exact(groups.words);
            let rows = groups.flat_map(move |columns| {
                (0..GROUP_ROWS).map(move |lane| part_of(|word| columns[word][lane], part))
            });
            rows.take(count)
        };
        let (starts, rest) = words.split_at_mut(BUCKETS + 1);
        let (rows, next_parts) = rest.split_at_mut(count);
        let next_parts: &mut [u16] = bytemuck::cast_slice_mut(next_parts);
        parts(part).for_each(|bucket| starts[usize::from(bucket) + 1] += 1);
        (0..BUCKETS).for_each(|bucket| starts[bucket + 1] += starts[bucket]);
        let mut ends = starts.to_vec();
        for (row, (bucket, next)) in (0..).zip(parts(part).zip(parts(next))) {
            let end = &mut ends[usize::from(bucket)];
            (next_parts[*end as usize], rows[*end as usize]) = (next, row);
            *end += 1;
        }
    }
}

pub(crate) struct MultiIndex {
    /// The words of all tables, one table after another.
    memory: MmapMut,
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

    /// Builds the tables, unless there is no memory for them.
    pub(super) fn new(groups: RowGroups, rows: usize, parts: usize) -> Option<Self> {
        let mut memory =
            MmapMut::map_anon(parts * PartTable::words(rows) * size_of::<u32>()).ok()?;
        // With small pages, nearly every probe would wait for its page's address too.
        #[cfg(target_os = "linux")]
        memory.advise(memmap2::Advice::HugePage).ok();
        let tables = bytemuck::cast_slice_mut(&mut memory).par_chunks_mut(PartTable::words(rows));
        tables.enumerate().for_each(|(part, words)| {
            PartTable::fill(words, groups, rows, [part, (part + 1) % parts]);
        });
        Some(Self { memory, rows })
    }

    /// Finds rows among which are all within `radius` of the query. The radius must have a [`Ring`].
    #[inline(always)]
    pub(super) fn candidates(&self, query: &[u32], radius: u32) -> Candidates {
        let tables = bytemuck::cast_slice(&self.memory).chunks(PartTable::words(self.rows));
        let tables: Vec<_> = tables.map(|words| PartTable::of(words, self.rows)).collect();
        let ring = Ring { parts: tables.len(), radius };
        // Each pass only loads what the next needs, so that many loads are under way at once.
        let most = ring.parts * fewer_than(ring.quotas(0).own, PART_BITS);
        let mut probes = Vec::with_capacity(most);
        for (part, table) in tables.iter().enumerate() {
            let (Quotas { own, both }, bucket) =
                (ring.quotas(part), part_of(|word| query[word], part));
            let next = part_of(|word| query[word], (part + 1) % ring.parts);
            for &flips in &FLIPS[..fewer_than(own, PART_BITS)] {
                let ends = &table.starts[usize::from(bucket ^ flips)..][..2];
                probes.push((
                    table,
                    ends[0] as usize..ends[1] as usize,
                    next,
                    both - flips.count_ones(),
                ));
            }
        }
        let lines = probes.iter().map(|(PartTable { next_parts, .. }, at, ..)| {
            next_parts[at.start] ^ next_parts[at.start.midpoint(at.end)] ^ next_parts[at.end]
        });
        std::hint::black_box(lines.fold(0, |all, lines| all ^ lines));

        let (mut places, mut entries) = (Vec::new(), 0);
        for (table, bucket, next, quota) in &probes {
            entries += bucket.len();
            let passes =
                |other: u16| ((other ^ next).count_ones() as u16) < (*quota).min(17) as u16;
            for first in bucket.clone().step_by(RUN) {
                let run: &[u16; RUN] =
                    table.next_parts[first..].first_chunk().expect("a run is spare");
                if run.iter().fold(false, |any, &other| any | passes(other)) {
                    let inside = (first..bucket.end).zip(run);
                    places.extend(
                        inside.filter(|(_, other)| passes(**other)).map(|(at, _)| &table.rows[at]),
                    );
                }
            }
        }
        let mut rows: Vec<_> = places.into_iter().copied().collect();
        let cycles =
            probes.len() as f64 * PROBE + entries as f64 * ENTRY + rows.len() as f64 * CANDIDATE;
        rows.sort_unstable();
        rows.dedup();
        Candidates { rows, cycles }
    }
}
