//! Where output goes.

use std::io::{self, BufWriter, IsTerminal, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use nomiss_formats::Replacement;

use crate::interrupt;

/// Standard output, or a file that replaces the one at its path once it is finished.
pub struct Destination {
    out: BufWriter<Box<dyn Write + Send>>,
    file: Option<(Replacement, PathBuf)>,
    pub is_terminal: bool,
}

impl Destination {
    /// Opens a path for writing. The path `-` is standard output.
    pub fn open(path: &Path) -> Result<Self> {
        let new = |out, is_terminal, file| Self {
            out: BufWriter::with_capacity(1 << 16, out),
            file,
            is_terminal,
        };
        if path == Path::new("-") {
            return Ok(new(Box::new(io::stdout()), io::stdout().is_terminal(), None));
        }
        let _held_back = interrupt::hold_back();
        let file = Replacement::create(path).with_context(|| cannot_write(path))?;
        file.temporary_path().into_iter().for_each(interrupt::register);
        Ok(new(
            Box::new(file.file().try_clone()?),
            file.file().is_terminal(),
            Some((file, path.into())),
        ))
    }

    pub fn finish(mut self) -> Result<()> {
        self.out.flush()?;
        self.file.map_or(Ok(()), |(file, path)| file.finish().with_context(|| cannot_write(&path)))
    }
}

pub fn cannot_write(path: &Path) -> String {
    format!("cannot write {}", path.display())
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
