//! Streams users' files as items, patterns or long texts, and writes items and results back out.
//!
//! A [`Reader`] tells the format from the content and the name, and checks every row. Its errors
//! name the file, and the row or the line. Arrays are read as they are. Tables of every format go
//! through one typed layer. All but arrays become records, whose kind and length are then settled
//! in one place.
//!
//! ```
//! use nomiss_formats::{Dialect, Expected, Reader};
//!
//! let csv = b"id,x,y\na,0.5,1.5\nb,2.5,3.5\n";
//! let dialect = Dialect::default();
//! let mut reader = Reader::from_bytes("points.csv", csv, Expected::default(), &dialect)?;
//! assert_eq!(reader.schema().length(), 2);
//!
//! let mut count = 0;
//! while let Some(batch) = reader.next_batch(1000)? {
//!     count += batch.items.len();
//! }
//! assert_eq!(count, 2);
//! # Ok::<(), nomiss_formats::ReadError>(())
//! ```
//!
//! This crate serves the front ends of nomiss, and its interface may change in any release.

#![warn(clippy::missing_errors_doc)]

mod arrays;
#[cfg(feature = "arrow")]
mod arrow;
mod bits;
mod blobs;
mod compressed;
mod detect;
mod element;
mod error;
mod export;
mod foreign;
mod found;
mod guards;
mod input;
mod json;
mod json_fields;
mod json_values;
mod json_where;
mod long;
mod new_index;
mod options;
mod reader;
mod records;
mod remarks;
mod replacement;
mod result_cell;
mod results;
mod source;
mod table;
mod text;
mod truth;
mod typed;
mod word2vec;

#[cfg(feature = "arrow")]
pub use arrow::frame::{Frame, frame_fields, plain_order};
#[cfg(feature = "arrow")]
pub use arrow::hits::hits_to_arrow;
pub use bits::packed_bits_warnings;
pub use detect::is_folder_of_parts;
pub use error::{Position, Problem, ReadError};
pub use export::ExportFormat;
pub use found::FoundIds;
pub use guards::{guard_csv, guard_tsv, is_formula};
pub use json::{JsonItem, JsonValue, write_json};
pub use json_fields::JsonFields;
pub use json_values::JsonValues;
pub use json_where::JsonWhere;
pub use long::{LongText, Pattern, Patterns, Piece, TextForm, read_patterns};
pub use new_index::NewIndex;
pub use options::{Decimal, Dialect, Encoding, Expected, Purpose, SignedBytes};
pub use reader::{Batch, Reader};
pub use replacement::Replacement;
pub use result_cell::{Cell, CellType};
pub use results::{BinaryFormat, BinaryTable};
pub use truth::{Truth, TruthError, TruthFormat};
