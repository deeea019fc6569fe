//! What the workspace's tests and benchmarks need to reach. Only the feature `test-hooks` has it.

#![allow(clippy::missing_errors_doc, reason = "they fail as what they wrap does")]

use std::sync::Arc;

use nomiss_signatures::Signatures;
use nomiss_store::Folder;

#[cfg(feature = "gpu")]
use crate::engine::gpu::GpuChoice;
use crate::segment::Segment;
use crate::{BuildOptions, Builder, Error, Index, Schema, Tuning};

impl Builder {
    /// Starts an index in a folder that a test can make fail.
    pub fn in_folder(
        folder: Arc<dyn Folder>,
        schema: Schema,
        options: BuildOptions,
    ) -> Result<Self, Error> {
        Self::create_in(folder, schema, options)
    }
}

impl Index {
    /// Opens an index in a folder that a test can make fail, with upkeep at the test's pace.
    pub fn open_in(folder: Arc<dyn Folder>, tuning: Tuning) -> Result<Self, Error> {
        Self::open_folder(folder, tuning)
    }

    /// The share of rows that theory expects a random query not to rule out, for the small
    /// signatures. Such a query has uniform symbols, or is Gaussian with variance 1.
    pub fn share_by_formula(&self, radius: f64) -> Option<f64> {
        let view = self.live.view();
        let maybes = |segment: &Segment| {
            let signatures = Signatures::new(segment.signatures.whole().ok()?, segment.rows.len());
            Some(view.scheme().formula()?.expected_maybes(signatures, radius))
        };
        let rows: usize = view.segments.iter().map(|segment| segment.rows.len()).sum();
        Some(view.segments.iter().map(maybes).sum::<Option<f64>>()? / rows as f64)
    }
}

#[cfg(feature = "gpu")]
impl crate::Backend {
    /// Runs every batch on a device that a test has opened, such as one with tiny limits.
    pub fn on_device(gpu: nomiss_gpu::Gpu) -> Self {
        Self { gpu: Some(GpuChoice::always(gpu)) }
    }

    /// Like `auto`, but it can time small batches on a software adapter.
    pub fn auto_among(options: nomiss_gpu::Options, least_work: f64) -> Self {
        Self { gpu: Some(GpuChoice::if_faster(options, least_work)) }
    }
}
