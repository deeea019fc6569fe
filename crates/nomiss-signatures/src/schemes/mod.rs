//! The third layer: the signatures, one folder each, and the registry that names them.

mod head;
mod packed;
pub(crate) mod registry;
mod shape_gain;
pub(crate) mod shared;
mod sketch;
mod spectral;
mod trellis;
mod type_hash;
