//! The queries' reconstructions in bytes, for the screen.
//!
//! Bytes are too coarse for one step to suit strong and weak slices alike. So the slices are cut
//! into *bands*, and a query has a step for each.

use nomiss_kernels::dot::{Coding, Panel, SLICE};

use super::bounds::Reconstruction;
use super::energy::{Energies, energy};
use super::query::CodeSteps;
use super::stages::stops;
use super::transform::{FLOOR, drift};
use crate::items::power::{largest, two_to};

/// The most that the steps which would suit the parts of a band may differ by.
const BAND_RATIO: f64 = 1.5;
const SAMPLE_QUERIES: usize = 32;

/// A query after the transform.
#[derive(Clone, Copy)]
pub(crate) struct QueryPoint<'a> {
    pub(crate) coordinates: &'a [f64],
    /// How far the query may be from its coordinates, besides their [`drift`].
    pub(crate) error: f64,
}

/// What a row's tail is multiplied by.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Tails {
    /// The norm of the query's reconstruction past the same depth.
    Past,
    /// The norm of all of it.
    Whole,
}

/// A batch of queries as byte codes.
pub(crate) struct Coarse {
    pub(crate) panel: Panel,
    /// The depth in slices at which each band ends.
    pub(crate) bands: Vec<usize>,
    /// Each query's reconstruction, with the step and the tail of its last slice.
    pub(crate) reconstructions: Vec<Reconstruction>,
}

impl Coarse {
    /// Bands that suit a few of the points. Each ends at a stop.
    #[inline(always)]
    pub(crate) fn bands(points: &[QueryPoint], steps: CodeSteps, coding: Coding) -> Vec<usize> {
        let (slices, mut needed) = (steps.ratios.len(), Vec::new());
        let mut usual = vec![0.0; slices];
        for QueryPoint { coordinates, .. } in points.iter().take(SAMPLE_QUERIES) {
            least_steps(coordinates, steps, coding, &mut needed);
            let top = largest(needed.iter().copied());
            usual.iter_mut().zip(&needed).for_each(|(usual, step)| *usual += step / top);
        }
        let (mut bands, mut from, mut range) = (Vec::new(), 0, (f64::INFINITY, 0.0_f64));
        for stop in stops(slices) {
            let step = largest(usual[from..stop].iter().copied());
            range = (range.0.min(step), range.1.max(step));
            if range.1 > BAND_RATIO * range.0 {
                bands.push(from);
                range = (step, step);
            }
            from = stop;
        }
        bands.push(slices);
        bands
    }

    #[inline(always)]
    pub(crate) fn new(
        points: &[QueryPoint],
        steps: CodeSteps,
        coding: Coding,
        bands: Vec<usize>,
        tails: Tails,
    ) -> Self {
        let slices = steps.ratios.len();
        let (mut panel, mut reconstructions) =
            (Panel::new(coding, points.len(), slices), Vec::new());
        let (mut sizes, mut coded) = (Vec::new(), vec![([0; SLICE], 0.0); slices]);
        for &QueryPoint { coordinates, error } in points {
            least_steps(coordinates, steps, coding, &mut sizes);
            let mut from = 0;
            for &end in &bands {
                // The kernel takes an f32, and the margin keeps that from rounding too far down.
                let step = (largest(sizes[from..end].iter().copied()) * (1.0 + two_to(-20))) as f32;
                sizes[from..end].fill(step.into());
                from = end;
            }
            let (head, rest) = steps.split(coordinates);
            let mut energies = Energies { kept: energy(rest), lost: 0.0 };
            for (place, slice) in head.chunks(SLICE).enumerate().rev() {
                coded[place] = ([0; SLICE], energies.kept.sqrt());
                let step = sizes[place] / steps.ratios[place];
                energies.quantise(slice, step, &mut coded[place].0, |code| code as i8);
            }
            let Energies { kept, lost } = energies;
            let tail = |past: f64| if tails == Tails::Whole { kept.sqrt() } else { past };
            for (&(codes, past), &step) in coded.iter().zip(&sizes) {
                panel.push(codes, step as f32, tail(past) as f32);
            }
            reconstructions.push(Reconstruction {
                step: sizes[slices - 1],
                energy: kept,
                error: lost.sqrt() + drift(kept.sqrt() + lost.sqrt()) + error,
                tail: tail(coded[slices - 1].1),
            });
        }
        Self { panel, bands, reconstructions }
    }
}

/// Replaces `into` with the least step for each slice.
#[inline(always)]
fn least_steps(coordinates: &[f64], steps: CodeSteps, coding: Coding, into: &mut Vec<f64>) {
    let (whole, rest) = steps.split(coordinates).0.as_chunks::<SLICE>();
    let mut last = [0.0; SLICE];
    last[..rest.len()].copy_from_slice(rest);
    into.clear();
    for (place, ratio) in steps.ratios.iter().enumerate() {
        into.push((coding.least_step(whole.get(place).unwrap_or(&last)) * ratio).max(FLOOR));
    }
}
