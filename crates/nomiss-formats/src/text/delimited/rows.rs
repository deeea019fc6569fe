//! The lines of a table after its header: which are rows, and their cells.

use std::borrow::Cow;

use itertools::Itertools;

use super::cells::{Delimiter, without_mark};
use super::sample::without_key;
use crate::records::{RawItem, RawRecord, RecordParser};
use crate::table::{ColumnProfile, RowDecoder, TableCell, TableRow};
use crate::text::lines::Lines;
use crate::{Position, Problem};

/// The first cells that mark a row of totals.
const TOTALS: [&str; 4] = ["total", "totals", "grand total", "sum"];

/// Parses the rows of a delimited table into records.
pub(super) struct DelimitedParser<'a> {
    pub(super) lines: Lines<'a>,
    pub(super) delimiter: Delimiter,
    pub(super) width: usize,
    pub(super) header: Option<Vec<String>>,
    /// Whether each cell starts with its heading and `=`.
    pub(super) is_keyed: bool,
    /// Whether all that follows a hash is one field, whatever it holds.
    pub(super) has_metadata: bool,
    /// Whether a line that starts with `#` is a comment, if the user has said.
    pub(super) comments: Option<bool>,
    pub(super) decoder: RowDecoder,
    /// Whether a line that starts with `#` has been read as a row, and the user warned of it.
    pub(super) has_marked_row: bool,
    /// The line of the last row so far, if that calls itself a total.
    pub(super) line_of_totals: Option<u64>,
}

/// The cells of one row.
struct DelimitedRow<'a> {
    cells: Vec<Cow<'a, str>>,
    width: usize,
    /// Whether empty cells were dropped from the end of the row.
    ends_empty: bool,
    /// The headings that the cells start with, if they do.
    keys: &'a [String],
}

impl TableRow for DelimitedRow<'_> {
    #[inline]
    fn cell(&self, column: usize) -> TableCell<'_> {
        let cell = self.cells.get(column).map_or("", |cell| cell);
        match self.keys.get(column).map_or(cell, |key| without_key(cell, key)) {
            "" => TableCell::Null,
            text => TableCell::Written(text),
        }
    }

    fn absence(&self, column: &ColumnProfile) -> String {
        match self.cells.len() {
            found if found <= column.source && !self.ends_empty => {
                format!("it has {found} cells, not {}", self.width)
            }
            _ => format!("its {column} is empty"),
        }
    }
}

/// What a line turns out to be.
enum LineOutcome {
    Row(Result<RawItem, String>),
    Comment,
    /// A blank line or a repeated header.
    Nothing,
}

impl DelimitedParser<'_> {
    fn read(&mut self, text: &str, line: u64) -> LineOutcome {
        let is_marked = without_mark(text).is_some() && self.comments != Some(false);
        let Some(mut cells) = self.delimiter.split(text, true).filter(|it| !it.is_empty()) else {
            return LineOutcome::Nothing;
        };
        if self.header.as_ref().is_some_and(|header| header.iter().eq(cells.iter())) {
            self.lines.remarks.count_repeated_header();
            return LineOutcome::Nothing;
        }
        let metadata = (self.has_metadata && cells.len() > 1)
            .then(|| cells.drain(1..).join(char::from(self.delimiter.0).encode_utf8(&mut [0; 4])));
        let keys = self.header.as_deref().filter(|_| self.is_keyed).unwrap_or_default();
        let ends_empty = self.delimiter.0 != b' ' && text.as_bytes().ends_with(&[self.delimiter.0]);
        let (found, row) =
            (cells.len(), DelimitedRow { cells, width: self.width, ends_empty, keys });
        if is_marked {
            let is_row =
                self.comments.is_none() && found <= self.width && self.decoder.holds_an_item(&row);
            if !is_row {
                let is_struck_out =
                    row.cells[0].trim_start_matches(['#', ' ']).parse::<f64>().is_ok();
                if self.comments.is_none()
                    && found == self.width
                    && !is_struck_out
                    && self.decoder.holds_a_bad_item(&row)
                {
                    self.lines.remarks.warn_once(
                        "a line that starts with # looks like a bad row, and is passed over as a \
                         comment; --comments yes or no settles that"
                            .into(),
                    );
                }
                return LineOutcome::Comment;
            }
            if !std::mem::replace(&mut self.has_marked_row, true) {
                self.lines.remarks.warn(format!(
                    "line {line} starts with # and reads as a whole row, so it is one, as are \
                     others like it; --comments yes or no settles that"
                ));
            }
        }
        let is_total = |word: &&str| word.eq_ignore_ascii_case(&row.cells[0]);
        let has_totals = self.header.is_some() && TOTALS.iter().any(is_total);
        self.line_of_totals = has_totals.then_some(line);
        if found > self.width {
            return LineOutcome::Row(Err(format!("it has {found} cells, not {}", self.width)));
        }
        LineOutcome::Row(self.decoder.entry(&row).map(|mut entry| {
            entry.label.fields.extend(metadata.map(|text| ("metadata".into(), text.into())));
            entry
        }))
    }
}

impl RecordParser for DelimitedParser<'_> {
    fn next(&mut self) -> Result<Option<RawRecord>, Problem> {
        while let Some(line) = self.delimiter.read_row(&mut self.lines)? {
            match self.read(&line.text, line.number) {
                LineOutcome::Row(item) => {
                    return Ok(Some(RawRecord { position: Position::Line(line.number), item }));
                }
                LineOutcome::Comment => {
                    self.lines.remarks.count_comments(1);
                    Delimiter::give_back_the_rest(line, |line| self.lines.ahead.push_front(line));
                }
                LineOutcome::Nothing => {}
            }
        }
        if let Some(line) = self.line_of_totals.take() {
            let doubt = format!("line {line} looks like a row of totals, and is read as an item");
            self.lines.remarks.warn(doubt);
        }
        Ok(None)
    }
}
