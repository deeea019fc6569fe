//! The bytes under a reader: a file, a pipe or a buffer.

use std::fs::File;
use std::io::{self, Cursor, Read, Seek, SeekFrom};
use std::path::Path;

pub(crate) trait Seekable: Read + Seek {}
impl<T: Read + Seek> Seekable for T {}

pub(crate) enum Input<'a> {
    Whole { bytes: Box<dyn Seekable + 'a>, size: u64 },
    Pipe(Box<dyn Read + 'a>),
}

impl<'a> Input<'a> {
    /// `-` is standard input.
    pub(crate) fn open(path: &Path) -> io::Result<Self> {
        if path == Path::new("-") {
            return Ok(Self::Pipe(Box::new(io::stdin())));
        }
        let file = File::open(path)?;
        let metadata = file.metadata()?;
        if metadata.is_dir() {
            let message = "it is a folder, where a file of items or queries belongs; --metric exact takes its files as blobs";
            return Err(io::Error::new(io::ErrorKind::IsADirectory, message));
        }
        Ok(match metadata.is_file() {
            true => Self::Whole { bytes: Box::new(file), size: metadata.len() },
            false => Self::Pipe(Box::new(file)),
        })
    }

    pub(crate) fn from_bytes(bytes: &'a [u8]) -> Self {
        Self::Whole { bytes: Box::new(Cursor::new(bytes)), size: bytes.len() as u64 }
    }

    pub(crate) fn size(&self) -> Option<u64> {
        match self {
            Self::Whole { size, .. } => Some(*size),
            Self::Pipe(_) => None,
        }
    }

    /// The next `count` bytes, or all that is left.
    pub(crate) fn take_up_to(&mut self, count: usize) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::with_capacity(count);
        self.take(count as u64).read_to_end(&mut bytes)?;
        Ok(bytes)
    }

    /// What is left, in a form that can seek, and where it starts. A pipe goes to a temporary file.
    pub(crate) fn into_seekable(
        self,
    ) -> io::Result<(Box<dyn Seekable + 'a>, std::ops::Range<u64>)> {
        match self {
            Self::Whole { mut bytes, size } => {
                let start = bytes.stream_position()?;
                Ok((bytes, start..size))
            }
            Self::Pipe(mut pipe) => {
                let mut file = tempfile::tempfile()?;
                let size = io::copy(&mut pipe, &mut file)?;
                file.seek(SeekFrom::Start(0))?;
                Ok((Box::new(file), 0..size))
            }
        }
    }
}

impl Read for Input<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self {
            Self::Whole { bytes, .. } => bytes.read(buffer),
            Self::Pipe(pipe) => pipe.read(buffer),
        }
    }
}
