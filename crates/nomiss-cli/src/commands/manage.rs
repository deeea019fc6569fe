//! `nomiss create`, `drop`, `compact` and `copy`

use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::Args;
use indicatif::HumanBytes;
use nomiss::{Builder, CopyOptions, Error, Index, Kind};

use super::inspect::stored_bytes;
use crate::item_args::ItemArgs;
use crate::{Usage, counted, indexing, tell};

#[derive(Args)]
pub struct CreateArgs {
    /// The folder to make
    index: PathBuf,
    /// Replace the index if there is one
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    items: ItemArgs,
}

#[derive(Args)]
pub struct CopyArgs {
    /// An index's folder, or a file of items
    index: PathBuf,
    /// The folder to make
    out: PathBuf,
    /// Leave out the originals, for a small read-only replica that answers candidates
    #[arg(long)]
    signatures_only: bool,
    /// Replace the index at OUT if there is one
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    items: ItemArgs,
}

pub fn create(CreateArgs { index, force, items }: &CreateArgs) -> Result<()> {
    let length = items.length.or((items.expected().kind() == Some(Kind::Blob)).then_some(0));
    let length = length
        .ok_or(Usage("an empty index needs --length, in dimensions, bits or symbols".into()))?;
    let schema = items.expected().schema();
    let mut options = items.build_options();
    options.force = *force;
    let info = Builder::create(index, schema.map_err(Error::from)?, options)?.finish()?.info();
    tell(format_args!(
        "created {}: {}, length {length}, {}",
        index.display(),
        info.kind,
        info.metric
    ));
    Ok(())
}

pub fn remove(path: &Path) -> Result<()> {
    Index::remove(path)?;
    tell(format_args!("dropped {}", path.display()));
    Ok(())
}

pub fn compact(path: &Path) -> Result<()> {
    let index = Index::open(path)?;
    let before = index.info();
    index.compact()?;
    let after = index.info();
    let (items, segments) =
        (counted(after.items, "item"), counted(after.segments as u64, "segment"));
    tell(format_args!(
        "compacted from {} to {}: {items} in {segments}",
        HumanBytes(stored_bytes(&before)),
        HumanBytes(stored_bytes(&after))
    ));
    Ok(())
}

pub fn copy(args: &CopyArgs) -> Result<()> {
    let mut options = CopyOptions::default();
    (options.signatures_only, options.force) = (args.signatures_only, args.force);
    let info = indexing::open(&args.index, &args.items)?.copy(&args.out, options)?;
    let (items, out) = (counted(info.items, "item"), args.out.display());
    tell(format_args!(
        "copied {items} to {out}: {}, at snapshot {}",
        HumanBytes(stored_bytes(&info)),
        info.snapshot
    ));
    Ok(())
}
