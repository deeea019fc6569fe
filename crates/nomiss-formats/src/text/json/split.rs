//! Cuts JSON into the texts of its items, so that a file of any size streams. `serde_json` parses each.

use std::io::BufRead;

use crate::Problem;
use crate::error::{excerpt, malformed};
use crate::text::lines::{Line, Lines, MOST_LINE_BYTES};
use crate::text::{SNIFFED_BYTES, is_blank_or_comment};

/// Follows brackets and strings, a byte at a time.
#[derive(Default)]
struct Nesting {
    depth: usize,
    is_in_string: bool,
    is_escaped: bool,
}

impl Nesting {
    fn step(&mut self, byte: u8) {
        match byte {
            _ if std::mem::take(&mut self.is_escaped) => {}
            b'\\' if self.is_in_string => self.is_escaped = true,
            b'"' => self.is_in_string = !self.is_in_string,
            _ if self.is_in_string => {}
            b'[' | b'{' => self.depth += 1,
            b']' | b'}' => self.depth = self.depth.saturating_sub(1),
            _ => {}
        }
    }

    fn is_outside(&self) -> bool {
        self.depth == 0 && !self.is_in_string
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Form {
    /// An item on each line. A bad one harms no other.
    Lines,
    /// One item after another, over any lines.
    Loose,
    /// The elements of a list, which may be inside an object.
    List {
        is_wrapped: bool,
    },
    Ended,
}

pub(super) struct Splitter<'a> {
    lines: Lines<'a>,
    form: Form,
}

fn first_filled(bytes: &[u8]) -> Option<u8> {
    bytes.trim_ascii_start().first().copied()
}

/// Where the list of items starts in an object such as `{"items": [{…}, …]}`, if that is all of the file.
fn wrapped_list(start: &[u8]) -> Option<usize> {
    let (mut nesting, mut list) = (Nesting::default(), None);
    for (at, &byte) in start.iter().enumerate() {
        let opens_items =
            byte == b'[' && matches!(first_filled(&start[at + 1..]), Some(b'{' | b'['));
        list = list.or((opens_items && nesting.depth == 1 && !nesting.is_in_string).then_some(at));
        nesting.step(byte);
        if nesting.is_outside() {
            return list.filter(|_| first_filled(&start[at + 1..]).is_none());
        }
    }
    list
}

impl<'a> Splitter<'a> {
    /// Also returns what to tell the user of the form.
    pub(super) fn new(mut lines: Lines<'a>) -> Result<(Self, String), Problem> {
        while let Some(first) = lines.peek()?.filter(|first| !b"[{".contains(first)) {
            if b" \t".contains(&first) {
                lines.input.consume(1);
            } else if let Some(line) = lines.next()?
                && !is_blank_or_comment(line.text.trim().as_bytes())
            {
                lines.ahead.push_back(line);
                break;
            }
        }
        let start = lines.input.peek(SNIFFED_BYTES)?;
        let is_a_list = start.starts_with(b"[")
            && first_filled(&start[1..]).is_some_and(|next| b"[]{\"".contains(&next));
        let first_line =
            start.split(|byte| b"\r\n".contains(byte)).next().unwrap_or_default().trim_ascii();
        let (form, skipped, note) = match wrapped_list(start) {
            _ if is_a_list => (Form::List { is_wrapped: false }, 1, "a JSON list".into()),
            Some(at) if start.starts_with(b"{") => {
                let key = start[..at].rsplit(|&byte| byte == b'"').nth(1).unwrap_or_default();
                (
                    Form::List { is_wrapped: true },
                    at + 1,
                    format!(
                        "the JSON list {}, without the other keys",
                        excerpt(&String::from_utf8_lossy(key))
                    ),
                )
            }
            _ if first_line.len() == 1 => (Form::Loose, 0, "JSON".into()),
            _ => (Form::Lines, 0, "JSON Lines".into()),
        };
        lines.number += memchr::memchr_iter(b'\n', &start[..skipped]).count() as u64;
        lines.input.consume(skipped);
        Ok((Self { lines, form }, note))
    }

    pub(super) fn next(&mut self) -> Result<Option<Line>, Problem> {
        match self.form {
            Form::Lines => self.lines.next_filled(&['#', '/']),
            Form::Ended => Ok(None),
            Form::Loose => self.skip_between()?.map(|_| self.element()).transpose(),
            Form::List { is_wrapped } => match self.skip_between()? {
                None => Err(malformed("it is truncated: its JSON list does not end")),
                Some(b']') => {
                    self.lines.input.consume(1);
                    self.form = Form::Ended;
                    match self.skip_between()? {
                        Some(_) if !is_wrapped => Err(malformed(format!(
                            "line {} goes on past its JSON list",
                            self.lines.number
                        ))),
                        _ => Ok(None),
                    }
                }
                Some(_) => self.element().map(Some),
            },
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

    fn element(&mut self) -> Result<Line, Problem> {
        let (number, mut bytes, mut nesting) = (self.lines.number, Vec::new(), Nesting::default());
        loop {
            let more = self.lines.input.peek(1)?;
            let mut has_begun = !bytes.is_empty();
            let end = more.iter().position(|&byte| {
                let ends = std::mem::replace(&mut has_begun, true)
                    && nesting.is_outside()
                    && b",]{\n".contains(&byte);
                nesting.step(byte);
                ends
            });
            let taken = &more[..end.unwrap_or(more.len())];
            bytes.extend_from_slice(taken);
            let (count, breaks) = (taken.len(), memchr::memchr_iter(b'\n', taken).count());
            self.lines.input.consume(count);
            self.lines.number += breaks as u64;
            if bytes.len() >= MOST_LINE_BYTES {
                return Err(malformed(format!(
                    "the JSON at line {number} is over {MOST_LINE_BYTES} bytes long, so it is not an item"
                )));
            }
            if end.is_some() || count == 0 {
                return Ok(Line { number, text: self.lines.text(&bytes, number).into() });
            }
        }
    }
}
