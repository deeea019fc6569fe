//! Every operation on an index's files, behind one trait, so that tests can make each one fail.

use std::io::{self, Write};
use std::ops::{Deref, Range};
use std::path::PathBuf;
use std::sync::Arc;

use memmap2::{Mmap, MmapMut};

/// The files of one index.
pub trait Folder: Send + Sync {
    /// The path by which error messages name a file.
    fn path(&self, name: &str) -> PathBuf;
    /// Takes the writer's lock. Returns `None` if another writer has it.
    fn lock(&self) -> io::Result<Option<Box<dyn Lock>>>;
    /// Starts a file that does not exist yet.
    fn create(&self, name: &str) -> io::Result<Box<dyn NewFile>>;
    /// Opens a finished file to write into it. Such a file is never mapped.
    fn edit(&self, name: &str) -> io::Result<Box<dyn EditedFile>>;
    /// Maps a finished file that is never edited.
    fn map(&self, name: &str) -> io::Result<Mapped>;
    /// Copies as much of a range of bytes as the file has.
    fn read(&self, name: &str, range: Range<u64>) -> io::Result<Vec<u8>>;
    /// Replaces `to` atomically.
    fn rename(&self, from: &str, to: &str) -> io::Result<()>;
    /// Removes a file. Its mappings stay as they were.
    fn remove(&self, name: &str) -> io::Result<()>;
    /// Lists the names of all the files.
    fn list(&self) -> io::Result<Vec<String>>;
    /// Makes the creations, renames and removals so far durable.
    fn sync(&self) -> io::Result<()>;
}

/// The exclusive right to write to a folder, which lasts until it is dropped.
pub trait Lock: Send + Sync {
    /// Whether the lock still holds. It does not if the folder has been removed or replaced.
    fn is_held(&self) -> bool;
}

/// A file that is being written from start to end.
pub trait NewFile: Write + Send {
    /// Makes the contents durable.
    fn finish(self: Box<Self>) -> io::Result<()>;
}

/// A file that is written in place.
pub trait EditedFile: Send {
    /// Writes at an offset that is within the file, or at its end.
    fn write_at(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()>;
    /// Drops all that lies past `length`.
    fn truncate(&mut self, length: u64) -> io::Result<()>;
    /// Makes the writes so far durable.
    fn sync(&mut self) -> io::Result<()>;
}

/// The bytes of a file, starting on a page boundary.
#[derive(Clone)]
pub struct Mapped {
    pub(crate) map: Arc<Mmap>,
    pub(crate) on_disk: bool,
}

impl Mapped {
    /// Copies `bytes` into an anonymous memory map.
    pub fn copy_of(bytes: &[u8]) -> io::Result<Self> {
        let mut map = MmapMut::map_anon(bytes.len())?;
        map.copy_from_slice(bytes);
        Ok(Self { map: Arc::new(map.make_read_only()?), on_disk: false })
    }

    /// Gives back the pages that have been read. They are fetched again when needed.
    #[allow(unsafe_code, reason = "the memory map")]
    pub(crate) fn release(&self) {
        #[cfg(unix)]
        if self.on_disk {
            // SAFETY: this is a shared map of a file that never changes, so its pages read back the
            // same.
            unsafe { self.map.unchecked_advise(memmap2::UncheckedAdvice::DontNeed) }.ok();
        }
    }
}

impl Deref for Mapped {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.map
    }
}
