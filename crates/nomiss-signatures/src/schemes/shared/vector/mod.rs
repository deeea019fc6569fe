//! What the signatures of vectors share: a transform, the queries' reconstructions, and the bounds
//! between them.

pub(crate) mod basis;
pub(crate) mod bounds;
pub(crate) mod coarse;
pub(crate) mod energy;
pub(crate) mod fit;
mod hadamard;
pub(crate) mod projected;
pub(crate) mod query;
pub(crate) mod stages;
pub(crate) mod transform;
