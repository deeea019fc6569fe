//! What an index holds, and which items fit it.

use serde::{Deserialize, Serialize};

use crate::{Alphabet, BitOrder, Dtype, Fault, InputError, Items, Kind, Metric, Values};

/// The longest vector. It keeps the scan's integer dot products within 32 bits.
pub const MAX_DIMENSIONS: usize = 1 << 16;
/// The widest bit string. It keeps counts of bits exact in an f32.
pub const MAX_BITS: usize = 1 << 20;
/// The largest blob.
pub const MAX_BLOB_BYTES: usize = 1 << 28;

/// The metric, length and dtype that all items of an index share.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Schema {
    metric: Metric,
    length: usize,
    dtype: Dtype,
    #[serde(skip_serializing_if = "Option::is_none")]
    bit_order: Option<BitOrder>,
    #[serde(skip_serializing_if = "Option::is_none")]
    alphabet: Option<Alphabet>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    whole_files: bool,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    z_normalize: bool,
}

impl Schema {
    /// `length` counts dimensions, bits or symbols, and is 0 for blobs. Sequences are DNA, unless
    /// [`Self::with_alphabet`] says otherwise.
    ///
    /// # Errors
    ///
    /// If the metric does not suit the dtype, or the length is out of range.
    pub fn new(metric: Metric, length: usize, dtype: Dtype) -> Result<Self, InputError> {
        let bit_order = (dtype == Dtype::Bit).then_some(BitOrder::HighestFirst);
        let alphabet = (dtype == Dtype::Symbol).then_some(Alphabet::DNA);
        Self { metric, length, dtype, bit_order, alphabet, whole_files: false, z_normalize: false }
            .checked()
    }

    /// The same schema, for sequences of these symbols. None changes nothing.
    ///
    /// # Errors
    ///
    /// If the items are not sequences, or are too long for so many symbols.
    pub fn with_alphabet(self, alphabet: impl Into<Option<Alphabet>>) -> Result<Self, InputError> {
        Self { alphabet: alphabet.into().or(self.alphabet), ..self }.checked()
    }

    /// The same schema, for bits in this order. None changes nothing.
    ///
    /// # Errors
    ///
    /// If the items are not bits.
    pub fn with_bit_order(
        self,
        bit_order: impl Into<Option<BitOrder>>,
    ) -> Result<Self, InputError> {
        Self { bit_order: bit_order.into().or(self.bit_order), ..self }.checked()
    }

    /// The order of the bits in a byte, if the items are bits. The bytes are the item in either
    /// order, which says only where their padding is.
    pub fn bit_order(&self) -> Option<BitOrder> {
        self.bit_order
    }

    /// The same schema, with [`Self::whole_files`] set. That is for blobs only.
    ///
    /// # Errors
    ///
    /// If it is set, and the items are not blobs.
    pub fn with_whole_files(self, whole_files: bool) -> Result<Self, InputError> {
        Self { whole_files, ..self }.checked()
    }

    /// Whether a file stands for one blob, and not for one in each line. It is so in an index that
    /// was built from a folder, so that a file finds its own copy there.
    pub fn whole_files(&self) -> bool {
        self.whole_files
    }

    /// The same schema, with [`Self::z_normalize`] set. That is for vectors only.
    ///
    /// # Errors
    ///
    /// If it is set, and the items are not vectors.
    pub fn with_z_normalize(self, z_normalize: bool) -> Result<Self, InputError> {
        Self { z_normalize, ..self }.checked()
    }

    /// Whether distances are between series that are first moved to a mean of 0, and scaled to a
    /// standard deviation of 1. A constant series counts as all zeros. Originals stay as given.
    pub fn z_normalize(&self) -> bool {
        self.z_normalize
    }

    /// Itself, if its parts go together. One that was read from a file may not.
    #[doc(hidden)]
    pub fn checked(self) -> Result<Self, InputError> {
        let (Self { metric, length, dtype, .. }, kind) = (self, self.kind());
        let refuse = |message| Err(InputError::Option(message));
        if !metric.suits(kind) {
            return refuse(format!(
                "the metric {metric} is for items of kind {}, but these are of kind {kind} \
                 (dtype {dtype})",
                metric.kind()
            ));
        }
        if self.alphabet.is_some() != (kind == Kind::Sequence) {
            return refuse(format!(
                "only sequences have an alphabet, and these are of kind {kind}"
            ));
        }
        if self.bit_order.is_some() != (kind == Kind::Bits) {
            return refuse(format!("only bits have a bit order, and these are of kind {kind}"));
        }
        if self.whole_files && kind != Kind::Blob {
            return refuse(format!("only blobs can be whole files, and these are of kind {kind}"));
        }
        if self.z_normalize && kind != Kind::Vector {
            return refuse(format!(
                "only vectors can be z-normalized, and these are of kind {kind}"
            ));
        }
        // On a GPU, a symbol takes a bit for each value of its planes.
        let (least, most) = match kind {
            Kind::Vector => (1, MAX_DIMENSIONS),
            Kind::Bits | Kind::Sequence => {
                (1, MAX_BITS >> self.alphabet.map_or(0, Alphabet::planes))
            }
            Kind::Blob if length > 0 => {
                return refuse("blobs have any length, so give none".into());
            }
            Kind::Blob => (0, 0),
        };
        match (least..=most).contains(&length) {
            true => Ok(self),
            false => refuse(format!(
                "an item of kind {kind} must have a length from 1 to {most}, not {length}"
            )),
        }
    }

    /// The symbols of a sequence.
    #[inline(always)]
    pub fn alphabet(&self) -> Option<Alphabet> {
        self.alphabet
    }

    /// Fills in what is left open. With nothing to go by, items are `f32` vectors under `l2`.
    #[doc(hidden)]
    pub fn with_defaults(
        kind: Option<Kind>,
        metric: Option<Metric>,
        length: usize,
        dtype: Option<Dtype>,
        alphabet: Option<Alphabet>,
    ) -> Result<Self, InputError> {
        let implied = alphabet
            .and(Some(Kind::Sequence))
            .or(dtype.map(Dtype::kind))
            .or(metric.map(Metric::kind));
        let kind = kind.or(implied).unwrap_or(Kind::Vector);
        if let Some(dtype) = dtype.filter(|dtype| dtype.kind() != kind) {
            return Err(InputError::Option(format!("items of kind {kind} have no dtype {dtype}")));
        }
        let (metric, dtype) =
            (metric.unwrap_or(kind.default_metric()), dtype.unwrap_or(kind.default_dtype()));
        Self::new(metric, length, dtype)?.with_alphabet(alphabet)
    }

    /// The kind of the items.
    pub fn kind(&self) -> Kind {
        self.dtype.kind()
    }

    /// How distances are measured.
    pub fn metric(&self) -> Metric {
        self.metric
    }

    /// Dimensions, bits or symbols. It is 0 for blobs, which have any length.
    #[inline(always)]
    pub fn length(&self) -> usize {
        self.length
    }

    /// How originals are stored.
    pub fn dtype(&self) -> Dtype {
        self.dtype
    }

    /// The bytes in one original, or 0 for blobs.
    pub fn row_bytes(&self) -> usize {
        self.dtype.row_bytes(self.length)
    }

    /// Checks `items`, and puts them as they are stored: rounded to this dtype, or in upper case.
    ///
    /// # Errors
    ///
    /// If the items are of another kind, or one is at fault. The error names its row.
    pub fn conform<'a>(&self, items: &'a Items) -> Result<Items<'a>, InputError> {
        if items.dtype().kind() != self.kind() {
            let (expected, found) = (self.kind(), items.dtype().kind());
            return Err(InputError::WrongKind { expected, found });
        }
        match (0..items.len()).find_map(|row| Some((row, self.fault(items, row)?))) {
            Some((row, fault)) => Err(InputError::Row { row, fault }),
            None => Ok(items.stored_as(self)),
        }
    }

    /// What keeps one row of `items`, which are of this kind, from fitting.
    #[doc(hidden)]
    pub fn fault(&self, items: &Items, row: usize) -> Option<Fault> {
        if let Some(fault) = self.length_fault(items.length()) {
            return Some(fault);
        }
        match items.slice(row..row + 1).values() {
            Values::F32(values) => self.vector_fault(values),
            Values::F64(values) => self.vector_fault(values),
            Values::Symbols(symbols) => {
                let alphabet = self.alphabet?;
                let place = symbols.iter().position(|&symbol| alphabet.read(symbol).is_none())?;
                let symbol = String::from_utf8_lossy(&symbols[place..]).chars().next()?;
                Some(Fault::NotInAlphabet { symbol, place, alphabet })
            }
            Values::Blobs(_) => {
                (items.row(row).len() > MAX_BLOB_BYTES).then_some(Fault::TooManyBytes)
            }
            Values::Bits(bytes) => {
                let order = self.bit_order?;
                let padding: u8 =
                    (self.length..8 * bytes.len()).map(|place| 1 << order.shift(place)).sum();
                (bytes[bytes.len() - 1] & padding != 0).then_some(Fault::StrayBits(self.length))
            }
        }
    }

    /// The fault of an item of `found` dimensions or bits, unless that is the right length.
    #[doc(hidden)]
    pub fn length_fault(&self, found: usize) -> Option<Fault> {
        let unit = match self.kind() {
            Kind::Bits => "bits",
            Kind::Sequence => "symbols",
            _ => "dimensions",
        };
        (found != self.length).then_some(Fault::WrongLength { expected: self.length, found, unit })
    }

    /// Judges the values as they will be stored: narrowing can overflow, or leave only zeros.
    fn vector_fault<T: Copy + Into<f64>>(&self, values: &[T]) -> Option<Fault> {
        let narrow = self.dtype == Dtype::F32;
        let stored =
            |&value: &T| if narrow { f64::from(value.into() as f32) } else { value.into() };
        // A fold does not stop early, so it vectorises.
        if !values.iter().fold(true, |finite, value| finite & stored(value).is_finite()) {
            let column = values.iter().position(|value| !stored(value).is_finite())?;
            let value: f64 = values[column].into();
            return Some(match value.is_finite() {
                true => Fault::TooLarge { column, value },
                false => Fault::NotFinite { column, value },
            });
        }
        let level = if self.z_normalize { stored(&values[0]) } else { 0.0 };
        if self.metric != Metric::Cosine || values.iter().any(|value| stored(value) != level) {
            return None;
        }
        if self.z_normalize {
            return Some(Fault::Constant);
        }
        let was_zero = values.iter().all(|&value| value.into() == 0.0);
        Some(if was_zero { Fault::ZeroVector } else { Fault::RoundsToZero })
    }
}
