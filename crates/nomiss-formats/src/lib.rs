//! Streams users' files as items, patterns or long texts, and writes items and results back out.
//!
//! A [`Reader`] tells the format from the content and the name, and checks every row. Its errors name
//! the file, and the row or the line. Arrays are read as they are. Every other format is parsed into
//! records, whose kind and length are then settled in one place.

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
mod options;
mod reader;
mod records;
mod results;
mod text;
mod typed;

pub use error::{Position, Problem, ReadError};
pub use export::ExportFormat;
pub use json::{JsonItem, JsonValue, JsonValues, write_json};
pub use long::{LongText, Pattern, Piece, TextForm, read_patterns};
pub use options::{Decimal, Dialect, Encoding, Expected};
pub use reader::{Batch, Reader};
pub use results::{BinaryFormat, BinaryTable, Cell, CellType};
