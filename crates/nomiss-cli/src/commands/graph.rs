//! `nomiss graph`

use std::path::PathBuf;

use anyhow::Result;
use clap::{ArgGroup, Args};

use crate::args::{Common, NearArgs};
use crate::item_args::ItemArgs;
use crate::output::HitPrinter;
use crate::{indexing, progress, tell};

#[derive(Args)]
#[command(group = ArgGroup::new("how_near").required(true).multiple(true))]
pub struct GraphArgs {
    /// An index's folder, or a file of items to index in memory
    index: PathBuf,
    /// Return the N nearest other items of each
    #[arg(short, value_name = "N", group = "how_near")]
    k: Option<usize>,
    #[command(flatten)]
    near: NearArgs,
    /// Print each hit's fields
    #[arg(long)]
    with_fields: bool,
    #[command(flatten)]
    items: ItemArgs,
}

pub fn run(args: &GraphArgs, common: &Common) -> Result<()> {
    let (backend, mut search) = (common.open_backend()?, args.near.search(common)?);
    (search.k, search.with_fields) = (args.k, args.with_fields);
    let mut index = indexing::open(&args.index, &args.items)?;
    index.set_backend(&backend);
    // An empty batch checks the options before anything is printed.
    index.search_ids(&[""; 0], &search)?;
    indexing::warn_of_unknown_fields(&index, &search)?;
    let mut printer = HitPrinter::new(common, &search)?;
    let bar = progress::beside_results(|| progress::items("searching", index.len()));
    let stats = index.stream_graph(&search, |id, hits| {
        bar.inc(1);
        printer.print(&id, &hits)
    })?;
    printer.finish()?;
    drop(bar);
    if common.stats {
        tell(serde_json::to_string(&stats)?);
    }
    Ok(())
}
