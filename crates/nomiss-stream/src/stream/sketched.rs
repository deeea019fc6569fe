//! The estimate from sketches (Clifford and Starikovskaya, *Approximate Hamming distance in a
//! stream*).
//!
//! The text is cut into blocks of B symbols. The window at offset o has its first whole block at
//! j = ⌈o/B⌉, and the B windows that share a j are a *group*. Each is three parts:
//!
//! - The old part, of jB − o symbols, from the [`Profile`] of block j − 1. It is within ε/2.
//! - A fixed number of whole blocks, from the super-sketch of their sketches. It is within ε with
//!   the chosen confidence, and is 0 if they have no mismatch.
//! - The recent part, of under 2B symbols, which is counted.
//!
//! No part is negative, so the sum is within ε whenever the second is.

use std::collections::VecDeque;
use std::ops::Range;

use nomiss_kernels::Kernels;
use nomiss_kernels::counting::{SIGN_ROWS, Signs, add_signs, mismatches};
use rayon::prelude::*;

use super::plan::SketchPlan;
use super::profile::Profile;
use super::signs::TileSigns;
use super::summary::{Summary, TileSums};

/// The number of groups that share one pass over the state, which is too large for any cache.
pub(super) const GROUPS_AT_ONCE: usize = 16;
/// Sketches that are no longer needed are dropped this many at a time.
const SPARE_BLOCKS: usize = 4 * GROUPS_AT_ONCE;
pub(super) const STRIP_ROWS: usize = 32;
const TILE_STRIPS: usize = SIGN_ROWS / STRIP_ROWS;

/// [`STRIP_ROWS`] rows of each block's sketch, block after block.
pub(super) type SketchStrip = Vec<[i16; STRIP_ROWS]>;

/// The profiles and sketches of the text's recent blocks, and its last symbols.
pub(super) struct Past {
    /// The number of the first block in `profiles`, and in each strip.
    pub(super) first: u64,
    pub(super) profiles: VecDeque<Profile>,
    pub(super) strips: Vec<SketchStrip>,
    /// The last symbols of the text: at least 2B, unless the text is shorter.
    pub(super) recent: Vec<u8>,
}

/// The state of the sketch method.
pub(super) struct Sketched {
    pub(super) plan: SketchPlan,
    pub(super) signs: Vec<TileSigns>,
    pub(super) pattern: Summary,
    pub(super) past: Past,
    pub(super) epsilon: f64,
    /// The last group that was computed. A text that comes in small pieces needs it again and
    /// again.
    pub(super) last_group: Option<Group>,
}

/// What the B windows that have the same first whole block share.
pub(super) struct Group {
    number: u64,
    /// The super-sketch of the whole blocks, tile by tile.
    sketch: Vec<TileSums>,
    /// The distance of the old part, for each length of that part.
    old: Vec<u16>,
}

impl Past {
    pub(super) fn new(plan: SketchPlan) -> Self {
        let strips =
            (0..plan.tiles * TILE_STRIPS).map(|_| Vec::with_capacity(Self::most_blocks(plan)));
        Self { first: 0, profiles: VecDeque::new(), strips: strips.collect(), recent: Vec::new() }
    }

    pub(super) fn most_blocks(plan: SketchPlan) -> usize {
        plan.blocks + GROUPS_AT_ONCE + SPARE_BLOCKS + 4
    }

    /// The first block that a window from `offset` on needs.
    pub(super) fn first_needed(plan: SketchPlan, offset: u64) -> u64 {
        offset.div_ceil(plan.block as u64).saturating_sub(1)
    }
}

impl Sketched {
    pub(super) fn bytes(&self) -> usize {
        let Past { profiles, strips, recent, .. } = &self.past;
        let strips = strips.iter().map(|strip| size_of_val(&strip[..]));
        let parts = strips
            .chain(profiles.iter().map(Profile::bytes))
            .chain(self.signs.iter().map(TileSigns::bytes));
        self.pattern.bytes() + recent.len() + parts.sum::<usize>()
    }

    /// Takes in `text`, after which there are `seen` symbols, and the next window is at `offset`.
    pub(super) fn append(&mut self, text: &[u8], seen: u64, offset: u64, kernels: Kernels) {
        let Self { plan, signs, pattern, past, epsilon, .. } = self;
        let unneeded = (Past::first_needed(*plan, offset) - past.first) as usize;
        if unneeded >= SPARE_BLOCKS {
            past.strips.iter_mut().for_each(|strip| drop(strip.drain(..unneeded)));
            past.profiles.drain(..unneeded);
            past.first += unneeded as u64;
        }
        past.recent.drain(..past.recent.len().saturating_sub(2 * plan.block));
        past.recent.extend_from_slice(text);

        let unsketched = seen - (past.first + past.profiles.len() as u64) * plan.block as u64;
        let blocks = past.recent[past.recent.len() - unsketched as usize..]
            .par_chunks_exact(plan.block)
            .map(|block| {
                let mut sketch = vec![[0; SIGN_ROWS]; plan.tiles];
                for (sums, signs) in sketch.iter_mut().zip(&*signs) {
                    kernels.vectorised(
                        #[inline(always)]
                        || add_signs(sums, block, &signs.places, &signs.symbols),
                    );
                }
                (sketch, Profile::new(block, &pattern.head, *epsilon / 2.0, kernels))
            });
        for (sketch, profile) in blocks.collect::<Vec<_>>() {
            let pieces = sketch.as_flattened().as_chunks::<STRIP_ROWS>().0;
            past.strips
                .iter_mut()
                .zip(pieces)
                .for_each(|(strip, sums)| strip.push(sums.map(|sum| sum as i16)));
            past.profiles.push_back(profile);
        }
    }

    /// Estimates the distances at rising `offsets`, whose windows end within the text that was last
    /// appended.
    pub(super) fn estimate(&mut self, offsets: &[u64], seen: u64, kernels: Kernels) -> Vec<f64> {
        let block = self.plan.block as u64;
        let by_group: Vec<_> =
            offsets.chunk_by(|a, b| a.div_ceil(block) == b.div_ceil(block)).collect();
        let groups = self.groups(
            &Vec::from_iter(by_group.iter().map(|offsets| offsets[0].div_ceil(block))),
            kernels,
        );
        let mut work = Vec::with_capacity(offsets.len());
        for (group, offsets) in groups.iter().zip(&by_group) {
            offsets.iter().for_each(|offset| {
                work.push(((group.number * block - offset) as usize, group, work.len()))
            });
        }
        // In order of offset, the recent parts stay in the first-level cache.
        let recent: Vec<u64> = (work.par_iter().with_min_len(256))
            .map(|&(old, group, _)| {
                kernels.vectorised(
                    #[inline(always)]
                    || self.recent_part(group, old, seen),
                )
            })
            .collect();
        // Windows with old parts of one length read the same sketch of the pattern, so they go
        // together.
        work.sort_by_key(|&(old, ..)| old);
        let found: Vec<f64> = (work.par_iter().with_min_len(256))
            .map(|&(old, group, place)| {
                let whole = kernels.vectorised(
                    #[inline(always)]
                    || self.whole_blocks(group, old),
                );
                f64::from(group.old[old]) + whole + recent[place] as f64
            })
            .collect();
        let mut estimates = vec![0.0; offsets.len()];
        work.iter().zip(found).for_each(|(&(.., place), estimate)| estimates[place] = estimate);
        self.last_group = groups.into_iter().next_back();
        estimates
    }

    #[inline(always)]
    fn whole_blocks(&self, group: &Group, old: usize) -> f64 {
        let mut lanes = [0.0_f32; 64];
        for (text, pattern) in group.sketch.iter().zip(&self.pattern.sketches) {
            for (text, pattern) in
                text.as_chunks::<64>().0.iter().zip(pattern[old].as_chunks::<64>().0)
            {
                for lane in 0..64 {
                    let difference = text[lane].wrapping_sub(pattern[lane]) as f32;
                    lanes[lane] += difference * difference;
                }
            }
        }
        f64::from(sum(lanes)) / (2 * SIGN_ROWS * self.plan.tiles) as f64
    }

    #[inline(always)]
    fn recent_part(&self, group: &Group, old: usize, seen: u64) -> u64 {
        let since = seen - (group.number + self.plan.blocks as u64) * self.plan.block as u64;
        mismatches(
            &self.pattern.tail[old..],
            &self.past.recent[self.past.recent.len() - since as usize..],
        )
    }

    fn groups(&mut self, numbers: &[u64], kernels: Kernels) -> Vec<Group> {
        let known = self.last_group.take().filter(|group| Some(&group.number) == numbers.first());
        let numbers = &numbers[usize::from(known.is_some())..];
        let Self { plan, signs, pattern, past, .. } = &*self;
        let firsts: Vec<_> = numbers.iter().map(|number| (number - past.first) as usize).collect();
        let strips = past.strips.par_iter().enumerate().map(|(strip, sketches)| {
            let (signs, rows) =
                (&signs[strip / TILE_STRIPS].blocks, strip % TILE_STRIPS * STRIP_ROWS);
            let sums = firsts.chunks(4).flat_map(|firsts| {
                let four = std::array::from_fn(|at| {
                    &sketches[firsts[at.min(firsts.len() - 1)]..][..plan.blocks]
                });
                kernels.vectorised(
                    #[inline(always)]
                    || super_sketches(four, signs, rows..rows + STRIP_ROWS),
                )
            });
            sums.collect()
        });
        let strips: Vec<Vec<_>> = strips.collect();
        let new = numbers.par_iter().zip(firsts).enumerate().map(|(place, (&number, first))| {
            let mut sketch = vec![[0; SIGN_ROWS]; plan.tiles];
            let pieces = sketch.as_flattened_mut().as_chunks_mut::<STRIP_ROWS>().0;
            pieces.iter_mut().zip(&strips).for_each(|(piece, strip)| *piece = strip[place]);
            // The first group is one window, which has no old part.
            let old = if number == 0 {
                Some(vec![0])
            } else {
                past.profiles[first - 1].expand(&pattern.head, kernels)
            };
            Group { number, sketch, old: old.expect("profiles are checked when they are read") }
        });
        known.into_iter().chain(new.collect::<Vec<_>>()).collect()
    }
}

/// Computes `Σ σ[b]·sketch[b]` over four runs of blocks, for one strip of a tile's rows.
#[inline(always)]
fn super_sketches(
    runs: [&[[i16; STRIP_ROWS]]; 4],
    signs: &[Signs],
    rows: Range<usize>,
) -> [[i32; STRIP_ROWS]; 4] {
    let mut sums = [[0_i32; STRIP_ROWS]; 4];
    for (block, signs) in signs.iter().enumerate() {
        let bits = (signs[rows.start / 64] >> (rows.start % 64)) as u32;
        let mut flips = [0_i32; STRIP_ROWS];
        for (lane, flip) in flips.iter_mut().enumerate() {
            *flip = (bits << (31 - lane)).cast_signed() >> 31;
        }
        for (sums, run) in sums.iter_mut().zip(runs) {
            for lane in 0..STRIP_ROWS {
                sums[lane] = sums[lane].wrapping_add(
                    (i32::from(run[block][lane]) ^ flips[lane]).wrapping_sub(flips[lane]),
                );
            }
        }
    }
    sums
}

/// Sums the lanes, in the same order on every CPU. Inlining it would make the compiler narrow the
/// loop before it.
#[inline(never)]
fn sum(mut lanes: [f32; 64]) -> f32 {
    for half in [32, 16, 8, 4, 2, 1] {
        for lane in 0..half {
            lanes[lane] += lanes[lane + half];
        }
    }
    lanes[0]
}
