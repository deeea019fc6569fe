//! Integer dot products between byte-coded rows and a batch of queries.
//!
//! Queries lie across the lanes and rows are broadcast. So rows are stored plainly, and one row
//! can be read on its own when it survives the screen.

use std::ops::Range;

use crate::lanes::{DotLanes, LINE_LANES, Line};

/// Dimensions in a slice, the unit in which codes are stored and depth is chosen.
pub const SLICE: usize = 32;
/// Dimensions in one 32-bit lane. A depth is a multiple of this.
pub const QUAD: usize = 4;
/// The screen takes rows in multiples of this.
pub const ROW_STEP: usize = 8;
/// The most queries in a [`Panel`].
pub const PANEL_QUERIES: usize = PANEL_LINES * LINE_LANES;
/// A row's code `c`, within ±127, is stored as the byte `c + CODE_ZERO`.
pub const CODE_ZERO: i32 = 128;
/// The number of float terms in a score, besides the dot product.
pub const TERMS: usize = 3;

const PANEL_LINES: usize = 3;
const SLICE_QUADS: usize = SLICE / QUAD;

/// Row codes, one plane per slice: plane `s` holds slice `s` of every row, row after row.
/// A shallow scan therefore reads only the first planes. The last plane may be narrower.
#[derive(Clone, Copy)]
pub struct Planes<'a> {
    bytes: &'a [u8],
    rows: usize,
    depth: usize,
}

impl<'a> Planes<'a> {
    /// `bytes` must be aligned to 4, and go on for at least [`SLICE`] bytes after the last plane.
    pub fn new(bytes: &'a [u8], rows: usize, depth: usize) -> Self {
        assert!(rows.is_multiple_of(ROW_STEP) && depth.is_multiple_of(QUAD));
        let bytes = &bytes[..rows * depth + SLICE];
        Self { bytes, rows, depth }
    }

    /// Where slice `slice` of `row` lies, among planes of `rows` rows of `depth` codes.
    #[inline(always)]
    pub fn position(rows: usize, depth: usize, slice: usize, row: usize) -> Range<usize> {
        let width = (depth - slice * SLICE).min(SLICE);
        let start = slice * SLICE * rows + row * width;
        start..start + width
    }
}

/// A row's side of a score.
#[derive(Clone, Copy, Debug, Default)]
#[repr(C)]
pub struct RowTerms {
    /// Multiplies the dot product.
    pub gain: f32,
    /// Each multiplies the query's term of the same place.
    pub terms: [f32; TERMS],
}

/// Consecutive rows, to be screened down to a depth.
pub struct Tile<'a> {
    /// The codes of all rows.
    pub planes: Planes<'a>,
    /// The first row of the tile.
    pub first_row: usize,
    /// One for each row of the tile. The count is a multiple of [`ROW_STEP`].
    pub rows: &'a [RowTerms],
    /// How many slices go into the dot product.
    pub slices: usize,
}

/// The byte codes of up to [`PANEL_QUERIES`] queries, interleaved so that each fills one lane.
pub struct Panel {
    /// For each 16 queries, one line per quad of dimensions.
    codes: Vec<Line>,
    /// For each number of slices, minus what [`CODE_ZERO`] adds to the dot product that far.
    offsets: Vec<[Line; PANEL_LINES]>,
    queries: usize,
}

impl Panel {
    /// Takes one query after another, each `slices × SLICE` codes long, padded with zeros, and
    /// within ±[`Kernels::query_code_limit`](crate::Kernels::query_code_limit).
    pub fn new(codes: &[i8], slices: usize) -> Self {
        let quads = slices * SLICE_QUADS;
        let queries = codes.len() / (slices * SLICE);
        assert!((1..=PANEL_QUERIES).contains(&queries));
        let mut panel = Self {
            codes: vec![Line::default(); queries.div_ceil(LINE_LANES) * quads],
            offsets: vec![Default::default(); slices + 1],
            queries,
        };
        for (query, codes) in codes.chunks_exact(slices * SLICE).enumerate() {
            let (line, lane) = (query / LINE_LANES, query % LINE_LANES);
            for (quad, &four) in codes.as_chunks::<QUAD>().0.iter().enumerate() {
                panel.codes[line * quads + quad].0[lane] = bytemuck::cast(four);
            }
            let mut offset = 0;
            for (slice, codes) in codes.chunks_exact(SLICE).enumerate() {
                offset -= CODE_ZERO * codes.iter().map(|&code| i32::from(code)).sum::<i32>();
                panel.offsets[slice + 1][line].0[lane] = offset.cast_unsigned();
            }
        }
        panel
    }

    /// The number of queries.
    pub fn queries(&self) -> usize {
        self.queries
    }

    pub(crate) fn lines(&self) -> usize {
        self.queries.div_ceil(LINE_LANES)
    }

    #[inline(always)]
    fn slices_of_line(&self, line: usize) -> &[[Line; SLICE_QUADS]] {
        let slices = self.offsets.len() - 1;
        &self.codes.as_chunks().0[line * slices..][..slices]
    }
}

/// The queries' side of a score, and the least score that passes, for one [`Panel`].
#[derive(Default)]
pub struct PanelTerms {
    terms: [[Line; PANEL_LINES]; TERMS],
    least: [Line; PANEL_LINES],
}

impl PanelTerms {
    /// Sets the terms of the panel's query number `query`. All must be finite.
    #[inline]
    pub fn set(&mut self, query: usize, terms: [f32; TERMS], least: f32) {
        let (line, lane) = (query / LINE_LANES, query % LINE_LANES);
        for (lines, term) in self.terms.iter_mut().zip(terms) {
            lines[line].0[lane] = term.to_bits();
        }
        self.least[line].0[lane] = least.to_bits();
    }
}

/// A row and a query.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Pair {
    /// The row's number in its planes.
    pub row: u32,
    /// The query's number.
    pub query: u32,
}

/// One slice of a query in 16-bit codes, which fills a cache line.
#[derive(Clone, Copy, Debug, Default)]
#[repr(C, align(64))]
pub struct FineSlice(pub [i16; SLICE]);

/// Pairs that survived the screen, to be multiplied one by one and more precisely.
pub struct Refine<'a> {
    /// The codes of all rows.
    pub planes: Planes<'a>,
    /// All the slices of one query after another, padded with zeros.
    pub queries: &'a [FineSlice],
    /// What to multiply.
    pub pairs: &'a [Pair],
    /// How many slices go into the dot product.
    pub slices: usize,
}

/// Screens `tile` against the `REGS` registers of queries that start at `first_query`, `ROWS` rows
/// at a time. The `ROWS × REGS` sums stay in registers from the first slice to the comparison.
#[inline(always)]
pub(crate) fn screen<L: DotLanes, const ROWS: usize, const REGS: usize>(
    simd: L,
    tile: &Tile,
    panel: &Panel,
    terms: &PanelTerms,
    first_query: usize,
    passed: &mut [u64],
) {
    let Planes { bytes, rows, depth } = tile.planes;
    let words: &[u32] = bytemuck::cast_slice(bytes);
    let whole_slices = tile.slices.min(depth / SLICE);
    let line = |reg: usize| (first_query + reg * L::LANES) / LINE_LANES;
    let lane = |reg: usize| (first_query + reg * L::LANES) % LINE_LANES;
    let queries: [_; REGS] = std::array::from_fn(|reg| panel.slices_of_line(line(reg)));
    let lanes: [_; REGS] = std::array::from_fn(|reg| lane(reg).min(LINE_LANES - L::LANES));
    let offsets = &panel.offsets[tile.slices];
    let in_panel = (1 << panel.queries) - 1;

    let blocks = tile.rows.as_chunks::<ROWS>().0.iter();
    for (block, (sides, passed)) in blocks.zip(passed.as_chunks_mut::<ROWS>().0).enumerate() {
        let first_row = tile.first_row + block * ROWS;
        let mut start = [simd.splat(0); REGS];
        for (reg, start) in start.iter_mut().enumerate() {
            *start = simd.load(&offsets[line(reg)].0[lanes[reg]..]);
        }
        let mut sums = [start; ROWS];
        for slice in 0..whole_slices {
            let codes = &words[(slice * rows + first_row) * SLICE_QUADS..][..ROWS * SLICE_QUADS];
            add_slice(simd, &mut sums, codes, SLICE_QUADS, &queries, &lanes, slice);
        }
        if tile.slices > whole_slices {
            let quads = depth % SLICE / QUAD;
            let plane = &words[whole_slices * rows * SLICE_QUADS..];
            let codes = &plane[first_row * quads..][..ROWS * quads];
            add_slice(simd, &mut sums, codes, quads, &queries, &lanes, whole_slices);
        }

        // Spilled once, so that the compiler need not unroll the loop below to keep the sums of
        // the loop above in registers.
        let mut spilled = [[simd.splat(0); REGS]; ROWS];
        for row in 0..ROWS {
            for reg in 0..REGS {
                spilled[row][reg] = sums[row][reg];
            }
        }
        for ((sums, side), passed) in spilled.iter().zip(sides).zip(passed) {
            let mut mask = 0;
            for reg in 0..REGS {
                let mut score = simd.mul(simd.to_floats(sums[reg]), simd.splat_float(side.gain));
                for (&row_term, query_terms) in side.terms.iter().zip(&terms.terms) {
                    let query_term = simd.load_floats(&query_terms[line(reg)].0[lanes[reg]..]);
                    score = simd.mul_add(simd.splat_float(row_term), query_term, score);
                }
                let least = simd.load_floats(&terms.least[line(reg)].0[lanes[reg]..]);
                mask |= simd.at_least(score, least) << (reg * L::LANES);
            }
            *passed |= (mask << first_query) & in_panel;
        }
    }
}

/// The sums may wrap on the way. The true dot product fits an i32, so it comes out exact.
#[inline(always)]
fn add_slice<L: DotLanes, const ROWS: usize, const REGS: usize>(
    simd: L,
    sums: &mut [[L::Ints; REGS]; ROWS],
    codes: &[u32],
    quads: usize,
    queries: &[&[[Line; SLICE_QUADS]]; REGS],
    lanes: &[usize; REGS],
    slice: usize,
) {
    for quad in 0..quads {
        let mut query = [simd.splat(0); REGS];
        for reg in 0..REGS {
            query[reg] = simd.load(&queries[reg][slice][quad].0[lanes[reg]..]);
        }
        for row in 0..ROWS {
            let code = simd.splat(codes[row * quads + quad]);
            for reg in 0..REGS {
                sums[row][reg] = simd.add_byte_dots(sums[row][reg], code, query[reg]);
            }
        }
    }
}

#[inline(always)]
pub(crate) fn pair_dots<L: DotLanes>(simd: L, refine: &Refine, dots: &mut [i32]) {
    let &Refine { planes: Planes { bytes, rows, depth }, queries, pairs, slices } = refine;
    let whole = bytes.as_chunks::<SLICE>().0;
    for (pair, dot) in pairs.iter().zip(dots) {
        let row = pair.row as usize;
        let query = &queries[pair.query as usize * depth.div_ceil(SLICE)..][..slices];
        let mut sums = simd.splat(0);
        for (slice, query) in query[..slices - 1].iter().enumerate() {
            sums = simd.add_slice_dot(sums, &whole[slice * rows + row], &query.0);
        }
        // A narrow last slice is read past its end, where the query's zeros cancel what is there.
        let last = &bytes[Planes::position(rows, depth, slices - 1, row).start..];
        let last = last.first_chunk().expect("planes end with a spare slice");
        *dot = simd.sum_lanes(simd.add_slice_dot(sums, last, &query[slices - 1].0));
    }
}

/// Lists the set bits of `passed`, as pairs counted from `first`, in no particular order.
///
/// Survivors are too common for a branch on each row to be predicted. So every round takes one bit
/// from each row that has any left, and drops the emptied rows without branching.
pub fn list_pairs(passed: &mut [u64], first: Pair, pairs: &mut Vec<Pair>) {
    assert!(passed.len() <= 1 << (64 - PANEL_QUERIES));
    let mut left = 0;
    for row in 0..passed.len() {
        let mask = passed[row];
        passed[left] = mask | (row as u64) << PANEL_QUERIES;
        left += usize::from(mask != 0);
    }
    while left > 0 {
        pairs.extend(passed[..left].iter().map(|tagged| Pair {
            row: first.row + (tagged >> PANEL_QUERIES) as u32,
            query: first.query + tagged.trailing_zeros(),
        }));
        for place in 0..std::mem::take(&mut left) {
            let tagged = passed[place] & (passed[place] - 1);
            passed[left] = tagged;
            left += usize::from(tagged << (64 - PANEL_QUERIES) != 0);
        }
    }
}
