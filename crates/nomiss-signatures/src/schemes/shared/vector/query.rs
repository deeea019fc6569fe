//! Turns a query into two reconstructions: bytes for the screen, and 16-bit codes for the survivors.
//!
//! Coordinate j of a reconstruction is `step / ratio[slice of j] · code[j]`. An item's coordinate
//! has the ratio as a factor, so it cancels, and their product is `gain · step · Σ code·code`.

use std::sync::OnceLock;

use nomiss_kernels::Kernels;
use nomiss_kernels::dot::{CODE_ZERO, Coding, FineSlice, Rule, SLICE};

use super::bounds::{Form, Reconstruction};
use super::coarse::{Coarse, Point, Tails};
use super::energy::{Energies, energy};
use super::projected::ProjectedQueries;
use super::transform::{FLOOR, drift};
use crate::Limits;
use crate::items::power::{largest, two_to};

/// The most that the magnitudes of a query's 16-bit codes add up to. An item's codes are within
/// ±127, so their dot product fits an i32.
const MAX_CODE_MASS: f64 = two_to(24);

/// How items are coded.
#[derive(Clone, Copy)]
pub(crate) struct Steps<'a> {
    /// How many coordinates have codes.
    pub(crate) depth: usize,
    /// For each slice, its step relative to the coarsest.
    pub(crate) ratios: &'a [f64],
}

impl Steps<'_> {
    /// Splits coordinates into those that have codes, and the rest.
    #[inline(always)]
    pub(crate) fn split(self, coordinates: &[f64]) -> (&[f64], &[f64]) {
        coordinates.split_at(self.depth.min(coordinates.len()))
    }
}

/// A batch of queries. The codes of each are padded with zeros to whole slices.
pub(crate) struct Prepared {
    pub(crate) forms: Vec<Form>,
    farthest: f64,
    pub(crate) coarse: Coarse,
    pub(crate) fine_codes: Vec<FineSlice>,
    /// Each with what [`CODE_ZERO`] adds to its dot product, modulo 2³².
    pub(crate) fine: Vec<(Reconstruction, i32)>,
    depth: usize,
    ratios: Vec<f64>,
    tails: Tails,
    /// A GPU takes one band.
    for_gpu: OnceLock<Coarse>,
}

impl Prepared {
    pub(crate) fn new(
        projected: &ProjectedQueries,
        steps: Steps,
        tails: Tails,
        kernels: Kernels,
    ) -> Self {
        let points: Vec<Point> = projected.points().zip(projected.errors.iter().copied()).collect();
        let (slices, coding) = (steps.ratios.len(), kernels.coding());
        let (mut fine, mut fine_codes) =
            (Vec::new(), vec![FineSlice::default(); points.len() * slices]);
        let coarse = kernels.vectorised(
            #[inline(always)]
            || {
                for (&point, codes) in points.iter().zip(fine_codes.chunks_mut(slices)) {
                    fine.push(encode_finely(point, steps, codes));
                }
                Coarse::new(&points, steps, (coding, Coarse::bands(&points, steps, coding)), tails)
            },
        );
        Self {
            forms: projected.forms.clone(),
            farthest: projected.farthest,
            coarse,
            fine_codes,
            fine,
            depth: steps.depth,
            ratios: steps.ratios.to_vec(),
            tails,
            for_gpu: OnceLock::new(),
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.forms.len()
    }

    #[inline]
    fn screen(&self, coarse: &Coarse, query: usize, limit: f64) -> Option<([f64; 2], f64)> {
        let limit = if limit < self.farthest { limit } else { f64::INFINITY };
        self.forms[query].screen(&coarse.reconstructions[query], limit)
    }

    #[inline]
    pub(crate) fn rule(&self, query: usize, limits: &Limits) -> Rule {
        match self.screen(&self.coarse, query, limits.get(query)) {
            Some((terms, least)) => {
                Rule { terms: terms.map(|term| term as f32), least: least as f32 }
            }
            None => Rule { terms: [0.0; 2], least: f32::MIN },
        }
    }

    pub(crate) fn rules(&self, limits: &Limits) -> Vec<Rule> {
        (0..self.len()).map(|query| self.rule(query, limits)).collect()
    }

    /// Made from the fine reconstructions, with one coordinate for the norm of the rest.
    fn for_gpu(&self) -> &Coarse {
        self.for_gpu.get_or_init(|| {
            let (steps, mut all) = (Steps { depth: self.depth, ratios: &self.ratios }, Vec::new());
            for ((reconstruction, _), slices) in
                self.fine.iter().zip(self.fine_codes.chunks(self.ratios.len()))
            {
                let values = slices.iter().zip(steps.ratios).flat_map(|(slice, ratio)| {
                    slice.0.map(|code| reconstruction.step / ratio * f64::from(code))
                });
                all.extend(values.take(self.depth).chain([reconstruction.tail]));
            }
            let errors = self.fine.iter().map(|(reconstruction, _)| reconstruction.error);
            let points: Vec<Point> = all.chunks(self.depth + 1).zip(errors).collect();
            Coarse::new(&points, steps, (Coding::Wide, vec![self.ratios.len()]), self.tails)
        })
    }

    /// As [`Screen::rule`](crate::Screen::rule) returns it: divided by the step.
    pub(crate) fn gpu_rule(&self, query: usize, limit: f64) -> [f32; 4] {
        let Reconstruction { step, tail, .. } = self.for_gpu().reconstructions[query];
        match self.screen(self.for_gpu(), query, limit) {
            Some(([second, third], least)) => {
                [tail, second, third, least].map(|it| (it / step) as f32)
            }
            None => [0.0, 0.0, 0.0, f32::MIN],
        }
    }

    /// As many of a query's byte codes as fit.
    pub(crate) fn write_gpu_codes(&self, query: usize, words: &mut [u32]) {
        words
            .iter_mut()
            .zip(self.for_gpu().panel.quads(query))
            .for_each(|(word, quad)| *word = quad);
    }
}

#[inline(always)]
fn encode_finely(
    (coordinates, error): Point,
    steps: Steps,
    into: &mut [FineSlice],
) -> (Reconstruction, i32) {
    let (coded, rest) = steps.split(coordinates);
    let (mut top, mut mass) = (0.0, 0.0);
    for (slice, ratio) in coded.chunks(SLICE).zip(steps.ratios) {
        top = largest([top, largest(slice.iter().copied()) * ratio]);
        // Cauchy–Schwarz bounds the sum of magnitudes.
        mass += (energy(slice) * slice.len() as f64).sqrt() * ratio;
    }
    // Rounding adds up to a half to each code.
    let room = MAX_CODE_MASS - coded.len() as f64;
    let step = largest([top / f64::from(i16::MAX), mass / room, FLOOR]);

    let (rest, mut offset) = (energy(rest), 0_i32);
    let mut energies = Energies { kept: rest, lost: 0.0 };
    for ((slice, ratio), FineSlice(codes)) in coded.chunks(SLICE).zip(steps.ratios).zip(into) {
        energies.quantise(slice, step / ratio, codes, |code| code as i16);
        offset = offset.wrapping_add(CODE_ZERO * codes.iter().map(|&c| i32::from(c)).sum::<i32>());
    }
    let Energies { kept, lost } = energies;
    let error = lost.sqrt() + drift(kept.sqrt() + lost.sqrt()) + error;
    (Reconstruction { step, energy: kept, error, tail: rest.sqrt() }, offset)
}
