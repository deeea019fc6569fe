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
//! [`Builder`] streams items into an index on disk, and [`Index::open`] opens one. Work runs on the
//! current [`rayon`] thread pool.

mod answer;
mod backend;
mod build;
mod engine;
mod error;
mod index;
mod search;

pub use answer::{Answer, Distance, GpuStats, Hit, Id, Stats, Verdict};
pub use backend::{Adapter, Backend, GpuOptions};
pub use build::{BuildOptions, Builder};
pub use error::Error;
pub use index::{Index, Info};
pub use nomiss_kernels::Kernels;
pub use nomiss_signatures::{
    Dtype, Fault, InputError, Items, Kind, MAX_BITS, MAX_DIMENSIONS, Metric, Schema, Signature,
    Values,
};
pub use nomiss_store::StoreError;
pub use search::{Mode, Search};
