//! Streams users' files as batches of items: `.npy` arrays, JSON Lines, FASTA, lines and folders.
//!
//! A [`Reader`] tells the format from the content, and checks every row. Its errors name the file,
//! and the row or the line.

mod blobs;
mod error;
mod export;
mod input;
mod json;
mod lines;
mod npy;
mod reader;
mod records;
mod text;

pub use error::{Position, Problem, ReadError};
pub use export::ExportFormat;
pub use json::{JsonItem, JsonValue, JsonValues};
pub use reader::{Batch, Expected, Reader};
