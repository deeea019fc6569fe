//! The second layer: what a signature must provide, and what it may. It knows no particular one.
//!
//! | a signature must have | which |
//! |---|---|
//! | a [`Definition`](definition::Definition) | says which items it suits, and trains or loads a scheme |
//! | a [`Scheme`] | encodes items, and prepares queries as a scan |
//! | a [`SignatureLayout`] | sizes and copies encoded rows |
//! | a [`Scan`] | bounds the distances between its queries and rows |
//!
//! | it may have | for |
//! |---|---|
//! | [`Configurable`](definition::Configurable) | options of its own |
//! | a [`Reconstructor`] | clustering |
//! | a [`Lookup`](crate::Lookup) | a tree or tables in the place of a scan |
//! | a [`Screen`](crate::Screen) | the GPU |
//! | a [`Formula`] | a comparison with theory |

pub(crate) mod definition;
pub(crate) mod layout;
pub(crate) mod lookups;
pub(crate) mod options;
pub(crate) mod scan;
pub(crate) mod screen;
pub(crate) mod shortcut;

use nomiss_kernels::Kernels;

use crate::{Items, Scan, SignatureLayout, Signatures};

/// A signature, trained for one index. All items and queries given to it conform to its schema, so
/// their numbers are finite and their padding bits are zeros.
pub trait Scheme: SignatureLayout + Send + Sync {
    /// What training found, which may be nothing, for
    /// [`TrainingConfig::load`](crate::TrainingConfig::load).
    fn model(&self) -> Vec<u8>;

    /// Encodes one segment, in parallel. The items need not resemble the training sample.
    fn encode(&self, items: &Items) -> Vec<u8>;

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

    /// What the engine may expect of this scheme's scans.
    fn properties(&self) -> Properties {
        Properties::default()
    }

    /// The way from signatures to points, if they have one. Without it there is no clustering.
    fn reconstructor(&self) -> Option<&dyn Reconstructor> {
        None
    }

    /// What theory predicts of this scheme, if it predicts anything.
    fn formula(&self) -> Option<&dyn Formula> {
        None
    }
}

/// The facts about a scheme that the engine plans a search by.
#[derive(Clone, Copy, Debug, Default)]
pub struct Properties {
    /// How much the bounds of its scans say.
    pub precision: Precision,
    /// Whether its scans have a [`Screen`](crate::Screen), and so can run on a GPU.
    pub runs_on_gpu: bool,
}

/// How much the bounds of a scan say about a distance.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Precision {
    /// The bounds are an estimate, and prove nothing.
    Estimate,
    /// The bounds hold, but may lie far apart.
    #[default]
    Wide,
    /// They hold, and the upper one is near enough to the distance to guess a limit from.
    Narrow,
}

/// Takes a row and the numbers of some centres, and gives the middle of the bounds on each distance.
pub type Midpoints<'a> = dyn Fn(Signatures, usize, &[usize]) -> Vec<f64> + Sync + 'a;

/// Decodes a signature to its *reconstruction*: a point near the item, in a Euclidean space.
pub trait Reconstructor: Sync {
    /// The dimensions of that space.
    fn dimensions(&self) -> usize;

    /// Writes a row's reconstruction over zeros. Returns how far from it the item may lie, which is
    /// infinite if the signature does not say.
    fn write_reconstruction(&self, signatures: Signatures, row: usize, point: &mut [f64]) -> f64;

    /// Prepares points as centres, if the middle of the bounds can favour another centre than the
    /// one nearest to a row's reconstruction.
    fn midpoints<'a>(&'a self, _centres: &[f64]) -> Option<Box<Midpoints<'a>>> {
        None
    }
}

/// A prediction from theory, which the benchmarks set beside what they measure.
pub trait Formula {
    /// How many of a segment's rows a random query is expected not to rule out.
    fn expected_maybes(&self, signatures: Signatures, radius: f64) -> f64;
}
