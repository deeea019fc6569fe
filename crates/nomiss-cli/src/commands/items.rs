//! `nomiss add`, `delete`, `get` and `export`

use std::cell::{Cell as Flag, RefCell};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::Result;
use clap::Args;
use nomiss::{Conventions, Error, Filter, Id, Index, Item, Schema, Search};
use nomiss_formats::{Batch, Cell, ExportFormat, JsonItem, JsonValue, Purpose};

use crate::args::{Common, Format};
use crate::destination::Destination;
use crate::indexing::{self, FileBatches};
use crate::item_args::ItemArgs;
use crate::table::{OutputFormat, ResultColumn, ResultTable, json_text};
use crate::{Usage, counted, progress, tell, tell_write_stats};

#[derive(Args)]
pub struct AddArgs {
    /// The index's folder
    index: PathBuf,
    /// Arrays, tables, hashes or sequences, in any usual format; - is standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    #[command(flatten)]
    items: ItemArgs,
}

#[derive(Args)]
pub struct IdArgs {
    /// The index's folder
    index: PathBuf,
    /// The items' ids; a lone - reads one id from each line of standard input
    #[arg(required = true, value_name = "ID")]
    ids: Vec<String>,
}

#[derive(Args)]
pub struct DeleteArgs {
    /// The index's folder
    index: PathBuf,
    /// The items' ids; a lone - reads one id from each line of standard input
    #[arg(required_unless_present = "filters", conflicts_with = "filters", value_name = "ID")]
    ids: Vec<String>,
    /// Delete the items whose fields pass, such as lang=en, 'year<2020' or JSON; all must hold
    #[arg(long = "where", value_name = "EXPR")]
    filters: Vec<String>,
}

#[derive(Args)]
pub struct ExportArgs {
    /// An index's folder, or a file of items
    index: PathBuf,
    /// .jsonl or .parquet for all of each item, or .npy, .npz, .csv or .tsv; - is standard output
    file: PathBuf,
    #[command(flatten)]
    items: ItemArgs,
}

/// The ids that were given, or for a lone `-` each line of standard input.
pub fn read_ids(given: &[String]) -> Result<Vec<String>> {
    if given != ["-"] {
        return Ok(given.into());
    }
    let lines = io::stdin().lines().filter(|line| !line.as_ref().is_ok_and(String::is_empty));
    Ok(lines
        .collect::<Result<_, _>>()
        .map_err(|error| Usage(format!("standard input: {error}")))?)
}

/// Does the upkeep after a write. The write is durable already, so a failure is only a warning.
pub fn tidy(index: &Index) {
    if let Err(error) = index.tidy() {
        tell(format_args!(
            "warning: the write is done, but the index could not be tidied: {error}"
        ));
    }
}

/// A reader of the items of each file in turn.
struct AddedFiles<'a> {
    args: &'a ItemArgs,
    paths: std::slice::Iter<'a, PathBuf>,
    schema: Schema,
    open: Option<FileBatches>,
    has_items: bool,
    /// The index's conventions, with what the files so far have added. The first items of all
    /// settle them.
    conventions: Option<Conventions>,
}

impl<'a> AddedFiles<'a> {
    fn new(AddArgs { files, items, .. }: &'a AddArgs, index: &Index) -> Self {
        let (schema, conventions) = (index.schema(), index.conventions());
        Self { args: items, paths: files.iter(), schema, open: None, has_items: false, conventions }
    }

    fn read(&mut self) -> Result<Option<Batch>> {
        loop {
            if let Some(open) = &mut self.open {
                if let Some(batch) = open.read()? {
                    self.has_items = true;
                    return Ok(Some(batch));
                }
                let own = open.conventions();
                match &mut self.conventions {
                    Some(known) => known.untyped_fields.extend(own.untyped_fields),
                    None => self.conventions = self.has_items.then_some(own),
                }
            }
            self.open = None;
            let Some(path) = self.paths.next() else { return Ok(None) };
            let (expected, purpose) =
                (self.args.expected_by(&self.schema), Purpose::adding(self.conventions.clone()));
            self.open = Some(FileBatches::of(
                self.args.read(path, expected, &purpose)?,
                self.schema.dtype(),
            ));
        }
    }
}

pub fn add(args: &AddArgs, common: &Common) -> Result<()> {
    let started = Instant::now();
    let index = indexing::open_folder(&args.index, &args.items)?;
    let files = RefCell::new(AddedFiles::new(args, &index));
    let batches = std::iter::from_fn(|| files.borrow_mut().read().transpose())
        .map(|batch| batch.map(|batch| (batch.items, batch.labels)));
    let added = index
        .add_stream_recorded(batches, || files.borrow().conventions.clone().unwrap_or_default())?;
    let (count, replaced, total) = (counted(added.added, "item"), added.replaced, index.len());
    tell(format_args!(
        "added {count}, of which {replaced} replaced another; the index holds {total}"
    ));
    tidy(&index);
    if common.format == Some(Format::Jsonl) {
        let line = serde_json::json!({ "added": added.added, "replaced": replaced, "snapshot": added.snapshot });
        writeln!(io::stdout(), "{line}")?;
    }
    if common.stats {
        tell_write_stats(total, started.elapsed().as_secs_f64());
    }
    Ok(())
}

pub fn delete(args: &DeleteArgs, common: &Common) -> Result<()> {
    let index = Index::open(&args.index)?;
    let deleted = if args.filters.is_empty() {
        index.delete(&read_ids(&args.ids)?)?
    } else {
        let search = Search::default().filtered(Filter::parse(&args.filters)?);
        indexing::warn_of_unknown_fields(&index, &search)?;
        index.delete_where(&search.filter)?
    };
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

pub fn get(args: &IdArgs, common: &Common) -> Result<()> {
    let index = Index::open(&args.index)?;
    let fetch = |id: &String| {
        Ok(index.get(id)?.ok_or_else(|| Usage(format!("there is no item with the id {id:?}")))?)
    };
    let items: Vec<Item> = read_ids(&args.ids)?.iter().map(fetch).collect::<Result<_>>()?;
    if let Some(layout) = table_on_stdout(common) {
        let table = ResultTable::at(Path::new("-"), layout, common, &COLUMNS)?;
        return write_table(table, items.into_iter().map(Ok));
    }
    let mut out = Destination::open(Path::new("-"))?;
    ExportFormat::JsonLines.write::<_, anyhow::Error>(&mut out, &index.schema(), || {
        Ok(items.iter().cloned().map(Ok))
    })?;
    out.finish()
}

/// Items are printed as JSON Lines, unless `--format` asks for a table.
fn table_on_stdout(common: &Common) -> Option<OutputFormat> {
    common.format.filter(|&format| format != Format::Jsonl).map(OutputFormat::Text)
}

pub fn export(args: &ExportArgs, common: &Common) -> Result<()> {
    let (name, format) = (args.file.display(), ExportFormat::of(&args.file));
    let as_table = OutputFormat::of(Some(&args.file), None)
        .ok()
        .filter(|it| matches!(it, OutputFormat::Text(Format::Csv | Format::Tsv)));
    let (format, as_table) = match table_on_stdout(common).filter(|_| args.file == Path::new("-")) {
        Some(layout) => (None, Some(layout)),
        None => (format, as_table),
    };
    if format.is_none() && as_table.is_none() {
        return Err(Usage(format!(
            "{name} must end in .jsonl, .parquet, .npy, .npz, .csv or .tsv"
        ))
        .into());
    }
    let index = indexing::open(&args.index, &args.items)?;
    let (bar, has_ids, has_fields) =
        (progress::items("exporting", index.len()), &Flag::new(false), &Flag::new(false));
    let items = || {
        let all = index.items()?.enumerate().map(move |(row, item)| {
            item.inspect(|item| {
                has_ids.set(has_ids.get() || item.id != Id::from(row.to_string()));
                has_fields.set(has_fields.get() || item.fields.len() + item.lists.len() > 0);
            })
        });
        bar.reset();
        Ok(bar.wrap_iter(all))
    };
    match (format, as_table) {
        (None, Some(layout)) => write_table(
            ResultTable::at(&args.file, layout, common, &COLUMNS)?.for_export(),
            items()?,
        )?,
        (format, _) => {
            let mut out = Destination::open(&args.file)?;
            format.unwrap_or(ExportFormat::JsonLines).write_recorded::<_, anyhow::Error>(
                &mut out,
                &index.schema(),
                &index.conventions().unwrap_or_default(),
                items,
            )?;
            out.finish()?;
        }
    }
    drop(bar);
    match format {
        Some(ExportFormat::Npy) if has_ids.get() || has_fields.get() => Some("ids and fields"),
        Some(ExportFormat::Npz) if has_fields.get() => Some("fields"),
        _ => None,
    }
    .inspect(|lost| {
        tell(format_args!("warning: {name} has no room for {lost}; .jsonl and .parquet keep them"))
    });
    Ok(())
}

const COLUMNS: [ResultColumn; 3] =
    [ResultColumn::text("id", 0), ResultColumn::text("value", 0), ResultColumn::text("fields", 0)];

fn write_table(
    mut table: ResultTable,
    items: impl Iterator<Item = Result<Item, Error>>,
) -> Result<()> {
    for item in items {
        let JsonItem { id, value, fields } = item?.into();
        let value = value.apart_from_base64();
        let (id, json, fields) = (
            id.map(|id| id.to_string()).unwrap_or_default(),
            json_text(&value)?,
            json_text(&fields)?,
        );
        let value =
            if let JsonValue::Text(text) = &value { Cell::Text(text) } else { Cell::Json(&json) };
        table.row(&[Cell::Text(&id), value, Cell::Json(&fields)])?;
    }
    table.finish()
}
