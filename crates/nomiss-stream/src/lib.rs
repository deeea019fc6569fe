//! How far a pattern is from a long text, at every alignment. Neither way builds an index.
//!
//! - A [`Locator`] is **exact**. It finds every place where any of a batch of short patterns lies
//!   within some mismatches.
//! - A [`Stream`] is **probabilistic**. It estimates the Hamming distance of one very long pattern,
//!   while keeping neither that nor the window.
//!
//! Both take the text in pieces of any size, and run on the current [`rayon`] thread pool.

#![warn(clippy::missing_errors_doc)]

mod locate;
mod stream;

pub use locate::{LocateOptions, Locator, Site, Strand, Symbols};
pub use stream::{Estimate, Method, Stream, StreamOptions, Thinning};

/// Why a search could not start.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// An option is out of range, or does not go with another.
    #[error("{0}")]
    Option(String),
    /// One of a batch of patterns is at fault.
    #[error("pattern {number} {fault}")]
    Pattern {
        /// The pattern's number, from 0.
        number: usize,
        /// The fault, as words that follow the pattern's name, such as "is empty".
        fault: String,
    },
    /// A saved state cannot be used.
    #[error("{0}")]
    State(String),
    /// A pattern or a state could not be read.
    #[error(transparent)]
    Io(#[from] std::io::Error),
}
