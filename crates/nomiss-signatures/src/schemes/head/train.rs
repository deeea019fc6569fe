//! Fits the transform and the slices' steps to a sample. A poor fit costs speed, never a match.

use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, MatRef, Par, Side};
use nomiss_kernels::dot::{QUAD, SLICE};
use rayon::prelude::*;

use super::{BlockShape, Head};
use crate::items::power::largest;
use crate::schemes::shared::vector::energy::energy;
use crate::schemes::shared::vector::fit::{Centred, centre_and_scale};
use crate::schemes::shared::vector::transform::{MAX_ROTATED, MAX_SKEW, Transform};
use crate::{Items, Metric, Schema};

const SAMPLE_NUMBERS: usize = 12 << 20;

impl Head {
    pub(crate) fn sample_rows(schema: &Schema) -> usize {
        (SAMPLE_NUMBERS / schema.length()).min(1 << 14)
    }

    pub(crate) fn train(schema: Schema, most_bits: Option<usize>, sample: &Items) -> Self {
        let length = schema.length();
        let fits = |&depth: &usize| {
            most_bits.is_none_or(|bits| 8 * BlockShape::new(depth).row_bytes() <= bits)
        };
        let depths = (QUAD..=length.next_multiple_of(QUAD)).step_by(QUAD);
        let depth = depths.take_while(fits).last().unwrap_or(QUAD);
        let coded = depth.min(length);

        let Centred { mut transform, points } = centre_and_scale(schema, sample);
        let count = points.len() / length;
        let worth_rotating = length <= MAX_ROTATED && count >= 2 * length;
        if worth_rotating && let Some(axes) = principal_axes(&transform, &points, coded) {
            transform.axes = axes;
        }
        let spaced = points.chunks_exact(length).step_by(count.div_ceil(1024).max(1));
        let coordinates = transform.rotate(spaced.flatten().copied().collect());
        Self {
            ratios: ratios(&coordinates, length, coded),
            transform,
            depth,
            shape: BlockShape::new(depth),
        }
    }
}

/// The principal axes, strongest first, and mixed at random within each slice of the first `coded`
/// so that one step suits a whole slice.
fn principal_axes(transform: &Transform, points: &[f64], coded: usize) -> Option<Vec<f64>> {
    let length = transform.centre.len();
    // Fixed shares, added in order, make the same index at any thread count.
    let shares = points.par_chunks((points.len() / length).div_ceil(4) * length).map(|points| {
        let columns = MatRef::from_column_major_slice(points, length, points.len() / length);
        product(columns, columns.transpose())
    });
    let mut moments = shares.collect::<Vec<_>>().into_iter().reduce(|sum, share| sum + share)?;
    if transform.schema.metric() == Metric::Dot {
        // Queries are not centred under `dot`, so they are strong along the centre.
        let centre: Vec<f64> =
            transform.centre.iter().map(|value| value * transform.scale()).collect();
        let weight = (energy(points) / energy(&centre)).min((points.len() / length) as f64);
        if energy(&centre).is_normal() {
            moments += Mat::from_fn(length, length, |i, j| centre[i] * weight * centre[j]);
        }
    }
    if !moments.is_all_finite() {
        return None;
    }

    let eigen = moments.self_adjoint_eigen(Side::Lower).ok()?;
    let mut axes = eigen.U().reverse_cols().transpose().to_owned();
    let mut random = fastrand::Rng::with_seed(1);
    for first in (0..coded).step_by(SLICE) {
        let width = (coded - first).min(SLICE);
        let mixer = Mat::from_fn(width, width, |_, _| random.f64() - 0.5).qr().compute_Q();
        let mixed = product(mixer.as_ref(), axes.subrows(first, width));
        axes.subrows_mut(first, width).copy_from(mixed);
    }
    let skew = product(axes.transpose(), axes.as_ref()) - Mat::<f64>::identity(length, length);
    (skew.is_all_finite() && skew.norm_l2() <= MAX_SKEW)
        .then(|| axes.col_iter().flat_map(|column| column.iter().copied()).collect())
}

fn product(left: MatRef<f64>, right: MatRef<f64>) -> Mat<f64> {
    let mut product = Mat::zeros(left.nrows(), right.ncols());
    matmul(&mut product, Accum::Replace, left, right, 1.0, Par::Seq);
    product
}

/// CodeSteps in proportion to each slice's spread would suit items best. But one integer sum runs over
/// all slices, so a query's step there is the inverse of the item's. The square root of the spread
/// shares the error between the two.
fn ratios(coordinates: &[f64], length: usize, coded: usize) -> Vec<f64> {
    let mut variances = vec![0.0; coded.div_ceil(SLICE)];
    for point in coordinates.chunks_exact(length) {
        for (variance, slice) in variances.iter_mut().zip(point[..coded].chunks(SLICE)) {
            *variance += energy(slice) / slice.len() as f64;
        }
    }
    let top = largest(variances.iter().copied());
    let ratio = |variance: &f64| (variance / top).sqrt().sqrt().clamp(Head::MIN_RATIO, 1.0);
    variances.iter().map(|variance| if top.is_normal() { ratio(variance) } else { 1.0 }).collect()
}
