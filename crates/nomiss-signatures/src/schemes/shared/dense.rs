//! Rows of any number of bits, one after another with nothing between, lowest bit first.

use std::ops::Range;

use rayon::prelude::*;

use crate::{SignatureLayout, Signatures};

/// The most bits that are read or written at once.
const MAX_AT_ONCE: usize = 56;
/// Rows that one thread encodes at a time. They fill whole bytes.
const BLOCK_ROWS: usize = 32;

/// Reads and writes rows of a fixed number of bits.
#[derive(Clone, Copy)]
pub(crate) struct Dense {
    /// The width of a row.
    pub(crate) bits: usize,
}

/// Appends to bytes that are zero.
pub(crate) struct BitWriter<'a> {
    bytes: &'a mut [u8],
    at: usize,
}

impl BitWriter<'_> {
    /// Appends the lowest `count` bits of `value`.
    #[inline]
    pub(crate) fn push(&mut self, value: u64, count: usize) {
        let shifted = ((value & ((1 << count) - 1)) << (self.at % 8)).to_le_bytes();
        self.bytes[self.at / 8..].iter_mut().zip(shifted).for_each(|(byte, more)| *byte |= more);
        self.at += count;
    }
}

impl Dense {
    /// The size of `rows` rows. It has seven spare bytes, so that one load can read any bit.
    pub(crate) fn bytes(self, rows: usize) -> usize {
        (rows * self.bits).div_ceil(8) + 7
    }

    /// `count` bits of a row, from its bit `first` on.
    #[inline(always)]
    pub(crate) fn get(self, bytes: &[u8], row: usize, first: usize, count: usize) -> u64 {
        let at = row * self.bits + first;
        let word = bytes[at / 8..].first_chunk().map_or(0, |&word| u64::from_le_bytes(word));
        word >> (at % 8) & ((1 << count) - 1)
    }

    /// The bits of a row, in stretches that can be read or written at once.
    pub(crate) fn pieces(self) -> impl Iterator<Item = Range<usize>> {
        (0..self.bits)
            .step_by(MAX_AT_ONCE)
            .map(move |first| first..self.bits.min(first + MAX_AT_ONCE))
    }

    /// Calls `write` for each row, in parallel, with buffers that a thread keeps from row to row.
    pub(crate) fn encode<Buffers: Default>(
        self,
        rows: usize,
        write: impl Fn(&mut Buffers, usize, &mut BitWriter) + Sync,
    ) -> Vec<u8> {
        let mut bytes = vec![0; self.bytes(rows)];
        let blocks =
            bytes[..(rows * self.bits).div_ceil(8)].par_chunks_mut(BLOCK_ROWS * self.bits / 8);
        blocks.enumerate().for_each_init(Buffers::default, |buffers, (block, bytes)| {
            let writer = &mut BitWriter { bytes, at: 0 };
            (block * BLOCK_ROWS..rows).take(BLOCK_ROWS).for_each(|row| write(buffers, row, writer));
        });
        bytes
    }
}

/// A scheme that encodes its rows through [`Dense::encode`]. That gives it a [`SignatureLayout`].
pub(crate) trait FixedWidth {
    /// See [`SignatureLayout::gather_cost`].
    const GATHER_COST: f64 = 1.0;

    fn dense(&self) -> Dense;
}

impl<T: FixedWidth> SignatureLayout for T {
    fn bits(&self) -> usize {
        self.dense().bits
    }

    fn encoded_bytes(&self, rows: usize) -> usize {
        self.dense().bytes(rows)
    }

    fn gather(&self, segments: &[Signatures], _: usize, into: &mut [u8]) {
        let (dense, mut writer) = (self.dense(), BitWriter { bytes: into, at: 0 });
        for segment in segments {
            for row in segment.wanted_rows() {
                for bits in dense.pieces() {
                    writer.push(dense.get(segment.bytes, row, bits.start, bits.len()), bits.len());
                }
            }
        }
    }

    fn gather_cost(&self, _: usize) -> f64 {
        T::GATHER_COST
    }
}
