//! Tells a file's format. Its first bytes decide where they can, and its name only where they cannot.

use std::path::Path;

use nomiss::Kind;

use crate::Problem;
use crate::arrays::{npy, npz, safetensors, vecs};
use crate::blobs::{Files, RawBlobs};
use crate::compressed::decompress;
use crate::error::malformed;
use crate::input::{Input, Progress};
use crate::options::Context;
use crate::reader::Source;
use crate::records::Parser;
use crate::text::{self, lines};
use crate::typed::Typed;

const PARQUET: &[u8] = b"PAR1\x15";
const ARROW_FILE: &[u8] = b"ARROW1\0";
const ARROW_STREAM: &[u8] = b"\xff\xff\xff\xff";

pub(crate) fn open<'a>(
    path: &Path,
    context: &mut Context,
) -> Result<(Box<dyn Source + 'a>, Progress), Problem> {
    let are_blobs = context.expected.kind() == Some(Kind::Blob);
    context.expected.whole_files = are_blobs && (context.expected.whole_files || path.is_dir());
    let may_be_export = matches!(context.extension(), "jsonl" | "ndjson" | "parquet");
    if context.expected.whole_files && (path.is_dir() || path.is_file() && !may_be_export) {
        return Ok((Box::new(Files::new(path)), Progress::default()));
    }
    let input = Input::open(path)?;
    let progress = input.progress.clone();
    Ok((source(input, context)?, progress))
}

pub(crate) fn source<'a>(
    input: Input<'a>,
    context: &mut Context,
) -> Result<Box<dyn Source + 'a>, Problem> {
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
        () if start.starts_with(b"\x89HDF\r\n") => return Err(malformed(HDF5)),
        () if safetensors::has_magic(&start) || context.extension() == "safetensors" => {
            Box::new(safetensors::open(input, context)?)
        }
        () if !is_arrow(&mut input, context)?
            && (vecs::has_extension(context) || lines::is_binary(&start, context)) =>
        {
            Box::new(vecs::open(input, context)?)
        }
        () => Box::new(Typed::new(records(input, context)?, context)?),
    })
}

const HDF5: &str = "it is HDF5: convert it with \
    python -c \"import h5py, numpy; numpy.save('out.npy', h5py.File('in.h5')['NAME'])\"";

fn is_arrow(input: &mut Input, context: &Context) -> Result<bool, Problem> {
    let is_named = context.extension() == "parquet" && input.starts_with(b"PAR1")?;
    Ok(is_named
        || input.starts_with(PARQUET)?
        || input.starts_with(ARROW_FILE)?
        || input.starts_with(ARROW_STREAM)? && !vecs::has_extension(context))
}

/// Any format that is not a plain array.
pub(crate) fn records<'a>(
    mut input: Input<'a>,
    context: &mut Context,
) -> Result<Box<dyn Parser + 'a>, Problem> {
    if !is_arrow(&mut input, context)? {
        return text::open(input, context);
    }
    #[cfg(feature = "arrow")]
    return Ok(Box::new(crate::arrow::read::open(input, context)?));
    #[cfg(not(feature = "arrow"))]
    Err(malformed(
        "it is Parquet or Arrow, and this nomiss was built without the cargo feature `arrow`",
    ))
}

/// Any bytes are blobs, so only an export or a named column makes this a table.
fn blobs<'a>(input: Input<'a>, context: &mut Context) -> Result<Box<dyn Source + 'a>, Problem> {
    let (is_whole, is_pipe) = (context.expected.whole_files, input.left().is_none());
    let mut input = if is_whole { input } else { decompress(input)? };
    let is_table = match context.extension() {
        "parquet" => true,
        _ if is_whole => false,
        _ => {
            !context.dialect.value_columns.is_empty()
                || input.starts_with(PARQUET)?
                || input.starts_with(ARROW_FILE)?
        }
    };
    if !is_table {
        match RawBlobs::new(input, is_whole)? {
            (blobs, true) if is_pipe || matches!(context.extension(), "jsonl" | "ndjson") => {
                input = Input::pipe(blobs.input)
            }
            (blobs, _) => return Ok(Box::new(blobs)),
        }
    }
    Ok(Box::new(Typed::new(records(input, context)?, context)?))
}
