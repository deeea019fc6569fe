//! word2vec's two forms. Both start with a line of the counts of words and dimensions. Then each
//! word is followed by its numbers, as text or as little-endian f32s.

use std::io::{BufRead, Read};

use nomiss::{Kind, MAX_DIMENSIONS, MAX_ID_BYTES};

use crate::element::Element;
use crate::error::{excerpt, malformed};
use crate::input::Input;
use crate::options::Context;
use crate::records::{RawItem, RawRecord, RecordParser};
use crate::text::lines::{Decoding, Lines, NumberedLine, SNIFFED_BYTES};
use crate::{JsonValue, Position, Problem};

/// How many of the first lines decide whether a text is word2vec.
const JUDGED_LINES: usize = 8;

/// The first line of a word2vec file.
#[derive(Clone, Copy)]
pub(crate) struct CountsHeader {
    words: u64,
    dimensions: usize,
    /// The length of the line, with its break.
    bytes: usize,
}

impl CountsHeader {
    fn read(start: &[u8]) -> Option<Self> {
        let end = start.iter().take(48).position(|byte| b"\r\n".contains(byte))?;
        let mut counts = str::from_utf8(&start[..end]).ok()?.split_ascii_whitespace();
        let (words, dimensions) = (counts.next()?.parse().ok()?, counts.next()?.parse().ok()?);
        let is_sound = counts.next().is_none() && (1..=MAX_DIMENSIONS).contains(&dimensions);
        is_sound.then_some(Self { words, dimensions, bytes: end + 1 })
    }

    /// Whether most of the first lines are a word and its numbers.
    fn fits_text(self, start: &[u8]) -> bool {
        let text = String::from_utf8_lossy(&start[self.bytes..]);
        let lines = text.split(['\r', '\n']).filter(|line| !line.trim().is_empty());
        let fits = |line: &&str| {
            // Two numbers to a line, the header's too, are a plain table.
            split(line, self.dimensions)
                .is_ok_and(|it| self.dimensions > 1 || it.word.parse::<f64>().is_err())
        };
        let lines = Vec::from_iter(lines.take(JUDGED_LINES));
        2 * lines.iter().copied().filter(fits).count() >= lines.len().max(1)
    }

    /// Returns the header if the file is word2vec's text form. A flag for the columns makes the
    /// file a table like any other.
    pub(crate) fn of_text(start: &[u8], context: &Context) -> Option<Self> {
        let dialect = context.dialect;
        let is_plain = dialect.value_columns.is_empty()
            && dialect.label_columns.is_empty()
            && dialect.header != Some(false)
            && context.expected.kind().is_none_or(|kind| kind == Kind::Vector)
            && !context.expected.wants_bits();
        Self::read(start).filter(|header| is_plain && header.fits_text(start))
    }

    /// Returns the header if the file is word2vec's binary form.
    pub(crate) fn of_binary(input: &mut Input) -> Result<Option<Self>, Problem> {
        let Some(header) = Self::read(input.peek(16)?).or(Self::read(input.peek(48)?)) else {
            return Ok(None);
        };
        let start = input.peek(SNIFFED_BYTES)?;
        // In the text form the numbers are ASCII, whatever the words are.
        let numbers =
            start[header.bytes..].splitn(2, |&byte| byte == b' ').nth(1).unwrap_or_default();
        let is_text = |byte: &u8| byte.is_ascii_graphic() || byte.is_ascii_whitespace();
        let is_binary = !numbers.iter().take(4 * header.dimensions).all(is_text);
        Ok((is_binary && !header.fits_text(start)).then_some(header))
    }

    /// Notes the format for the user, and sets the kind to vectors.
    fn settle(self, form: &str, context: &mut Context) -> Result<(), Problem> {
        let Self { words, dimensions, .. } = self;
        context.remarks.note(format!(
            "read as word2vec's {form}, with {words} words of {dimensions} dimensions as its first \
             line says: ids from the words"
        ));
        Ok(context.expected.settle(Kind::Vector)?)
    }
}

/// One line of the text form.
struct WordVector<'a> {
    word: &'a str,
    numbers: Vec<f64>,
}

/// Splits a line into its word and its numbers. A word may hold any character, and a phrase holds
/// spaces.
fn split(line: &str, dimensions: usize) -> Result<WordVector<'_>, String> {
    let (mut rest, mut numbers) = (line.trim_matches([' ', '\t']), vec![0.0; dimensions]);
    for (found, number) in numbers.iter_mut().rev().enumerate() {
        let (before, last) = (rest.rsplit_once([' ', '\t']))
            .ok_or_else(|| format!("it has {found} numbers after its word, not {dimensions}"))?;
        *number = last
            .parse()
            .map_err(|_| format!("it holds {}, which is not a number", excerpt(last)))?;
        rest = before.trim_end_matches([' ', '\t']);
    }
    match rest.rsplit_once([' ', '\t']) {
        Some((_, last)) if last.parse::<f64>().is_ok() => {
            Err(format!("it has more than {dimensions} numbers after its word"))
        }
        _ => Ok(WordVector { word: rest, numbers }),
    }
}

/// Parses word2vec's text form.
pub(crate) struct TextParser<'a> {
    lines: Lines<'a>,
    header: CountsHeader,
    comments: Option<bool>,
    /// The count of rows so far, or `None` once it has been checked against the header's.
    rows_read: Option<u64>,
}

impl<'a> TextParser<'a> {
    pub(crate) fn new(
        mut lines: Lines<'a>,
        header: CountsHeader,
        context: &mut Context,
    ) -> Result<Self, Problem> {
        header.settle("text", context)?;
        lines.next()?;
        Ok(Self { lines, header, comments: context.dialect.comments(), rows_read: Some(0) })
    }
}

impl RecordParser for TextParser<'_> {
    fn next(&mut self) -> Result<Option<RawRecord>, Problem> {
        while let Some(NumberedLine { number, text }) = self.lines.next()? {
            let row = split(&text, self.header.dimensions);
            if text.starts_with('#') && self.comments.unwrap_or(row.is_err()) {
                self.lines.remarks.count_comments(1);
            } else if !text.trim().is_empty() {
                self.rows_read = self.rows_read.map(|rows| rows + 1);
                let item = row.map(|WordVector { word, numbers }| {
                    RawItem::without_fields(Some(word.into()), JsonValue::Numbers(numbers))
                });
                return Ok(Some(RawRecord { position: Position::Line(number), item }));
            }
        }
        if let Some(rows) = self.rows_read.take().filter(|&rows| rows != self.header.words) {
            let promised = self.header.words;
            self.lines
                .remarks
                .warn(format!("its first line promises {promised} words, and it has {rows}"));
        }
        Ok(None)
    }
}

/// Parses word2vec's binary form.
pub(crate) struct BinaryParser<'a> {
    input: Input<'a>,
    header: CountsHeader,
    decoding: Decoding,
    rows_read: u64,
}

impl<'a> BinaryParser<'a> {
    pub(crate) fn new(
        mut input: Input<'a>,
        header: CountsHeader,
        context: &mut Context,
    ) -> Result<Self, Problem> {
        header.settle("binary form", context)?;
        context.element = Some(Element::F32);
        input.consume(header.bytes);
        Ok(Self { input, header, decoding: Decoding::new(context), rows_read: 0 })
    }
}

impl RecordParser for BinaryParser<'_> {
    fn next(&mut self) -> Result<Option<RawRecord>, Problem> {
        // The original tool ends each row with a line feed, and gensim does not.
        while self.input.starts_with(b"\n")? {
            self.input.consume(1);
        }
        let (CountsHeader { words, dimensions, .. }, row) = (self.header, self.rows_read);
        let wrong = |how: &str| {
            malformed(format!(
                "it {how} as word2vec's binary form, at row {row} of the {words} that it promises"
            ))
        };
        if row == words {
            return if self.input.peek(1)?.is_empty() {
                Ok(None)
            } else {
                Err(wrong("goes on past its end"))
            };
        }
        let mut word = Vec::new();
        (&mut self.input).take(MAX_ID_BYTES as u64 + 1).read_until(b' ', &mut word)?;
        let bytes = self.input.take_up_to(4 * dimensions)?;
        if word.pop() != Some(b' ') || bytes.len() < 4 * dimensions {
            return Err(wrong("is truncated or damaged"));
        }
        self.rows_read += 1;
        let (id, numbers) = (self.decoding.text(&word, row + 2), Element::F32.wide_numbers(&bytes));
        let item = Ok(RawItem::without_fields(Some((&*id).into()), JsonValue::Numbers(numbers)));
        Ok(Some(RawRecord { position: Position::Row(row), item }))
    }
}
