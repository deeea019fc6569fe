//! Immutable, checksummed files, committed together by replacing one manifest.
//!
//! A [`Draft`] writes files that no reader can see, and commits them at once or removes them.
//! A [`Snapshot`] maps the files of one manifest. Nothing here knows what the bytes mean.

mod checked;
mod claim;
mod draft;
mod error;
mod folder;
mod manifest;
mod snapshot;

pub use checked::{CheckedFile, FileRecord, FileWriter};
pub use draft::{Draft, Role};
pub use error::StoreError;
pub use manifest::{FORMAT_VERSION, SegmentRecord, is_index};
pub use snapshot::{Segment, Snapshot};
