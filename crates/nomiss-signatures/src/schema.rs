//! What an index holds, and which items fit it.

use serde::{Deserialize, Serialize};
use strum::{Display, EnumString, VariantNames};

use crate::{Fault, InputError, Items, Values};

/// The longest vector. It keeps the scan's integer dot products within 32 bits.
pub const MAX_DIMENSIONS: usize = 1 << 16;
/// The widest bit string. It keeps counts of bits exact in an f32.
pub const MAX_BITS: usize = 1 << 20;

/// The kind of item that an index holds.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, Display, EnumString, VariantNames, Serialize, Deserialize,
)]
#[strum(serialize_all = "lowercase")]
#[serde(rename_all = "lowercase")]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub enum Kind {
    /// Real numbers.
    Vector,
    /// A string of bits.
    Bits,
}

impl Kind {
    /// The metric of an index that names none.
    pub fn default_metric(self) -> Metric {
        match self {
            Self::Vector => Metric::L2,
            Self::Bits => Metric::Hamming,
        }
    }

    fn default_dtype(self) -> Dtype {
        match self {
            Self::Vector => Dtype::F32,
            Self::Bits => Dtype::Bit,
        }
    }
}

/// How the distance between two items is measured.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, Display, EnumString, VariantNames, Serialize, Deserialize,
)]
#[strum(serialize_all = "lowercase")]
#[serde(rename_all = "lowercase")]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub enum Metric {
    /// Euclidean distance, not squared.
    L2,
    /// One minus the cosine, within [0, 2].
    Cosine,
    /// Minus the dot product.
    Dot,
    /// The number of differing bits.
    Hamming,
    /// The share of the union that is not shared. Two empty sets are at 0.
    Tanimoto,
}

impl Metric {
    /// The kind of item that this measures.
    pub fn kind(self) -> Kind {
        match self {
            Self::L2 | Self::Cosine | Self::Dot => Kind::Vector,
            Self::Hamming | Self::Tanimoto => Kind::Bits,
        }
    }

    /// A distance that no two items exceed. It may be infinite.
    pub fn farthest(self) -> f64 {
        match self {
            Self::Cosine => 2.0,
            Self::Tanimoto => 1.0,
            Self::L2 | Self::Dot | Self::Hamming => f64::INFINITY,
        }
    }
}

/// How one element of an item is stored.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, Display, EnumString, VariantNames, Serialize, Deserialize,
)]
#[strum(serialize_all = "lowercase")]
#[serde(rename_all = "lowercase")]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub enum Dtype {
    /// A 32-bit float.
    F32,
    /// A 64-bit float.
    F64,
    /// One bit, packed eight to a byte.
    Bit,
}

impl Dtype {
    /// The kind of item that is made of this.
    pub fn kind(self) -> Kind {
        match self {
            Self::F32 | Self::F64 => Kind::Vector,
            Self::Bit => Kind::Bits,
        }
    }

    /// The bytes in an item of `length` elements.
    pub fn row_bytes(self, length: usize) -> usize {
        match self {
            Self::F32 => 4 * length,
            Self::F64 => 8 * length,
            Self::Bit => length.div_ceil(8),
        }
    }
}

/// Which bit of a byte comes first, and so which bits of the last byte are padding.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum BitOrder {
    /// As in hex text and `numpy.packbits`.
    HighestFirst,
}

/// The metric, length and dtype that all items of an index share.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Schema {
    metric: Metric,
    length: usize,
    dtype: Dtype,
    #[serde(skip_serializing_if = "Option::is_none")]
    bit_order: Option<BitOrder>,
}

impl Schema {
    /// `length` counts the dimensions of a vector, or bits.
    pub fn new(metric: Metric, length: usize, dtype: Dtype) -> Result<Self, InputError> {
        let kind = dtype.kind();
        if metric.kind() != kind {
            return Err(InputError::Option(format!(
                "the metric {metric} is for items of kind {}, but these are of kind {kind} \
                 (dtype {dtype})",
                metric.kind()
            )));
        }
        let most = if kind == Kind::Bits { MAX_BITS } else { MAX_DIMENSIONS };
        if !(1..=most).contains(&length) {
            return Err(InputError::Option(format!(
                "an item of kind {kind} must have a length from 1 to {most}, not {length}"
            )));
        }
        let bit_order = (kind == Kind::Bits).then_some(BitOrder::HighestFirst);
        Ok(Self { metric, length, dtype, bit_order })
    }

    /// Fills in what is left open. With nothing to go by, items are `f32` vectors under `l2`.
    pub fn with_defaults(
        kind: Option<Kind>,
        metric: Option<Metric>,
        length: usize,
        dtype: Option<Dtype>,
    ) -> Result<Self, InputError> {
        let implied = metric.map(Metric::kind).or(dtype.map(Dtype::kind));
        let kind = kind.or(implied).unwrap_or(Kind::Vector);
        if let Some(dtype) = dtype.filter(|dtype| dtype.kind() != kind) {
            return Err(InputError::Option(format!("items of kind {kind} have no dtype {dtype}")));
        }
        let (metric, dtype) =
            (metric.unwrap_or(kind.default_metric()), dtype.unwrap_or(kind.default_dtype()));
        Self::new(metric, length, dtype)
    }

    /// The kind of the items.
    pub fn kind(&self) -> Kind {
        self.metric.kind()
    }

    /// How distances are measured.
    pub fn metric(&self) -> Metric {
        self.metric
    }

    /// Dimensions of a vector, or bits.
    pub fn length(&self) -> usize {
        self.length
    }

    /// How originals are stored.
    pub fn dtype(&self) -> Dtype {
        self.dtype
    }

    /// The bytes in one original.
    pub fn row_bytes(&self) -> usize {
        self.dtype.row_bytes(self.length)
    }

    /// Checks `items`, and rounds them to this dtype.
    pub fn conform<'a>(&self, items: &'a Items) -> Result<Items<'a>, InputError> {
        if items.dtype().kind() != self.kind() {
            let (expected, found) = (self.kind(), items.dtype().kind());
            return Err(InputError::WrongKind { expected, found });
        }
        match (0..items.len()).find_map(|row| Some((row, self.fault(items, row)?))) {
            Some((row, fault)) => Err(InputError::Row { row, fault }),
            None => Ok(items.rounded_to(self.dtype)),
        }
    }

    /// What keeps one row of `items`, which are of this kind, from fitting.
    pub fn fault(&self, items: &Items, row: usize) -> Option<Fault> {
        if let Some(fault) = self.length_fault(items.length()) {
            return Some(fault);
        }
        match items.slice(row..row + 1).values() {
            Values::F32(values) => self.vector_fault(values),
            Values::F64(values) => self.vector_fault(values),
            Values::Bits(bytes) => {
                let padding = (1 << (8 * bytes.len() - self.length)) - 1;
                (bytes[bytes.len() - 1] & padding != 0).then_some(Fault::StrayBits(self.length))
            }
        }
    }

    /// The fault of an item of `found` dimensions or bits, unless that is the right length.
    pub fn length_fault(&self, found: usize) -> Option<Fault> {
        let unit = if self.kind() == Kind::Bits { "bits" } else { "dimensions" };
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
        if self.metric != Metric::Cosine || values.iter().any(|value| stored(value) != 0.0) {
            return None;
        }
        let was_zero = values.iter().all(|&value| value.into() == 0.0);
        Some(if was_zero { Fault::ZeroVector } else { Fault::RoundsToZero })
    }
}
