//! The records of a format that is not a plain array, with a look ahead at them.

mod spool;

use std::collections::VecDeque;

use nomiss::{Id, Label};

use crate::{JsonValue, Position, Problem};
use spool::{IdDigests, RecordSpool, SpoolReader};

/// How many records are sampled to infer a file's shape. The majority of them decides, so that the
/// error names a bad first record.
pub(crate) const JUDGED: usize = 256;
/// The sample ends early once it holds this many bytes.
pub(crate) const MAX_JUDGED_BYTES: usize = 4 << 20;

/// The parser of one format, which yields the records of a file in order.
pub(crate) trait RecordParser {
    fn next(&mut self) -> Result<Option<RawRecord>, Problem>;
}

/// An item as its file has it, before the file's kind and length are settled.
pub(crate) struct RawItem {
    pub(crate) value: JsonValue,
    pub(crate) label: Label,
}

/// One row or record of a file, valid or not.
pub(crate) struct RawRecord {
    /// Where the record starts in its file.
    pub(crate) position: Position,
    /// The item, or why it cannot be read.
    pub(crate) item: Result<RawItem, String>,
}

impl RawItem {
    pub(crate) fn without_fields(id: Option<Id>, value: JsonValue) -> Self {
        Self { value, label: Label::from_parts(id, Default::default()) }
    }
}

impl RawRecord {
    pub(crate) fn of_text(line: u64, id: Option<Id>, text: String) -> Self {
        let item = Ok(RawItem::without_fields(id, JsonValue::Text(text)));
        Self { position: Position::Line(line), item }
    }

    pub(crate) fn text(&self) -> Option<&str> {
        if let Ok(RawItem { value: JsonValue::Text(text), .. }) = &self.item {
            Some(text)
        } else {
            None
        }
    }
}

/// Returns the most common of some values. Ties go to the earliest.
pub(crate) fn usual<T: PartialEq + Copy>(all: impl IntoIterator<Item = T>) -> Option<T> {
    let mut counts: Vec<(T, usize)> = Vec::new();
    for one in all {
        match counts.iter_mut().find(|(known, _)| *known == one) {
            Some((_, count)) => *count += 1,
            None => counts.push((one, 1)),
        }
    }
    counts.iter().rev().max_by_key(|(_, count)| count).map(|&(value, _)| value)
}

/// A parser with its first records read ahead, as the sample of the file.
pub(crate) struct Records<'a> {
    parser: Box<dyn RecordParser + 'a>,
    /// The first records, until they are taken.
    pub(crate) ahead: VecDeque<RawRecord>,
}

impl<'a> Records<'a> {
    pub(crate) fn new(mut parser: Box<dyn RecordParser + 'a>) -> Result<Self, Problem> {
        let (mut ahead, mut bytes) = (VecDeque::new(), 0);
        while ahead.len() < JUDGED
            && bytes < MAX_JUDGED_BYTES
            && let Some(record) = parser.next()?
        {
            bytes += record.item.as_ref().map_or(0, |item| item.value.bytes());
            ahead.push_back(record);
        }
        Ok(Self { parser, ahead })
    }

    pub(crate) fn first_values(&self) -> impl Iterator<Item = &JsonValue> {
        self.ahead.iter().filter_map(|record| Some(&record.item.as_ref().ok()?.value))
    }

    /// Shows `look` every record, and keeps them all. A pipe cannot be read twice, so they go
    /// through a temporary file.
    fn survey(
        &mut self,
        mut look: impl FnMut(&RawRecord) -> std::io::Result<()>,
    ) -> Result<(), Problem> {
        self.ahead.iter().try_for_each(&mut look)?;
        let Some(first) = self.parser.next()? else { return Ok(()) };
        let (mut spool, mut next) = (RecordSpool::new()?, Some(first));
        while let Some(record) = next {
            look(&record)?;
            spool.push(record)?;
            next = self.parser.next()?;
        }
        self.parser = Box::new(SpoolReader::of(spool)?);
        Ok(())
    }

    /// Counts each byte, in upper case, in the texts of the whole file.
    pub(crate) fn count_letters(&mut self) -> Result<[u64; 256], Problem> {
        let mut counts = [0; 256];
        self.survey(|record| {
            for byte in record.text().unwrap_or_default().bytes() {
                counts[usize::from(byte.to_ascii_uppercase())] += 1;
            }
            Ok(())
        })?;
        Ok(counts)
    }

    /// Whether every item of the whole file has an id, and no two have the same.
    pub(crate) fn are_ids_distinct(&mut self) -> Result<bool, Problem> {
        let (mut ids, mut lacks_one) = (IdDigests::new()?, false);
        self.survey(|record| match record.item.as_ref().map(|item| &item.label.id) {
            Ok(Some(id)) => ids.push(id),
            other => {
                lacks_one |= other.is_ok();
                Ok(())
            }
        })?;
        Ok(!lacks_one && ids.are_distinct()?)
    }

    pub(crate) fn next(&mut self) -> Result<Option<RawRecord>, Problem> {
        self.ahead.pop_front().map_or_else(|| self.parser.next(), |record| Ok(Some(record)))
    }
}
