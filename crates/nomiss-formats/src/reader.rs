//! Picks a file's format, settles its schema, and checks its items.

use std::io::{Cursor, Read};
use std::path::Path;

use nomiss::{Alphabet, Dtype, Fault, InputError, Items, Kind, Label, Metric, Schema};

use crate::blobs::{Files, RawBlobs};
use crate::input::Input;
use crate::lines::Lines;
use crate::npy::{self, Npy};
use crate::records::Records;
use crate::text::Text;
use crate::{ExportFormat, Position, Problem, ReadError};

pub(crate) const BATCH_BYTES: usize = 16 << 20;

/// What the caller knows of the items. The file settles whatever is left open.
#[derive(Clone, Copy, Debug, Default)]
pub struct Expected {
    /// The kind of the items.
    pub kind: Option<Kind>,
    /// All but `hamming` imply a kind.
    pub metric: Option<Metric>,
    /// Dimensions, bits or symbols.
    pub length: Option<usize>,
    /// What the items will be stored as.
    pub dtype: Option<Dtype>,
    /// It implies sequences.
    pub alphabet: Option<Alphabet>,
    /// See [`Schema::whole_files`].
    pub whole_files: bool,
    /// See [`Schema::z_normalize`].
    pub z_normalize: bool,
}

impl Expected {
    /// The kind, if this settles it.
    pub fn kind(&self) -> Option<Kind> {
        let by_metric = self.metric.filter(|&metric| metric != Metric::Hamming).map(Metric::kind);
        self.kind
            .or(self.alphabet.and(Some(Kind::Sequence)))
            .or(by_metric)
            .or(self.dtype.map(Dtype::kind))
    }
}

impl From<&Schema> for Expected {
    fn from(schema: &Schema) -> Self {
        let (length, dtype) = (Some(schema.length()), Some(schema.dtype()));
        Self {
            kind: Some(schema.kind()),
            metric: Some(schema.metric()),
            length,
            dtype,
            alphabet: schema.alphabet(),
            whole_files: schema.whole_files(),
            z_normalize: schema.z_normalize(),
        }
    }
}

/// One format.
pub(crate) trait Source {
    /// The dtype that holds the items without loss, and their length.
    fn shape(&self) -> (Dtype, usize);
    fn alphabet(&self) -> Option<Alphabet> {
        None
    }
    /// Up to `most` more rows. None are left if it returns no rows.
    fn read(&mut self, most: usize) -> Result<Rows, Problem>;
    fn bytes_read(&self) -> u64;
}

/// Consecutive rows of a file. One that could not be decoded has a fault, and zeros as its item.
pub(crate) struct Rows {
    pub(crate) items: Items<'static>,
    pub(crate) labels: Option<Vec<Label>>,
    pub(crate) places: Vec<(Position, Option<Fault>)>,
}

/// Items that conform to the reader's schema, but are not yet rounded to its dtype.
pub struct Batch {
    /// The items.
    pub items: Items<'static>,
    /// Their ids and fields, if the format has those.
    pub labels: Option<Vec<Label>>,
    /// Each item's number in its file, from 0. Skipped items leave gaps.
    pub rows: Vec<u64>,
}

/// Streams one file.
pub struct Reader<'a> {
    name: String,
    source: Box<dyn Source + 'a>,
    schema: Schema,
    size: Option<u64>,
    skip_bad: bool,
    rows_read: u64,
    skipped: Option<(u64, Problem)>,
}

impl<'a> Reader<'a> {
    /// Opens a file, standard input for `-`, or a folder of blobs.
    pub fn open(path: &Path, expected: Expected) -> Result<Self, ReadError> {
        let name = match path.to_str() {
            Some("-") => "standard input".into(),
            _ => path.display().to_string(),
        };
        let are_blobs = expected.kind() == Some(Kind::Blob);
        let expected = Expected {
            whole_files: are_blobs && (expected.whole_files || path.is_dir()),
            ..expected
        };
        let may_be_json =
            ExportFormat::of(path) == Some(ExportFormat::JsonLines) && path.extension().is_some();
        let open_file = |mut input: Input<'a>| {
            let (start, size) = (input.take_up_to(npy::MAGIC.len())?, input.size());
            let text =
                |input: Box<dyn Read + 'a>| Text::new(Records::new(Lines::new(input))?, expected);
            let source: Box<dyn Source> = if are_blobs {
                match RawBlobs::new(Cursor::new(start).chain(input), expected.whole_files)? {
                    (blobs, true) if may_be_json || size.is_none() => Box::new(text(blobs.input)?),
                    (blobs, _) => Box::new(blobs),
                }
            } else if start == npy::MAGIC {
                Box::new(Npy::after_magic(input, expected)?)
            } else {
                Box::new(text(Box::new(Cursor::new(start).chain(input)))?)
            };
            Self::new(&name, source, size, expected)
        };
        let opened = match expected.whole_files && (path.is_dir() || path.is_file() && !may_be_json)
        {
            true => Self::new(&name, Box::new(Files::new(path)), None, expected),
            false => Input::open(path).map_err(Problem::from).and_then(open_file),
        };
        opened.map_err(|problem| ReadError { name, problem })
    }

    /// Reads a `.npy` array that is in memory. Errors call it `name`.
    pub fn npy(name: &str, bytes: &'a [u8], expected: Expected) -> Result<Self, ReadError> {
        let read = || {
            let mut input = Input::from_bytes(bytes);
            if input.take_up_to(npy::MAGIC.len())? != npy::MAGIC {
                return Err(Problem::Malformed("it does not start as a .npy array does".into()));
            }
            let size = input.size();
            Self::new(name, Box::new(Npy::after_magic(input, expected)?), size, expected)
        };
        read().map_err(|problem| ReadError { name: name.into(), problem })
    }

    fn new(
        name: &str,
        source: Box<dyn Source + 'a>,
        size: Option<u64>,
        expected: Expected,
    ) -> Result<Self, Problem> {
        let (dtype, length) = source.shape();
        let found = dtype.kind();
        if let Some(expected) = expected.kind().filter(|&kind| kind != found) {
            return Err(InputError::WrongKind { expected, found }.into());
        }
        let metric = expected.metric.unwrap_or(found.default_metric());
        let schema = Schema::new(
            metric,
            expected.length.unwrap_or(length),
            expected.dtype.unwrap_or(dtype),
        )?
        .with_alphabet(expected.alphabet.or(source.alphabet()))?
        .with_z_normalize(expected.z_normalize)?
        .with_whole_files(expected.whole_files);
        // Every row has this fault, so it is not one to skip.
        if let Some(fault) = schema.length_fault(length) {
            return Err(Problem::Item(Position::Row(0), fault));
        }
        Ok(Self {
            name: name.into(),
            source,
            schema,
            size,
            skip_bad: false,
            rows_read: 0,
            skipped: None,
        })
    }

    /// Whether to leave out the items that are at fault, rather than fail.
    pub fn skip_bad(self, skip_bad: bool) -> Self {
        Self { skip_bad, ..self }
    }

    /// The file's path, or a phrase such as "standard input".
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The schema of an index of these items.
    pub fn schema(&self) -> &Schema {
        &self.schema
    }

    /// The bytes read so far, and the size of the file unless it is a pipe.
    pub fn progress(&self) -> (u64, Option<u64>) {
        (self.source.bytes_read(), self.size)
    }

    /// How many items were skipped, and why the first was.
    pub fn skipped(&self) -> Option<&(u64, Problem)> {
        self.skipped.as_ref()
    }

    /// Up to `most` more items, and fewer if they are large. None at the end of the file.
    pub fn next_batch(&mut self, most: usize) -> Result<Option<Batch>, ReadError> {
        self.read(most.min(BATCH_BYTES / self.schema.row_bytes().max(1)))
    }

    /// The next items of an array in one piece, up to `most`.
    pub fn up_to(mut self, most: usize) -> Result<Items<'static>, ReadError> {
        Ok(self.read(most)?.map_or(Items::none(&self.schema), |batch| batch.items))
    }

    fn read(&mut self, most: usize) -> Result<Option<Batch>, ReadError> {
        let named = |problem| ReadError { name: self.name.clone(), problem };
        let Rows { items, mut labels, places } = self.source.read(most).map_err(named)?;
        let count = places.len();
        let mut kept = Vec::with_capacity(count);
        for (row, (position, fault)) in places.into_iter().enumerate() {
            let Some(fault) = fault.or_else(|| self.schema.fault(&items, row)) else {
                kept.push(row);
                continue;
            };
            let problem = Problem::Item(position, fault);
            if !self.skip_bad {
                return Err(named(problem));
            }
            self.skipped.get_or_insert((0, problem)).0 += 1;
        }
        // Most likely this is the wrong file, and an empty index of it would match nothing.
        if count == 0
            && let Some((_, first)) =
                self.skipped.as_ref().filter(|(skipped, _)| *skipped == self.rows_read)
        {
            return Err(named(Problem::Malformed(format!("every row is bad; the first: {first}"))));
        }
        let rows = kept.iter().map(|&row| self.rows_read + row as u64).collect();
        self.rows_read += count as u64;
        let items = if kept.len() == count { items } else { items.select(&kept) };
        if let Some(all) = labels.as_mut().filter(|_| kept.len() < count) {
            *all = kept.iter().map(|&row| std::mem::take(&mut all[row])).collect();
        }
        Ok((count > 0).then_some(Batch { items, labels, rows }))
    }
}
