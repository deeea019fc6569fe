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
use nomiss_kernels::popcount::{GROUP_ROWS, Groups};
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

#[derive(Clone, Copy)]
pub(super) struct Ring {
    parts: usize,
    radius: u32,
}

impl Ring {
    /// None if the radius is too large for tables to be of use.
    pub(super) fn new(parts: usize, radius: u32) -> Option<Self> {
        (radius < MAX_QUOTA * parts as u32).then_some(Self { parts, radius })
    }

    /// Of a part, and of that part with the next.
    fn quotas(self, part: usize) -> (u32, u32) {
        let quota = |part: usize| (self.radius + (self.parts - part) as u32) / self.parts as u32;
        (quota(part), quota(part) + quota((part + 1) % self.parts))
    }

    /// For one query, if the bits are random.
    pub(super) fn expected_cycles(self, rows: usize) -> f64 {
        let cycles = |part| {
            let (own, both) = self.quotas(part);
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
struct Table<'a> {
    /// Where each bucket starts, and where the last ends.
    starts: &'a [u32],
    rows: &'a [u32],
    /// With a [`RUN`] to spare.
    next_parts: &'a [u16],
}

impl<'a> Table<'a> {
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
    fn fill(words: &mut [u32], groups: Groups, count: usize, [part, next]: [usize; 2]) {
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
    /// One table after another.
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

    /// None if there is no memory for them.
    pub(super) fn new(groups: Groups, rows: usize, parts: usize) -> Option<Self> {
        let mut memory = MmapMut::map_anon(parts * Table::words(rows) * size_of::<u32>()).ok()?;
        // With small pages, nearly every probe would wait for its page's address too.
        #[cfg(target_os = "linux")]
        memory.advise(memmap2::Advice::HugePage).ok();
        let tables = bytemuck::cast_slice_mut(&mut memory).par_chunks_mut(Table::words(rows));
        tables.enumerate().for_each(|(part, words)| {
            Table::fill(words, groups, rows, [part, (part + 1) % parts]);
        });
        Some(Self { memory, rows })
    }

    /// Rows among which are all within `radius` of the query, each once. Also about how many cycles
    /// it takes to find and count them. The radius must have a [`Ring`].
    #[inline(always)]
    pub(super) fn candidates(&self, query: &[u32], radius: u32) -> (Vec<u32>, f64) {
        let tables = bytemuck::cast_slice(&self.memory).chunks(Table::words(self.rows));
        let tables: Vec<_> = tables.map(|words| Table::of(words, self.rows)).collect();
        let ring = Ring { parts: tables.len(), radius };
        // Each pass only loads what the next needs, so that many loads are under way at once.
        let most = ring.parts * fewer_than(ring.quotas(0).0, PART_BITS);
        let mut probes = Vec::with_capacity(most);
        for (part, table) in tables.iter().enumerate() {
            let ((own, both), bucket) = (ring.quotas(part), part_of(|word| query[word], part));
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
        let lines = probes.iter().map(|(Table { next_parts, .. }, at, ..)| {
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
        (rows, cycles)
    }
}
