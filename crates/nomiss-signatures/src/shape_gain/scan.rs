//! Decodes a tile of directions once for the whole batch, screens it with the dot kernel, and bounds
//! the survivors by their caps and shells.

use std::ops::Range;

use nomiss_kernels::Kernels;
use nomiss_kernels::dot::{
    self, CODE_ZERO, PANEL_QUERIES, Pair, Panel, Planes, QUAD, ROW_STEP, RowTerms, SLICE, Tile,
};

use super::{ShapeGain, bounds};
use crate::dense::Dense;
use crate::head::bounds::StandIn;
use crate::head::query::{Prepared, Steps};
use crate::{
    Items, Limits, Metric, Offer, Primitive, Scan, Screen, Signatures, Survivor, TILE_STEP,
};

const TILE_BYTES: usize = 64 << 10;

pub(super) struct ShapeGainScan<'a> {
    scheme: &'a ShapeGain,
    layout: (Dense, usize),
    kernels: Kernels,
    queries: Prepared,
    panels: Vec<Panel>,
    slices: usize,
}

impl<'a> ShapeGainScan<'a> {
    pub(super) fn new(scheme: &'a ShapeGain, queries: &Items, kernels: Kernels) -> Self {
        let slices = scheme.padded_depth() / SLICE;
        let steps = Steps { depth: scheme.depth(), ratios: &vec![1.0; slices] };
        let mut queries = Prepared::new(&scheme.frame, steps, queries, kernels);
        queries.coarse[slices - 1]
            .iter_mut()
            .for_each(|it| *it = StandIn { tail: it.energy.sqrt(), ..*it });
        Self {
            scheme,
            layout: (scheme.dense(), scheme.code_bits()),
            kernels,
            panels: queries.panels(),
            queries,
            slices,
        }
    }

    /// Writes a row's direction, and returns its norm.
    #[inline(always)]
    fn decode(&self, bytes: &[u8], row: usize, direction: &mut [i8]) -> f64 {
        let (dense, bits) = self.layout;
        self.scheme.decode(bits, |at, count| dense.get(bytes, row, at, count), direction)
    }

    fn terms(&self, bytes: &[u8], row: usize, code_norm: f64) -> RowTerms {
        let is_dot = self.scheme.frame.schema.metric() == Metric::Dot;
        bounds::side(self.scheme.region(self.layout, bytes, row), code_norm, is_dot).screen(is_dot)
    }

    #[inline(always)]
    fn offer(
        &self,
        bytes: &[u8],
        (query, row): (usize, usize),
        (direction, code_norm): (&[i8], f64),
        limits: &Limits,
        offer: &mut Offer,
    ) {
        // The magnitudes of a query's codes add up to at most 2²⁴, so this cannot overflow.
        let mut product = 0_i32;
        for (codes, fine) in direction
            .as_chunks::<SLICE>()
            .0
            .iter()
            .zip(&self.queries.fine_codes[query * self.slices..])
        {
            let terms =
                codes.iter().zip(&fine.0).map(|(&code, &fine)| i32::from(code) * i32::from(fine));
            product = terms.fold(product, i32::wrapping_add);
        }
        let (region, stand_in) = (
            self.scheme.region(self.layout, bytes, row),
            &self.queries.fine[self.slices - 1][query].0,
        );
        let bounds =
            bounds::bounds(self.queries.forms[query], region, code_norm, stand_in, product.into());
        if bounds.lower <= limits.get(query) {
            offer(query, row, bounds);
        }
    }
}

impl Scan for ShapeGainScan<'_> {
    fn tile_rows(&self) -> usize {
        (TILE_BYTES / self.scheme.depth()).clamp(1, 1024).next_multiple_of(TILE_STEP)
    }

    fn scan(&self, signatures: Signatures, rows: Range<usize>, limits: &Limits, offer: &mut Offer) {
        let (padded, depth, bytes) =
            (rows.len().next_multiple_of(ROW_STEP), self.scheme.padded_depth(), signatures.bytes);
        let (mut directions, mut norms) = (vec![0; rows.len() * depth], vec![0.0; rows.len()]);
        let (mut words, mut terms) =
            (vec![0_u32; (padded * depth + SLICE) / QUAD], vec![RowTerms::default(); padded]);
        let planes: &mut [[u8; SLICE]] = bytemuck::cast_slice_mut(&mut words);
        self.kernels.vectorised(
            #[inline(always)]
            || {
                for (at, direction) in directions.chunks_exact_mut(depth).enumerate() {
                    norms[at] = self.decode(bytes, rows.start + at, direction);
                    terms[at] = self.terms(bytes, rows.start + at, norms[at]);
                    for (slice, codes) in direction.as_chunks::<SLICE>().0.iter().enumerate() {
                        planes[slice * padded + at] =
                            codes.map(|code| (i32::from(code) + CODE_ZERO) as u8);
                    }
                }
            },
        );
        let planes = Planes::new(planes.as_flattened(), padded, depth);
        let tile = Tile { planes, first_row: 0, rows: &terms, slices: self.slices };
        let (mut passed, mut pairs) = (vec![0; padded], Vec::new());
        for (number, panel) in self.panels.iter().enumerate() {
            self.kernels.screen(
                &tile,
                panel,
                &self.queries.panel_terms(number, self.slices, limits),
                &mut passed,
            );
            pairs.clear();
            dot::list_pairs(
                &mut passed[..rows.len()],
                Pair { row: 0, query: (number * PANEL_QUERIES) as u32 },
                &mut pairs,
            );
            self.kernels.vectorised(
                #[inline(always)]
                || {
                    for &Pair { row, query } in
                        pairs.iter().filter(|pair| signatures.wants(rows.start + pair.row as usize))
                    {
                        let decoded =
                            (&directions[row as usize * depth..][..depth], norms[row as usize]);
                        self.offer(
                            bytes,
                            (query as usize, rows.start + row as usize),
                            decoded,
                            limits,
                            offer,
                        );
                    }
                },
            );
        }
    }

    fn screen(&self) -> Option<&dyn Screen> {
        Some(self)
    }
}

impl Screen for ShapeGainScan<'_> {
    fn primitive(&self) -> Primitive {
        Primitive::Dot
    }

    fn words(&self) -> usize {
        self.scheme.depth() / QUAD
    }

    fn row(&self, signatures: Signatures, row: usize, words: &mut [u32]) -> [f32; 4] {
        let code_norm = self.decode(signatures.bytes, row, bytemuck::cast_slice_mut(words));
        let RowTerms { gain, terms: [first, second, third] } =
            self.terms(signatures.bytes, row, code_norm);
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
        let mut direction = vec![0; self.scheme.padded_depth()];
        for &Survivor { row, query, .. } in survivors {
            let code_norm = self.decode(signatures.bytes, row as usize, &mut direction);
            self.offer(
                signatures.bytes,
                (query as usize, row as usize),
                (&direction, code_norm),
                limits,
                offer,
            );
        }
    }
}
