//! Batch similarity search that never misses a match.
//!
//! An [`Index`] keeps a small signature of each item. A search scans the signatures, proves most
//! items too far, and verifies the rest against the originals. Its hits are those of brute force.
//!
//! ```
//! use nomiss::{Distance, Index, Items, Metric, Search};
//!
//! let items = Items::new(vec![3.0_f32, 4.0, 6.0, 8.0, 0.0, 1.0], 2)?;
//! let index = Index::build(&items, Metric::L2)?;
//!
//! let queries = Items::new(vec![0.0_f32, 0.0], 2)?;
//! let answer = index.search(&queries, &Search::within(5.0))?;
//!
//! let hits: Vec<_> = answer.results[0].iter().map(|hit| (hit.id.to_string(), hit.distance)).collect();
//! assert_eq!(hits, [("2".into(), Distance::Exact(1.0)), ("0".into(), Distance::Exact(5.0))]);
//! # Ok::<(), nomiss::Error>(())
//! ```
//!
//! [`Builder`] streams items into an index on disk, and [`Index::open`] opens one. Searches and
//! builds run on the current [`rayon`] thread pool. An index takes writes while it answers:
//!
//! ```
//! use nomiss::{Filter, Index, Items, Label, Metric, Search};
//!
//! let index = Index::build(&Items::new(vec![1.0_f32, 2.0], 1)?, Metric::L2)?;
//! index.add_labelled(&Items::new(vec![9.0_f32], 1)?, &[Label::new("nine").with("year", 2020)])?;
//! index.delete(&["0"])?;
//!
//! let search = Search::nearest(1).filtered(Filter::parse(["year>=2020"])?);
//! let answer = index.search(&Items::new(vec![0.0_f32], 1)?, &search)?;
//! assert_eq!(answer.results[0][0].id, "nine".into());
//! # Ok::<(), nomiss::Error>(())
//! ```

#![warn(clippy::missing_errors_doc)]

mod answer;
mod backend;
mod build;
mod cluster;
mod conventions;
mod engine;
mod error;
mod filter;
mod id;
mod index;
mod info;
mod jobs;
mod label;
mod plan;
mod search;
mod segment;
#[cfg(feature = "test-hooks")]
mod test_hooks;
mod view;
mod write;

pub use answer::{Answer, Distance, GpuStats, Hit, Stats, Verdict};
pub use backend::{Adapter, Backend, GpuOptions};
pub use build::{BuildOptions, Builder};
pub use cluster::{Clustering, Clusters};
pub use conventions::{BitsFrom, Conventions};
pub use error::Error;
pub use filter::{Filter, MAX_FILTER_DEPTH, Test};
pub use id::{Id, MAX_ID_BYTES};
pub use index::{CopyOptions, Index, Item};
pub use info::Info;
pub use jobs::{Dedup, Duplicate, Graph, Groups, Keep, Miss, Pair, Pairs, Recall};
pub use label::{Field, Fields, Label, Lists, MAX_FIELDS_BYTES};
pub use nomiss_kernels::Kernels;
pub use nomiss_signatures::{
    Alphabet, Basis, BitOrder, Blobs, Dtype, Fault, InputError, Items, Kind, MAX_BITS,
    MAX_BLOB_BYTES, MAX_DIMENSIONS, Metric, Schema, SideInfo, Signature, Values, theory,
};
pub use nomiss_store::StoreError;
#[doc(hidden)]
pub use nomiss_store::{create_folders, remove_unfinished_indexes};
pub use plan::{Plan, PlanRow};
pub use search::{Cancel, Mode, Search};
#[cfg(feature = "test-hooks")]
pub use write::Tuning;
pub use write::{Added, Deleted};
