//! A batch of queries, and what every way of scanning needs to know of it.

use nomiss_kernels::Kernels;
use nomiss_kernels::popcount::{Allowance, GROUP_ROWS};

use super::Packed;
use crate::items::distance::tanimoto;
use crate::{Bounds, GpuRule, GpuTerms, Limits, Offer, Primitive, Screen, Signatures, Survivor};

pub(crate) struct PackedBatch<'a> {
    pub(super) packed: &'a Packed,
    pub(super) kernels: Kernels,
    /// The words of one query after another.
    pub(super) words: Vec<u32>,
    /// Each query's count of set bits.
    pub(super) weights: Vec<u32>,
}

impl PackedBatch<'_> {
    pub(super) fn len(&self) -> usize {
        self.weights.len()
    }

    #[inline]
    pub(super) fn query_words(&self, query: usize) -> &[u32] {
        &self.words[query * self.packed.words()..][..self.packed.words()]
    }

    #[inline]
    pub(super) fn allowance(&self, query: usize, limits: &Limits) -> Allowance {
        self.allowance_at(query, limits.get(query))
    }

    /// An allowance of differing bits that every row within `limit` meets.
    ///
    /// Under Tanimoto, with weights x and q and h differing bits, the union is (x + q + h)/2. So
    /// h/union ≤ r is h ≤ (x + q)·r/(2 − r). The distance is rounded by 2⁻⁵³ of itself, and the
    /// kernel's f32 steps by 3·2⁻²³ in all, so the slope is raised by 2⁻²⁰. A slope too small for
    /// an f32 admits only h = 0, which passes any allowance.
    fn allowance_at(&self, query: usize, limit: f64) -> Allowance {
        if !self.packed.weighted() {
            let bits = limit.min(self.packed.planar.schema.length() as f64) as u32;
            return Allowance { bits, per_weight: 0.0 };
        }
        let radius = limit.min(1.0);
        let slope = radius / (2.0 - radius) * (1.0 + 1.0 / f64::from(1 << 20));
        let bits = (slope * f64::from(self.weights[query])).ceil() as u32;
        Allowance { bits, per_weight: slope as f32 }
    }

    /// Offers a pair, if it is within the limit. Only `tanimoto` has a row's `weight`.
    #[inline]
    pub(super) fn offer(
        &self,
        query: usize,
        row: usize,
        differing: u32,
        weight: Option<u32>,
        limits: &Limits,
        offer: &mut Offer,
    ) {
        let distance = match weight {
            Some(weight) => {
                tanimoto(differing, weight.saturating_add(self.weights[query] + differing) / 2)
            }
            None => differing.into(),
        };
        if distance <= limits.get(query) {
            offer(query, row, Bounds::exactly(distance));
        }
    }
}

impl Screen for PackedBatch<'_> {
    fn primitive(&self) -> Primitive {
        Primitive::Popcount
    }

    fn words(&self) -> usize {
        self.packed.planar.one_hot_words()
    }

    fn row(&self, signatures: Signatures, row: usize, words: &mut [u32]) -> GpuTerms {
        let columns = self.packed.groups(signatures, row..row + 1).columns;
        self.packed.planar.write_one_hot(|word| columns[word][row % GROUP_ROWS], words);
        GpuTerms::Popcount { weight: self.packed.weight(signatures, row).unwrap_or(0) as f32 }
    }

    fn query(&self, query: usize, words: &mut [u32]) {
        self.packed
            .planar
            .write_one_hot(|word| self.words[query * self.packed.words() + word], words);
    }

    fn rule(&self, query: usize, limit: f64) -> GpuRule {
        let Allowance { bits, per_weight } = self.allowance_at(query, limit);
        GpuRule::Popcount {
            per_weight,
            bits: (bits * self.packed.planar.bits_per_difference()) as f32,
        }
    }

    fn finish(
        &self,
        signatures: Signatures,
        survivors: &[Survivor],
        limits: &Limits,
        offer: &mut Offer,
    ) {
        for &Survivor { row, query, sum } in survivors {
            let differing = sum.cast_unsigned() / self.packed.planar.bits_per_difference();
            let weight = self.packed.weight(signatures, row as usize);
            self.offer(query as usize, row as usize, differing, weight, limits, offer);
        }
    }
}
