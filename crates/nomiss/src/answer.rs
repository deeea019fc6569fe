//! What a search returns.

use serde::ser::SerializeMap;
use serde::{Serialize, Serializer};
use strum::Display;

use crate::label::AllFields;
use crate::{Fields, Id, Kernels, Lists};

/// The whole answer to a batch of queries.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Answer {
    /// The hits of each query, by distance, lower bound or estimate, and then in insertion order.
    pub results: Vec<Vec<Hit>>,
    /// The ids given to [`Index::verify`](crate::Index::verify) that name no item, each once.
    pub unknown_ids: Vec<String>,
    /// What it took.
    pub stats: Stats,
    /// The [`Index::snapshot`](crate::Index::snapshot) that was searched.
    pub snapshot: String,
    /// The work that each query took.
    pub(crate) work: Vec<Work>,
}

/// One query's share of [`Stats`].
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Work {
    pub(crate) candidates: u64,
    pub(crate) verified: u64,
    pub(crate) walked: bool,
}

impl Answer {
    /// Takes away the queries from number `at` on, as an answer of their own. Both keep the time of
    /// the whole. Panics if there are fewer queries.
    #[doc(hidden)]
    pub fn split_off(&mut self, at: usize) -> Self {
        let mut rest = Self {
            results: self.results.split_off(at),
            unknown_ids: Vec::new(),
            stats: self.stats.clone(),
            snapshot: self.snapshot.clone(),
            work: self.work.split_off(at),
        };
        (rest.stats.queries, rest.stats.candidates, rest.stats.verified, rest.stats.walked) =
            Default::default();
        rest.stats.count(&rest.work);
        self.stats.queries -= rest.stats.queries;
        self.stats.candidates -= rest.stats.candidates;
        self.stats.verified -= rest.stats.verified;
        self.stats.walked -= rest.stats.walked;
        rest
    }
}

/// An item that a query found.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Hit {
    /// The id of the item.
    pub id: Id,
    /// What is known of its distance.
    pub distance: Distance,
    /// The item's fields, if [`Search::with_fields`](crate::Search::with_fields) is set.
    pub fields: Option<Box<Fields>>,
    /// Likewise, if the item has any fields that are lists.
    pub lists: Option<Box<Lists>>,
}

impl Hit {
    /// The fields and the lists as one object, if the search asked for them.
    pub fn all_fields(&self) -> Option<impl Serialize> {
        static NONE: Lists = Lists::new();
        Some(AllFields(self.fields.as_deref()?, self.lists.as_deref().unwrap_or(&NONE)))
    }
}

/// What a search knows of a distance. Each [`Mode`](crate::Mode) gives one of these.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Distance {
    /// The true distance.
    Exact(f64),
    /// `lower ≤ distance ≤ upper`.
    Bounded {
        /// The lower bound, which is always finite.
        lower: f64,
        /// The upper bound, which is infinite if nothing bounds the distance.
        upper: f64,
        /// Whether the bounds prove this to be an exact hit.
        verdict: Verdict,
    },
    /// A guess, with no guarantee.
    Estimate(f64),
}

/// What the signatures prove of a candidate. Items that are proved *no* are never listed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Display, Serialize)]
#[strum(serialize_all = "lowercase")]
#[serde(rename_all = "lowercase")]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub enum Verdict {
    /// The item is an exact hit.
    Yes,
    /// Only the original can tell.
    Maybe,
}

/// The work that a search did.
#[derive(Clone, Debug, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Stats {
    /// Where the scan ran: `cpu` or `gpu`.
    pub backend: &'static str,
    /// The name of the CPU kernels.
    pub kernel: &'static str,
    /// Items in the index.
    pub items: u64,
    /// The number of queries that were answered.
    pub queries: u64,
    /// Pairs of a query and an item that the signatures did not rule out.
    pub candidates: u64,
    /// Pairs whose original was read.
    pub verified: u64,
    /// Queries that went through a tree or tables, in the place of a scan.
    pub walked: u64,
    /// Time on the clock.
    pub seconds: f64,
    /// What the GPU did, if the scan ran on one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub gpu: Option<GpuStats>,
}

/// The GPU's part in a search.
#[derive(Clone, Debug, Default, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct GpuStats {
    /// The name of the adapter.
    pub adapter: String,
    /// The dispatches that were read back.
    pub dispatches: u64,
    /// Dispatches that were redone, because their candidates did not fit the buffer.
    pub overflows: u64,
    /// The bytes of signatures that had to be sent to the device.
    pub uploaded_bytes: u64,
    /// Pairs that the CPU scanned, because the GPU failed to.
    pub pairs_left_to_cpu: u64,
    /// Time in the shaders, if the device has timestamps.
    pub seconds: Option<f64>,
}

impl GpuStats {
    pub(crate) fn add(&mut self, other: &Self) {
        self.dispatches += other.dispatches;
        self.overflows += other.overflows;
        self.uploaded_bytes += other.uploaded_bytes;
        self.pairs_left_to_cpu += other.pairs_left_to_cpu;
        self.seconds = self.seconds.into_iter().chain(other.seconds).reduce(|sum, more| sum + more);
    }
}

impl Stats {
    /// The stats of a search that has done no work yet.
    pub(crate) fn new(kernels: Kernels, items: u64) -> Self {
        let (queries, candidates, verified, walked) = Default::default();
        Self {
            backend: "cpu",
            kernel: kernels.name(),
            items,
            queries,
            candidates,
            verified,
            walked,
            seconds: 0.0,
            gpu: None,
        }
    }

    pub(crate) fn count<'a>(&mut self, all: impl IntoIterator<Item = &'a Work>) {
        for work in all {
            self.queries += 1;
            self.candidates += work.candidates;
            self.verified += work.verified;
            self.walked += u64::from(work.walked);
        }
    }

    /// Adds the work of another batch on the same index.
    pub fn add(&mut self, other: &Self) {
        self.queries += other.queries;
        self.candidates += other.candidates;
        self.verified += other.verified;
        self.walked += other.walked;
        self.seconds += other.seconds;
        match (&mut self.gpu, &other.gpu) {
            (Some(gpu), Some(more)) => gpu.add(more),
            (None, Some(_)) => (self.backend, self.gpu) = (other.backend, other.gpu.clone()),
            (_, None) => {}
        }
    }
}

impl Distance {
    /// The distance, the lower bound or the estimate: whichever hits are ordered by.
    pub(crate) fn value(self) -> f64 {
        let (Self::Exact(value) | Self::Estimate(value) | Self::Bounded { lower: value, .. }) =
            self;
        value
    }

    pub(crate) fn write_entries<M: SerializeMap>(self, map: &mut M) -> Result<(), M::Error> {
        match self {
            Self::Exact(distance) => map.serialize_entry("distance", &distance),
            Self::Estimate(estimate) => map.serialize_entry("estimate", &estimate),
            Self::Bounded { lower, upper, verdict } => {
                map.serialize_entry("lower", &lower)?;
                map.serialize_entry("upper", &upper.is_finite().then_some(upper))?;
                map.serialize_entry("verdict", &verdict)
            }
        }
    }
}

impl Serialize for Hit {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("id", &self.id)?;
        self.distance.write_entries(&mut map)?;
        if let Some(fields) = self.all_fields() {
            map.serialize_entry("fields", &fields)?;
        }
        map.end()
    }
}
