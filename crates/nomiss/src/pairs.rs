//! The near pairs within an index, and the groups that they connect.

use std::collections::{BTreeMap, HashMap};

use serde::ser::SerializeMap;
use serde::{Serialize, Serializer};

use crate::engine::Neighbour;
use crate::engine::join::{Near, join};
use crate::segment::Place;
use crate::view::View;
use crate::{Distance, Error, Id, Index, Search, Stats};

/// Two items that are near each other.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Pair {
    /// The one that was inserted first.
    pub a: Id,
    /// The item that was inserted later.
    pub b: Id,
    /// What is known of their distance.
    pub distance: Distance,
}

/// What [`Index::pairs`] returns.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Pairs {
    /// The pairs, in the insertion order of `a`, and then as that item's hits would be.
    pub pairs: Vec<Pair>,
    /// What it took. Each item counts as a query.
    pub stats: Stats,
    /// The [`Index::snapshot`] that was joined.
    pub snapshot: String,
}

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
    /// Every pair of items within the radius of `search`, once. Both must pass its filter. Outside
    /// the mode `exact` no original is read, so a signature-only copy gives the same answer.
    ///
    /// ```
    /// use nomiss::{Index, Items, Metric, Search};
    ///
    /// let index = Index::build(&Items::new(vec![0.0_f32, 9.0, 1.0], 1)?, Metric::L2)?;
    /// let found = index.pairs(&Search::within(1.0))?.pairs;
    /// assert_eq!((found.len(), &found[0].a, &found[0].b), (1, &"0".into(), &"2".into()));
    /// # Ok::<(), nomiss::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// As for [`Self::search`]. It needs a radius or a least similarity.
    pub fn pairs(&self, search: &Search) -> Result<Pairs, Error> {
        let (view, mut pairs) = (self.live.view(), Vec::new());
        let stats = self.stream_pairs_of(&view, search, |more, _| {
            pairs.extend(more);
            within_max_hits(search.max_hits, pairs.len())
        })?;
        Ok(Pairs { pairs, stats, snapshot: view.version.to_string() })
    }

    /// As [`Self::pairs`], in memory that does not grow with them. `take` gets the next pairs, which
    /// may be none, and how many items are done. Its first error ends the join.
    ///
    /// # Errors
    ///
    /// The first error of `take`, or one of [`Self::pairs`].
    pub fn stream_pairs<E: From<Error>>(
        &self,
        search: &Search,
        take: impl FnMut(Vec<Pair>, u64) -> Result<(), E>,
    ) -> Result<Stats, E> {
        self.stream_pairs_of(&self.live.view(), search, take)
    }

    fn stream_pairs_of<E: From<Error>>(
        &self,
        view: &View,
        search: &Search,
        mut take: impl FnMut(Vec<Pair>, u64) -> Result<(), E>,
    ) -> Result<Stats, E> {
        let mut done = 0;
        join(self, view, search, |block| {
            let mut pairs = Vec::new();
            for Near { place, later } in block {
                done += 1;
                for Neighbour { place: other, distance } in later {
                    let (a, b) = (view.id(place)?, view.id(other)?);
                    if matches!(distance, Distance::Exact(distance) if distance.is_infinite()) {
                        return Err(Error::option(format!(
                            "the distance of the items {a} and {b} is too large for an f64"
                        ))
                        .into());
                    }
                    pairs.push(Pair { a, b, distance });
                }
            }
            take(pairs, done)
        })
    }

    /// The sets of items that [`Self::pairs`] connect, directly or through others. In the mode
    /// `candidates` a *maybe* connects too, so each true group lies within one of these. `progress`
    /// is told how many items are done.
    ///
    /// # Errors
    ///
    /// As for [`Self::pairs`].
    pub fn groups(&self, search: &Search, mut progress: impl FnMut(u64)) -> Result<Groups, Error> {
        let (view, mut forest, mut done) = (self.live.view(), Forest::default(), 0);
        let stats = join(self, &view, search, |block| {
            for Near { place, later } in &block {
                later.iter().for_each(|other| forest.join(*place, other.place));
            }
            done += block.len() as u64;
            progress(done);
            within_max_hits(search.max_hits, forest.parents.len())
        })?;
        let ids = |group: Vec<Place>| group.into_iter().map(|place| view.id(place)).collect();
        let groups = forest.trees().map(ids).collect::<Result<_, _>>()?;
        Ok(Groups { groups, stats, snapshot: view.version.to_string() })
    }
}

pub(crate) fn within_max_hits(most: Option<usize>, count: usize) -> Result<(), Error> {
    most.filter(|&most| count > most).map_or(Ok(()), |most| Err(Error::TooManyHits(most)))
}

/// Union-find over the items that are in any pair. A root is the first item of its tree.
#[derive(Default)]
struct Forest {
    parents: HashMap<Place, Place>,
}

impl Forest {
    /// Halves the path on its way.
    fn root(&mut self, mut place: Place) -> Place {
        loop {
            let parent = *self.parents.entry(place).or_insert(place);
            let grandparent = self.parents[&parent];
            if grandparent == parent {
                return parent;
            }
            self.parents.insert(place, grandparent);
            place = grandparent;
        }
    }

    fn join(&mut self, one: Place, other: Place) {
        let (one, other) = (self.root(one), self.root(other));
        self.parents.insert(one.max(other), one.min(other));
    }

    fn trees(mut self) -> impl Iterator<Item = Vec<Place>> {
        let (mut places, mut trees) =
            (Vec::from_iter(self.parents.keys().copied()), BTreeMap::<_, Vec<_>>::new());
        places.sort_unstable();
        places.into_iter().for_each(|place| trees.entry(self.root(place)).or_default().push(place));
        trees.into_values()
    }
}

impl Serialize for Pair {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("a", &self.a)?;
        map.serialize_entry("b", &self.b)?;
        self.distance.write_entries(&mut map)?;
        map.end()
    }
}
