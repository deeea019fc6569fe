//! Streams users' files as batches of items: `.npy` arrays, and lines of hex.
//!
//! A [`Reader`] tells the format from the content, and checks every row. Its errors name the file,
//! and the row or the line.

mod error;
mod hex_lines;
mod input;
mod npy;
mod reader;

pub use error::{Position, Problem, ReadError};
pub use hex_lines::append_hex;
pub use reader::{Batch, Expected, Reader};
