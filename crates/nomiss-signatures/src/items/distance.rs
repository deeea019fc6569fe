//! The true distance: f64, in one fixed order, from the originals.

use nomiss_kernels::Kernels;

use crate::items::power::{exponent_to_unit, largest, two_to};
use crate::{InputError, Items, Metric, Schema, Values};

/// A sum within this range did not overflow, and what underflowed in it is far below its rounding.
const SAFE: std::ops::Range<f64> = two_to(-900)..f64::INFINITY;
/// The largest rescaling. It lifts the smallest subnormal to 2⁻⁷⁴, whose square is still normal.
const MAX_SHIFT: i32 = 1000;

/// Measures true distances from one query.
pub struct DistanceComputer<'a> {
    metric: Metric,
    z_normalize: bool,
    kernels: Kernels,
    /// The query's point, if it is a vector.
    point: Vec<f64>,
    query: Items<'a>,
}

impl<'a> DistanceComputer<'a> {
    /// `query` is one item that conforms to `schema`.
    pub fn new(schema: &Schema, query: Items<'a>, kernels: Kernels) -> Self {
        let mut point = Vec::new();
        append_points(schema, &query, kernels, &mut point);
        Self { metric: schema.metric(), z_normalize: schema.z_normalize(), kernels, point, query }
    }

    /// The distance to one conforming item. It is infinite if an f64 cannot hold it, and never NaN.
    pub fn distance(&self, item: &Items) -> f64 {
        match item.values() {
            Values::F32(item) => self.to_vector(item),
            Values::F64(item) => self.to_vector(item),
            Values::Symbols(item) => {
                let pairs = item.iter().zip(self.query.as_bytes());
                pairs.map(|(x, q)| u32::from(x != q)).sum::<u32>().into()
            }
            Values::Blobs(_) => u8::from(item.as_bytes() != self.query.as_bytes()).into(),
            Values::Bits(item) => {
                let count = |combine: fn(u8, u8) -> u8| -> u32 {
                    let pairs = item.iter().zip(self.query.as_bytes());
                    pairs.map(|(&x, &q)| combine(x, q).count_ones()).sum()
                };
                match self.metric {
                    Metric::Tanimoto => tanimoto(count(|x, q| x ^ q), count(|x, q| x | q)),
                    _ => count(|x, q| x ^ q).into(),
                }
            }
        }
    }

    fn to_vector<T: Copy + Into<f64>>(&self, item: &[T]) -> f64 {
        if !self.z_normalize {
            return self.to_plain_vector(item);
        }
        let mut series: Vec<f64> = item.iter().map(|&value| value.into()).collect();
        z_normalize(&mut series, self.kernels);
        self.to_plain_vector(&series)
    }

    fn to_plain_vector<T: Copy + Into<f64>>(&self, item: &[T]) -> f64 {
        let (kernels, query) = (self.kernels, &self.point[..]);
        match self.metric {
            Metric::Cosine => {
                let unit = Direction::of(item, kernels);
                let squared = kernels.sum(item, query, |x, q| square(unit.apply(x.into()) - q));
                (0.5 * squared).min(self.metric.farthest())
            }
            // Subtracting from zero keeps −0 out of the answers.
            Metric::Dot => 0.0 - dot(item, query, kernels),
            _ => {
                let squared = kernels.sum(item, query, |x, q| square(x.into() - q));
                if SAFE.contains(&squared) {
                    return squared.sqrt();
                }
                let widest = largest(item.iter().zip(query).map(|(&x, q)| x.into() - q));
                let scale = two_to(exponent_to_unit(widest, MAX_SHIFT));
                kernels.sum(item, query, |x, q| square((x.into() - q) * scale)).sqrt() / scale
            }
        }
    }
}

pub(crate) fn square(value: f64) -> f64 {
    value * value
}

pub(crate) fn tanimoto(differing: u32, union: u32) -> f64 {
    f64::from(differing) / f64::from(union.max(1))
}

fn dot<T: Copy + Into<f64>>(item: &[T], query: &[f64], kernels: Kernels) -> f64 {
    let plain = kernels.sum(item, query, |x, q| x.into() * q);
    if plain.is_finite() {
        return plain;
    }
    // Products can overflow and yet cancel. Each factor is below 2¹⁰²⁴, so scaled down by 2⁵²⁴
    // they sum without overflow. What underflows is far below the rounding of the large products.
    let scale = two_to(-524);
    kernels.sum(item, query, |x, q| (x.into() * scale) * (q * scale)) / scale / scale
}

/// Turns the coordinates of one non-zero vector into those of its unit vector.
#[derive(Clone, Copy)]
struct Direction {
    scale: f64,
    scaled_norm: f64,
}

impl Direction {
    fn of<T: Copy + Into<f64>>(vector: &[T], kernels: Kernels) -> Self {
        let squared = |scale: f64| kernels.sum(vector, vector, |x, _| square(x.into() * scale));
        let plain = squared(1.0);
        if SAFE.contains(&plain) {
            return Self { scale: 1.0, scaled_norm: plain.sqrt() };
        }
        let scale = two_to(exponent_to_unit(largest(vector.iter().map(|&x| x.into())), MAX_SHIFT));
        Self { scale, scaled_norm: squared(scale).sqrt() }
    }

    /// A division, since multiplying by a reciprocal would put (49, 0) beside (1, 0), not on it.
    #[inline(always)]
    fn apply(self, coordinate: f64) -> f64 {
        coordinate * self.scale / self.scaled_norm
    }
}

/// Moves a series to a mean of 0, and scales it to a mean square of 1, or makes a constant one zeros.
///
/// The scale keeps every sum in range. Taking off the first value is exact for values near it, so a
/// series far from 0 keeps its shape, and only a constant one ends with no spread.
fn z_normalize(series: &mut [f64], kernels: Kernels) {
    let scale = two_to(exponent_to_unit(largest(series.iter().copied()), MAX_SHIFT));
    let (first, length) = (series[0] * scale, series.len() as f64);
    series.iter_mut().for_each(|value| *value = *value * scale - first);
    let mean = kernels.sum(series, series, |value, _| value) / length;
    let spread = (kernels.sum(series, series, |value, _| square(value - mean)) / length).sqrt();
    if spread > 0.0 {
        series.iter_mut().for_each(|value| *value = (*value - mean) / spread);
    }
}

/// Appends the *points* of vectors: the f64 numbers that their true distances are computed from.
/// They are z-normalized, and for `cosine` unit vectors, with the very rounding of
/// [`DistanceComputer`].
pub(crate) fn append_points(
    schema: &Schema,
    items: &Items,
    kernels: Kernels,
    points: &mut Vec<f64>,
) {
    let start = points.len();
    match items.values() {
        Values::F32(values) => points.extend(values.iter().map(|&value| f64::from(value))),
        Values::F64(values) => points.extend_from_slice(values),
        _ => {}
    }
    if schema.z_normalize() {
        points[start..].chunks_exact_mut(items.length()).for_each(|it| z_normalize(it, kernels));
    }
    if schema.metric() == Metric::Cosine {
        for point in points[start..].chunks_exact_mut(items.length()) {
            let unit = Direction::of(point, kernels);
            point.iter_mut().for_each(|coordinate| *coordinate = unit.apply(*coordinate));
        }
    }
}

/// The radius that holds every item whose similarity is at least `similarity`.
pub fn radius_for_similarity(schema: &Schema, similarity: f64) -> Result<f64, InputError> {
    let metric = schema.metric();
    let within = |least: f64| match (least..=1.0).contains(&similarity) {
        true => Ok(()),
        false => Err(InputError::Option(format!(
            "a {metric} similarity lies between {least} and 1, so the minimum cannot be {similarity}"
        ))),
    };
    match metric {
        Metric::Dot => Ok(0.0 - similarity),
        // With ε = 2⁻⁵², each coordinate of a unit vector is off by at most (d/64 + 3)·ε of itself,
        // and the last sum by (d/32 + 4)·ε. A distance of up to 2 is then off by under (d/8 + 20)·ε.
        // Allowing for that lets a cosine of exactly 0.8 pass 0.8.
        Metric::Cosine => within(-1.0)
            .map(|()| 1.0 - similarity + (schema.length() as f64 / 8.0 + 24.0) * f64::EPSILON),
        // 1 − 0.8 rounds below 1/5. So take the farthest distance that a passing fraction has.
        // Fractions of up to 2²⁰ lie 2⁻⁴⁰ apart, so no failing one rounds onto it.
        Metric::Tanimoto => within(0.0).map(|()| {
            let farthest = |union: u32| {
                let guess = (similarity * f64::from(union)) as u32;
                let passes = |&shared: &u32| f64::from(shared) / f64::from(union) >= similarity;
                tanimoto(union - (guess..union).find(passes).unwrap_or(union), union)
            };
            (1..=schema.length() as u32).map(farthest).fold(0.0, f64::max)
        }),
        Metric::L2 | Metric::Hamming | Metric::Exact => Err(InputError::Option(format!(
            "a minimum similarity is for cosine, dot and tanimoto; give a radius for {metric}"
        ))),
    }
}
