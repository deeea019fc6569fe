//! `nomiss add`, `delete`, `get` and `export`

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::Args;
use nomiss::{Id, Index, Item};
use nomiss_formats::{ExportFormat, Reader};

use crate::args::{Common, Format, ItemArgs};
use crate::indexing::{self, Batches};
use crate::{Usage, counted, progress, tell};

#[derive(Args)]
pub struct AddArgs {
    /// The index's folder
    index: PathBuf,
    /// JSON Lines with ids and fields, .npy arrays, FASTA or lines; - is standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    #[command(flatten)]
    items: ItemArgs,
}

#[derive(Args)]
pub struct IdArgs {
    /// The index's folder
    index: PathBuf,
    /// A lone - reads one id from each line of standard input
    #[arg(required = true, value_name = "ID")]
    ids: Vec<String>,
}

#[derive(Args)]
pub struct ExportArgs {
    /// An index's folder, or a file of items
    index: PathBuf,
    /// .jsonl for ids, originals and fields, or .npy for originals; - is standard output
    file: PathBuf,
    #[command(flatten)]
    items: ItemArgs,
}

impl IdArgs {
    fn ids(&self) -> Result<Vec<String>> {
        if self.ids != ["-"] {
            return Ok(self.ids.clone());
        }
        let lines = io::stdin().lines().filter(|line| !line.as_ref().is_ok_and(String::is_empty));
        Ok(lines
            .collect::<Result<_, _>>()
            .map_err(|error| Usage(format!("standard input: {error}")))?)
    }
}

/// The write is durable whatever happens here.
fn tidy(index: &Index) {
    if let Err(error) = index.tidy() {
        tell(format_args!(
            "warning: the write is done, but the index could not be tidied: {error}"
        ));
    }
}

pub fn add(args: &AddArgs, common: &Common) -> Result<()> {
    let index = indexing::open_folder(&args.index, &args.items)?;
    let schema = index.schema();
    let batches = args.files.iter().flat_map(|path| {
        Batches::of(
            Reader::open(path, args.items.expected_by(&schema)),
            schema.dtype(),
            args.items.skip_bad,
        )
    });
    let added = index.add_stream(batches)?;
    let (count, replaced, total) = (counted(added.added, "item"), added.replaced, index.len());
    tell(format_args!(
        "added {count}, of which {replaced} replaced another; the index holds {total}"
    ));
    tidy(&index);
    if common.format == Some(Format::Jsonl) {
        let line = serde_json::json!({ "added": added.added, "replaced": replaced, "snapshot": added.snapshot });
        writeln!(io::stdout(), "{line}")?;
    }
    Ok(())
}

pub fn delete(args: &IdArgs, common: &Common) -> Result<()> {
    let index = Index::open(&args.index)?;
    let deleted = index.delete(&args.ids()?)?;
    if let [first, ..] = &deleted.unknown_ids[..] {
        let count = counted(deleted.unknown_ids.len() as u64, "id");
        tell(format_args!("warning: {count} named no item; the first: {first:?}"));
    }
    tell(format_args!(
        "deleted {}; the index holds {}",
        counted(deleted.deleted, "item"),
        index.len()
    ));
    tidy(&index);
    if common.format == Some(Format::Jsonl) {
        writeln!(io::stdout(), "{}", serde_json::to_string(&deleted)?)?;
    }
    Ok(())
}

pub fn get(args: &IdArgs) -> Result<()> {
    let index = Index::open(&args.index)?;
    let fetch = |id: &String| {
        Ok(index.get(id)?.ok_or_else(|| Usage(format!("there is no item with the id {id:?}")))?)
    };
    let items: Vec<Item> = args.ids()?.iter().map(fetch).collect::<Result<_>>()?;
    let mut out = BufWriter::new(io::stdout().lock());
    ExportFormat::JsonLines.write::<anyhow::Error>(
        &mut out,
        &index.schema(),
        items.into_iter().map(Ok),
    )?;
    Ok(out.flush()?)
}

pub fn export(args: &ExportArgs) -> Result<()> {
    let name = args.file.display();
    let format = ExportFormat::of(&args.file)
        .ok_or_else(|| Usage(format!("{name} must end in .jsonl or .npy")))?;
    let index = indexing::open(&args.index, &args.items)?;
    let items = index.items()?;
    let (bar, mut row, mut has_labels) =
        (progress::items("exporting", items.len() as u64), 0, false);
    let items = items.inspect(|item| {
        let is_bare = |item: &Item| item.fields.is_empty() && item.id == Id::from(row.to_string());
        has_labels = has_labels || !item.as_ref().is_ok_and(is_bare);
        row += 1_u64;
        bar.inc(1);
    });
    write_whole(&args.file, |mut out| format.write(&mut out, &index.schema(), items))?;
    drop(bar);
    if has_labels && format == ExportFormat::Npy {
        tell(format_args!("warning: {name} has no room for ids and fields; .jsonl keeps them"));
    }
    Ok(())
}

/// A file is replaced only once all of it is written, so that part of an export never passes for all.
fn write_whole(path: &Path, write: impl FnOnce(&mut dyn Write) -> Result<()>) -> Result<()> {
    let through = |out: &mut dyn Write| {
        let mut out = BufWriter::with_capacity(1 << 16, out);
        write(&mut out)?;
        anyhow::Ok(out.flush()?)
    };
    let failed = || format!("cannot write {}", path.display());
    if path == Path::new("-") {
        return through(&mut io::stdout().lock());
    }
    if path.symlink_metadata().is_ok_and(|found| !found.is_file()) {
        return through(&mut File::create(path).with_context(failed)?);
    }
    let folder = std::path::absolute(path)?.with_file_name("");
    let mut file = tempfile::Builder::new()
        .make_in(folder, |path| File::create_new(path))
        .with_context(failed)?;
    through(&mut file)?;
    file.as_file().sync_all().with_context(failed)?;
    file.persist(path).map(drop).with_context(failed)
}
