//! The first centres, by greedy k-means++ on a sample.
//!
//! An item weighs the squared distance from its point to the nearest centre so far. The midpoint of
//! the bounds would not do here: it leaves an item far from its own copy, which could be drawn again.

use fastrand::Rng;
use rayon::prelude::*;

use super::Clustering;
use super::points::{DecodedPoints, Points, squared_distance};
use crate::{Cancel, Error};

/// A sample has this many numbers, or more if k needs that.
const SAMPLE_NUMBERS: usize = 1 << 23;
const MAX_SAMPLED: usize = 1 << 16;
const MIN_FOR_EACH_CENTRE: usize = 2;

pub(super) fn k_means_plus_plus(points: &Points, options: &Clustering) -> Result<Vec<f64>, Error> {
    let (mut random, dimensions) = (Rng::with_seed(options.seed), points.dimensions);
    let size = (SAMPLE_NUMBERS / dimensions).min(MAX_SAMPLED).max(MIN_FOR_EACH_CENTRE * options.k);
    let DecodedPoints { coordinates, errors } =
        points.decode(&random.choose_multiple(0..points.places.len(), size));
    let known = coordinates.chunks(dimensions).zip(errors).filter(|(_, error)| error.is_finite());
    let sample: Vec<&[f64]> = known.map(|(point, _)| point).collect();
    if sample.is_empty() {
        return Ok(vec![0.0; options.k * dimensions]);
    }

    let (mut centres, mut weights) = (Vec::new(), vec![f64::INFINITY; sample.len()]);
    let mut tries = vec![random.usize(..sample.len())];
    for _ in 0..options.k {
        Cancel::check(options.cancel.as_ref())?;
        let after: Vec<f64> = (sample.par_iter().zip(&weights).with_min_len(256))
            .flat_map_iter(|(point, weight)| {
                tries.iter().map(|&centre| squared_distance(point, sample[centre]).min(*weight))
            })
            .collect();
        let column = |place: usize| after[place..].iter().step_by(tries.len()).copied();
        let totals = (0..tries.len()).map(|place| (place, column(place).sum::<f64>()));
        let (best, total) = totals.min_by(|a, b| a.1.total_cmp(&b.1)).expect("there is a try");
        centres.extend_from_slice(sample[tries[best]]);
        weights = column(best).collect();
        tries = (0..2 + (options.k as f64).ln() as usize)
            .map(|_| draw(&weights, random.f64() * total))
            .collect();
    }
    Ok(centres)
}

/// The place at which the weights add up to more than `mark`.
fn draw(weights: &[f64], mut mark: f64) -> usize {
    let passes = |weight: &f64| {
        mark -= weight;
        mark < 0.0
    };
    weights.iter().position(passes).unwrap_or(0)
}
