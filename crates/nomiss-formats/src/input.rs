//! The bytes under a reader: a file, a pipe or a buffer, whose start can be looked at first.

use std::cell::Cell;
use std::fs::File;
use std::io::{self, BufRead, Cursor, Read, Seek};
use std::ops::Range;
use std::path::Path;
use std::rc::Rc;

const BUFFER_BYTES: usize = 1 << 16;

pub(crate) trait Seekable: Read + Seek {}
impl<T: Read + Seek> Seekable for T {}

/// An input in a form that can seek.
pub(crate) struct SeekableInput<'a> {
    pub(crate) bytes: Box<dyn Seekable + 'a>,
    /// The offsets of the bytes that had not been taken yet.
    pub(crate) left: Range<u64>,
}

/// Where the bytes of an [`Input`] come from.
enum Origin<'a> {
    File(File),
    Bytes(Cursor<&'a [u8]>),
    Pipe(Box<dyn Read + 'a>),
}

/// How far an input has been read, and its size unless it is a pipe. Clones follow the same input.
#[derive(Clone, Default)]
pub(crate) struct Progress {
    read: Rc<Cell<u64>>,
    size: Option<u64>,
}

impl Progress {
    pub(crate) fn bytes_read(&self) -> u64 {
        self.read.get()
    }

    pub(crate) fn size(&self) -> Option<u64> {
        self.size
    }
}

/// A buffered reader that can look any distance ahead, and counts its progress.
pub(crate) struct Input<'a> {
    origin: Origin<'a>,
    buffer: Vec<u8>,
    /// The part of the buffer that is still to be taken.
    ahead: Range<usize>,
    pub(crate) progress: Progress,
}

/// Returns the name that errors use for a file.
pub(crate) fn name_of(path: &Path) -> String {
    if path == Path::new("-") { "standard input".into() } else { path.display().to_string() }
}

impl<'a> Input<'a> {
    fn new(origin: Origin<'a>, size: Option<u64>) -> Self {
        Self {
            origin,
            buffer: Vec::new(),
            ahead: 0..0,
            progress: Progress { read: Rc::default(), size },
        }
    }

    /// Opens a file, or standard input for `-`.
    pub(crate) fn open(path: &Path) -> io::Result<Self> {
        if path == Path::new("-") {
            return Ok(Self::pipe(io::stdin()));
        }
        let file = File::open(path)?;
        let metadata = file.metadata()?;
        if metadata.is_dir() {
            let message = "it is a folder, where a file of items or queries belongs; it \
                           holds no Parquet parts, and --metric exact takes its files as blobs";
            return Err(io::Error::new(io::ErrorKind::IsADirectory, message));
        }
        Ok(if metadata.is_file() {
            Self::new(Origin::File(file), Some(metadata.len()))
        } else {
            Self::pipe(file)
        })
    }

    pub(crate) fn pipe(bytes: impl Read + 'a) -> Self {
        Self::new(Origin::Pipe(Box::new(bytes)), None)
    }

    pub(crate) fn from_bytes(bytes: &'a [u8]) -> Self {
        Self::new(Origin::Bytes(Cursor::new(bytes)), Some(bytes.len() as u64))
    }

    /// Reads all of a file, from its start.
    pub(crate) fn from_file(mut file: File) -> io::Result<Self> {
        file.rewind()?;
        let size = file.metadata()?.len();
        Ok(Self::new(Origin::File(file), Some(size)))
    }

    /// How many bytes have been taken.
    fn position(&self) -> u64 {
        self.progress.read.get() - self.ahead.len() as u64
    }

    /// How many bytes are still to come, or `None` for a pipe.
    pub(crate) fn left(&self) -> Option<u64> {
        self.progress.size.map(|size| size.saturating_sub(self.position()))
    }

    /// Whether the next read may have to wait. A last line feed does not count.
    pub(crate) fn is_drained(&self) -> bool {
        matches!(self.buffer[self.ahead.clone()], [] | [b'\n'])
    }

    /// Reads once more into the buffer, on the way to `count` bytes ahead. Returns whether any
    /// came.
    fn read_more(&mut self, count: usize) -> io::Result<bool> {
        self.buffer.copy_within(self.ahead.clone(), 0);
        self.ahead = 0..self.ahead.len();
        // The buffer grows by steps, since a small input may be asked for megabytes.
        let room = count.min(2 * self.ahead.len()).max(BUFFER_BYTES);
        self.buffer.resize(self.buffer.len().max(room), 0);
        let more = read_from(&mut self.origin, &self.progress, &mut self.buffer[self.ahead.end..])?;
        self.ahead.end += more;
        Ok(more > 0)
    }

    /// Returns at least the next `count` bytes, or all that are left, without taking them.
    pub(crate) fn peek(&mut self, count: usize) -> io::Result<&[u8]> {
        while self.ahead.len() < count && self.read_more(count)? {}
        Ok(&self.buffer[self.ahead.clone()])
    }

    /// Whether the next bytes are `start`. It waits for no more bytes than it needs, so that a slow
    /// pipe is not held up.
    pub(crate) fn starts_with(&mut self, start: &[u8]) -> io::Result<bool> {
        for count in 1..=start.len() {
            if !self.peek(count)?.starts_with(&start[..count]) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Takes the next `count` bytes, or all that are left.
    pub(crate) fn take_up_to(&mut self, count: usize) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::with_capacity(
            self.left().map_or(count.min(64 << 20), |left| count.min(left as usize)),
        );
        self.take(count as u64).read_to_end(&mut bytes)?;
        Ok(bytes)
    }

    /// Returns what is left as a file. Anything but an unread file is copied to a temporary one.
    pub(crate) fn into_file(mut self) -> io::Result<File> {
        let mut file = match (self.position(), &self.origin) {
            (0, Origin::File(file)) => file.try_clone()?,
            _ => {
                let mut file = tempfile::tempfile()?;
                io::copy(&mut self, &mut file)?;
                file
            }
        };
        file.rewind().map(|()| file)
    }

    /// Returns what is left in a form that can seek. A pipe is copied to a temporary file.
    pub(crate) fn into_seekable(self) -> io::Result<SeekableInput<'a>> {
        let left = self.position()..self.progress.size.unwrap_or(0);
        match self.origin {
            Origin::File(file) => Ok(SeekableInput { bytes: Box::new(file), left }),
            Origin::Bytes(bytes) => Ok(SeekableInput { bytes: Box::new(bytes), left }),
            Origin::Pipe(_) => Self::from_file(self.into_file()?)?.into_seekable(),
        }
    }
}

fn read_from(origin: &mut Origin, progress: &Progress, into: &mut [u8]) -> io::Result<usize> {
    loop {
        let read = match origin {
            Origin::File(file) => file.read(into),
            Origin::Bytes(bytes) => bytes.read(into),
            Origin::Pipe(pipe) => pipe.read(into),
        };
        if !read.as_ref().is_err_and(|error| error.kind() == io::ErrorKind::Interrupted) {
            return read.inspect(|&count| progress.read.update(|read| read + count as u64));
        }
    }
}

impl Read for Input<'_> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        if self.ahead.is_empty() && into.len() >= BUFFER_BYTES {
            return read_from(&mut self.origin, &self.progress, into);
        }
        self.fill_buf()?.read(into).inspect(|&count| self.consume(count))
    }
}

impl BufRead for Input<'_> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        self.peek(1)
    }

    fn consume(&mut self, count: usize) {
        self.ahead.start += count;
    }
}
