//! The rows that pass a filter, and the memory of that for the last few filters.

use std::collections::VecDeque;
use std::sync::atomic::AtomicU64;
use std::sync::{Arc, OnceLock};

use fixedbitset::FixedBitSet;
use itertools::Itertools;
use parking_lot::Mutex;
use rayon::prelude::*;

use super::condition::{Condition, Filter, Test};
use crate::segment::{GatheredRows, Segment};
use crate::{Conventions, StoreError};

/// How many filters a view remembers.
const RECENT: usize = 8;

/// The live rows of one segment that pass a filter.
pub(crate) struct Passing {
    /// None if all rows do.
    pub(crate) rows: Option<Arc<FixedBitSet>>,
    pub(crate) count: usize,
    /// Their signatures alone, once searches with this filter have paid for gathering them.
    pub(crate) gathered: OnceLock<Arc<GatheredRows>>,
    /// How many rows could have been gathered in the time that this would have saved so far.
    pub(crate) forgone: AtomicU64,
}

/// What passes a filter in each segment.
type BySegment = Arc<[Arc<Passing>]>;

/// The filters of a view's latest searches, the newest first. A clone is empty, since a view is
/// cloned in order to be changed.
#[derive(Default)]
pub(crate) struct RecentFilters(Mutex<VecDeque<(Filter, BySegment)>>);

impl Clone for RecentFilters {
    fn clone(&self) -> Self {
        Self::default()
    }
}

impl RecentFilters {
    /// The live rows of each segment that pass, from memory if the filter is among the last few.
    pub(crate) fn passing(
        &self,
        filter: &Filter,
        segments: &[Segment],
        conventions: &Conventions,
    ) -> Result<BySegment, StoreError> {
        let mut recent = self.0.lock();
        if let Some(place) = recent.iter().position(|(known, _)| known == filter) {
            recent.make_contiguous()[..=place].rotate_right(1);
            return Ok(recent[0].1.clone());
        }
        drop(recent);
        let found = passing(filter, segments, conventions)?;
        let (entry, mut recent) = ((filter.clone(), found.clone()), self.0.lock());
        recent.push_front(entry);
        recent.truncate(RECENT);
        Ok(found)
    }

    /// The size of the signatures that are kept for these filters.
    pub(crate) fn gathered_bytes(&self) -> usize {
        let recent = self.0.lock();
        let all = recent.iter().flat_map(|(_, segments)| segments.iter());
        all.filter_map(|it| it.gathered.get()).map(|it| it.signatures.bytes().len()).sum()
    }
}

fn passing(
    filter: &Filter,
    segments: &[Segment],
    conventions: &Conventions,
) -> Result<BySegment, StoreError> {
    let of_segment = |segment: &Segment| {
        let mut rows = segment.live_mask();
        Sieve { segment, all: segments, conventions }.retain(filter, &mut rows)?;
        let count = rows.count_ones(..);
        let rows = (count < rows.len()).then(|| rows.into());
        Ok(Arc::new(Passing { rows, count, gathered: OnceLock::new(), forgone: 0.into() }))
    };
    segments.par_iter().map(of_segment).collect::<Result<Vec<_>, _>>().map(Into::into)
}

/// Whether a live item has this field.
pub(super) fn is_stored(name: &str, segments: &[Segment]) -> Result<bool, StoreError> {
    segments.iter().map(|it| it.has_field(name)).process_results(|mut it| it.contains(&true))
}

/// Applies filters to one segment.
struct Sieve<'a> {
    segment: &'a Segment,
    all: &'a [Segment],
    conventions: &'a Conventions,
}

impl Sieve<'_> {
    /// Takes the rows that fail `filter` out of `rows`.
    fn retain(&self, filter: &Filter, rows: &mut FixedBitSet) -> Result<(), StoreError> {
        for condition in &filter.0 {
            match condition {
                Condition::Field(name, test) => self.retain_by_field(name, test, rows)?,
                Condition::Id(test) => apply(test, &self.segment.rows.marked_by_id(test)?, rows),
                Condition::Not(inner) => rows.difference_with(&self.among(rows, inner)?),
                Condition::Any(options) => {
                    let mut passed = FixedBitSet::with_capacity(rows.len());
                    for option in options {
                        passed.union_with(&self.among(rows, option)?);
                    }
                    *rows = passed;
                }
                Condition::Reserved { name, as_field, .. } if is_stored(name, self.all)? => {
                    as_field.iter().try_for_each(|test| self.retain_by_field(name, test, rows))?;
                }
                Condition::Reserved { otherwise, .. } => self.retain(otherwise, rows)?,
            }
        }
        Ok(())
    }

    fn among(&self, rows: &FixedBitSet, filter: &Filter) -> Result<FixedBitSet, StoreError> {
        let mut rows = rows.clone();
        self.retain(filter, &mut rows).map(|()| rows)
    }

    fn retain_by_field(
        &self,
        name: &str,
        test: &Test,
        rows: &mut FixedBitSet,
    ) -> Result<(), StoreError> {
        let is_untyped = self.conventions.untyped_fields.contains(name);
        apply(test, &self.segment.rows.marked_by_field(name, test, is_untyped)?, rows);
        Ok(())
    }
}

fn apply(test: &Test, marked: &FixedBitSet, rows: &mut FixedBitSet) {
    if test.is_negation() { rows.difference_with(marked) } else { rows.intersect_with(marked) }
}
