//! Draws the table, and fits the caps and shells to a sample. A poor fit costs maybes, never a match.

use std::f64::consts::TAU;
use std::ops::Range;

use nomiss_kernels::viterbi::Viterbi;
use rayon::prelude::*;

use super::{MAX_ENTRY, SPREAD, STARTS, ShapeGain};
use crate::schemes::shared::vector::transform::{Transform, trusted};
use crate::{Items, Schema};

impl ShapeGain {
    pub(crate) fn sample_rows(schema: &Schema) -> usize {
        ((4 << 20) / schema.length()).min(1 << 13)
    }

    pub(crate) fn train(schema: Schema, bits: usize, sample: &Items) -> Self {
        let [cap_bits, shell_bits] = Self::side_bits_for(bits);
        let (length, code_bits) = (schema.length(), bits - cap_bits - shell_bits);
        let sections = Self::sections(length, code_bits);

        // The spread of an ideal code's numbers at this rate. A trellis does best a little above it.
        let spread =
            1.08 * SPREAD * (1.0 - (-2.0 * code_bits as f64 / length as f64).exp2()).sqrt();
        let mut random = fastrand::Rng::with_seed(1);
        let mut entry = |_| {
            let gaussian = (-2.0 * (1.0 - random.f64()).ln()).sqrt() * (TAU * random.f64()).cos();
            ((spread.max(2.0) * gaussian).round() as i8).clamp(-MAX_ENTRY, MAX_ENTRY)
        };
        let table =
            (0..(1 << sections.window) + STARTS).map(|_| std::array::from_fn(&mut entry)).collect();
        let mut scheme = Self::new(
            Transform::with_hadamard(schema, sample),
            sections,
            table,
            Vec::new(),
            Vec::new(),
        );

        let shape = |viterbi: &mut Viterbi, row| scheme.shape(&sample.slice(row..row + 1), viterbi);
        let shaped = (0..sample.len()).into_par_iter().map_init(Viterbi::default, shape);
        let (cosines, norms): (Vec<_>, Vec<_>) = shaped
            .filter(|it| it.norm > 0.0 && trusted(4.0 * it.norm))
            .map(|it| (-it.cosine, it.norm.ln()))
            .unzip();

        let caps =
            cuts(cosines, (1 << cap_bits) - 1, 0.03..1.0, -1.0..0.0).into_iter().map(|cut| -cut);
        scheme.caps = caps.chain([-1.0]).collect();
        let edges: Vec<_> = cuts(norms, (1 << shell_bits) - 2, 0.001..0.999, -4.0..8.0)
            .into_iter()
            .map(f64::exp)
            .collect();
        let last = 2.0 * edges[edges.len() - 1];
        scheme.edges = [&[0.0], &edges[..], &[last]].concat();
        scheme
    }
}

/// `count` even steps between two quantiles of `values`, or over `otherwise` if there are none.
fn cuts(mut values: Vec<f64>, count: usize, shares: Range<f64>, otherwise: Range<f64>) -> Vec<f64> {
    values.sort_unstable_by(f64::total_cmp);
    let quantile = |share: f64| {
        values.get(((values.len().max(1) - 1) as f64 * share).round() as usize).copied()
    };
    let (low, high) = quantile(shares.start)
        .zip(quantile(shares.end))
        .unwrap_or((otherwise.start, otherwise.end));
    (0..count)
        .map(|step| (low + (high - low) * step as f64 / (count - 1) as f64).min(high))
        .collect()
}
