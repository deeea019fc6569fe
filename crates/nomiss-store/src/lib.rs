//! Immutable, checksummed files, committed together by replacing one manifest, and a log of the
//! small writes since.
//!
//! A [`Draft`] writes files that no reader can see. A [`Writer`] commits them at once, or appends
//! to the log. A [`Snapshot`] is what a reader finds. Nothing here knows what the bytes mean.
//!
//! This crate is internal. Only what the crate `nomiss` exports from it is stable.

mod checked;
mod contents;
mod disk;
mod draft;
mod error;
mod folder;
mod log;
mod manifest;
mod memory;
mod names;
mod reserved_path;
mod snapshot;
mod unfinished;
mod version;
mod writer;

pub use checked::{CheckedFile, File, FileWriter};
pub use contents::{Contents, Segment};
pub use disk::Disk;
pub use draft::Draft;
pub use error::StoreError;
pub use folder::{EditedFile, Folder, Lock, Mapped, NewFile};
pub use manifest::is_index;
pub use memory::Memory;
pub use names::Role;
pub use reserved_path::{ReservedPath, create_folders, remove_index, take_lock};
pub use snapshot::{Mark, Snapshot};
pub use unfinished::remove_unfinished_indexes;
pub use version::{FORMAT_VERSION, Version};
pub use writer::Writer;

/// Whether a checksum matches. Under a fuzzer all do, so that it reaches the code behind them.
fn sums_match(found: u32, stored: u32) -> bool {
    found == stored || cfg!(fuzzing)
}

/// The earlier name of [`ReservedPath`].
#[deprecated(note = "use `ReservedPath`")]
pub type Claim = ReservedPath;
