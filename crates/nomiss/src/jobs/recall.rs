//! How much of the truth another tool has found.

use std::collections::HashSet;
use std::fmt::Display;

use nomiss_signatures::Items;
use serde::Serialize;

use crate::{Error, Hit, Id, Index, Mode, Search, Stats, engine};

/// A true neighbour that was not found.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Miss {
    /// The query's number, from 0.
    pub query: usize,
    /// The item that was missed.
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    pub id: Id,
    /// Its distance from the query.
    pub distance: f64,
}

/// What [`Index::recall`] returns.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Recall {
    /// The number of true hits, over all queries.
    pub wanted: u64,
    /// How many of them were found, or made up for by an item that ties with the last.
    pub found: u64,
    /// The lowest recall of any query.
    pub worst: f64,
    /// The true hits that were not found, by query and then by distance. Of those that tie with the
    /// last, only as many are listed as the query lacks.
    pub misses: Vec<Miss>,
    /// The ids that were given and name no item, each once.
    pub unknown_ids: Vec<String>,
    /// What it took to find the truth.
    pub stats: Stats,
    /// The [`Index::snapshot`] that was searched.
    pub snapshot: String,
}

impl Recall {
    /// The share of the true hits that were found. It is 1 if there are none.
    pub fn share(&self) -> f64 {
        share(self.found, self.wanted)
    }

    /// Adds the recall of the queries that come next.
    pub fn add(&mut self, other: Self) {
        let first = self.stats.queries as usize;
        self.misses
            .extend(other.misses.into_iter().map(|it| Miss { query: first + it.query, ..it }));
        (self.wanted, self.found) = (self.wanted + other.wanted, self.found + other.found);
        self.worst = self.worst.min(other.worst);
        self.unknown_ids.extend(other.unknown_ids);
        self.unknown_ids.sort_unstable();
        self.unknown_ids.dedup();
        self.stats.add(&other.stats);
    }
}

fn share(found: u64, wanted: u64) -> f64 {
    if wanted == 0 { 1.0 } else { found as f64 / wanted as f64 }
}

impl Index {
    /// Compares the ids that another tool `found` for each query with the hits of `search`. Only the
    /// first k of each list count. An item that ties with the k-th counts, and one that is listed
    /// twice counts once.
    ///
    /// ```
    /// use nomiss::{Index, Items, Metric, Search};
    ///
    /// let index = Index::build(&Items::new(vec![0.0_f32, 1.0, 9.0], 1)?, Metric::L2)?;
    /// let recall = index.recall(&Items::new(vec![0.0_f32], 1)?, &[vec![0, 2]], &Search::nearest(2))?;
    /// assert_eq!((recall.share(), &recall.misses[0].id), (0.5, &"1".into()));
    /// # Ok::<(), nomiss::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// As for [`Self::search`]. The mode must be `exact`, and each query needs its list.
    pub fn recall(
        &self,
        queries: &Items,
        found: &[Vec<impl Display + Sync>],
        search: &Search,
    ) -> Result<Recall, Error> {
        if search.mode != Mode::Exact || search.group_by.is_some() {
            return Err(Error::option(
                "recall is measured against a plain search in the mode exact",
            ));
        }
        if found.len() != queries.len() {
            let (queries, lists) = (queries.len(), found.len());
            return Err(Error::option(format!(
                "there are {queries} queries, but {lists} lists of ids that were found"
            )));
        }
        let (view, k) = (self.live.view(), search.k.unwrap_or(usize::MAX));
        let truth = engine::search(self, &view, queries, search)?;
        let firsts = Vec::from_iter(found.iter().map(|ids| Vec::from_iter(ids.iter().take(k))));
        let measured = engine::verify(&view, queries, &firsts, search)?;

        let (stats, snapshot, unknown_ids) = (truth.stats, truth.snapshot, measured.unknown_ids);
        let mut recall = Recall {
            wanted: 0,
            found: 0,
            worst: 1.0,
            misses: Vec::new(),
            unknown_ids,
            stats,
            snapshot,
        };
        for (query, (truth, measured)) in
            truth.results.into_iter().zip(measured.results).enumerate()
        {
            let Some(last) = truth.last().map(distance) else { continue };
            let good: HashSet<_> =
                measured.iter().filter(|it| distance(it) <= last).map(|it| &it.id).collect();
            let (wanted, found) = (truth.len() as u64, good.len() as u64);
            (recall.wanted, recall.found) = (recall.wanted + wanted, recall.found + found);
            recall.worst = recall.worst.min(share(found, wanted));
            let unfound = truth.into_iter().filter(|hit| !good.contains(&hit.id));
            let missed = (found..)
                .zip(unfound)
                .filter(|(place, hit)| *place < wanted || distance(hit) < last);
            recall.misses.extend(missed.map(|(_, hit)| Miss {
                query,
                distance: distance(&hit),
                id: hit.id,
            }));
        }
        Ok(recall)
    }
}

fn distance(hit: &Hit) -> f64 {
    hit.distance.value()
}
