//! Files that no reader can see yet.

use std::io::Write;
use std::sync::Arc;

use crate::checked::FileRecord;
use crate::{File, FileWriter, Folder, Memory, Role, StoreError, names};

/// Writes new files into a folder. Dropping it removes them, unless they were committed.
pub struct Draft {
    pub(crate) folder: Arc<dyn Folder>,
    pub(crate) id: u64,
    pub(crate) uncommitted: Vec<String>,
}

impl Draft {
    /// Starts a draft in a folder whose lock the caller holds.
    pub fn new(folder: Arc<dyn Folder>) -> Self {
        Self { folder, id: names::random(), uncommitted: Vec::new() }
    }

    /// Starts a draft whose files live in memory, for as long as they are open.
    pub fn in_memory() -> Self {
        Self::new(Arc::new(Memory::default()))
    }

    fn new_name(&mut self, role: Role) -> String {
        let name = names::drafted(self.id, self.uncommitted.len(), role);
        self.uncommitted.push(name.clone());
        name
    }

    /// Starts a file.
    pub fn create(&mut self, role: Role) -> Result<FileWriter, StoreError> {
        let name = self.new_name(role);
        FileWriter::create(self.folder.clone(), name)
    }

    /// Writes a whole file.
    pub fn write(&mut self, role: Role, bytes: &[u8]) -> Result<File, StoreError> {
        let mut file = self.create(role)?;
        file.write(bytes)?;
        file.finish()
    }

    /// Writes a file without a table of checksums, and returns its name.
    pub(crate) fn write_plain(&mut self, role: Role, bytes: &[u8]) -> Result<String, StoreError> {
        let name = self.new_name(role);
        let write = || {
            let mut file = self.folder.create(&name)?;
            file.write_all(bytes)?;
            file.finish()
        };
        write().map_err(StoreError::io("write", self.folder.path(&name)))?;
        Ok(name)
    }

    /// Returns the manifest's entry for a file, after copying the file here if it is in another
    /// folder.
    pub(crate) fn adopt(&mut self, role: Role, file: &File) -> Result<FileRecord, StoreError> {
        if file.is_in(&self.folder) {
            return Ok(file.record().clone());
        }
        // Without this check, the copy would give new checksums to bytes that have changed.
        file.check()?;
        let copy = self.write(role, file.whole()?);
        file.release();
        Ok(copy?.record().clone())
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        for name in &self.uncommitted {
            self.folder.remove(name).ok();
        }
    }
}
