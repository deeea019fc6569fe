//! The indexes in the served folder, by name. These calls block.

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::{fs, io};

use nomiss::{Backend, BuildOptions, Builder, Error, Index, Schema, StoreError};
use parking_lot::Mutex;

use crate::error::{ApiError, ErrorCode};

/// The longest name of a new index. It leaves room for what a build adds to name its hidden folder.
const MAX_NEW_NAME_BYTES: usize = 200;

/// Opens, creates and drops the indexes of the served folder, and keeps them open.
pub(crate) struct Catalog {
    folder: PathBuf,
    backend: Backend,
    open: Mutex<HashMap<String, Arc<Served>>>,
    /// The lock that is held while an index is created or dropped.
    changing: Mutex<()>,
}

/// An open index, with the queues of the requests that change it.
pub(crate) struct Served {
    pub(crate) index: Index,
    /// Writes wait here, so that they take up no thread that a search could need.
    pub(crate) writes: Arc<tokio::sync::Mutex<()>>,
    /// Compactions wait here, for the same reason as writes.
    pub(crate) compactions: Arc<tokio::sync::Mutex<()>>,
}

/// Whether `name` can name an index. A name is one visible entry of the folder, so it cannot lead
/// out of it.
fn is_name(name: &str) -> bool {
    let allowed = |letter: char| !letter.is_control() && !"/\\:".contains(letter);
    (1..=255).contains(&name.len()) && !name.starts_with('.') && name.chars().all(allowed)
}

fn unknown(name: &str) -> ApiError {
    ApiError::new(ErrorCode::UnknownIndex, format!("there is no index named {name:?}"))
}

fn named(name: &str) -> impl Fn(Error) -> ApiError {
    move |error| match error {
        Error::Store(StoreError::NotAnIndex(_)) => unknown(name),
        Error::Store(StoreError::Exists(_)) => ApiError::new(
            ErrorCode::IndexExists,
            format!("there already is an index named {name:?}"),
        ),
        error => error.into(),
    }
}

impl Catalog {
    pub(crate) fn new(folder: PathBuf, backend: Backend) -> Self {
        Self { folder, backend, open: Mutex::default(), changing: Mutex::default() }
    }

    /// Lists the names of the indexes, in sorted order.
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

    fn path(&self, name: &str) -> Result<PathBuf, ApiError> {
        if is_name(name) { Ok(self.folder.join(name)) } else { Err(unknown(name)) }
    }

    /// Returns the index as it is on disk now. Answering from one that has changed since would miss
    /// matches.
    pub(crate) fn get(&self, name: &str) -> Result<Arc<Served>, ApiError> {
        let known = self.open.lock().get(name).cloned();
        let Some(served) = known else {
            let index = Index::open(self.path(name)?).map_err(named(name))?;
            let served = self.serve(index);
            return Ok(self.open.lock().entry(name.into()).or_insert(served.clone()).clone());
        };
        served.index.refresh().map_err(named(name)).inspect_err(|_| self.forget(name, &served))?;
        Ok(served)
    }

    fn serve(&self, mut index: Index) -> Arc<Served> {
        index.set_backend(&self.backend);
        Arc::new(Served { index, writes: Arc::default(), compactions: Arc::default() })
    }

    fn forget(&self, name: &str, served: &Arc<Served>) {
        self.open.lock().retain(|other, open| other != name || !Arc::ptr_eq(open, served));
    }

    pub(crate) fn create(
        &self,
        name: &str,
        schema: Schema,
        options: BuildOptions,
    ) -> Result<Index, ApiError> {
        if !is_name(name) || name.len() > MAX_NEW_NAME_BYTES {
            let message = format!(
                "{name:?} cannot name an index: a name has 1 to {MAX_NEW_NAME_BYTES} bytes, does \
                 not start with a dot, and has no /, \\, : or control character"
            );
            return Err(ApiError::new(ErrorCode::InvalidName, message));
        }
        let _changing = self.changing.lock();
        Builder::create(self.path(name)?, schema, options)
            .and_then(Builder::finish)
            .map_err(named(name))
    }

    pub(crate) fn remove(&self, name: &str) -> Result<(), ApiError> {
        let _changing = self.changing.lock();
        // The index stays listed while closed, so that no write can open it again meanwhile.
        let served = self.get(name).ok();
        served.iter().for_each(|served| served.index.close());
        let removed = Index::remove(self.path(name)?).map_err(named(name));
        served.iter().for_each(|served| self.forget(name, served));
        removed
    }

    /// Lists the open indexes by name, without refreshing them.
    pub(crate) fn opened(&self) -> Vec<(String, Arc<Served>)> {
        self.open.lock().iter().map(|(name, served)| (name.clone(), served.clone())).collect()
    }
}
