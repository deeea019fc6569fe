//! Turns a query into two stand-ins: bytes for the screen, and 16-bit codes for the survivors.
//!
//! Coordinate j of a stand-in is `step / ratio[slice of j] · code[j]`. An item's coordinate has the
//! ratio as a factor, so it cancels, and their product is `gain · step · Σ code·code`.

use nomiss_kernels::Kernels;
use nomiss_kernels::dot::{CODE_ZERO, FineSlice, PANEL_QUERIES, Panel, PanelTerms, SLICE, TERMS};

use super::bounds::{Form, StandIn};
use super::energy::{Energies, energy};
use super::frame::{FLOOR, drift};
use super::placed::Placed;
use crate::Limits;
use crate::power::{largest, two_to};

/// The most that the magnitudes of a query's 16-bit codes add up to. An item's codes are within
/// ±127, so their dot product fits an i32.
const MOST_CODE_MASS: f64 = two_to(24);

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
    pub(super) fn split(self, coordinates: &[f64]) -> (&[f64], &[f64]) {
        coordinates.split_at(self.depth.min(coordinates.len()))
    }
}

/// A batch of queries. The codes of each are padded with zeros to whole slices.
pub(crate) struct Prepared {
    pub(crate) forms: Vec<Form>,
    farthest: f64,
    pub(crate) coarse_codes: Vec<i8>,
    pub(crate) fine_codes: Vec<FineSlice>,
    /// Entry s has each query's stand-in with codes in the first s + 1 slices. Past those, a
    /// stand-in is the query itself.
    pub(crate) coarse: Vec<Vec<StandIn>>,
    /// Likewise, each with what [`CODE_ZERO`] adds to a dot product that deep, modulo 2³².
    pub(crate) fine: Vec<Vec<(StandIn, i32)>>,
}

impl Prepared {
    pub(crate) fn new(placed: &Placed, steps: Steps, kernels: Kernels) -> Self {
        let (count, slices) = (placed.forms.len(), steps.ratios.len());
        let mut prepared = Self {
            forms: placed.forms.clone(),
            farthest: placed.farthest,
            coarse_codes: vec![0; count * slices * SLICE],
            fine_codes: vec![FineSlice::default(); count * slices],
            coarse: (0..slices).map(|_| Vec::with_capacity(count)).collect(),
            fine: (0..slices).map(|_| Vec::with_capacity(count)).collect(),
        };
        for (query, (coordinates, &error)) in placed.points().zip(&placed.errors).enumerate() {
            prepared.encode(steps, query, (coordinates, error), kernels.query_code_limit());
        }
        prepared
    }

    fn screen(&self, query: usize, slices: usize, limit: f64) -> ([f32; TERMS], f32) {
        let limit = if limit < self.farthest { limit } else { f64::INFINITY };
        self.forms[query].screen(&self.coarse[slices - 1][query], limit)
    }

    pub(crate) fn panels(&self) -> Vec<Panel> {
        let slices = self.coarse.len();
        let panels = self.coarse_codes.chunks(PANEL_QUERIES * slices * SLICE);
        panels.map(|codes| Panel::new(codes, slices)).collect()
    }

    /// For a screen of `slices`.
    pub(crate) fn panel_terms(&self, panel: usize, slices: usize, limits: &Limits) -> PanelTerms {
        let mut all = PanelTerms::default();
        for (lane, query) in
            (panel * PANEL_QUERIES..self.forms.len()).take(PANEL_QUERIES).enumerate()
        {
            let (terms, least) = self.screen(query, slices, limits.get(query));
            all.set(lane, terms, least);
        }
        all
    }

    /// For a GPU, which screens at full depth.
    pub(crate) fn rule(&self, query: usize, limit: f64) -> [f32; 4] {
        let ([first, second, third], least) = self.screen(query, self.coarse.len(), limit);
        [first, second, third, least]
    }

    /// As many of a query's byte codes as fit.
    pub(crate) fn write_codes(&self, query: usize, words: &mut [u32]) {
        let codes: &mut [i8] = bytemuck::cast_slice_mut(words);
        codes.copy_from_slice(
            &self.coarse_codes[query * self.coarse.len() * SLICE..][..codes.len()],
        );
    }

    fn encode(
        &mut self,
        steps: Steps,
        query: usize,
        (coordinates, error): (&[f64], f64),
        coarse_limit: i8,
    ) {
        let (coded, rest) = steps.split(coordinates);
        let slices = || coded.chunks(SLICE).zip(steps.ratios).enumerate();
        // `tails[s]` is the energy from slice s on.
        let mut tails = vec![energy(rest); steps.ratios.len() + 1];
        let (mut top, mut mass) = (0.0, 0.0);
        for (place, (slice, ratio)) in slices().rev() {
            let energy = energy(slice);
            tails[place] = tails[place + 1] + energy;
            top = largest([top, largest(slice.iter().copied()) * ratio]);
            // Cauchy–Schwarz bounds the sum of magnitudes.
            mass += (energy * slice.len() as f64).sqrt() * ratio;
        }
        let coarse_step = (top / f64::from(coarse_limit)).max(FLOOR);
        // Rounding adds up to a half to each code.
        let room = MOST_CODE_MASS - coded.len() as f64;
        let fine_step = largest([top / f64::from(i16::MAX), mass / room, FLOOR]);

        let drift = drift(tails[0].sqrt()) + error;
        let (mut coarse, mut fine, mut offset) = (Energies::default(), Energies::default(), 0_i32);
        for (place, (slice, ratio)) in slices() {
            let stored = query * steps.ratios.len() + place;
            let stand_in = |step, Energies { kept, lost }| StandIn {
                step,
                energy: kept + tails[place + 1],
                error: lost.sqrt() + drift,
                tail: tails[place + 1].sqrt(),
            };
            let codes = &mut self.coarse_codes[stored * SLICE..];
            coarse.quantise(slice, coarse_step / ratio, codes, |code| code as i8);
            self.coarse[place].push(stand_in(coarse_step, coarse));

            let codes = &mut self.fine_codes[stored].0;
            fine.quantise(slice, fine_step / ratio, codes, |code| code as i16);
            offset =
                offset.wrapping_add(CODE_ZERO * codes.iter().map(|&c| i32::from(c)).sum::<i32>());
            self.fine[place].push((stand_in(fine_step, fine), offset));
        }
    }
}
