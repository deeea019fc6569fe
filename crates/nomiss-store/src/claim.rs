//! The right to write an index at a path on disk.
//!
//! A new index is built in a hidden folder beside the path, and renamed into place. So even a
//! killed build leaves nothing at the path, and the next build takes over the hidden folder.

use std::ffi::OsString;
use std::fs::{self, File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};

use same_file::Handle;

use crate::StoreError;
use crate::draft::is_drafted;
use crate::folder::{Disk, Folder, sync_folder};
use crate::manifest::{MANIFEST, is_index};

const LOCK: &str = "lock";
const HIDDEN: &str = ".building";

pub(crate) struct Claim {
    target: PathBuf,
    /// Where files are written: the target itself if that exists.
    working: PathBuf,
    _lock: Handle,
}

impl Claim {
    pub(crate) fn new(path: &Path, force: bool) -> Result<Self, StoreError> {
        let target = std::path::absolute(path).map_err(StoreError::io("create", path))?;
        let name = target.file_name().unwrap_or_default();
        if name.to_string_lossy().starts_with('.') && name.to_string_lossy().ends_with(HIDDEN) {
            return Err(StoreError::Reserved(path.into()));
        }
        let working = if target.exists() {
            check_replaceable(path, force)?;
            target.clone()
        } else {
            let hidden =
                target.with_file_name(OsString::from_iter([".".as_ref(), name, HIDDEN.as_ref()]));
            create_folders(&hidden).map_err(StoreError::io("create", path))?;
            hidden
        };
        let lock = (lock(&working.join(LOCK)).map_err(StoreError::io("lock", path))?)
            .ok_or_else(|| StoreError::Locked(path.into()))?;
        let claim = Self { target, working, _lock: lock };
        if claim.is_hidden() {
            claim.clear_hidden();
        } else {
            // Another build may have finished between the first look and the lock.
            check_replaceable(path, force)?;
        }
        Ok(claim)
    }

    pub(crate) fn folder(&self) -> Disk {
        Disk(self.working.clone())
    }

    /// Puts a committed index at its path.
    pub(crate) fn publish(&mut self) -> Result<(), StoreError> {
        if self.is_hidden() {
            fs::rename(&self.working, &self.target)
                .map_err(StoreError::io("create", &self.target))?;
            self.working.clone_from(&self.target);
            let parent = self.target.parent().unwrap_or(&self.target);
            sync_folder(parent).map_err(StoreError::io("sync", parent))?;
        }
        Ok(())
    }

    fn is_hidden(&self) -> bool {
        self.working != self.target
    }

    /// Failing to remove a file only wastes space.
    fn clear_hidden(&self) {
        let folder = self.folder();
        for name in folder.list().unwrap_or_default() {
            if is_drafted(&name) || name == MANIFEST {
                folder.remove(&name).ok();
            }
        }
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        if self.is_hidden() {
            self.clear_hidden();
        }
        if !is_index(&self.working) {
            fs::remove_file(self.working.join(LOCK)).ok();
        }
        if self.is_hidden() {
            fs::remove_dir(&self.working).ok();
        }
    }
}

/// Creates a folder and its missing parents, durably.
fn create_folders(path: &Path) -> io::Result<()> {
    let missing = path.ancestors().take_while(|folder| !folder.exists()).count();
    fs::create_dir_all(path)?;
    path.ancestors().skip(1).take(missing).try_for_each(sync_folder)
}

/// None if another writer has the lock.
fn lock(path: &Path) -> io::Result<Option<Handle>> {
    lock_opened(File::options().append(true).create(true).open(path)?, path)
}

fn lock_opened(file: File, path: &Path) -> io::Result<Option<Handle>> {
    match file.try_lock() {
        Ok(()) => {}
        Err(TryLockError::WouldBlock) => return Ok(None),
        Err(TryLockError::Error(cause)) => return Err(cause),
    }
    // The last holder may have removed or moved the file since it was opened. A lock on that
    // would keep nobody out.
    let held = Handle::from_file(file)?;
    Ok(Handle::from_path(path).is_ok_and(|at_path| at_path == held).then_some(held))
}

fn check_replaceable(path: &Path, force: bool) -> Result<(), StoreError> {
    if !path.is_dir() {
        return Err(StoreError::Occupied(path.into()));
    }
    let names = Disk(path.into()).list().map_err(StoreError::io("list", path))?;
    // Segments whose manifest is lost are still somebody's data.
    if names.iter().any(|name| is_drafted(name)) {
        return if force { Ok(()) } else { Err(StoreError::Exists(path.into())) };
    }
    let has_lock = path.join(LOCK).metadata().is_ok_and(|lock| lock.len() == 0);
    match names.iter().all(|name| (name == LOCK && has_lock) || name == "lost+found") {
        true => Ok(()),
        false => Err(StoreError::Occupied(path.into())),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lock_on_a_removed_file_does_not_count() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join(LOCK);
        let first = Claim::new(folder.path(), false).unwrap();
        let opened_meanwhile = File::open(&path).unwrap();
        drop(first);
        let _third = Claim::new(folder.path(), false).unwrap();
        assert!(lock_opened(opened_meanwhile, &path).unwrap().is_none());
    }
}
