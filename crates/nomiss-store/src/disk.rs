//! A folder on disk.

use std::fs::{self, File, TryLockError};
use std::io::ErrorKind::{NotADirectory, NotFound};
use std::io::{self, BufWriter, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use memmap2::Mmap;
use same_file::Handle;

use crate::names::LOCK;
use crate::{EditedFile, Folder, Lock, Mapped, NewFile, StoreError};

/// A [`Folder`] in the file system.
pub struct Disk(pub(crate) PathBuf);

impl Disk {
    /// Makes the path absolute, so that the folder stays the same if the process changes its
    /// directory.
    pub fn at(path: &Path) -> Result<Self, StoreError> {
        std::path::absolute(path).map(Self).map_err(|_| StoreError::NotAnIndex(path.into()))
    }
}

impl Folder for Disk {
    fn path(&self, name: &str) -> PathBuf {
        self.0.join(name)
    }

    fn lock(&self) -> io::Result<Option<Box<dyn Lock>>> {
        let path = self.path(LOCK);
        lock_opened(File::options().append(true).create(true).open(&path)?, path)
    }

    fn create(&self, name: &str) -> io::Result<Box<dyn NewFile>> {
        Ok(Box::new(BufWriter::new(File::create_new(self.path(name))?)))
    }

    fn edit(&self, name: &str) -> io::Result<Box<dyn EditedFile>> {
        Ok(Box::new(File::options().write(true).open(self.path(name))?))
    }

    #[allow(unsafe_code, reason = "the memory map")]
    fn map(&self, name: &str) -> io::Result<Mapped> {
        let file = File::open(self.path(name))?;
        // SAFETY: a file is only mapped once it is finished, and is never written again. It may be
        // renamed over or removed, which leaves the mapping as it was.
        Ok(Mapped { map: Arc::new(unsafe { Mmap::map(&file) }?), on_disk: true })
    }

    fn read(&self, name: &str, range: Range<u64>) -> io::Result<Vec<u8>> {
        let mut file = File::open(self.path(name))?;
        let length = file.metadata()?.len().min(range.end).saturating_sub(range.start);
        let mut bytes = Vec::with_capacity(length as usize);
        file.seek(SeekFrom::Start(range.start))?;
        file.take(length).read_to_end(&mut bytes)?;
        Ok(bytes)
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        fs::rename(self.path(from), self.path(to))
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        fs::remove_file(self.path(name))
    }

    fn list(&self) -> io::Result<Vec<String>> {
        fs::read_dir(&self.0)?
            .map(|entry| Ok(entry?.file_name().to_string_lossy().into()))
            .collect()
    }

    fn sync(&self) -> io::Result<()> {
        sync_folder(&self.0)
    }
}

pub(crate) fn sync_folder(path: &Path) -> io::Result<()> {
    // Only Unix can open a folder as a file.
    if cfg!(unix) { File::open(path)?.sync_all() } else { Ok(()) }
}

impl NewFile for BufWriter<File> {
    fn finish(self: Box<Self>) -> io::Result<()> {
        self.into_inner()?.sync_all()
    }
}

impl EditedFile for File {
    fn write_at(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.seek(SeekFrom::Start(offset))?;
        self.write_all(bytes)
    }

    fn truncate(&mut self, length: u64) -> io::Result<()> {
        self.set_len(length)
    }

    fn sync(&mut self) -> io::Result<()> {
        self.sync_data()
    }
}

/// The operating system's lock on the lock file of a folder.
struct FileLock {
    held: Handle,
    path: PathBuf,
}

impl FileLock {
    fn is_at_path(&self) -> io::Result<bool> {
        match Handle::from_path(&self.path) {
            Err(cause) if matches!(cause.kind(), NotFound | NotADirectory) => Ok(false),
            found => Ok(found? == self.held),
        }
    }
}

impl Lock for FileLock {
    /// A failure to look, as when the process is out of file descriptors, does not prove that the
    /// lock is lost.
    fn is_held(&self) -> bool {
        self.is_at_path().unwrap_or(true)
    }
}

impl Drop for FileLock {
    /// Unlocks the file. Closing it is not enough, because a child process that is being started
    /// shares the file for a moment.
    fn drop(&mut self) {
        self.held.as_file().unlock().ok();
    }
}

fn lock_opened(file: File, path: PathBuf) -> io::Result<Option<Box<dyn Lock>>> {
    match file.try_lock() {
        Ok(()) => {}
        Err(TryLockError::WouldBlock) => return Ok(None),
        Err(TryLockError::Error(cause)) => return Err(cause),
    }
    // The last holder may have removed or moved the file since it was opened. A lock on that
    // would keep nobody out.
    let lock = FileLock { held: Handle::from_file(file)?, path };
    Ok(lock.is_at_path()?.then(|| Box::new(lock) as _))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ReservedPath;

    #[test]
    fn a_lock_on_a_removed_file_does_not_count() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join(LOCK);
        let first = ReservedPath::on_disk(folder.path(), false).unwrap();
        let opened_meanwhile = File::open(&path).unwrap();
        drop(first);
        let _third = ReservedPath::on_disk(folder.path(), false).unwrap();
        assert!(lock_opened(opened_meanwhile, path).unwrap().is_none());
    }
}
