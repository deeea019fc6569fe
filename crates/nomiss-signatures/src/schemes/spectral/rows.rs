//! Where the coefficients of a segment lie.
//!
//! Each row's dropped energy comes first, then, if the count varies, where each row's coefficients
//! end. All values follow, and then all positions. A row's coefficients fall in magnitude.

use crate::Signatures;
use crate::schemes::shared::vector::basis::BasisShape;

/// The signature of one item.
#[derive(Clone, Copy)]
pub(super) struct SpectralRow<'a> {
    /// The energy of the coefficients that are not kept, rounded up. It is infinite for an item that
    /// is too far out to have bounds.
    pub(super) dropped: f32,
    pub(super) positions: &'a [u16],
    /// The coefficients: one number for each position, or two if they are complex.
    pub(super) values: &'a [f32],
}

impl SpectralRow<'_> {
    /// Each position, with the real and imaginary parts there.
    #[inline(always)]
    pub(super) fn coefficients(self) -> impl DoubleEndedIterator<Item = (usize, [f64; 2])> {
        let is_complex = self.values.len() > self.positions.len();
        self.positions.iter().enumerate().map(move |(at, &position)| {
            let parts = if is_complex {
                [self.values[2 * at], self.values[2 * at + 1]]
            } else {
                [self.values[at], 0.0]
            };
            (position.into(), parts.map(f64::from))
        })
    }
}

#[derive(Clone, Copy)]
pub(super) struct SpectralLayout {
    pub(super) shape: BasisShape,
    /// Whether the count of coefficients varies by row.
    pub(super) varies: bool,
}

impl SpectralLayout {
    pub(super) fn bytes(self, rows: usize, coefficients: usize) -> usize {
        4 * rows * (1 + usize::from(self.varies)) + (4 * self.shape.width + 2) * coefficients
    }

    /// The most coefficients that `rows` rows can have in `bytes`.
    pub(super) fn fitting(self, rows: usize, bytes: usize) -> usize {
        bytes.saturating_sub(self.bytes(rows, 0)) / self.bytes(0, 1)
    }

    pub(super) fn read(self, Signatures { bytes, rows, .. }: Signatures) -> SpectralRows {
        let total = self.fitting(rows, bytes.len());
        let (dropped, rest) = bytes.split_at(4 * rows);
        let (ends, rest) = rest.split_at(if self.varies { 4 * rows } else { 0 });
        let (values, positions) = rest.split_at(4 * self.shape.width * total);
        SpectralRows {
            dropped: bytemuck::cast_slice(dropped),
            ends: bytemuck::cast_slice(ends),
            values: bytemuck::cast_slice(values),
            positions: bytemuck::cast_slice(positions),
            count: total / rows.max(1),
            width: self.shape.width,
        }
    }

    pub(super) fn is_sound(self, signatures: Signatures) -> bool {
        let total = self.fitting(signatures.rows, signatures.bytes.len());
        if total < signatures.rows || self.bytes(signatures.rows, total) != signatures.bytes.len() {
            return false;
        }
        let SpectralRows { dropped, ends, values, positions, count, .. } = self.read(signatures);
        let counts_add_up = match ends.last() {
            Some(&last) => ends[0] > 0 && ends.is_sorted_by(|a, b| a < b) && last as usize == total,
            None => count * signatures.rows == total,
        };
        counts_add_up
            && dropped.iter().all(|&energy| energy >= 0.0)
            && values.iter().fold(true, |finite, value| finite & value.is_finite())
            && positions.iter().max().is_none_or(|&most| usize::from(most) < self.shape.positions())
    }

    /// `into` has the size that the rows need.
    pub(super) fn write<'a>(
        self,
        rows: impl Iterator<Item = SpectralRow<'a>> + Clone,
        mut into: &mut [u8],
    ) {
        let mut put = |bytes: &[u8]| {
            into.split_off_mut(..bytes.len()).expect("it has room").copy_from_slice(bytes)
        };
        rows.clone().for_each(|row| put(&row.dropped.to_le_bytes()));
        let mut end = 0_u32;
        for row in rows.clone().filter(|_| self.varies) {
            end = end
                .checked_add(row.positions.len() as u32)
                .expect("a segment has under 2³² numbers");
            put(&end.to_le_bytes());
        }
        rows.clone().for_each(|row| put(bytemuck::cast_slice(row.values)));
        rows.for_each(|row| put(bytemuck::cast_slice(row.positions)));
    }
}

#[derive(Clone, Copy)]
pub(super) struct SpectralRows<'a> {
    dropped: &'a [f32],
    /// Where each row's coefficients end. It is empty if every row has `count` of them.
    ends: &'a [u32],
    values: &'a [f32],
    positions: &'a [u16],
    /// The mean, if it varies.
    pub(super) count: usize,
    width: usize,
}

impl<'a> SpectralRows<'a> {
    pub(super) fn len(&self) -> usize {
        self.dropped.len()
    }

    #[inline(always)]
    pub(super) fn get(&self, row: usize) -> SpectralRow<'a> {
        let (start, end) = match self.ends.get(row) {
            Some(&end) => {
                (row.checked_sub(1).map_or(0, |before| self.ends[before] as usize), end as usize)
            }
            None => (row * self.count, (row + 1) * self.count),
        };
        SpectralRow {
            dropped: self.dropped[row],
            positions: &self.positions[start..end],
            values: &self.values[self.width * start..self.width * end],
        }
    }
}
