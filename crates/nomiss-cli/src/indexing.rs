//! From files of items to an index, on disk or in memory.

use std::path::Path;

use anyhow::Result;
use indicatif::ProgressBar;
use nomiss::{BuildOptions, Builder, Dtype, Error, Index, Items, Kind, Label, Schema};
use nomiss_formats::{Expected, ReadError, Reader};

use crate::item_args::{ItemArgs, tell_notes};
use crate::{Usage, counted, progress, tell};

const BATCH_ITEMS: usize = 1 << 16;

/// Opens an index's folder, or indexes a file of items in memory.
pub fn open(path: &Path, args: &ItemArgs) -> Result<Index> {
    let holds_blobs = args.expected().kind() == Some(Kind::Blob) && !Index::exists(path);
    if path == Path::new("-") || (path.exists() && (holds_blobs || !path.is_dir())) {
        return build(&[path], args, Builder::in_memory);
    }
    open_folder(path, args)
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
    let first = args.read(paths[0].as_ref(), args.expected())?;
    let later = || paths[1..].iter().map(AsRef::as_ref);

    // One f64 file makes an f64 index, wherever it comes. A pipe cannot be looked at twice.
    let mut schema = *first.schema();
    for path in later().filter(|path| path.is_file()) {
        let peeked = Reader::open_as(
            path,
            Expected { dtype: args.dtype, ..(&schema).into() },
            &args.table.dialect(),
        )?;
        if peeked.schema().dtype() == Dtype::F64 {
            schema = *peeked.schema();
        }
    }

    let (mut builder, mut count) = (start(schema, args.build_options())?, 0);
    let readers =
        [Ok(first)].into_iter().chain(later().map(|path| args.read(path, (&schema).into())));
    for batch in readers.flat_map(|reader| Batches::of(reader, schema.dtype())) {
        let (items, labels) = batch?;
        match labels {
            Some(labels) => builder.push_labelled(&items, &labels),
            None => builder.push(&items),
        }?;
        count += items.len() as u64;
    }
    let bar = progress::items("encoding", count);
    Ok(builder.finish_with_progress(|done| bar.set_position(done))?)
}

/// The items of one file, with a progress bar, and warnings at its end.
pub struct Batches {
    /// None after the end or an error.
    reader: Option<Result<Reader<'static>, ReadError>>,
    dtype: Dtype,
    rounded: bool,
    bar: ProgressBar,
}

impl Batches {
    /// They will be stored as `dtype`.
    pub fn of(reader: Result<Reader<'static>, ReadError>, dtype: Dtype) -> Self {
        let bar = reader.as_ref().map_or(ProgressBar::hidden(), |reader| {
            progress::bytes(&format!("reading {}", reader.name()), reader.progress().1)
        });
        Self { reader: Some(reader), dtype, rounded: false, bar }
    }

    fn read(&mut self) -> Result<Option<(Items<'static>, Option<Vec<Label>>)>> {
        let Some(mut reader) = self.reader.take().transpose()? else { return Ok(None) };
        let Some(batch) = reader.next_batch(BATCH_ITEMS)? else {
            self.bar.finish_and_clear();
            if self.rounded {
                let (name, dtype) = (reader.name(), self.dtype);
                tell(format_args!("warning: {name}: its numbers lose precision as {dtype}"));
            }
            report_skipped(&reader);
            return Ok(None);
        };
        self.rounded = self.rounded || batch.items.lose_precision_as(self.dtype);
        self.bar.set_position(reader.progress().0);
        self.reader = Some(Ok(reader));
        Ok(Some((batch.items, batch.labels)))
    }
}

impl Iterator for Batches {
    type Item = Result<(Items<'static>, Option<Vec<Label>>)>;

    fn next(&mut self) -> Option<Self::Item> {
        self.read().transpose()
    }
}

/// At the end of a file.
pub fn report_skipped(reader: &Reader) {
    tell_notes(reader.name(), reader.take_notes());
    if let Some((count, first)) = reader.skipped() {
        let (name, rows) = (reader.name(), counted(*count, "bad row"));
        tell(format_args!("warning: {name}: skipped {rows}; the first: {first}"));
    }
}
