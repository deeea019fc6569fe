//! The orthonormal bases of `spectral`, for series of any length.

use std::f64::consts::SQRT_2;
use std::ops::Range;
use std::sync::Arc;

use realfft::{RealFftPlanner, RealToComplex};
use rustdct::{DctPlanner, TransformType2And3};

use crate::Basis;

/// Which coordinates make up each coefficient.
#[derive(Clone, Copy)]
pub(crate) struct BasisShape {
    pub(crate) length: usize,
    /// The numbers in a coefficient: 2 if it is complex.
    pub(crate) width: usize,
}

impl BasisShape {
    pub(crate) fn new(basis: Basis, length: usize) -> Self {
        Self { length, width: if basis == Basis::Dft { 2 } else { 1 } }
    }

    /// How many coefficients there are.
    pub(crate) fn positions(self) -> usize {
        if self.width == 2 { self.length / 2 + 1 } else { self.length }
    }

    /// The mean is real, and so is the highest frequency of an even length.
    #[inline(always)]
    pub(crate) fn coordinates(self, position: usize) -> Range<usize> {
        match self.width {
            2 => (2 * position).saturating_sub(1)..self.length.min(2 * position + 1),
            _ => position..position + 1,
        }
    }

    /// Puts the parts of some coefficients in their coordinates.
    #[inline(always)]
    pub(crate) fn scatter<T: Copy>(self, positions: &[u16], parts: &[T], point: &mut [T]) {
        if self.width == 1 {
            return positions
                .iter()
                .zip(parts)
                .for_each(|(&position, &part)| point[usize::from(position)] = part);
        }
        for (&position, &[real, imaginary]) in positions.iter().zip(parts.as_chunks().0) {
            // The real part goes last, over the other if there is only one coordinate.
            let Range { start, end } = self.coordinates(position.into());
            point[end - 1] = imaginary;
            point[start] = real;
        }
    }

    /// The coefficients of a point, as real and imaginary parts.
    pub(crate) fn coefficients(self, point: &[f64]) -> Vec<[f64; 2]> {
        let parts = |position| match point[self.coordinates(position)] {
            [real, imaginary] => [real, imaginary],
            ref real => [real[0], 0.0],
        };
        (0..self.positions()).map(parts).collect()
    }
}

/// An orthogonal map from series to coordinates. It rounds by a few times 2⁻⁵³·log d of the norm.
pub(crate) enum BasisChange {
    Dft(Arc<dyn RealToComplex<f64>>),
    Dct(Arc<dyn TransformType2And3<f64>>),
    Haar(usize),
}

impl BasisChange {
    /// The change to a basis, unless it would change nothing.
    pub(crate) fn new(basis: Basis, length: usize) -> Option<Self> {
        match basis {
            _ if length == 1 => None,
            Basis::Dft => Some(Self::Dft(RealFftPlanner::new().plan_fft_forward(length))),
            Basis::Dct => Some(Self::Dct(DctPlanner::new().plan_dct2(length))),
            Basis::Haar => Some(Self::Haar(length)),
            Basis::Identity => None,
        }
    }

    /// Transforms series, row after row.
    pub(crate) fn apply(&self, all: &mut [f64]) {
        match self {
            // Half of a real series' spectrum mirrors the other, so that half counts twice.
            Self::Dft(fft) => {
                let (mut spectrum, mut scratch) = (fft.make_output_vec(), fft.make_scratch_vec());
                let (shape, scale) =
                    (BasisShape::new(Basis::Dft, fft.len()), (fft.len() as f64).sqrt().recip());
                for series in all.chunks_exact_mut(fft.len()) {
                    fft.process_with_scratch(series, &mut spectrum, &mut scratch)
                        .expect("the sizes are the plan's");
                    for (position, value) in spectrum.iter().enumerate() {
                        match &mut series[shape.coordinates(position)] {
                            [real, imaginary] => {
                                (*real, *imaginary) =
                                    (value.re * scale * SQRT_2, value.im * scale * SQRT_2)
                            }
                            real => real[0] = value.re * scale,
                        }
                    }
                }
            }
            Self::Dct(dct) => {
                let (mut scratch, scale) =
                    (vec![0.0; dct.get_scratch_len()], (2.0 / dct.len() as f64).sqrt());
                for series in all.chunks_exact_mut(dct.len()) {
                    dct.process_dct2_with_scratch(series, &mut scratch);
                    series.iter_mut().for_each(|value| *value *= scale);
                    series[0] /= SQRT_2;
                }
            }
            &Self::Haar(length) => all.chunks_exact_mut(length).for_each(haar),
        }
    }
}

/// Joins neighbouring runs, level by level, and puts the coarsest details first. Each join is a
/// plane rotation, weighted by the lengths of the two runs, so a run that is left over at an odd
/// count can wait for a later level.
fn haar(series: &mut [f64]) {
    let mut runs: Vec<(f64, f64)> = series.iter().map(|&value| (value, 1.0)).collect();
    while runs.len() > 1 {
        let (joins, kept) = (runs.len() / 2, runs.len().div_ceil(2));
        for join in 0..joins {
            let ((left, left_length), (right, right_length)) = (runs[2 * join], runs[2 * join + 1]);
            let length = left_length + right_length;
            let (cosine, sine) = ((left_length / length).sqrt(), (right_length / length).sqrt());
            series[kept + join] = sine * left - cosine * right;
            runs[join] = (cosine * left + sine * right, length);
        }
        runs.drain(joins..2 * joins);
    }
    series[0] = runs[0].0;
}

#[cfg(test)]
mod tests {
    use std::f64::consts::PI;

    use strum::VariantArray;

    use super::*;

    fn transformed(basis: Basis, mut series: Vec<f64>, length: usize) -> Vec<f64> {
        BasisChange::new(basis, length).inspect(|basis_change| basis_change.apply(&mut series));
        series
    }

    #[test]
    fn every_basis_is_orthonormal_at_every_length() {
        for (&basis, length) in <Basis as VariantArray>::VARIANTS
            .iter()
            .flat_map(|it| (1..40).chain([97, 128]).map(move |n| (it, n)))
        {
            let units = (0..length * length).map(|at| f64::from(at % (length + 1) == 0)).collect();
            let axes = transformed(basis, units, length);
            for (i, left) in axes.chunks(length).enumerate() {
                for (j, right) in axes.chunks(length).enumerate() {
                    let product: f64 = left.iter().zip(right).map(|(a, b)| a * b).sum();
                    assert!(
                        (product - f64::from(i == j)).abs() < 1e-13,
                        "{basis} at {length}: {i}, {j}"
                    );
                }
            }
        }
    }

    /// The transform allows for 2⁻³⁰ of the norm. Primes take the libraries' longest ways.
    #[test]
    fn long_waves_land_on_one_coefficient_to_within_the_drift() {
        for length in [65_536, 65_521, 65_535, 2 * 32_749] {
            let wave = |phase: &dyn Fn(usize) -> usize, period: usize| {
                let value = |at| (2.0 * PI * (phase(at) % period) as f64 / period as f64).cos();
                (0..length).map(|at| value(at) * (2.0 / length as f64).sqrt()).collect()
            };
            for (basis, series, coordinate) in [
                (Basis::Dft, wave(&|at| 9001 * at, length), 2 * 9001 - 1),
                (Basis::Dct, wave(&|at| 9001 * (2 * at + 1), 4 * length), 9001),
            ] {
                let mut error = transformed(basis, series, length);
                error[coordinate] -= 1.0;
                assert!(
                    crate::schemes::shared::vector::energy::energy(&error).sqrt() < 1e-13,
                    "{basis} at {length}"
                );
            }
        }
    }

    #[test]
    fn haar_has_the_usual_coefficients() {
        let found = transformed(Basis::Haar, vec![4.0, 2.0, 1.0, 1.0], 4);
        assert!(
            found
                .iter()
                .zip([4.0, 2.0, SQRT_2, 0.0])
                .all(|(found, expected)| (found - expected).abs() < 1e-14)
        );
    }
}
