//! The kinds of item, their metrics, and how their elements are stored.

use serde::{Deserialize, Serialize};
use strum::{Display, EnumString, VariantNames};

/// The kind of item that an index holds.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, Display, EnumString, VariantNames, Serialize, Deserialize,
)]
#[strum(serialize_all = "lowercase", parse_err_ty = crate::InputError, parse_err_fn = crate::InputError::unknown_name)]
#[serde(rename_all = "lowercase")]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub enum Kind {
    /// A vector of real numbers.
    Vector,
    /// A string of bits.
    Bits,
    /// A string of symbols, such as DNA.
    Sequence,
    /// Any bytes, of any length.
    Blob,
}

impl Kind {
    /// The metric of an index that names none.
    pub fn default_metric(self) -> Metric {
        match self {
            Self::Vector => Metric::L2,
            Self::Bits | Self::Sequence => Metric::Hamming,
            Self::Blob => Metric::Exact,
        }
    }

    /// The dtype of an empty index that names none.
    #[doc(hidden)]
    pub fn default_dtype(self) -> Dtype {
        match self {
            Self::Vector => Dtype::F32,
            Self::Bits => Dtype::Bit,
            Self::Sequence => Dtype::Symbol,
            Self::Blob => Dtype::Byte,
        }
    }
}

/// How the distance between two items is measured.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, Display, EnumString, VariantNames, Serialize, Deserialize,
)]
#[strum(serialize_all = "lowercase", parse_err_ty = crate::InputError, parse_err_fn = crate::InputError::unknown_name)]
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
    /// The number of differing bits or symbols.
    Hamming,
    /// The share of the union that is not shared. Two empty sets are at 0.
    Tanimoto,
    /// 0 if the bytes are equal, and else 1.
    Exact,
}

impl Metric {
    /// The kind of item that this measures, unless the items say otherwise.
    pub fn kind(self) -> Kind {
        match self {
            Self::L2 | Self::Cosine | Self::Dot => Kind::Vector,
            Self::Hamming | Self::Tanimoto => Kind::Bits,
            Self::Exact => Kind::Blob,
        }
    }

    /// Whether this measures items of a kind.
    pub fn suits(self, kind: Kind) -> bool {
        self.kind() == kind || self == kind.default_metric()
    }

    /// A distance that no two items exceed. It may be infinite.
    #[doc(hidden)]
    pub fn farthest(self) -> f64 {
        match self {
            Self::Cosine => 2.0,
            Self::Tanimoto | Self::Exact => 1.0,
            Self::L2 | Self::Dot | Self::Hamming => f64::INFINITY,
        }
    }
}

/// How one element of an item is stored.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, Display, EnumString, VariantNames, Serialize, Deserialize,
)]
#[strum(serialize_all = "lowercase", parse_err_ty = crate::InputError, parse_err_fn = crate::InputError::unknown_name)]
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
    /// One symbol of a sequence, as an ASCII byte.
    Symbol,
    /// One byte of a blob.
    Byte,
}

impl Dtype {
    /// The kind of item that is made of this.
    pub fn kind(self) -> Kind {
        match self {
            Self::F32 | Self::F64 => Kind::Vector,
            Self::Bit => Kind::Bits,
            Self::Symbol => Kind::Sequence,
            Self::Byte => Kind::Blob,
        }
    }

    /// The bytes in an item of `length` elements.
    #[doc(hidden)]
    pub fn row_bytes(self, length: usize) -> usize {
        match self {
            Self::F32 => 4 * length,
            Self::F64 => 8 * length,
            Self::Bit => length.div_ceil(8),
            Self::Symbol | Self::Byte => length,
        }
    }
}

/// Which bit of a byte comes first, and so which bits of the last byte are padding.
#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    Eq,
    Display,
    EnumString,
    VariantNames,
    Serialize,
    Deserialize,
)]
#[strum(serialize_all = "kebab-case", parse_err_ty = crate::InputError, parse_err_fn = crate::InputError::unknown_name)]
#[serde(rename_all = "kebab-case")]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub enum BitOrder {
    /// The highest bit comes first, as in `numpy.packbits`.
    #[default]
    HighestFirst,
    /// The lowest bit comes first, as in FPS files.
    LowestFirst,
}

impl BitOrder {
    /// Which bit of its byte holds bit number `place` of an item.
    #[doc(hidden)]
    pub fn shift(self, place: usize) -> usize {
        match self {
            Self::HighestFirst => 7 - place % 8,
            Self::LowestFirst => place % 8,
        }
    }
}
