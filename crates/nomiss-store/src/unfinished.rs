//! The new indexes that this process is writing, so that an interrupt can take them away.

use std::fs;
use std::path::PathBuf;

use parking_lot::Mutex;

use crate::names::is_from_draft;

static UNFINISHED: Mutex<Vec<Unfinished>> = Mutex::new(Vec::new());

/// A build or a copy that is not committed yet.
struct Unfinished {
    folder: PathBuf,
    draft: u64,
    /// Whether the folder is a hidden one, all of which belongs to the draft.
    is_hidden: bool,
}

/// While this guard lives, [`remove_unfinished_indexes`] may remove a draft's files. So it must be dropped
/// before they are part of an index.
pub(crate) struct UnfinishedGuard(u64);

impl UnfinishedGuard {
    pub(crate) fn new(folder: PathBuf, draft: u64, is_hidden: bool) -> Self {
        UNFINISHED.lock().push(Unfinished { folder, draft, is_hidden });
        Self(draft)
    }
}

impl Drop for UnfinishedGuard {
    fn drop(&mut self) {
        UNFINISHED.lock().retain(|it| it.draft != self.0);
    }
}

/// Removes the files of every unfinished build and copy, for a process that is about to end.
///
/// The list of them stays locked for good, so that none can go on to commit what is left.
pub fn remove_unfinished_indexes() {
    let all = UNFINISHED.lock();
    for Unfinished { folder, draft, is_hidden } in all.iter() {
        if *is_hidden {
            // The build may add a file meanwhile.
            (0..8).find(|_| fs::remove_dir_all(folder).is_ok());
            continue;
        }
        for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
            if is_from_draft(&entry.file_name().to_string_lossy(), *draft) {
                fs::remove_file(entry.path()).ok();
            }
        }
    }
    std::mem::forget(all);
}
