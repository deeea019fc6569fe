//! The lines of a text file that hold something. Blank lines and `#` comments are passed over.

use std::collections::VecDeque;
use std::io::{BufRead, BufReader, Read};

use crate::Problem;

/// Room for the longest vector as text, with all the fields that it may have.
const MOST_LINE_BYTES: usize = 16 << 20;
/// A file's shape is that of most of its first lines, so that a bad first line is the one blamed.
const LINES_JUDGED: usize = 256;

pub(crate) struct Line {
    /// Counted from 1.
    pub(crate) number: u64,
    /// Trimmed. Bytes that are not UTF-8 are replaced.
    pub(crate) text: String,
    pub(crate) is_utf8: bool,
}

pub(crate) struct Lines<'a> {
    input: BufReader<Box<dyn Read + 'a>>,
    /// The first lines, until they are taken.
    pub(crate) ahead: VecDeque<Line>,
    lines_read: u64,
    pub(crate) bytes_read: u64,
}

impl<'a> Lines<'a> {
    pub(crate) fn new(input: impl Read + 'a) -> Result<Self, Problem> {
        let input = BufReader::with_capacity(1 << 16, Box::new(input) as _);
        let mut lines = Self { input, ahead: VecDeque::new(), lines_read: 0, bytes_read: 0 };
        while lines.ahead.len() < LINES_JUDGED
            && (lines.ahead.is_empty() || lines.bytes_read < MOST_LINE_BYTES as u64)
            && let Some(line) = lines.read()?
        {
            lines.ahead.push_back(line);
        }
        Ok(lines)
    }

    /// What `measure` finds in most of the first lines. Ties go to the earliest.
    pub(crate) fn usual<T: PartialEq + Copy>(
        &self,
        measure: impl Fn(&str) -> Option<T>,
    ) -> Option<T> {
        let all: Vec<T> = self.ahead.iter().filter_map(|line| measure(&line.text)).collect();
        let count = |one: &&T| all.iter().filter(|other| other == one).count();
        all.iter().rev().max_by_key(count).copied()
    }

    pub(crate) fn next(&mut self) -> Result<Option<Line>, Problem> {
        self.ahead.pop_front().map_or_else(|| self.read(), |line| Ok(Some(line)))
    }

    fn read(&mut self) -> Result<Option<Line>, Problem> {
        loop {
            let mut bytes = Vec::new();
            let read =
                (&mut self.input).take(MOST_LINE_BYTES as u64).read_until(b'\n', &mut bytes)?;
            if read == 0 {
                return Ok(None);
            }
            self.lines_read += 1;
            self.bytes_read += read as u64;
            let number = self.lines_read;
            if read == MOST_LINE_BYTES {
                return Err(Problem::Malformed(format!(
                    "line {number} is over {MOST_LINE_BYTES} bytes long, so it is not an item"
                )));
            }
            let line = String::from_utf8_lossy(&bytes);
            let text = line.trim_start_matches('\u{feff}').trim();
            if !text.is_empty() && !text.starts_with('#') {
                let is_utf8 = matches!(line, std::borrow::Cow::Borrowed(_));
                return Ok(Some(Line { number, text: text.into(), is_utf8 }));
            }
        }
    }
}
