//! The indexes in the served folder, by name.

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::{fs, io};

use nomiss::{Backend, Error, Index, StoreError};

use crate::error::{ApiError, Code};

pub(crate) struct Catalog {
    folder: PathBuf,
    backend: Backend,
    open: Mutex<HashMap<String, Arc<Index>>>,
}

/// A name is one visible entry of the folder, so it cannot lead out of it.
fn is_name(name: &str) -> bool {
    let allowed = |letter: char| !letter.is_control() && !"/\\:".contains(letter);
    (1..=255).contains(&name.len()) && !name.starts_with('.') && name.chars().all(allowed)
}

impl Catalog {
    pub(crate) fn new(folder: PathBuf, backend: Backend) -> Self {
        Self { folder, backend, open: Mutex::default() }
    }

    /// In order.
    pub(crate) fn names(&self) -> io::Result<Vec<String>> {
        let mut names = Vec::new();
        for entry in fs::read_dir(&self.folder)? {
            let name = entry?.file_name().into_string().ok();
            names
                .extend(name.filter(|name| is_name(name) && Index::exists(self.folder.join(name))));
        }
        names.sort();
        Ok(names)
    }

    /// The index as it is on disk now. Answering from one that was since rebuilt would miss matches.
    pub(crate) fn get(&self, name: &str) -> Result<Arc<Index>, ApiError> {
        let unknown =
            || ApiError::new(Code::UnknownIndex, format!("there is no index named {name:?}"));
        if !is_name(name) {
            return Err(unknown());
        }
        let known = self.open().get(name).cloned();
        if let Some(index) = known.filter(|index| index.is_current()) {
            return Ok(index);
        }
        self.open().remove(name);
        let mut index = Index::open(self.folder.join(name)).map_err(|error| match error {
            Error::Store(StoreError::NotAnIndex(_)) => unknown(),
            error => error.into(),
        })?;
        index.set_backend(&self.backend);
        let index = Arc::new(index);
        self.open().insert(name.into(), index.clone());
        Ok(index)
    }

    fn open(&self) -> MutexGuard<'_, HashMap<String, Arc<Index>>> {
        self.open.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
