//! From files of items to an index, on disk or in memory.

use std::path::Path;

use anyhow::Result;
use nomiss::{BuildOptions, Builder, Dtype, Error, Index, Schema};
use nomiss_formats::{Expected, Reader};

use crate::args::ItemArgs;
use crate::{Usage, progress, tell};

const BATCH_ITEMS: usize = 1 << 16;

/// Opens an index's folder, or indexes a file of items in memory.
pub fn open(path: &Path, args: &ItemArgs) -> Result<Index> {
    if path == Path::new("-") || (path.exists() && !path.is_dir()) {
        return build(&[path], args, Builder::in_memory);
    }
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
    agrees("--metric", args.metric, info.metric)?;
    agrees("--kind", args.kind, info.kind)?;
    agrees("--length", args.length, info.length)?;
    agrees("--dtype", args.dtype, info.dtype)?;
    agrees("--signature", args.signature, info.signature)?;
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
    let expected =
        Expected { kind: args.kind, metric: args.metric, length: args.length, dtype: args.dtype };
    let first = Reader::open(paths[0].as_ref(), expected)?;
    let later = || paths[1..].iter().map(AsRef::as_ref);

    // One f64 file makes an f64 index, wherever it comes. A pipe cannot be looked at twice.
    let mut schema = *first.schema();
    for path in later().filter(|path| path.is_file()) {
        let peeked = Reader::open(path, Expected { dtype: args.dtype, ..(&schema).into() })?;
        if peeked.schema().dtype() == Dtype::F64 {
            schema = *peeked.schema();
        }
    }

    let mut options = BuildOptions::default();
    (options.signature, options.signature_bits) = (args.signature, args.signature_bits);
    let mut builder = start(schema, options)?;
    let mut items = push(&mut builder, first.skip_bad(args.skip_bad))?;
    for path in later() {
        items += push(&mut builder, Reader::open(path, (&schema).into())?.skip_bad(args.skip_bad))?;
    }
    let bar = progress::items("encoding", items);
    Ok(builder.finish_with_progress(|done| bar.inc(done))?)
}

/// Returns the number of items.
fn push(builder: &mut Builder, mut reader: Reader) -> Result<u64> {
    let bar = progress::bytes(&format!("reading {}", reader.name()), reader.progress().1);
    let dtype = builder.schema().dtype();
    let (mut items, mut rounded) = (0, false);
    while let Some(batch) = reader.next_batch(BATCH_ITEMS)? {
        rounded = rounded || batch.items.lose_precision_as(dtype);
        builder.push(&batch.items)?;
        items += batch.items.len() as u64;
        bar.set_position(reader.progress().0);
    }
    drop(bar);
    if rounded {
        tell(format_args!("warning: {}: its numbers lose precision as {dtype}", reader.name()));
    }
    report_skipped(&reader);
    Ok(items)
}

pub fn report_skipped(reader: &Reader) {
    if let Some((count, first)) = reader.skipped() {
        let (name, plural) = (reader.name(), if *count == 1 { "" } else { "s" });
        tell(format_args!("warning: {name}: skipped {count} bad row{plural}; the first: {first}"));
    }
}
