//! What items and distances are, and the signatures that bound a distance without the item.
//!
//! A [`Scheme`] encodes items and scans the result. For every row that it cannot prove to be past
//! a query's limit, it reports [`Bounds`] that hold for the distance as [`DistanceComputer`]
//! computes it. Nothing here does I/O.
//!
//! This crate is internal. Only what the crate `nomiss` exports from it is stable.

mod alphabet;
mod decoded;
mod dense;
mod distance;
mod error;
mod head;
mod items;
mod kinds;
mod lookups;
mod packed;
mod planar;
mod power;
mod scan;
mod schema;
mod scheme;
mod screen;
mod shape_gain;
mod sketch;
mod spectral;
pub mod theory;
mod training;
mod trellis;
mod type_hash;
mod vector;

pub use alphabet::Alphabet;
pub use distance::{DistanceComputer, radius_for_similarity};
pub use error::{Fault, InputError};
pub use items::{Blobs, Items, Values};
pub use kinds::{BitOrder, Dtype, Kind, Metric};
pub use lookups::Lookups;
pub use scan::{Bounds, Limits, Offer, Scan, Signatures, TILE_STEP};
pub use schema::{MAX_BITS, MAX_BLOB_BYTES, MAX_DIMENSIONS, Schema};
pub use scheme::{Midpoints, Scheme};
pub use screen::{Primitive, Screen, Survivor};
pub use spectral::Basis;
pub use training::{Settings, SideInfo, Signature, TrainingConfig};
#[doc(hidden)]
pub use vector::fit::spread;

/// The earlier name of [`DistanceComputer`].
#[deprecated(note = "use `DistanceComputer`")]
pub type Ruler<'a> = DistanceComputer<'a>;

/// The earlier name of [`TrainingConfig`].
#[deprecated(note = "use `TrainingConfig`")]
pub type Recipe = TrainingConfig;
