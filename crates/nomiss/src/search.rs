//! What a search asks for.

use nomiss_kernels::Kernels;
use nomiss_signatures::{Metric, Schema, radius_for_similarity};
use serde::{Deserialize, Serialize};
use strum::{Display, EnumString, VariantNames};

use crate::Error;

/// What a search returns, and what it reads to find that.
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
#[strum(serialize_all = "lowercase")]
#[serde(rename_all = "lowercase")]
pub enum Mode {
    /// The hits of brute force. Reads the originals of the items that signatures cannot rule out.
    #[default]
    Exact,
    /// Every exact hit and perhaps more, with bounds and a verdict. Reads no originals.
    Candidates,
    /// Items by estimated distance. It can miss matches. Reads no originals.
    Estimate,
}

/// The options of a search. It needs `k`, a radius or a minimum similarity.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Search {
    /// At most this many of the nearest items. Ties go to the item that was inserted first.
    pub k: Option<usize>,
    /// Only items at this distance or less.
    pub radius: Option<f64>,
    /// Only items of this similarity or more, under `cosine`, `dot` or `tanimoto`.
    pub min_similarity: Option<f64>,
    /// What to return.
    pub mode: Mode,
    /// Fail, rather than hold more hits than this over all queries.
    pub max_hits: Option<usize>,
    /// The fastest that the CPU has, unless set.
    pub kernels: Kernels,
}

impl Search {
    /// The `k` nearest items.
    pub fn nearest(k: usize) -> Self {
        Self { k: Some(k), ..Self::default() }
    }

    /// Every item at a distance of at most `radius`.
    pub fn within(radius: f64) -> Self {
        Self { radius: Some(radius), ..Self::default() }
    }

    /// Every item whose similarity is at least `min_similarity`.
    pub fn similar(min_similarity: f64) -> Self {
        Self { min_similarity: Some(min_similarity), ..Self::default() }
    }

    /// The same search in another mode.
    pub fn in_mode(self, mode: Mode) -> Self {
        Self { mode, ..self }
    }

    /// Checks the options against `schema`, and returns the radius, which may be infinite.
    pub(crate) fn checked_radius(&self, schema: &Schema) -> Result<f64, Error> {
        if self.k == Some(0) {
            return Err(Error::option("k must be at least 1"));
        }
        match (self.radius, self.min_similarity) {
            (Some(_), Some(_)) => {
                Err(Error::option("give a radius or a minimum similarity, not both"))
            }
            (Some(radius), _) if !radius.is_finite() => {
                Err(Error::option(format!("the radius must be finite, not {radius}")))
            }
            (Some(radius), _) if radius < 0.0 && schema.metric() != Metric::Dot => {
                Err(Error::option(format!(
                    "the radius is {radius}, but a {} distance is never negative",
                    schema.metric()
                )))
            }
            (Some(radius), _) => Ok(radius),
            (_, Some(least)) if !least.is_finite() => {
                Err(Error::option(format!("the minimum similarity must be finite, not {least}")))
            }
            (_, Some(least)) => Ok(radius_for_similarity(schema, least)?),
            _ if self.k.is_some() => Ok(f64::INFINITY),
            _ => Err(Error::option("a search needs k, a radius or a minimum similarity")),
        }
    }
}
