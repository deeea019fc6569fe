//! What an index remembers of the files that it was built from.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

/// How an index's items were written in their files, so that queries and later items are read alike.
///
/// The readers of the command line and of Python fill this in. A program that builds from its own
/// [`Items`](crate::Items) needs none.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Conventions {
    /// The names of the columns that held the items, in the order of the coordinates.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub columns: Vec<String>,
    /// The column that gave the ids, unless its name alone says so, as `id` does.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub id_column: Option<String>,
    /// Whether an unnamed column numbered the rows from 1, as R does.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub rows_from_one: bool,
    /// How bits were written, if that is known.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bits_from: Option<BitsFrom>,
    /// Fields whose text cells left their type open, such as `01234` beside `10115`. In these, a
    /// number or a boolean equals the text that spells it.
    #[serde(skip_serializing_if = "BTreeSet::is_empty")]
    pub untyped_fields: BTreeSet<String>,
}

/// A way to write bits that says how another way must be converted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum BitsFrom {
    /// The bits were written as hex, or as packed bytes.
    Bytes,
    /// One by one, as booleans or as 0 and 1.
    Positions,
    /// The bits were written as one 64-bit integer, highest bit first.
    Integers,
    /// Packed into bytes from which 128 was taken, as binary embeddings in `int8` are.
    OffsetBytes,
}

impl Conventions {
    /// Whether nothing is recorded.
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    /// Takes in those of more items. The first items of an index settle all but the untyped fields.
    pub(crate) fn follow(&mut self, later: &Self, is_first: bool) {
        if is_first {
            let untyped_fields = std::mem::take(&mut self.untyped_fields);
            *self = Self { untyped_fields, ..later.clone() };
        }
        self.untyped_fields.extend(later.untyped_fields.iter().cloned());
    }
}
