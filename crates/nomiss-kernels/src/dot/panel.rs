//! The queries' byte codes, and what each instruction set asks of them.

use super::{CODE_ZERO, QUAD, SLICE, SLICE_QUADS};

/// The limits on a query's codes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Coding {
    /// Any code within ±127.
    Wide,
    /// For lanes that sum a slice in two halves of 16 bits, which doubles their rate. A half takes
    /// the first two or the last two codes of each quad.
    Narrow,
}

impl Coding {
    /// Two products are added with saturation, and 2 · 255 · 64 = 32,640 still fits.
    const NARROW_LIMIT: i32 = 64;
    /// Of the magnitudes in a half. Its sum may wrap on the way, but ends within 127 · 258 = 32,766.
    const NARROW_MASS: i32 = 258;

    /// A step at which these values, rounded to the nearest multiple, give codes within the limits.
    #[inline(always)]
    pub fn least_step(self, slice: &[f64; SLICE]) -> f64 {
        let (mut tops, mut masses) = ([0.0; QUAD], [0.0; QUAD]);
        for quad in slice.as_chunks::<QUAD>().0 {
            for place in 0..QUAD {
                let size = quad[place].abs();
                tops[place] = if size > tops[place] { size } else { tops[place] };
                masses[place] += size;
            }
        }
        let top = tops.into_iter().fold(0.0, f64::max);
        match self {
            Self::Wide => top / 127.0,
            Self::Narrow => {
                // Rounding adds up to a half to each of 16 codes.
                let mass = f64::max(masses[0] + masses[1], masses[2] + masses[3]);
                f64::max(
                    top / f64::from(Self::NARROW_LIMIT),
                    mass / f64::from(Self::NARROW_MASS - 8),
                )
            }
        }
    }

    #[inline(always)]
    fn allows(self, codes: &[i8; SLICE]) -> bool {
        let sizes = codes.map(|code| i32::from(code).abs());
        let top = sizes.into_iter().fold(0, i32::max);
        match self {
            Self::Wide => top <= 127,
            Self::Narrow => {
                top <= Self::NARROW_LIMIT
                    && halves(&sizes).iter().all(|&sum| sum <= Self::NARROW_MASS)
            }
        }
    }
}

#[inline(always)]
fn halves(values: &[i32; SLICE]) -> [i32; 2] {
    let quads = values.as_chunks::<QUAD>().0.iter();
    quads.fold([0, 0], |[low, high], [a, b, c, d]| [low + a + b, high + c + d])
}

/// One slice of one query.
#[derive(Clone, Copy)]
pub(super) struct QuerySlice {
    pub(super) quads: [u32; SLICE_QUADS],
    /// Minus what [`CODE_ZERO`] adds to each half of this slice's product, modulo 2¹⁶.
    pub(super) halves: u32,
    /// Minus what it adds to the product of all slices up to this one's end.
    pub(super) offset: i32,
    pub(super) step: f32,
    pub(super) tail: f32,
}

/// The byte codes of a batch of queries.
pub struct Panel {
    pub(crate) coding: Coding,
    slices: Vec<QuerySlice>,
    per_query: usize,
}

impl Panel {
    /// With room for `queries` of `slices` each.
    pub fn new(coding: Coding, queries: usize, slices: usize) -> Self {
        Self { coding, slices: Vec::with_capacity(queries * slices), per_query: slices }
    }

    /// Appends the next slice, which starts the next query if the last is complete. A stage that ends
    /// with it multiplies its product by `step`, and the rows' tails by `tail`.
    ///
    /// # Panics
    /// If the codes exceed the limits, since a sum could then overflow unseen.
    #[inline(always)]
    pub fn push(&mut self, codes: [i8; SLICE], step: f32, tail: f32) {
        assert!(self.coding.allows(&codes), "{codes:?} are no {:?} codes", self.coding);
        let [low, high] = halves(&codes.map(i32::from)).map(|sum| -CODE_ZERO * sum);
        let earlier =
            self.slices.last().filter(|_| !self.slices.len().is_multiple_of(self.per_query));
        self.slices.push(QuerySlice {
            quads: bytemuck::cast(codes),
            halves: bytemuck::cast([low as i16, high as i16]),
            offset: earlier.map_or(0, |slice| slice.offset) + low + high,
            step,
            tail,
        });
    }

    /// The codes of a query, four at a time.
    pub fn quads(&self, query: usize) -> impl Iterator<Item = u32> {
        self.query(query).iter().flat_map(|slice| slice.quads)
    }

    #[inline(always)]
    pub(super) fn query(&self, query: usize) -> &[QuerySlice] {
        &self.slices[query * self.per_query..][..self.per_query]
    }
}
