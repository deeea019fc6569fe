//! The first rows of a table: what lies between their cells, and where the data starts.

use std::collections::VecDeque;

use itertools::Itertools;

use super::cells::{Delimiter, JoinedRow, without_mark};
use crate::records::usual;
use crate::table::names::{is_known, names_an_id};
use crate::table::{ColumnProfile, Look, Sort, TableCell, TableRow};
use crate::text::lines::NumberedLine;

/// The most rows of titles and headers that may come before the data.
const MAX_TITLES: usize = 20;

/// The cells of one of the first rows, with the number of its line.
pub(super) struct SampledRow {
    pub(super) line: u64,
    pub(super) cells: Vec<String>,
}

impl TableRow for SampledRow {
    fn cell(&self, column: usize) -> TableCell<'_> {
        self.cells
            .get(column)
            .filter(|it| !it.is_empty())
            .map_or(TableCell::Null, |it| TableCell::Written(it))
    }

    fn absence(&self, column: &ColumnProfile) -> String {
        format!("its {column} is empty")
    }
}

fn look(cell: &str) -> Look<'_> {
    Look::of_written(cell)
}

/// The first rows of a table, as one delimiter splits them.
pub(super) struct Sample {
    pub(super) delimiter: Delimiter,
    /// The rows, without blank lines and comments.
    pub(super) rows: Vec<SampledRow>,
    /// The last comment before the rows, without its `#`.
    comment: Option<SampledRow>,
    /// The line of the header, or of the last title.
    pub(super) titles_end: u64,
}

/// How well a delimiter splits the first rows. The fields are compared in order, and more is
/// better.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct DelimiterScore {
    /// A weighted count of the letters and digits in cells that read as data.
    data: usize,
    /// How many rows have the most common width, if that is over one cell.
    even_rows: usize,
}

impl Sample {
    /// Splits `lines` into rows. Lines that start with `#` are left out, unless the user says that
    /// they are not `comments`, or only they hold data.
    pub(super) fn new(
        lines: &VecDeque<NumberedLine>,
        delimiter: Delimiter,
        comments: Option<bool>,
    ) -> Self {
        let (mut left, mut marked) = (lines.clone(), Vec::new());
        let mut sample = Self { delimiter, rows: Vec::new(), comment: None, titles_end: 0 };
        let split = |line: u64, text: &str| {
            let cells = delimiter.split(text, true).into_iter().flatten().map(String::from);
            SampledRow { line, cells: cells.collect() }
        };
        while let Ok(Some(JoinedRow { row, unused })) = delimiter.next_row(|| Ok(left.pop_front()))
        {
            unused.into_iter().rev().for_each(|line| left.push_front(line));
            let cells = split(row.number, &row.text);
            let Some(comment) = without_mark(&row.text).filter(|_| comments != Some(false)) else {
                sample.rows.extend(Some(cells).filter(|row| !row.cells.is_empty()));
                continue;
            };
            if comments.is_none()
                && cells.cells.iter().skip(1).any(|cell| look(cell).sort.is_data())
            {
                marked.push(cells);
                if row.text.contains('\n') {
                    continue;
                }
            }
            if sample.rows.is_empty() {
                sample.comment =
                    Some(split(row.number, comment.lines().next().unwrap_or_default()));
            }
            Delimiter::give_back_the_rest(row, |line| left.push_front(line));
        }
        sample.take_in(marked);
        sample
    }

    /// Adds the rows that start with `#` and hold data, if no other row does.
    fn take_in(&mut self, mut marked: Vec<SampledRow>) {
        let is_data = |cell: &String| look(cell).sort.is_data();
        // pandas' header `,0,1` has numbers too.
        let is_header =
            |row: &SampledRow| self.rows.len() == 1 && self.is_header_of_numbers(row, 0, 1);
        if marked.is_empty()
            || self.rows.iter().any(|row| row.cells.iter().any(is_data) && !is_header(row))
        {
            return;
        }
        match self.rows.last() {
            Some(header) => {
                marked.retain(|row| row.line > header.line && row.cells.len() == header.cells.len())
            }
            None => {
                marked.retain(|row| row.cells[1..].iter().all(is_data) && self.delimiter.0 != b' ')
            }
        }
        self.comment.take_if(|comment| marked.first().is_some_and(|row| row.line <= comment.line));
        self.rows.extend(marked);
    }

    /// Samples with the delimiter that makes data of the most text, and then rows of the most even
    /// width.
    pub(super) fn detect(lines: &VecDeque<NumberedLine>, comments: Option<bool>) -> Self {
        let occurs = |it: &Delimiter| {
            it.0 == b',' || lines.iter().any(|line| line.text.as_bytes().contains(&it.0))
        };
        let samples = Delimiter::USUAL
            .into_iter()
            .filter(occurs)
            .map(|delimiter| Self::new(lines, delimiter, comments));
        samples.rev().max_by_key(Self::score).expect("commas are always tried")
    }

    /// Rates the delimiter. The rating is coarse, so that a number among some words does not make
    /// white space the delimiter.
    fn score(&self) -> DelimiterScore {
        let size = |cell: &String| cell.bytes().filter(u8::is_ascii_alphanumeric).count();
        let width = self.width();
        let data = |row: &SampledRow| -> usize {
            let cells = row
                .cells
                .iter()
                .filter(|cell| look(keyed(cell).map_or(cell, |it| it.value)).sort.is_data());
            cells.map(size).sum::<usize>() * if row.cells.len() == width { 4 } else { 3 }
        };
        // A whole line of numbers also reads as one cell, and an id may hold a space.
        let weight = match self.delimiter.0 {
            _ if width == 1 => 4,
            b' ' => 5,
            _ => 8,
        };
        DelimiterScore {
            data: weight * self.rows.iter().map(data).sum::<usize>(),
            even_rows: self.rows.iter().filter(|row| width > 1 && row.cells.len() == width).count(),
        }
    }

    /// Returns the most common count of cells in a row. The last rows win a tie, since titles come
    /// first.
    pub(super) fn width(&self) -> usize {
        usual(self.rows.iter().rev().map(|row| row.cells.len())).unwrap_or(0)
    }

    fn columns(rows: &[SampledRow], width: usize) -> Vec<ColumnProfile> {
        let column = |at: usize| {
            ColumnProfile::new(None, at, &Vec::from_iter(rows.iter().map(|row| row.cell(at))))
        };
        (0..width).map(column).collect()
    }

    /// Turns cells such as `hash=…,quality=100` into plain ones, and returns their keys.
    pub(super) fn take_keys(&mut self) -> Option<Vec<String>> {
        let keys = |row: &SampledRow| {
            row.cells.iter().map_while(|cell| Some(keyed(cell)?.key.to_owned())).collect::<Vec<_>>()
        };
        let are_keyed =
            2 * self.rows.iter().filter(|row| keys(row).iter().any(|key| is_known(key))).count()
                > self.rows.len();
        let header = self.rows.iter().map(keys).max_by_key(Vec::len).filter(|_| are_keyed)?;
        for (cell, key) in self.rows.iter_mut().flat_map(|row| row.cells.iter_mut().zip(&header)) {
            *cell = without_key(cell, key).into();
        }
        Some(header)
    }

    /// Removes the titles and the header, and returns the header. A row that may be bad data is
    /// left, since an error is better than a lost item.
    pub(super) fn take_header(&mut self, has_header: Option<bool>) -> Option<Vec<String>> {
        let width = self.width();
        let columns = Self::columns(&self.rows[(self.rows.len() / 2).min(MAX_TITLES)..], width);
        // Beside real data, a column of short words such as `a` and `b` is not one of hashes.
        let has_plain_data = width > 1 && columns.iter().any(|column| column.sort.is_data());
        let is_hex = |column: &ColumnProfile| column.is_hex && !has_plain_data;
        let is_flags = |column: &ColumnProfile| column.sort == Sort::Bool && !has_plain_data;
        let is_data =
            |column: &ColumnProfile| column.sort.is_data() || is_hex(column) || is_flags(column);
        let fits = |column: &ColumnProfile, cell: &str| {
            look(cell).sort.is_data()
                || is_flags(column) && look(cell).sort == Sort::Bool
                || is_hex(column) && is_mostly(cell, b"0123456789ABCDEF")
        };
        let fitting = |row: &SampledRow| {
            columns
                .iter()
                .zip(&row.cells)
                .filter(|(column, cell)| is_data(column) && fits(column, cell))
                .count()
        };
        let wanted = columns.iter().filter(|column| is_data(column)).count();
        let first =
            self.rows.iter().take(MAX_TITLES).position(|row| fitting(row) == wanted).unwrap_or(0);

        let is_heading = |row: &SampledRow| {
            let could_be_data = |cell: &String| {
                cell.len() >= 4
                    && (is_mostly(cell, b"0123456789ABCDEF") || is_mostly(cell, b"ACGTUN"))
            };
            let has_names = row.cells.iter().any(|cell| is_known(cell));
            has_names
                || fitting(row) == 0
                    && !row.cells.iter().any(|cell| could_be_data(cell) && !is_word(cell, width))
                    && !row.cells.iter().all(|cell| look(cell).sort == Sort::Empty)
        };
        let at = match has_header {
            Some(false) => return None,
            Some(true) => self
                .rows
                .iter()
                .position(|row| row.cells.len() + 1 >= width.max(3))
                .or(Some(0))
                .filter(|_| !self.rows.is_empty()),
            // Known names come first, so that a row of units does not take the header's place.
            None => {
                let top = || self.rows.iter().take(first + 1).enumerate();
                let is_named = |at, row: &SampledRow| self.is_header_of_numbers(row, at, wanted);
                let is_whole = |at, row: &SampledRow| {
                    width > 1 && row.cells.len() == width && is_named(at, row)
                };
                // Under a header, a row such as `user guide,0,1` is data, whatever its words.
                let is_above_data = |at, row: &SampledRow| at < first || row.cells[0].is_empty();
                (top().rposition(|(at, row)| is_whole(at, row) && is_above_data(at, row)))
                    .or(top().rposition(|(at, row)| is_whole(at, row)))
                    .or(top()
                        .rposition(|(at, row)| is_named(at, row) || at < first && is_heading(row)))
            }
        };
        // word2vec starts with its counts of rows and columns.
        if at.is_none()
            && first == 1
            && matches!(&self.rows[0].cells[..], [_, count] if *count == (width - 1).to_string())
            && width > 3
        {
            self.titles_end = self.rows.remove(0).line;
        }
        let mut header = at.and_then(|at| self.rows.drain(..=at).next_back()).map(|row| {
            self.titles_end = row.line;
            row.cells
        });
        let is_title = |cells: &mut Vec<String>| {
            has_header.is_none() && cells.len() + 1 < width.max(3) && width > 1
        };
        header.take_if(is_title);
        let mut header = header.or_else(|| self.take_commented_header(&columns))?;
        // R leaves out the heading of its row names.
        if header.len() + 1 == width
            && columns[0].sort != Sort::Float
            && !header.iter().any(|name| names_an_id(name))
        {
            header.insert(0, String::new());
        }
        Some(header)
    }

    /// Takes a header that follows a `#`, as numpy's `savetxt` writes it. Without a known name it
    /// must stand above numbers alone, and be no sentence.
    fn take_commented_header(&mut self, columns: &[ColumnProfile]) -> Option<Vec<String>> {
        let is_name = |cell: &String| {
            let is_part = |letter: char| letter.is_alphanumeric() || letter == '_';
            cell.chars().all(is_part)
                && !look(cell).sort.is_data()
                && (self.delimiter.0 != b' ' || cell.len() <= 3)
        };
        let is_header = |comment: &mut SampledRow| {
            let are_numbers = columns.len() > 1 && columns.iter().all(|it| it.sort.is_number());
            comment.cells.len() == columns.len()
                && (comment.cells.iter().any(|cell| is_known(cell))
                    || are_numbers && comment.cells.iter().all(is_name))
        };
        let comment = self.comment.take_if(is_header)?;
        self.titles_end = self.titles_end.max(comment.line);
        Some(comment.cells)
    }

    /// Whether the items' setting for a header can hold for this table too. A first row of data is
    /// a header only if it has the index's `names`.
    pub(super) fn suits_header(&self, has_header: bool, names: &[String]) -> bool {
        let first = self.rows.first().map_or(&[][..], |row| &row.cells);
        let has_names = !names.is_empty() && names.iter().all(|name| first.contains(name));
        let has_data = first.iter().any(|cell| look(cell).sort.is_data());
        if has_header { has_names } else { has_data || !has_names && first.len() == 1 }
    }

    /// Whether a row that has numbers wherever the data does is a header all the same, as pandas'
    /// `,0,1,2` is. In a table without numbers, only a known name tells.
    fn is_header_of_numbers(&self, row: &SampledRow, at: usize, data_columns: usize) -> bool {
        let (numbers, words): (Vec<_>, Vec<_>) =
            row.cells.iter().partition(|cell| look(cell).sort.is_number());
        let count_from = |first: usize| {
            !numbers.is_empty()
                && numbers.iter().zip(first..).all(|(cell, number)| **cell == number.to_string())
        };
        let next_has_fractions = || {
            let cells = self.rows.get(at + 1).map_or(&[][..], |next| &next.cells);
            cells.iter().filter(|cell| look(cell).sort == Sort::Float).count() >= numbers.len()
        };
        words.iter().any(|cell| {
            names_an_id(cell)
                || is_known(cell) && (data_columns == 0 || count_from(0) || count_from(1))
        }) || count_from(0)
            && (row.cells[0].is_empty()
                || numbers.len() >= 3 && words.is_empty() && next_has_fractions())
            || row.cells[0].is_empty()
                && words.len() == 1
                && self.whole_numbers_above_fractions(at) >= 2
    }

    /// How many numbers a row has, if they are whole and distinct and only fractions stand below
    /// them. Such a row may be a header of wavelengths or years.
    pub(super) fn whole_numbers_above_fractions(&self, at: usize) -> usize {
        let Some([row, below @ ..]) = self.rows.get(at..) else { return 0 };
        let numbers = row.cells.iter().enumerate().filter(|(_, cell)| look(cell).sort.is_number());
        let is_heading = |(column, cell): (usize, &String)| {
            let is_fraction = |row: &SampledRow| {
                row.cells.get(column).is_some_and(|it| look(it).sort == Sort::Float)
            };
            look(cell).sort == Sort::Integer && below.iter().take(MAX_TITLES).all(is_fraction)
        };
        let are_headings = !below.is_empty()
            && numbers.clone().all(is_heading)
            && numbers.clone().map(|(_, cell)| cell).all_unique();
        if are_headings { numbers.count() } else { 0 }
    }

    /// Whether the first row is the index's `names`, though those are numbers.
    pub(super) fn starts_with_numbers_as_names(&self, names: &[String]) -> bool {
        names.len() >= 2
            && self.whole_numbers_above_fractions(0) == names.len()
            && names.iter().all(|name| self.rows[0].cells.contains(name))
    }
}

fn is_mostly(cell: &str, letters: &[u8]) -> bool {
    let count = cell.bytes().filter(|byte| letters.contains(&byte.to_ascii_uppercase())).count();
    count > 0 && 4 * count >= 3 * cell.len()
}

/// Whether a cell is short and has others beside it, as a heading such as `date` or `feat1` does.
/// Such a cell is no damaged hash.
fn is_word(cell: &str, width: usize) -> bool {
    width > 1 && cell.len() < 12
}

/// A cell such as `quality=100`.
struct KeyedCell<'a> {
    key: &'a str,
    value: &'a str,
}

fn keyed(cell: &str) -> Option<KeyedCell<'_>> {
    let (key, value) = cell.split_once('=')?;
    let is_name = key.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
    (is_name && !key.is_empty()).then_some(KeyedCell { key, value })
}

pub(super) fn without_key<'a>(cell: &'a str, key: &str) -> &'a str {
    keyed(cell).filter(|it| it.key.eq_ignore_ascii_case(key)).map_or(cell, |it| it.value)
}

/// Whether the first column is a class, as in the UCR archive's files, which have no header: by the
/// width that is expected, by the file's name, or by its few whole numbers before many fractions.
pub(super) fn has_classes(
    rows: &[SampledRow],
    width: usize,
    expected: Option<usize>,
    is_named_so: bool,
) -> bool {
    let is_whole = |cell: &String| cell.parse::<f64>().is_ok_and(|number| number.fract() == 0.0);
    let firsts: Vec<_> = rows.iter().map(|row| &row.cells[0]).collect();
    let rest = || rows.iter().flat_map(|row| &row.cells[1..]);
    let are_fractions = 10 * rest().filter(|cell| is_whole(cell)).count() < rest().count();
    let repeat = (2..=firsts.len() * 2 / 3).contains(&firsts.iter().unique().count());
    let fits = width >= 8 && expected.is_none_or(|length| length + 1 == width);
    fits && firsts.iter().all(|cell| is_whole(cell))
        && (is_named_so || are_fractions && (expected.is_some() || width >= 16 && repeat))
}
