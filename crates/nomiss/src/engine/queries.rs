//! What a scan compares the rows with: the caller's queries, or rows of the index itself.

use std::ops::Range;

use nomiss_signatures::{Items, Scan};

use super::SearchJob;
use crate::segment::Place;

pub(super) enum Queries<'a> {
    /// The caller's queries, which conform to the schema.
    Given(Items<'a>),
    /// Rows of one segment's selection, in order. Each finds only the rows after itself. Without
    /// their originals, their signatures stand in.
    Own { segment: usize, rows: &'a [usize], originals: Option<Items<'a>> },
}

impl Queries<'_> {
    pub(super) fn len(&self) -> usize {
        match self {
            Self::Given(items) => items.len(),
            Self::Own { rows, .. } => rows.len(),
        }
    }

    pub(super) fn items(&self) -> Option<&Items<'_>> {
        match self {
            Self::Given(items) => Some(items),
            Self::Own { originals, .. } => originals.as_ref(),
        }
    }

    pub(super) fn slice(&self, range: Range<usize>) -> Queries<'_> {
        match self {
            Self::Given(items) => Queries::Given(items.slice(range)),
            Self::Own { segment, rows, originals } => Queries::Own {
                segment: *segment,
                rows: &rows[range.clone()],
                originals: originals.as_ref().map(|items| items.slice(range)),
            },
        }
    }

    pub(super) fn prepare<'b>(&self, job: &'b SearchJob) -> Box<dyn Scan + 'b> {
        let (scheme, kernels) = (job.view.scheme(), job.search.kernels);
        match self {
            Self::Given(items) | Self::Own { originals: Some(items), .. } => {
                scheme.prepare(items, kernels)
            }
            Self::Own { segment, rows, .. } => {
                scheme.prepare_stored(job.selection[*segment].signatures(), rows, kernels)
            }
        }
    }

    /// The place in the selection before which no query can have a hit.
    pub(super) fn start(&self) -> Place {
        match self {
            Self::Given(_) => Place { segment: 0, row: 0 },
            Self::Own { segment, rows, .. } => {
                Place { segment: *segment as u32, row: rows[0] as u32 }
            }
        }
    }

    /// Where a query is stored, if it is one of the rows.
    #[inline]
    pub(super) fn place(&self, job: &SearchJob, query: usize) -> Option<Place> {
        match self {
            Self::Given(_) => None,
            Self::Own { segment, rows, .. } => job.selection[*segment].place(rows[query]),
        }
    }
}
