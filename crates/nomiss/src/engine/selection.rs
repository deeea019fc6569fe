//! The rows that a search scans: those that are live and pass its filter.
//!
//! The scan gets them as a mask, so other rows never reach a shortlist or tighten a limit. Where
//! few rows are left, their signatures are gathered first, and the scan costs only their share.

use std::sync::Arc;

use fixedbitset::FixedBitSet;
use nomiss_signatures::Signatures;
use rayon::prelude::*;

use crate::segment::{Gathered, Place};
use crate::view::View;
use crate::{Error, Filter};

/// The most signatures that one search copies. Further segments are scanned under their masks.
const MAX_GATHERED_BYTES: usize = 256 << 20;

/// The rows of one segment.
#[derive(Clone)]
pub(crate) struct Selected<'a> {
    segment: u32,
    stored: Signatures<'a>,
    stored_key: u64,
    wanted: Option<Arc<FixedBitSet>>,
    pub(super) count: usize,
    /// A copy of the wanted rows' signatures, if they are few, with the row that each came from.
    gathered: Option<Arc<(Gathered, Vec<u32>)>>,
}

/// Selects the rows of each segment that are live and pass the filter.
pub(crate) fn select<'a>(view: &'a View, filter: &Filter) -> Result<Vec<Selected<'a>>, Error> {
    let select = |number: usize| {
        let segment = &view.segments[number];
        let wanted = segment.passing(filter, &view.about.conventions)?;
        let count = match &wanted {
            Some(wanted) if !filter.is_empty() => wanted.count_ones(..),
            _ => segment.live_count(),
        };
        Ok(Selected {
            segment: number as u32,
            stored: Signatures {
                lookups: Some(&segment.lookups),
                ..Signatures::new(segment.signatures.whole()?, segment.rows.len())
            },
            stored_key: segment.signatures.key(),
            wanted,
            count,
            gathered: None,
        })
    };
    match filter.is_empty() {
        true => (0..view.segments.len()).map(select).collect(),
        false => (0..view.segments.len()).into_par_iter().map(select).collect(),
    }
}

/// Gathers where that saves time, if gathering a row takes as long as scanning `cost` rows.
pub(super) fn gather(view: &View, selection: &mut [Selected], cost: f64) {
    let mut room = MAX_GATHERED_BYTES;
    let pays = |selected: &&mut Selected| {
        let left = room.checked_sub(view.scheme().encoded_bytes(selected.count));
        let is_few = selected.count as f64 * (1.0 + cost.max(0.5)) <= selected.stored.rows as f64;
        left.filter(|_| selected.count > 0 && is_few).map(|left| room = left).is_some()
    };
    let chosen: Vec<_> = selection.iter_mut().filter(pays).collect();
    chosen.into_par_iter().for_each(|selected| {
        let signatures = selected.signatures();
        let rows = signatures.wanted_rows().into_iter().map(|row| row as u32).collect();
        selected.gathered =
            Some(Arc::new((Gathered::new(view.scheme(), &[signatures], selected.count), rows)));
    });
}

impl Selected<'_> {
    /// Tells the scheme to keep nothing that only adds speed.
    pub(super) fn save_memory(&mut self) {
        self.stored.saves_memory = true;
    }

    /// What to scan.
    pub(crate) fn signatures(&self) -> Signatures<'_> {
        match self.gathered.as_deref() {
            Some((gathered, _)) => Signatures::new(gathered.bytes(), self.count),
            None => Signatures { wanted: self.wanted.as_deref(), ..self.stored },
        }
    }

    /// Names the signatures, unless they last for this search only.
    #[cfg_attr(not(feature = "gpu"), expect(dead_code, reason = "only a GPU keeps them"))]
    pub(super) fn key(&self) -> Option<u64> {
        self.gathered.is_none().then_some(self.stored_key)
    }

    /// Where a row of [`Self::signatures`] is stored, if it is wanted.
    #[inline]
    pub(super) fn place(&self, row: usize) -> Option<Place> {
        let row = match self.gathered.as_deref() {
            Some((_, rows)) => rows[row],
            None if self.wanted.as_ref().is_some_and(|wanted| !wanted.contains(row)) => {
                return None;
            }
            None => row as u32,
        };
        Some(Place { segment: self.segment, row })
    }
}
