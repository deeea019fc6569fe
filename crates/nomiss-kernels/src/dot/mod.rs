//! Integer dot products between byte-coded rows and a batch of queries.
//!
//! Rows lie across the lanes and queries are broadcast. So each block of rows can have a list of
//! queries of its own, which gets shorter with every stage that proves some of them too far.

mod panel;
pub(crate) mod refine;
pub(crate) mod screen;

pub use panel::{Coding, Panel};
pub use refine::{FineSlice, LanePair, Refine, Refined};
pub use screen::{Block, MAX_STAGES, Passed, RowTerms, Rule, Screened, Screening, Stage};

/// The earlier name of [`MAX_STAGES`].
#[deprecated(note = "use `MAX_STAGES`")]
pub const MOST_STAGES: usize = MAX_STAGES;

/// Dimensions in a slice, the unit in which depth is chosen.
pub const SLICE: usize = 32;
/// Dimensions in one 32-bit lane. A depth is a multiple of this.
pub const QUAD: usize = 4;
/// Rows in a block.
pub const BLOCK_ROWS: usize = 64;
/// A row's code `c`, within ±127, is stored as the byte `c + CODE_ZERO`.
pub const CODE_ZERO: i32 = 128;

const SLICE_QUADS: usize = SLICE / QUAD;

/// The same four dimensions of each row in a block.
pub type Quads = [u32; BLOCK_ROWS];
/// A number for each row in a block.
pub type Floats = [f32; BLOCK_ROWS];

/// The places of the set bits, lowest first.
#[inline]
pub fn ones(mut bits: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let place = (bits != 0).then(|| bits.trailing_zeros() as usize);
        bits &= bits.wrapping_sub(1);
        place
    })
}
