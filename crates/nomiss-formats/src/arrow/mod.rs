//! Parquet, Arrow IPC, and data frames as Arrow streams.

mod batches;
mod cells;
pub(crate) mod found;
pub(crate) mod frame;
pub(crate) mod hits;
pub(crate) mod parts;
pub(crate) mod read;
pub(crate) mod write;

/// Under this key, an export's metadata has its index's schema as JSON.
const SCHEMA_KEY: &str = "nomiss.schema";
/// Under this key, an export's metadata has its index's conventions as JSON.
const CONVENTIONS_KEY: &str = "nomiss.conventions";
