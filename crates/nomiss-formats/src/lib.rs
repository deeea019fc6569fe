//! Streams users' files as batches of items: `.npy` arrays, JSON Lines, and lines of hex.
//!
//! A [`Reader`] tells the format from the content, and checks every row. Its errors name the file,
//! and the row or the line.

mod error;
mod export;
mod hex_lines;
mod input;
mod json;
mod json_lines;
mod lines;
mod npy;
mod reader;

pub use error::{Position, Problem, ReadError};
pub use export::ExportFormat;
pub use json::{JsonItem, JsonValue, JsonValues};
pub use reader::{Batch, Expected, Reader};
