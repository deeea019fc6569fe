//! The ways in which a caller's items or options can be wrong.

use thiserror::Error;

use crate::{Alphabet, Kind, MAX_BLOB_BYTES};

/// Items or options that cannot be used.
#[derive(Clone, Debug, Error, PartialEq)]
#[non_exhaustive]
pub enum InputError {
    /// Vectors where bits belong, or the reverse.
    #[error("expected items of kind {expected}, but these are of kind {found}")]
    WrongKind {
        /// The index's kind.
        expected: Kind,
        /// The items' kind.
        found: Kind,
    },
    /// One item is at fault.
    #[error("row {row} {fault}")]
    Row {
        /// Counted from 0.
        row: usize,
        /// What is wrong with it.
        fault: Fault,
    },
    /// An option that is out of range, or that does not go with another.
    #[error("{0}")]
    Option(String),
}

impl InputError {
    #[doc(hidden)]
    pub fn unknown_name(name: &str) -> Self {
        Self::Option(format!("{name:?} is none of the known names"))
    }
}

/// What is wrong with one item. The message reads on from the item's name, such as "row 3".
#[derive(Clone, Debug, Error, PartialEq)]
#[non_exhaustive]
pub enum Fault {
    /// Too long or too short.
    #[error("has the wrong length: {found} {unit}, not {expected}")]
    WrongLength {
        /// The length of every item of the index.
        expected: usize,
        /// The length that the item has.
        found: usize,
        /// What both count.
        unit: &'static str,
    },
    /// NaN or infinity.
    #[error("holds {value} in column {column}, and every number must be finite")]
    NotFinite {
        /// Counted from 0.
        column: usize,
        /// The number that is at fault.
        value: f64,
    },
    /// An f64 that becomes infinite as an f32.
    #[error("holds {value:e} in column {column}, which is too large for the index's dtype, f32")]
    TooLarge {
        /// Counted from 0.
        column: usize,
        /// The number that is at fault.
        value: f64,
    },
    /// The vector is all zeros, so it has no direction for `cosine`.
    #[error("is a zero vector, which has no direction and so no cosine")]
    ZeroVector,
    /// The vector is all zeros once it is rounded to f32, so it has no direction for `cosine`.
    #[error("is a zero vector once it is rounded to the index's dtype, f32, and so has no cosine")]
    RoundsToZero,
    /// A constant series that is z-normalized, under `cosine`.
    #[error("is constant, so z-normalized it is a zero vector, which has no cosine")]
    Constant,
    /// Set bits in the padding of the last byte.
    #[error("has bits set past the width of {0}")]
    StrayBits(usize),
    /// Text that should be hex.
    #[error("is not hex: it holds {0:?}")]
    NotHex(char),
    /// A sequence with a foreign symbol.
    #[error("holds {symbol:?} at position {place}, which is not in the alphabet {alphabet}")]
    NotInAlphabet {
        /// The symbol, as it was given.
        symbol: char,
        /// Counted from 0.
        place: usize,
        /// The alphabet of the index.
        alphabet: Alphabet,
    },
    /// A blob that is too large.
    #[error("is over {MAX_BLOB_BYTES} bytes long")]
    TooManyBytes,
    /// Numbers where text belongs, or the reverse.
    #[error("must be {0}")]
    WrongForm(&'static str),
    /// Text that is not an item at all.
    #[error("cannot be read: {0}")]
    Unreadable(String),
    /// The item's id or fields are at fault, as the message says.
    #[error("has {0}")]
    Label(String),
}
