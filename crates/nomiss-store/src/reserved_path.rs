//! The right to put a whole index at a path, or to take it away.
//!
//! A new index is built in a hidden folder beside the path, and renamed into place. So even a
//! killed build leaves nothing at the path, and the next build takes over the hidden folder.

use std::collections::HashSet;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fs, io};

use serde::Serialize;

use crate::disk::sync_folder;
use crate::names::{LOCK, MANIFEST, TOMBSTONE, hold_data, is_drafted};
use crate::unfinished::UnfinishedGuard;
use crate::writer::sweep;
use crate::{Contents, Disk, Draft, Folder, Lock, StoreError, Version, Writer, is_index};

const HIDDEN: &str = ".building";

/// A place for a new index. Unless it is committed, it leaves nothing behind.
pub struct ReservedPath {
    /// The new files. This field comes first, so that they are removed before the folder and the
    /// lock.
    draft: Draft,
    listed: Option<UnfinishedGuard>,
    paths: Option<Paths>,
    _lock: Box<dyn Lock>,
}

/// The path of a new index, and the folder in which it is built.
struct Paths {
    target: PathBuf,
    /// The folder that files are written to: the target itself if that exists, or else a hidden
    /// one.
    working: PathBuf,
}

impl ReservedPath {
    /// Reserves a path on disk. With `force`, the commit replaces an index that is already there.
    pub fn on_disk(path: &Path, force: bool) -> Result<Self, StoreError> {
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
        let folder = Arc::new(Disk(working.clone()));
        let lock = take_lock(&*folder, path)?;
        let paths = Paths { target, working };
        if paths.is_hidden() {
            paths.clear_hidden();
        } else {
            // Another build may have finished between the first look and the lock.
            check_replaceable(path, force)?;
        }
        let draft = Draft::new(folder);
        let listed = Some(UnfinishedGuard::new(paths.working.clone(), draft.id, paths.is_hidden()));
        Ok(Self { draft, listed, paths: Some(paths), _lock: lock })
    }

    /// Reserves a folder. The commit replaces whatever is in it.
    pub fn in_folder(folder: Arc<dyn Folder>) -> Result<Self, StoreError> {
        let lock = take_lock(&*folder, &folder.path(""))?;
        Ok(Self { draft: Draft::new(folder), listed: None, paths: None, _lock: lock })
    }

    /// The draft that takes the new files.
    pub fn draft(&mut self) -> &mut Draft {
        &mut self.draft
    }

    /// Makes `contents` the index, durably, and returns its folder. Files from elsewhere are
    /// copied.
    pub fn commit<About: Clone + Serialize>(
        mut self,
        contents: &Contents<About>,
        version: Version,
    ) -> Result<Arc<dyn Folder>, StoreError> {
        let folder = self.draft.folder.clone();
        let draft = std::mem::replace(&mut self.draft, Draft::new(folder.clone()));
        // Outside a hidden folder, the manifest itself publishes the files.
        self.listed.take_if(|_| !self.paths.as_ref().is_some_and(Paths::is_hidden));
        Writer::replace_manifest(draft, contents, version)?.sweep();
        self.listed = None;
        let Some(paths) = &mut self.paths else { return Ok(folder) };
        paths.publish()?;
        Ok(Arc::new(Disk(paths.target.clone())))
    }
}

impl Paths {
    fn is_hidden(&self) -> bool {
        self.working != self.target
    }

    fn publish(&mut self) -> Result<(), StoreError> {
        if !self.is_hidden() {
            return Ok(());
        }
        fs::rename(&self.working, &self.target).map_err(|cause| match is_index(&self.target) {
            true => StoreError::Exists(self.target.clone()),
            false => StoreError::io("create", &self.target)(cause),
        })?;
        self.working.clone_from(&self.target);
        sync_parent(&self.target)
    }

    /// Empties the hidden folder. Failing to remove a file only wastes space.
    fn clear_hidden(&self) {
        let folder = Disk(self.working.clone());
        folder.remove(MANIFEST).ok();
        sweep(&folder, &HashSet::new());
    }
}

impl Drop for Paths {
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

/// Removes the index at `path`, sound or not, and its folder unless that holds other files.
pub fn remove_index(path: &Path) -> Result<(), StoreError> {
    let folder = Disk::at(path)?;
    let holds_index = || folder.list().is_ok_and(|names| names.iter().any(|name| is_drafted(name)));
    if !holds_index() {
        return Err(StoreError::NotAnIndex(path.into()));
    }
    let _lock = take_lock(&folder, path)?;
    // This rename is the removal. What follows only gives the space back.
    match folder.rename(MANIFEST, TOMBSTONE) {
        Err(cause) if cause.kind() == io::ErrorKind::NotFound => Ok(()),
        renamed => renamed.and_then(|()| folder.sync()),
    }
    .map_err(StoreError::io("remove", path))?;
    sweep(&folder, &HashSet::new());
    folder.remove(LOCK).ok();
    fs::remove_dir(&folder.0).ok();
    Ok(())
}

/// Takes the writer's lock. Errors refer to the index as `path`.
pub fn take_lock(folder: &dyn Folder, path: &Path) -> Result<Box<dyn Lock>, StoreError> {
    folder.lock().map_err(StoreError::io("lock", path))?.ok_or(StoreError::Locked(path.into()))
}

fn sync_parent(path: &Path) -> Result<(), StoreError> {
    let parent = path.parent().unwrap_or(path);
    sync_folder(parent).map_err(StoreError::io("sync", parent))
}

/// Creates a folder and its missing parents, durably.
pub fn create_folders(path: &Path) -> io::Result<()> {
    let path = &std::path::absolute(path)?;
    let missing = path.ancestors().take_while(|folder| !folder.exists()).count();
    fs::create_dir_all(path)?;
    path.ancestors().skip(1).take(missing).try_for_each(sync_folder)
}

fn check_replaceable(path: &Path, force: bool) -> Result<(), StoreError> {
    if !path.is_dir() {
        return Err(StoreError::Occupied(path.into()));
    }
    let names = Disk(path.into()).list().map_err(StoreError::io("list", path))?;
    // Segments whose manifest is lost are still somebody's data.
    let has_manifest = names.iter().any(|name| name == MANIFEST);
    if hold_data(&names) || (has_manifest && names.iter().any(|name| is_drafted(name))) {
        return if force { Ok(()) } else { Err(StoreError::Exists(path.into())) };
    }
    let has_lock = path.join(LOCK).metadata().is_ok_and(|lock| lock.len() == 0);
    let is_spare =
        |name: &String| (name == LOCK && has_lock) || name == "lost+found" || is_drafted(name);
    if names.iter().all(is_spare) { Ok(()) } else { Err(StoreError::Occupied(path.into())) }
}
