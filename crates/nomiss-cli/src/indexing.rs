//! Turns files of items into an index, on disk or in memory.

use std::path::Path;

use anyhow::Result;
use indicatif::ProgressBar;
use nomiss::{BuildOptions, Builder, Conventions, Dtype, Error, Index, Kind, Schema, Search};
use nomiss_formats::{Batch, Expected, Purpose, Reader, is_folder_of_parts};

use crate::item_args::{ItemArgs, tell_remarks};
use crate::{Usage, counted, progress, tell};

const BATCH_ITEMS: usize = 1 << 16;

/// Opens an index's folder, or indexes a file of items in memory.
pub fn open(path: &Path, args: &ItemArgs) -> Result<Index> {
    match holds_items(path, args) {
        true => build(&[path], args, Builder::in_memory),
        false => open_folder(path, args),
    }
}

/// Whether a path names items to read, and not an index.
pub fn holds_items(path: &Path, args: &ItemArgs) -> bool {
    let is_of_items = || args.expected().kind() == Some(Kind::Blob) || is_folder_of_parts(path);
    path == Path::new("-")
        || path.exists() && (!path.is_dir() || !Index::exists(path) && is_of_items())
}

/// Opens an index, and checks that it is what the flags say.
pub fn open_folder(path: &Path, args: &ItemArgs) -> Result<Index> {
    let index = Index::open(path)?;
    let info = index.info();
    fn agrees<T: PartialEq + std::fmt::Display>(
        flag: &str,
        given: Option<T>,
        built: T,
    ) -> Result<(), Usage> {
        match given.filter(|given| *given != built) {
            Some(given) => Err(Usage(format!(
                "the index was built with {flag} {built}; to use {given}, build it again"
            ))),
            None => Ok(()),
        }
    }
    fn setting<T: PartialEq + std::fmt::Display>(
        flag: &str,
        given: Option<T>,
        built: Option<T>,
    ) -> Result<(), Usage> {
        match built {
            Some(built) => agrees(flag, given, built),
            None if given.is_some() => {
                Err(Usage(format!("the index was built without {flag}; to use it, build it again")))
            }
            None => Ok(()),
        }
    }
    agrees("--metric", args.metric, info.metric)?;
    agrees("--kind", args.kind, info.kind)?;
    agrees("--length", args.length, info.length)?;
    info.alphabet.map_or(Ok(()), |built| agrees("--alphabet", args.alphabet, built))?;
    info.bit_order.map_or(Ok(()), |built| agrees("--bit-order", args.bit_order, built))?;
    agrees("--dtype", args.dtype, info.dtype)?;
    agrees("--signature", args.signature, info.signature)?;
    setting("--side-info", args.side_info, info.side_info)?;
    setting("--basis", args.basis, info.basis)?;
    setting("--coefficients", args.coefficients, info.coefficients)?;
    setting("--energy", args.energy, info.energy)?;
    setting("--sketch-rows", args.sketch_rows, info.sketch_rows)?;
    setting("--z-normalize", args.z_normalize.then_some(true), info.z_normalize.filter(|&on| on))?;
    agrees(
        "--signature-bits",
        args.signature_bits.map(|most| most.min(info.signature_bits)),
        info.signature_bits,
    )?;
    Ok(index)
}

/// Indexes at least one file, in the builder that `start` makes.
pub fn build(
    paths: &[impl AsRef<Path>],
    args: &ItemArgs,
    start: impl FnOnce(Schema, BuildOptions) -> Result<Builder, Error>,
) -> Result<Index> {
    let first = args.read(paths[0].as_ref(), args.expected(), &Purpose::Build)?;
    let later = || paths[1..].iter().map(AsRef::as_ref);

    // If any file holds f64, so does the index, so the later files are looked at first. A pipe is
    // not, since that would use it up.
    let mut schema = *first.schema();
    let may_widen = schema.dtype() == Dtype::F32;
    for path in later().filter(|path| path.is_file() || may_widen && path.is_dir()) {
        let expected = Expected { dtype: args.dtype, ..(&schema).into() };
        let purpose = Purpose::Add(first.conventions());
        let peeked = Reader::open_for(path, expected, &args.table.dialect(), &purpose)?;
        if peeked.schema().dtype() == Dtype::F64 {
            schema = *peeked.schema();
        }
    }

    let (mut builder, mut count) = (start(schema, args.build_options())?, 0);
    let mut first = Some(first);
    for path in paths {
        let purpose = Purpose::adding(builder.conventions().filter(|_| count > 0).cloned());
        let read = || args.read(path.as_ref(), (&schema).into(), &purpose);
        let mut batches = FileBatches::of(first.take().map_or_else(read, Ok)?, schema.dtype());
        while let Some(Batch { items, labels, .. }) = batches.read()? {
            match labels {
                Some(labels) => builder.push_labelled(&items, &labels),
                None => builder.push(&items),
            }?;
            count += items.len() as u64;
        }
        if count > 0 {
            builder.record(&batches.conventions());
        }
    }
    let bar = progress::items("encoding", count);
    Ok(builder.finish_with_progress(|done| bar.set_position(done))?)
}

/// The items of one file, with a progress bar, and warnings at its end.
pub struct FileBatches {
    reader: Reader<'static>,
    dtype: Dtype,
    /// Whether any number so far loses precision as `dtype`.
    rounded: bool,
    bar: ProgressBar,
}

impl FileBatches {
    /// Starts on a file whose items will be stored as `dtype`.
    pub fn of(reader: Reader<'static>, dtype: Dtype) -> Self {
        let bar = progress::bytes(&format!("reading {}", reader.name()), reader.progress().1);
        Self { reader, dtype, rounded: false, bar }
    }

    /// Reads the next batch. At the end of the file it prints the warnings, and returns `None`.
    pub fn read(&mut self) -> Result<Option<Batch>> {
        let Some(batch) = self.reader.next_batch(BATCH_ITEMS)? else {
            self.bar.finish_and_clear();
            if self.rounded {
                let (name, dtype) = (self.reader.name(), self.dtype);
                tell(format_args!("warning: {name}: its numbers lose precision as {dtype}"));
            }
            report_skipped(&self.reader);
            return Ok(None);
        };
        self.rounded = self.rounded || batch.items.lose_precision_as(self.dtype);
        self.bar.set_position(self.reader.progress().0);
        Ok(Some(batch))
    }

    pub fn conventions(&self) -> Conventions {
        self.reader.conventions()
    }
}

/// Warns of each field that a search names and no item has.
pub fn warn_of_unknown_fields(index: &Index, search: &Search) -> Result<(), Error> {
    index.search_warnings(search)?.iter().for_each(|it| tell(format_args!("warning: {it}")));
    Ok(())
}

/// Prints a reader's last remarks, and the rows that it skipped, at the end of its file.
pub fn report_skipped(reader: &Reader) {
    tell_remarks(reader);
    if let Some((count, first)) = reader.skipped() {
        let (name, rows) = (reader.name(), counted(*count, "bad row"));
        tell(format_args!("warning: {name}: skipped {rows}; the first: {first}"));
    }
}
