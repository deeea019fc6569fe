//! What can go wrong with stored files.

use std::io;
use std::path::PathBuf;

use thiserror::Error;

use crate::FORMAT_VERSION;

/// An index could not be read or written.
#[derive(Debug, Error)]
#[non_exhaustive]
pub enum StoreError {
    /// There is no manifest at the path.
    #[error("there is no index at {0}")]
    NotAnIndex(PathBuf),
    /// A file is missing, cut short or altered.
    #[error("the index file {path} is damaged: {cause}")]
    Damaged {
        /// The path of the damaged file.
        path: PathBuf,
        /// A description of the damage.
        cause: String,
    },
    /// A later release wrote the index.
    #[error(
        "{path} has format version {found}, and this release reads up to {FORMAT_VERSION}: upgrade nomiss"
    )]
    UnknownVersion {
        /// The path of the manifest.
        path: PathBuf,
        /// The format version that the manifest has.
        found: u32,
    },
    /// The manifest is intact, but names something that only a later release has.
    #[error("{path} has what this release does not know ({cause}): upgrade nomiss")]
    Unsupported {
        /// The path of the manifest.
        path: PathBuf,
        /// A description of the unknown part.
        cause: String,
    },
    /// A build would overwrite an index.
    #[error("{0} already holds an index")]
    Exists(PathBuf),
    /// A build would overwrite something that is not an index.
    #[error("{0} exists and is not an index, so it is never overwritten; choose another path")]
    Occupied(PathBuf),
    /// The name is of the form that builds use for their hidden folders.
    #[error(
        "{0} is named as an unfinished build is, and could be removed as one; choose another name"
    )]
    Reserved(PathBuf),
    /// Another writer holds the lock.
    #[error("{0} already has a writer; if that is a server, send the write to it")]
    Locked(PathBuf),
    /// The operating system refused an operation.
    #[error("cannot {action} {path}: {cause}")]
    Io {
        /// The operation that failed, as a verb such as "read".
        action: &'static str,
        /// The file or folder that the operation was on.
        path: PathBuf,
        /// The operating system's error.
        cause: io::Error,
    },
}

impl StoreError {
    pub(crate) fn io(
        action: &'static str,
        path: impl Into<PathBuf>,
    ) -> impl FnOnce(io::Error) -> Self {
        move |cause| Self::Io { action, path: path.into(), cause }
    }

    /// Converts the error from reading a file that the index needs. A missing file counts as
    /// damage.
    pub(crate) fn reading(path: impl Into<PathBuf>) -> impl FnOnce(io::Error) -> Self {
        move |cause| match cause.kind() {
            io::ErrorKind::NotFound => {
                Self::Damaged { path: path.into(), cause: "it is missing".into() }
            }
            _ => Self::io("read", path)(cause),
        }
    }
}
