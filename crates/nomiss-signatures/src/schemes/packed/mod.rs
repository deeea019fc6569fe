//! `packed`: the bits or symbols themselves, shuffled and transposed for the popcount kernel.
//!
//! Both bounds are the true distance. [`scan`] picks among three ways to find it.

mod batch;
mod definition;
mod multi_index;
mod planes;
mod prefilter;
mod rows;
mod scan;

use std::ops::Range;

use nomiss_kernels::Kernels;
use nomiss_kernels::popcount::{GROUP_ROWS, RowGroups, WordColumn};
use rayon::prelude::*;

use crate::scheme::definition::Definition;
use crate::scheme::lookups::LazyIndex;
use crate::schemes::shared::planar::{Planar, PlanarItems};
use crate::{
    Items, Metric, Precision, Properties, Reconstructor, Scan, Schema, Scheme, SignatureLayout,
    Signatures,
};
use batch::PackedBatch;
use multi_index::MultiIndex;
use planes::KeptTiles;
use scan::PackedScan;

pub(super) const DEFINITION: &dyn Definition = &definition::PackedDefinition;

pub(crate) struct Packed {
    planar: Planar,
}

/// What searches keep for one segment.
#[derive(Default)]
struct PackedCache {
    tables: LazyIndex<MultiIndex>,
    planes: KeptTiles,
}

impl Packed {
    pub(crate) fn new(schema: Schema) -> Self {
        Self { planar: Planar::new(schema, &Items::none(&schema)) }
    }

    pub(crate) fn load(schema: Schema, model: &[u8]) -> Option<Self> {
        let words = &mut bytemuck::try_cast_slice(model).ok()?;
        Planar::from_words(schema, words).filter(|_| words.is_empty()).map(|planar| Self { planar })
    }

    /// Whole words, and under Tanimoto one more for the item's *weight*: its count of set bits.
    pub(crate) fn bits_for(schema: &Schema) -> usize {
        let words = Planar::planes_of(schema) * schema.length().div_ceil(32);
        32 * (words + usize::from(schema.metric() == Metric::Tanimoto))
    }

    fn words(&self) -> usize {
        self.planar.words()
    }

    fn columns(&self) -> usize {
        self.bits() / 32
    }

    fn weighted(&self) -> bool {
        self.planar.schema.metric() == Metric::Tanimoto
    }

    fn weight(&self, signatures: Signatures, row: usize) -> Option<u32> {
        let column =
            || self.groups(signatures, row..row + 1).columns[self.words()][row % GROUP_ROWS];
        self.weighted().then(|| f32::from_bits(column()) as u32)
    }

    fn row_words(&self, signatures: Signatures, row: usize) -> Vec<u32> {
        let columns = &self.groups(signatures, row..row + 1).columns[..self.words()];
        columns.iter().map(|column| column[row % GROUP_ROWS]).collect()
    }

    /// Counts the bits in which a row differs from a query.
    #[inline(always)]
    fn differing(&self, signatures: Signatures, row: usize, query: &[u32]) -> u32 {
        let columns = self.groups(signatures, row..row + 1).columns.iter();
        columns
            .zip(query)
            .map(|(column, word)| (column[row % GROUP_ROWS] ^ word).count_ones())
            .sum()
    }

    /// The groups that hold `rows`.
    #[inline]
    fn groups<'a>(&self, signatures: Signatures<'a>, rows: Range<usize>) -> RowGroups<'a> {
        let all: &[WordColumn] = bytemuck::cast_slice(signatures.bytes);
        let (first, end) = (rows.start / GROUP_ROWS, rows.end.div_ceil(GROUP_ROWS));
        let columns = &all[first * self.columns()..end * self.columns()];
        RowGroups {
            columns,
            words: self.words(),
            planes: self.planar.planes(),
            weighted: self.weighted(),
        }
    }
}

impl Scheme for Packed {
    fn model(&self) -> Vec<u8> {
        bytemuck::cast_slice(&self.planar.to_words()).to_vec()
    }

    fn encode(&self, items: &Items) -> Vec<u8> {
        let row_bytes = self.planar.schema.row_bytes();
        let mut encoded = vec![0; self.encoded_bytes(items.len())];
        let groups = items.as_bytes().par_chunks(GROUP_ROWS * row_bytes);
        encoded.par_chunks_mut(self.encoded_bytes(1)).zip(groups).for_each(|(encoded, group)| {
            let mut columns = vec![[0; GROUP_ROWS]; self.columns()];
            for (row, item) in group.chunks_exact(row_bytes).enumerate() {
                let weight = self.planar.spread(item, |word, mask| columns[word][row] |= mask);
                if self.weighted() {
                    columns[self.words()][row] = (weight as f32).to_bits();
                }
            }
            encoded.copy_from_slice(bytemuck::cast_slice(&columns));
        });
        encoded
    }

    fn prepare<'a>(&'a self, queries: &Items, kernels: Kernels) -> Box<dyn Scan + 'a> {
        let PlanarItems { words, weights } = self.planar.spread_all(queries);
        Box::new(PackedScan::new(PackedBatch { packed: self, kernels, words, weights }))
    }

    fn prepare_stored<'a>(
        &'a self,
        from: Signatures,
        rows: &[usize],
        kernels: Kernels,
    ) -> Box<dyn Scan + 'a> {
        let words: Vec<_> = rows.iter().flat_map(|&row| self.row_words(from, row)).collect();
        let weight = |row: &[u32]| row.iter().map(|word| word.count_ones()).sum();
        let weights = words.chunks(self.words()).map(weight).collect();
        Box::new(PackedScan::new(PackedBatch { packed: self, kernels, words, weights }))
    }

    fn properties(&self) -> Properties {
        Properties { precision: Precision::Narrow, runs_on_gpu: true }
    }

    fn reconstructor(&self) -> Option<&dyn Reconstructor> {
        Some(self)
    }
}

impl SignatureLayout for Packed {
    fn bits(&self) -> usize {
        Self::bits_for(&self.planar.schema)
    }

    fn encoded_bytes(&self, rows: usize) -> usize {
        rows.next_multiple_of(GROUP_ROWS) * self.bits() / 8
    }

    fn gather(&self, segments: &[Signatures], _: usize, into: &mut [u8]) {
        let (into, columns): (&mut [WordColumn], _) =
            (bytemuck::cast_slice_mut(into), self.columns());
        let mut next = 0;
        for &segment in segments {
            let all = self.groups(segment, 0..segment.rows).columns;
            for row in segment.wanted_rows() {
                let from = &all[row / GROUP_ROWS * columns..][..columns];
                for (to, from) in into[next / GROUP_ROWS * columns..].iter_mut().zip(from) {
                    to[next % GROUP_ROWS] = from[row % GROUP_ROWS];
                }
                next += 1;
            }
        }
    }

    fn gather_cost(&self, queries: usize) -> f64 {
        400.0 / (6 + queries) as f64
    }
}

impl Reconstructor for Packed {
    fn dimensions(&self) -> usize {
        self.planar.dimensions()
    }

    fn write_reconstruction(&self, signatures: Signatures, row: usize, point: &mut [f64]) -> f64 {
        self.planar.write_point(&self.row_words(signatures, row), point);
        0.0
    }
}
