//! Turns a query into two stand-ins: bytes for the screen, and 16-bit codes for the survivors.
//!
//! Coordinate j of a stand-in is `step / ratio[slice of j] · code[j]`. An item's coordinate has the
//! ratio as a factor, so it cancels, and their product is `gain · step · Σ code·code`.

use nomiss_kernels::Kernels;
use nomiss_kernels::dot::{CODE_ZERO, SLICE};

use super::bounds::{Form, StandIn};
use super::frame::{FLOOR, Frame, drift, trusted};
use super::{Head, energy, quantise};
use crate::power::{exponent_to_unit, largest, two_to};
use crate::{Items, Metric};

/// The most that the magnitudes of a query's 16-bit codes add up to. An item's codes are within
/// ±127, so their dot product fits an i32.
const MOST_CODE_MASS: f64 = two_to(24);

/// A batch of queries. The codes of each are padded with zeros to whole slices.
pub(super) struct Prepared {
    pub(super) queries: Vec<Query>,
    pub(super) coarse_codes: Vec<i8>,
    pub(super) fine_codes: Vec<i16>,
}

pub(super) struct Query {
    pub(super) form: Form,
    /// Entry s has byte codes in the first s + 1 slices, and the query itself past them.
    pub(super) coarse: Vec<StandIn>,
    pub(super) fine: StandIn,
    /// What [`CODE_ZERO`] adds to a dot product with the fine codes, modulo 2³².
    pub(super) fine_offset: i32,
}

impl Head {
    pub(super) fn prepare_queries(&self, queries: &Items, kernels: Kernels) -> Prepared {
        let (length, padded) = (queries.length(), self.slices() * SLICE);
        let (forms, points) = place(&self.frame, self.frame.points(queries, kernels));
        let mut coordinates = self.frame.rotate(points);
        let mut coarse_codes = vec![0; queries.len() * padded];
        let mut fine_codes = vec![0; queries.len() * padded];
        let codes = coarse_codes.chunks_mut(padded).zip(fine_codes.chunks_mut(padded));
        let queries = (forms.into_iter().zip(coordinates.chunks_mut(length)).zip(codes))
            .map(|((mut form, coordinates), (coarse, fine))| {
                if !trusted(energy(coordinates).sqrt()) {
                    form = form.unbounded();
                    coordinates.fill(0.0);
                }
                self.prepare_query(form, coordinates, kernels.query_code_limit(), coarse, fine)
            })
            .collect();
        Prepared { queries, coarse_codes, fine_codes }
    }

    fn prepare_query(
        &self,
        form: Form,
        coordinates: &[f64],
        coarse_limit: i8,
        coarse_codes: &mut [i8],
        fine_codes: &mut [i16],
    ) -> Query {
        let (coded, rest) = self.split(coordinates);
        let slices = || coded.chunks(SLICE).zip(&self.ratios);
        // `tails[s]` is the energy from slice s on.
        let mut tails = vec![energy(rest); self.slices() + 1];
        let (mut top, mut mass) = (0.0, 0.0);
        for (place, (slice, ratio)) in slices().enumerate().rev() {
            let energy = energy(slice);
            tails[place] = tails[place + 1] + energy;
            top = largest([top, largest(slice.iter().copied()) * ratio]);
            // Cauchy–Schwarz bounds the sum of magnitudes.
            mass += (energy * slice.len() as f64).sqrt() * ratio;
        }
        let drift = drift(tails[0].sqrt());
        let stand_in = |step: f64, (kept, lost): (f64, f64), tail: f64| StandIn {
            step,
            energy: kept + tail,
            error: lost.sqrt() + drift,
            tail: tail.sqrt(),
        };
        let add = |a: (f64, f64), b: (f64, f64)| (a.0 + b.0, a.1 + b.1);

        let step = (top / f64::from(coarse_limit)).max(FLOOR);
        let mut sums = (0.0, 0.0);
        let coarse = (slices().zip(coarse_codes.chunks_mut(SLICE)).zip(&tails[1..]))
            .map(|(((slice, ratio), codes), &tail)| {
                sums = add(sums, quantise(slice, step / ratio, codes, |code| code as i8));
                stand_in(step, sums, tail)
            })
            .collect();

        // Rounding adds up to a half to each code.
        let step = largest([
            top / f64::from(i16::MAX),
            mass / (MOST_CODE_MASS - coded.len() as f64),
            FLOOR,
        ]);
        let sums = (slices().zip(fine_codes.chunks_mut(SLICE)))
            .map(|((slice, ratio), codes)| quantise(slice, step / ratio, codes, |code| code as i16))
            .fold((0.0, 0.0), add);
        let code_sum: i32 = fine_codes.iter().map(|&code| i32::from(code)).sum();
        let fine = stand_in(step, sums, tails[self.slices()]);
        Query { form, coarse, fine, fine_offset: code_sum.wrapping_mul(CODE_ZERO) }
    }
}

/// Moves query points to where only the rotation is left to do.
///
/// Under `dot` a query is scaled by a power of two of its own, and not centred. So its size, which
/// does not change which items are nearest, does not change how well the scan prunes either.
fn place(frame: &Frame, mut points: Vec<f64>) -> (Vec<Form>, Vec<f64>) {
    let (metric, length) = (frame.schema.metric(), frame.centre.len());
    if metric != Metric::Dot {
        let form =
            Form::Euclidean { unit: frame.scale().recip(), cosine: metric == Metric::Cosine };
        return (vec![form; points.len() / length], frame.shift(points));
    }
    let centre: Vec<f64> = frame.centre.iter().map(|value| value * frame.scale()).collect();
    let centre_norm = energy(&centre).sqrt();
    let forms = points.chunks_mut(length).map(|point| {
        let exponent =
            exponent_to_unit(largest(point.iter().copied()), Frame::most_exponent(metric));
        let scale = two_to(exponent);
        point.iter_mut().for_each(|coordinate| *coordinate *= scale);
        let along_centre = point.iter().zip(&centre).map(|(value, centre)| value * centre).sum();
        let unit = two_to(-exponent - frame.exponent);
        Form::dot(unit, length, energy(point).sqrt(), centre_norm, along_centre)
    });
    (forms.collect(), points)
}
