//! The signatures by name, and what each must be able to do.

use nomiss_kernels::Kernels;
use serde::{Deserialize, Serialize};
use strum::{Display, EnumString, VariantNames};

use crate::head::Head;
use crate::packed::Packed;
use crate::{InputError, Items, Kind, Scan, Schema, Signatures};

/// The compressed form of an item that a search scans.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, Display, EnumString, VariantNames, Serialize, Deserialize,
)]
#[strum(serialize_all = "kebab-case")]
#[serde(rename_all = "kebab-case")]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub enum Signature {
    /// For vectors: principal components as bytes, with the norms of what follows each slice.
    Head,
    /// For bits: the item itself.
    Packed,
}

/// A signature, trained for one index. All items and queries given to it conform to its schema.
pub trait Scheme: Send + Sync {
    /// What training found, for [`Signature::load`].
    fn model(&self) -> Vec<u8>;

    /// Bits per item, side information included.
    fn bits(&self) -> usize;

    /// The size of what [`Self::encode`] returns for `rows` items.
    fn encoded_bytes(&self, rows: usize) -> usize;

    /// Encodes one segment, in parallel. The items need not resemble the training sample.
    fn encode(&self, items: &Items) -> Vec<u8>;

    /// Copies the wanted rows of some segments into one of `rows` rows, as [`Self::encode`] would
    /// have written them. `into` is zeroed, aligned to 64 bytes, and of the size that they need.
    fn gather(&self, segments: &[Signatures], rows: usize, into: &mut [u8]);

    /// About how many rows the CPU scans for a batch of `queries`, while it gathers one.
    fn gather_cost(&self, queries: usize) -> f64;

    /// Prepares a batch of at least one query.
    fn prepare<'a>(&'a self, queries: &Items, kernels: Kernels) -> Box<dyn Scan + 'a>;
}

impl Signature {
    /// The signature of an index that names none.
    pub fn default_for(kind: Kind) -> Self {
        match kind {
            Kind::Vector => Self::Head,
            Kind::Bits => Self::Packed,
        }
    }

    /// Checks that this suits `schema`, and fits in `most_bits` for each item.
    #[doc(hidden)]
    pub fn check(self, schema: &Schema, most_bits: Option<usize>) -> Result<(), InputError> {
        let (kind, suited) = (schema.kind(), Self::default_for(schema.kind()));
        if self != suited {
            let message = format!("items of kind {kind} take the signature {suited}, not {self}");
            return Err(InputError::Option(message));
        }
        let least = match self {
            Self::Head => Head::LEAST_BITS,
            Self::Packed => Packed::bits_for(schema),
        };
        match most_bits {
            Some(bits) if bits < least => Err(InputError::Option(format!(
                "the signature {self} needs at least {least} bits for these items, not {bits}"
            ))),
            _ => Ok(()),
        }
    }

    /// How many items training wants to see.
    #[doc(hidden)]
    pub fn sample_rows(self, schema: &Schema) -> usize {
        match self {
            Self::Head => Head::sample_rows(schema),
            Self::Packed => 0,
        }
    }

    /// Trains on a sample, which may be empty. The options have passed [`Self::check`].
    #[doc(hidden)]
    pub fn train(
        self,
        schema: Schema,
        most_bits: Option<usize>,
        sample: &Items,
    ) -> Box<dyn Scheme> {
        match self {
            Self::Head => Box::new(Head::train(schema, most_bits, sample)),
            Self::Packed => Box::new(Packed::new(schema)),
        }
    }

    /// Reads back a [`Scheme::model`], unless it does not belong to `schema`.
    #[doc(hidden)]
    pub fn load(self, schema: Schema, model: &[u8]) -> Option<Box<dyn Scheme>> {
        self.check(&schema, None).ok()?;
        Some(match self {
            Self::Head => Box::new(Head::load(schema, model)?),
            Self::Packed => Box::new(Packed::load(schema, model)?),
        })
    }
}
