//! Changes an index: by a record in the log, or by a new manifest.

use std::collections::HashSet;
use std::sync::Arc;

use serde::Serialize;

use crate::log::{self, Appender, LogPosition};
use crate::manifest::Manifest;
use crate::names::{MANIFEST, TOMBSTONE, is_drafted};
use crate::{Contents, Draft, FORMAT_VERSION, Folder, Mark, Role, StoreError, Version};

/// Writes an index whose lock the caller holds.
///
/// A write that fails has happened in full or not at all, and only the folder can say which. So
/// after an error, drop the writer, and resume from a new [`Snapshot`](crate::Snapshot).
pub struct Writer {
    folder: Arc<dyn Folder>,
    /// The names of the files that the manifest lists.
    names: HashSet<String>,
    log_name: String,
    position: LogPosition,
    /// The open log. A new log is not opened until the first append.
    appender: Option<Appender>,
}

impl Writer {
    /// Resumes writing from a snapshot that is current, and makes that snapshot durable.
    pub fn resume(mark: &Mark) -> Result<Self, StoreError> {
        let Mark { folder, names, log_name, position, .. } = mark.clone();
        // The last writer may have died between its rename and its sync.
        folder.sync().map_err(StoreError::io("sync", folder.path("")))?;
        let appender = Appender::open(&*folder, &log_name, position)
            .map_err(StoreError::io("write", folder.path(&log_name)))?;
        Ok(Self { folder, names, log_name, position, appender: Some(appender) })
    }

    /// Removes what earlier writers left behind. No draft may be under way.
    pub fn sweep(&self) {
        sweep(&*self.folder, &self.names);
    }

    /// The size of the records in the log.
    pub fn log_bytes(&self) -> u64 {
        self.position.record_bytes()
    }

    /// Appends a record durably, and returns the version that it makes.
    pub fn append(&mut self, payload: &[u8]) -> Result<Version, StoreError> {
        let (version, path) = (self.position.version.next(), self.folder.path(&self.log_name));
        let open = || Appender::open(&*self.folder, &self.log_name, self.position);
        let mut appender =
            self.appender.take().map_or_else(open, Ok).map_err(StoreError::io("write", &path))?;
        appender.append(payload, version).map_err(StoreError::io("write", path))?;
        self.position = appender.position;
        self.appender = Some(appender);
        Ok(version)
    }

    /// Makes `contents` the index, durably, with an empty log. The draft holds the files that are
    /// new.
    pub fn commit<About: Clone + Serialize>(
        &mut self,
        draft: Draft,
        contents: &Contents<About>,
        version: Version,
    ) -> Result<(), StoreError> {
        let next = Self::replace_manifest(draft, contents, version)?;
        for name in self.names.difference(&next.names) {
            // A file that stays only wastes space, until the next sweep.
            self.folder.remove(name).ok();
        }
        *self = next;
        Ok(())
    }

    pub(crate) fn replace_manifest<About: Clone + Serialize>(
        mut draft: Draft,
        contents: &Contents<About>,
        version: Version,
    ) -> Result<Self, StoreError> {
        let records = contents.try_map(|role, file| draft.adopt(role, file))?;
        let log_name = draft.write_plain(Role::Log, &log::empty())?;
        let manifest =
            Manifest { format: FORMAT_VERSION, version, log: log_name.clone(), contents: records };

        let folder = draft.folder.clone();
        let failed = |cause| StoreError::io("write", folder.path(MANIFEST))(cause);
        let name = draft.write_plain(Role::Manifest, &manifest.to_bytes().map_err(failed)?)?;
        // The files must be in the folder for good before a manifest can name them.
        folder.sync().map_err(failed)?;
        // A rename that reports failure may still have happened, so the files stay from here on.
        draft.uncommitted.clear();
        folder.rename(&name, MANIFEST).and_then(|()| folder.sync()).map_err(failed)?;

        let (names, position) = (manifest.names(), LogPosition::of_empty(version));
        Ok(Self { folder, names, log_name, position, appender: None })
    }
}

/// Removes the index's files other than `kept`. One that stays only wastes space.
pub(crate) fn sweep(folder: &dyn Folder, kept: &HashSet<String>) {
    let mut names = folder.list().unwrap_or_default();
    names.retain(|name| is_drafted(name) && !kept.contains(name));
    // Without the tombstone, what is left of a removed index would look like a damaged one.
    let others: Vec<_> = names.iter().filter(|name| *name != TOMBSTONE).collect();
    let failures = others.iter().filter(|name| folder.remove(name).is_err()).count();
    if others.len() < names.len() && failures == 0 && folder.sync().is_ok() {
        folder.remove(TOMBSTONE).ok();
    }
}
