//! What the signatures of vectors share: a frame, the queries' stand-ins, and the bounds between them.

pub(crate) mod bounds;
pub(crate) mod coarse;
pub(crate) mod energy;
pub(crate) mod fit;
pub(crate) mod frame;
mod hadamard;
pub(crate) mod placed;
pub(crate) mod query;
pub(crate) mod stages;
