//! The files of one manifest, held open, and the records of its log. Later writes change neither.

use std::collections::{HashMap, HashSet};
use std::io::ErrorKind::{NotADirectory, NotFound};
use std::sync::Arc;

use serde::de::DeserializeOwned;

use crate::log::{self, HEADER_BYTES, LogPosition, ReplayedLog};
use crate::manifest::Manifest;
use crate::names::{MANIFEST, hold_data};
use crate::{CheckedFile, Contents, File, Folder, StoreError, Version};

/// An index as a reader found it.
pub struct Snapshot<About> {
    /// The files that the manifest lists.
    pub contents: Contents<About>,
    /// The payloads in the log, in order.
    pub records: Vec<Vec<u8>>,
    /// The state of the folder when it was read.
    pub mark: Mark,
}

/// The manifest and the end of the log, as a reader found them. It tells whether the index has been
/// written since, and a writer resumes from it.
#[derive(Clone)]
pub struct Mark {
    pub(crate) folder: Arc<dyn Folder>,
    pub(crate) names: HashSet<String>,
    pub(crate) log_name: String,
    pub(crate) position: LogPosition,
    format: u32,
    manifest: Vec<u8>,
    log_header: Vec<u8>,
}

impl<About: Clone + DeserializeOwned> Snapshot<About> {
    /// Checks the manifest, the log, and the length and table of every other file. Files among
    /// `open` that are still in use are shared, and not read again.
    pub fn load<'a>(
        folder: &Arc<dyn Folder>,
        open: impl Iterator<Item = &'a File>,
    ) -> Result<Self, StoreError> {
        let open = open.filter(|file| file.is_in(folder)).map(|file| (file.record(), file));
        let open: HashMap<_, _> = open.collect();
        loop {
            let manifest = read_manifest(&**folder)?;
            let opened = Self::open_files(folder, &manifest, |record| {
                let shared = open.get(record).map(|&file| Ok(file.clone()));
                shared.unwrap_or_else(|| CheckedFile::open(folder, record))
            });
            // A commit may have removed the files since the manifest was read.
            if opened.is_ok() || read_manifest(&**folder)? == manifest {
                return opened;
            }
        }
    }

    fn open_files(
        folder: &Arc<dyn Folder>,
        bytes: &[u8],
        open: impl Fn(&crate::checked::FileRecord) -> Result<File, StoreError>,
    ) -> Result<Self, StoreError> {
        let manifest = Manifest::<About>::from_bytes(bytes, &folder.path(MANIFEST))?;
        let contents = manifest.contents.try_map(|_, record| open(record))?;
        let ReplayedLog { header, payloads, position } =
            log::replay(&**folder, &manifest.log, manifest.version)?;
        let mark = Mark {
            folder: folder.clone(),
            names: manifest.names(),
            log_name: manifest.log,
            position,
            format: manifest.format,
            manifest: bytes.to_vec(),
            log_header: header,
        };
        Ok(Self { contents, records: payloads, mark })
    }
}

impl Mark {
    /// The version after the last record of the log.
    pub fn version(&self) -> Version {
        self.position.version
    }

    /// The format version of the manifest.
    pub fn format(&self) -> u32 {
        self.format
    }

    /// Whether nothing has been written since the folder was read.
    pub fn is_current(&self) -> bool {
        let header = || self.folder.read(&self.log_name, 0..HEADER_BYTES as u64);
        read_manifest(&*self.folder).is_ok_and(|now| now == self.manifest)
            && header().is_ok_and(|now| now == self.log_header)
    }

    /// Makes an error that reports the manifest as damaged.
    pub fn damaged_manifest(&self, cause: impl Into<String>) -> StoreError {
        StoreError::Damaged { path: self.folder.path(MANIFEST), cause: cause.into() }
    }

    /// Makes an error that reports the log as damaged.
    pub fn damaged_log(&self, cause: impl Into<String>) -> StoreError {
        StoreError::Damaged { path: self.folder.path(&self.log_name), cause: cause.into() }
    }
}

fn read_manifest(folder: &dyn Folder) -> Result<Vec<u8>, StoreError> {
    let path = || folder.path(MANIFEST);
    folder.read(MANIFEST, 0..u64::MAX).map_err(|cause| match cause.kind() {
        NotFound | NotADirectory if !folder.list().is_ok_and(|names| hold_data(&names)) => {
            StoreError::NotAnIndex(path().parent().unwrap_or(&path()).into())
        }
        _ => StoreError::reading(path())(cause),
    })
}
