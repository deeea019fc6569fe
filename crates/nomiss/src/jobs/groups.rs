//! The groups of items that near pairs connect.
//!
//! Each item is a query for the later ones. But the pairs within a *crowd*, the many hits of one
//! item, would cost its square and connect nothing new. So a crowd is taken out of the rows, and its
//! members are queries for all that are left. Every pair is then either compared, when the first of
//! its items is a query, or lies within one crowd.

use std::collections::{BTreeMap, HashSet};

use nomiss_signatures::Shortcut;

use super::pairs::{check_join, within_max_hits};
use crate::engine::sweep::Sweep;
use crate::engine::{Finds, Neighbour};
use crate::segment::Place;
use crate::view::{ByPlace, View};
use crate::{Error, Id, Index, Mode, Search, Stats};

/// The pairs of fewer items cost less than a scan of their own does.
const MIN_CROWD: usize = 128;
/// Bounds from two signatures differ a little by which is the query, and a crowd asks in another
/// order than the pairs do. So outside the mode `exact` only a crowd that must be followed is.
const MIN_INEXACT_CROWD: usize = 4096;

/// What [`Index::groups`] returns.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Groups {
    /// The groups, of two items or more each. They, and the items in each, are in insertion order.
    pub groups: Vec<Vec<Id>>,
    /// What it took. Each item counts as a query.
    pub stats: Stats,
    /// The [`Index::snapshot`] that was joined.
    pub snapshot: String,
}

impl Index {
    /// The sets of items that [`Self::pairs`] connect, directly or through others. In the mode
    /// `candidates` a *maybe* connects too, so each true group lies within one of these. `progress`
    /// is told how many items are done.
    ///
    /// # Errors
    ///
    /// As for [`Self::pairs`].
    pub fn groups(&self, search: &Search, mut progress: impl FnMut(u64)) -> Result<Groups, Error> {
        let view = self.live.view();
        check_join(&view, search)?;
        let sweep = Sweep::new("pairs", self, &view, search)?;
        let places = sweep.places();
        let (forest, is_taken) = (Forest::new(&view), ByPlace::new(&view, false));
        let mut join = Join { view: &view, search, sweep, forest, is_taken, done: 0 };
        join.run(&places, &mut progress)?;

        let mut groups = BTreeMap::<_, Vec<_>>::new();
        for &place in &places {
            if join.forest.parents[place].is_some() {
                groups.entry(join.forest.root(place)).or_default().push(view.id(place)?);
            }
        }
        let (stats, snapshot) = (join.sweep.stats(places.len()), view.version.to_string());
        Ok(Groups { groups: groups.into_values().collect(), stats, snapshot })
    }
}

struct Join<'a> {
    view: &'a View,
    search: &'a Search,
    sweep: Sweep<'a>,
    forest: Forest,
    /// Whether an item has been a query, or is in a crowd.
    is_taken: ByPlace<bool>,
    done: u64,
}

impl Join<'_> {
    fn min_crowd(&self) -> usize {
        if self.search.mode == Mode::Exact { MIN_CROWD } else { MIN_INEXACT_CROWD }
    }

    fn run(&mut self, places: &[Place], progress: &mut dyn FnMut(u64)) -> Result<(), Error> {
        let (mut next, mut excluded) = (0, 0);
        loop {
            let untaken = places[next..].iter().filter(|&&place| !self.is_taken[place]);
            let block = Vec::from_iter(untaken.copied().take(self.sweep.block()));
            if block.is_empty() {
                return Ok(());
            }
            let found = self.sweep.find(&block, Finds::Later)?;
            next = places.partition_point(|place| *place <= block[found.len() - 1]);
            block[..found.len()].iter().for_each(|&place| self.is_taken[place] = true);
            self.connect(&block, &found, progress)?;
            for hits in found {
                if hits.iter().filter(|hit| !self.is_taken[hit.place]).count() >= self.min_crowd() {
                    places[excluded..next].iter().for_each(|&place| self.sweep.exclude(place));
                    excluded = next;
                    self.follow_crowd(hits, progress)?;
                }
            }
        }
    }

    /// Connects a crowd with the rows that are left. Where it meets many of those, they join it.
    fn follow_crowd(
        &mut self,
        mut joining: Vec<Neighbour>,
        progress: &mut dyn FnMut(u64),
    ) -> Result<(), Error> {
        Shortcut::Crowd.log();
        let (view, mut waiting, mut originals) = (self.view, Vec::new(), HashSet::new());
        while !(joining.is_empty() && waiting.is_empty()) {
            joining.retain(|hit| !std::mem::replace(&mut self.is_taken[hit.place], true));
            joining.iter().for_each(|hit| self.sweep.exclude(hit.place));
            if self.sweep.is_empty() {
                self.done += (waiting.len() + joining.len()) as u64;
                break;
            }
            let has_grown = !joining.is_empty();
            for Neighbour { place, .. } in joining.drain(..) {
                // A copy would find what the first of its kind does.
                match self.search.mode != Mode::Exact
                    || originals.insert(view.original_bytes(place)?)
                {
                    true => waiting.push(place),
                    false => self.done += 1,
                }
            }
            if has_grown {
                self.sweep.gather(waiting.len());
            }
            let block = &waiting[waiting.len().saturating_sub(self.sweep.block())..];
            let block = Vec::from_iter(block.iter().rev().copied());
            let found = self.sweep.find(&block, Finds::Others)?;
            waiting.truncate(waiting.len() - found.len());
            self.connect(&block, &found, progress)?;
            joining
                .extend(found.into_iter().filter(|hits| hits.len() >= self.min_crowd()).flatten());
        }
        progress(self.done);
        Ok(())
    }

    fn connect(
        &mut self,
        queries: &[Place],
        found: &[Vec<Neighbour>],
        progress: &mut dyn FnMut(u64),
    ) -> Result<(), Error> {
        for (&place, hits) in queries.iter().zip(found) {
            hits.iter().for_each(|hit| self.forest.join(place, hit.place));
        }
        self.done += found.len() as u64;
        progress(self.done);
        within_max_hits(self.search.max_hits, self.forest.members)
    }
}

/// Union-find over the items that are in any pair. A root is the first item of its tree.
struct Forest {
    parents: ByPlace<Option<Place>>,
    members: usize,
}

impl Forest {
    fn new(view: &View) -> Self {
        Self { parents: ByPlace::new(view, None), members: 0 }
    }

    fn parent(&mut self, place: Place) -> Place {
        self.members += usize::from(self.parents[place].is_none());
        *self.parents[place].get_or_insert(place)
    }

    /// Halves the path on its way.
    fn root(&mut self, mut place: Place) -> Place {
        loop {
            let parent = self.parent(place);
            let grandparent = self.parent(parent);
            if grandparent == parent {
                return parent;
            }
            self.parents[place] = Some(grandparent);
            place = grandparent;
        }
    }

    fn join(&mut self, one: Place, other: Place) {
        let (one, other) = (self.root(one), self.root(other));
        self.parents[one.max(other)] = Some(one.min(other));
    }
}
