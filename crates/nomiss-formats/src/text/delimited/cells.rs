//! Cuts lines into cells.
//!
//! The `csv` crate has no runs of white space, no bracketed cells and no spaces before a quote, and
//! takes a stray quote to the end of the file.

use std::borrow::Cow;

use crate::Problem;
use crate::table::{may_start_a_list, printed_length};
use crate::text::lines::{Lines, MAX_LINE_BYTES, NumberedLine};

/// A quote that is still open after this many lines was not one.
const MAX_LINES_IN_A_CELL: usize = 200;

/// The byte between cells. A space stands for any run of white space.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Delimiter(pub(super) u8);

/// The text of one row, which may span several lines.
pub(super) struct JoinedRow {
    pub(super) row: NumberedLine,
    /// The lines that were read in search of a closing quote, and are not part of the row.
    pub(super) unused: Vec<NumberedLine>,
}

impl Delimiter {
    pub(super) const USUAL: [Self; 5] =
        [Self(b','), Self(b'\t'), Self(b';'), Self(b'|'), Self(b' ')];

    pub(super) fn name(self) -> String {
        match self.0 {
            b',' => "commas".into(),
            b'\t' => "tabs".into(),
            b';' => "semicolons".into(),
            b' ' => "white space".into(),
            other => format!("{:?}", char::from(other)),
        }
    }

    fn find(self, text: &str) -> usize {
        let found = match self.0 {
            b' ' => text.bytes().position(|byte| byte == b' ' || byte == b'\t'),
            own => text.bytes().position(|byte| byte == own),
        };
        found.unwrap_or(text.len())
    }

    fn skip_padding(self, text: &str) -> &str {
        text.trim_start_matches(|letter: char| {
            letter.is_whitespace() && (letter != '\t' || self.0 != b'\t')
        })
    }

    /// Splits a row into trimmed cells, without the empty ones at the end. Returns `None` if a
    /// quote is still open, unless the text `is_whole`: then the quote is a plain character.
    pub(super) fn split(self, mut text: &str, is_whole: bool) -> Option<Vec<Cow<'_, str>>> {
        let (mut cells, mut may_quote, mut may_bracket) = (Vec::new(), true, true);
        while !text.is_empty() {
            text = self.skip_padding(text);
            // Excel keeps digits as text with ="…".
            let quoted = text.strip_prefix('"').or(text.strip_prefix("=\"")).filter(|_| may_quote);
            let closed = quoted.and_then(|inside| {
                closing_quote(inside).map(|end| (&inside[..end], &inside[end + 1..]))
            });
            if quoted.is_some() && closed.is_none() {
                may_quote = false;
                (is_whole || self.0 == b' ').then_some(())?;
            }
            let end = match closed.filter(|(_, rest)| rest[..self.find(rest)].trim().is_empty()) {
                Some((inside, rest)) => {
                    cells.push(if inside.contains('"') {
                        inside.replace("\"\"", "\"").into()
                    } else {
                        inside.into()
                    });
                    text.len() - rest.len() + self.find(rest)
                }
                None => {
                    let may_be_vector = may_bracket
                        && text
                            .as_bytes()
                            .first()
                            .is_some_and(|first| !matches!(first, b'0'..=b'9' | b'-'));
                    let bracketed = if may_be_vector && may_start_a_list(text) {
                        printed_length(text)
                    } else {
                        Some(0)
                    };
                    may_bracket &= bracketed.is_some();
                    let end = bracketed.unwrap_or(0) + self.find(&text[bracketed.unwrap_or(0)..]);
                    cells.push(text[..end].trim_end().into());
                    end
                }
            };
            text = text.get(end + 1..).unwrap_or_default();
        }
        while cells.pop_if(|last: &mut Cow<str>| last.is_empty()).is_some() {}
        Some(cells)
    }

    /// Reads the next row: one line, and any more that an open quote takes in.
    pub(super) fn next_row(
        self,
        mut next: impl FnMut() -> Result<Option<NumberedLine>, Problem>,
    ) -> Result<Option<JoinedRow>, Problem> {
        let Some(first) = next()? else { return Ok(None) };
        let is_open = |text: &str| text.contains('"') && self.split(text, false).is_none();
        if !is_open(&first.text) {
            return Ok(Some(JoinedRow { row: first, unused: Vec::new() }));
        }
        let (mut joined, mut more) = (first.clone(), Vec::new());
        while more.len() < MAX_LINES_IN_A_CELL
            && joined.text.len() < MAX_LINE_BYTES
            && let Some(line) = next()?
        {
            joined.text.extend(["\n", &line.text]);
            let may_close = line.text.contains('"');
            more.push(line);
            if may_close && let Some(cells) = self.split(&joined.text, false) {
                if cells.iter().map(|cell| cell.matches('\n').count()).sum::<usize>() == more.len()
                    && !cells.iter().any(|cell| cell.starts_with('"') && cell.contains('\n'))
                {
                    return Ok(Some(JoinedRow { row: joined, unused: Vec::new() }));
                }
                break;
            }
        }
        Ok(Some(JoinedRow { row: first, unused: more }))
    }

    /// Reads a row as [`Self::next_row`] does, and gives back to `lines` those that were not part
    /// of it.
    pub(super) fn read_row(self, lines: &mut Lines) -> Result<Option<NumberedLine>, Problem> {
        let Some(JoinedRow { row, unused }) = self.next_row(|| lines.next())? else {
            return Ok(None);
        };
        unused.into_iter().rev().for_each(|line| lines.ahead.push_front(line));
        Ok(Some(row))
    }

    /// Hands `give` all but the first line of a `row` that turned out to be a comment, last line
    /// first. An open quote in a comment takes in no other lines.
    pub(super) fn give_back_the_rest(row: NumberedLine, give: impl FnMut(NumberedLine)) {
        let rest: Vec<_> = row.text.split('\n').zip(row.number..).skip(1).collect();
        rest.into_iter()
            .rev()
            .map(|(text, number)| NumberedLine { number, text: text.into() })
            .for_each(give);
    }
}

fn closing_quote(inside: &str) -> Option<usize> {
    let mut at = 0;
    loop {
        at += inside[at..].find('"')?;
        if !inside[at + 1..].starts_with('"') {
            return Some(at);
        }
        at += 2;
    }
}

/// Returns what follows the `#` of a line that may be a comment. A spreadsheet's error, such as
/// `#N/A`, is a cell and no comment.
pub(super) fn without_mark(line: &str) -> Option<&str> {
    const ERRORS: [&str; 7] = ["DIV/0!", "N/A", "NAME?", "NULL!", "NUM!", "REF!", "VALUE!"];
    let rest = line.trim_start().strip_prefix('#')?;
    (!ERRORS.iter().any(|error| rest.starts_with(error))).then_some(rest)
}
