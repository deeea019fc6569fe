//! Where output goes. A file is replaced only once all of it is written, so that part of it never
//! passes for all.

use std::fs::File;
use std::io::{self, BufWriter, IsTerminal, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use tempfile::TempPath;

pub struct Destination {
    out: BufWriter<Box<dyn Write + Send>>,
    /// A temporary file, and what it will replace.
    pending: Option<(File, TempPath, PathBuf)>,
    pub is_terminal: bool,
}

impl Destination {
    /// `-` is standard output.
    pub fn open(path: &Path) -> Result<Self> {
        let failed = || format!("cannot write {}", path.display());
        let new = |out, pending, is_terminal| Self {
            out: BufWriter::with_capacity(1 << 16, out),
            pending,
            is_terminal,
        };
        if path == Path::new("-") {
            return Ok(new(Box::new(io::stdout()), None, io::stdout().is_terminal()));
        }
        if path.symlink_metadata().is_ok_and(|found| !found.is_file()) {
            let file = File::create(path).with_context(failed)?;
            let is_terminal = file.is_terminal();
            return Ok(new(Box::new(file), None, is_terminal));
        }
        let folder = std::path::absolute(path)?.with_file_name("");
        let (file, temporary) = tempfile::Builder::new()
            .make_in(folder, |path| File::create_new(path))
            .with_context(failed)?
            .into_parts();
        Ok(new(Box::new(file.try_clone()?), Some((file, temporary, path.into())), false))
    }

    pub fn finish(mut self) -> Result<()> {
        self.out.flush()?;
        let Some((file, temporary, path)) = self.pending else { return Ok(()) };
        let placed = file.sync_all().and_then(|()| Ok(temporary.persist(&path)?));
        placed.with_context(|| format!("cannot write {}", path.display()))
    }
}

impl Write for Destination {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.out.write(bytes)
    }

    fn write_all(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.out.write_all(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}
