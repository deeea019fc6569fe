//! Why a search or a write failed.

use nomiss_signatures::InputError;
use nomiss_store::StoreError;
use thiserror::Error;

use crate::Id;

/// Why a call failed. An answer is whole, or it is one of these.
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
        /// The id of the item.
        id: Id,
    },
    /// Two items of one batch or build have this id.
    #[error("two of the items have the id {:?}", .0.to_string())]
    DuplicateId(Id),
    /// An id that was to be a query names no item.
    #[error("there is no item with the id {:?}", .0.to_string())]
    UnknownId(Id),
    /// The index is not at [`Search::snapshot`](crate::Search::snapshot).
    #[error(
        "the request is for snapshot {given:?}, but the index is at {current:?}; search again, \
         on a new copy if this came from a replica"
    )]
    StaleSnapshot {
        /// The snapshot that the caller gave.
        given: String,
        /// The snapshot that the index has now.
        current: String,
    },
    /// An item that a [`Dedup`](crate::Dedup) drops or keeps was deleted or replaced after it ran.
    #[error("the item {:?} has changed since dedup ran, so nothing was deleted; run it again", .0.to_string())]
    ChangedSinceDedup(Id),
    /// A signature-only copy was asked for something that needs originals, or to change.
    #[error("this is a signature-only copy, so {0}")]
    SignaturesOnly(&'static str),
    /// The work was ended through its [`Cancel`](crate::Cancel).
    #[error("the work was cancelled")]
    Cancelled,
    /// A write came after [`Index::close`](crate::Index::close).
    #[error("the index has been closed")]
    Closed,
}

impl Error {
    pub(crate) fn no_originals() -> Self {
        Self::SignaturesOnly(
            "it has no originals: search it in the mode candidates, and verify those on the full index",
        )
    }

    pub(crate) fn read_only() -> Self {
        Self::SignaturesOnly("it is read-only: write to the full index, and copy that again")
    }

    pub(crate) fn pair_overflow(a: &Id, b: &Id) -> Self {
        Self::option(format!("the distance of the items {a} and {b} is too large for an f64"))
    }

    pub(crate) fn option(message: impl Into<String>) -> Self {
        InputError::Option(message.into()).into()
    }
}
