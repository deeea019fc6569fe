//! The manifest: the one file that says which other files make up the index.
//!
//! Its first line is `nomiss-index VERSION CRC`, in every format version. The rest is JSON.
//! Unknown keys are refused, since a reader that skipped one could give a wrong answer.

use std::path::Path;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::{FileRecord, StoreError};

/// The version of the files that this release writes.
pub const FORMAT_VERSION: u32 = 1;

pub(crate) const MANIFEST: &str = "manifest";
const MAGIC: &str = "nomiss-index";

/// Whether `folder` has a manifest, sound or not.
pub fn is_index(folder: &Path) -> bool {
    folder.join(MANIFEST).is_file()
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Manifest<About> {
    /// Drawn at random for each build.
    pub(crate) id: String,
    /// Counts the changes to the items.
    pub(crate) generation: u64,
    pub(crate) about: About,
    pub(crate) model: FileRecord,
    /// In insertion order.
    pub(crate) segments: Vec<SegmentRecord>,
}

/// What the manifest knows of a run of consecutive items.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SegmentRecord {
    /// The number of items.
    pub rows: usize,
    /// The id of the first item. The others count up from it.
    pub first_id: u64,
    /// What a search scans.
    pub signatures: FileRecord,
    /// The items themselves, row after row.
    pub originals: FileRecord,
}

fn first_line(version: u32, json: &[u8]) -> String {
    let mut checksum = crc32fast::Hasher::new();
    checksum.update(&version.to_le_bytes());
    checksum.update(json);
    format!("{MAGIC} {version} {:08x}\n", checksum.finalize())
}

impl<About> Manifest<About> {
    pub(crate) fn files(&self) -> impl Iterator<Item = &FileRecord> {
        let segments = self.segments.iter();
        segments.flat_map(|segment| [&segment.signatures, &segment.originals]).chain([&self.model])
    }

    pub(crate) fn to_bytes(&self) -> serde_json::Result<Vec<u8>>
    where
        About: Serialize,
    {
        let json = serde_json::to_string_pretty(self)? + "\n";
        Ok((first_line(FORMAT_VERSION, json.as_bytes()) + &json).into_bytes())
    }

    pub(crate) fn from_bytes(bytes: &[u8], path: &Path) -> Result<Self, StoreError>
    where
        About: DeserializeOwned,
    {
        let damaged = |cause: &str| StoreError::Damaged { path: path.into(), cause: cause.into() };
        let line = bytes.split_inclusive(|&byte| byte == b'\n').next().unwrap_or_default();
        let json = &bytes[line.len()..];
        let version = (str::from_utf8(line).ok())
            .and_then(|line| line.strip_prefix(MAGIC)?.split(' ').nth(1)?.parse().ok())
            .ok_or_else(|| damaged("it is truncated, or does not start as a manifest does"))?;
        if line != first_line(version, json).as_bytes() {
            return Err(damaged("it does not match its checksum, so it was truncated or altered"));
        }
        if version != FORMAT_VERSION {
            return Err(StoreError::UnknownVersion { path: path.into(), found: version });
        }
        let manifest: Self =
            serde_json::from_slice(json).map_err(|error| damaged(&error.to_string()))?;
        if !manifest.files().all(|file| crate::draft::is_drafted(&file.name)) {
            return Err(damaged("it names a file that is not part of an index"));
        }
        Ok(manifest)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_later_version_asks_for_an_upgrade() {
        let bytes = first_line(FORMAT_VERSION + 1, b"[]") + "[]";
        let error = Manifest::<()>::from_bytes(bytes.as_bytes(), Path::new("m")).err().unwrap();
        assert!(matches!(error, StoreError::UnknownVersion { found: 2, .. }), "{error}");
    }

    #[test]
    fn a_file_outside_the_folder_is_refused() {
        let json = r#"{"id":"a","generation":0,"about":null,"segments":[],
            "model":{"name":"../0123456789abcdef-0.model","bytes":0,"table_crc32":0}}"#;
        let read = |json: &str| {
            let bytes = first_line(FORMAT_VERSION, json.as_bytes()) + json;
            Manifest::<()>::from_bytes(bytes.as_bytes(), Path::new("m")).is_ok()
        };
        assert!(!read(json));
        assert!(read(&json.replace("../", "")));
    }
}
