//! A scan in terms of one of two primitives, which is all that a GPU needs to know of a scheme.

use bytemuck::{Pod, Zeroable};

use crate::{Limits, Offer, Signatures};

/// How the words of a row and a query add up to a `sum`, and when the pair then passes. `t` are the
/// row's terms, and `r` is the query's rule. The comparison is worked out in f32.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Primitive {
    /// The dot product of signed bytes. It passes if `t₀·sum + t₁·r₀ + t₂·r₁ + t₃·r₂ ≥ r₃`.
    Dot,
    /// The count of differing bits. It passes if `sum ≤ t₀·r₀ + r₃`.
    Popcount,
}

/// A pair that passed.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Survivor {
    /// Within its segment.
    pub row: u32,
    /// Within its batch.
    pub query: u32,
    /// See [`Primitive`].
    pub sum: i32,
}

/// A prepared batch, as a primitive. Every pair within its query's limit must pass, even if each
/// f32 step rounds the wrong way by 2⁻²³, and subnormals are flushed. All numbers must be finite.
pub trait Screen: Sync {
    /// Which primitive.
    fn primitive(&self) -> Primitive;

    /// The words in a row or a query.
    fn words(&self) -> usize;

    /// Writes a row's words, and returns its terms. Neither may depend on the queries, since rows
    /// stay on the device from batch to batch.
    fn row(&self, signatures: Signatures, row: usize, words: &mut [u32]) -> [f32; 4];

    /// Writes a query's words.
    fn query(&self, query: usize, words: &mut [u32]);

    /// A query's rule for a limit.
    fn rule(&self, query: usize, limit: f64) -> [f32; 4];

    /// Offers the survivors that are not proved to be past their limit after all.
    fn finish(
        &self,
        signatures: Signatures,
        survivors: &[Survivor],
        limits: &Limits,
        offer: &mut Offer,
    );
}
