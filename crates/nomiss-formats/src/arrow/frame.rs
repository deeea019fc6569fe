//! Data frames, which come as streams of Arrow batches.

use std::path::Path;

use arrow_array::RecordBatchReader;
use nomiss::Label;

use super::batches::BatchReader;
use super::parts::TablePart;
use super::read::{ArrowParser, BlockReader, BlockRow};
use crate::input::Progress;
use crate::options::Context;
use crate::remarks::Remarks;
use crate::table::{FieldSink, TableRow, names};
use crate::typed::TypedRecords;
use crate::{Dialect, Expected, Problem, Purpose, ReadError, Reader};

const NAME: &str = "the data frame";

/// A table in memory.
pub struct Frame {
    /// The table's rows.
    pub batches: Box<dyn RecordBatchReader>,
    /// The count of rows, if it is known.
    pub rows: Option<u64>,
}

impl Frame {
    fn into_part(self) -> Result<TablePart, Problem> {
        TablePart::of_data_frame(BatchReader::of_data_frame(self.batches, self.rows))
    }

    /// Reads the frame as a Parquet file of the same table would be read.
    ///
    /// # Errors
    ///
    /// Fails if the stream of batches does, if no one column or set of columns holds the items, if
    /// the `dialect` names a column that the frame lacks, or if the items are of another kind or
    /// length than `expected`.
    pub fn open(
        self,
        expected: Expected,
        dialect: &Dialect,
        purpose: &Purpose,
    ) -> Result<Reader<'static>, ReadError> {
        let mut context = Context::new(Path::new(""), expected, dialect).with_purpose(purpose);
        let open = || {
            let table = ArrowParser::new(vec![self.into_part()?], "a table", &mut context)?;
            let source = Box::new(TypedRecords::new(Box::new(table), &mut context)?);
            Reader::new(NAME, source, Progress::default(), context)
        };
        open().map_err(|problem| ReadError { name: NAME.into(), problem })
    }
}

/// Reads a frame whose columns are all fields. Returns a label for each row, and warnings of what
/// is left out.
///
/// # Errors
///
/// Fails if the stream of batches does.
pub fn frame_fields(frame: Frame) -> Result<(Vec<Label>, Vec<String>), ReadError> {
    let read = || {
        let (part, remarks) = (frame.into_part()?, Remarks::default());
        let index_names = part.index_names();
        let (mut blocks, mut labels) = (BlockReader::new(vec![part]), Vec::new());
        let names = blocks.fields.iter().map(|fields| fields[0].name().clone()).enumerate();
        let mut names = Vec::from_iter(names.filter(|(_, name)| !index_names.contains(name)));
        names.sort_by_key(|(_, name)| names::names_fields(name));
        while let Some(block) = blocks.next()? {
            labels.extend((0..block.rows).map(|row| {
                let (mut label, row) = (Label::default(), BlockRow(&block, row));
                let mut sink =
                    FieldSink { label: &mut label, remarks: &remarks, taken: &[], keeps_all: true };
                names.iter().for_each(|(at, name)| sink.add_typed(name, row.cell(*at)));
                label
            }));
        }
        Ok((labels, remarks.take_warnings()))
    };
    read().map_err(|problem| ReadError { name: NAME.into(), problem })
}

/// Returns the order in which columns of numbers with these `headings` are the coordinates, and any
/// warning. Returns `None` if a name gives one of them another role, so that only [`Frame::open`]
/// can read them.
pub fn plain_order(headings: &[&str], purpose: &Purpose) -> Option<(Vec<usize>, Option<String>)> {
    let recorded = purpose.known().map_or(&[][..], |known| &known.columns);
    let id = purpose.known().and_then(|known| known.id_column.as_deref());
    match names::places_of(recorded, headings) {
        Some(places) => (places.len() == headings.len()).then_some((places, None)),
        None if headings.iter().any(|&name| names::has_a_role(name) || Some(name) == id) => None,
        None => Some(((0..headings.len()).collect(), names::mismatch(recorded, headings))),
    }
}
