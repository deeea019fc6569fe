//! How encoded rows lie in memory, as far as the engine must know to size and to copy them.

use crate::Signatures;

/// Sizes and copies the rows that a [`Scheme`](crate::Scheme) encodes.
///
/// A scheme whose rows all have the same number of bits gets this from `FixedWidth`, in
/// `schemes/shared/dense.rs`.
pub trait SignatureLayout {
    /// Bits per item, side information included, or the most if that varies.
    fn bits(&self) -> usize;

    /// The size of `rows` encoded items, or the most if that varies.
    fn encoded_bytes(&self, rows: usize) -> usize;

    /// Whether stored signatures can be scanned without a panic. Their checksums have passed.
    fn is_sound(&self, signatures: Signatures) -> bool {
        signatures.bytes.len() == self.encoded_bytes(signatures.rows)
    }

    /// The size that [`Self::gather`] needs.
    fn gathered_bytes(&self, _segments: &[Signatures], rows: usize) -> usize {
        self.encoded_bytes(rows)
    }

    /// Copies the wanted rows of some segments into one of `rows` rows, as if they had been encoded
    /// together. `into` is zeroed, aligned to 64 bytes, and of the size that they need.
    fn gather(&self, segments: &[Signatures], rows: usize, into: &mut [u8]);

    /// About how many rows the CPU scans for a batch of `queries`, while it gathers one.
    fn gather_cost(&self, queries: usize) -> f64;
}
