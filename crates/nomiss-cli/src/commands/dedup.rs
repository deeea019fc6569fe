//! `nomiss dedup`

use std::path::PathBuf;

use anyhow::{Result, anyhow};
use clap::{ArgGroup, Args};
use nomiss::{Dedup, Duplicate, Keep};
use nomiss_formats::Cell;

use super::items::tidy;
use crate::args::{Common, NearArgs};
use crate::item_args::ItemArgs;
use crate::table::{ResultColumn, ResultTable};
use crate::{Usage, counted, indexing, progress, tell};

#[derive(Args)]
#[command(group = ArgGroup::new("how_near").required(true))]
#[command(mut_arg("mode", |mode| mode.hide(true)))]
pub struct DedupArgs {
    /// An index's folder, or a file of items to index in memory
    index: PathBuf,
    #[command(flatten)]
    near: NearArgs,
    /// Which of some near items to keep: first, last, max:FIELD or min:FIELD
    #[arg(long, default_value_t, value_name = "ORDER")]
    keep: Keep,
    /// Print the items that are kept, and not those that are dropped
    #[arg(long)]
    kept: bool,
    /// Delete the dropped items from the index
    #[arg(long)]
    apply: bool,
    #[command(flatten)]
    items: ItemArgs,
}

const KEPT: &[ResultColumn] = &[ResultColumn::text("id", 0)];
const DROPPED: &[ResultColumn] = &[
    ResultColumn::text("id", 10),
    ResultColumn::text("duplicate_of", 12),
    ResultColumn::number("distance", 22),
];

pub fn run(args: &DedupArgs, common: &Common) -> Result<()> {
    let (backend, search) = (common.open_backend()?, args.near.search(common)?);
    if args.apply && indexing::holds_items(&args.index, &args.items) {
        return Err(Usage(
            "--apply deletes from an index, and never changes a file of items; \
                          build an index first, or list the items to keep with --kept"
                .into(),
        )
        .into());
    }
    let mut index = indexing::open(&args.index, &args.items)?;
    index.set_backend(&backend);
    if args.apply {
        // This takes the writer's lock, so that the work is not done in vain.
        index.delete(&[""; 0])?;
    }
    indexing::warn_of_unknown_fields(&index, &search)?;
    let bar = progress::items("deduplicating", index.len());
    let found = index.dedup(&search, &args.keep, |done| bar.set_position(done))?;
    drop(bar);

    // Nothing is deleted unless its record is written.
    print(&found, args.kept, common).map_err(|error| match args.apply {
        true => anyhow!("nothing was deleted, since the list could not be written: {error:#}"),
        false => error,
    })?;
    if args.apply {
        let deleted = counted(index.delete_duplicates(&found)?.deleted, "duplicate");
        tell(format_args!("deleted {deleted}; the index holds {}", index.len()));
        tidy(&index);
    }
    if common.stats {
        tell(serde_json::to_string(&found.stats)?);
    }
    Ok(())
}

fn print(found: &Dedup, kept: bool, common: &Common) -> Result<()> {
    let mut table = ResultTable::new(common, if kept { KEPT } else { DROPPED })?;
    if kept {
        for id in found.kept() {
            table.row(&[Cell::Text(&id?.to_string())])?;
        }
        return table.finish();
    }
    for Duplicate { id, duplicate_of, distance, .. } in &found.duplicates {
        let (id, other) = (id.to_string(), duplicate_of.to_string());
        table.row(&[Cell::Text(&id), Cell::Text(&other), Cell::Number(*distance)])?;
    }
    table.finish()
}
