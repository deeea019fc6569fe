//! Parquet and Arrow IPC.

mod batches;
mod cells;
pub(crate) mod read;
pub(crate) mod write;

/// Under this key, an export's metadata has its index's schema as JSON.
const SCHEMA_KEY: &str = "nomiss.schema";
