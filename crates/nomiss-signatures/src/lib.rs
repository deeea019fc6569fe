//! What items and distances are, and the signatures that bound a distance without the item.
//!
//! A [`Scheme`] encodes items and scans the result. For every row that it cannot prove to be past
//! a query's limit, it reports [`Bounds`] that hold for the distance as [`DistanceComputer`]
//! computes it. Nothing here does I/O.
//!
//! It has three layers, and each imports only those before it: `items/`, `scheme/` and `schemes/`.
//!
//! This crate is internal. Only what the crate `nomiss` exports from it is stable.

mod items;
mod scheme;
mod schemes;
pub mod theory;

pub use items::alphabet::Alphabet;
pub use items::batch::{Blobs, Items, Values};
pub use items::distance::{DistanceComputer, radius_for_similarity};
pub use items::error::{Fault, InputError};
pub use items::kinds::{BitOrder, Dtype, Kind, Metric};
pub use items::schema::{MAX_BITS, MAX_BLOB_BYTES, MAX_DIMENSIONS, Schema};
pub use scheme::layout::SignatureLayout;
pub use scheme::lookups::{BackgroundBuild, LookupCache, LookupRequest, Pace};
pub use scheme::options::{Basis, Settings, SideInfo};
pub use scheme::scan::{Bounds, Limits, Lookup, Offer, Scan, Signatures, Span, TILE_STEP, Tiling};
pub use scheme::screen::{GpuRule, GpuTerms, Primitive, Screen, Survivor};
pub use scheme::shortcut::Shortcut;
pub use scheme::{Formula, Midpoints, Precision, Properties, Reconstructor, Scheme};
pub use schemes::Signature;
pub use schemes::config::TrainingConfig;
pub use schemes::shared::vector::fit::spread;

/// The earlier name of [`DistanceComputer`].
#[deprecated(note = "use `DistanceComputer`")]
pub type Ruler<'a> = DistanceComputer<'a>;

/// The earlier name of [`TrainingConfig`].
#[deprecated(note = "use `TrainingConfig`")]
pub type Recipe = TrainingConfig;
