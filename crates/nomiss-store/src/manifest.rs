//! The manifest: the one file that says which other files make up the index.
//!
//! Its first line is `nomiss-index VERSION CRC`, in every format version. The rest is JSON.
//! Unknown keys are refused, since a reader that skipped one could give a wrong answer.

use std::collections::HashSet;
use std::io;
use std::path::Path;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::checked::FileRecord;
use crate::names::{self, MANIFEST};
use crate::{Contents, FORMAT_VERSION, StoreError, Version};

const MAGIC: &str = "nomiss-index";

/// Whether `folder` has a manifest, sound or not.
pub fn is_index(folder: &Path) -> bool {
    folder.join(MANIFEST).is_file()
}

/// The parsed manifest of an index.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Manifest<About> {
    /// The format version, which is on the first line and not in the JSON.
    #[serde(skip)]
    pub(crate) format: u32,
    /// The index's version before the log's records.
    pub(crate) version: Version,
    /// The name of the log's file.
    pub(crate) log: String,
    pub(crate) contents: Contents<About, FileRecord>,
}

fn first_line(version: u32, json: &[u8]) -> String {
    let mut checksum = crc32fast::Hasher::new();
    checksum.update(&version.to_le_bytes());
    checksum.update(json);
    format!("{MAGIC} {version} {:08x}\n", checksum.finalize())
}

impl<About> Manifest<About> {
    /// The names of all the files that the manifest lists, including the log.
    pub(crate) fn names(&self) -> HashSet<String> {
        self.contents.files().map(|file| &file.name).chain([&self.log]).cloned().collect()
    }

    pub(crate) fn to_bytes(&self) -> io::Result<Vec<u8>>
    where
        About: Serialize,
    {
        let json = serde_json::to_string_pretty(self)? + "\n";
        Ok((first_line(self.format, json.as_bytes()) + &json).into_bytes())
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
        if line != first_line(version, json).as_bytes() && !cfg!(fuzzing) {
            return Err(damaged("it does not match its checksum, so it was truncated or altered"));
        }
        if !(1..=FORMAT_VERSION).contains(&version) {
            return Err(StoreError::UnknownVersion { path: path.into(), found: version });
        }
        let manifest: Self = serde_json::from_slice(json).map_err(|error| {
            StoreError::Unsupported { path: path.into(), cause: error.to_string() }
        })?;
        if !manifest.names().iter().all(|name| names::is_drafted(name)) {
            return Err(damaged("it names a file that is not part of an index"));
        }
        Ok(Self { format: version, ..manifest })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_later_version_asks_for_an_upgrade() {
        let bytes = first_line(FORMAT_VERSION + 1, b"[]") + "[]";
        let error = Manifest::<()>::from_bytes(bytes.as_bytes(), Path::new("m")).err().unwrap();
        assert!(matches!(error, StoreError::UnknownVersion { found: 3, .. }), "{error}");

        let bytes = first_line(FORMAT_VERSION, br#"{"later":1}"#) + r#"{"later":1}"#;
        let error = Manifest::<()>::from_bytes(bytes.as_bytes(), Path::new("m")).err().unwrap();
        assert!(error.to_string().contains("`later`") && error.to_string().contains("upgrade"));
    }

    #[test]
    fn a_file_outside_the_folder_is_refused() {
        let json = r#"{"version":{"stamp":0,"generation":0},"log":"0123456789abcdef-1.log",
            "contents":{"about":null,"segments":[],
            "model":{"name":"../0123456789abcdef-0.model","bytes":0,"table_crc32":0}}}"#;
        let read = |json: &str| {
            let bytes = first_line(FORMAT_VERSION, json.as_bytes()) + json;
            Manifest::<()>::from_bytes(bytes.as_bytes(), Path::new("m")).is_ok()
        };
        assert!(!read(json));
        assert!(read(&json.replace("../", "")));
    }
}
