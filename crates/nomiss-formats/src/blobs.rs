//! Blobs: the lines of a file, or the files of a folder.

use std::io::{BufRead, Cursor, Read};
use std::path::{Path, PathBuf};

use nomiss::{Dtype, Fault, Items, Label, MAX_BLOB_BYTES};

use crate::source::{BATCH_BYTES, ItemShape, ItemSource, RawBatch, RowPlace};
use crate::{Position, Problem};

/// Room for the largest blob and a line break. A blob that fills it is too large, and is refused.
const MAX_READ: u64 = MAX_BLOB_BYTES as u64 + 2;

/// Reads each line as a blob, without its line break, or else the whole input as one blob. A blank
/// line is an item too.
pub(crate) struct RawBlobs<'a> {
    pub(crate) input: Box<dyn BufRead + 'a>,
    /// Whether the first line is an item in JSON. Among whole files, it must have every key that an
    /// export writes.
    pub(crate) starts_with_json: bool,
    /// Whether the whole input is one blob.
    is_whole: bool,
    lines_read: u64,
    bytes_read: u64,
}

impl<'a> RawBlobs<'a> {
    pub(crate) fn new(mut input: impl BufRead + 'a, is_whole: bool) -> Result<Self, Problem> {
        let mut first = Vec::new();
        (&mut input).take(MAX_READ).read_until(b'\n', &mut first)?;
        let mark = if first.starts_with("\u{feff}".as_bytes()) { 3 } else { 0 };
        let keys: &[_] = if is_whole { &["id", "value", "fields"] } else { &["value"] };
        let line = serde_json::from_slice::<serde_json::Value>(&first[mark..]);
        let starts_with_json =
            line.is_ok_and(|line| keys.iter().all(|key| line.get(key).is_some()));
        // A byte order mark belongs to the file, and not to its first line.
        first.drain(..if is_whole { 0 } else { mark });
        let input = Box::new(Cursor::new(first).chain(input));
        Ok(Self { input, starts_with_json, is_whole, lines_read: 0, bytes_read: 0 })
    }
}

impl ItemSource for RawBlobs<'_> {
    fn shape(&self) -> ItemShape {
        ItemShape { dtype: Dtype::Byte, length: 0 }
    }

    fn read(&mut self, most: usize) -> Result<RawBatch, Problem> {
        let (mut blobs, mut places, until) =
            (Vec::new(), Vec::new(), self.bytes_read + BATCH_BYTES as u64);
        if self.is_whole && self.lines_read == 0 {
            let mut blob = Vec::new();
            (&mut self.input).take(MAX_READ).read_to_end(&mut blob)?;
            (self.lines_read, self.input) = (1, Box::new(std::io::empty()));
            return Ok(RawBatch {
                items: Items::blobs([blob]),
                labels: None,
                places: vec![RowPlace::without_fault(Position::Row(0))],
            });
        }
        while places.len() < most && self.bytes_read < until {
            let mut line = Vec::new();
            match (&mut self.input).take(MAX_READ).read_until(b'\n', &mut line)? {
                0 => break,
                read => self.bytes_read += read as u64,
            }
            if line.pop_if(|end| *end == b'\n').is_some() {
                line.pop_if(|end| *end == b'\r');
            } else {
                self.input.skip_until(b'\n')?;
            }
            self.lines_read += 1;
            places.push(RowPlace::without_fault(Position::Line(self.lines_read)));
            blobs.push(line);
        }
        Ok(RawBatch { items: Items::blobs(blobs), labels: None, places })
    }
}

/// Reads each file under a folder as a blob, in order of name, with its path within the folder as
/// its id. Given a single file, it reads that, with its name as the id.
pub(crate) struct FileBlobs {
    folder: PathBuf,
    walk: walkdir::IntoIter,
    bytes_read: u64,
}

impl FileBlobs {
    pub(crate) fn new(folder: &Path) -> Self {
        let walk = walkdir::WalkDir::new(folder).sort_by_file_name().into_iter();
        let folder = if folder.is_dir() { folder } else { folder.parent().unwrap_or(folder) };
        Self { folder: folder.into(), walk, bytes_read: 0 }
    }
}

impl ItemSource for FileBlobs {
    fn shape(&self) -> ItemShape {
        ItemShape { dtype: Dtype::Byte, length: 0 }
    }

    fn read(&mut self, most: usize) -> Result<RawBatch, Problem> {
        let (mut blobs, mut labels, mut places) = (Vec::new(), Vec::new(), Vec::new());
        let until = self.bytes_read + BATCH_BYTES as u64;
        while places.len() < most
            && self.bytes_read < until
            && let Some(entry) = self.walk.next()
        {
            let path = entry.map_err(std::io::Error::from)?.into_path();
            // A link to a file counts as that file. A link to a folder is not followed.
            if path.metadata().is_ok_and(|found| !found.is_file()) {
                continue;
            }
            let (name, mut blob) = (path.strip_prefix(&self.folder).unwrap_or(&path), Vec::new());
            let read = std::fs::File::open(&path)
                .and_then(|file| file.take(MAX_READ).read_to_end(&mut blob));
            let misnamed = name.to_str().is_none().then(|| "its name is not UTF-8".into());
            let fault =
                read.err().map(|cause| cause.to_string()).or(misnamed).map(Fault::Unreadable);
            self.bytes_read += blob.len() as u64;
            places.push(RowPlace { position: Position::File(name.into()), fault });
            labels.push(Label::new(&*name.to_string_lossy()));
            blobs.push(blob);
        }
        Ok(RawBatch { items: Items::blobs(blobs), labels: Some(labels), places })
    }
}
