//! `nomiss search`

use std::path::Path;

use anyhow::Result;
use nomiss::{Distance, Error, Hit, Items, Kind};
use nomiss_formats::Batch;

use crate::args::{Common, SearchArgs};
use crate::output::Printer;
use crate::{Usage, indexing, progress, tell};

/// A batch has this many queries for each thread, which gives every thread a full share.
const QUERIES_PER_THREAD: usize = 1024;
/// With fewer queries than this, the command ends before multi-index tables could repay their cost.
const FEW_QUERIES: usize = 2048;
/// A batch that would hold more hits than this is split. One query's hits are always held whole.
const MAX_HELD_HITS: usize = 1 << 20;

pub fn run(args: &SearchArgs, common: &Common) -> Result<()> {
    if args.index == Path::new("-") && args.queries == Path::new("-") {
        return Err(Usage("the items and the queries cannot both be standard input".into()).into());
    }
    let backend = common.open_backend()?;
    let mut index = indexing::open(&args.index, &args.items)?;
    index.set_backend(&backend);
    let mut search = args.near.search(common)?;
    (search.k, search.with_fields) = (args.k, args.with_fields);
    // An empty batch checks the options before anything is printed.
    let mut stats = index.search(&Items::none(&index.schema()), &search)?.stats;
    indexing::warn_of_unknown_fields(&index, &search.filter)?;

    let mut reader = args.items.read_queries(&args.queries, &args.query_table, &index)?;
    let most_queries = QUERIES_PER_THREAD * rayon::current_num_threads();
    let mut next = reader.next_batch(most_queries)?;
    let is_short = |batch: &Batch| batch.rows.len() < most_queries.min(FEW_QUERIES);
    if index.schema().kind() == Kind::Bits && next.as_ref().is_some_and(is_short) {
        search.lookups = Some(false);
    }
    let mut printer = Printer::new(common, &search)?;
    let bar = progress::beside_results(|| progress::bytes("searching", reader.progress().1));

    let (mut step, mut found_equal) = (most_queries, false);
    let mut queries_read = 0;
    while let Some(batch) = next {
        queries_read += batch.rows.len();
        // A pipe may bring as many queries again as it has so far.
        let (read, size) = reader.progress();
        let unread = size.map_or(1.0, |size| size.saturating_sub(read) as f64 / read.max(1) as f64);
        search.later_queries = (unread * queries_read as f64) as usize;
        let mut done = 0;
        while done < batch.rows.len() {
            let rows = done..batch.rows.len().min(done + step);
            search.max_hits = (rows.len() > 1).then_some(MAX_HELD_HITS);
            let answer = match index.search(&batch.items.slice(rows.clone()), &search) {
                Err(Error::TooManyHits(_)) => {
                    step = rows.len().div_ceil(4);
                    continue;
                }
                Err(Error::DistanceOverflow { query, id }) => {
                    let query = batch.rows[done + query] as usize;
                    return Err(Error::DistanceOverflow { query, id }.into());
                }
                answer => answer?,
            };
            for (row, hits) in rows.clone().zip(&answer.results) {
                let id = batch.labels.as_ref().and_then(|labels| labels[row].id.clone());
                printer.print(&id.unwrap_or_else(|| batch.rows[row].to_string().into()), hits)?;
            }
            let is_equal =
                |hit: &Hit| !matches!(hit.distance, Distance::Exact(1.0) | Distance::Estimate(1.0));
            found_equal |= answer.results.iter().flat_map(|hits| hits.first()).any(is_equal);
            stats.add(&answer.stats);
            done = rows.end;
            if answer.results.iter().map(Vec::len).sum::<usize>() < MAX_HELD_HITS / 4 {
                step = most_queries.min(2 * step);
            }
        }
        printer.flush()?;
        bar.set_position(reader.progress().0);
        next = reader.next_batch(most_queries)?;
    }
    printer.finish()?;
    drop(bar);

    indexing::report_skipped(&reader);
    if reader.schema().kind() == Kind::Blob && !reader.schema().whole_files() && !found_equal {
        tell(
            "note: no query has an equal item. Each line was a query; --whole-files makes the file one",
        );
    }
    if common.stats {
        tell(serde_json::to_string(&stats)?);
    }
    Ok(())
}
