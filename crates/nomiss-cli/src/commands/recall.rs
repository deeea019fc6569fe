//! `nomiss recall`

use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::Args;
use nomiss::{Filter, Id, Items, Miss, Recall, Search};
use nomiss_formats::{Cell, FoundIds};

use super::search::{query_id, skipped_rows};
use crate::args::Common;
use crate::item_args::{ItemArgs, QueryArgs};
use crate::table::{ResultColumn, ResultTable};
use crate::{Usage, counted, indexing, progress, tell};

/// A batch holds about this many true hits.
const BATCH_HITS: usize = 1 << 20;
const MAX_BATCH: usize = 4096;

#[derive(Args)]
pub struct RecallArgs {
    /// An index's folder, or a file of items to index in memory
    index: PathBuf,
    /// The queries that the other tool was given
    queries: PathBuf,
    /// The ids that it found, as .npy, .ivecs or .ibin with -1 for no hit, or as results of search
    found: PathBuf,
    /// Compare with the N nearest items
    #[arg(short, value_name = "N")]
    k: usize,
    /// List the true neighbours that were missed
    #[arg(long)]
    misses: bool,
    /// Only items whose fields pass, such as lang=en, 'year>=2020' or JSON; all must hold
    #[arg(long = "where", value_name = "EXPR")]
    filters: Vec<String>,
    #[command(flatten)]
    items: ItemArgs,
    #[command(flatten)]
    query_table: QueryArgs,
}

pub fn run(args: &RecallArgs, common: &Common) -> Result<()> {
    if [&args.index, &args.queries, &args.found].iter().filter(|&&it| it == Path::new("-")).count()
        > 1
    {
        return Err(Usage("only one of the three files can be standard input".into()).into());
    }
    let (backend, mut found) = (common.open_backend()?, FoundIds::open(&args.found)?);
    let mut search = Search::nearest(args.k).filtered(Filter::parse(&args.filters)?);
    (search.kernels, search.lookups) = (common.kernel, common.lookups());
    let mut index = indexing::open(&args.index, &args.items)?;
    index.set_backend(&backend);
    let mut recall =
        index.recall(&Items::none(&index.schema()), &Vec::<Vec<Id>>::new(), &search)?;
    indexing::warn_of_unknown_fields(&index, &search)?;
    if found.longest() > args.k {
        tell(format_args!("note: only the first {} of each query's ids count", args.k));
    }

    let mut reader = args.items.read_queries(&args.queries, &args.query_table, &index)?;
    let (bar, mut queries) = (progress::bytes("searching", reader.progress().1), Vec::new());
    while let Some(batch) = reader.next_batch((BATCH_HITS / args.k).clamp(1, MAX_BATCH))? {
        let mut lists = Vec::new();
        for number in 0..batch.rows.len() {
            let query = query_id(&batch, number);
            lists.push(found.take(&query, batch.rows[number] as usize)?);
            queries.push(query);
        }
        recall.add(index.recall(&batch.items, &lists, &search)?);
        bar.set_position(reader.progress().0);
    }
    drop(bar);
    indexing::report_skipped(&reader);
    found.finish(queries.len() + skipped_rows(&reader) as usize)?;
    if let [first, ..] = &recall.unknown_ids[..] {
        let count = counted(recall.unknown_ids.len() as u64, "id");
        tell(format_args!("warning: {count} named no item; the first: {first:?}"));
    }
    match args.misses {
        true => print_misses(&recall, &queries, common),
        false => print_summary(&recall, args.k, common),
    }?;
    if common.stats {
        tell(serde_json::to_string(&recall.stats)?);
    }
    Ok(())
}

fn print_summary(recall: &Recall, k: usize, common: &Common) -> Result<()> {
    let columns = [
        ResultColumn::count("k", 6),
        ResultColumn::count("queries", 9),
        ResultColumn::number("recall", 20),
        ResultColumn::number("worst", 0),
    ];
    let mut table = ResultTable::new(common, &columns)?;
    let (k, queries) = (Cell::Count(k as u64), Cell::Count(recall.stats.queries));
    table.row(&[k, queries, Cell::Number(recall.share()), Cell::Number(recall.worst)])?;
    table.finish()
}

fn print_misses(recall: &Recall, queries: &[Id], common: &Common) -> Result<()> {
    let columns = [
        ResultColumn::text("query", 7),
        ResultColumn::text("id", 10),
        ResultColumn::number("distance", 0),
    ];
    let mut table = ResultTable::new(common, &columns)?;
    for Miss { query, id, distance, .. } in &recall.misses {
        let (query, id) = (queries[*query].to_string(), id.to_string());
        table.row(&[Cell::Text(&query), Cell::Text(&id), Cell::Number(*distance)])?;
    }
    table.finish()?;
    let (found, wanted) = (recall.found, counted(recall.wanted, "true neighbour"));
    tell(format_args!("found {found} of {wanted}: a recall of {}", recall.share()));
    Ok(())
}
