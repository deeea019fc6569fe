//! Writes the files of an index, and commits all of them or none.

use std::collections::HashSet;
use std::io::{self, Write};
use std::path::Path;
use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::claim::Claim;
use crate::folder::{Folder, Memory};
use crate::manifest::{MANIFEST, Manifest};
use crate::{CheckedFile, FileRecord, FileWriter, SegmentRecord, Snapshot, StoreError};

/// What a file is for.
#[derive(Clone, Copy, Debug)]
pub enum Role {
    /// What training found, shared by all segments.
    Model,
    /// A segment's signatures.
    Signatures,
    /// A segment's items.
    Originals,
}

/// Whether a draft could have made a file of this name. No other file is ever removed.
pub(crate) fn is_drafted(name: &str) -> bool {
    let parts = name.split_once('-').and_then(|(id, rest)| Some((id, rest.split_once('.')?)));
    parts.is_some_and(|(id, (number, role))| {
        id.len() == 16
            && id.bytes().all(|byte| byte.is_ascii_hexdigit())
            && number.parse::<u64>().is_ok()
            && ["model", "signatures", "originals", MANIFEST].contains(&role)
    })
}

/// An index that is not committed yet. Dropping it removes what it wrote.
pub struct Draft {
    folder: Arc<dyn Folder>,
    id: String,
    uncommitted: Vec<String>,
    claim: Option<Claim>,
}

impl Draft {
    /// Takes the writer's lock. With `force`, the commit replaces an index that is already there.
    pub fn on_disk(path: &Path, force: bool) -> Result<Self, StoreError> {
        let claim = Claim::new(path, force)?;
        Ok(Self::new(Arc::new(claim.folder()), Some(claim)))
    }

    /// An index that is never saved.
    pub fn in_memory() -> Self {
        Self::new(Arc::new(Memory::default()), None)
    }

    fn new(folder: Arc<dyn Folder>, claim: Option<Claim>) -> Self {
        // The standard hasher is keyed by the operating system, whatever seeds the program sets.
        let id =
            std::hash::BuildHasher::hash_one(&std::hash::RandomState::new(), std::process::id());
        Self { folder, id: format!("{id:016x}"), uncommitted: Vec::new(), claim }
    }

    fn new_name(&mut self, role: &str) -> String {
        let name = format!("{}-{}.{role}", self.id, self.uncommitted.len());
        self.uncommitted.push(name.clone());
        name
    }

    /// Starts a file.
    pub fn create(&mut self, role: Role) -> Result<FileWriter, StoreError> {
        let name = self.new_name(match role {
            Role::Model => "model",
            Role::Signatures => "signatures",
            Role::Originals => "originals",
        });
        FileWriter::create(&*self.folder, name)
    }

    /// Writes a whole file.
    pub fn write(&mut self, role: Role, bytes: &[u8]) -> Result<FileRecord, StoreError> {
        let mut file = self.create(role)?;
        file.write(bytes)?;
        file.finish()
    }

    /// Maps a file that this draft finished.
    pub fn read(&self, record: &FileRecord) -> Result<CheckedFile, StoreError> {
        CheckedFile::open(&*self.folder, record)
    }

    /// Makes these files the index, durably, and removes those of the index that it replaces.
    pub fn commit<About: Serialize + DeserializeOwned>(
        mut self,
        about: About,
        model: FileRecord,
        segments: Vec<SegmentRecord>,
    ) -> Result<Snapshot<About>, StoreError> {
        let manifest = Manifest { id: self.id.clone(), generation: 0, about, model, segments };
        (self.replace_manifest(&manifest))
            .map_err(StoreError::io("write", self.folder.path(MANIFEST)))?;
        if let Some(claim) = &mut self.claim {
            claim.publish()?;
            self.folder = Arc::new(claim.folder());
        }
        let live: HashSet<_> = manifest.files().map(|file| &file.name).collect();
        for name in self.folder.list().unwrap_or_default() {
            if is_drafted(&name) && !live.contains(&name) {
                // A file that stays only wastes space, until the next commit.
                self.folder.remove(&name).ok();
            }
        }
        Snapshot::load(self.folder.clone())
    }

    fn replace_manifest(&mut self, manifest: &Manifest<impl Serialize>) -> io::Result<()> {
        let name = self.new_name(MANIFEST);
        let mut file = self.folder.create(&name)?;
        file.write_all(&manifest.to_bytes()?)?;
        file.finish()?;
        // The files must be in the folder for good before a manifest can name them.
        self.folder.sync()?;
        // A rename that reports failure may still have happened, so the files stay from here on.
        self.uncommitted.clear();
        self.folder.rename(&name, MANIFEST)?;
        self.folder.sync()
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        for name in &self.uncommitted {
            self.folder.remove(name).ok();
        }
    }
}

#[cfg(test)]
mod tests {
    use std::path::PathBuf;
    use std::sync::atomic::{AtomicIsize, Ordering::Relaxed};

    use super::*;
    use crate::folder::NewFile;

    /// Fails the operation at which a countdown reaches zero.
    struct Failing(Memory, AtomicIsize);

    impl Failing {
        fn step(&self) -> io::Result<&Memory> {
            let fails = self.1.fetch_sub(1, Relaxed) == 0;
            if fails { Err(io::ErrorKind::StorageFull.into()) } else { Ok(&self.0) }
        }
    }

    impl Folder for Failing {
        fn path(&self, name: &str) -> PathBuf {
            name.into()
        }
        fn create(&self, name: &str) -> io::Result<Box<dyn NewFile>> {
            self.step()?.create(name)
        }
        fn map(&self, name: &str) -> io::Result<Arc<memmap2::Mmap>> {
            self.step()?.map(name)
        }
        fn rename(&self, from: &str, to: &str) -> io::Result<()> {
            self.step()?.rename(from, to)
        }
        fn remove(&self, name: &str) -> io::Result<()> {
            self.step()?.remove(name)
        }
        fn list(&self) -> io::Result<Vec<String>> {
            self.step()?.list()
        }
        fn sync(&self) -> io::Result<()> {
            self.step()?.sync()
        }
    }

    fn build(folder: impl Folder + 'static, value: u8) -> Result<(), StoreError> {
        let mut draft = Draft::new(Arc::new(folder), None);
        let signatures = draft.write(Role::Signatures, &[value])?;
        let originals = draft.write(Role::Originals, &[value])?;
        let model = draft.write(Role::Model, &[value])?;
        let segment = SegmentRecord { rows: 1, first_id: 0, signatures, originals };
        draft.commit(value, model, vec![segment]).map(drop)
    }

    #[test]
    fn a_failure_at_any_step_leaves_the_old_index_or_the_new() {
        let mut outcomes = HashSet::new();
        for countdown in 0..20 {
            let memory = Memory::default();
            build(memory.clone(), 1).unwrap();
            let committed = build(Failing(memory.clone(), countdown.into()), 2).is_ok();

            let index = Snapshot::<u8>::load(Arc::new(memory)).unwrap();
            for file in index.files() {
                assert_eq!(file.whole().unwrap(), [index.about]);
            }
            outcomes.insert((committed, index.about));
        }
        assert_eq!(outcomes, [(false, 1), (false, 2), (true, 2)].into());
    }
}
