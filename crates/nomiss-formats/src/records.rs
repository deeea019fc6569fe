//! The records of a format that is not a plain array, with a look ahead at them.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Seek, Write};

use itertools::Itertools;
use nomiss::{Fields, Id};
use serde::{Deserialize, Serialize};

use crate::{JsonItem, JsonValue, Position, Problem};

/// A file's shape is that of most of its first records, so that a bad first one is the one blamed.
pub(crate) const JUDGED: usize = 256;
pub(crate) const MOST_JUDGED_BYTES: usize = 4 << 20;

/// One format.
pub(crate) trait Parser {
    fn next(&mut self) -> Result<Option<Record>, Problem>;

    /// Whether text of only 0 and 1 is hex all the same.
    fn is_hex(&self) -> bool {
        false
    }

    /// Whether an f32 holds every number.
    fn is_narrow(&self) -> bool {
        false
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Record {
    /// Where it starts.
    pub(crate) position: Position,
    /// Or why it cannot be read.
    pub(crate) item: Result<JsonItem, String>,
}

impl Record {
    pub(crate) fn of_text(line: u64, id: Option<Id>, text: String) -> Self {
        Self {
            position: Position::Line(line),
            item: Ok(JsonItem { id, value: JsonValue::Text(text), fields: Fields::new() }),
        }
    }

    pub(crate) fn text(&self) -> Option<&str> {
        if let Ok(JsonItem { value: JsonValue::Text(text), .. }) = &self.item {
            Some(text)
        } else {
            None
        }
    }
}

/// The most common of some values. Ties go to the earliest.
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

pub(crate) struct Records<'a> {
    pub(crate) parser: Box<dyn Parser + 'a>,
    /// The first records, until they are taken.
    pub(crate) ahead: VecDeque<Record>,
    /// The others, if they have been looked at already.
    spooled: Option<io::Lines<BufReader<File>>>,
}

impl<'a> Records<'a> {
    pub(crate) fn new(mut parser: Box<dyn Parser + 'a>) -> Result<Self, Problem> {
        let (mut ahead, mut bytes) = (VecDeque::new(), 0);
        while ahead.len() < JUDGED
            && bytes < MOST_JUDGED_BYTES
            && let Some(record) = parser.next()?
        {
            bytes += record.item.as_ref().map_or(0, |item| item.value.bytes());
            ahead.push_back(record);
        }
        Ok(Self { parser, ahead, spooled: None })
    }

    pub(crate) fn first_values(&self) -> impl Iterator<Item = &JsonValue> {
        self.ahead.iter().filter_map(|record| Some(&record.item.as_ref().ok()?.value))
    }

    /// How often the texts of the whole file have each byte, in upper case. A pipe cannot be read
    /// twice, so the records go through a temporary file.
    pub(crate) fn count_letters(&mut self) -> Result<[u64; 256], Problem> {
        let mut counts = [0; 256];
        let mut count = |record: &Record| {
            record
                .text()
                .unwrap_or_default()
                .bytes()
                .for_each(|byte| counts[usize::from(byte.to_ascii_uppercase())] += 1);
        };
        self.ahead.iter().for_each(&mut count);
        let mut rest = std::iter::from_fn(|| self.parser.next().transpose()).peekable();
        if rest.peek().is_some() {
            let mut spool = BufWriter::new(tempfile::tempfile()?);
            rest.process_results(|mut all| {
                all.try_for_each(|record| {
                    count(&record);
                    serde_json::to_writer(&mut spool, &record)?;
                    writeln!(spool)
                })
            })??;
            let mut spool = spool.into_inner().map_err(io::Error::from)?;
            spool.rewind()?;
            self.spooled = Some(BufReader::new(spool).lines());
        }
        Ok(counts)
    }

    pub(crate) fn next(&mut self) -> Result<Option<Record>, Problem> {
        if let Some(record) = self.ahead.pop_front() {
            return Ok(Some(record));
        }
        let Some(spooled) = &mut self.spooled else { return self.parser.next() };
        let record = spooled.next().map(|line| Ok::<_, io::Error>(serde_json::from_str(&line?)?));
        Ok(record.transpose()?)
    }
}
