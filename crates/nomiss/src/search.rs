//! What a search asks for.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use nomiss_kernels::Kernels;
use nomiss_signatures::{Metric, Schema, radius_for_similarity};
use serde::{Deserialize, Serialize};
use strum::{Display, EnumString, VariantNames};

use crate::{Error, Filter};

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
#[strum(serialize_all = "lowercase", parse_err_ty = crate::InputError, parse_err_fn = crate::InputError::unknown_name)]
#[serde(rename_all = "lowercase")]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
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
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Search {
    /// At most this many of the nearest items. Ties go to the item that was inserted first.
    pub k: Option<usize>,
    /// Only items at this distance or less are hits.
    pub radius: Option<f64>,
    /// Only items of this similarity or more, under `cosine`, `dot` or `tanimoto`.
    pub min_similarity: Option<f64>,
    /// What to return.
    pub mode: Mode,
    /// Only items whose fields pass this filter are hits. With `k`, they are the nearest of those.
    pub filter: Filter,
    /// A further filter for each query.
    pub query_filters: Option<Vec<Filter>>,
    /// Return only the nearest item of each group of items that agree in this field. `k` then
    /// counts groups. An item without the field is a group of its own.
    pub group_by: Option<String>,
    /// Whether hits carry their fields.
    pub with_fields: bool,
    /// Fail unless the index is at this [`Index::snapshot`](crate::Index::snapshot).
    pub snapshot: Option<String>,
    /// Lets another thread end the search.
    pub cancel: Option<Cancel>,
    /// Fail, rather than hold more hits than this over all queries. Each 64 bytes of their fields
    /// count as one more.
    pub max_hits: Option<usize>,
    /// The fastest that the CPU has, unless set.
    pub kernels: Kernels,
    /// Always or never walk a tree or tables, where the signature has them. They take memory, and
    /// change no answer. Unless this is set, they are built and walked where that pays. If it is
    /// false, no bit planes are kept either.
    pub lookups: Option<bool>,
    /// About how many queries the caller will ask in later batches of the same job. If tables pay
    /// for all of those, this batch builds them at once, and not in the background.
    pub later_queries: usize,
}

/// A switch that ends searches, within a tile's worth of work. Clones share it.
#[derive(Clone, Debug, Default)]
pub struct Cancel(Arc<AtomicBool>);

impl Cancel {
    /// Makes every search that has this switch fail with [`Error::Cancelled`].
    pub fn cancel(&self) {
        self.0.store(true, Relaxed);
    }

    /// Whether [`Self::cancel`] was called.
    pub fn is_cancelled(&self) -> bool {
        self.0.load(Relaxed)
    }

    pub(crate) fn check(switch: Option<&Self>) -> Result<(), Error> {
        if switch.is_some_and(Self::is_cancelled) { Err(Error::Cancelled) } else { Ok(()) }
    }
}

impl PartialEq for Cancel {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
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

    /// The same search, among the items that pass `filter`.
    pub fn filtered(self, filter: Filter) -> Self {
        Self { filter, ..self }
    }

    /// The same search, for the nearest item of each group that agrees in `field`.
    pub fn grouped_by(self, field: impl Into<String>) -> Self {
        Self { group_by: Some(field.into()), ..self }
    }

    /// Checks the options against `schema`, and returns the radius, which may be infinite.
    pub(crate) fn checked_radius(&self, schema: &Schema) -> Result<f64, Error> {
        self.query_filters.iter().flatten().chain([&self.filter]).try_for_each(Filter::check)?;
        if self.group_by.is_some() && self.mode == Mode::Candidates {
            return Err(Error::option(
                "candidates cannot be grouped, since bounds do not tell a group's nearest item",
            ));
        }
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
