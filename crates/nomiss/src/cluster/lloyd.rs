//! Lloyd's steps: each item joins its nearest centre, and each centre moves to its items' mean.
//!
//! Let s be the distance from an item's point to a centre, and e the point's error. Bounds of s ± e
//! have their middle at the nearest centre too. The tighter ones of `spectral` have theirs from s to
//! √(s² + e²), so only the centres that near to the least s are bounded in full.

use itertools::Itertools;
use nomiss_signatures::Midpoints;
use rayon::prelude::*;

use super::Clustering;
use super::points::{DecodedPoints, Points, squared_distance};
use crate::{Cancel, Error};

/// The most numbers in a block's points, or in their products with the centres.
const BLOCK_NUMBERS: usize = 1 << 17;
/// A squared distance that comes from products is off by less than this share of the squared norms.
const ROUNDING: f64 = 1e-9;

/// Where Lloyd's steps ended.
pub(super) struct LastStep {
    pub(super) labels: Vec<usize>,
    pub(super) steps: usize,
    pub(super) converged: bool,
}

/// The centre that an item joins.
#[derive(Clone, Copy, Default)]
struct Assignment {
    centre: usize,
    /// The squared distance from the item's point to the centre. It is 0 if the item has no point,
    /// or lies on the centre but for the rounding of a mean.
    squared: f64,
}

pub(super) fn run(
    points: &Points,
    mut centres: Vec<f64>,
    options: &Clustering,
    mut progress: impl FnMut(u64),
) -> Result<LastStep, Error> {
    let mut outcome =
        LastStep { labels: vec![usize::MAX; points.places.len()], steps: 0, converged: false };
    loop {
        let choices = assign(points, &centres, options)?;
        let moved =
            choices.iter().zip(&outcome.labels).filter(|(new, old)| new.centre != **old).count();
        let labels = choices.iter().map(|choice| choice.centre).collect();
        outcome = LastStep {
            labels,
            steps: outcome.steps + 1,
            converged: moved <= choices.len() / 10_000,
        };
        progress(outcome.steps as u64);
        if outcome.converged || outcome.steps == options.max_steps {
            return Ok(outcome);
        }
        update(points, &choices, &mut centres);
    }
}

fn assign(
    points: &Points,
    centres: &[f64],
    options: &Clustering,
) -> Result<Vec<Assignment>, Error> {
    let (dimensions, count) = (points.dimensions, points.places.len());
    let (squared_norms, midpoints) =
        (points.squared_norms(centres), points.reconstructor.midpoints(centres));
    let block = (BLOCK_NUMBERS / dimensions.max(options.k)).clamp(8, 512);
    let blocks = (0..count).into_par_iter().step_by(block).map(|first| {
        Cancel::check(options.cancel.as_ref())?;
        let numbers: Vec<_> = (first..count.min(first + block)).collect();
        let DecodedPoints { coordinates, errors } = points.decode(&numbers);
        let (own, products) =
            (points.squared_norms(&coordinates), points.products(&coordinates, centres));
        let choose = |at: usize| {
            let (point, error) = (&coordinates[at * dimensions..][..dimensions], errors[at]);
            let midpoints = midpoints.as_deref().filter(|_| error.is_finite());
            // Each squared distance, less the point's energy, with the rounding on one side of it.
            let scores = |side: f64| {
                let both = squared_norms.iter().zip(&products[at * options.k..]);
                both.map(move |(energy, product)| energy * (1.0 + side * ROUNDING) - 2.0 * product)
            };
            let window =
                2.0 * ROUNDING * own[at] + if midpoints.is_some() { error * error } else { 0.0 };
            let most = scores(1.0).fold(f64::INFINITY, f64::min) + window;
            let rivals: Vec<_> = scores(-1.0).positions(|score| score <= most).collect();
            let best = nearest_rival(points, numbers[at], point, centres, &rivals, midpoints);
            let is_off = error.is_finite() && best.squared > ROUNDING * ROUNDING * own[at];
            if is_off { best } else { Assignment { squared: 0.0, ..best } }
        };
        Ok((0..numbers.len()).map(choose).collect::<Vec<_>>())
    });
    Ok(blocks.collect::<Result<Vec<_>, Error>>()?.concat())
}

/// Measures each rival on its own, so that equal items always choose alike.
fn nearest_rival(
    points: &Points,
    number: usize,
    point: &[f64],
    centres: &[f64],
    rivals: &[usize],
    midpoints: Option<&Midpoints>,
) -> Assignment {
    let choice = |centre: usize| Assignment {
        centre,
        squared: squared_distance(point, &centres[centre * point.len()..][..point.len()]),
    };
    let best = match midpoints.filter(|_| rivals.len() > 1) {
        Some(midpoints) => {
            let (signatures, row) = points.row(number);
            midpoints(signatures, row, rivals)
                .into_iter()
                .position_min_by(f64::total_cmp)
                .map(|at| choice(rivals[at]))
        }
        None => rivals
            .iter()
            .map(|&centre| choice(centre))
            .min_by(|a, b| a.squared.total_cmp(&b.squared)),
    };
    best.unwrap_or_default()
}

/// A centre without items moves to one of the points that are farthest from theirs, if any is off it.
fn update(points: &Points, choices: &[Assignment], centres: &mut [f64]) {
    let mut members = vec![Vec::new(); centres.len() / points.dimensions];
    choices.iter().enumerate().for_each(|(number, choice)| members[choice.centre].push(number));
    let empty = members.iter().filter(|members| members.is_empty()).count();
    let farthest = (0..choices.len())
        .filter(|&number| choices[number].squared > 0.0)
        .k_largest_by(empty, |&a, &b| choices[a].squared.total_cmp(&choices[b].squared));
    members
        .iter_mut()
        .filter(|members| members.is_empty())
        .zip(farthest)
        .for_each(|(members, far)| members.push(far));

    centres.par_chunks_mut(points.dimensions).zip(members).for_each(|(centre, members)| {
        let (mut sum, mut count) = (vec![0.0; centre.len()], 0.0);
        for numbers in members.chunks((BLOCK_NUMBERS / centre.len()).clamp(1, 64)) {
            let DecodedPoints { coordinates, errors } = points.decode(numbers);
            for (point, _) in
                coordinates.chunks(centre.len()).zip(errors).filter(|(_, error)| error.is_finite())
            {
                sum.iter_mut().zip(point).for_each(|(sum, value)| *sum += value);
                count += 1.0;
            }
        }
        if count > 0.0 {
            centre.iter_mut().zip(sum).for_each(|(centre, sum)| *centre = sum / count);
        }
    });
}
