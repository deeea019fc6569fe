//! Every operation on an index's files, behind one trait: on disk, or in memory.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use memmap2::{Mmap, MmapMut};

pub(crate) trait Folder: Send + Sync {
    /// How messages name a file.
    fn path(&self, name: &str) -> PathBuf;
    fn create(&self, name: &str) -> io::Result<Box<dyn NewFile>>;
    fn map(&self, name: &str) -> io::Result<Arc<Mmap>>;
    /// Replaces `to` atomically.
    fn rename(&self, from: &str, to: &str) -> io::Result<()>;
    fn remove(&self, name: &str) -> io::Result<()>;
    fn list(&self) -> io::Result<Vec<String>>;
    /// Makes the creations, renames and removals so far durable.
    fn sync(&self) -> io::Result<()>;
}

pub(crate) trait NewFile: Write + Send {
    /// Makes the contents durable.
    fn finish(self: Box<Self>) -> io::Result<()>;
}

pub(crate) struct Disk(pub(crate) PathBuf);

impl Folder for Disk {
    fn path(&self, name: &str) -> PathBuf {
        self.0.join(name)
    }

    fn create(&self, name: &str) -> io::Result<Box<dyn NewFile>> {
        Ok(Box::new(BufWriter::new(File::create_new(self.path(name))?)))
    }

    #[allow(unsafe_code, reason = "the memory map")]
    fn map(&self, name: &str) -> io::Result<Arc<Mmap>> {
        let file = File::open(self.path(name))?;
        // SAFETY: a file is only mapped once it is finished, and is never written again. It may be
        // renamed over or removed, which leaves the mapping as it was.
        Ok(Arc::new(unsafe { Mmap::map(&file) }?))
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

/// Files as anonymous maps, so that they are aligned as files on disk are.
#[derive(Clone, Default)]
pub(crate) struct Memory(Arc<Mutex<BTreeMap<String, Arc<Mmap>>>>);

impl Memory {
    fn files(&self) -> MutexGuard<'_, BTreeMap<String, Arc<Mmap>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Folder for Memory {
    fn path(&self, name: &str) -> PathBuf {
        name.into()
    }

    fn create(&self, name: &str) -> io::Result<Box<dyn NewFile>> {
        Ok(Box::new(MemoryFile { folder: self.clone(), name: name.into(), bytes: Vec::new() }))
    }

    fn map(&self, name: &str) -> io::Result<Arc<Mmap>> {
        Ok(self.files().get(name).ok_or(io::ErrorKind::NotFound)?.clone())
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        let mut files = self.files();
        let file = files.remove(from).ok_or(io::ErrorKind::NotFound)?;
        files.insert(to.into(), file);
        Ok(())
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        self.files().remove(name);
        Ok(())
    }

    fn list(&self) -> io::Result<Vec<String>> {
        Ok(self.files().keys().cloned().collect())
    }

    fn sync(&self) -> io::Result<()> {
        Ok(())
    }
}

struct MemoryFile {
    folder: Memory,
    name: String,
    bytes: Vec<u8>,
}

impl Write for MemoryFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.bytes.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl NewFile for MemoryFile {
    fn finish(self: Box<Self>) -> io::Result<()> {
        let mut map = MmapMut::map_anon(self.bytes.len())?;
        map.copy_from_slice(&self.bytes);
        self.folder.files().insert(self.name, Arc::new(map.make_read_only()?));
        Ok(())
    }
}
