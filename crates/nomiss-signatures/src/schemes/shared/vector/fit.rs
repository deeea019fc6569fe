//! Centres and scales a transform to suit a sample. A poor fit costs speed, never a match.

use nomiss_kernels::Kernels;

use super::hadamard;
use super::transform::Transform;
use crate::items::power::{exponent_to_unit, largest};
use crate::{Items, Schema};

/// A sampled item this many times farther out than most is left out of the fit.
const OUTLIER: f64 = 16.0;

/// How far some points are from the centre, by their largest coordinate.
struct Spreads {
    each: Vec<f64>,
    typical: f64,
}

/// A transform without axes, and the sample that it was fitted to.
pub(crate) struct Centred {
    pub(crate) transform: Transform,
    /// The sample's points after the transform, less the outliers.
    pub(crate) points: Vec<f64>,
}

impl Transform {
    /// How many items suffice to learn only a scale and a centre.
    pub(crate) fn rows_to_scale(schema: &Schema) -> usize {
        ((4 << 20) / schema.length()).min(1 << 10)
    }

    /// A transform whose rotation spreads any item evenly over the coordinates.
    pub(crate) fn with_hadamard(schema: Schema, sample: &Items) -> Self {
        let mut random = fastrand::Rng::with_seed(1);
        let flips = (0..schema.length()).map(|_| random.u8(..1 << hadamard::PASSES)).collect();
        Self { flips, ..Self::centred(schema, sample) }
    }

    /// A transform that only centres and scales.
    pub(crate) fn centred(schema: Schema, sample: &Items) -> Self {
        centre_and_scale(schema, sample).transform
    }

    /// A transform that only scales.
    pub(crate) fn scaled(schema: Schema, sample: &Items) -> Self {
        let mut transform = Self::plain(schema);
        transform.fit_scale(&transform.points(sample, Kernels::default()));
        transform
    }

    fn plain(schema: Schema) -> Self {
        let centre = vec![0.0; schema.length()];
        Self {
            schema,
            centre,
            exponent: 0,
            axes: Vec::new(),
            flips: Vec::new(),
            basis_change: None,
        }
    }

    /// Sets the scale by the distance of a typical point from the centre.
    fn fit_scale(&mut self, points: &[f64]) -> Spreads {
        let spread = |point: &[f64]| largest(point.iter().zip(&self.centre).map(|(y, c)| y - c));
        let spreads: Vec<f64> = points.chunks_exact(self.centre.len()).map(spread).collect();
        let measured: Vec<f64> =
            spreads.iter().copied().filter(|spread| spread.is_normal()).collect();
        let typical = if measured.is_empty() { 1.0 } else { quantile(measured, 0.9) };
        self.exponent = exponent_to_unit(typical, Self::most_exponent(self.schema.metric()));
        Spreads { each: spreads, typical }
    }
}

/// Fits a centre and a scale.
pub(crate) fn centre_and_scale(schema: Schema, sample: &Items) -> Centred {
    let length = schema.length();
    let mut transform = Transform::plain(schema);
    let mut points = transform.points(sample, Kernels::default());
    if points.is_empty() {
        return Centred { transform, points };
    }

    // Medians and quantiles first, since one huge item would drag a mean anywhere.
    let stride = length * sample.len().div_ceil(255);
    for (column, centre) in transform.centre.iter_mut().enumerate() {
        *centre = quantile(points[column..].iter().step_by(stride).copied().collect(), 0.5);
    }
    let Spreads { each: spreads, typical } = transform.fit_scale(&points);

    let mut kept = 0;
    for (row, spread) in spreads.iter().enumerate() {
        if spread / OUTLIER <= typical {
            points.copy_within(row * length..(row + 1) * length, kept * length);
            kept += 1;
        }
    }
    points.truncate(kept * length);
    let mut points = transform.shift(points);
    let mut mean = vec![0.0; length];
    for point in points.chunks_exact(length) {
        mean.iter_mut().zip(point).for_each(|(mean, value)| *mean += value / kept as f64);
    }
    for point in points.chunks_exact_mut(length) {
        point.iter_mut().zip(&mean).for_each(|(value, mean)| *value -= mean);
    }
    let scale = transform.scale();
    for (centre, mean) in transform.centre.iter_mut().zip(mean) {
        *centre = (*centre + mean / scale).clamp(f64::MIN, f64::MAX);
    }
    Centred { transform, points }
}

pub(crate) fn quantile(mut values: Vec<f64>, share: f64) -> f64 {
    let rank = ((values.len() - 1) as f64 * share) as usize;
    *values.select_nth_unstable_by(rank, f64::total_cmp).1
}

/// The standard deviation of a coordinate of the points that distances are measured between.
pub fn spread(schema: &Schema, items: &Items) -> f64 {
    let points = Transform::plain(*schema).points(items, Kernels::default());
    let mut mean = vec![0.0; schema.length()];
    for point in points.chunks_exact(schema.length()) {
        mean.iter_mut().zip(point).for_each(|(mean, value)| *mean += value / items.len() as f64);
    }
    let squares =
        points.iter().zip(mean.iter().cycle()).map(|(value, mean)| (value - mean).powi(2));
    (squares.sum::<f64>() / points.len() as f64).sqrt()
}
