//! The transform: a centre, a power-of-two scale and orthonormal axes.
//!
//! Let B be the stored axes and Q the orthogonal matrix nearest to them. A point y ideally moves
//! to Y = Q·(y − centre)·scale, which multiplies every distance by exactly `scale`. The computed
//! coordinates p differ from Y by at most
//!
//! - 2⁻⁵³·‖Y‖ from the subtraction,
//! - √d·d·2⁻⁵³·‖Y‖ ≤ 2⁻³⁶·‖Y‖ from the matrix product, summed in any order, as d ≤ 2¹¹,
//! - ‖B − Q‖·‖Y‖ ≤ ‖BᵀB − I‖·‖Y‖ ≤ 2⁻³⁰·‖Y‖, which training checks,
//! - and d·2⁻¹⁰⁷⁴ on each coordinate from underflow.
//!
//! A Hadamard rotation or a fixed basis rounds less than the product with the axes does. [`drift`]
//! covers these many times over. An overflow shows as a norm that is not [`trusted`].

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};
use nomiss_kernels::Kernels;

use super::basis::BasisChange;
use super::hadamard;
use crate::items::distance::append_points;
use crate::items::power::two_to;
use crate::{Items, Metric, Schema};

/// Past this many dimensions the axes cost more than they save, and the transform keeps the
/// original axes.
pub(crate) const MAX_ROTATED: usize = 1 << 11;
/// The most that ‖BᵀB − I‖, as computed, may be. Computing it errs by under d²·2⁻⁵³ ≤ 2⁻³¹.
pub(crate) const MAX_SKEW: f64 = two_to(-31);
/// The lower limit of every error bound and of every step between codes. A typical item has a norm
/// near 1, so this loses nothing.
pub(crate) const FLOOR: f64 = two_to(-24);

/// Whether a point of this norm after the transform gets bounds. The limit keeps f32 scores finite.
pub(crate) fn trusted(norm: f64) -> bool {
    norm <= two_to(24)
}

/// A bound on the transform's rounding error ‖p − Y‖, for coordinates p of this norm. Its *surplus*
/// over that error is more than 2⁻²⁵·(‖p‖ + 1). It absorbs the f64 rounding in norms and
/// quantisation, which stays under 2⁻³⁶·‖p‖ for d ≤ 2¹⁶.
pub(crate) fn drift(norm: f64) -> f64 {
    FLOOR * (norm + 1.0)
}

pub(crate) struct Transform {
    pub(crate) schema: Schema,
    pub(crate) centre: Vec<f64>,
    /// The scale is two to this power.
    pub(crate) exponent: i32,
    /// The matrix B, column after column, with an axis in each row. Empty for the original axes.
    pub(crate) axes: Vec<f64>,
    /// The signs of a [`hadamard`] rotation, which takes the place of axes. Empty for none.
    pub(crate) flips: Vec<u8>,
    /// A fixed basis, which takes the place of axes. [`Self::to_numbers`] does not store it.
    pub(crate) basis_change: Option<BasisChange>,
}

impl Transform {
    /// The largest exponent. It keeps [`FLOOR`] far above underflow when a bound is scaled back,
    /// also where it is squared (`cosine`) or scaled twice (`dot`).
    pub(crate) fn most_exponent(metric: Metric) -> i32 {
        if metric == Metric::L2 { 900 } else { 450 }
    }

    pub(crate) fn to_numbers(&self) -> Vec<f64> {
        // Flips get one number of padding, so that a load can tell d + 1 flips from the d² numbers
        // of axes.
        let flips = self.flips.iter().chain(self.flips.first()).map(|&flips| f64::from(flips));
        [&[f64::from(self.exponent)], &self.centre[..], &self.axes, &Vec::from_iter(flips)].concat()
    }

    pub(crate) fn from_numbers(schema: Schema, numbers: &[f64]) -> Option<Self> {
        let (&exponent, rest) = numbers.split_first()?;
        let (centre, mut axes) = rest.split_at_checked(schema.length())?;
        let flips = if axes.len() == centre.len() + 1 {
            &std::mem::take(&mut axes)[..centre.len()]
        } else {
            &[]
        };
        let flips = flips.iter().map(|&flips| flips as u8).collect();
        let sound = exponent.abs() <= Self::most_exponent(schema.metric()).into()
            && (axes.is_empty() || axes.len() == centre.len() * centre.len());
        let (centre, axes) = (centre.to_vec(), axes.to_vec());
        sound.then_some(Self {
            schema,
            centre,
            exponent: exponent as i32,
            axes,
            flips,
            basis_change: None,
        })
    }

    pub(crate) fn scale(&self) -> f64 {
        two_to(self.exponent)
    }

    pub(crate) fn points(&self, items: &Items, kernels: Kernels) -> Vec<f64> {
        let mut points = Vec::with_capacity(items.len() * items.length());
        append_points(&self.schema, items, kernels, &mut points);
        points
    }

    /// Centres and scales points, row after row.
    pub(crate) fn shift(&self, mut points: Vec<f64>) -> Vec<f64> {
        let scale = self.scale();
        for point in points.chunks_exact_mut(self.centre.len()) {
            for (coordinate, centre) in point.iter_mut().zip(&self.centre) {
                *coordinate = (*coordinate - centre) * scale;
            }
        }
        points
    }

    /// The coordinates of items, row after row.
    pub(crate) fn coordinates(&self, items: &Items, kernels: Kernels) -> Vec<f64> {
        self.rotate(self.shift(self.points(items, kernels)))
    }

    /// Projects points on the axes, row after row.
    pub(crate) fn rotate(&self, mut points: Vec<f64>) -> Vec<f64> {
        if !self.flips.is_empty() {
            points
                .chunks_exact_mut(self.flips.len())
                .for_each(|point| hadamard::rotate(point, &self.flips));
        }
        if let Some(basis_change) = &self.basis_change {
            basis_change.apply(&mut points);
        }
        if self.axes.is_empty() {
            return points;
        }
        let length = self.centre.len();
        let count = points.len() / length;
        let mut rotated = vec![0.0; points.len()];
        matmul(
            MatMut::from_column_major_slice_mut(&mut rotated, length, count),
            Accum::Replace,
            MatRef::from_column_major_slice(&self.axes, length, length),
            MatRef::from_column_major_slice(&points, length, count),
            1.0,
            Par::Seq,
        );
        rotated
    }
}
