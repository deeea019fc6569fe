//! The lines of a text file that hold something. Blank lines and `#` comments are passed over.

use std::io::{BufRead, BufReader, Read};

use crate::Problem;

/// Room for the longest vector as text, with all the fields that it may have.
const MOST_LINE_BYTES: usize = 16 << 20;

pub(crate) struct Line {
    /// Counted from 1.
    pub(crate) number: u64,
    /// Trimmed. Bytes that are not UTF-8 are replaced.
    pub(crate) text: String,
    pub(crate) is_utf8: bool,
}

pub(crate) struct Lines<'a> {
    input: BufReader<Box<dyn Read + 'a>>,
    peeked: Option<Line>,
    lines_read: u64,
    pub(crate) bytes_read: u64,
}

impl<'a> Lines<'a> {
    pub(crate) fn new(input: impl Read + 'a) -> Self {
        let input = BufReader::with_capacity(1 << 16, Box::new(input) as _);
        Self { input, peeked: None, lines_read: 0, bytes_read: 0 }
    }

    pub(crate) fn peek(&mut self) -> Result<Option<&Line>, Problem> {
        self.peeked = self.next()?;
        Ok(self.peeked.as_ref())
    }

    pub(crate) fn next(&mut self) -> Result<Option<Line>, Problem> {
        self.peeked.take().map_or_else(|| self.read(), |line| Ok(Some(line)))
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
