//! The right to write an index at a path on disk.
//!
//! A new index is built in a hidden folder beside the path, and renamed into place. So even a
//! killed build leaves nothing at the path, and the next build takes over the hidden folder.

use std::ffi::OsString;
use std::fs::{self, File, TryLockError};
use std::path::{Path, PathBuf};

use crate::StoreError;
use crate::draft::is_drafted;
use crate::folder::{Disk, Folder, sync_folder};
use crate::manifest::{MANIFEST, is_index};

const LOCK: &str = "lock";

pub(crate) struct Claim {
    target: PathBuf,
    /// Where files are written: the target itself if that exists.
    working: PathBuf,
    _lock: File,
}

impl Claim {
    pub(crate) fn new(path: &Path, force: bool) -> Result<Self, StoreError> {
        let target = std::path::absolute(path).map_err(StoreError::io("create", path))?;
        let working = if target.exists() {
            check_replaceable(path, force)?;
            target.clone()
        } else {
            let mut name = OsString::from(".");
            name.extend([target.file_name().unwrap_or_default(), ".building".as_ref()]);
            let hidden = target.with_file_name(name);
            fs::create_dir_all(&hidden).map_err(StoreError::io("create", path))?;
            hidden
        };
        let lock = File::create(working.join(LOCK)).map_err(StoreError::io("write in", path))?;
        lock.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => StoreError::Locked(path.into()),
            TryLockError::Error(cause) => StoreError::io("lock", path)(cause),
        })?;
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

fn check_replaceable(path: &Path, force: bool) -> Result<(), StoreError> {
    if !path.is_dir() {
        return Err(StoreError::Occupied(path.into()));
    }
    let names = Disk(path.into()).list().map_err(StoreError::io("list", path))?;
    // Segments whose manifest is lost are still somebody's data.
    if names.iter().any(|name| is_drafted(name)) {
        return if force { Ok(()) } else { Err(StoreError::Exists(path.into())) };
    }
    match names.iter().all(|name| name == LOCK || name == "lost+found") {
        true => Ok(()),
        false => Err(StoreError::Occupied(path.into())),
    }
}
