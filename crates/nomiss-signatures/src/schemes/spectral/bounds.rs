//! The tightest bounds between a row and a query, which may be compressed too.
//!
//! After the transform, let x̂ have the stored values where the item keeps a coefficient, and the
//! computed ones elsewhere. Rounding to f32 moves it by under a [`drift`], so it is within two of
//! the item. The same goes for q̂. Their product is known where both keep a coefficient, and the
//! rest of it is within ±v, by [`waterfill`](super::waterfill). That gives ranges for ⟨x̂, q̂⟩ and
//! ‖x̂ − q̂‖², from which `head`'s bounds follow.
//!
//! **Rounding.** A dropped energy is stored up to 2⁻²³ too high, which is the safe side for v, but not
//! for ‖x̂‖². Every other number is an f64 sum of at most one term for each position, whose magnitudes
//! add up to no more than ‖x̂‖² + ‖q̂‖². What underflows moves a root by far less than a drift.

use super::rows::SpectralRow;
use super::waterfill::{self, DroppedEnergy};
use crate::Bounds;
use crate::items::power::two_to;
use crate::schemes::shared::vector::basis::BasisShape;
use crate::schemes::shared::vector::bounds::DistanceForm;
use crate::schemes::shared::vector::transform::drift;

const STORED_SLACK: f64 = two_to(-22);

#[inline(always)]
pub(super) fn power([real, imaginary]: [f64; 2]) -> f64 {
    real * real + imaginary * imaginary
}

/// No dropped coefficient exceeds the last kept one, as it was before it was rounded.
#[inline(always)]
fn cap(row: SpectralRow) -> f64 {
    let last = row.coefficients().next_back().map_or(0.0, |(_, value)| power(value).sqrt());
    last * (1.0 + STORED_SLACK) + f64::from(f32::MIN_POSITIVE)
}

/// A query, ready for any number of rows.
pub(super) struct Spectrum {
    /// The coefficient at each position, or 0 where none is kept.
    values: Vec<[f64; 2]>,
    /// Whether the coefficient at each position is kept. It is empty if all are.
    kept: Vec<bool>,
    /// The magnitudes above 0, with their positions.
    falling: Vec<(f64, u16)>,
    dropped_count: usize,
    kept_energy: f64,
    dropped: f64,
    cap: f64,
    /// The most that the query lies from q̂.
    error: f64,
}

/// What a thread reuses from pair to pair.
#[derive(Default)]
pub(super) struct Scratch {
    /// Whether the row keeps the coefficient at each position.
    marks: Vec<bool>,
    /// The magnitudes that only the row keeps.
    alone: Vec<f64>,
}

impl Spectrum {
    /// The spectrum of a point whose every coordinate is known.
    pub(super) fn whole(shape: BasisShape, point: &[f64]) -> Self {
        let values = shape.coefficients(point);
        let mut falling = magnitudes(values.iter().copied().enumerate());
        falling.sort_unstable_by_key(|&(magnitude, _)| std::cmp::Reverse(magnitude.to_bits()));
        let kept_energy: f64 = values.iter().copied().map(power).sum();
        let error = drift(kept_energy.sqrt());
        Self {
            values,
            kept: Vec::new(),
            falling,
            dropped_count: 0,
            kept_energy,
            dropped: 0.0,
            cap: 0.0,
            error,
        }
    }

    /// The spectrum of a stored row. A row that has no bounds must go with a [`DistanceForm`] that has
    /// none.
    pub(super) fn compressed(shape: BasisShape, row: SpectralRow) -> Self {
        let (mut values, mut kept) =
            (vec![[0.0; 2]; shape.positions()], vec![false; shape.positions()]);
        row.coefficients()
            .for_each(|(position, value)| (values[position], kept[position]) = (value, true));
        let (kept_energy, dropped): (f64, f64) =
            (row.coefficients().map(|(_, value)| power(value)).sum(), row.dropped.into());
        Self {
            values,
            kept,
            falling: magnitudes(row.coefficients()),
            dropped_count: shape.positions().saturating_sub(row.positions.len()),
            kept_energy,
            dropped,
            cap: cap(row),
            error: 2.0 * drift((kept_energy + dropped).sqrt()),
        }
    }

    /// The bounds are the tightest, unless Cauchy–Schwarz alone puts the row past `limit`.
    #[inline(always)]
    pub(super) fn bounds(
        &self,
        form: DistanceForm,
        row: SpectralRow,
        limit: f64,
        scratch: &mut Scratch,
    ) -> Bounds {
        let dropped = f64::from(row.dropped);
        if dropped.is_infinite() {
            return form.no_bounds();
        }
        let Scratch { marks, alone } = scratch;
        alone.clear();
        let (mut known, mut shared_energy, mut row_energy) = (0.0, 0.0, dropped);
        for (position, value) in row.coefficients() {
            let own = self.values[position];
            known += value[0] * own[0] + value[1] * own[1];
            (shared_energy, row_energy) = (shared_energy + power(own), row_energy + power(value));
        }
        if self.dropped > 0.0 {
            let unshared = row.coefficients().filter(|&(position, _)| !self.kept[position]);
            alone.extend(unshared.map(|(_, value)| power(value).sqrt()));
        }
        let rounding = (4 * self.values.len() + 64) as f64 * f64::EPSILON;
        let energies = row_energy + self.kept_energy + self.dropped;
        let slack = rounding * energies + STORED_SLACK * (dropped + self.dropped);
        let within = |unknown: f64| {
            let (middle, width, norm) =
                (energies - 2.0 * known, 2.0 * (unknown + slack), row_energy.sqrt());
            let products = [known - unknown - slack, known + unknown + slack];
            form.bounds_from(
                [middle - width, middle + width],
                products,
                norm,
                2.0 * drift(norm),
                self.error,
            )
        };

        let query_total = self.kept_energy * (1.0 + rounding) - shared_energy;
        let row_total = alone.iter().map(|height| height * height).sum::<f64>() * (1.0 + rounding);
        let loose = ((query_total + self.dropped) * (row_total + dropped)).max(0.0).sqrt();
        if loose == 0.0 || within(loose).lower > limit {
            return within(loose);
        }

        marks.resize(self.values.len(), false);
        row.positions.iter().for_each(|&position| marks[usize::from(position)] = true);
        let unmarked = self.falling.iter().filter(|(_, position)| !marks[usize::from(*position)]);
        let tight = waterfill::most(
            &DroppedEnergy {
                heights: unmarked.map(|&(height, _)| height),
                total: query_total,
                energy: dropped,
                cap: cap(row),
            },
            &DroppedEnergy {
                heights: alone.iter().copied().filter(|&height| height > 0.0),
                total: row_total,
                energy: self.dropped,
                cap: self.cap,
            },
            alone.len() < self.dropped_count,
        );
        row.positions.iter().for_each(|&position| marks[usize::from(position)] = false);
        // `min` passes over a NaN.
        within(loose.min(tight))
    }
}

fn magnitudes(coefficients: impl Iterator<Item = (usize, [f64; 2])>) -> Vec<(f64, u16)> {
    let all = coefficients.map(|(position, value)| (power(value).sqrt(), position as u16));
    all.filter(|&(magnitude, _)| magnitude > 0.0).collect()
}

#[cfg(test)]
mod tests;
