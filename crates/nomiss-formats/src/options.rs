//! What a caller can say of a file, where the file itself leaves doubt.

use std::cell::RefCell;
use std::path::Path;
use std::rc::Rc;
use std::str::FromStr;

use nomiss::{Alphabet, BitOrder, Dtype, InputError, Kind, Metric, Schema};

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
    /// Of bits.
    pub bit_order: Option<BitOrder>,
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
            .or(self.bit_order.and(Some(Kind::Bits)))
    }

    /// Fills in what is left open. With nothing to go by, items are `f32` vectors under `l2`.
    pub fn schema(&self) -> Result<Schema, InputError> {
        let Self { metric, length, dtype, alphabet, .. } = *self;
        Schema::with_defaults(self.kind(), metric, length.unwrap_or(0), dtype, alphabet)?
            .with_bit_order(self.bit_order)?
            .with_whole_files(self.whole_files)?
            .with_z_normalize(self.z_normalize)
    }

    /// Whether numbers stand for bits.
    pub(crate) fn wants_bits(&self) -> bool {
        self.kind().or(self.metric.map(Metric::kind)) == Some(Kind::Bits)
    }

    /// For a format that has one kind.
    pub(crate) fn settle(&mut self, found: Kind) -> Result<(), InputError> {
        match self.kind() {
            Some(expected) if expected != found => {
                return Err(InputError::WrongKind { expected, found });
            }
            _ => self.kind = Some(found),
        }
        Ok(())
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
            bit_order: schema.bit_order(),
            whole_files: schema.whole_files(),
            z_normalize: schema.z_normalize(),
        }
    }
}

/// How to read a table. A column is given by its name, or by its number from 1.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Dialect {
    /// The column of ids, or `none` to leave every format's ids out.
    pub id_column: Option<String>,
    /// The columns of the item, or ranges of them as `FIRST:LAST`. In an archive, the array.
    pub value_columns: Vec<String>,
    /// Columns that are fields, though they hold numbers.
    pub label_columns: Vec<String>,
    /// What lies between cells. A space stands for any run of white space.
    pub delimiter: Option<u8>,
    /// The mark in numbers.
    pub decimal: Option<Decimal>,
    /// Whether the first row names the columns.
    pub header: Option<bool>,
    /// Of text that has no byte-order mark.
    pub encoding: Option<Encoding>,
}

/// The mark between a number's whole part and its fraction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Decimal {
    /// 1.5
    Point,
    /// 1,5
    Comma,
}

impl FromStr for Decimal {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        match name {
            "point" | "." => Ok(Self::Point),
            "comma" | "," => Ok(Self::Comma),
            _ => Err("the decimal mark is point or comma".into()),
        }
    }
}

/// A character encoding, by any of its usual names.
#[derive(Clone, Copy, Debug)]
pub struct Encoding(pub(crate) &'static encoding_rs::Encoding);

impl FromStr for Encoding {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let mut spellings = [name.into(), name.replace(['-', '_'], "")].into_iter();
        let known = spellings.find_map(|name: String| {
            encoding_rs::Encoding::for_label_no_replacement(name.as_bytes())
        });
        known.map(Self).ok_or_else(|| {
            "give an encoding such as utf-8, utf-16le, windows-1251 or shift_jis".into()
        })
    }
}

/// What a user should be told of how a file was read. Clones share the list.
#[derive(Clone, Default)]
pub(crate) struct Notes(Rc<RefCell<Vec<String>>>);

impl Notes {
    pub(crate) fn add(&self, note: impl Into<String>) {
        self.0.borrow_mut().push(note.into());
    }

    pub(crate) fn take(&self) -> Vec<String> {
        self.0.take()
    }
}

/// What every format is opened with. One that knows more of its items fills in `expected`.
pub(crate) struct Context<'a> {
    pub(crate) expected: Expected,
    pub(crate) dialect: &'a Dialect,
    pub(crate) notes: Notes,
    /// The file's name in lower case, without the ending of its compression.
    name: String,
}

impl<'a> Context<'a> {
    pub(crate) fn new(path: &Path, expected: Expected, dialect: &'a Dialect) -> Self {
        let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
        let plain =
            [".gz", ".bgz", ".bz2", ".xz", ".zst"].iter().find_map(|end| name.strip_suffix(end));
        Self { expected, dialect, notes: Notes::default(), name: plain.unwrap_or(&name).into() }
    }

    pub(crate) fn extension(&self) -> &str {
        self.name.rsplit_once('.').map_or("", |(_, extension)| extension)
    }

    pub(crate) fn stem(&self) -> &str {
        self.name.rsplit_once('.').map_or(&self.name, |(stem, _)| stem)
    }
}

impl Dialect {
    pub(crate) fn ignores_ids(&self) -> bool {
        self.id_column.as_deref() == Some("none")
    }
}
