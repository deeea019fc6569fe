//! What to serve, to whom, and within which limits.

use std::path::PathBuf;

use nomiss::{Backend, Kernels, Search};

use crate::Access;

/// What to serve, to whom, and within which limits.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    /// Each index in a subfolder of this is served under the subfolder's name.
    pub folder: PathBuf,
    /// Where scans run.
    pub backend: Backend,
    /// The CPU kernels of every search.
    pub kernels: Kernels,
    /// The [`Search::lookups`] of every search.
    pub lookups: Option<bool>,
    /// Who may ask.
    pub access: Access,
    /// How much they may ask for.
    pub limits: Limits,
}

impl Config {
    /// The defaults, for the indexes in `folder`.
    pub fn new(folder: impl Into<PathBuf>) -> Self {
        Self {
            folder: folder.into(),
            backend: Backend::cpu(),
            kernels: Kernels::default(),
            lookups: None,
            access: Access::default(),
            limits: Limits::default(),
        }
    }

    /// Sets what is the server's to choose in a search.
    pub(crate) fn apply(&self, search: &mut Search) {
        (search.kernels, search.lookups) = (self.kernels, self.lookups);
        search.max_hits = Some(self.limits.max_hits);
    }
}

/// Each is set by the flag of the same name, which the error for passing it names.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Limits {
    /// The largest request body.
    pub max_body_bytes: usize,
    /// The most queries, items or ids in one request.
    pub max_batch: usize,
    /// The longest item of a new index, in dimensions or bits.
    pub max_length: usize,
    /// The most hits in one answer, over all its queries.
    pub max_hits: usize,
    /// The most requests in hand, running or waiting.
    pub max_queued: usize,
    /// The most bytes in their bodies together. One body always fits.
    pub max_queued_bytes: usize,
    /// The longest that a body may take to arrive, and then a search to be answered.
    pub max_seconds: f64,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            max_body_bytes: 256 << 20,
            max_batch: 1_000_000,
            max_length: nomiss::MAX_BITS,
            max_hits: 10_000_000,
            max_queued: 4096,
            max_queued_bytes: 2 << 30,
            max_seconds: 3600.0,
        }
    }
}
