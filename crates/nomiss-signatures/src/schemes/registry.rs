//! The signatures by name, their options, and which of those go together.

use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};
use strum::{Display, EnumString, VariantArray, VariantNames};

use crate::schemes::head::Head;
use crate::schemes::packed::Packed;
use crate::schemes::shape_gain::ShapeGain;
use crate::schemes::sketch::Sketch;
use crate::schemes::spectral::Spectral;
use crate::schemes::trellis::Trellis;
use crate::schemes::type_hash::TypeHash;
use crate::{Basis, InputError, Items, Kind, Metric, Schema, Scheme};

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
#[strum(serialize_all = "kebab-case", parse_err_ty = crate::InputError, parse_err_fn = crate::InputError::unknown_name)]
#[serde(rename_all = "kebab-case")]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub enum Signature {
    /// For vectors: principal components as bytes, with the norms of what follows some of them.
    Head,
    /// For bits and sequences: the item itself.
    Packed,
    /// For bits and sequences under `hamming`: a lossy code of a few bytes, and its distortion.
    Trellis,
    /// For vectors: a code for the direction, a cap angle and a shell, at about a bit a dimension.
    ShapeGain,
    /// For vectors: each item's own largest coefficients in a basis, and the energy of the others.
    Spectral,
    /// For vectors, bits and sequences: a seeded ±1 projection. It gives estimates, and no bounds.
    Sketch,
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
#[strum(serialize_all = "kebab-case", parse_err_ty = crate::InputError, parse_err_fn = crate::InputError::unknown_name)]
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

/// The options of `spectral` and `sketch`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Settings {
    /// Of `spectral`. The default is `dft`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub basis: Option<Basis>,
    /// How many coefficients `spectral` keeps of each item. The default is 16.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub coefficients: Option<usize>,
    /// The share of each item's energy that `spectral` keeps, in the place of a count.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub energy: Option<f64>,
    /// How many projections `sketch` keeps. The default is 128.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sketch_rows: Option<usize>,
    /// Of the signs of `sketch`. The default is 0.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub seed: Option<u64>,
}

impl Settings {
    /// Whether none is set.
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    /// The name of each that is set, and the signature that it is for.
    fn given(&self) -> impl Iterator<Item = (&'static str, Signature)> {
        let all = [
            self.basis.and(Some(("a basis", Signature::Spectral))),
            self.coefficients.and(Some(("a count of coefficients", Signature::Spectral))),
            self.energy.and(Some(("a share of energy", Signature::Spectral))),
            self.sketch_rows.and(Some(("a count of sketch rows", Signature::Sketch))),
            self.seed.and(Some(("a seed", Signature::Sketch))),
        ];
        all.into_iter().flatten()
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
            Self::ShapeGain | Self::Spectral => schema.kind() == Kind::Vector,
            Self::Sketch => !matches!(schema.metric(), Metric::Tanimoto | Metric::Exact),
            _ => self == Self::default_for(schema.kind()),
        }
    }
}

/// All that is needed to train a scheme.
#[derive(Clone, Copy, Debug)]
pub struct TrainingConfig {
    /// Of the items.
    pub schema: Schema,
    /// Which.
    pub signature: Signature,
    /// The most for each item. The small signatures take exactly this many.
    pub bits: Option<usize>,
    /// For `trellis`.
    pub side_info: Option<SideInfo>,
    /// For `spectral` and `sketch`.
    pub settings: Settings,
}

impl TrainingConfig {
    /// The sizes that the signature can be asked for.
    pub fn valid_bits(&self) -> RangeInclusive<usize> {
        match self.signature {
            Signature::Head => Head::MIN_BITS..=usize::MAX,
            Signature::Packed => Packed::bits_for(&self.schema)..=usize::MAX,
            Signature::Trellis => {
                Trellis::valid_bits(&self.schema, self.side_info.unwrap_or_default())
            }
            Signature::ShapeGain => ShapeGain::valid_bits(&self.schema),
            Signature::Spectral => Spectral::least_bits(self)..=usize::MAX,
            Signature::Sketch => Sketch::least_bits(&self.settings)..=usize::MAX,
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
            let mut suited = all.map(Signature::to_string).collect::<Vec<_>>().join(", ");
            if let Some(last) = suited.rfind(',') {
                suited.replace_range(last..=last, " or");
            }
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
        if let Some((what, owner)) = self.settings.given().find(|(_, owner)| owner != signature) {
            return refuse(format!("only the signature {owner} takes {what}, not {signature}"));
        }
        Spectral::check(self).and(Sketch::check(&self.settings)).or_else(refuse)?;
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
            // These two learn only a scale and a centre.
            Signature::Spectral | Signature::Sketch if self.schema.kind() == Kind::Vector => {
                ((4 << 20) / self.schema.length()).min(1 << 10)
            }
            _ => 0,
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
            Signature::Spectral => Box::new(Spectral::train(self, sample)),
            Signature::Sketch => Box::new(Sketch::train(self, sample)),
            Signature::TypeHash => Box::new(TypeHash::new(bits(64))),
        }
    }

    /// Reads back a [`Scheme::model`], unless it does not belong to this configuration.
    pub fn load(&self, model: &[u8]) -> Option<Box<dyn Scheme>> {
        self.check().ok()?;
        Some(match self.signature {
            Signature::Head => Box::new(Head::load(self.schema, model)?),
            Signature::Packed => Box::new(Packed::load(self.schema, model)?),
            Signature::Trellis => Box::new(Trellis::load(self.schema, model)?),
            Signature::ShapeGain => Box::new(ShapeGain::load(self.schema, model)?),
            Signature::Spectral => Box::new(Spectral::load(self, model)?),
            Signature::Sketch => Box::new(Sketch::load(self, model)?),
            Signature::TypeHash => Box::new(TypeHash::load(model)?),
        })
    }

    /// The same configuration, with the defaults of its settings filled in. An index stores this,
    /// so that no default is part of the format. It has passed [`Self::check`].
    pub fn with_defaults(self) -> Self {
        let settings = match self.signature {
            Signature::Spectral => Spectral::settings(&self),
            Signature::Sketch => Sketch::settings(&self),
            _ => self.settings,
        };
        Self { settings, ..self }
    }
}
