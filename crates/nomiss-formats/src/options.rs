//! What a caller can say of a file, where the file itself leaves doubt.

use std::path::Path;
use std::str::FromStr;

use nomiss::{Alphabet, BitOrder, BitsFrom, Conventions, Dtype, InputError, Kind, Metric, Schema};

use crate::arrays::Element;
use crate::remarks::Remarks;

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
    /// Whether a line that starts with `#` is a comment.
    pub comments: Option<bool>,
    /// Whether digits are a 64-bit hash in decimal, and not hex.
    pub integers: Option<bool>,
    /// What packed bits in signed bytes stand for.
    pub signed_bytes: Option<SignedBytes>,
    inherited: Option<Box<Self>>,
}

/// How a byte of packed bits was made signed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SignedBytes {
    /// 128 was taken from it, as embedding libraries and services do.
    Offset,
    /// Its bits were kept, as `view(numpy.int8)` does.
    TwosComplement,
}

impl FromStr for SignedBytes {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        match name {
            "offset" => Ok(Self::Offset),
            "twos-complement" => Ok(Self::TwosComplement),
            _ => Err("signed bytes are offset or twos-complement".into()),
        }
    }
}

/// What a file is read for.
#[derive(Clone, Debug, Default, PartialEq)]
pub enum Purpose {
    /// The first items of an index.
    #[default]
    Build,
    /// More items for an index that has these conventions.
    Add(Conventions),
    /// Queries of an index that has these conventions. Their fields are not read.
    Query(Conventions),
}

impl Purpose {
    /// For more items. The first that an index gets are read as in a build.
    pub fn adding(conventions: Option<Conventions>) -> Self {
        conventions.map_or(Self::Build, Self::Add)
    }

    /// The conventions of the index, if it has any yet.
    pub fn known(&self) -> Option<&Conventions> {
        if let Self::Add(known) | Self::Query(known) = self { Some(known) } else { None }
    }

    pub(crate) fn is_add(&self) -> bool {
        matches!(self, Self::Add(_))
    }

    pub(crate) fn is_query(&self) -> bool {
        matches!(self, Self::Query(_))
    }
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

/// What every format is opened with. One that knows more of its items fills in the rest.
pub(crate) struct Context<'a> {
    pub(crate) expected: Expected,
    pub(crate) dialect: &'a Dialect,
    pub(crate) purpose: &'a Purpose,
    pub(crate) remarks: Remarks,
    /// Whether text of only 0 and 1 is hex all the same.
    pub(crate) is_hex: bool,
    /// The type that the format declares for the numbers of its items.
    pub(crate) element: Option<Element>,
    /// Whether the ids hold only if the whole file has none twice.
    pub(crate) are_ids_tentative: bool,
    /// The file's name in lower case, without the ending of its compression.
    name: String,
}

impl<'a> Context<'a> {
    pub(crate) fn new(path: &Path, mut expected: Expected, dialect: &'a Dialect) -> Self {
        let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
        let plain =
            [".gz", ".bgz", ".bz2", ".xz", ".zst"].iter().find_map(|end| name.strip_suffix(end));
        if dialect.integers == Some(true) && expected.kind().is_none() {
            expected.kind = Some(Kind::Bits);
        }
        Self {
            expected,
            dialect,
            purpose: const { &Purpose::Build },
            remarks: Remarks::default(),
            is_hex: false,
            element: None,
            are_ids_tentative: false,
            name: plain.unwrap_or(&name).into(),
        }
    }

    pub(crate) fn with_purpose(self, purpose: &'a Purpose) -> Self {
        Self { purpose, ..self }
    }

    /// How the index's bits were written.
    pub(crate) fn known_bits(&self) -> Option<BitsFrom> {
        self.purpose.known()?.bits_from
    }

    /// Whether a flag or the index names this column.
    pub(crate) fn mentions(&self, name: &str) -> bool {
        let flags = [Some(self.dialect), self.dialect.inherited()].into_iter().flatten();
        let named = flags.flat_map(|it| it.id_column.iter().chain(&it.value_columns));
        let recorded = self.purpose.known().into_iter().flat_map(|it| it.columns.first());
        named.chain(recorded).any(|known| known == name)
    }

    pub(crate) fn extension(&self) -> &str {
        self.name.rsplit_once('.').map_or("", |(_, extension)| extension)
    }

    pub(crate) fn stem(&self) -> &str {
        self.name.rsplit_once('.').map_or(&self.name, |(stem, _)| stem)
    }
}

impl Dialect {
    /// The dialect of queries. Whatever it leaves open comes from that of the `items`, where that
    /// suits the queries' file.
    pub fn inheriting(self, items: Self) -> Self {
        Self { inherited: Some(items.into()), ..self }
    }

    pub(crate) fn inherited(&self) -> Option<&Self> {
        self.inherited.as_deref()
    }

    /// A setting of its own, or else an inherited one that `suits`.
    pub(crate) fn setting<T: Copy>(
        &self,
        of: impl Fn(&Self) -> Option<T>,
        suits: impl FnOnce(T) -> bool,
    ) -> Option<T> {
        of(self).or_else(|| self.inherited().and_then(of).filter(|&setting| suits(setting)))
    }

    pub(crate) fn integers(&self) -> Option<bool> {
        self.setting(|it| it.integers, |_| true)
    }

    pub(crate) fn comments(&self) -> Option<bool> {
        self.setting(|it| it.comments, |_| true)
    }

    /// Whether any flag picks the item's columns.
    pub(crate) fn picks_values(&self) -> bool {
        !self.value_columns.is_empty() || self.inherited().is_some_and(Self::picks_values)
    }

    /// Whether any flag gives a column another role than nomiss's own files have.
    pub(crate) fn picks_roles(&self) -> bool {
        !self.value_columns.is_empty() || self.id_column.is_some()
    }

    pub(crate) fn ignores_ids(&self) -> bool {
        let inherited = self.inherited().and_then(|items| items.id_column.as_deref());
        self.id_column.as_deref().or(inherited) == Some("none")
    }
}
