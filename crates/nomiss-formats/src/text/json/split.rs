//! Cuts JSON into the texts of its items, so that a file of any size streams. `serde_json` parses
//! each.

use std::io::BufRead;

use super::outline::{JsonOutline, Nesting};
use crate::Problem;
use crate::error::malformed;
use crate::options::Context;
use crate::text::lines::{Lines, MAX_LINE_BYTES, NumberedLine, SNIFFED_BYTES, is_blank_or_comment};

/// How the items of a JSON file are arranged.
#[derive(Clone, Copy, PartialEq)]
enum JsonForm {
    /// An item on each line. A bad one harms no other.
    Lines,
    /// One item after another, over any lines.
    Loose,
    /// The elements of a list, which may be inside an object.
    List { is_wrapped: bool },
    /// The members of one object, each of which is an id with an item, or with a whole row.
    Map { has_rows: bool },
    /// The list or the map has been read to its end.
    Ended,
}

/// Yields the JSON text of one item at a time.
pub(super) struct Splitter<'a> {
    lines: Lines<'a>,
    form: JsonForm,
    /// What a note to the user calls the form.
    pub(super) description: String,
}

impl<'a> Splitter<'a> {
    /// Detects how the items are arranged, and skips to the first.
    pub(super) fn new(mut lines: Lines<'a>, context: &Context) -> Result<Self, Problem> {
        while let Some(first) = lines.peek()?.filter(|first| !b"[{".contains(first)) {
            if b" \t".contains(&first) {
                lines.input.consume(1);
            } else if let Some(line) = lines.next()? {
                let text = line.text.trim();
                if !is_blank_or_comment(text.as_bytes()) {
                    lines.ahead.push_back(line);
                    break;
                }
                lines.remarks.count_comments(usize::from(!text.is_empty()));
            }
        }
        let start = lines.input.peek(SNIFFED_BYTES)?;
        let is_a_list = start.strip_prefix(b"[").is_some_and(|rest| {
            rest.trim_ascii_start().first().is_some_and(|next| b"[]{\"".contains(next))
        });
        let first_line =
            start.split(|byte| b"\r\n".contains(byte)).next().unwrap_or_default().trim_ascii();
        let outline = JsonOutline::of(start);
        let (form, skipped, note) = match () {
            () if is_a_list => (JsonForm::List { is_wrapped: false }, 1, "a JSON list".into()),
            () if outline.is_a_map(context) => {
                if outline.may_be_columns() {
                    context.remarks.warn(
                        "each of its keys is read as the id of a vector; if they name columns, \
                         save an object for each item, as pandas' orient=\"records\" does",
                    );
                }
                (JsonForm::Map { has_rows: false }, 1, "a JSON map from ids to items".into())
            }
            () if outline.is_a_map_of_rows() => {
                (JsonForm::Map { has_rows: true }, 1, "a JSON map from ids to rows".into())
            }
            () if let Some(list) = outline.wrapped_list(context) => {
                let note = format!("the JSON list {}, without the other keys", list.name);
                (JsonForm::List { is_wrapped: true }, list.start + 1, note)
            }
            () if first_line.len() == 1 => (JsonForm::Loose, 0, "JSON".into()),
            () => (JsonForm::Lines, 0, "JSON Lines".into()),
        };
        lines.number += memchr::memchr_iter(b'\n', &start[..skipped]).count() as u64;
        lines.input.consume(skipped);
        Ok(Self { lines, form, description: note })
    }

    pub(super) fn is_a_map(&self) -> bool {
        self.form == JsonForm::Map { has_rows: false }
    }

    pub(super) fn next(&mut self) -> Result<Option<NumberedLine>, Problem> {
        let end = match self.form {
            JsonForm::Lines => return self.lines.next_filled(&['#', '/']),
            JsonForm::Ended => return Ok(None),
            JsonForm::Loose => {
                return self.skip_between()?.map(|_| self.element(b",]{\n")).transpose();
            }
            JsonForm::List { .. } => b']',
            JsonForm::Map { .. } => b'}',
        };
        match self.skip_between()? {
            None => Err(malformed("it is truncated: its JSON list or object does not end")),
            Some(byte) if byte == end => self.finish().map(|()| None),
            Some(_) if let JsonForm::Map { has_rows } = self.form => {
                self.member(has_rows).map(Some)
            }
            Some(_) => self.element(b",]{\n").map(Some),
        }
    }

    /// Reads a member of a map, and rewrites it as the row that it stands for.
    fn member(&mut self, is_a_row: bool) -> Result<NumberedLine, Problem> {
        let NumberedLine { number, text: id } = self.element(b":")?;
        let count = self.lines.input.peek(1)?.len().min(1);
        self.lines.input.consume(count);
        let item = self.element(b",}")?.text;
        let text = match item.trim_start().strip_prefix('{').filter(|_| is_a_row) {
            // An unnamed first column names the rows, unless they have an id of their own.
            Some(members) => format!(r#"{{"":{id},{members}"#),
            None => format!(r#"{{"id":{id},"value":{item}}}"#),
        };
        Ok(NumberedLine { number, text })
    }

    /// Reads what follows the items, which may be the rest of the object around them.
    fn finish(&mut self) -> Result<(), Problem> {
        self.lines.input.consume(1);
        if std::mem::replace(&mut self.form, JsonForm::Ended)
            == (JsonForm::List { is_wrapped: true })
        {
            let (mut nesting, mut has_list) = (Nesting::inside(), false);
            while !nesting.is_outside()
                && let Some(&byte) = self.lines.input.peek(1)?.first()
            {
                nesting.step(byte);
                has_list |= byte == b'[' && nesting.is_one_below_top();
                self.lines.number += u64::from(byte == b'\n');
                self.lines.input.consume(1);
            }
            if has_list {
                self.lines.remarks.warn(super::outline::OTHER_LISTS);
            }
        }
        match self.skip_between()? {
            Some(_) => Err(malformed(format!(
                "line {} goes on past its JSON list or object",
                self.lines.number
            ))),
            None => Ok(()),
        }
    }

    /// Passes over white space and commas, and returns the next byte.
    fn skip_between(&mut self) -> Result<Option<u8>, Problem> {
        while let Some(byte) = self.lines.peek()? {
            if !byte.is_ascii_whitespace() && !b",\x1a".contains(&byte) {
                return Ok(Some(byte));
            }
            self.lines.number += u64::from(byte == b'\n');
            self.lines.input.consume(1);
        }
        Ok(None)
    }

    /// Takes the text before the next of `ends` that is outside all brackets and strings.
    fn element(&mut self, ends: &[u8]) -> Result<NumberedLine, Problem> {
        let (number, mut bytes, mut nesting) = (self.lines.number, Vec::new(), Nesting::default());
        loop {
            let more = self.lines.input.peek(1)?;
            let mut has_begun = !bytes.is_empty();
            let end = more.iter().position(|&byte| {
                let is_end = std::mem::replace(&mut has_begun, true)
                    && nesting.is_outside()
                    && ends.contains(&byte);
                nesting.step(byte);
                is_end
            });
            let taken = &more[..end.unwrap_or(more.len())];
            bytes.extend_from_slice(taken);
            let (count, breaks) = (taken.len(), memchr::memchr_iter(b'\n', taken).count());
            self.lines.input.consume(count);
            self.lines.number += breaks as u64;
            if bytes.len() >= MAX_LINE_BYTES {
                return Err(malformed(format!(
                    "the JSON at line {number} is over {MAX_LINE_BYTES} bytes long, so it is not \
                     an item"
                )));
            }
            if end.is_some() || count == 0 {
                return Ok(NumberedLine {
                    number,
                    text: self.lines.decoding.text(&bytes, number).into(),
                });
            }
        }
    }
}
