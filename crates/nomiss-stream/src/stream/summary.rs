//! What is kept of the pattern: its two ends, and a super-sketch for each length of the old part.
//!
//! With an old part of a symbols, row r's super-sketch is Σ Y[i]·F[a + i] over a block's places,
//! where F[t] = Σ σ[b]·h(P[t + bB]) over the whole blocks. So the pattern is *folded* into F in one
//! pass, and one correlation then gives a row for every a.

use std::io::{self, Read};

use nomiss_kernels::Kernels;
use nomiss_kernels::counting::{SIGN_ROWS, add_signs};
use rayon::prelude::*;
use realfft::RealFftPlanner;

use super::plan::SketchPlan;
use super::signs::TileSigns;

/// The number of the pattern's blocks that are read at a time.
const GROUP: usize = 255;

/// One tile of a super-sketch. Sums wrap, which leaves their differences right.
pub(super) type TileSums = [i32; SIGN_ROWS];

/// What the sketch method keeps of the pattern.
pub(super) struct Summary {
    /// The pattern's first block.
    pub(super) head: Vec<u8>,
    /// The end of the pattern that follows the whole blocks when there is no old part.
    pub(super) tail: Vec<u8>,
    /// The super-sketches, by tile and then by the length of the old part.
    pub(super) sketches: Vec<Vec<TileSums>>,
}

impl Summary {
    pub(super) fn new(
        mut pattern: impl Read,
        length: u64,
        plan: SketchPlan,
        signs: &[TileSigns],
        kernels: Kernels,
    ) -> io::Result<Self> {
        let SketchPlan { block, blocks, tiles } = plan;
        let mut sketches: Vec<_> = (0..tiles).map(|_| vec![[0; SIGN_ROWS]; 2 * block]).collect();
        let (mut head, mut group) = (Vec::new(), Vec::new());
        for first in (0..blocks).step_by(GROUP) {
            group.resize(GROUP.min(blocks - first) * block, 0);
            pattern.read_exact(&mut group)?;
            if first == 0 {
                head = group[..block].to_vec();
            }
            fold(&group, first, signs, &mut sketches, kernels);
        }
        let mut tail = vec![0; (length - blocks as u64 * block as u64) as usize];
        pattern.read_exact(&mut tail)?;
        // The tail may lack the block's last symbol, which no shift reaches.
        group.clone_from(&tail);
        group.resize(block, 0);
        fold(&group, blocks, signs, &mut sketches, kernels);
        drop(group);
        sketches.iter_mut().zip(signs).for_each(|(folded, signs)| correlate(folded, signs));
        Ok(Self { head, tail, sketches })
    }

    pub(super) fn bytes(&self) -> usize {
        self.head.len()
            + self.tail.len()
            + self.sketches.iter().map(|tile| size_of_val(&tile[..])).sum::<usize>()
    }
}

/// Adds the blocks from number `first` on to the folded pattern F. Block b has σ[b] in F's first
/// half, and σ[b − 1] in its second.
fn fold(
    group: &[u8],
    first: usize,
    signs: &[TileSigns],
    folded: &mut [Vec<TileSums>],
    kernels: Kernels,
) {
    let (block, blocks) = (signs[0].places.len(), signs[0].blocks.len());
    let count = group.len() / block;
    let mut columns = vec![0; group.len()];
    columns.par_chunks_mut(count).enumerate().with_min_len(64).for_each(|(place, column)| {
        column
            .iter_mut()
            .zip(group[place..].iter().step_by(block))
            .for_each(|(to, &symbol)| *to = symbol);
    });
    for (folded, signs) in folded.iter_mut().zip(signs) {
        folded.par_iter_mut().enumerate().with_min_len(64).for_each(|(place, sums)| {
            let (half, column) = (place / block, &columns[place % block * count..][..count]);
            let (start, end) = (first.max(half), (first + count).min(blocks + half));
            let (symbols, weights) =
                (&column[start - first..end - first], &signs.blocks[start - half..]);
            kernels.vectorised(
                #[inline(always)]
                || add_signs(sums, symbols, weights, &signs.symbols),
            );
        });
    }
}

/// Replaces F by its correlation with Y. The transform errs by far under a half, so rounding makes
/// it exact, and a copy of the pattern is estimated at 0.
fn correlate(folded: &mut Vec<TileSums>, signs: &TileSigns) {
    const ROWS_AT_ONCE: usize = 32;
    let (block, size) = (signs.places.len(), folded.len().next_power_of_two());
    let mut planner = RealFftPlanner::<f64>::new();
    let (forward, inverse) = (planner.plan_fft_forward(size), planner.plan_fft_inverse(size));
    let transform = |mut values: Vec<f64>| {
        let mut spectrum = forward.make_output_vec();
        values.resize(size, 0.0);
        forward.process(&mut values, &mut spectrum).expect("the sizes are the plan's");
        spectrum
    };
    for first in (0..SIGN_ROWS).step_by(ROWS_AT_ONCE) {
        let rows = (first..first + ROWS_AT_ONCE).into_par_iter().map(|row| {
            let mut product = transform(folded.iter().map(|sums| sums[row].into()).collect());
            let weights = transform(
                signs
                    .places
                    .iter()
                    .map(|signs| 1.0 - 2.0 * (signs[row / 64] >> (row % 64) & 1) as f64)
                    .collect(),
            );
            product
                .iter_mut()
                .zip(weights)
                .for_each(|(value, weight)| *value *= weight.conj() / size as f64);
            let mut sums = inverse.make_output_vec();
            inverse
                .process(&mut product, &mut sums)
                .expect("both ends of a real spectrum are real");
            Vec::from_iter(sums[..block].iter().map(|sum| sum.round() as i64 as i32))
        });
        for (row, sums) in (first..).zip(rows.collect::<Vec<_>>()) {
            folded.iter_mut().zip(sums).for_each(|(to, sum)| to[row] = sum);
        }
    }
    folded.truncate(block);
    folded.shrink_to_fit();
}
