//! Multiplies the pairs that survived the screen, one by one and more precisely.

use super::{BLOCK_ROWS, Quads, SLICE, SLICE_QUADS, ones};
use crate::lanes::DotLanes;

/// A row and a query.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct LanePair {
    /// The row's place in its block.
    pub lane: u32,
    /// The query's number.
    pub query: u32,
}

/// One slice of a query in 16-bit codes, which fills a cache line.
#[derive(Clone, Copy, Debug, Default)]
#[repr(C, align(64))]
pub struct FineSlice(pub [i16; SLICE]);

/// Pairs in one block.
pub struct Refine<'a> {
    /// All the codes of the block.
    pub codes: &'a [Quads],
    /// All the slices of one query after another, padded with zeros.
    pub queries: &'a [FineSlice],
    /// What to multiply.
    pub pairs: &'a [LanePair],
}

/// The products of some pairs. It is reused from call to call.
#[derive(Default)]
pub struct Refined {
    /// The dot product of each pair.
    pub dots: Vec<i32>,
    /// Picking a row out of its lane takes longer than multiplying it, so that is done once.
    rows: Vec<[u8; SLICE]>,
}

#[inline(always)]
pub(crate) fn pair_dots<L: DotLanes>(simd: L, refine: &Refine, refined: &mut Refined) {
    let slices = refine.codes.len().div_ceil(SLICE_QUADS);
    let (whole, rest) = refine.codes.as_chunks::<SLICE_QUADS>();
    let (Refined { dots, rows }, mut places) = (refined, [0; BLOCK_ROWS]);
    let lanes = refine.pairs.iter().fold(0_u64, |lanes, pair| lanes | 1 << pair.lane);
    rows.resize(rows.len().max(lanes.count_ones() as usize * slices), [0; SLICE]);
    for (place, lane) in ones(lanes).enumerate() {
        places[lane] = place as u8;
        let row = &mut rows[place * slices..][..slices];
        for (to, slice) in row.iter_mut().zip(whole) {
            *to = row_of(slice, lane);
        }
        if !rest.is_empty() {
            row[slices - 1] = row_of(rest, lane);
        }
    }

    dots.resize(refine.pairs.len(), 0);
    for (pair, dot) in refine.pairs.iter().zip(dots) {
        let query = &refine.queries[pair.query as usize * slices..][..slices];
        let row = &rows[usize::from(places[pair.lane as usize]) * slices..][..slices];
        let mut sums = simd.splat(0);
        for (row, query) in row.iter().zip(query) {
            sums = simd.add_slice_dot(sums, row, &query.0);
        }
        *dot = simd.sum_lanes(sums);
    }
}

#[inline(always)]
fn row_of(slice: &[Quads], lane: usize) -> [u8; SLICE] {
    let mut row = [0; SLICE_QUADS];
    for (quad, quads) in row.iter_mut().zip(slice) {
        *quad = quads[lane];
    }
    bytemuck::cast(row)
}
