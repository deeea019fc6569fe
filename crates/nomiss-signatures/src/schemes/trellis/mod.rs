//! `trellis`: a lossy code for bits and sequences, and how far off it is.
//!
//! A signature names a reconstruction x̂ for the item x, and a *cell* [d₀, d₁] that holds the
//! distortion d(x, x̂). With s = d(x̂, q), the triangle inequality gives both sides:
//!
//! ```text
//! max(0, s − d₁, d₀ − s)  ≤  d(x, q)  ≤  s + d₁
//! ```
//!
//! All are whole numbers, so nothing is rounded. The encoder measures the distortion of the very
//! reconstruction that a scan decodes. An item that is past the last cell is *erased*: its cell is
//! [0, n].
//!
//! If q is known only by its signature, s is between the reconstructions, and q's cell [c₀, c₁]
//! counts too:
//!
//! ```text
//! max(0, s − d₁ − c₁, d₀ − s − c₁, c₀ − s − d₁)  ≤  d(x, q)  ≤  s + d₁ + c₁
//! ```
//!
//! The joint type of x and x̂ tells the errors among the zeros of x̂, e₀, from those among its ones, e₁.
//! With s₀ and s₁ likewise for q, its bound is |s₀ − e₀| + |s₁ − e₁|. As |a| + |b| = max(|a + b|, |a − b|),
//! that is max(|s − d|, |weight of q − weight of x|). So it is stored as one more cell, of the weight.

mod centres;
mod code;
mod definition;
mod scan;
mod train;

use std::ops::RangeInclusive;

use nomiss_kernels::Kernels;
use nomiss_kernels::viterbi::Viterbi;

use crate::scheme::definition::Definition;
use crate::schemes::shared::dense::{Dense, FixedWidth};
use crate::schemes::shared::planar::{Planar, PlanarItems};
use crate::{
    Formula, Items, Precision, Properties, Reconstructor, Scan, Schema, Scheme, SideInfo,
    Signatures, theory,
};
use centres::Centres;
use code::{MIN_CODE_BITS, TrellisCode};

pub(super) const DEFINITION: &dyn Definition = &definition::TrellisDefinition;

const WEIGHT_BITS: usize = 3;

/// A row is the code's bits, then the numbers of its centre, its cell and its cell of weight.
pub(crate) struct Trellis {
    planar: Planar,
    code: TrellisCode,
    centres: Centres,
    /// The greatest distortion in each cell.
    cells: Vec<u32>,
    /// The greatest weight in each cell of weight. There is only one without the joint type.
    weight_cells: Vec<u32>,
}

/// Where the parts of a row lie. A scan works this out once.
#[derive(Clone, Copy)]
struct TrellisLayout {
    dense: Dense,
    side_bits: [usize; 3],
}

/// All that a stored row says of its item.
struct DecodedWords {
    /// The reconstruction.
    words: Vec<u32>,
    side: TrellisSide,
}

/// An item's code, and the reconstruction that it decodes to.
struct Compressed {
    stored: Vec<u32>,
    centre: usize,
    reconstruction: Vec<u32>,
}

/// What a row says besides its code.
struct TrellisSide {
    centre: usize,
    distortion: RangeInclusive<u32>,
    weight: RangeInclusive<u32>,
}

/// The values of a cell, given the top of each.
#[inline(always)]
fn span(tops: &[u32], cell: usize) -> RangeInclusive<u32> {
    cell.checked_sub(1).map_or(0, |before| (tops[before] + 1).min(tops[cell]))..=tops[cell]
}

impl Trellis {
    pub(crate) fn valid_bits(schema: &Schema, side_info: SideInfo) -> RangeInclusive<usize> {
        let least =
            MIN_CODE_BITS + 2 + if side_info == SideInfo::JointType { WEIGHT_BITS } else { 0 };
        least..=least.max(schema.length() * Planar::planes_of(schema))
    }

    pub(crate) fn load(schema: Schema, model: &[u8]) -> Option<Self> {
        let words = &mut bytemuck::try_cast_slice::<_, u32>(model).ok()?;
        let planar = Planar::from_words(schema, words)?;
        let [bits, planes, window, centres, cells, weight_cells] =
            <[u32; 6]>::try_from(words.split_off(..6)?).ok()?.map(|word| word as usize);
        let sound = (MIN_CODE_BITS..=*Self::valid_bits(&schema, SideInfo::JointType).end())
            .contains(&bits)
            && (1..=planar.planes()).contains(&planes)
            && (5..=bits.min(10)).contains(&window)
            && [centres, cells, weight_cells]
                .iter()
                .all(|&count| count.is_power_of_two() && count <= 1 << 12);
        let mut take = |count: usize| Some(words.split_off(..count).filter(|_| sound)?.to_vec());
        let code = TrellisCode::new(&planar, bits, planes, take(window * planar.words())?);
        let centres = Centres {
            guesses: take(centres * planar.words())?,
            coded: take(centres * planar.blocks())?,
        };
        let (cells, weight_cells) = (take(cells)?, take(weight_cells)?);
        let in_range =
            cells.iter().chain(&weight_cells).all(|&top| top as usize <= schema.length());
        (words.is_empty() && in_range).then_some(Self {
            planar,
            code,
            centres,
            cells,
            weight_cells,
        })
    }

    #[inline(always)]
    fn centre_count(&self) -> usize {
        self.centres.coded.len() / self.planar.blocks()
    }

    /// The bits that number a row's centre, its cell, and its cell of weight.
    #[inline(always)]
    fn side_bits(&self) -> [usize; 3] {
        [self.centre_count(), self.cells.len(), self.weight_cells.len()]
            .map(|count| count.ilog2() as usize)
    }

    fn row_layout(&self) -> TrellisLayout {
        TrellisLayout { dense: self.dense(), side_bits: self.side_bits() }
    }

    /// With the last cell, a code that starts with this word marks an erased item.
    #[inline(always)]
    fn erasure(&self) -> u32 {
        u32::MAX >> 32_usize.saturating_sub(self.code.bits())
    }

    #[inline(always)]
    fn side_of(
        &self,
        TrellisLayout { dense, side_bits }: TrellisLayout,
        bytes: &[u8],
        row: usize,
    ) -> TrellisSide {
        let [centre_bits, cell_bits, _] = side_bits;
        let number =
            dense.get(bytes, row, self.code.bits(), dense.bits - self.code.bits()) as usize;
        let cell = number >> centre_bits & (self.cells.len() - 1);
        let erased =
            cell == self.cells.len() - 1 && self.stored(dense, bytes, row, 0) == self.erasure();
        TrellisSide {
            centre: number & ((1 << centre_bits) - 1),
            distortion: if erased {
                0..=self.planar.schema.length() as u32
            } else {
                span(&self.cells, cell)
            },
            weight: span(&self.weight_cells, number >> (centre_bits + cell_bits)),
        }
    }

    /// One word of a row's code.
    #[inline(always)]
    fn stored(&self, dense: Dense, bytes: &[u8], row: usize, word: usize) -> u32 {
        dense.get(bytes, row, 32 * word, (self.code.bits() - 32 * word).min(32)) as u32
    }

    fn reconstruction(&self, stored: &[u32], centre: usize) -> Vec<u32> {
        let Self { planar, code, centres, .. } = self;
        let mut words = centres.guesses[centre * planar.words()..][..planar.words()].to_vec();
        for (block, coded) in
            centres.coded[centre * planar.blocks()..][..planar.blocks()].iter().enumerate()
        {
            for word in (0..code.planes).map(|plane| planar.word(block, plane)) {
                words[word] ^= code.word(word, stored) & coded;
            }
        }
        words
    }

    fn decode(&self, bytes: &[u8], row: usize) -> DecodedWords {
        let (dense, words) = (self.dense(), 0..self.code.bits().div_ceil(32));
        let stored: Vec<_> = words.map(|word| self.stored(dense, bytes, row, word)).collect();
        let side = self.side_of(self.row_layout(), bytes, row);
        DecodedWords { words: self.reconstruction(&stored, side.centre), side }
    }

    fn compress(&self, item: &[u32], viterbi: &mut Viterbi) -> Compressed {
        let Self { planar, code, centres, .. } = self;
        let (centre, stored) = Kernels::default().vectorised(
            #[inline(always)]
            || {
                let centre = centres.nearest(planar, item);
                let coded = &centres.coded[centre * planar.blocks()..][..planar.blocks()];
                // If the code covers all symbols, the first cell is as good as it gets.
                let covers_all = code.planes == planar.planes()
                    && coded.iter().map(|word| word.count_ones() as usize).sum::<usize>()
                        == planar.schema.length();
                let enough = self.cells.first().filter(|_| covers_all).copied().unwrap_or(0);
                (centre, code.nearest(planar, item, coded, enough, viterbi))
            },
        );
        Compressed { reconstruction: self.reconstruction(&stored, centre), stored, centre }
    }
}

impl FixedWidth for Trellis {
    fn dense(&self) -> Dense {
        Dense { bits: self.code.bits() + self.side_bits().iter().sum::<usize>() }
    }
}

impl Scheme for Trellis {
    fn model(&self) -> Vec<u8> {
        let Self { planar, code, centres, cells, weight_cells } = self;
        let window = code.taps.len() / planar.words();
        let counts = [
            code.bits(),
            code.planes,
            window,
            self.centre_count(),
            cells.len(),
            weight_cells.len(),
        ];
        let parts = [
            &planar.to_words()[..],
            &counts.map(|count| count as u32),
            &code.taps,
            &centres.guesses,
            &centres.coded,
            cells,
            weight_cells,
        ];
        bytemuck::cast_slice(&parts.concat()).to_vec()
    }

    fn encode(&self, items: &Items) -> Vec<u8> {
        self.dense().encode(items.len(), |viterbi, row, out| {
            let PlanarItems { words: item, weights } =
                self.planar.spread_all(&items.slice(row..row + 1));
            let Compressed { mut stored, centre, reconstruction } = self.compress(&item, viterbi);
            let distortion = self.planar.distance(&item, &reconstruction);
            let cell = self.cells.iter().position(|&top| distortion <= top).unwrap_or_else(|| {
                stored[0] = self.erasure();
                self.cells.len() - 1
            });
            let weight_cell =
                self.weight_cells.iter().position(|&top| weights[0] <= top).unwrap_or(0);
            for (first, word) in (0..).step_by(32).zip(stored) {
                out.push(word.into(), (self.code.bits() - first).min(32));
            }
            for (number, bits) in [centre, cell, weight_cell].into_iter().zip(self.side_bits()) {
                out.push(number as u64, bits);
            }
        })
    }

    fn prepare<'a>(&'a self, queries: &Items, kernels: Kernels) -> Box<dyn Scan + 'a> {
        let PlanarItems { words, weights } = self.planar.spread_all(queries);
        let exactly =
            |weight| TrellisSide { centre: 0, distortion: 0..=0, weight: weight..=weight };
        Box::new(scan::TrellisScan::new(
            self,
            words,
            weights.into_iter().map(exactly).collect(),
            kernels,
        ))
    }

    fn prepare_stored<'a>(
        &'a self,
        from: Signatures,
        rows: &[usize],
        kernels: Kernels,
    ) -> Box<dyn Scan + 'a> {
        let (words, sides): (Vec<_>, _) = rows
            .iter()
            .map(|&row| self.decode(from.bytes, row))
            .map(|row| (row.words, row.side))
            .unzip();
        Box::new(scan::TrellisScan::new(self, words.concat(), sides, kernels))
    }

    fn properties(&self) -> Properties {
        Properties { precision: Precision::Wide, runs_on_gpu: true }
    }

    fn reconstructor(&self) -> Option<&dyn Reconstructor> {
        Some(self)
    }

    fn formula(&self) -> Option<&dyn Formula> {
        Some(self)
    }
}

impl Reconstructor for Trellis {
    fn dimensions(&self) -> usize {
        self.planar.dimensions()
    }

    fn write_reconstruction(&self, signatures: Signatures, row: usize, point: &mut [f64]) -> f64 {
        let DecodedWords { words, side: TrellisSide { distortion, .. } } =
            self.decode(signatures.bytes, row);
        self.planar.write_point(&words, point);
        match *distortion.end() {
            most if most as usize == self.planar.schema.length() => f64::INFINITY,
            most => f64::from(most * self.planar.bits_per_difference()).sqrt(),
        }
    }
}

impl Formula for Trellis {
    /// The formula leaves out what the joint type adds.
    fn expected_maybes(&self, signatures: Signatures, radius: f64) -> f64 {
        let mut counts = std::collections::HashMap::new();
        for row in 0..signatures.rows {
            let side = self.side_of(self.row_layout(), signatures.bytes, row);
            *counts.entry(side.distortion.into_inner()).or_insert(0.0) += 1.0;
        }
        let (length, symbols) = (self.planar.schema.length(), 1 << self.code.planes);
        let maybes = |((low, high), count): ((u32, u32), f64)| {
            count
                * theory::hamming_maybes(
                    length,
                    symbols,
                    low as usize..=high as usize,
                    radius as usize,
                )
        };
        counts.into_iter().map(maybes).sum()
    }
}
