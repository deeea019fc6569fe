//! A list of items to keep, no two of which are near, and a near one for each of the others.
//!
//! Only an item that is kept needs to be a query: it drops those after it that it finds. So any
//! number of copies cost one query. The items of a block are all asked at once, and the hits of
//! those that an earlier one of the block drops are thrown away.

use std::fmt;
use std::sync::Arc;

use serde::Serialize;

use super::Keep;
use super::pairs::within_max_hits;
use crate::engine::sweep::Sweep;
use crate::engine::{Finds, Neighbour};
use crate::segment::Place;
use crate::view::{ByPlace, View};
use crate::{Deleted, Error, Id, Index, Mode, Search, Stats};

/// A block that throws away more hits than this for each of its items was too long.
const MAX_WASTE: usize = 64;

/// An item that [`Index::dedup`] drops.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Duplicate {
    /// The item that is dropped.
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    pub id: Id,
    /// The nearest of the kept items that came before it, and the first of those if they tie.
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    pub duplicate_of: Id,
    /// The distance between the two.
    pub distance: f64,
}

/// What [`Index::dedup`] returns. It keeps the files of the snapshot open.
#[derive(Clone)]
#[non_exhaustive]
pub struct Dedup {
    /// The items to drop, in insertion order.
    pub duplicates: Vec<Duplicate>,
    /// What it took. Each item counts as a query.
    pub stats: Stats,
    /// The [`Index::snapshot`] that it ran on.
    pub snapshot: String,
    kept: Vec<Place>,
    view: Arc<View>,
}

impl Dedup {
    /// The ids of the items to keep, in insertion order. One that cannot be read is an error.
    pub fn kept(&self) -> impl ExactSizeIterator<Item = Result<Id, Error>> {
        self.kept.iter().map(|&place| self.view.id(place))
    }

    /// Where an item is in a later view, if it is still the same.
    fn place_in(&self, now: &View, id: &Id) -> Result<Place, Error> {
        match (self.view.find(id)?, now.find(id)?) {
            (Some(_), Some(place)) if now.version == self.view.version => Ok(place),
            (Some(before), Some(place)) if self.view.item(before)? == now.item(place)? => Ok(place),
            _ => Err(Error::ChangedSinceDedup(id.clone())),
        }
    }
}

impl fmt::Debug for Dedup {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let mut fields = out.debug_struct("Dedup");
        fields.field("duplicates", &self.duplicates).field("stats", &self.stats);
        fields.field("snapshot", &self.snapshot).finish_non_exhaustive()
    }
}

impl Index {
    /// Goes through the items in the order of `keep`, and keeps each unless one that was kept is
    /// within the radius of `search`. Only items that pass its filter take part. `progress` is told
    /// how many are done. The result is the same at any thread count and on any backend.
    ///
    /// ```
    /// use nomiss::{Index, Items, Keep, Metric, Search};
    ///
    /// let index = Index::build(&Items::new(vec![0.0_f32, 1.0, 2.0], 1)?, Metric::L2)?;
    /// let found = index.dedup(&Search::within(1.0), &Keep::First, drop)?;
    /// assert_eq!((found.duplicates.len(), &found.duplicates[0].id), (1, &"1".into()));
    /// assert_eq!(index.delete_duplicates(&found)?.deleted, 1);
    /// # Ok::<(), nomiss::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// As for [`Self::search`], with each duplicate as a hit. It needs the mode `exact` and a
    /// radius or a least similarity, and some item must have the field of `keep`.
    pub fn dedup(
        &self,
        search: &Search,
        keep: &Keep,
        mut progress: impl FnMut(u64),
    ) -> Result<Dedup, Error> {
        let view = self.live.view();
        check(&view, search)?;
        let mut sweep = Sweep::new("dedup", self, &view, search)?;
        let places = sweep.places();
        let order = keep.sort(&view, places.clone())?;
        let keepers = nearest_kept(&mut sweep, &view, &order, &mut progress)?;

        let (mut duplicates, mut kept) = (Vec::new(), Vec::new());
        for place in places {
            let Some(Keeper { place: other, distance }) = keepers[place] else {
                kept.push(place);
                continue;
            };
            let (id, duplicate_of) = (view.id(place)?, view.id(other)?);
            if distance.is_infinite() {
                return Err(Error::pair_overflow(&duplicate_of, &id));
            }
            duplicates.push(Duplicate { id, duplicate_of, distance });
            within_max_hits(search.max_hits, duplicates.len())?;
        }
        let (stats, snapshot) = (sweep.stats(order.len()), view.version.to_string());
        Ok(Dedup { duplicates, stats, snapshot, kept, view: view.clone() })
    }

    /// Deletes the duplicates that [`Self::dedup`] found, as one write. Other writes may have come
    /// in between, unless they touched a duplicate or the item that it is a duplicate of.
    ///
    /// # Errors
    ///
    /// [`Error::ChangedSinceDedup`] if they did, and then nothing is deleted. Otherwise as for
    /// [`Self::delete`].
    pub fn delete_duplicates(&self, found: &Dedup) -> Result<Deleted, Error> {
        self.live.delete_chosen(|now| {
            let place = |it: &Duplicate| {
                found.place_in(now, &it.duplicate_of).and(found.place_in(now, &it.id))
            };
            let mut places = found.duplicates.iter().map(place).collect::<Result<Vec<_>, _>>()?;
            places.sort_unstable();
            places.dedup();
            Ok(places)
        })
    }
}

fn check(view: &View, search: &Search) -> Result<(), Error> {
    if search.k.is_some() || search.radius.or(search.min_similarity).is_none() {
        return Err(Error::option("dedup needs a radius or a minimum similarity, and takes no k"));
    }
    match search.mode {
        Mode::Exact if view.about.signatures_only => {
            Err(Error::SignaturesOnly("it has no originals: run dedup on the full index"))
        }
        Mode::Exact => Ok(()),
        mode => Err(Error::option(format!("dedup is exact, and has no mode {mode}"))),
    }
}

/// The kept item that another is a duplicate of.
#[derive(Clone, Copy)]
struct Keeper {
    place: Place,
    distance: f64,
}

/// For each item that is dropped, the nearest kept one that comes before it in `order`.
fn nearest_kept(
    sweep: &mut Sweep,
    view: &View,
    order: &[Place],
    progress: &mut dyn FnMut(u64),
) -> Result<ByPlace<Option<Keeper>>, Error> {
    let finds = if order.is_sorted() { Finds::Later } else { Finds::Others };
    let (mut ranks, mut keepers) =
        (ByPlace::new(view, 0), ByPlace::<Option<Keeper>>::new(view, None));
    order.iter().enumerate().for_each(|(rank, &place)| ranks[place] = rank);
    let mut next = 0;
    loop {
        let undropped = order[next..].iter().filter(|&&place| keepers[place].is_none());
        let block = Vec::from_iter(undropped.copied().take(sweep.block()));
        if block.is_empty() {
            progress(order.len() as u64);
            return Ok(keepers);
        }
        let (found, mut wasted) = (sweep.find(&block, finds)?, 0);
        for (&place, hits) in block.iter().zip(&found) {
            if keepers[place].is_some() {
                wasted += hits.len();
                continue;
            }
            for hit @ &Neighbour { place: other, .. } in hits {
                let distance = hit.value();
                if ranks[other] > ranks[place]
                    && keepers[other].is_none_or(|it| distance < it.distance)
                {
                    keepers[other] = Some(Keeper { place, distance });
                }
            }
        }
        if wasted > MAX_WASTE * found.len() {
            sweep.shorten_block(found.len() / 4);
        }
        let end = ranks[block[found.len() - 1]] + 1;
        if finds == Finds::Others {
            order[next..end].iter().for_each(|&place| sweep.exclude(place));
        }
        next = end;
        progress(next as u64);
    }
}
