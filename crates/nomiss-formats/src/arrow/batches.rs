//! The record batches of a Parquet or Arrow file.
//!
//! The libraries allocate what a file tells them to, and can panic on a damaged one. So sizes are
//! checked against the file's own first, and a panic becomes an error.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::panic::{AssertUnwindSafe, catch_unwind};

use arrow_array::{RecordBatch, RecordBatchReader};
use arrow_ipc::reader::{FileReader, StreamReader};
use arrow_schema::SchemaRef;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;

use crate::Problem;
use crate::error::malformed;

const BATCH_ROWS: usize = 256;

/// A reader of the record batches of one Parquet file, Arrow file or data frame.
pub(super) struct BatchReader {
    /// What messages call the format.
    pub(super) format: &'static str,
    pub(super) schema: SchemaRef,
    /// The count of rows, if it is known in advance, as from a file's footer.
    pub(super) rows: Option<u64>,
    reader: Box<dyn RecordBatchReader>,
}

type LibraryError = Box<dyn std::error::Error>;

/// Runs `work`, and turns a library's error or panic into a problem of the file.
fn guarded<T>(format: &str, work: impl FnOnce() -> Result<T, LibraryError>) -> Result<T, Problem> {
    let outcome = catch_unwind(AssertUnwindSafe(work))
        .unwrap_or_else(|_| Err("it contradicts itself".into()));
    outcome.map_err(|cause| malformed(format!("it is truncated or invalid as {format}: {cause}")))
}

impl BatchReader {
    pub(super) fn of_data_frame(reader: Box<dyn RecordBatchReader>, rows: Option<u64>) -> Self {
        Self { format: "a data frame", schema: reader.schema(), rows, reader }
    }

    /// Reads a file from its start.
    pub(super) fn open(mut file: File) -> Result<Self, Problem> {
        file.rewind()?;
        let mut first = [0];
        let first = (file.read(&mut first)? > 0).then_some(first[0]);
        file.rewind()?;
        let format = if first == Some(b'P') { "Parquet" } else { "Arrow" };
        guarded(format, || {
            let size = file.metadata()?.len();
            let reader: Box<dyn RecordBatchReader> = match first {
                Some(b'P') => {
                    let builder = ParquetRecordBatchReaderBuilder::try_new(file)?;
                    let mut chunks =
                        builder.metadata().row_groups().iter().flat_map(|group| group.columns());
                    chunks.try_for_each(|chunk| fits(chunk.compressed_size(), size))?;
                    let schema = builder.schema().clone();
                    return Ok(Self {
                        format,
                        schema,
                        rows: builder.metadata().file_metadata().num_rows().try_into().ok(),
                        reader: Box::new(builder.with_batch_size(BATCH_ROWS).build()?),
                    });
                }
                Some(b'A') => check_footer(&mut file, size)
                    .and_then(|()| Ok(Box::new(FileReader::try_new_buffered(file, None)?)))?,
                _ => check_messages(&mut file, size)
                    .and_then(|()| Ok(Box::new(StreamReader::try_new_buffered(file, None)?)))?,
            };
            Ok(Self { format, schema: reader.schema(), rows: None, reader })
        })
    }

    /// Reads the next batch that has rows.
    pub(super) fn next(&mut self) -> Result<Option<RecordBatch>, Problem> {
        guarded(self.format, || {
            let batch = self.reader.find(|batch| {
                batch.as_ref().map_or(true, |batch| batch.num_rows() > 0 && batch.num_columns() > 0)
            });
            Ok(batch.transpose()?)
        })
    }
}

/// Checks a length that the file claims against the file's own `size`.
fn fits(claimed: i64, size: u64) -> Result<(), LibraryError> {
    u64::try_from(claimed)
        .ok()
        .filter(|&claimed| claimed <= size)
        .map(drop)
        .ok_or_else(|| format!("a part claims {claimed} of its {size} bytes").into())
}

/// Reads and checks an i32 length at the file's position.
fn length(file: &mut File, size: u64) -> Result<usize, LibraryError> {
    let mut bytes = [0; 4];
    file.read_exact(&mut bytes)?;
    fits(i32::from_le_bytes(bytes).into(), size).map(|()| u32::from_le_bytes(bytes) as usize)
}

fn check_footer(file: &mut File, size: u64) -> Result<(), LibraryError> {
    // The file ends with the length of its footer, as an i32, and then `ARROW1`.
    file.seek(SeekFrom::End(-10))?;
    let mut footer = vec![0; length(file, size)?];
    file.seek(SeekFrom::End(-10 - footer.len() as i64))
        .and_then(|_| file.read_exact(&mut footer))?;
    let footer = arrow_ipc::root_as_footer(&footer).map_err(|error| error.to_string())?;
    let mut blocks = footer.recordBatches().into_iter().chain(footer.dictionaries()).flatten();
    blocks.try_for_each(|block| {
        fits(block.bodyLength(), size).and(fits(block.metaDataLength().into(), size))
    })?;
    Ok(file.rewind()?)
}

fn check_messages(file: &mut File, size: u64) -> Result<(), LibraryError> {
    // Each message starts with a marker of four bytes.
    while file.seek(SeekFrom::Current(4))? < size {
        let mut message = vec![0; length(file, size)?];
        if message.is_empty() {
            break;
        }
        file.read_exact(&mut message)?;
        let body =
            arrow_ipc::root_as_message(&message).map_err(|error| error.to_string())?.bodyLength();
        fits(body, size.saturating_sub(file.stream_position()?))?;
        file.seek(SeekFrom::Current(body))?;
    }
    Ok(file.rewind()?)
}
