//! Streams users' files as items, patterns or long texts, and writes items and results back out.
//!
//! A [`Reader`] tells the format from the content and the name, and checks every row. Its errors name
//! the file, and the row or the line. Arrays are read as they are. Every other format is parsed into
//! records, whose kind and length are then settled in one place.
//!
//! This crate serves the front ends of nomiss, and its interface may change in any release.

mod arrays;
#[cfg(feature = "arrow")]
mod arrow;
mod blobs;
mod columns;
mod compressed;
mod detect;
mod error;
mod export;
mod input;
mod json;
mod long;
mod new_index;
mod options;
mod reader;
mod records;
mod replacement;
mod results;
mod text;
mod typed;

pub use error::{Position, Problem, ReadError};
pub use export::ExportFormat;
pub use json::{JsonItem, JsonValue, JsonValues, write_json};
pub use long::{LongText, Pattern, Piece, TextForm, read_patterns};
pub use new_index::NewIndex;
pub use options::{Decimal, Dialect, Encoding, Expected};
pub use reader::{Batch, Reader};
pub use replacement::Replacement;
pub use results::{BinaryFormat, BinaryTable, Cell, CellType};
