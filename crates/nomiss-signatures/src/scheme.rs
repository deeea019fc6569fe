//! The signatures by name, and what each must be able to do.

use std::ops::RangeInclusive;

use nomiss_kernels::Kernels;
use serde::{Deserialize, Serialize};
use strum::{Display, EnumString, VariantArray, VariantNames};

use crate::head::Head;
use crate::packed::Packed;
use crate::shape_gain::ShapeGain;
use crate::trellis::Trellis;
use crate::type_hash::TypeHash;
use crate::{InputError, Items, Kind, Metric, Scan, Schema, Signatures};

/// The compressed form of an item that a search scans.
#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    Display,
    EnumString,
    VariantArray,
    VariantNames,
    Serialize,
    Deserialize,
)]
#[strum(serialize_all = "kebab-case")]
#[serde(rename_all = "kebab-case")]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub enum Signature {
    /// For vectors: principal components as bytes, with the norms of what follows each slice.
    Head,
    /// For bits and sequences: the item itself.
    Packed,
    /// For bits and sequences under `hamming`: a lossy code of a few bytes, and its distortion.
    Trellis,
    /// For vectors: a code for the direction, a cap angle and a shell, at about a bit a dimension.
    ShapeGain,
    /// For blobs: a type and a keyed hash, or the blob itself if it is simple.
    TypeHash,
}

/// What `trellis` stores beside its code.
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
#[strum(serialize_all = "kebab-case")]
#[serde(rename_all = "kebab-case")]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub enum SideInfo {
    /// How many symbols the code has wrong.
    #[default]
    Distortion,
    /// For bits: which way they are wrong too. It pays where the counts of set bits vary widely.
    JointType,
}

/// A signature, trained for one index. All items and queries given to it conform to its schema.
pub trait Scheme: Send + Sync {
    /// What training found, for [`Recipe::load`].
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

    /// How many of a segment's rows a random query is expected not to rule out, if theory can tell.
    fn maybes_by_formula(&self, _: Signatures, _radius: f64) -> Option<f64> {
        None
    }
}

impl Signature {
    /// The signature of an index that names none.
    pub fn default_for(kind: Kind) -> Self {
        match kind {
            Kind::Vector => Self::Head,
            Kind::Bits | Kind::Sequence => Self::Packed,
            Kind::Blob => Self::TypeHash,
        }
    }

    /// Whether items of this schema can have it.
    pub fn suits(self, schema: &Schema) -> bool {
        match self {
            Self::Trellis => schema.metric() == Metric::Hamming,
            Self::ShapeGain => schema.kind() == Kind::Vector,
            _ => self == Self::default_for(schema.kind()),
        }
    }
}

/// All that is needed to train a scheme.
#[derive(Clone, Copy, Debug)]
pub struct Recipe {
    /// Of the items.
    pub schema: Schema,
    /// Which.
    pub signature: Signature,
    /// The most for each item. The small signatures take exactly this many.
    pub bits: Option<usize>,
    /// For `trellis`.
    pub side_info: Option<SideInfo>,
}

impl Recipe {
    /// The sizes that the signature can be asked for.
    pub fn valid_bits(&self) -> RangeInclusive<usize> {
        match self.signature {
            Signature::Head => Head::LEAST_BITS..=usize::MAX,
            Signature::Packed => Packed::bits_for(&self.schema)..=usize::MAX,
            Signature::Trellis => {
                Trellis::valid_bits(&self.schema, self.side_info.unwrap_or_default())
            }
            Signature::ShapeGain => ShapeGain::valid_bits(&self.schema),
            Signature::TypeHash => TypeHash::VALID_BITS,
        }
    }

    /// Checks that the parts go together. An error gives the valid choices.
    pub fn check(&self) -> Result<(), InputError> {
        let Self { schema, signature, .. } = self;
        let refuse = |message| Err(InputError::Option(message));
        if !signature.suits(schema) {
            let all =
                <Signature as VariantArray>::VARIANTS.iter().filter(|other| other.suits(schema));
            let suited = all.map(Signature::to_string).collect::<Vec<_>>().join(" or ");
            let (kind, metric) = (schema.kind(), schema.metric());
            return refuse(format!(
                "items of kind {kind} under {metric} take the signature {suited}, not {signature}"
            ));
        }
        if self.side_info.is_some() && *signature != Signature::Trellis {
            return refuse(format!(
                "only the signature trellis has a choice of side information, not {signature}"
            ));
        }
        if self.side_info == Some(SideInfo::JointType) && schema.kind() != Kind::Bits {
            return refuse(
                "sequences take the side information distortion; joint-type is for bits".into(),
            );
        }
        match (self.bits, self.valid_bits().into_inner()) {
            (Some(bits), (least, usize::MAX)) if bits < least => {
                let smaller = [Signature::Trellis, Signature::ShapeGain]
                    .into_iter()
                    .find(|it| it.suits(schema));
                let hint =
                    smaller.map_or(String::new(), |smaller| format!("; {smaller} can be smaller"));
                refuse(format!(
                    "the signature {signature} needs at least {least} bits for these items, not {bits}{hint}"
                ))
            }
            (Some(bits), (least, most)) if bits < least || bits > most => refuse(format!(
                "the signature {signature} takes from {least} to {most} bits for these items, not {bits}"
            )),
            _ => Ok(()),
        }
    }

    /// How many items training wants to see.
    pub fn sample_rows(&self) -> usize {
        match self.signature {
            Signature::Head => Head::sample_rows(&self.schema),
            Signature::Trellis => Trellis::sample_rows(&self.schema),
            Signature::ShapeGain => ShapeGain::sample_rows(&self.schema),
            Signature::Packed | Signature::TypeHash => 0,
        }
    }

    /// Trains on a sample, which may be empty. This has passed [`Self::check`].
    pub fn train(&self, sample: &Items) -> Box<dyn Scheme> {
        let (schema, (least, most)) = (self.schema, self.valid_bits().into_inner());
        let bits = |default: usize| self.bits.unwrap_or(default.clamp(least, most));
        match self.signature {
            Signature::Head => Box::new(Head::train(schema, self.bits, sample)),
            Signature::Packed => Box::new(Packed::new(schema)),
            Signature::Trellis => {
                let default = if schema.kind() == Kind::Bits {
                    schema.length() / 4
                } else {
                    schema.length() / 2
                };
                Box::new(Trellis::train(
                    schema,
                    bits(default),
                    self.side_info.unwrap_or_default(),
                    sample,
                ))
            }
            Signature::ShapeGain => {
                Box::new(ShapeGain::train(schema, bits(schema.length()), sample))
            }
            Signature::TypeHash => Box::new(TypeHash::new(bits(64))),
        }
    }

    /// Reads back a [`Scheme::model`], unless it does not belong to this recipe.
    pub fn load(&self, model: &[u8]) -> Option<Box<dyn Scheme>> {
        self.check().ok()?;
        Some(match self.signature {
            Signature::Head => Box::new(Head::load(self.schema, model)?),
            Signature::Packed => Box::new(Packed::load(self.schema, model)?),
            Signature::Trellis => Box::new(Trellis::load(self.schema, model)?),
            Signature::ShapeGain => Box::new(ShapeGain::load(self.schema, model)?),
            Signature::TypeHash => Box::new(TypeHash::load(model)?),
        })
    }
}
