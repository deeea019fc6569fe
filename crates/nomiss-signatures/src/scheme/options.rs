//! The options that a user can give a signature. They are stored in an index's manifest.

use serde::{Deserialize, Serialize};
use strum::{Display, EnumString, VariantArray, VariantNames};

use crate::Schema;

/// All that a signature is trained from, besides the sample.
#[derive(Clone, Copy)]
pub(crate) struct Parameters {
    pub(crate) schema: Schema,
    /// The size that the user asked for, in bits per item.
    pub(crate) bits: Option<usize>,
    pub(crate) side_info: Option<SideInfo>,
    pub(crate) settings: Settings,
}

/// Names one option. It is displayed as the end of "only this signature …".
#[derive(Clone, Copy, PartialEq, Eq, Display)]
pub(crate) enum Setting {
    #[strum(to_string = "has a choice of side information")]
    SideInfo,
    #[strum(to_string = "takes a basis")]
    Basis,
    #[strum(to_string = "takes a count of coefficients")]
    Coefficients,
    #[strum(to_string = "takes a share of energy")]
    Energy,
    #[strum(to_string = "takes a count of sketch rows")]
    SketchRows,
    #[strum(to_string = "takes a seed")]
    Seed,
}

impl Parameters {
    /// The options that are set.
    pub(crate) fn given(&self) -> impl Iterator<Item = Setting> {
        let Settings { basis, coefficients, energy, sketch_rows, seed } = self.settings;
        let all = [
            self.side_info.and(Some(Setting::SideInfo)),
            basis.and(Some(Setting::Basis)),
            coefficients.and(Some(Setting::Coefficients)),
            energy.and(Some(Setting::Energy)),
            sketch_rows.and(Some(Setting::SketchRows)),
            seed.and(Some(Setting::Seed)),
        ];
        all.into_iter().flatten()
    }

    /// The size that was asked for, or else the valid one that is nearest to `default`.
    pub(crate) fn bits_or(&self, default: usize, valid: std::ops::RangeInclusive<usize>) -> usize {
        self.bits.unwrap_or(default.clamp(*valid.start(), *valid.end()))
    }
}

/// The basis whose largest coefficients `spectral` keeps.
#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    Eq,
    Display,
    EnumString,
    VariantArray,
    VariantNames,
    Serialize,
    Deserialize,
)]
#[strum(serialize_all = "lowercase", parse_err_ty = crate::InputError, parse_err_fn = crate::InputError::unknown_name)]
#[serde(rename_all = "lowercase")]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub enum Basis {
    /// Fourier's, for periodic series. A coefficient is one frequency, and so a complex number.
    #[default]
    Dft,
    /// Cosines (DCT-II), for smooth series.
    Dct,
    /// Haar's wavelets, for steps and bursts.
    Haar,
    /// The values themselves, for sparse vectors.
    Identity,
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
    /// How many bits the code has wrong in each direction. It pays where the counts of set bits
    /// vary widely.
    JointType,
}

/// The options of `spectral` and `sketch`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Settings {
    /// The basis of `spectral`. The default is `dft`.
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
    /// The seed for the signs of `sketch`. The default is 0.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub seed: Option<u64>,
}

impl Settings {
    /// Whether none is set.
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }
}
