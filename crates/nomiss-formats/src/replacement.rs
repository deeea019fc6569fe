//! Replaces a file atomically, so that a partly written one never passes for the whole.

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use tempfile::TempPath;

/// New contents for a path, which keeps its old ones until [`Self::finish`]. Only a pipe or a
/// device is written at once.
///
/// ```
/// use std::io::Write;
///
/// use nomiss_formats::Replacement;
///
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("hits.csv");
/// let mut replacement = Replacement::create(&path)?;
/// replacement.write_all(b"query,id\n")?;
/// assert!(!path.exists());
///
/// replacement.finish()?;
/// assert_eq!(std::fs::read_to_string(&path)?, "query,id\n");
/// # Ok::<(), std::io::Error>(())
/// ```
pub struct Replacement {
    file: File,
    /// A temporary file, and what it will replace.
    pending: Option<(TempPath, PathBuf)>,
}

impl Replacement {
    /// Starts to replace the file at `path`. A link is followed, and an old file's permissions are
    /// kept.
    ///
    /// # Errors
    ///
    /// Fails if no temporary file can be created beside `path` or given the old file's permissions,
    /// or if a pipe or a device cannot be opened.
    pub fn create(path: &Path) -> io::Result<Self> {
        let old = path.metadata().ok();
        // A dangling link is written through at once, since it has no contents to lose.
        if old.as_ref().map_or(path.is_symlink(), |old| !old.is_file()) {
            return Ok(Self { file: File::create(path)?, pending: None });
        }
        let path = if old.is_some() { path.canonicalize() } else { std::path::absolute(path) }?;
        let (file, temporary) = tempfile::Builder::new()
            .make_in(path.with_file_name(""), |path| File::create_new(path))?
            .into_parts();
        old.map_or(Ok(()), |old| file.set_permissions(old.permissions()))?;
        Ok(Self { file, pending: Some((temporary, path)) })
    }

    /// The file that is being written.
    pub fn file(&self) -> &File {
        &self.file
    }

    /// The path of the file that is being written, if that is temporary.
    pub fn temporary_path(&self) -> Option<&Path> {
        self.pending.as_ref().map(|(temporary, _)| &**temporary)
    }

    /// Puts the new contents in place.
    ///
    /// # Errors
    ///
    /// Fails if the temporary file cannot be synced or renamed. The path then keeps its old
    /// contents.
    pub fn finish(self) -> io::Result<()> {
        let Some((temporary, path)) = self.pending else { return Ok(()) };
        self.file.sync_all()?;
        Ok(temporary.persist(path)?)
    }
}

impl Write for Replacement {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}
