//! k-means on signatures alone.

mod lloyd;
mod points;
mod seeding;

use std::time::Instant;

use crate::engine::selection::select;
use crate::jobs::within_max_hits;
use crate::segment::Place;
use crate::view::View;
use crate::{Cancel, Error, Filter, Id, Index, Kernels, Kind, Stats};
use points::Points;

/// The most numbers in all the centres together, which is 2 GiB.
const MAX_CENTRE_NUMBERS: usize = 1 << 28;

/// The options of [`Index::cluster`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Clustering {
    /// How many clusters to make. There are fewer if fewer signatures differ.
    pub k: usize,
    /// The seed of k-means++. The same seed gives the same clusters on any number of threads.
    pub seed: u64,
    /// The ids of k items to start from, in the place of k-means++.
    pub starts: Vec<String>,
    /// The most of Lloyd's steps. The default is 100.
    pub max_steps: usize,
    /// Only items whose fields pass this filter are clustered.
    pub filter: Filter,
    /// Lets another thread end the work.
    pub cancel: Option<Cancel>,
    /// Fail, rather than list more items than this.
    pub max_items: Option<usize>,
}

impl Clustering {
    /// Into `k` clusters, with the seed 0.
    pub fn new(k: usize) -> Self {
        Self {
            k,
            seed: 0,
            starts: Vec::new(),
            max_steps: 100,
            filter: Filter::default(),
            cancel: None,
            max_items: None,
        }
    }
}

/// What [`Index::cluster`] returns.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Clusters {
    /// Each item with its cluster, in insertion order. Clusters count from 0, by their first items.
    pub items: Vec<(Id, usize)>,
    /// How many of Lloyd's steps it took.
    pub steps: usize,
    /// Whether the last step moved at most one item in 10,000.
    pub converged: bool,
    /// What it took. Each centre counts as a query in each step.
    pub stats: Stats,
    /// The [`Index::snapshot`] that was clustered.
    pub snapshot: String,
}

impl Index {
    /// k-means++ and Lloyd's steps, without reading an original. An item joins the centre with the
    /// least midpoint of the bounds, and a centre is the mean of what its items' signatures decode to.
    /// The distance is Euclidean: between unit vectors under `cosine`, and for bits and sequences
    /// with a coordinate for each bit or symbol. `progress` is told how many steps are done.
    ///
    /// ```
    /// use nomiss::{Clustering, Index, Items, Metric};
    ///
    /// let index = Index::build(&Items::new(vec![0.0_f32, 9.0, 1.0, 8.0], 1)?, Metric::L2)?;
    /// let found = index.cluster(&Clustering::new(2), drop)?.items;
    /// assert!(found.iter().map(|(_, cluster)| *cluster).eq([0, 1, 0, 1]));
    /// # Ok::<(), nomiss::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// [`Error::Input`] if the options do not suit the index, as when there are fewer items than
    /// clusters. [`Error::Store`] if a file cannot be read or is damaged.
    pub fn cluster(
        &self,
        options: &Clustering,
        progress: impl FnMut(u64),
    ) -> Result<Clusters, Error> {
        let (started, view) = (Instant::now(), self.live.view());
        options.filter.check()?;
        let selection = select(&view, &options.filter)?;
        let reconstructor = view.scheme().reconstructor().ok_or_else(|| no_points(&view))?;
        let points = Points::new(
            reconstructor,
            selection.iter().map(|selected| selected.signatures()).collect(),
        );
        check(options, &points)?;
        let centres = match &options.starts[..] {
            [] => seeding::k_means_plus_plus(&points, options)?,
            ids => points.decode(&starts(&view, &points.places, ids)?).coordinates,
        };
        let lloyd::LastStep { labels, steps, converged } =
            lloyd::run(&points, centres, options, progress)?;

        let (mut numbers, mut count) = (vec![None; options.k], 0);
        let mut number = |label: usize| {
            let number = *numbers[label].get_or_insert(count);
            count = count.max(number + 1);
            number
        };
        let items = points
            .places
            .iter()
            .zip(labels)
            .map(|(&place, label)| Ok((view.id(place)?, number(label))));
        let items = items.collect::<Result<Vec<_>, Error>>()?;
        let mut stats = Stats::new(Kernels::default(), view.len());
        (stats.queries, stats.seconds) =
            ((steps * options.k) as u64, started.elapsed().as_secs_f64());
        stats.candidates = stats.queries * items.len() as u64;
        Ok(Clusters { items, steps, converged, stats, snapshot: view.version.to_string() })
    }
}

/// The error for an index whose signatures do not decode to points.
fn no_points(view: &View) -> Error {
    Error::option(match view.schema().kind() {
        Kind::Blob => {
            "blobs are either equal or not, so they have no clusters; their pairs have groups"
                .into()
        }
        _ => format!(
            "the signature {} cannot be clustered; build with the default one",
            view.about.signature
        ),
    })
}

fn check(options: &Clustering, points: &Points) -> Result<(), Error> {
    let (Clustering { k, starts, .. }, count) = (options, points.places.len());
    let fault = match points.dimensions {
        _ if *k == 0 => "k must be at least 1".into(),
        _ if *k > count => format!("k is {k}, but the number of items to cluster is {count}"),
        _ if options.max_steps == 0 => "the most steps must be at least 1".into(),
        _ if !starts.is_empty() && starts.len() != *k => {
            format!("k is {k}, but the number of items to start from is {}", starts.len())
        }
        dimensions if k * dimensions > MAX_CENTRE_NUMBERS => {
            format!(
                "k is {k}, but at most {} centres of these items fit",
                MAX_CENTRE_NUMBERS / dimensions
            )
        }
        _ => return within_max_hits(options.max_items, count),
    };
    Err(Error::option(fault))
}

/// Where among `places` the items with these ids are.
fn starts(view: &View, places: &[Place], ids: &[String]) -> Result<Vec<usize>, Error> {
    let find = |id: &String| {
        let found =
            view.find(&id.as_str().into())?.and_then(|place| places.binary_search(&place).ok());
        found.ok_or_else(|| Error::option(format!("no item to cluster has the id {id:?}")))
    };
    ids.iter().map(find).collect()
}
