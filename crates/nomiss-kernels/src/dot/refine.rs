//! Multiplies the pairs that survived the screen, one by one and more precisely.

use super::{BLOCK_ROWS, Quads, SLICE, SLICE_QUADS};
use crate::lanes::DotLanes;

/// A row and a query.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Pair {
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
    pub pairs: &'a [Pair],
}

#[inline(always)]
pub(crate) fn pair_dots<L: DotLanes>(simd: L, refine: &Refine, dots: &mut [i32]) {
    let slices = refine.codes.len().div_ceil(SLICE_QUADS);
    let (whole, rest) = refine.codes.as_chunks::<SLICE_QUADS>();
    for (pair, dot) in refine.pairs.iter().zip(dots) {
        let query = &refine.queries[pair.query as usize * slices..][..slices];
        let (lane, mut sums) = (pair.lane as usize % BLOCK_ROWS, simd.splat(0));
        for (slice, query) in whole.iter().zip(query) {
            sums = simd.add_slice_dot(sums, &row_of(slice, lane), &query.0);
        }
        if !rest.is_empty() {
            sums = simd.add_slice_dot(sums, &row_of(rest, lane), &query[slices - 1].0);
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
