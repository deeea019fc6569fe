//! Energies, which are sums of squares, and the rounding of a slice to codes.

use nomiss_kernels::dot::SLICE;

use crate::items::power::two_to;

/// Sums in an order that vectorises.
#[inline(always)]
pub(crate) fn energy(values: &[f64]) -> f64 {
    let (chunks, rest) = values.as_chunks::<8>();
    let add =
        |sums: [f64; 8], next: &[f64; 8]| std::array::from_fn(|i| sums[i] + next[i] * next[i]);
    let [a, b, c, d, e, f, g, h] = chunks.iter().fold([0.0; 8], add);
    ((a + e) + (c + g)) + ((b + f) + (d + h)) + rest.iter().map(|v| v * v).sum::<f64>()
}

/// The energies of a reconstruction and of its error, over the slices so far.
#[derive(Clone, Copy, Default)]
pub(crate) struct Energies {
    pub(crate) kept: f64,
    pub(crate) lost: f64,
}

impl Energies {
    /// Rounds a slice to multiples of `step`, which is large enough for every code to fit.
    #[inline(always)]
    pub(crate) fn quantise<T>(
        &mut self,
        slice: &[f64],
        step: f64,
        codes: &mut [T],
        narrow: impl Fn(i32) -> T,
    ) {
        // Adding this rounds to a whole number and leaves it in the low bits, with no libm call.
        const ROUNDER: f64 = 1.5 * two_to(52);
        let per_step = step.recip();
        let (mut kept, mut lost) = ([0.0; SLICE], [0.0; SLICE]);
        for (((&value, code), kept), lost) in slice.iter().zip(codes).zip(&mut kept).zip(&mut lost)
        {
            let shifted = value * per_step + ROUNDER;
            *code = narrow(shifted.to_bits() as i32);
            *kept = (shifted - ROUNDER) * step;
            *lost = value - *kept;
        }
        self.kept += energy(&kept);
        self.lost += energy(&lost);
    }
}
