//! Decodes a tile of reconstructions once for the whole batch, and hands it to the popcount kernel.
//!
//! The kernel passes s ≤ limit + c₁ + d₁, with d₁ as a row's weight. These are whole numbers below
//! 2²⁴, so its f32 holds them. The other side of the rule is applied to what passes.

use std::ops::{Range, RangeInclusive};

use nomiss_kernels::Kernels;
use nomiss_kernels::popcount::{
    Allowance, GROUP_ROWS, MAX_QUERIES, QueryWords, RowGroups, WordColumn,
};

use super::{DecodedWords, Trellis, TrellisLayout, TrellisSide};
use crate::{
    Bounds, GpuRule, GpuTerms, Limits, Offer, Primitive, Scan, Screen, Signatures, Survivor,
    TILE_STEP, Tiling,
};

const TILE_BYTES: usize = 24 << 10;

pub(super) struct TrellisScan<'a> {
    trellis: &'a Trellis,
    layout: TrellisLayout,
    kernels: Kernels,
    words: Vec<u32>,
    sides: Vec<TrellisSide>,
}

impl<'a> TrellisScan<'a> {
    pub(super) fn new(
        trellis: &'a Trellis,
        words: Vec<u32>,
        sides: Vec<TrellisSide>,
        kernels: Kernels,
    ) -> Self {
        Self { trellis, layout: trellis.row_layout(), kernels, words, sides }
    }

    fn length(&self) -> u32 {
        self.trellis.planar.schema.length() as u32
    }

    fn allowed(&self, query: usize, limit: f64) -> u32 {
        (limit as u32).saturating_add(*self.sides[query].distortion.end()).min(self.length())
    }

    /// Writes the reconstructions of up to a group of rows, and then their d₁.
    #[inline(always)]
    fn decode(
        &self,
        bytes: &[u8],
        rows: Range<usize>,
        stored: &mut [WordColumn],
        group: &mut [WordColumn],
    ) {
        let (Trellis { planar, code, centres, .. }, mut chosen) = (self.trellis, [0; GROUP_ROWS]);
        let (words, blocks) = (planar.words(), planar.blocks());
        for (lane, row) in rows.enumerate() {
            for (word, stored) in stored.iter_mut().enumerate() {
                stored[lane] = self.trellis.stored(self.layout.dense, bytes, row, word);
            }
            let side = self.trellis.side_of(self.layout, bytes, row);
            (chosen[lane], group[words][lane]) =
                (side.centre, (*side.distortion.end() as f32).to_bits());
        }
        for block in 0..blocks {
            for word in (0..planar.planes()).map(|plane| planar.word(block, plane)) {
                let mut column = code.column(word, stored);
                if centres.coded.len() == blocks {
                    let (guess, coded) = (centres.guesses[word], centres.coded[block]);
                    column.iter_mut().for_each(|bits| *bits = guess ^ (*bits & coded));
                } else {
                    for (bits, centre) in column.iter_mut().zip(chosen) {
                        *bits = centres.guesses[centre * words + word]
                            ^ (*bits & centres.coded[centre * blocks + block]);
                    }
                }
                group[word] = column;
            }
        }
    }

    /// Offers a pair whose reconstructions are s = `apart` from each other, unless that rules it out.
    fn offer(
        &self,
        bytes: &[u8],
        query: usize,
        row: usize,
        apart: u32,
        limits: &Limits,
        offer: &mut Offer,
    ) {
        let TrellisSide { distortion, weight, .. } = self.trellis.side_of(self.layout, bytes, row);
        let gap = |left: &RangeInclusive<u32>, right: &RangeInclusive<u32>| {
            left.start().saturating_sub(*right.end()).max(right.start().saturating_sub(*left.end()))
        };
        let own = &self.sides[query];
        let by_weight =
            if self.trellis.weight_cells.len() > 1 { gap(&own.weight, &weight) } else { 0 };
        // From the query to the row's reconstruction.
        let between = gap(&(apart..=apart), &own.distortion)..=apart + own.distortion.end();
        let lower = f64::from(gap(&between, &distortion).max(by_weight));
        if lower <= limits.get(query) {
            let upper = self.length().min(between.end() + distortion.end());
            offer(query, row, Bounds { lower, upper: upper.into() });
        }
    }
}

impl Scan for TrellisScan<'_> {
    fn tiling(&self) -> Tiling {
        Tiling::of(
            (TILE_BYTES / 4 / self.trellis.planar.words())
                .clamp(1, 4096)
                .next_multiple_of(TILE_STEP),
        )
    }

    fn scan(&self, signatures: Signatures, rows: Range<usize>, limits: &Limits, offer: &mut Offer) {
        let (words, planes) = (self.trellis.planar.words(), self.trellis.planar.planes());
        let mut columns = vec![[0; GROUP_ROWS]; rows.len().div_ceil(GROUP_ROWS) * (words + 1)];
        let mut stored = vec![[0; GROUP_ROWS]; self.trellis.code.bits().div_ceil(32)];
        self.kernels.vectorised(
            #[inline(always)]
            || {
                for (first, group) in
                    rows.clone().step_by(GROUP_ROWS).zip(columns.chunks_exact_mut(words + 1))
                {
                    self.decode(
                        signatures.bytes,
                        first..rows.end.min(first + GROUP_ROWS),
                        &mut stored,
                        group,
                    );
                }
            },
        );
        let (groups, mut found) =
            (RowGroups { columns: &columns, words, planes, weighted: true }, Vec::new());
        for (first, queries) in
            (0..).step_by(MAX_QUERIES).zip(self.words.chunks(MAX_QUERIES * words))
        {
            let allowance = |query| Allowance {
                bits: self.allowed(first + query, limits.get(first + query)),
                per_weight: 1.0,
            };
            let allowances: Vec<_> = (0..queries.len() / words).map(allowance).collect();
            found.clear();
            self.kernels.find_close(
                groups,
                QueryWords { words: queries, allowances: &allowances, folds: 0 },
                &mut found,
            );
            for close in found.iter().filter(|close| (close.row as usize) < rows.len()) {
                let (query, row) = (first + close.query as usize, rows.start + close.row as usize);
                self.offer(signatures.bytes, query, row, close.differing, limits, offer);
            }
        }
    }

    fn screen(&self) -> Option<&dyn Screen> {
        Some(self)
    }
}

impl Screen for TrellisScan<'_> {
    fn primitive(&self) -> Primitive {
        Primitive::Popcount
    }

    fn words(&self) -> usize {
        self.trellis.planar.one_hot_words()
    }

    fn row(&self, signatures: Signatures, row: usize, words: &mut [u32]) -> GpuTerms {
        let DecodedWords { words: reconstruction, side } =
            self.trellis.decode(signatures.bytes, row);
        self.trellis.planar.write_one_hot(|word| reconstruction[word], words);
        GpuTerms::Popcount { weight: *side.distortion.end() as f32 }
    }

    fn query(&self, query: usize, words: &mut [u32]) {
        let planar = &self.trellis.planar;
        planar.write_one_hot(|word| self.words[query * planar.words() + word], words);
    }

    fn rule(&self, query: usize, limit: f64) -> GpuRule {
        let scale = self.trellis.planar.bits_per_difference();
        GpuRule::Popcount {
            per_weight: scale as f32,
            bits: (scale * self.allowed(query, limit)) as f32,
        }
    }

    fn finish(
        &self,
        signatures: Signatures,
        survivors: &[Survivor],
        limits: &Limits,
        offer: &mut Offer,
    ) {
        for &Survivor { row, query, sum } in survivors {
            let apart = sum.cast_unsigned() / self.trellis.planar.bits_per_difference();
            self.offer(signatures.bytes, query as usize, row as usize, apart, limits, offer);
        }
    }
}

#[cfg(test)]
mod tests;
