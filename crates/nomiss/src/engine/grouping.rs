//! The nearest item of each of the k nearest groups.
//!
//! Among all items in order of distance, the answer is the first of each group, up to k of those. So
//! a search for more neighbours gives a start of the answer, and all of it if it meets k groups or
//! runs out of items. Where a few groups crowd out the rest, the search is repeated without their
//! rows. What it then finds ranks after all that came before.

use std::collections::{HashMap, HashSet};

use itertools::Itertools;
use nomiss_signatures::Shortcut;
use rayon::prelude::*;

use super::selection::{Selected, places};
use super::{Neighbour, Queries, ScanOutcome, SearchJob};
use crate::segment::{FieldKey, Place};
use crate::{Error, Index};

/// The first search takes this many neighbours for each group, and [`SPARE_NEIGHBOURS`] more.
const NEIGHBOURS_PER_GROUP: usize = 4;
const SPARE_NEIGHBOURS: usize = 16;
/// Each later one takes this many times more.
const GROWTH: usize = 8;
/// Groups are masked rather than more than one row in this many is returned.
const MAX_SHARE: usize = 64;
/// The most neighbours that one of these searches holds.
const MAX_HELD: usize = 1 << 20;

#[derive(PartialEq, Eq, Hash)]
enum Group {
    /// The items whose field is this value, or this list.
    Shared(Vec<FieldKey>),
    /// An item without the field.
    Alone(Place),
}

impl<'a> SearchJob<'a> {
    pub(super) fn find_groups(
        &mut self,
        index: &Index,
        queries: &Queries,
        field: &str,
    ) -> Result<ScanOutcome, Error> {
        let Some(k) = self.k else {
            let outcome = self.find(index, queries, true)?;
            return self.first_of_each_group(outcome);
        };
        let mut search = GroupSearch {
            job: self,
            index,
            queries,
            k,
            field,
            outcome: ScanOutcome::empty(queries.len()),
        };
        let first = NEIGHBOURS_PER_GROUP * k + SPARE_NEIGHBOURS;
        let (mut open, mut neighbours) = (Vec::from_iter(0..queries.len()), first);
        while !open.is_empty() && neighbours <= (GROWTH * first).max(self.rows() / MAX_SHARE) {
            open.iter().for_each(|&query| search.outcome.found[query].hits.clear());
            open = search.extend(&open, self.selection.clone(), neighbours)?;
            neighbours *= GROWTH;
        }
        if !open.is_empty() {
            search.finish_under_masks(open, first)?;
        }
        Ok(search.outcome)
    }

    /// Cuts each query's hits to the first of each group, if the search has groups.
    pub(super) fn first_of_each_group(
        &self,
        mut outcome: ScanOutcome,
    ) -> Result<ScanOutcome, Error> {
        if let Some(field) = &self.search.group_by {
            outcome.found.par_iter_mut().try_for_each(|it| self.thin_out(&mut it.hits, field))?;
        }
        Ok(outcome)
    }

    fn thin_out(&self, hits: &mut Vec<Neighbour>, field: &str) -> Result<(), Error> {
        let mut seen = HashSet::new();
        for hit in std::mem::take(hits) {
            if Some(hits.len()) == self.search.k {
                break;
            }
            hits.extend(seen.insert(self.group(hit.place, field)?).then_some(hit));
        }
        Ok(())
    }

    fn group(&self, place: Place, field: &str) -> Result<Group, Error> {
        let keys = self.view.field_keys(place, field)?;
        Ok(if keys.is_empty() { Group::Alone(place) } else { Group::Shared(keys) })
    }
}

/// A grouped search under way.
struct GroupSearch<'a, 'b> {
    job: &'b SearchJob<'a>,
    index: &'b Index,
    queries: &'b Queries<'b>,
    k: usize,
    field: &'b str,
    outcome: ScanOutcome,
}

impl<'a> GroupSearch<'a, '_> {
    /// Adds the groups among the nearest `neighbours` of some queries. Returns those of the queries
    /// that may have more.
    fn extend(
        &mut self,
        numbers: &[usize],
        selection: Vec<Selected<'a>>,
        neighbours: usize,
    ) -> Result<Vec<usize>, Error> {
        let (mut job, mut open) = (self.job.among(selection, Some(neighbours)), Vec::new());
        job.most_held = None;
        for numbers in numbers.chunks(MAX_HELD.div_ceil(neighbours)) {
            let more = job.find(self.index, &self.queries.select(numbers), true)?;
            let is_cut = Vec::from_iter(more.found.iter().map(|it| it.hits.len() == neighbours));
            self.outcome.put(numbers, job.first_of_each_group(more)?);
            for (&query, is_cut) in numbers.iter().zip(is_cut) {
                let hits = &mut self.outcome.found[query].hits;
                hits.truncate(self.k);
                open.extend((is_cut && hits.len() < self.k).then_some(query));
            }
            if let Some(most) = self.job.most_held.filter(|&it| self.outcome.hit_count() > it) {
                return Err(Error::TooManyHits(most));
            }
        }
        Ok(open)
    }

    /// Each round finds at least one more group. Queries that have the same groups share its scan.
    fn finish_under_masks(&mut self, mut open: Vec<usize>, neighbours: usize) -> Result<(), Error> {
        Shortcut::MaskedGroups.log();
        let (job, mut members) = (self.job, HashMap::<_, Vec<_>>::new());
        for place in places(&job.selection) {
            job.check_cancelled()?;
            if let group @ Group::Shared(_) = job.group(place, self.field)? {
                members.entry(group).or_default().push(place);
            }
        }
        while !open.is_empty() {
            // A group goes by its first member.
            let mut sharing = HashMap::<_, Vec<_>>::new();
            for query in std::mem::take(&mut open) {
                let first = |hit: &Neighbour| {
                    let group = job.group(hit.place, self.field)?;
                    Ok::<_, Error>(members.get(&group).map_or(hit.place, |all| all[0]))
                };
                let mut groups: Vec<_> =
                    self.outcome.found[query].hits.iter().map(first).try_collect()?;
                groups.sort_unstable();
                sharing.entry(groups).or_default().push(query);
            }
            for (groups, numbers) in sharing {
                let mut selection = job.selection.clone();
                for first in groups {
                    let all = members.get(&job.group(first, self.field)?);
                    for place in all.map_or(&[first][..], Vec::as_slice) {
                        selection[place.segment as usize].exclude(place.row);
                    }
                }
                open.extend(self.extend(&numbers, selection, neighbours)?);
            }
        }
        Ok(())
    }
}
