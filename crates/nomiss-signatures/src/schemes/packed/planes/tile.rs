//! Sorts the rows of a tile by weight, and turns them into blocks of planes.

use std::ops::Range;

use nomiss_kernels::planes::{PLANE_ROWS, SPARE_PLANES, transpose};
use nomiss_kernels::popcount::{GROUP_ROWS, RowGroups};
use nomiss_kernels::{Kernels, Line};

use crate::Signatures;
use crate::schemes::packed::Packed;

/// The most rows in a tile. One word of them all fits the first-level cache.
pub(super) const MAX_ROWS: usize = 1 << 13;

/// The wanted rows of a tile, as planes. A row's *slot* is its place in order of weight.
pub(crate) struct PlaneTile {
    /// One block after another, each with its spare planes.
    lines: Vec<Line>,
    block_lines: usize,
    /// The row in each slot, counted from the tile's first.
    rows: Vec<u16>,
    /// The weight in each slot.
    weights: Vec<u16>,
}

/// Up to [`PLANE_ROWS`] slots.
pub(super) struct PlaneBlock<'a> {
    pub(super) planes: &'a [Line],
    pub(super) rows: &'a [u16],
    /// The rows' weights, which rise.
    pub(super) weights: &'a [u16],
}

impl PlaneTile {
    pub(crate) fn new(
        packed: &Packed,
        signatures: Signatures,
        rows: Range<usize>,
        kernels: Kernels,
    ) -> Self {
        assert!(rows.len() <= MAX_ROWS);
        let groups = packed.groups(signatures, rows.clone());
        kernels.vectorised(
            #[inline(always)]
            || {
                let by_row = weights(packed, groups);
                let wanted = (0..rows.len() as u16)
                    .filter(|&row| signatures.wants(rows.start + usize::from(row)));
                let rows = in_order_of_weight(wanted.collect(), &by_row);
                let weights = rows.iter().map(|&row| by_row[usize::from(row)]).collect();
                let block_lines = packed.planar.dimensions() + SPARE_PLANES.len();
                let lines = vec![Line::default(); rows.len().div_ceil(PLANE_ROWS) * block_lines];
                let mut tile = Self { lines, block_lines, rows, weights };
                tile.fill(packed, groups);
                tile
            },
        )
    }

    /// Works on one word at a time, so that the reads in sorted order hit the cache.
    #[inline(always)]
    fn fill(&mut self, packed: &Packed, groups: RowGroups) {
        let mut column: Box<[u32; MAX_ROWS]> = bytemuck::zeroed_box();
        for word in 0..packed.planar.one_hot_words() {
            let all = groups.columns.chunks_exact(packed.columns());
            for (into, group) in column.as_chunks_mut().0.iter_mut().zip(all) {
                *into = packed.planar.one_hot_column(group, word);
            }
            let blocks = self.lines.chunks_exact_mut(self.block_lines);
            for (block, rows) in blocks.zip(self.rows.chunks(PLANE_ROWS)) {
                let planes = &mut block.as_chunks_mut::<32>().0[word];
                let slots: &mut [u32] = bytemuck::cast_slice_mut(planes);
                for (slot, &row) in slots.iter_mut().zip(rows) {
                    *slot = column[usize::from(row) % MAX_ROWS];
                }
                transpose(planes);
            }
        }
        for block in self.lines.chunks_exact_mut(self.block_lines) {
            block[packed.planar.dimensions()..].copy_from_slice(&SPARE_PLANES);
        }
    }

    pub(super) fn blocks(&self) -> impl Iterator<Item = PlaneBlock<'_>> {
        let slots = self.rows.chunks(PLANE_ROWS).zip(self.weights.chunks(PLANE_ROWS));
        let blocks = self.lines.chunks_exact(self.block_lines).zip(slots);
        blocks.map(|(planes, (rows, weights))| PlaneBlock { planes, rows, weights })
    }
}

/// The set bits in each row's planes.
#[inline(always)]
fn weights(packed: &Packed, groups: RowGroups) -> Vec<u16> {
    let mut all = Vec::with_capacity(groups.columns.len() / packed.columns() * GROUP_ROWS);
    for group in groups.columns.chunks_exact(packed.columns()) {
        let mut counts = [0; GROUP_ROWS];
        if groups.planes > 1 {
            counts.fill(32 * packed.planar.blocks() as u32);
        } else {
            for column in &group[..groups.words] {
                counts.iter_mut().zip(column).for_each(|(count, word)| *count += word.count_ones());
            }
        }
        all.extend(counts.iter().map(|&count| count as u16));
    }
    all
}

/// A counting sort, which keeps rows of equal weight in their order.
#[inline(always)]
fn in_order_of_weight(rows: Vec<u16>, weights: &[u16]) -> Vec<u16> {
    let (least, most) = weights.iter().fold((u16::MAX, 0), |(a, b), &it| (it.min(a), it.max(b)));
    if least >= most {
        return rows;
    }
    let class = |row: u16| usize::from(weights[usize::from(row)] - least);
    let mut next_slots = vec![0_u16; usize::from(most - least) + 1];
    rows.iter().for_each(|&row| next_slots[class(row)] += 1);
    let mut start = 0;
    for count in &mut next_slots {
        (start, *count) = (start + *count, start);
    }
    let mut sorted = vec![0; rows.len()];
    for &row in &rows {
        let slot = &mut next_slots[class(row)];
        sorted[usize::from(*slot)] = row;
        *slot += 1;
    }
    sorted
}
