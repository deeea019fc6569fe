//! Why a build or a search failed.

use nomiss_signatures::InputError;
use nomiss_store::StoreError;
use thiserror::Error;

use crate::Id;

/// A failure. An answer is whole, or it is one of these.
#[derive(Debug, Error)]
#[non_exhaustive]
pub enum Error {
    /// The caller's items, queries or options are at fault.
    #[error(transparent)]
    Input(#[from] InputError),
    /// The index's files could not be read or written.
    #[error(transparent)]
    Store(#[from] StoreError),
    /// A GPU was asked for, and none could be opened.
    #[error("{0}")]
    NoGpu(String),
    /// The answer would hold more than [`Search::max_hits`](crate::Search::max_hits).
    #[error("the answer would hold more than {0} hits")]
    TooManyHits(usize),
    /// A hit's distance is past the range of an f64.
    #[error("the distance from query {query} to item {id} is too large for an f64")]
    DistanceOverflow {
        /// Counted from 0.
        query: usize,
        /// The item.
        id: Id,
    },
}

impl Error {
    pub(crate) fn option(message: impl Into<String>) -> Self {
        InputError::Option(message.into()).into()
    }
}
