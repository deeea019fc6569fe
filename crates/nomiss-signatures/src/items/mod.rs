//! The first layer: items, their schema, and the true distance between two. It knows no signature.

pub(crate) mod alphabet;
pub(crate) mod batch;
pub(crate) mod distance;
pub(crate) mod error;
pub(crate) mod kinds;
pub(crate) mod power;
pub(crate) mod schema;
