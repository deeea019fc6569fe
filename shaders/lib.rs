//! The WGSL sources. A pipeline is the file of one primitive, followed by `screen.wgsl`.
//!
//! This crate is internal. `nomiss-gpu` compiles, runs and tests the shaders.

/// The screen of vectors, by integer dot products.
pub const DOT: &str = concat!(include_str!("dot.wgsl"), include_str!("screen.wgsl"));

/// The screen of bits and sequences, by counts of differing bits.
pub const POPCOUNT: &str = concat!(include_str!("popcount.wgsl"), include_str!("screen.wgsl"));
