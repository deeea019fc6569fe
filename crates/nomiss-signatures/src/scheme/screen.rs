//! A scan in terms of one of two primitives, which is all that a GPU needs to know of a scheme.

use bytemuck::{Pod, Zeroable};

use crate::{Limits, Offer, Signatures};

/// How the words of a row and a query add up to a `sum`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Primitive {
    /// The dot product of signed bytes.
    Dot,
    /// The count of differing bits.
    Popcount,
}

/// What a row adds to the test of its pairs, besides its words. [`GpuRule`] has the tests.
#[derive(Clone, Copy, Debug)]
pub enum GpuTerms {
    /// The terms for [`Primitive::Dot`].
    Dot {
        /// The length of one step of the row's codes.
        gain: f32,
        /// The norm of what the codes leave out.
        tail: f32,
        /// How far the item may lie from its reconstruction.
        error: f32,
        /// The term that depends on the reconstruction's norm.
        norm_term: f32,
    },
    /// The terms for [`Primitive::Popcount`].
    Popcount {
        /// What the row's allowance grows with, such as its count of set bits.
        weight: f32,
    },
}

/// A query's side of the test that a pair must pass. It is worked out in f32.
#[derive(Clone, Copy, Debug)]
pub enum GpuRule {
    /// A pair passes if `gain·sum + tail·per_tail + error·per_error + norm_term·per_norm_term ≥ least`.
    Dot {
        /// The factor of the row's tail.
        per_tail: f32,
        /// The factor of the row's error.
        per_error: f32,
        /// The factor of the row's norm term.
        per_norm_term: f32,
        /// The least score that passes.
        least: f32,
    },
    /// A pair passes if `sum ≤ weight·per_weight + bits`.
    Popcount {
        /// The factor of the row's weight.
        per_weight: f32,
        /// The part of the allowance that all rows get.
        bits: f32,
    },
}

/// A pair that passed the test.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Survivor {
    /// The row's number in its segment.
    pub row: u32,
    /// The query's number in its batch.
    pub query: u32,
    /// What the [`Primitive`] gave for the pair.
    pub sum: i32,
}

/// A prepared batch, as a primitive. Every pair within its query's limit must pass, even if each
/// f32 step rounds the wrong way by 2⁻²³, and subnormals are flushed. All numbers must be finite.
pub trait Screen: Sync {
    /// The primitive, which the terms and the rules must be for.
    fn primitive(&self) -> Primitive;

    /// The words in a row or a query.
    fn words(&self) -> usize;

    /// Writes a row's words, and returns its terms. Neither may depend on the queries, since rows
    /// stay on the device from batch to batch.
    fn row(&self, signatures: Signatures, row: usize, words: &mut [u32]) -> GpuTerms;

    /// Writes a query's words.
    fn query(&self, query: usize, words: &mut [u32]);

    /// A query's rule for a limit.
    fn rule(&self, query: usize, limit: f64) -> GpuRule;

    /// Offers the survivors that are not proved to be past their limit after all.
    fn finish(
        &self,
        signatures: Signatures,
        survivors: &[Survivor],
        limits: &Limits,
        offer: &mut Offer,
    );
}
