//! The names of an index's files. No file of another name is ever removed.

use std::hash::{BuildHasher, RandomState};

use strum::{Display, EnumString};

pub(crate) const MANIFEST: &str = "manifest";
pub(crate) const LOCK: &str = "lock";
/// The name that the manifest is given when the index is removed.
pub(crate) const TOMBSTONE: &str = "0000000000000000-0.manifest";

/// The purpose of a file, which is also the extension of its name.
#[derive(Clone, Copy, Debug, Display, EnumString)]
#[strum(serialize_all = "lowercase")]
pub enum Role {
    /// The trained model, which all segments share.
    Model,
    /// A segment's signatures.
    Signatures,
    /// A segment's items.
    Originals,
    /// A segment's ids.
    Ids,
    /// A segment's fields.
    Fields,
    /// The bitmap of a segment's items that are not deleted.
    Live,
    /// The writes since the manifest.
    Log,
    /// A manifest that is not yet renamed into place, or that of a removed index.
    Manifest,
}

/// Returns a random number. The standard hasher is keyed by the operating system, whatever seeds
/// the program sets.
pub(crate) fn random() -> u64 {
    RandomState::new().hash_one(std::process::id())
}

/// Makes the name of one of a draft's files.
pub(crate) fn drafted(draft: u64, number: usize, role: Role) -> String {
    format!("{draft:016x}-{number}.{role}")
}

pub(crate) fn is_from_draft(name: &str, draft: u64) -> bool {
    name.starts_with(&format!("{draft:016x}-"))
}

/// Whether [`drafted`] could have made this name.
pub(crate) fn is_drafted(name: &str) -> bool {
    let parts = name.split_once('-').and_then(|(id, rest)| Some((id, rest.split_once('.')?)));
    parts.is_some_and(|(id, (number, role))| {
        id.len() == 16
            && id.bytes().all(|byte| byte.is_ascii_hexdigit())
            && number.parse::<u64>().is_ok()
            && role.parse::<Role>().is_ok()
    })
}

/// Whether these are the files of an index, though its manifest may be lost.
pub(crate) fn hold_data(names: &[String]) -> bool {
    names.iter().any(|name| is_drafted(name)) && !names.iter().any(|name| name == TOMBSTONE)
}
