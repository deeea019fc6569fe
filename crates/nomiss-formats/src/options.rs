//! What a caller can say of a file, where the file itself leaves doubt.

use std::path::Path;
use std::str::FromStr;

use nomiss::{Alphabet, BitOrder, BitsFrom, Conventions, Dtype, InputError, Kind, Metric, Schema};

use crate::element::Element;
use crate::remarks::Remarks;

/// What the caller knows of the items. The file settles whatever is left open.
#[derive(Clone, Copy, Debug, Default)]
pub struct Expected {
    /// The kind of the items.
    pub kind: Option<Kind>,
    /// The metric. Every metric but `hamming` implies a kind.
    pub metric: Option<Metric>,
    /// The number of dimensions, bits or symbols in an item.
    pub length: Option<usize>,
    /// The type that the items will be stored as.
    pub dtype: Option<Dtype>,
    /// The alphabet, which implies that the items are sequences.
    pub alphabet: Option<Alphabet>,
    /// The order of the bits in a byte, which implies that the items are bits.
    pub bit_order: Option<BitOrder>,
    /// Whether a whole file is one blob. See [`Schema::whole_files`].
    pub whole_files: bool,
    /// Whether series are normalized before they are compared. See [`Schema::z_normalize`].
    pub z_normalize: bool,
}

impl Expected {
    /// Returns the kind of the items, if it is given or implied.
    pub fn kind(&self) -> Option<Kind> {
        let by_metric = self.metric.filter(|&metric| metric != Metric::Hamming).map(Metric::kind);
        self.kind
            .or(self.alphabet.and(Some(Kind::Sequence)))
            .or(by_metric)
            .or(self.dtype.map(Dtype::kind))
            .or(self.bit_order.and(Some(Kind::Bits)))
    }

    /// Makes a schema, with defaults for what is left open. With nothing to go by, items are `f32`
    /// vectors under `l2`.
    ///
    /// # Errors
    ///
    /// Fails if the options contradict each other or the kind, or if the length is out of range for
    /// the kind.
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

    /// Sets the kind to the only one that a format can hold. Fails if another kind is expected.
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
    /// The columns of the item, or ranges of them as `FIRST:LAST`. In an archive, this names the
    /// array.
    pub value_columns: Vec<String>,
    /// Columns that are fields, though they hold numbers.
    pub label_columns: Vec<String>,
    /// The byte between cells. A space stands for any run of white space.
    pub delimiter: Option<u8>,
    /// The decimal mark in numbers.
    pub decimal: Option<Decimal>,
    /// Whether the first row names the columns.
    pub header: Option<bool>,
    /// The encoding of text that has no byte-order mark.
    pub encoding: Option<Encoding>,
    /// Whether a line that starts with `#` is a comment.
    pub comments: Option<bool>,
    /// Whether digits are a 64-bit hash in decimal, and not hex.
    pub integers: Option<bool>,
    /// What packed bits in signed bytes stand for.
    pub signed_bytes: Option<SignedBytes>,
    /// In a dialect of queries, the dialect of the items. See [`Self::inheriting`].
    inherited: Option<Box<Self>>,
}

/// How a byte of packed bits was made signed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SignedBytes {
    /// 128 was subtracted from the byte, as embedding libraries and services do.
    Offset,
    /// The byte's bits were kept, as `view(numpy.int8)` does.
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
    /// Returns the purpose of items that are added to an index. An index without `conventions` has
    /// had no items yet, so its first are read as in a build.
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
    /// A point, as in 1.5.
    Point,
    /// A comma, as in 1,5.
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

/// The caller's options, and what has been learnt of the file so far. Every format is opened with
/// one, and fills in what it knows of its items.
pub(crate) struct Context<'a> {
    pub(crate) expected: Expected,
    pub(crate) dialect: &'a Dialect,
    pub(crate) purpose: &'a Purpose,
    pub(crate) remarks: Remarks,
    /// Whether bits in text are hex, even if their only digits are 0 and 1.
    pub(crate) is_hex: bool,
    /// The type that the format declares for the numbers of its items.
    pub(crate) element: Option<Element>,
    /// Whether the ids are a guess, to be kept only if none repeats in the whole file.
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
    /// Makes this a dialect of queries. Whatever it leaves open comes from the dialect of the
    /// `items`, where that suits the queries' file.
    pub fn inheriting(self, items: Self) -> Self {
        Self { inherited: Some(items.into()), ..self }
    }

    pub(crate) fn inherited(&self) -> Option<&Self> {
        self.inherited.as_deref()
    }

    /// Returns this dialect's own setting, or else an inherited one that `suits` the file.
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
