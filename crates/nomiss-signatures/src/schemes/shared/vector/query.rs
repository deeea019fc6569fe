//! Turns a query into two reconstructions: bytes for the screen, and 16-bit codes for the survivors.
//!
//! Coordinate j of a reconstruction is `step / ratio[slice of j] · code[j]`. An item's coordinate
//! has the ratio as a factor, so it cancels, and their product is `gain · step · Σ code·code`.

use std::sync::OnceLock;

use nomiss_kernels::Kernels;
use nomiss_kernels::dot::{CODE_ZERO, Coding, FineSlice, Rule, SLICE};

use super::bounds::{DistanceForm, Reconstruction, Threshold};
use super::coarse::{Coarse, QueryPoint, Tails};
use super::energy::{Energies, energy};
use super::projected::ProjectedQueries;
use super::transform::{FLOOR, drift};
use crate::items::power::{largest, two_to};
use crate::{GpuRule, Limits};

/// The most that the magnitudes of a query's 16-bit codes add up to. An item's codes are within
/// ±127, so their dot product fits an i32.
const MAX_CODE_MASS: f64 = two_to(24);

/// How items are coded.
#[derive(Clone, Copy)]
pub(crate) struct CodeSteps<'a> {
    /// How many coordinates have codes.
    pub(crate) depth: usize,
    /// For each slice, its step relative to the coarsest.
    pub(crate) ratios: &'a [f64],
}

impl CodeSteps<'_> {
    /// Splits coordinates into those that have codes, and the rest.
    #[inline(always)]
    pub(crate) fn split(self, coordinates: &[f64]) -> (&[f64], &[f64]) {
        coordinates.split_at(self.depth.min(coordinates.len()))
    }
}

/// What goes with a query's 16-bit codes.
pub(crate) struct FineQuery {
    pub(crate) reconstruction: Reconstruction,
    /// What [`CODE_ZERO`] adds to the query's dot products, modulo 2³².
    pub(crate) offset: i32,
}

/// A batch of queries. The codes of each are padded with zeros to whole slices.
pub(crate) struct Prepared {
    pub(crate) forms: Vec<DistanceForm>,
    farthest: f64,
    pub(crate) coarse: Coarse,
    pub(crate) fine_codes: Vec<FineSlice>,
    pub(crate) fine: Vec<FineQuery>,
    depth: usize,
    ratios: Vec<f64>,
    tails: Tails,
    /// The byte codes for a GPU, which takes only one band.
    for_gpu: OnceLock<Coarse>,
}

impl Prepared {
    pub(crate) fn new(
        projected: &ProjectedQueries,
        steps: CodeSteps,
        tails: Tails,
        kernels: Kernels,
    ) -> Self {
        let points = query_points(projected.points(), projected.errors.iter().copied());
        let (slices, coding) = (steps.ratios.len(), kernels.coding());
        let (mut fine, mut fine_codes) =
            (Vec::new(), vec![FineSlice::default(); points.len() * slices]);
        let coarse = kernels.vectorised(
            #[inline(always)]
            || {
                for (&point, codes) in points.iter().zip(fine_codes.chunks_mut(slices)) {
                    fine.push(encode_finely(point, steps, codes));
                }
                Coarse::new(&points, steps, coding, Coarse::bands(&points, steps, coding), tails)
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
    fn screen(&self, coarse: &Coarse, query: usize, limit: f64) -> Option<Threshold> {
        let limit = if limit < self.farthest { limit } else { f64::INFINITY };
        self.forms[query].screen(&coarse.reconstructions[query], limit)
    }

    #[inline]
    pub(crate) fn rule(&self, query: usize, limits: &Limits) -> Rule {
        match self.screen(&self.coarse, query, limits.get(query)) {
            Some(Threshold { factors, least }) => {
                Rule { terms: factors.map(|term| term as f32), least: least as f32 }
            }
            None => Rule { terms: [0.0; 2], least: f32::MIN },
        }
    }

    pub(crate) fn rules(&self, limits: &Limits) -> Vec<Rule> {
        (0..self.len()).map(|query| self.rule(query, limits)).collect()
    }

    /// A GPU's codes are made from the fine reconstructions, with one coordinate for the norm of the rest.
    fn for_gpu(&self) -> &Coarse {
        self.for_gpu.get_or_init(|| {
            let (steps, mut all) =
                (CodeSteps { depth: self.depth, ratios: &self.ratios }, Vec::new());
            for (FineQuery { reconstruction, .. }, slices) in
                self.fine.iter().zip(self.fine_codes.chunks(self.ratios.len()))
            {
                let values = slices.iter().zip(steps.ratios).flat_map(|(slice, ratio)| {
                    slice.0.map(|code| reconstruction.step / ratio * f64::from(code))
                });
                all.extend(values.take(self.depth).chain([reconstruction.tail]));
            }
            let errors = self.fine.iter().map(|query| query.reconstruction.error);
            let points = query_points(all.chunks(self.depth + 1), errors);
            Coarse::new(&points, steps, Coding::Wide, vec![self.ratios.len()], self.tails)
        })
    }

    /// The rule for a GPU, whose sums leave out the query's step. So each term is divided by that.
    pub(crate) fn gpu_rule(&self, query: usize, limit: f64) -> GpuRule {
        let Reconstruction { step, tail, .. } = self.for_gpu().reconstructions[query];
        let [per_tail, per_error, per_norm_term, least] =
            match self.screen(self.for_gpu(), query, limit) {
                Some(Threshold { factors: [per_error, per_norm_term], least }) => {
                    [tail, per_error, per_norm_term, least].map(|it| (it / step) as f32)
                }
                None => [0.0, 0.0, 0.0, f32::MIN],
            };
        GpuRule::Dot { per_tail, per_error, per_norm_term, least }
    }

    /// Writes as many of a query's byte codes as fit.
    pub(crate) fn write_gpu_codes(&self, query: usize, words: &mut [u32]) {
        words
            .iter_mut()
            .zip(self.for_gpu().panel.quads(query))
            .for_each(|(word, quad)| *word = quad);
    }
}

fn query_points<'a>(
    points: impl Iterator<Item = &'a [f64]>,
    errors: impl Iterator<Item = f64>,
) -> Vec<QueryPoint<'a>> {
    points.zip(errors).map(|(coordinates, error)| QueryPoint { coordinates, error }).collect()
}

#[inline(always)]
fn encode_finely(
    QueryPoint { coordinates, error }: QueryPoint,
    steps: CodeSteps,
    into: &mut [FineSlice],
) -> FineQuery {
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
    let reconstruction = Reconstruction { step, energy: kept, error, tail: rest.sqrt() };
    FineQuery { reconstruction, offset }
}
