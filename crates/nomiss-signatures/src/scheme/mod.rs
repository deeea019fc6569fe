//! The second layer: what each signature must be able to do. It knows no particular one.

pub(crate) mod lookups;
pub(crate) mod scan;
pub(crate) mod screen;

use nomiss_kernels::Kernels;

use crate::{Items, Scan, Signatures};

/// For a row and each of some centres, by their numbers, the middle of the bounds on their distance.
pub type Midpoints<'a> = dyn Fn(Signatures, usize, &[usize]) -> Vec<f64> + Sync + 'a;

/// A signature, trained for one index. All items and queries given to it conform to its schema.
pub trait Scheme: Send + Sync {
    /// What training found, for [`TrainingConfig::load`](crate::TrainingConfig::load).
    fn model(&self) -> Vec<u8>;

    /// Bits per item, side information included, or the most if that varies.
    fn bits(&self) -> usize;

    /// The size of what [`Self::encode`] returns for `rows` items, or the most if that varies.
    fn encoded_bytes(&self, rows: usize) -> usize;

    /// Whether stored signatures can be scanned.
    fn is_sound(&self, signatures: Signatures) -> bool {
        signatures.bytes.len() == self.encoded_bytes(signatures.rows)
    }

    /// The size that [`Self::gather`] needs.
    fn gathered_bytes(&self, _segments: &[Signatures], rows: usize) -> usize {
        self.encoded_bytes(rows)
    }

    /// Encodes one segment, in parallel. The items need not resemble the training sample.
    fn encode(&self, items: &Items) -> Vec<u8>;

    /// Copies the wanted rows of some segments into one of `rows` rows, as [`Self::encode`] would
    /// have written them. `into` is zeroed, aligned to 64 bytes, and of the size that they need.
    fn gather(&self, segments: &[Signatures], rows: usize, into: &mut [u8]);

    /// About how many rows the CPU scans for a batch of `queries`, while it gathers one.
    fn gather_cost(&self, queries: usize) -> f64;

    /// Prepares a batch of at least one query.
    fn prepare<'a>(&'a self, queries: &Items, kernels: Kernels) -> Box<dyn Scan + 'a>;

    /// Prepares at least one stored row as a batch. The bounds then hold for the distance between
    /// the two items, though neither is at hand.
    fn prepare_stored<'a>(
        &'a self,
        from: Signatures,
        rows: &[usize],
        kernels: Kernels,
    ) -> Box<dyn Scan + 'a>;

    /// The dimensions of the space that reconstructions lie in. It is 0 for blobs, which have none.
    fn dimensions(&self) -> usize;

    /// Writes over zeros the reconstruction of a row. Returns how far from it the item may
    /// lie, which is infinite if the signature does not say.
    fn write_reconstruction(&self, signatures: Signatures, row: usize, point: &mut [f64]) -> f64;

    /// Prepares points of that space as centres, if the middle of the bounds can favour another
    /// centre than the one nearest to a row's reconstruction.
    fn midpoints<'a>(&'a self, _centres: &[f64]) -> Option<Box<Midpoints<'a>>> {
        None
    }

    /// How many of a segment's rows a random query is expected not to rule out, if theory can tell.
    fn maybes_by_formula(&self, _: Signatures, _radius: f64) -> Option<f64> {
        None
    }
}
