//! `nomiss pairs` and `cluster`

use std::path::PathBuf;

use anyhow::Result;
use clap::{ArgGroup, Args};
use nomiss::{Clustering, Filter, Index, Search, Stats};
use nomiss_formats::Cell;
use serde_json::json;

use crate::args::{Common, Format, NearArgs};
use crate::item_args::ItemArgs;
use crate::output::Printer;
use crate::table::{ResultColumn, ResultTable};
use crate::{counted, indexing, progress, tell};

#[derive(Args)]
#[command(group = ArgGroup::new("how_near").required(true))]
pub struct PairsArgs {
    /// An index's folder, or a file of items to index in memory
    index: PathBuf,
    #[command(flatten)]
    near: NearArgs,
    /// Print the groups of items that the pairs connect
    #[arg(long)]
    groups: bool,
    #[command(flatten)]
    items: ItemArgs,
}

#[derive(Args)]
pub struct ClusterArgs {
    /// An index's folder, or a file of items to index in memory
    index: PathBuf,
    /// How many clusters to make
    #[arg(short)]
    k: usize,
    /// Start from this item, in the place of k-means++; give K of them
    #[arg(long = "start", value_name = "ID")]
    starts: Vec<String>,
    /// The most steps of Lloyd's algorithm
    #[arg(long, value_name = "N", default_value_t = Clustering::new(1).max_steps)]
    max_steps: usize,
    /// Only items whose fields pass, such as lang=en, 'year>=2020' or JSON; all must hold
    #[arg(long = "where", value_name = "EXPR")]
    filters: Vec<String>,
    #[command(flatten)]
    items: ItemArgs,
}

pub fn pairs(args: &PairsArgs, common: &Common) -> Result<()> {
    let (backend, search) = (common.open_backend()?, args.near.search(common)?);
    let mut index = indexing::open(&args.index, &args.items)?;
    index.set_backend(&backend);
    indexing::warn_of_unknown_fields(&index, &search)?;
    let stats = if args.groups {
        print_groups(&index, &search, common)?
    } else {
        print_pairs(&index, &search, common)?
    };
    if common.stats {
        tell(serde_json::to_string(&stats)?);
    }
    Ok(())
}

fn print_pairs(index: &Index, search: &Search, common: &Common) -> Result<Stats> {
    let bar = progress::beside_results(|| progress::items("joining", index.len()));
    // Nothing is printed until the options have passed.
    let mut printer = None;
    let stats = index.stream_pairs(search, |pairs, done| {
        let printer = match &mut printer {
            Some(printer) => printer,
            none => none.insert(Printer::for_pairs(common, search)?),
        };
        pairs.iter().try_for_each(|pair| printer.print_pair(pair))?;
        bar.set_position(done);
        anyhow::Ok(printer.flush()?)
    })?;
    printer.map_or_else(|| Printer::for_pairs(common, search), Ok)?.finish()?;
    Ok(stats)
}

fn print_groups(index: &Index, search: &Search, common: &Common) -> Result<Stats> {
    let bar = progress::items("joining", index.len());
    let found = index.groups(search, |done| bar.set_position(done))?;
    drop(bar);
    let mut table =
        ResultTable::new(common, &[ResultColumn::count("group", 7), ResultColumn::text("id", 0)])?;
    for (group, ids) in (0..).zip(&found.groups) {
        match table.is(Format::Jsonl) {
            true => table.json(&json!({ "group": group, "ids": ids })),
            false => ids
                .iter()
                .try_for_each(|id| table.row(&[Cell::Count(group), Cell::Text(&id.to_string())])),
        }?;
    }
    table.finish()?;
    Ok(found.stats)
}

pub fn cluster(args: &ClusterArgs, common: &Common) -> Result<()> {
    let mut options = Clustering::new(args.k);
    (options.seed, options.max_steps) = (args.items.seed.unwrap_or(0), args.max_steps);
    (options.starts, options.filter) = (args.starts.clone(), Filter::parse(&args.filters)?);
    let index = indexing::open(&args.index, &args.items)?;
    indexing::warn_of_unknown_fields(&index, &Search::default().filtered(options.filter.clone()))?;
    let bar = progress::steps("clustering");
    let found = index.cluster(&options, |step| bar.set_position(step))?;
    drop(bar);

    let mut table = ResultTable::new(
        common,
        &[ResultColumn::text("id", 10), ResultColumn::count("cluster", 0)],
    )?;
    for (id, cluster) in &found.items {
        table.row(&[Cell::Text(&id.to_string()), Cell::Count(*cluster as u64)])?;
    }
    table.finish()?;
    if !found.converged {
        tell(format_args!(
            "note: items still moved after {}; --max-steps allows more",
            counted(found.steps as u64, "step")
        ));
    }
    if common.stats {
        tell(serde_json::to_string(&found.stats)?);
    }
    Ok(())
}
