//! What to serve, to whom, and within which limits.

use std::path::PathBuf;

use nomiss::{Backend, Kernels, Search};

use crate::Access;

/// The configuration of a server: what to serve, to whom, and within which limits.
///
/// ```
/// use nomiss_server::{Config, Key};
///
/// let mut config = Config::new("indexes");
/// config.access.api_key = Some(Key::new("a-long-random-secret").expect("it is visible ASCII"));
/// config.limits.max_hits = 100_000;
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    /// Each index in a subfolder of this is served under the subfolder's name.
    pub folder: PathBuf,
    /// The backend that scans run on.
    pub backend: Backend,
    /// The CPU kernels of every search.
    pub kernels: Kernels,
    /// The [`Search::lookups`] of every search.
    pub lookups: Option<bool>,
    /// The keys and host names that requests must have.
    pub access: Access,
    /// The limits on requests and their answers.
    pub limits: Limits,
}

impl Config {
    /// Makes the default configuration for the indexes in `folder`.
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

    /// Sets the options of a search that the server chooses, and a request cannot.
    pub(crate) fn apply(&self, search: &mut Search) {
        (search.kernels, search.lookups) = (self.kernels, self.lookups);
        search.max_hits = Some(self.limits.max_hits);
    }
}

/// The limits on requests and their answers. `nomiss serve` has a flag of the same name for each,
/// which the error names when a request exceeds it.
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
    /// The most bytes in the bodies of all requests in hand together. One body always fits.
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
