//! The queries' byte codes, and what each instruction set asks of them.

use super::{CODE_ZERO, QUAD, SLICE, SLICE_QUADS};

/// The limits on a query's codes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Coding {
    /// A code may be any number within ±127.
    Wide,
    /// For lanes that sum a slice in two halves of 16 bits, which doubles their rate. A half takes
    /// the first two or the last two codes of each quad.
    Narrow,
}

impl Coding {
    /// Two products are added with saturation, and 2 · 255 · 64 = 32,640 still fits.
    const NARROW_LIMIT: i32 = 64;
    /// The most that the magnitudes of a half's codes add up to. The half's sum may wrap on the
    /// way, but ends within 127 · 258 = 32,766.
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
#[derive(Clone, Copy, Default)]
pub(super) struct QuerySlice {
    pub(super) quads: [u32; SLICE_QUADS],
    /// Minus what [`CODE_ZERO`] adds to each half of this slice's product, modulo 2¹⁶.
    pub(super) halves: u32,
    /// Minus what it adds to the product of all slices up to this one's start, and up to its end.
    pub(super) offsets: [i32; 2],
    pub(super) step: f32,
    pub(super) tail: f32,
}

/// The byte codes of a batch of queries.
pub struct Panel {
    pub(crate) coding: Coding,
    /// The first slice of every query, then the second, and so on. Most queries need only a few.
    slices: Vec<QuerySlice>,
    queries: usize,
    /// The query and the slice that come next.
    next: (usize, usize),
}

impl Panel {
    /// An empty panel with room for `queries` of `slices` each.
    pub fn new(coding: Coding, queries: usize, slices: usize) -> Self {
        Self {
            coding,
            slices: vec![QuerySlice::default(); queries * slices],
            queries,
            next: (0, 0),
        }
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
        let (query, slice) = self.next;
        let before = if slice == 0 { 0 } else { self.column(slice - 1)[query].offsets[1] };
        self.slices[slice * self.queries + query] = QuerySlice {
            quads: bytemuck::cast(codes),
            halves: bytemuck::cast([low as i16, high as i16]),
            offsets: [before, before + low + high],
            step,
            tail,
        };
        let is_last = (slice + 1) * self.queries == self.slices.len();
        self.next = if is_last { (query + 1, 0) } else { (query, slice + 1) };
    }

    /// The codes of a query, four at a time.
    pub fn quads(&self, query: usize) -> impl Iterator<Item = u32> {
        self.slices[query..].iter().step_by(self.queries).flat_map(|slice| slice.quads)
    }

    /// One slice of every query.
    #[inline(always)]
    pub(super) fn column(&self, slice: usize) -> &[QuerySlice] {
        &self.slices[slice * self.queries..][..self.queries]
    }
}
