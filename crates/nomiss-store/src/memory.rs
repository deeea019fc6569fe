//! A folder in memory, for an index that is never saved.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;

use parking_lot::{Mutex, MutexGuard};

use crate::{EditedFile, Folder, Lock, Mapped, NewFile};

/// A [`Folder`] in memory. Clones share their files. There is one writer by construction, so the
/// lock keeps nobody out.
#[derive(Clone, Default)]
pub struct Memory(Arc<Mutex<BTreeMap<String, MemoryContents>>>);

/// The bytes of a file in memory: a read-only map, or a buffer once the file has been edited.
enum MemoryContents {
    Finished(Mapped),
    Edited(Vec<u8>),
}

impl MemoryContents {
    fn bytes(&self) -> &[u8] {
        match self {
            Self::Finished(map) => map,
            Self::Edited(bytes) => bytes,
        }
    }
}

impl Memory {
    fn files(&self) -> MutexGuard<'_, BTreeMap<String, MemoryContents>> {
        self.0.lock()
    }

    fn open(&self, name: &str) -> MemoryFile {
        MemoryFile { folder: self.clone(), name: name.into(), unfinished: Vec::new() }
    }
}

impl Lock for Memory {
    fn is_held(&self) -> bool {
        true
    }
}

impl Folder for Memory {
    fn path(&self, name: &str) -> PathBuf {
        name.into()
    }

    fn lock(&self) -> io::Result<Option<Box<dyn Lock>>> {
        Ok(Some(Box::new(self.clone())))
    }

    fn create(&self, name: &str) -> io::Result<Box<dyn NewFile>> {
        Ok(Box::new(self.open(name)))
    }

    fn edit(&self, name: &str) -> io::Result<Box<dyn EditedFile>> {
        Ok(Box::new(self.open(name)))
    }

    fn map(&self, name: &str) -> io::Result<Mapped> {
        match self.files().get(name) {
            Some(MemoryContents::Finished(map)) => Ok(map.clone()),
            _ => Err(io::ErrorKind::NotFound.into()),
        }
    }

    fn read(&self, name: &str, range: Range<u64>) -> io::Result<Vec<u8>> {
        let files = self.files();
        let bytes = files.get(name).ok_or(io::ErrorKind::NotFound)?.bytes();
        let [start, end] = [range.start, range.end].map(|at| at.min(bytes.len() as u64) as usize);
        Ok(bytes[start..end].to_vec())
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

/// A handle for writing or editing one file of a [`Memory`] folder.
struct MemoryFile {
    folder: Memory,
    name: String,
    unfinished: Vec<u8>,
}

impl MemoryFile {
    fn change(&self, change: impl FnOnce(&mut Vec<u8>)) -> io::Result<()> {
        let mut files = self.folder.files();
        let file = files.get_mut(&self.name).ok_or(io::ErrorKind::NotFound)?;
        let mut bytes = match file {
            MemoryContents::Finished(map) => map.to_vec(),
            MemoryContents::Edited(bytes) => std::mem::take(bytes),
        };
        change(&mut bytes);
        *file = MemoryContents::Edited(bytes);
        Ok(())
    }
}

impl Write for MemoryFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.unfinished.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl NewFile for MemoryFile {
    fn finish(self: Box<Self>) -> io::Result<()> {
        let file = MemoryContents::Finished(Mapped::copy_of(&self.unfinished)?);
        self.folder.files().insert(self.name, file);
        Ok(())
    }
}

impl EditedFile for MemoryFile {
    fn write_at(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let range = offset as usize..offset as usize + bytes.len();
        self.change(|file| {
            file.resize(file.len().max(range.end), 0);
            file[range].copy_from_slice(bytes);
        })
    }

    fn truncate(&mut self, length: u64) -> io::Result<()> {
        self.change(|file| file.truncate(length as usize))
    }

    fn sync(&mut self) -> io::Result<()> {
        Ok(())
    }
}
