//! The scan of every signature that decodes to bytes: a tile is decoded once for the whole batch,
//! screened by the dot kernel, and its survivors are bounded one by one.

use std::ops::Range;

use nomiss_kernels::Kernels;
use nomiss_kernels::dot::{
    self, CODE_ZERO, PANEL_QUERIES, Pair, Panel, Planes, QUAD, ROW_STEP, RowTerms, SLICE, Tile,
};

use crate::head::bounds::Side;
use crate::head::placed::Placed;
use crate::head::query::{Prepared, Steps};
use crate::{Bounds, Limits, Offer, Primitive, Scan, Screen, Signatures, Survivor, TILE_STEP};

const TILE_BYTES: usize = 64 << 10;

/// A row, besides its codes.
#[derive(Clone, Copy)]
pub(crate) struct Decoded {
    /// For `head`'s screen.
    pub(crate) side: Side,
    /// Of the codes, if the bounds need it.
    pub(crate) energy: f64,
    /// The codes past this many are zeros.
    pub(crate) used: usize,
}

/// A pair that passed the screen.
pub(crate) struct Passed<'a> {
    pub(crate) query: usize,
    pub(crate) limit: f64,
    pub(crate) row: usize,
    /// Padded to whole slices.
    pub(crate) codes: &'a [i8],
    pub(crate) code_energy: f64,
}

/// One signature's part in the scan, for one batch.
pub(crate) trait Decoder: Send + Sync {
    /// A segment, as the decoder reads it, with whatever a thread reuses from pair to pair.
    type Reader<'a>;

    fn reader<'a>(&self, signatures: Signatures<'a>) -> Self::Reader<'a>;

    /// Writes a row's codes over zeros.
    fn decode(&self, reader: &Self::Reader<'_>, row: usize, codes: &mut [i8]) -> Decoded;

    /// They need only be tight if the lower one is within the limit.
    fn bounds(&self, reader: &mut Self::Reader<'_>, queries: &Prepared, pair: Passed) -> Bounds;

    /// See [`Scan::has_tree`].
    fn has_tree(&self, _: Signatures, _forced: bool) -> bool {
        false
    }

    /// See [`Scan::walk`].
    fn walk(&self, _: Signatures, _query: usize, _: &Limits, _: &mut Offer) -> f64 {
        unreachable!("this signature has no tree")
    }
}

pub(crate) struct DecodedScan<D> {
    decoder: D,
    kernels: Kernels,
    pub(crate) queries: Prepared,
    panels: Vec<Panel>,
    /// Of a row's codes: whole quads.
    depth: usize,
    is_dot: bool,
}

impl<D: Decoder> DecodedScan<D> {
    pub(crate) fn new(decoder: D, placed: &Placed, codes: usize, kernels: Kernels) -> Self {
        let depth = codes.next_multiple_of(QUAD);
        let steps = Steps { depth, ratios: &vec![1.0; depth.div_ceil(SLICE)] };
        let queries = Prepared::new(placed, steps, kernels);
        Self { decoder, kernels, panels: queries.panels(), queries, depth, is_dot: placed.is_dot }
    }

    #[inline(always)]
    fn offer(&self, reader: &mut D::Reader<'_>, pair: Passed, offer: &mut Offer) {
        let Passed { query, row, limit, .. } = pair;
        let bounds = self.decoder.bounds(reader, &self.queries, pair);
        if bounds.lower <= limit {
            offer(query, row, bounds);
        }
    }
}

impl<D: Decoder> Scan for DecodedScan<D> {
    fn tile_rows(&self) -> usize {
        (TILE_BYTES / self.depth).clamp(1, 1024).next_multiple_of(TILE_STEP)
    }

    fn scan(&self, signatures: Signatures, rows: Range<usize>, limits: &Limits, offer: &mut Offer) {
        let (padded, depth) =
            (rows.len().next_multiple_of(ROW_STEP), self.depth.next_multiple_of(SLICE));
        let (mut codes, mut energies) = (vec![0; rows.len() * depth], vec![0.0; rows.len()]);
        let mut words =
            vec![u32::from_ne_bytes([CODE_ZERO as u8; QUAD]); (padded * depth + SLICE) / QUAD];
        let planes: &mut [[u8; SLICE]] = bytemuck::cast_slice_mut(&mut words);
        let (mut terms, mut slices) = (vec![RowTerms::default(); padded], 1);
        let mut reader = self.decoder.reader(signatures);
        self.kernels.vectorised(
            #[inline(always)]
            || {
                for (at, codes) in codes.chunks_exact_mut(depth).enumerate() {
                    let Decoded { side, energy, used } =
                        self.decoder.decode(&reader, rows.start + at, codes);
                    (terms[at], energies[at]) = (side.screen(self.is_dot), energy);
                    slices = slices.max(used.div_ceil(SLICE));
                    let used = &codes.as_chunks::<SLICE>().0[..used.div_ceil(SLICE)];
                    for (slice, codes) in used.iter().enumerate() {
                        planes[slice * padded + at] =
                            codes.map(|code| (i32::from(code) + CODE_ZERO) as u8);
                    }
                }
            },
        );
        // Slices in which every row is zero add nothing to a product.
        let planes = Planes::new(planes.as_flattened(), padded, depth);
        let tile = Tile { planes, first_row: 0, rows: &terms, slices };
        let (mut passed, mut pairs) = (vec![0; padded], Vec::new());
        for (number, panel) in self.panels.iter().enumerate() {
            self.kernels.screen(
                &tile,
                panel,
                &self.queries.panel_terms(number, slices, limits),
                &mut passed,
            );
            pairs.clear();
            let first = Pair { row: 0, query: (number * PANEL_QUERIES) as u32 };
            dot::list_pairs(&mut passed[..rows.len()], first, &mut pairs);
            self.kernels.vectorised(
                #[inline(always)]
                || {
                    for pair in &pairs {
                        let (query, at) = (pair.query as usize, pair.row as usize);
                        let (row, codes) = (rows.start + at, &codes[at * depth..][..depth]);
                        if signatures.wants(row) {
                            let pair = Passed {
                                query,
                                limit: limits.get(query),
                                row,
                                codes,
                                code_energy: energies[at],
                            };
                            self.offer(&mut reader, pair, offer);
                        }
                    }
                },
            );
        }
    }

    fn has_tree(&self, signatures: Signatures, forced: bool) -> bool {
        self.decoder.has_tree(signatures, forced)
    }

    fn walk(
        &self,
        signatures: Signatures,
        query: usize,
        limits: &Limits,
        offer: &mut Offer,
    ) -> f64 {
        self.decoder.walk(signatures, query, limits, offer)
    }

    fn screen(&self) -> Option<&dyn Screen> {
        Some(self)
    }
}

impl<D: Decoder> Screen for DecodedScan<D> {
    fn primitive(&self) -> Primitive {
        Primitive::Dot
    }

    fn words(&self) -> usize {
        self.depth / QUAD
    }

    fn row(&self, signatures: Signatures, row: usize, words: &mut [u32]) -> [f32; 4] {
        words.fill(0);
        let decoded = self.decoder.decode(
            &self.decoder.reader(signatures),
            row,
            bytemuck::cast_slice_mut(words),
        );
        let RowTerms { gain, terms: [first, second, third] } = decoded.side.screen(self.is_dot);
        [gain, first, second, third]
    }

    fn query(&self, query: usize, words: &mut [u32]) {
        self.queries.write_codes(query, words);
    }

    fn rule(&self, query: usize, limit: f64) -> [f32; 4] {
        self.queries.rule(query, limit)
    }

    fn finish(
        &self,
        signatures: Signatures,
        survivors: &[Survivor],
        limits: &Limits,
        offer: &mut Offer,
    ) {
        let (mut reader, mut codes) =
            (self.decoder.reader(signatures), vec![0; self.depth.next_multiple_of(SLICE)]);
        for survivor in survivors {
            let (query, row) = (survivor.query as usize, survivor.row as usize);
            let Decoded { energy, used, .. } = self.decoder.decode(&reader, row, &mut codes);
            let pair =
                Passed { query, limit: limits.get(query), row, codes: &codes, code_energy: energy };
            self.offer(&mut reader, pair, offer);
            codes[..used].fill(0);
        }
    }
}

/// The dot product of codes. It must fit an i32.
#[inline(always)]
pub(crate) fn product<T: Copy + Into<i32>>(left: &[i8], right: &[T]) -> i32 {
    left.iter()
        .zip(right)
        .map(|(&left, &right)| i32::from(left) * right.into())
        .fold(0, i32::wrapping_add)
}
