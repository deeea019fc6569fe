//! The records of a text file: bare lines, JSON Lines or FASTA.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Seek, Write};

use serde::{Deserialize, Serialize};

use crate::lines::{Line, Lines};
use crate::{JsonItem, JsonValue, Problem};

/// A file's shape is that of most of its first records, so that a bad first one is the one blamed.
const JUDGED: usize = 256;
const MOST_JUDGED_BYTES: u64 = 16 << 20;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Form {
    Bare,
    Json,
    Fasta,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Record {
    /// Where it starts.
    pub(crate) line: u64,
    /// Or why it cannot be read.
    pub(crate) item: Result<JsonItem, String>,
}

pub(crate) struct Records<'a> {
    pub(crate) form: Form,
    pub(crate) lines: Lines<'a>,
    /// The first records, until they are taken.
    pub(crate) ahead: VecDeque<Record>,
    /// The others, if they have been looked at already.
    spooled: Option<io::Lines<BufReader<File>>>,
}

impl<'a> Records<'a> {
    pub(crate) fn new(mut lines: Lines<'a>) -> Result<Self, Problem> {
        let form = match lines.peek()?.and_then(|line| line.text.chars().next()) {
            Some('{') => Form::Json,
            Some('>') => Form::Fasta,
            _ => Form::Bare,
        };
        let mut records = Self { form, lines, ahead: VecDeque::new(), spooled: None };
        while records.ahead.len() < JUDGED
            && (records.ahead.is_empty() || records.lines.bytes_read < MOST_JUDGED_BYTES)
            && let Some(record) = records.parse()?
        {
            records.ahead.push_back(record);
        }
        Ok(records)
    }

    /// What `measure` finds in most of the first records. Ties go to the earliest.
    pub(crate) fn usual<T: PartialEq + Copy>(
        &self,
        measure: impl Fn(&JsonValue) -> Option<T>,
    ) -> Option<T> {
        let items = self.ahead.iter().filter_map(|record| record.item.as_ref().ok());
        let all: Vec<T> = items.filter_map(|item| measure(&item.value)).collect();
        let count = |one: &&T| all.iter().filter(|other| other == one).count();
        all.iter().rev().max_by_key(count).copied()
    }

    /// How often the texts of the whole file have each byte, in upper case. A pipe cannot be read
    /// twice, so the records go through a temporary file.
    pub(crate) fn count_letters(&mut self) -> Result<[u64; 256], Problem> {
        let mut counts = [0; 256];
        let mut count = |record: &Record| {
            if let Ok(JsonItem { value: JsonValue::Text(text), .. }) = &record.item {
                text.bytes().for_each(|byte| counts[usize::from(byte.to_ascii_uppercase())] += 1);
            }
        };
        self.ahead.iter().for_each(&mut count);
        if self.lines.peek()?.is_some() {
            let mut spool = BufWriter::new(tempfile::tempfile()?);
            while let Some(record) = self.parse()? {
                count(&record);
                serde_json::to_writer(&mut spool, &record).map_err(io::Error::from)?;
                writeln!(spool)?;
            }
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
        let Some(spooled) = &mut self.spooled else { return self.parse() };
        let record = spooled.next().map(|line| Ok::<_, io::Error>(serde_json::from_str(&line?)?));
        Ok(record.transpose()?)
    }

    fn parse(&mut self) -> Result<Option<Record>, Problem> {
        let Some(Line { number, text, is_utf8 }) = self.lines.next()? else { return Ok(None) };
        let item =
            |id, text| JsonItem { id, value: JsonValue::Text(text), fields: Default::default() };
        let item = match self.form {
            Form::Bare => Ok(item(None, text)),
            Form::Json => serde_json::from_str(&text)
                .map_err(|error| error.to_string().replace("at line 1 ", "at ")),
            Form::Fasta => {
                let mut symbols = String::new();
                while self.lines.peek()?.is_some_and(|line| !line.text.starts_with('>')) {
                    symbols.extend(
                        self.lines.next()?.iter().flat_map(|line| line.text.split_whitespace()),
                    );
                }
                Ok(item(text[1..].split_whitespace().next().map(Into::into), symbols))
            }
        };
        let is_lossless = is_utf8 || self.form == Form::Bare;
        Ok(Some(Record {
            line: number,
            item: item.and_then(|item| is_lossless.then_some(item).ok_or("it is not UTF-8".into())),
        }))
    }
}
