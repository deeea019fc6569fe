//! Takes one query through the tables.
//!
//! Nearly every step misses the cache. So each pass only asks for the lines that the next one needs,
//! and many are under way at once.

use std::ops::Range;
use std::sync::LazyLock;

use nomiss_kernels::popcount::{GROUP_ROWS, RowGroups};
use nomiss_kernels::prefetch;

use super::{CANDIDATE, ENTRY, MAX_QUOTA, MultiIndex, PART_BITS, PROBE, Quotas, RUN, fewer_than};

/// How many buckets ahead of the one being read the lines are asked for.
const BUCKETS_AHEAD: usize = 12;
/// The tables give up on a query that sights more words than this, and than one in 64 rows has.
const MIN_SIGHTINGS: usize = 1 << 16;
/// The entries, and the rows' words, in a cache line.
const LINE_ENTRIES: usize = 32;
const LINE_WORDS: usize = 16;

/// The patterns of flipped bits that are probed, the fewest flips first.
static FLIPS: LazyLock<Vec<u16>> = LazyLock::new(|| {
    let mut all: Vec<_> = (0..=u16::MAX).filter(|it| it.count_ones() < MAX_QUOTA).collect();
    all.sort_by_key(|flips| flips.count_ones());
    all
});

/// A bucket to read, and which of its entries pass.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Probe {
    part: u8,
    bucket: u16,
    /// An entry passes if it differs from this in fewer bits than the quota.
    other: u16,
    quota: u8,
}

/// An entry of a low part's table that has passed.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Sighting {
    /// The entry's place in its table, and later the stretch that it names.
    place: u32,
    /// The number of the word in a row.
    column: u8,
    word: u32,
}

/// What the tables list for one query.
pub(super) struct Candidates {
    /// The rows, each once and in order. None if they are so many that a scan is quicker, as where
    /// most rows share a word with the query.
    pub(super) rows: Option<Vec<u32>>,
    /// About how many cycles it takes to find and count them.
    pub(super) cycles: f64,
}

impl MultiIndex {
    /// Finds rows among which are all within `radius` of the query. The radius must have [`Quotas`].
    #[inline(always)]
    pub(super) fn candidates(&self, groups: RowGroups, query: &[u32], radius: u32) -> Candidates {
        let quotas = Quotas { parts: self.tables.len(), radius };
        let mut probes = Vec::with_capacity(quotas.parts * fewer_than(quotas.of_part(0)));
        for part in 0..quotas.parts {
            let word = query[part / 2].rotate_right((part % 2 * PART_BITS) as u32);
            let (other, both) = ((word >> PART_BITS) as u16, quotas.of_word(part));
            probes.extend(FLIPS[..fewer_than(quotas.of_part(part))].iter().map(|flips| {
                let quota = (both - flips.count_ones()) as u8;
                Probe { part: part as u8, bucket: word as u16 ^ flips, other, quota }
            }));
        }

        let (mut sightings, mut follow_ups) = (Vec::new(), Vec::new());
        let (mut cycles, mut room) = (0.0, MIN_SIGHTINGS.max(self.rows / 64));
        // The second round looks up, by their low parts, the words that the high parts' tables gave.
        while !probes.is_empty() {
            cycles += self.read(
                &probes,
                #[inline(always)]
                |Probe { part, bucket, .. }, place, other| {
                    let Some(less) = room.checked_sub(1) else { return };
                    room = less;
                    if part % 2 == 0 {
                        prefetch(&self.table(part.into()).stretches[place]);
                        let word = u32::from(other) << PART_BITS | u32::from(bucket);
                        sightings.push(Sighting { place: place as u32, column: part / 2, word });
                        return;
                    }
                    // The first round has seen a word whose low part is within its quota.
                    let low_differs = (other ^ query[usize::from(part / 2)] as u16).count_ones();
                    if low_differs >= quotas.of_part(usize::from(part - 1)) {
                        follow_ups.push(Probe {
                            part: part - 1,
                            bucket: other,
                            other: bucket,
                            quota: 1,
                        });
                    }
                },
            );
            if room == 0 {
                return Candidates { rows: None, cycles };
            }
            follow_ups.sort_unstable();
            follow_ups.dedup();
            probes = std::mem::take(&mut follow_ups);
        }
        cycles += sightings.len() as f64 * CANDIDATE;
        Candidates { rows: Some(self.rows_of(sightings, groups)), cycles }
    }

    /// Calls `take` with the place and the value of each entry that passes. Returns about how many
    /// cycles that took.
    #[inline(always)]
    fn read(&self, probes: &[Probe], mut take: impl FnMut(Probe, usize, u16)) -> f64 {
        let tables: Vec<_> = (0..self.tables.len()).map(|part| self.table(part)).collect();
        let ends = |probe: &Probe| &tables[usize::from(probe.part)].starts[probe.bucket.into()..];
        probes.iter().for_each(|probe| prefetch(&ends(probe)[0]));
        let buckets: Vec<Range<usize>> =
            probes.iter().map(ends).map(|ends| ends[0] as usize..ends[1] as usize).collect();

        let mut entries = 0;
        for next in 0..probes.len() + BUCKETS_AHEAD {
            if let Some((probe, bucket)) = probes.get(next).zip(buckets.get(next)) {
                // The CPU fetches the rest of a long bucket by itself.
                let others = &tables[usize::from(probe.part)].others[bucket.start..];
                let span = bucket.len().min(4 * LINE_ENTRIES);
                others[..span].iter().step_by(LINE_ENTRIES).for_each(prefetch);
                prefetch(&others[span]);
            }
            let Some(at) = next.checked_sub(BUCKETS_AHEAD) else { continue };
            let (probe, bucket) = (probes[at], &buckets[at]);
            let others = tables[usize::from(probe.part)].others;
            let differing = |other: u16| (other ^ probe.other).count_ones() as u16;
            entries += bucket.len();
            for first in bucket.clone().step_by(RUN) {
                let run: &[u16; RUN] = others[first..].first_chunk().expect("a run is spare");
                let mut least = u16::MAX;
                for &other in run {
                    least = least.min(differing(other));
                }
                if least < probe.quota.into() {
                    for (place, &other) in (first..bucket.end).zip(run) {
                        if differing(other) < probe.quota.into() {
                            take(probe, place, other);
                        }
                    }
                }
            }
        }
        probes.len() as f64 * PROBE + entries as f64 * ENTRY
    }

    /// Finds the rows that have the sighted words.
    #[inline(always)]
    fn rows_of(&self, mut sightings: Vec<Sighting>, groups: RowGroups) -> Vec<u32> {
        let shift = Self::stretch_shift(self.rows);
        // A stretch's words lie together within each group of rows.
        let pieces = |Sighting { place, column, .. }: Sighting| {
            let (start, end) = ((place as usize) << shift, (place as usize + 1) << shift);
            let end = end.min(self.rows);
            (start..end).step_by(GROUP_ROWS).map(move |first| {
                let words =
                    &groups.columns[first / GROUP_ROWS * groups.words + usize::from(column)];
                (first, &words[first % GROUP_ROWS..][..GROUP_ROWS.min(end - first)])
            })
        };
        for sighting in &mut sightings {
            let stretches = self.table(2 * usize::from(sighting.column)).stretches;
            sighting.place = stretches[sighting.place as usize].into();
            for (_, words) in pieces(*sighting) {
                words.iter().step_by(LINE_WORDS).for_each(prefetch);
            }
        }
        // Copies in one stretch would each find all the others.
        sightings.sort_unstable();
        sightings.dedup();
        let mut rows = Vec::with_capacity(sightings.len());
        for sighting in sightings {
            for (first, words) in pieces(sighting) {
                let mut equal = 0_u64;
                for (lane, &word) in words.iter().enumerate() {
                    equal |= u64::from(word == sighting.word) << lane;
                }
                rows.extend(nomiss_kernels::dot::ones(equal).map(|lane| (first + lane) as u32));
            }
        }
        rows.sort_unstable();
        rows.dedup();
        rows
    }
}
