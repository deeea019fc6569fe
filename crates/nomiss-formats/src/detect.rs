//! Detects a file's format. Its first bytes decide where they can, and its name only where they
//! cannot.

use std::path::Path;

use nomiss::Kind;

use crate::arrays::{faiss, npy, npz, safetensors, vecs};
use crate::blobs::{FileBlobs, RawBlobs};
use crate::compressed::decompress;
use crate::input::{Input, Progress};
use crate::options::Context;
use crate::records::RecordParser;
use crate::source::ItemSource;
use crate::text::{self, lines};
use crate::typed::TypedRecords;
use crate::{Problem, foreign, word2vec};

const PARQUET: &[u8] = b"PAR1\x15";
const ARROW_FILE: &[u8] = b"ARROW1\0";
const ARROW_STREAM: &[u8] = b"\xff\xff\xff\xff";

/// How many of a folder's entries are searched for Parquet. A folder of parts has one among its
/// first entries, and any other folder may be huge.
const MAX_SEARCHED: usize = 10_000;

/// The source of a file's items, and how far it has been read.
pub(crate) struct OpenedFile<'a> {
    pub(crate) source: Box<dyn ItemSource + 'a>,
    pub(crate) progress: Progress,
}

/// Opens a file, standard input or a folder, in whichever format it has.
pub(crate) fn open<'a>(path: &Path, context: &mut Context) -> Result<OpenedFile<'a>, Problem> {
    let are_blobs = context.expected.kind() == Some(Kind::Blob);
    context.expected.whole_files = are_blobs && (context.expected.whole_files || path.is_dir());
    let may_be_export = matches!(context.extension(), "jsonl" | "ndjson" | "parquet");
    if context.expected.whole_files && (path.is_dir() || path.is_file() && !may_be_export) {
        return Ok(OpenedFile {
            source: Box::new(FileBlobs::new(path)),
            progress: Progress::default(),
        });
    }
    #[cfg(feature = "arrow")]
    if is_folder_of_parts(path) {
        let parts = crate::arrow::parts::in_folder(path, context)?;
        let table =
            crate::arrow::read::ArrowParser::new(parts, "a folder of Parquet parts", context)?;
        let source = Box::new(TypedRecords::new(Box::new(table), context)?);
        return Ok(OpenedFile { source, progress: Progress::default() });
    }
    let input = Input::open(path)?;
    let progress = input.progress.clone();
    Ok(OpenedFile { source: source(input, context)?, progress })
}

/// Whether `path` is a folder that holds a Parquet file at any depth, as Spark and Dask write.
pub fn is_folder_of_parts(path: &Path) -> bool {
    let is_parquet = |file: &Path| Input::open(file).and_then(|mut it| it.starts_with(b"PAR1"));
    let entries = walkdir::WalkDir::new(path).follow_links(true).into_iter().flatten();
    let mut files = entries.take(MAX_SEARCHED).filter(|entry| entry.path().is_file());
    path.is_dir() && files.any(|entry| is_parquet(entry.path()).unwrap_or(false))
}

/// Detects the format of `input`, and returns the source of its items.
pub(crate) fn source<'a>(
    input: Input<'a>,
    context: &mut Context,
) -> Result<Box<dyn ItemSource + 'a>, Problem> {
    if context.expected.kind() == Some(Kind::Blob) {
        return blobs(input, context);
    }
    let mut input = decompress(input)?;
    let start: Vec<u8> = input.peek(16)?.iter().take(16).copied().collect();
    Ok(match () {
        () if start.starts_with(npy::MAGIC) => Box::new(npy::open(input, context)?),
        () if start.starts_with(b"PK\x03\x04") || start.starts_with(b"PK\x05\x06") => {
            npz::open(input, context)?
        }
        () if start.starts_with(b"\x89HDF\r\n") => hdf5(input, context)?,
        () if faiss::is_index(&start, &mut input)? => faiss::open(input, context)?,
        () if safetensors::has_magic(&start) || context.extension() == "safetensors" => {
            Box::new(safetensors::open(input, context)?)
        }
        () if is_arrow(&mut input, context)? => {
            Box::new(TypedRecords::new(records(input, context)?, context)?)
        }
        () if vecs::has_extension(context) => Box::new(vecs::open(input, context)?),
        () if let Some(refusal) = foreign::refusal_as_items(&start, context) => {
            return Err(refusal);
        }
        () if let Some(header) = word2vec::CountsHeader::of_binary(&mut input)? => {
            let words = word2vec::BinaryParser::new(input, header, context)?;
            Box::new(TypedRecords::new(Box::new(words), context)?)
        }
        () if lines::is_binary(&start, context) => Box::new(vecs::open(input, context)?),
        () => Box::new(TypedRecords::new(records(input, context)?, context)?),
    })
}

#[cfg(feature = "hdf5")]
use crate::arrays::hdf5::open as hdf5;

#[cfg(not(feature = "hdf5"))]
fn hdf5<'a>(_: Input, _: &Context) -> Result<Box<dyn ItemSource + 'a>, Problem> {
    Err(crate::error::malformed(
        "it is HDF5, and this nomiss was built without the cargo feature `hdf5`",
    ))
}

fn is_arrow(input: &mut Input, context: &Context) -> Result<bool, Problem> {
    let is_named = context.extension() == "parquet" && input.starts_with(b"PAR1")?;
    Ok(is_named
        || input.starts_with(PARQUET)?
        || input.starts_with(ARROW_FILE)?
        || input.starts_with(ARROW_STREAM)? && !vecs::has_extension(context))
}

/// Opens the parser for any format that is not a plain array.
pub(crate) fn records<'a>(
    mut input: Input<'a>,
    context: &mut Context,
) -> Result<Box<dyn RecordParser + 'a>, Problem> {
    if !is_arrow(&mut input, context)? {
        return text::open(input, context);
    }
    #[cfg(feature = "arrow")]
    return Ok(Box::new(crate::arrow::read::ArrowParser::of_file(input, context)?));
    #[cfg(not(feature = "arrow"))]
    Err(crate::error::malformed(
        "it is Parquet or Arrow, and this nomiss was built without the cargo feature `arrow`",
    ))
}

/// Whether the file's extension is that of a table. Without one, queries of blobs are lines, even
/// if the items were a table.
fn is_named_as_table(context: &Context) -> bool {
    matches!(context.extension(), "csv" | "tsv" | "json" | "jsonl" | "ndjson")
}

/// Opens a source of blobs. Any bytes are valid blobs, so the input is a table only if it is an
/// export or the user names a column.
fn blobs<'a>(input: Input<'a>, context: &mut Context) -> Result<Box<dyn ItemSource + 'a>, Problem> {
    let (is_whole, is_pipe) = (context.expected.whole_files, input.left().is_none());
    let mut input = if is_whole { input } else { decompress(input)? };
    let is_table = match context.extension() {
        "parquet" => true,
        _ if is_whole => false,
        _ => {
            context.dialect.picks_values()
                && (!context.purpose.is_query() || is_named_as_table(context))
                || !context.dialect.value_columns.is_empty()
                || text::is_an_export(&mut input, context)?
                || input.starts_with(PARQUET)?
                || input.starts_with(ARROW_FILE)?
        }
    };
    if !is_table {
        let blobs = RawBlobs::new(input, is_whole)?;
        let may_be_json = is_pipe || matches!(context.extension(), "jsonl" | "ndjson");
        if !(may_be_json && blobs.starts_with_json) {
            return Ok(Box::new(blobs));
        }
        input = Input::pipe(blobs.input);
    }
    Ok(Box::new(TypedRecords::new(records(input, context)?, context)?))
}
