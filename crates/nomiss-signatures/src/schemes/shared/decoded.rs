//! The scan of every signature that decodes to bytes: a block is decoded once for the whole batch,
//! screened by the dot kernel, and its survivors are bounded one by one.

use std::ops::Range;

use nomiss_kernels::Kernels;
use nomiss_kernels::dot::{
    BLOCK_ROWS, Block, CODE_ZERO, QUAD, Quads, RowTerms, SLICE, Screened, Screening, ones,
};

use crate::schemes::shared::vector::bounds::SideTerms;
use crate::schemes::shared::vector::coarse::Tails;
use crate::schemes::shared::vector::projected::ProjectedQueries;
use crate::schemes::shared::vector::query::{CodeSteps, Prepared};
use crate::schemes::shared::vector::stages::stages;
use crate::{
    Bounds, GpuRule, GpuTerms, Limits, Lookup, LookupRequest, Offer, Primitive, Scan, Screen,
    Signatures, Survivor, Tiling,
};

const TILE_BYTES: usize = 256 << 10;

/// A row, besides its codes.
#[derive(Clone, Copy)]
pub(crate) struct DecodedRow {
    /// The side information that the screen takes. Its tail is multiplied by the norm of the whole
    /// query.
    pub(crate) side: SideTerms,
    /// The squared norm of the codes, if the bounds need it.
    pub(crate) energy: f64,
    /// The codes past this many are zeros.
    pub(crate) used: usize,
}

/// A pair that passed the screen.
pub(crate) struct PassedPair<'a> {
    pub(crate) query: usize,
    pub(crate) limit: f64,
    pub(crate) row: usize,
    /// The row's codes, padded to whole slices.
    pub(crate) codes: &'a [i8],
    pub(crate) code_energy: f64,
}

/// One signature's part in the scan, for one batch.
pub(crate) trait ByteDecoder: Send + Sync {
    /// A segment, as the decoder reads it, with whatever a thread reuses from pair to pair.
    type Reader<'a>;

    fn reader<'a>(&self, signatures: Signatures<'a>) -> Self::Reader<'a>;

    /// Writes a row's codes over zeros.
    fn decode(&self, reader: &Self::Reader<'_>, row: usize, codes: &mut [i8]) -> DecodedRow;

    /// Bounds a pair's distance. The bounds need only be tight if the lower one is within the
    /// limit.
    fn bounds(&self, reader: &mut Self::Reader<'_>, queries: &Prepared, pair: PassedPair)
    -> Bounds;

    /// See [`Scan::lookup`].
    fn lookup<'a>(&'a self, _: Signatures<'a>, _forced: bool) -> Option<Box<dyn Lookup + 'a>> {
        None
    }
}

/// Up to a block of rows, both one by one and as the kernel takes them.
struct DecodedBlock {
    /// The length of a row in `codes`, which is whole slices.
    stride: usize,
    codes: Vec<i8>,
    energies: [f64; BLOCK_ROWS],
    quads: Vec<Quads>,
    terms: RowTerms,
    /// The number of slices in use. Past them, all codes are zeros.
    slices: usize,
}

impl DecodedBlock {
    const ZEROS: u32 = u32::from_ne_bytes([CODE_ZERO as u8; QUAD]);

    fn new(depth: usize) -> Self {
        let stride = depth.next_multiple_of(SLICE);
        Self {
            stride,
            codes: vec![0; BLOCK_ROWS * stride],
            energies: [0.0; BLOCK_ROWS],
            quads: vec![[Self::ZEROS; BLOCK_ROWS]; depth / QUAD],
            terms: RowTerms { tails: vec![[0.0; BLOCK_ROWS]], ..RowTerms::default() },
            slices: 1,
        }
    }

    #[inline(always)]
    fn clear(&mut self) {
        let used = SLICE * std::mem::replace(&mut self.slices, 1);
        self.codes.chunks_exact_mut(self.stride).for_each(|codes| codes[..used].fill(0));
        self.quads.iter_mut().take(used / QUAD).for_each(|quads| quads.fill(Self::ZEROS));
    }

    #[inline(always)]
    fn row(&mut self, lane: usize) -> &mut [i8] {
        &mut self.codes[lane * self.stride..][..self.stride]
    }

    /// Takes in a row whose codes have been written.
    #[inline(always)]
    fn take(&mut self, lane: usize, DecodedRow { side, energy, used }: DecodedRow, is_dot: bool) {
        let RowTerms { gains, terms: [one, other], tails } = &mut self.terms;
        (gains[lane], tails[0][lane], self.energies[lane]) = (side.gain, side.tail, energy);
        [one[lane], other[lane]] = side.terms(is_dot);
        self.slices = self.slices.max(used.div_ceil(SLICE));
        let codes = &self.codes[lane * self.stride..][..used.next_multiple_of(QUAD)];
        for (quads, &codes) in self.quads.iter_mut().zip(codes.as_chunks::<QUAD>().0) {
            quads[lane] = bytemuck::cast::<_, u32>(codes) ^ Self::ZEROS;
        }
    }
}

pub(crate) struct DecodedScan<D> {
    decoder: D,
    kernels: Kernels,
    queries: Prepared,
    /// The length of a row's codes, which is whole quads.
    depth: usize,
    is_dot: bool,
}

impl<D: ByteDecoder> DecodedScan<D> {
    pub(crate) fn new(
        decoder: D,
        projected: &ProjectedQueries,
        codes: usize,
        kernels: Kernels,
    ) -> Self {
        let depth = codes.next_multiple_of(QUAD);
        let steps = CodeSteps { depth, ratios: &vec![1.0; depth.div_ceil(SLICE)] };
        let queries = Prepared::new(projected, steps, Tails::Whole, kernels);
        Self { decoder, kernels, queries, depth, is_dot: projected.is_dot }
    }

    #[inline(always)]
    fn offer(&self, reader: &mut D::Reader<'_>, pair: PassedPair, offer: &mut Offer) {
        let PassedPair { query, row, limit, .. } = pair;
        let bounds = self.decoder.bounds(reader, &self.queries, pair);
        if bounds.lower <= limit {
            offer(query, row, bounds);
        }
    }
}

impl<D: ByteDecoder> Scan for DecodedScan<D> {
    fn tiling(&self) -> Tiling {
        Tiling::of((TILE_BYTES / self.depth).clamp(1, 1024).next_multiple_of(BLOCK_ROWS))
    }

    fn scan(&self, signatures: Signatures, rows: Range<usize>, limits: &Limits, offer: &mut Offer) {
        let (mut reader, mut rules) = (self.decoder.reader(signatures), self.queries.rules(limits));
        let (chosen, panel) = (&Vec::from_iter(0..rules.len() as u32), &self.queries.coarse.panel);
        let (block, outcome) = (&mut DecodedBlock::new(self.depth), &mut Screened::default());
        for first in rows.clone().step_by(BLOCK_ROWS) {
            let lanes = 0..BLOCK_ROWS.min(rows.end - first);
            let wanted = lanes
                .fold(0, |bits, lane| bits | u64::from(signatures.wants(first + lane)) << lane);
            self.kernels.vectorised(
                #[inline(always)]
                || {
                    block.clear();
                    for lane in ones(wanted) {
                        let decoded = self.decoder.decode(&reader, first + lane, block.row(lane));
                        block.take(lane, decoded, self.is_dot);
                    }
                },
            );
            // Slices in which every row is zero add nothing to a product.
            let stages = &stages(&self.queries.coarse.bands, &[block.slices]);
            let codes = Block { codes: &block.quads, terms: &block.terms, wanted };
            let job =
                Screening { block: codes, panel, rules: &rules, chosen, stages, scored: false };
            self.kernels.screen(&job, outcome);
            self.kernels.vectorised(
                #[inline(always)]
                || {
                    for passed in &outcome.passed {
                        let query = passed.query as usize;
                        for lane in ones(passed.rows) {
                            let (limit, code_energy) = (limits.get(query), block.energies[lane]);
                            let (row, codes) = (first + lane, block.row(lane));
                            self.offer(
                                &mut reader,
                                PassedPair { query, limit, row, codes, code_energy },
                                offer,
                            );
                        }
                        rules[query] = self.queries.rule(query, limits);
                    }
                },
            );
        }
    }

    fn lookup<'a>(
        &'a self,
        signatures: Signatures<'a>,
        _: &Limits,
        request: LookupRequest,
    ) -> Option<Box<dyn Lookup + 'a>> {
        self.decoder.lookup(signatures, request.forced)
    }

    fn screen(&self) -> Option<&dyn Screen> {
        Some(self)
    }
}

impl<D: ByteDecoder> Screen for DecodedScan<D> {
    fn primitive(&self) -> Primitive {
        Primitive::Dot
    }

    fn words(&self) -> usize {
        self.depth / QUAD
    }

    fn row(&self, signatures: Signatures, row: usize, words: &mut [u32]) -> GpuTerms {
        words.fill(0);
        let decoded = self.decoder.decode(
            &self.decoder.reader(signatures),
            row,
            bytemuck::cast_slice_mut(words),
        );
        decoded.side.for_gpu(self.is_dot)
    }

    fn query(&self, query: usize, words: &mut [u32]) {
        self.queries.write_gpu_codes(query, words);
    }

    fn rule(&self, query: usize, limit: f64) -> GpuRule {
        self.queries.gpu_rule(query, limit)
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
            let DecodedRow { energy, used, .. } = self.decoder.decode(&reader, row, &mut codes);
            let pair = PassedPair {
                query,
                limit: limits.get(query),
                row,
                codes: &codes,
                code_energy: energy,
            };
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
