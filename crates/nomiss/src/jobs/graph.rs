//! Each item's nearest other items.
//!
//! A pair needs working out only once if both of its items have the same limit. So where a sample
//! shows that most items have their k nearest within one *common radius*, and not many more, the
//! graph comes from the pairs within that. An item that has k of those has its k nearest among them.
//! Any other is searched for by itself.

use itertools::Itertools;
use nomiss_signatures::Shortcut;
use rayon::prelude::*;

use super::pairs::within_max_hits;
use crate::engine::sweep::Sweep;
use crate::engine::{Finds, Neighbour};
use crate::segment::Place;
use crate::view::{ByPlace, View};
use crate::{Error, Hit, Id, Index, Mode, Search, Stats};

/// The items that are tried in order to find a common radius.
const SAMPLE_ITEMS: usize = 128;
/// The share of them whose k nearest it holds.
const COVERED: f64 = 0.9;
/// It may hold this many times k + 2 items on average. Each must be measured.
const MAX_SURPLUS: usize = 6;
/// With fewer items than this for each neighbour, halving the scan does not pay for those.
const MIN_ITEMS_PER_NEIGHBOUR: usize = 1024;
/// The most neighbours that may wait for their item's turn.
const MAX_WAITING: usize = 1 << 24;

/// What [`Index::graph`] returns.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Graph {
    /// The items, in insertion order.
    pub ids: Vec<Id>,
    /// The hits of each, as [`Index::search_ids`] gives them.
    pub results: Vec<Vec<Hit>>,
    /// What it took. Each item counts as a query.
    pub stats: Stats,
    /// The [`Index::snapshot`] that it ran on.
    pub snapshot: String,
}

impl Index {
    /// The hits of every item among the others. Only items that pass the filter of `search` take part.
    ///
    /// ```
    /// use nomiss::{Index, Items, Metric, Search};
    ///
    /// let index = Index::build(&Items::new(vec![0.0_f32, 9.0, 1.0], 1)?, Metric::L2)?;
    /// let graph = index.graph(&Search::nearest(1))?;
    /// assert_eq!(Vec::from_iter(graph.results.iter().map(|hits| hits[0].id.to_string())), ["2", "2", "0"]);
    /// # Ok::<(), nomiss::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// As for [`Self::search`].
    pub fn graph(&self, search: &Search) -> Result<Graph, Error> {
        let (view, mut ids, mut results) = (self.live.view(), Vec::new(), Vec::new());
        let stats = self.stream_graph_of(&view, search, search.max_hits, |id, hits| {
            ids.push(id);
            results.push(hits);
            Ok::<_, Error>(())
        })?;
        Ok(Graph { ids, results, stats, snapshot: view.version.to_string() })
    }

    /// As [`Self::graph`], but `take` gets each item's id and hits in turn. Its first error ends the job.
    ///
    /// # Errors
    ///
    /// The first error of `take`, or one of [`Self::graph`].
    pub fn stream_graph<E: From<Error>>(
        &self,
        search: &Search,
        take: impl FnMut(Id, Vec<Hit>) -> Result<(), E>,
    ) -> Result<Stats, E> {
        self.stream_graph_of(&self.live.view(), search, None, take)
    }

    fn stream_graph_of<E: From<Error>>(
        &self,
        view: &View,
        search: &Search,
        max_hits: Option<usize>,
        mut take: impl FnMut(Id, Vec<Hit>) -> Result<(), E>,
    ) -> Result<Stats, E> {
        if search.mode == Mode::Exact && view.about.signatures_only {
            let cause = "it has no originals: ask for its graph in the mode candidates or estimate";
            return Err(Error::SignaturesOnly(cause).into());
        }
        let mut sweep = Sweep::new("graph", self, view, search)?;
        let places = sweep.places();
        let join_search = self.plan_graph(view, search, &mut sweep, &places)?;
        let join =
            join_search.as_ref().map(|it| Sweep::new("graph", self, view, it)).transpose()?;
        let mut join = join.map(|sweep| Join {
            sweep,
            k: search.k,
            pairs: 0,
            earlier: ByPlace::new(view, Vec::new()),
        });
        let (mut done, mut held) = (0, 0);
        while done < places.len() {
            let found = match &mut join {
                Some(join) => join.find(&places[done..], &mut sweep)?,
                None => sweep.find(&places[done..], Finds::Others)?,
            };
            // The sample has missed a dense part. Each item's own search needs nothing of the join.
            if let Some(ended) = join.take_if(|it| it.is_too_dense(places.len())) {
                sweep.add_work(&ended.sweep);
            }
            for neighbours in found {
                held += neighbours.len().max(1);
                let hits = sweep.hits(done, neighbours, &mut held)?;
                within_max_hits(max_hits, held)?;
                take(view.id(places[done])?, hits)?;
                done += 1;
            }
        }
        join.inspect(|join| sweep.add_work(&join.sweep));
        Ok(sweep.stats(done))
    }

    /// Masks the copies that can be nobody's hit, or else returns the search for a common radius,
    /// if there is one that pays.
    fn plan_graph(
        &self,
        view: &View,
        search: &Search,
        sweep: &mut Sweep,
        places: &[Place],
    ) -> Result<Option<Search>, Error> {
        let within = |radius| Search {
            k: None,
            radius: Some(radius),
            min_similarity: None,
            ..search.clone()
        };
        let k = match (search.mode, search.k) {
            (Mode::Exact, Some(k)) => k,
            (Mode::Exact, None) => return Ok(Some(within(sweep.radius()))),
            _ => return Ok(None),
        };
        let late = late_copies(view, places, k.saturating_add(1), search)?;
        if !late.is_empty() {
            Shortcut::MaskedCopies.log();
            late.into_iter().for_each(|place| sweep.exclude(place));
            sweep.drop_excluded();
            return Ok(None);
        }
        if places.len() / MIN_ITEMS_PER_NEIGHBOUR < k || places.len() > MAX_WAITING / k {
            return Ok(None);
        }
        // One item at random from each stretch, so that no period in their order skews it.
        let mut random = fastrand::Rng::with_seed(1);
        let stretches = places.chunks(places.len() / SAMPLE_ITEMS);
        let sample = Vec::from_iter(stretches.map(|all| all[random.usize(..all.len())]));
        let own_radius = sweep.radius();
        let kth = |hits: Vec<Neighbour>| hits.get(k - 1).map_or(own_radius, Neighbour::value);
        let kths = sweep.find_all(&sample, Finds::Others, None)?.into_iter().map(kth);
        let radius = kths.sorted_by(f64::total_cmp).nth((COVERED * sample.len() as f64) as usize);
        let Some(trial) = radius.filter(|it| it.is_finite()).map(within) else { return Ok(None) };
        let most_hits = Some(sample.len() * MAX_SURPLUS * (k + 2));
        let found =
            Sweep::new("graph", self, view, &trial)?.find_all(&sample, Finds::Others, most_hits);
        match found {
            Err(Error::TooManyHits(_)) => Ok(None),
            found => found.map(|_| Some(trial)),
        }
    }
}

/// The items that have `count` earlier copies. Ties go to those, so at least `count` − 1 of them
/// come before it for any other item.
fn late_copies(
    view: &View,
    places: &[Place],
    count: usize,
    search: &Search,
) -> Result<Vec<Place>, Error> {
    let summed = |&place: &Place| {
        crate::Cancel::check(search.cancel.as_ref())?;
        Ok((crc32fast::hash(view.original_bytes(place)?), place))
    };
    let mut sums: Vec<_> = places.par_iter().map(summed).collect::<Result<_, Error>>()?;
    sums.par_sort_unstable();
    let mut late = Vec::new();
    for run in sums.chunk_by(|one, other| one.0 == other.0).filter(|run| run.len() > count) {
        let originals = run.iter().map(|&(_, place)| Ok((view.original_bytes(place)?, place)));
        let mut originals: Vec<_> = originals.collect::<Result<_, Error>>()?;
        originals.sort_unstable();
        let copies = originals.chunk_by(|one, other| one.0 == other.0);
        late.extend(copies.flat_map(|copies| copies.iter().skip(count)).map(|&(_, place)| place));
    }
    Ok(late)
}

/// The pairs within a common radius. A distance is the same from both of its ends, bit for bit.
struct Join<'a> {
    sweep: Sweep<'a>,
    k: Option<usize>,
    /// How many it has found so far.
    pairs: usize,
    /// For each item whose turn is to come, the nearest of the earlier ones that have found it.
    earlier: ByPlace<Vec<Neighbour>>,
}

impl Join<'_> {
    /// Whether it has found twice the pairs that the sample allowed for all of `items`.
    fn is_too_dense(&self, items: usize) -> bool {
        self.k.is_some_and(|k| self.pairs > items * MAX_SURPLUS * (k + 2))
    }

    /// The hits of the first few of `items`. `alone` searches for those that have too few pairs.
    fn find(&mut self, items: &[Place], alone: &mut Sweep) -> Result<Vec<Vec<Neighbour>>, Error> {
        Shortcut::EachPairOnce.log();
        let (k, mut found) = (self.k.unwrap_or(usize::MAX), self.sweep.find(items, Finds::Later)?);
        for (&place, hits) in items.iter().zip(&mut found) {
            self.pairs += hits.len();
            for &Neighbour { place: other, distance } in &*hits {
                let waiting = &mut self.earlier[other];
                waiting.push(Neighbour { place, distance });
                if waiting.len() / 2 >= k {
                    keep_nearest(waiting, k);
                }
            }
            hits.extend(std::mem::take(&mut self.earlier[place]));
            keep_nearest(hits, k);
        }
        if self.sweep.radius() < alone.radius() {
            let short = Vec::from_iter(found.iter().positions(|hits| hits.len() < k));
            let places = Vec::from_iter(short.iter().map(|&number| items[number]));
            let whole = alone.find_all(&places, Finds::Others, None)?;
            short.into_iter().zip(whole).for_each(|(number, hits)| found[number] = hits);
        }
        Ok(found)
    }
}

fn keep_nearest(hits: &mut Vec<Neighbour>, k: usize) {
    // Adding zero turns −0 into 0.
    let value = |hit: &Neighbour| hit.value() + 0.0;
    hits.sort_unstable_by(|one, other| {
        value(one).total_cmp(&value(other)).then(one.place.cmp(&other.place))
    });
    hits.truncate(k);
}
