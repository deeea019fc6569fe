//! `nomiss search`

use std::ops::Range;
use std::path::Path;

use anyhow::Result;
use nomiss::{Answer, Distance, Error, Hit, Id, Index, Items, Kind, Search, Stats};
use nomiss_formats::{Batch, Reader};

use super::items::read_ids;
use crate::args::{Common, SearchArgs};
use crate::output::HitPrinter;
use crate::{Usage, indexing, progress, tell};

/// A batch has this many queries for each thread, which gives every thread a full share.
const QUERIES_PER_THREAD: usize = 1024;
/// With fewer queries than this, the command ends before multi-index tables could repay their cost.
const FEW_QUERIES: usize = 2048;
/// A batch that would hold more hits than this is split. One query's hits are always held whole.
const MAX_HELD_HITS: usize = 1 << 20;

pub fn run(args: &SearchArgs, common: &Common) -> Result<()> {
    let is_piped = |path: &Path| path == Path::new("-");
    if is_piped(&args.index) && (args.queries.as_deref().is_some_and(is_piped) || args.ids == ["-"])
    {
        return Err(Usage("the items and the queries cannot both be standard input".into()).into());
    }
    let backend = common.open_backend()?;
    let mut index = indexing::open(&args.index, &args.items)?;
    index.set_backend(&backend);
    let mut search = args.near.search(common)?;
    (search.k, search.with_fields) = (args.k, args.with_fields);
    search.group_by.clone_from(&args.group_by);
    // An empty batch checks the options before anything is printed.
    let stats = index.search(&Items::none(&index.schema()), &search)?.stats;
    indexing::warn_of_unknown_fields(&index, &search)?;

    let most_queries = QUERIES_PER_THREAD * rayon::current_num_threads();
    let mut run = Run { index: &index, search, most_queries, step: most_queries, stats };
    match &args.queries {
        Some(path) => run.ask_file(path, args, common),
        None => run.ask_ids(&read_ids(&args.ids)?, common),
    }?;
    if common.stats {
        tell(serde_json::to_string(&run.stats)?);
    }
    Ok(())
}

/// A query's own id, or else its row's number.
pub fn query_id(batch: &Batch, number: usize) -> Id {
    let id = batch.labels.as_ref().and_then(|labels| labels[number].id.clone());
    id.unwrap_or_else(|| batch.rows[number].to_string().into())
}

pub fn skipped_rows(reader: &Reader) -> u64 {
    reader.skipped().map_or(0, |(count, _)| *count)
}

/// The searches of one command.
struct Run<'a> {
    index: &'a Index,
    search: Search,
    most_queries: usize,
    /// The queries of the next search. It falls where they have too many hits.
    step: usize,
    stats: Stats,
}

impl Run<'_> {
    fn ask_file(&mut self, path: &Path, args: &SearchArgs, common: &Common) -> Result<()> {
        let index = self.index;
        let mut reader = args.items.read_queries(path, &args.query_table, index)?;
        let mut next = reader.next_batch(self.most_queries)?;
        let is_short = |batch: &Batch| batch.rows.len() < self.most_queries.min(FEW_QUERIES);
        if index.schema().kind() == Kind::Bits && next.as_ref().is_some_and(is_short) {
            self.search.lookups = Some(false);
        }
        let mut printer = HitPrinter::new(common, &self.search)?;
        let bar = progress::beside_results(|| progress::bytes("searching", reader.progress().1));

        let (mut queries_read, mut found_equal) = (0, false);
        let is_equal =
            |hit: &Hit| !matches!(hit.distance, Distance::Exact(1.0) | Distance::Estimate(1.0));
        while let Some(batch) = next {
            queries_read += batch.rows.len();
            // A pipe may bring as many queries again as it has so far.
            let (read, size) = reader.progress();
            let unread =
                size.map_or(1.0, |size| size.saturating_sub(read) as f64 / read.max(1) as f64);
            self.search.later_queries = (unread * queries_read as f64) as usize;
            self.ask_in_steps(
                &batch.rows,
                |numbers, search| index.search(&batch.items.slice(numbers), search),
                |number, hits| {
                    found_equal |= hits.first().is_some_and(is_equal);
                    printer.skip_to(batch.rows[number]);
                    printer.print(&query_id(&batch, number), hits)
                },
            )?;
            printer.flush()?;
            bar.set_position(reader.progress().0);
            next = reader.next_batch(self.most_queries)?;
        }
        printer.skip_to(queries_read as u64 + skipped_rows(&reader));
        printer.finish()?;
        drop(bar);

        indexing::report_skipped(&reader);
        if reader.schema().kind() == Kind::Blob && !reader.schema().whole_files() && !found_equal {
            tell(
                "note: no query has an equal item. Each line was a query; --whole-files makes the file one",
            );
        }
        Ok(())
    }

    fn ask_ids(&mut self, ids: &[String], common: &Common) -> Result<()> {
        let index = self.index;
        if let Some(unknown) = ids.iter().find(|id| matches!(index.contains(id), Ok(false))) {
            return Err(Error::UnknownId(unknown.as_str().into()).into());
        }
        let mut printer = HitPrinter::new(common, &self.search)?;
        let bar = progress::beside_results(|| progress::items("searching", ids.len() as u64));
        self.search.later_queries = ids.len() / 2;
        self.ask_in_steps(
            &Vec::from_iter(0..ids.len() as u64),
            |numbers, search| index.search_ids(&ids[numbers], search),
            |number, hits| {
                bar.inc(1);
                printer.print(&ids[number].as_str().into(), hits)
            },
        )?;
        printer.finish()
    }

    /// Hands `take` the hits of each query in turn. Errors name a query by its entry in `rows`.
    fn ask_in_steps(
        &mut self,
        rows: &[u64],
        ask: impl Fn(Range<usize>, &Search) -> Result<Answer, Error>,
        mut take: impl FnMut(usize, &[Hit]) -> Result<()>,
    ) -> Result<()> {
        let mut done = 0;
        while done < rows.len() {
            let numbers = done..rows.len().min(done + self.step);
            self.search.max_hits = (numbers.len() > 1).then_some(MAX_HELD_HITS);
            let answer = match ask(numbers.clone(), &self.search) {
                Err(Error::TooManyHits(_)) => {
                    self.step = numbers.len().div_ceil(4);
                    continue;
                }
                Err(Error::DistanceOverflow { query, id }) => {
                    let query = rows[done + query] as usize;
                    return Err(Error::DistanceOverflow { query, id }.into());
                }
                answer => answer?,
            };
            done = numbers.end;
            numbers.zip(&answer.results).try_for_each(|(number, hits)| take(number, hits))?;
            self.stats.add(&answer.stats);
            if answer.results.iter().map(Vec::len).sum::<usize>() < MAX_HELD_HITS / 4 {
                self.step = self.most_queries.min(2 * self.step);
            }
        }
        Ok(())
    }
}
