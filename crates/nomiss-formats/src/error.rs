//! The errors of reading a file.

use std::io;

use nomiss::{Fault, InputError};
use thiserror::Error;

/// A problem, and the file that has it.
#[derive(Debug, Error)]
#[error("{name}: {problem}")]
pub struct ReadError {
    /// The file's path, or a phrase such as "standard input".
    pub name: String,
    /// What is wrong with the file.
    pub problem: Problem,
}

/// What is wrong with a file.
#[derive(Debug, Error)]
#[non_exhaustive]
pub enum Problem {
    /// The file could not be opened or read.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// The file breaks the rules of its format, or is in no known format.
    #[error("{0}")]
    Malformed(String),
    /// The file's items as a whole are not what the caller expects.
    #[error(transparent)]
    Unsuited(#[from] InputError),
    /// Bits are expected, but the file is an array of this dtype.
    #[error(
        "its dtype is {0}, but bits must be bool, or uint8 as numpy.packbits writes them, or a \
         list of 64-bit integers"
    )]
    NotBits(String),
    /// The item at this position is invalid.
    #[error("{0} {1}")]
    Item(Position, Fault),
}

pub(crate) fn malformed(message: impl Into<String>) -> Problem {
    Problem::Malformed(message.into())
}

/// Quotes the start of a user's text for a message.
pub(crate) fn excerpt(text: &str) -> String {
    const MAX_CHARS: usize = 40;
    let more = if text.chars().nth(MAX_CHARS).is_some() { "…" } else { "" };
    format!("{:?}{more}", text.chars().take(MAX_CHARS).collect::<String>())
}

/// Where an item is in its file.
#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub enum Position {
    /// A row number, counted from 0 as numpy does.
    Row(u64),
    /// A line number, counted from 1 as editors do.
    Line(u64),
    /// A file within a folder.
    File(std::path::PathBuf),
}

impl std::fmt::Display for Position {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self {
            Self::Row(row) => write!(out, "row {row}"),
            Self::Line(line) => write!(out, "line {line}"),
            Self::File(name) => write!(out, "the file {name:?}"),
        }
    }
}
