//! Where the codes and the side information of a segment lie.
//!
//! The planes of codes come first. Then come arrays with one entry per row: the energies as f32,
//! and as [`Short`]s the gains, the errors, and for each slice the tails.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};
use nomiss_kernels::dot::{CODE_ZERO, Planes, ROW_STEP, SLICE};

use super::bounds::Side;

/// The top half of an f32: the same range, and 8 significant bits.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(transparent)]
pub(super) struct Short(u16);

impl Short {
    /// A value that is no less than `value`, which lies from 0 to 2¹⁰⁰.
    pub(super) fn at_least(value: f64) -> Self {
        let single = value as f32;
        let bits = single.to_bits() + u32::from(f64::from(single) < value);
        Self(bits.div_ceil(1 << 16) as u16)
    }

    #[inline]
    pub(super) fn get(self) -> f32 {
        f32::from_bits(u32::from(self.0) << 16)
    }
}

#[derive(Clone, Copy)]
pub(super) struct Layout {
    /// Padded with rows of zeros.
    rows: usize,
    depth: usize,
}

impl Layout {
    /// Pads to an odd number of row steps. Planes a power of two apart would share cache sets.
    pub(super) fn new(rows: usize, depth: usize) -> Self {
        Self { rows: (rows.div_ceil(ROW_STEP) | 1) * ROW_STEP, depth }
    }

    pub(super) const fn row_bytes(depth: usize) -> usize {
        depth + size_of::<f32>() + (2 + depth.div_ceil(SLICE)) * size_of::<Short>()
    }

    pub(super) fn bytes(self) -> usize {
        self.rows * Self::row_bytes(self.depth)
    }

    fn energies(self) -> Range<usize> {
        self.rows * self.depth..self.rows * (self.depth + size_of::<f32>())
    }

    /// Array 0 holds the gains, 1 the errors, and 2 + s the tails past slice s.
    fn shorts(self, array: usize) -> Range<usize> {
        let start = self.energies().end + array * self.rows * size_of::<Short>();
        start..start + self.rows * size_of::<Short>()
    }

    pub(super) fn write(self, bytes: &mut [u8], row: usize, encoded: &EncodedRow) {
        fn put<T: Pod>(array: &mut [u8], row: usize, value: T) {
            array[row * size_of::<T>()..][..size_of::<T>()]
                .copy_from_slice(bytemuck::bytes_of(&value));
        }
        for (slice, codes) in encoded.codes.chunks(SLICE).enumerate() {
            bytes[Planes::position(self.rows, self.depth, slice, row)].copy_from_slice(codes);
        }
        put(&mut bytes[self.energies()], row, encoded.energy);
        for (array, &short) in
            [encoded.gain, encoded.error].iter().chain(&encoded.tails).enumerate()
        {
            put(&mut bytes[self.shorts(array)], row, short);
        }
    }

    /// Copies `rows` of another segment, to the rows from `first` on.
    pub(super) fn copy(
        self,
        bytes: &mut [u8],
        first: usize,
        (from, source): (Self, &[u8]),
        rows: &[usize],
    ) {
        #[inline(always)]
        fn pick(width: usize, to: &mut [u8], first: usize, from: &[u8], rows: &[usize]) {
            for (to, row) in to[first * width..].chunks_exact_mut(width).zip(rows) {
                to.copy_from_slice(&from[row * width..][..width]);
            }
        }
        let slices = self.depth.div_ceil(SLICE);
        for slice in 0..slices {
            let [to, from] =
                [self, from].map(|layout| Planes::position(layout.rows, self.depth, slice, 0));
            let (plane, source) = (&mut bytes[to.start..], &source[from.start..]);
            match to.len() {
                // A constant width copies without a call.
                SLICE => pick(SLICE, plane, first, source, rows),
                width => pick(width, plane, first, source, rows),
            }
        }
        pick(size_of::<f32>(), &mut bytes[self.energies()], first, &source[from.energies()], rows);
        for array in 0..2 + slices {
            let (to, source) = (&mut bytes[self.shorts(array)], &source[from.shorts(array)]);
            pick(size_of::<Short>(), to, first, source, rows);
        }
    }

    pub(super) fn read_codes(self, bytes: &[u8], row: usize, codes: &mut [i8]) {
        for (slice, codes) in codes.chunks_mut(SLICE).enumerate() {
            let stored = &bytes[Planes::position(self.rows, self.depth, slice, row)];
            codes
                .iter_mut()
                .zip(stored)
                .for_each(|(code, &byte)| *code = (i32::from(byte) - CODE_ZERO) as i8);
        }
    }

    pub(super) fn planes(self, bytes: &[u8]) -> Planes<'_> {
        Planes::new(bytes, self.rows, self.depth)
    }

    /// The side information, with the tails past the first `slices` slices.
    pub(super) fn sides(self, bytes: &[u8], slices: usize) -> Sides<'_> {
        let shorts = |array| bytemuck::cast_slice(&bytes[self.shorts(array)]);
        let energies = bytemuck::cast_slice(&bytes[self.energies()]);
        Sides { energies, gains: shorts(0), errors: shorts(1), tails: shorts(1 + slices) }
    }
}

/// One signature. [`Side`] says what the numbers mean.
pub(super) struct EncodedRow {
    pub(super) codes: Vec<u8>,
    pub(super) energy: f32,
    pub(super) gain: Short,
    pub(super) error: Short,
    pub(super) tails: Vec<Short>,
}

pub(super) struct Sides<'a> {
    energies: &'a [f32],
    gains: &'a [Short],
    errors: &'a [Short],
    tails: &'a [Short],
}

impl Sides<'_> {
    #[inline]
    pub(super) fn get(&self, row: usize) -> Side {
        Side::from((self.energies[row], self.gains[row], self.errors[row], self.tails[row]))
    }

    #[inline]
    pub(super) fn range(&self, rows: Range<usize>) -> impl Iterator<Item = Side> {
        let energies = self.energies[rows.clone()].iter().zip(&self.gains[rows.clone()]);
        (energies.zip(&self.errors[rows.clone()]).zip(&self.tails[rows]))
            .map(|(((&energy, &gain), &error), &tail)| Side::from((energy, gain, error, tail)))
    }
}

impl From<(f32, Short, Short, Short)> for Side {
    #[inline]
    fn from((energy, gain, error, tail): (f32, Short, Short, Short)) -> Self {
        Self { energy, gain: gain.get(), error: error.get(), tail: tail.get() }
    }
}
