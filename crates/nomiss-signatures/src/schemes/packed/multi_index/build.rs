//! Fills the tables, by a counting sort for each part.

use memmap2::MmapMut;
use nomiss_kernels::popcount::{GROUP_ROWS, WordColumn};
use nomiss_kernels::prefetch;
use rayon::prelude::*;

use super::{BUCKETS, MultiIndex, PART_BITS, RUN};
use crate::{Pace, Signatures};

/// The groups of rows between two calls of a pace. They take about a millisecond.
const STEP_GROUPS: usize = 1 << 11;

impl MultiIndex {
    /// Builds the tables for rows of `words` words: in parallel, or else at a pace. It gives none if
    /// there is no memory for them, or the pace says to stop.
    pub(crate) fn new(
        signatures: Signatures,
        words: usize,
        parts: usize,
        pace: Option<&mut Pace>,
    ) -> Option<Self> {
        let table = |part, pace: &mut Pace| fill(signatures, words, part, pace);
        let tables: Option<_> = match pace {
            Some(pace) => (0..parts).map(|part| table(part, pace)).collect(),
            None => (0..parts).into_par_iter().map(|part| table(part, &mut || true)).collect(),
        };
        Some(Self { tables: tables?, rows: signatures.rows })
    }
}

fn fill(signatures: Signatures, words: usize, part: usize, pace: &mut Pace) -> Option<MmapMut> {
    let (rows, is_low) = (signatures.rows, part.is_multiple_of(2));
    let starts_bytes = (BUCKETS + 1) * size_of::<u32>();
    let entries = rows + RUN + if is_low { rows } else { 0 };
    let mut memory = MmapMut::map_anon(starts_bytes + entries * size_of::<u16>()).ok()?;
    // With small pages, nearly every probe would wait for its page's address too.
    #[cfg(target_os = "linux")]
    memory.advise(memmap2::Advice::HugePage).ok();
    let (starts, entries) = memory.split_at_mut(starts_bytes);
    let starts: &mut [u32] = bytemuck::cast_slice_mut(starts);
    let (others, stretches) = bytemuck::cast_slice_mut::<_, u16>(entries).split_at_mut(rows + RUN);

    let columns: &[WordColumn] = bytemuck::cast_slice(signatures.bytes);
    // The words of a group's rows, with the table's own part in the low half.
    let mut words_of = |group: usize| {
        if let Some(later) = columns.get((group + 2) * words + part / 2) {
            later.iter().step_by(16).for_each(prefetch);
        }
        let rotation = (part % 2 * PART_BITS) as u32;
        let column = columns[group * words + part / 2].map(|word| word.rotate_right(rotation));
        (!group.is_multiple_of(STEP_GROUPS) || pace()).then_some(column)
    };
    let used = |group: usize| GROUP_ROWS.min(rows - group * GROUP_ROWS);

    for group in 0..rows.div_ceil(GROUP_ROWS) {
        for &word in &words_of(group)?[..used(group)] {
            starts[usize::from(word as u16) + 1] += 1;
        }
    }
    (0..BUCKETS).for_each(|bucket| starts[bucket + 1] += starts[bucket]);
    let (mut ends, shift) = (starts.to_vec(), MultiIndex::stretch_shift(rows));
    for group in 0..rows.div_ceil(GROUP_ROWS) {
        let (column, mut places) = (words_of(group)?, [0; GROUP_ROWS]);
        // The places of a whole group are found first, so that their cache misses overlap.
        for (place, &word) in places.iter_mut().zip(&column[..used(group)]) {
            let end = &mut ends[usize::from(word as u16)];
            *place = std::mem::replace(end, *end + 1) as usize;
            prefetch(&others[*place]);
            stretches.get(*place).into_iter().for_each(prefetch);
        }
        for (lane, &place) in places[..used(group)].iter().enumerate() {
            others[place] = (column[lane] >> PART_BITS) as u16;
            if is_low {
                stretches[place] = ((group * GROUP_ROWS + lane) >> shift) as u16;
            }
        }
    }
    Some(memory)
}
