//! The inner loops of nomiss: an integer dot tile, a popcount tile, a count by bit planes, exact
//! sums, a trellis search, and counts of mismatches along a text.
//!
//! Each loop is written once, plainly or over the `Lanes` traits. Each file in `isa/` supplies
//! those traits for one instruction set, and [`Kernels`] picks among them at run time.
//!
//! This crate is internal. Only what the crate `nomiss` exports from it is stable.

#[cfg(target_endian = "big")]
compile_error!("nomiss maps little-endian files straight into memory");

pub mod counting;
pub mod dot;
mod isa;
mod lanes;
pub mod planes;
pub mod popcount;
mod seeded;
pub mod sliced;
mod sum;
pub mod viterbi;

pub use isa::{Kernels, prefetch};
pub use lanes::{LINE_LANES, Line};
pub use seeded::seeded_bits;
