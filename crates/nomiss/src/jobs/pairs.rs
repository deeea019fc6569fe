//! The near pairs within an index.

use serde::ser::SerializeMap;
use serde::{Serialize, Serializer};

use crate::engine::sweep::Sweep;
use crate::engine::{Finds, Neighbour};
use crate::view::View;
use crate::{Distance, Error, Id, Index, Mode, Search, Stats};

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
        check_join(view, search)?;
        let mut sweep = Sweep::new("pairs", self, view, search)?;
        let (places, mut done) = (sweep.places(), 0);
        while done < places.len() {
            let mut pairs = Vec::new();
            for later in sweep.find(&places[done..], Finds::Later)? {
                for Neighbour { place: other, distance } in later {
                    let (a, b) = (view.id(places[done])?, view.id(other)?);
                    if matches!(distance, Distance::Exact(distance) if distance.is_infinite()) {
                        return Err(Error::pair_overflow(&a, &b).into());
                    }
                    pairs.push(Pair { a, b, distance });
                }
                done += 1;
            }
            take(pairs, done as u64)?;
        }
        Ok(sweep.stats(done))
    }
}

pub(super) fn check_join(view: &View, search: &Search) -> Result<(), Error> {
    if search.k.is_some() || search.radius.or(search.min_similarity).is_none() {
        return Err(Error::option("pairs need a radius or a minimum similarity, and take no k"));
    }
    if search.with_fields {
        return Err(Error::option("pairs carry no fields"));
    }
    match search.mode {
        Mode::Exact if view.about.signatures_only => Err(Error::SignaturesOnly(
            "it has no originals: ask for its pairs in the mode candidates or estimate",
        )),
        _ => Ok(()),
    }
}

pub(crate) fn within_max_hits(most: Option<usize>, count: usize) -> Result<(), Error> {
    most.filter(|&most| count > most).map_or(Ok(()), |most| Err(Error::TooManyHits(most)))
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
