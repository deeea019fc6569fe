//! The self-join: each row in turn is a query for the rows after it, a block at a time.

use nomiss_signatures::Items;

use super::{Neighbour, Queries, ScanOutcome, SearchJob, selection};
use crate::segment::Place;
use crate::view::View;
use crate::{Error, Index, Mode, Search, Stats};

/// Enough to give every thread a few parts, which take unequal times.
const ROWS_PER_THREAD: usize = 4096;
/// The most numbers in the originals of a block, and so in the points that they become.
const MAX_BLOCK_NUMBERS: usize = 1 << 24;
/// A block that would hold more pairs than this is split. One row's pairs are always held whole.
const MAX_HELD: usize = 1 << 20;

/// An item, and the later ones that are near it.
pub(crate) struct Near {
    pub(crate) place: Place,
    pub(crate) later: Vec<Neighbour>,
}

/// Hands `take` each block, in insertion order.
pub(crate) fn join<E: From<Error>>(
    index: &Index,
    view: &View,
    search: &Search,
    mut take: impl FnMut(Vec<Near>) -> Result<(), E>,
) -> Result<Stats, E> {
    check(view, search)?;
    let mut job = SearchJob::for_scan(view, search)?;
    let most_rows = (MAX_BLOCK_NUMBERS / view.schema().length().max(1))
        .min(ROWS_PER_THREAD * rayon::current_num_threads());
    selection::gather(view, &mut job.selection, view.scheme().gather_cost(most_rows));
    let (mut stats, mut step) = (job.stats(&Vec::new(), None), most_rows);
    job.queries_ahead = job.selection.iter().map(|selected| selected.count).sum();
    for segment in 0..job.selection.len() {
        let all = job.selection[segment].signatures().wanted_rows();
        let mut left = &all[..];
        while !left.is_empty() {
            let rows = &left[..step.min(left.len())];
            let places: Vec<_> =
                rows.iter().filter_map(|&row| job.selection[segment].place(row)).collect();
            let originals =
                (search.mode == Mode::Exact).then(|| originals(view, &places)).transpose()?;
            (job.held, job.most_held) = (0.into(), (rows.len() > 1).then_some(MAX_HELD));
            let ScanOutcome { found, gpu } =
                match job.find(index, &Queries::Own { segment, rows, originals }, false) {
                    Err(Error::TooManyHits(_)) => {
                        step = rows.len().div_ceil(4);
                        continue;
                    }
                    found => found?,
                };
            stats.add(&job.stats(&found, gpu));
            if found.iter().map(|query| query.hits.len()).sum::<usize>() < MAX_HELD / 4 {
                step = most_rows.min(2 * step);
            }
            left = &left[rows.len()..];
            job.queries_ahead -= rows.len();
            let near =
                places.into_iter().zip(found).map(|(place, it)| Near { place, later: it.hits });
            take(near.collect())?;
        }
    }
    stats.seconds = job.started.elapsed().as_secs_f64();
    Ok(stats)
}

fn check(view: &View, search: &Search) -> Result<(), Error> {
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

fn originals(view: &View, places: &[Place]) -> Result<Items<'static>, Error> {
    let original = |&place: &Place| {
        let (rows, row) = view.rows(place);
        rows.original(view.schema(), row)
    };
    Ok(Items::from_rows(view.schema(), places.iter().map(original).collect::<Result<Vec<_>, _>>()?))
}
