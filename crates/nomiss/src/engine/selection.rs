//! The rows that a search scans: those that are live and pass its filter.
//!
//! The scan gets them as a mask, so other rows never reach a shortlist or tighten a limit. Where
//! few rows are left, their signatures are gathered first, and the scan costs only their share. They
//! are also gathered once searches with the same filter have lost as much time as that takes.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use fixedbitset::FixedBitSet;
use nomiss_signatures::{LookupCache, Shortcut, Signatures};
use rayon::prelude::*;

use crate::filter::Passing;
use crate::segment::{Gathered, GatheredRows, Place};
use crate::view::View;
use crate::{Error, Filter};

/// The most signatures that one search copies, and that a view keeps for its recent filters.
/// Further segments are scanned under their masks.
const MAX_GATHERED_BYTES: usize = 256 << 20;
/// Gathering never counts as cheaper than scanning this share of a row.
const MIN_COST: f64 = 0.5;
/// A copy has no tables, so it beats those only if it has about this many times fewer rows.
const COST_BESIDE_TABLES: f64 = 32.0;

/// The rows of one segment.
#[derive(Clone)]
pub(crate) struct Selected<'a> {
    segment: u32,
    pub(super) stored: Signatures<'a>,
    stored_key: u64,
    /// What is scanned in the place of the stored signatures, if anything is.
    gathered: Option<Arc<GatheredRows>>,
    /// The wanted rows of what is scanned, unless all are.
    wanted: Option<Arc<FixedBitSet>>,
    pub(super) count: usize,
    /// What the view remembers of the filter, while the rows are exactly those that pass it.
    remembered: Option<Arc<Passing>>,
}

/// Selects the rows of each segment that are live and pass the filter.
pub(crate) fn select<'a>(view: &'a View, filter: &Filter) -> Result<Vec<Selected<'a>>, Error> {
    let passing = || view.recent_filters.passing(filter, &view.segments, &view.about.conventions);
    let passing = (!filter.is_empty()).then(passing).transpose()?;
    let select = |number: usize| {
        let (segment, passing) = (&view.segments[number], passing.as_ref().map(|it| &it[number]));
        Ok(Selected {
            segment: number as u32,
            stored: Signatures {
                lookups: Some(&segment.lookups),
                ..Signatures::new(segment.signatures.whole()?, segment.rows.len())
            },
            stored_key: segment.signatures.key(),
            gathered: None,
            wanted: passing.map_or_else(|| segment.live(), |it| it.rows.clone()),
            count: passing.map_or(segment.live_count(), |it| it.count),
            remembered: passing.cloned(),
        })
    };
    (0..view.segments.len()).map(select).collect()
}

/// Where the selected items are, in order of insertion.
pub(crate) fn places(selection: &[Selected]) -> Vec<Place> {
    let of_segment = |selected: &Selected| {
        let rows = selected.signatures().wanted_rows();
        Vec::from_iter(rows.into_iter().filter_map(|row| selected.place(row)))
    };
    selection.iter().flat_map(of_segment).collect()
}

/// Gathers where that saves time, if gathering a row takes as long as scanning `cost` rows.
/// `may_walk` tells whether tables could serve the search.
pub(super) fn gather(view: &View, selection: &mut [Selected], cost: f64, may_walk: bool) {
    let (mut room, mut room_to_keep) = (MAX_GATHERED_BYTES, None);
    let mut chosen = Vec::new();
    for selected in selection.iter_mut().filter(|selected| selected.count > 0) {
        let (count, rows) = (selected.count as f64, selected.signatures().rows as f64);
        let pays_at = |cost: f64| count * (1.0 + cost.max(MIN_COST)) <= rows;
        let has_tables = may_walk && selected.stored.lookups.is_some_and(LookupCache::was_walked);
        if !pays_at(if has_tables { COST_BESIDE_TABLES } else { MIN_COST }) {
            continue;
        }
        let remembered = selected.remembered.take().filter(|_| !selected.stored.saves_memory);
        if let Some(kept) = remembered.as_ref().and_then(|it| it.gathered.get()) {
            Shortcut::KeptSelection.log();
            (selected.gathered, selected.wanted) = (Some(kept.clone()), None);
            continue;
        }
        let bytes = view.scheme().encoded_bytes(selected.count);
        let fits = |room: &mut usize| room.checked_sub(bytes).map(|left| *room = left).is_some();
        let saving = ((rows - count) / cost.max(MIN_COST)) as u64;
        let keeper = remembered.filter(|it| {
            let kept = || MAX_GATHERED_BYTES.saturating_sub(view.recent_filters.gathered_bytes());
            // A filter that has come only once may never come again.
            let forgone = it.forgone.fetch_add(saving.max(1), Relaxed);
            forgone >= count as u64 && fits(room_to_keep.get_or_insert_with(kept))
        });
        if keeper.is_some() || (pays_at(cost) && fits(&mut room)) {
            chosen.push((selected, keeper));
        }
    }
    chosen.into_par_iter().for_each(|(selected, keeper)| {
        let gathered = Arc::new(selected.copy_rows(view));
        keeper.map(|it| it.gathered.set(gathered.clone()));
        (selected.gathered, selected.wanted) = (Some(gathered), None);
    });
}

/// Gathers each segment that has a mask, as far as there is room.
pub(super) fn gather_masked(view: &View, selection: &mut [Selected]) {
    let mut room = MAX_GATHERED_BYTES;
    for selected in selection.iter_mut().filter(|it| it.count > 0 && it.wanted.is_some()) {
        if let Some(left) = room.checked_sub(view.scheme().encoded_bytes(selected.count)) {
            (room, selected.gathered) = (left, Some(selected.copy_rows(view).into()));
            (selected.wanted, selected.remembered) = (None, None);
        }
    }
}

impl Selected<'_> {
    /// Tells the scheme to keep nothing that only adds speed.
    pub(super) fn save_memory(&mut self) {
        self.stored.saves_memory = true;
    }

    /// What to scan.
    pub(crate) fn signatures(&self) -> Signatures<'_> {
        let all = self.gathered.as_deref().map_or(self.stored, |it| Signatures {
            lookups: Some(&it.lookups),
            saves_memory: self.stored.saves_memory,
            ..Signatures::new(it.signatures.bytes(), it.rows.len())
        });
        Signatures { wanted: self.wanted.as_deref(), ..all }
    }

    fn copy_rows(&self, view: &View) -> GatheredRows {
        let from = self.signatures();
        GatheredRows {
            rows: from.wanted_rows().into_iter().map(|row| self.stored_row(row)).collect(),
            signatures: Gathered::new(view.scheme(), &[from], self.count),
            lookups: LookupCache::default(),
        }
    }

    /// Names the signatures, unless they are a copy.
    #[cfg_attr(not(feature = "gpu"), expect(dead_code, reason = "only a GPU keeps them"))]
    pub(super) fn key(&self) -> Option<u64> {
        self.gathered.is_none().then_some(self.stored_key)
    }

    #[inline]
    fn stored_row(&self, row: usize) -> u32 {
        self.gathered.as_deref().map_or(row as u32, |it| it.rows[row])
    }

    /// Where a row of [`Self::signatures`] is stored, if it is wanted.
    #[inline]
    pub(super) fn place(&self, row: usize) -> Option<Place> {
        let is_wanted = self.wanted.as_ref().is_none_or(|wanted| wanted.contains(row));
        is_wanted.then(|| Place { segment: self.segment, row: self.stored_row(row) })
    }

    /// How many rows of [`Self::signatures`] are stored before `stored_row`.
    pub(super) fn rows_before(&self, stored_row: u32) -> usize {
        let among = |it: &GatheredRows| it.rows.partition_point(|&row| row < stored_row);
        self.gathered.as_deref().map_or(stored_row as usize, among)
    }

    /// Stops wanting a stored row, if it was wanted.
    pub(super) fn exclude(&mut self, stored_row: u32) {
        let (row, rows) = (self.rows_before(stored_row), self.signatures().rows);
        if row < rows && self.place(row).is_some_and(|place| place.row == stored_row) {
            let all = || {
                let mut all = FixedBitSet::with_capacity(rows);
                all.insert_range(..);
                all.into()
            };
            Arc::make_mut(self.wanted.get_or_insert_with(all)).remove(row);
            (self.count, self.remembered) = (self.count - 1, None);
        }
    }
}
