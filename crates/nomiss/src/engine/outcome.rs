//! What a scan finds, before any id is read.

use crate::answer::Work;
use crate::segment::Place;
use crate::{Distance, GpuStats};

/// A hit whose id has not been read yet.
#[derive(Clone, Copy)]
pub(crate) struct Neighbour {
    pub(crate) place: Place,
    pub(crate) distance: Distance,
}

impl Neighbour {
    pub(crate) fn value(&self) -> f64 {
        self.distance.value()
    }
}

/// The hits of one query, and the work spent on them.
#[derive(Clone, Default)]
pub(super) struct FoundHits {
    pub(super) hits: Vec<Neighbour>,
    pub(super) work: Work,
}

/// The hits of each query.
pub(super) type Found = Vec<FoundHits>;

/// The hits of a batch, and the GPU's part in finding them.
pub(super) struct ScanOutcome {
    pub(super) found: Found,
    pub(super) gpu: Option<GpuStats>,
}

impl ScanOutcome {
    pub(super) fn empty(queries: usize) -> Self {
        Self { found: vec![FoundHits::default(); queries], gpu: None }
    }

    /// Appends the hits of another scan, which was for the queries `numbers`, and adds its work.
    pub(super) fn put(&mut self, numbers: &[usize], other: Self) {
        for (&number, FoundHits { hits, work }) in numbers.iter().zip(other.found) {
            let own = &mut self.found[number];
            own.hits.extend(hits);
            own.work.candidates += work.candidates;
            own.work.verified += work.verified;
            own.work.walked |= work.walked;
        }
        match (&mut self.gpu, other.gpu) {
            (Some(gpu), Some(more)) => gpu.add(&more),
            (own, more) => *own = own.take().or(more),
        }
    }

    pub(super) fn hit_count(&self) -> usize {
        self.found.iter().map(|query| query.hits.len()).sum()
    }
}
