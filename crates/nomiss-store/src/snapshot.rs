//! The files of one manifest, held open. Later commits do not change what a snapshot sees.

use std::io::ErrorKind::{NotADirectory, NotFound};
use std::path::Path;
use std::sync::Arc;

use memmap2::Mmap;
use serde::de::DeserializeOwned;

use crate::folder::{Disk, Folder};
use crate::manifest::{MANIFEST, Manifest};
use crate::{CheckedFile, SegmentRecord, StoreError};

/// An open index. `About` is what its builder wrote into the manifest.
pub struct Snapshot<About> {
    /// The builder's part of the manifest.
    pub about: About,
    /// Names the index and its contents.
    pub token: String,
    /// What training found.
    pub model: CheckedFile,
    /// In insertion order.
    pub segments: Vec<Segment>,
    folder: Arc<dyn Folder>,
    manifest: Vec<u8>,
}

/// The open files of a [`SegmentRecord`].
pub struct Segment {
    /// The number of items.
    pub rows: usize,
    /// The id of the first item. The others count up from it.
    pub first_id: u64,
    /// What a search scans.
    pub signatures: CheckedFile,
    /// The items themselves, row after row.
    pub originals: CheckedFile,
}

impl<About: DeserializeOwned> Snapshot<About> {
    /// Checks the manifest, and the length and table of every file that it names.
    pub fn open(path: &Path) -> Result<Self, StoreError> {
        let absolute =
            std::path::absolute(path).map_err(|_| StoreError::NotAnIndex(path.into()))?;
        Self::load(Arc::new(Disk(absolute)))
    }

    pub(crate) fn load(folder: Arc<dyn Folder>) -> Result<Self, StoreError> {
        loop {
            let manifest = read_manifest(&*folder)?;
            let opened = Self::open_files(&folder, &manifest);
            // A commit may have removed the files since the manifest was read.
            if opened.is_ok() || read_manifest(&*folder)?[..] == manifest[..] {
                return opened;
            }
        }
    }

    fn open_files(folder: &Arc<dyn Folder>, bytes: &[u8]) -> Result<Self, StoreError> {
        let manifest = Manifest::from_bytes(bytes, &folder.path(MANIFEST))?;
        let open_segment = |record: &SegmentRecord| {
            Ok(Segment {
                rows: record.rows,
                first_id: record.first_id,
                signatures: CheckedFile::open(&**folder, &record.signatures)?,
                originals: CheckedFile::open(&**folder, &record.originals)?,
            })
        };
        Ok(Self {
            about: manifest.about,
            token: format!("{}-{}", manifest.id, manifest.generation),
            model: CheckedFile::open(&**folder, &manifest.model)?,
            segments: manifest.segments.iter().map(open_segment).collect::<Result<_, _>>()?,
            folder: folder.clone(),
            manifest: bytes.to_vec(),
        })
    }

    /// Whether this is still what the folder's manifest describes.
    pub fn is_current(&self) -> bool {
        read_manifest(&*self.folder).is_ok_and(|now| now[..] == self.manifest)
    }

    /// Every file but the manifest.
    pub fn files(&self) -> impl Iterator<Item = &CheckedFile> {
        let segments = self.segments.iter();
        segments.flat_map(|segment| [&segment.signatures, &segment.originals]).chain([&self.model])
    }
}

fn read_manifest(folder: &dyn Folder) -> Result<Arc<Mmap>, StoreError> {
    let path = folder.path(MANIFEST);
    folder.map(MANIFEST).map_err(|cause| match cause.kind() {
        NotFound | NotADirectory if has_drafted_files(folder) => {
            StoreError::Damaged { path, cause: "it is missing".into() }
        }
        NotFound | NotADirectory => StoreError::NotAnIndex(path.parent().unwrap_or(&path).into()),
        _ => StoreError::io("read", path)(cause),
    })
}

fn has_drafted_files(folder: &dyn Folder) -> bool {
    folder.list().is_ok_and(|names| names.iter().any(|name| crate::draft::is_drafted(name)))
}
